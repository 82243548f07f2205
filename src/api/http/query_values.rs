//! The types of a query struct's fields. Each one parses a parameter and gives its schema.
//!
//! A field is an [`Optional`], a [`List`] or a [`Flag`]. [`Number`] and [`DateOrTime`] go inside the first.

use std::borrow::Cow;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use chrono::{DateTime, NaiveDate, Utc};
use chrono_tz::Tz;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::{Error, StrDeserializer};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer};
use serde_with::DeserializeFromStr;

use crate::api::ApiError;
use crate::limits::FILTER_VALUES_MAX;
use crate::store::Span;
use crate::values::clock::{self, Timestamp};

/// A parameter with at most one value. It may be repeated only with the same value.
#[derive(Clone, Copy)]
pub struct Optional<T>(pub Option<T>);

/// A parameter with any number of values, given by repeating it or with commas between them.
pub struct List<T>(pub Vec<T>);

/// A parameter that is `true` or `false` in any letter case, and false when absent.
#[derive(Clone, Copy)]
pub struct Flag(pub bool);

/// A whole number from `MIN` to `MAX`, inclusive.
#[derive(Clone, Copy, DeserializeFromStr)]
pub struct Number<const MIN: u64, const MAX: u64>(pub u64);

/// One end of a date filter: a whole local day, a whole second, or an instant.
#[derive(Clone, Copy, DeserializeFromStr)]
pub enum DateOrTime {
    Day(NaiveDate),
    /// A time that was written without a fraction. Interest is dated in the last millisecond of its cycle, so it
    /// would fall between two windows that ended on the dot.
    Second(DateTime<Utc>),
    Instant(DateTime<Utc>),
}

/// The span between two date fields of a query, as in `span!(query, start_date, end_date, zone)`.
/// It is a macro so that a refusal can name the fields.
macro_rules! span {
    ($query:expr, $from:ident, $through:ident, $zone:expr) => {
        $crate::api::http::query_values::span_between(
            (stringify!($from), $query.$from.0),
            (stringify!($through), $query.$through.0),
            $zone,
        )
    };
}
pub(crate) use span;

/// Both ends are inclusive, and each covers all that it names: a bare date is that whole day in `zone`.
pub fn span_between(
    (from_name, from): (&str, Option<DateOrTime>),
    (through_name, through): (&str, Option<DateOrTime>),
    zone: Tz,
) -> Result<Span, ApiError> {
    let from = from.map(|from| from.first_instant(zone));
    let through = through.map(|through| through.last_instant(zone));
    if from.zip(through).is_some_and(|(from, through)| from > through.next()) {
        return Err(ApiError::invalid(from_name, format!("must not be after {through_name}")));
    }
    Ok(Span { from, through })
}

/// Gives the one value of a parameter that is not a list.
pub fn only_value<'a>(mut values: impl Iterator<Item = &'a str>) -> Result<Option<&'a str>, Error> {
    let first = values.next();
    if values.any(|value| Some(value) != first) {
        return Err(Error::custom("may be given only once"));
    }
    Ok(first)
}

pub fn parse_one<'a, T: DeserializeOwned>(values: impl Iterator<Item = &'a str>) -> Result<Option<T>, Error> {
    only_value(values)?.map(|text| T::deserialize(StrDeserializer::new(text))).transpose()
}

pub fn parse_list<'a, T: DeserializeOwned>(values: impl Iterator<Item = &'a str>) -> Result<Vec<T>, Error> {
    let items: Vec<_> =
        values.flat_map(|value| value.split(',')).map(str::trim).filter(|item| !item.is_empty()).collect();
    if items.len() > FILTER_VALUES_MAX {
        return Err(Error::custom(format!("may have at most {FILTER_VALUES_MAX} values")));
    }
    items.into_iter().map(|item| T::deserialize(StrDeserializer::new(item))).collect()
}

pub fn parse_number(text: &str, allowed: RangeInclusive<u64>) -> Result<u64, String> {
    let number = text.parse().ok().filter(|number| allowed.contains(number));
    number.ok_or_else(|| format!("must be a whole number from {} to {}", allowed.start(), allowed.end()))
}

/// Gives every value of a parameter. Asking for an `Option` lets serde accept a missing field.
fn given_values<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Optional<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let values = given_values(deserializer)?;
        parse_one(values.iter().map(String::as_str)).map(Self).map_err(D::Error::custom)
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let values = given_values(deserializer)?;
        parse_list(values.iter().map(String::as_str)).map(Self).map_err(D::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Flag {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Optional(text) = Optional::<String>::deserialize(deserializer)?;
        let flag = text.map_or(Ok(false), |text| text.to_ascii_lowercase().parse());
        flag.map(Self).map_err(|_| D::Error::custom("must be true or false"))
    }
}

impl<const MIN: u64, const MAX: u64> FromStr for Number<MIN, MAX> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_number(text, MIN..=MAX).map(Self)
    }
}

impl FromStr for DateOrTime {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let day = text.parse().ok().filter(|_| text.len() == "2026-03-01".len()).map(Self::Day);
        // An offset's `+` that was not escaped arrives as a space.
        let instant =
            || clock::parse_instant(text).or_else(|_| clock::parse_instant(&text.replace(' ', "+"))).ok();
        let time = if text.contains('.') { Self::Instant } else { Self::Second };
        day.or_else(|| instant().map(time))
            .ok_or("must be a date such as 2026-03-01, or a time with an offset such as 2026-03-01T12:00:00Z")
    }
}

impl<const MIN: u64, const MAX: u64> Optional<Number<MIN, MAX>> {
    pub fn or(self, default: u64) -> u64 {
        self.0.map_or(default, |Number(number)| number)
    }
}

impl<T: Display> List<T> {
    /// Gives the values as text, which is how the store filters records.
    pub fn names(&self) -> Vec<String> {
        self.0.iter().map(T::to_string).collect()
    }
}

impl DateOrTime {
    fn first_instant(self, zone: Tz) -> Timestamp {
        match self {
            Self::Day(day) => Timestamp::start_of(day, zone),
            Self::Second(instant) | Self::Instant(instant) => Timestamp::at_or_after(instant),
        }
    }

    pub fn last_instant(self, zone: Tz) -> Timestamp {
        match self {
            Self::Day(day) => Timestamp::end_of(day, zone),
            Self::Second(second) => Timestamp::at_or_before(second).through_whole_second(),
            Self::Instant(instant) => Timestamp::at_or_before(instant),
        }
    }

    pub fn day_in(self, zone: Tz) -> NaiveDate {
        match self {
            Self::Day(day) => day,
            Self::Second(instant) | Self::Instant(instant) => Timestamp::at_or_before(instant).day_in(zone),
        }
    }
}

impl<T: JsonSchema> JsonSchema for Optional<T> {
    fn schema_name() -> Cow<'static, str> {
        format!("Optional{}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}

impl<T: JsonSchema> JsonSchema for List<T> {
    fn schema_name() -> Cow<'static, str> {
        format!("ListOf{}", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "array", "items": generator.subschema_for::<T>(), "maxItems": FILTER_VALUES_MAX })
    }
}

impl<const MIN: u64, const MAX: u64> JsonSchema for Number<MIN, MAX> {
    fn schema_name() -> Cow<'static, str> {
        format!("NumberFrom{MIN}To{MAX}").into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let mut schema = json_schema!({ "type": "integer", "minimum": MIN });
        if MAX != u64::MAX {
            schema.insert("maximum".to_owned(), MAX.into());
        }
        schema
    }
}

impl JsonSchema for Flag {
    fn schema_name() -> Cow<'static, str> {
        "Flag".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<bool>()
    }
}

impl JsonSchema for DateOrTime {
    fn schema_name() -> Cow<'static, str> {
        "DateOrTime".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "anyOf": [{ "format": "date" }, { "format": "date-time" }] })
    }
}
