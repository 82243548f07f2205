//! Takes the values out of an event's JSON. Each refusal names its field, and `null` is the same as absent.

use std::fmt::Display;

use chrono::{DateTime, NaiveDate, NaiveDateTime};
use serde_json::Value;

use super::Object;
use crate::limits::TEXT_CHARS_MAX;
use crate::values::clock::{Timestamp, TimestampError};
use crate::values::decimal::{self, Exact};
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};

const SMALL_OBJECT_KEYS: usize = 16;

type Read<T> = Result<Option<T>, Refusal>;

/// An object of an event, with the path that leads to it.
pub struct Values<'a> {
    object: &'a Object,
    path: String,
}

/// A bare day is taken as its noon in UTC, which is on that same day in every American time zone.
pub fn noon_of(day: NaiveDate) -> Option<Timestamp> {
    format!("{day}T12:00:00Z").parse().ok()
}

impl<'a> Values<'a> {
    pub fn of(object: &'a Object) -> Self {
        Self { object, path: String::new() }
    }

    pub fn invalid(&self, name: &str, rule: impl Display) -> Refusal {
        Refusal::invalid(format!("{}{name}", self.path), rule.to_string())
    }

    fn get(&self, name: &str) -> Option<&'a Value> {
        // Most names are absent, and in a small object that is quicker to see than to hash.
        let found = match self.object.len() {
            ..=SMALL_OBJECT_KEYS => {
                self.object.iter().find_map(|(key, value)| (key == name).then_some(value))
            }
            _ => self.object.get(name),
        };
        found.filter(|value| !value.is_null())
    }

    pub fn object(&self, name: &str) -> Read<Self> {
        match self.get(name) {
            None => Ok(None),
            Some(Value::Object(object)) => Ok(Some(Self { object, path: format!("{}{name}.", self.path) })),
            Some(_) => Err(self.invalid(name, "must be an object")),
        }
    }

    fn string(&self, name: &str) -> Read<&'a str> {
        self.get(name)
            .map(|value| value.as_str().ok_or_else(|| self.invalid(name, "must be text")))
            .transpose()
    }

    /// A processor sends blank text for what it does not know, and some codes as numbers.
    pub fn word(&self, name: &str) -> Read<&'a str> {
        match self.get(name) {
            Some(Value::Number(number)) => Ok(Some(number.as_str())),
            _ => Ok(self.string(name)?.filter(|text| !text.trim().is_empty())),
        }
    }

    pub fn text(&self, name: &str) -> Read<Text> {
        self.word(name)?
            .map(|text| text.to_owned().try_into().map_err(|rule| self.invalid(name, rule)))
            .transpose()
    }

    /// Cuts a description down to what can be stored, since no money should wait for a merchant's name.
    pub fn trimmed_text(&self, name: &str) -> Read<Text> {
        let fitting =
            |text: &str| String::from_iter(text.chars().filter(|it| *it != '\0').take(TEXT_CHARS_MAX));
        Ok(self.word(name)?.and_then(|text| fitting(text).try_into().ok()))
    }

    pub fn token(&self, name: &str) -> Read<Token> {
        self.string(name)?.map(|text| text.parse().map_err(|rule| self.invalid(name, rule))).transpose()
    }

    /// The token of another transaction, which is blank where there is none.
    pub fn link(&self, name: &str) -> Read<Token> {
        if self.string(name)? == Some("") { Ok(None) } else { self.token(name) }
    }

    pub fn flag(&self, name: &str) -> Read<bool> {
        let flag = |value: &Value| value.as_bool().ok_or_else(|| self.invalid(name, "must be true or false"));
        self.get(name).map(flag).transpose()
    }

    pub fn number(&self, name: &str) -> Read<Exact> {
        let number = |value: &Value| {
            let text = value.as_number().map(serde_json::Number::as_str).or(value.as_str());
            let exact = text.and_then(decimal::parse).map(Exact);
            exact.ok_or_else(|| self.invalid(name, "must be a decimal number of at most 28 digits"))
        };
        self.get(name).map(number).transpose()
    }

    pub fn money(&self, name: &str) -> Read<Money> {
        self.number(name)?.map(|it| Money::try_from(it).map_err(|rule| self.invalid(name, rule))).transpose()
    }

    pub fn count(&self, name: &str) -> Read<u32> {
        let count =
            |text: &str| text.trim().parse().map_err(|_| self.invalid(name, "must be a whole number"));
        self.word(name)?.map(count).transpose()
    }

    pub fn time(&self, name: &str) -> Read<Timestamp> {
        self.string(name)?.map(|text| text.parse().map_err(|rule| self.invalid(name, rule))).transpose()
    }

    /// Marqeta's times are in UTC, and some come without the colon in their offset or with no offset at all.
    pub fn processor_time(&self, name: &str) -> Read<Timestamp> {
        let time = |text: &str| {
            let text = text.replacen(' ', "T", 1);
            let with_offset =
                || DateTime::parse_from_str(&text, "%Y-%m-%dT%H:%M:%S%.f%z").ok().map(|it| it.to_utc());
            let in_utc = || text.parse::<NaiveDateTime>().ok().map(|it| it.and_utc());
            if let Some(noon) = text.parse().ok().and_then(noon_of) {
                return Ok(noon);
            }
            let since_1970 = || match (text.len(), text.parse().ok()?) {
                (10, seconds) => DateTime::from_timestamp(seconds, 0),
                (13, milliseconds) => DateTime::from_timestamp_millis(milliseconds),
                _ => None,
            };
            let loosely = || {
                with_offset().or_else(in_utc).or_else(since_1970).ok_or(TimestampError)?.to_rfc3339().parse()
            };
            text.parse().or_else(|_| loosely()).map_err(|rule| self.invalid(name, rule))
        };
        self.word(name)?.map(time).transpose()
    }

    /// Marqeta writes a day as its midnight in UTC, so the date counts as it is written.
    pub fn day(&self, name: &str) -> Read<NaiveDate> {
        let day = |text: &str| {
            let date = text.split(['T', ' ']).next().filter(|date| date.len() == "2026-03-14".len());
            date.and_then(|it| it.parse().ok())
                .ok_or_else(|| self.invalid(name, "must be a day, such as 2026-03-14"))
        };
        self.word(name)?.map(day).transpose()
    }
}
