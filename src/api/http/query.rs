//! The query string. Lists come as repeated keys or with commas, and an empty value counts as absent.

use std::convert::Infallible;
use std::fmt::Display;
use std::ops::RangeInclusive;

use axum::extract::FromRequestParts;
use axum::http::Uri;
use axum::http::request::Parts;
use chrono::NaiveDate;
use chrono_tz::Tz;
use serde::de::DeserializeOwned;
use serde::de::value::{Error, StrDeserializer};

use crate::api::ApiError;
use crate::limits::FILTER_VALUES_MAX;
use crate::store::Span;
use crate::values::clock::{self, Timestamp};

pub struct Query(Vec<(String, String)>);

/// A filter's date: a whole local day, or an instant.
enum When {
    Day(NaiveDate),
    Instant(chrono::DateTime<chrono::Utc>),
}

impl<S: Sync> FromRequestParts<S> for Query {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self::of(&parts.uri))
    }
}

impl Query {
    pub fn of(uri: &Uri) -> Self {
        Self::parse(uri.query().unwrap_or_default().as_bytes())
    }

    /// A form's body is written the same way.
    pub fn parse(encoded: &[u8]) -> Self {
        Self(form_urlencoded::parse(encoded).into_owned().filter(|(_, value)| !value.is_empty()).collect())
    }

    /// Encoded again.
    pub fn without(&self, names: &[&str]) -> String {
        let kept = self.0.iter().filter(|(name, _)| !names.contains(&name.as_str()));
        form_urlencoded::Serializer::new(String::new()).extend_pairs(kept).finish()
    }

    fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        // Some clients mark a list by writing `groups[]`.
        self.0
            .iter()
            .filter(move |(key, _)| key.trim_end_matches("[]") == name)
            .map(|(_, value)| value.as_str())
    }

    pub fn text(&self, name: &str) -> Result<Option<&str>, ApiError> {
        let mut values = self.values(name);
        let first = values.next();
        if values.any(|value| Some(value) != first) {
            Err(ApiError::invalid(name, "may be given only once"))
        } else {
            Ok(first)
        }
    }

    pub fn one<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, ApiError> {
        self.text(name)?.map(|text| read(name, text)).transpose()
    }

    pub fn list<T: DeserializeOwned>(&self, name: &str) -> Result<Vec<T>, ApiError> {
        let items: Vec<_> = self
            .values(name)
            .flat_map(|value| value.split(','))
            .map(str::trim)
            .filter(|it| !it.is_empty())
            .collect();
        if items.len() > FILTER_VALUES_MAX {
            return Err(ApiError::invalid(name, format!("may have at most {FILTER_VALUES_MAX} values")));
        }
        items.into_iter().map(|item| read(name, item)).collect()
    }

    /// A list of enum values, by their names.
    pub fn names<T: DeserializeOwned + Display>(&self, name: &str) -> Result<Vec<String>, ApiError> {
        Ok(self.list::<T>(name)?.iter().map(T::to_string).collect())
    }

    pub fn flag(&self, name: &str) -> Result<bool, ApiError> {
        let text = self.text(name)?.map(str::to_ascii_lowercase);
        text.map_or(Ok(false), |text| {
            text.parse().map_err(|_| ApiError::invalid(name, "must be true or false"))
        })
    }

    pub fn number(&self, name: &str, allowed: RangeInclusive<u64>) -> Result<Option<u64>, ApiError> {
        let rule = || {
            ApiError::invalid(
                name,
                format!("must be a whole number from {} to {}", allowed.start(), allowed.end()),
            )
        };
        self.text(name)?
            .map(|text| text.parse().ok().filter(|number| allowed.contains(number)).ok_or_else(rule))
            .transpose()
    }

    /// Both ends are inclusive, and a bare date is that whole day in `zone`.
    pub fn span(&self, from_name: &str, through_name: &str, zone: Tz) -> Result<Span, ApiError> {
        let from = self.when(from_name)?.map(|when| match when {
            When::Day(day) => Timestamp::start_of(day, zone),
            When::Instant(instant) => Timestamp::at_or_after(instant),
        });
        let through = self.through(through_name, zone)?;
        if from.zip(through).is_some_and(|(from, through)| from > through.next()) {
            return Err(ApiError::invalid(from_name, format!("must not be after {through_name}")));
        }
        Ok(Span { from, through })
    }

    /// An instant, or the last of a bare date.
    pub fn through(&self, name: &str, zone: Tz) -> Result<Option<Timestamp>, ApiError> {
        Ok(self.when(name)?.map(|when| match when {
            When::Day(day) => Timestamp::end_of(day, zone),
            When::Instant(instant) => Timestamp::at_or_before(instant),
        }))
    }

    /// The local day that a date or an instant falls on.
    pub fn day(&self, name: &str, zone: Tz) -> Result<Option<NaiveDate>, ApiError> {
        Ok(self.when(name)?.map(|when| match when {
            When::Day(day) => day,
            When::Instant(instant) => Timestamp::at_or_before(instant).day_in(zone),
        }))
    }

    fn when(&self, name: &str) -> Result<Option<When>, ApiError> {
        let Some(text) = self.text(name)? else { return Ok(None) };
        let day = text.parse().ok().filter(|_| text.len() == "2026-03-01".len()).map(When::Day);
        // An offset's `+` that was not escaped arrives as a space.
        let instant =
            || clock::parse_instant(text).or_else(|_| clock::parse_instant(&text.replace(' ', "+"))).ok();
        let rule = "must be a date such as 2026-03-01, or a time with an offset such as 2026-03-01T12:00:00Z";
        day.or_else(|| instant().map(When::Instant)).map(Some).ok_or_else(|| ApiError::invalid(name, rule))
    }
}

fn read<T: DeserializeOwned>(name: &str, text: &str) -> Result<T, ApiError> {
    T::deserialize(StrDeserializer::<Error>::new(text)).map_err(|rule| ApiError::invalid(name, rule))
}
