//! A row's values, read from the spellings that people use.

use chrono::NaiveDate;
use chrono_tz::Tz;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::columns::ERROR;
use super::decode::is_garbled;
use super::spelling::{self, DateOrder, DecimalMark, Written};
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};

/// How the numbers and dates of a file are written.
#[derive(Clone, Copy, Default)]
pub struct Spelling {
    pub decimal: Option<DecimalMark>,
    /// The decimal mark that the file's format implies, which counts only if no flag gives one.
    pub usual_decimal: Option<DecimalMark>,
    pub date_order: Option<DateOrder>,
}

/// A row's fields. Each refusal names its column.
pub struct Fields<'a> {
    pub values: &'a Map<String, Value>,
    pub spelling: Spelling,
}

fn has_garbled_text(value: &Value) -> bool {
    match value {
        Value::String(text) => !text.bytes().all(|it| it.is_ascii_graphic()) && text.contains(is_garbled),
        Value::Array(items) => items.iter().any(has_garbled_text),
        Value::Object(members) => members.values().any(has_garbled_text),
        Value::Null | Value::Bool(_) | Value::Number(_) => false,
    }
}

/// An entry never changes, so garbled text would stay in it for good.
pub fn check_decoded(values: &Map<String, Value>) -> Result<(), Refusal> {
    let fault = "has characters that cannot be decoded; save the file again, or pass --encoding";
    let garbled = values.iter().find(|(_, value)| has_garbled_text(value));
    garbled.map_or(Ok(()), |(column, _)| Err(Refusal::invalid(column.clone(), fault)))
}

impl Fields<'_> {
    /// Whether the column has a value that is not blank.
    pub fn has(&self, column: &str) -> bool {
        self.values.get(column).is_some_and(|value| value.as_str().is_none_or(|text| !text.trim().is_empty()))
    }

    pub fn read<T>(
        &self,
        column: &str,
        read: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, Refusal> {
        let read = match self.values.get(column) {
            None => return Ok(None),
            Some(Value::String(text)) => read(text),
            Some(other @ (Value::Number(_) | Value::Bool(_))) => read(&other.to_string()),
            Some(_) => Err("must be a single value".to_owned()),
        };
        read.map(Some).map_err(|reason| Refusal::invalid(column.to_owned(), reason))
    }

    pub fn text(&self, column: &str) -> Result<Option<Text>, Refusal> {
        self.read(column, |text| Text::try_from(text.to_owned()).map_err(|rule| rule.to_string()))
    }

    /// Reads one of the API's upper-case words, in any case.
    pub fn choice<T: DeserializeOwned>(&self, column: &str) -> Result<Option<T>, Refusal> {
        self.read(column, |text| {
            serde_json::from_value(text.to_ascii_uppercase().into()).map_err(|error| error.to_string())
        })
    }

    pub fn token(&self, column: &str) -> Result<Option<Token>, Refusal> {
        self.read(column, |text| {
            // A spreadsheet that has shown a long token as 1.23E+15 has lost the digits for good.
            let is_mangled = text.split_once("E+").is_some_and(|(digits, exponent)| {
                crate::values::decimal::parse(&digits.replace(',', ".")).is_some()
                    && exponent.parse::<u8>().is_ok()
            });
            if is_mangled {
                Err(format!("{text:?} has been turned into a number; format the column as text"))
            } else {
                text.parse().map_err(|rule| format!("{rule}"))
            }
        })
    }

    pub fn number(&self, column: &str) -> Result<Option<Exact>, Refusal> {
        self.read(column, |text| match self.values[column] {
            Value::Number(_) => {
                crate::values::decimal::parse(text).map(Exact).ok_or_else(|| "is out of range".to_owned())
            }
            _ => spelling::number(
                if column == "apr" { text.trim_end_matches('%') } else { text },
                self.spelling.decimal,
                self.spelling.usual_decimal,
            ),
        })
    }

    pub fn money(&self, column: &str) -> Result<Option<Money>, Refusal> {
        let amount = self.number(column)?.map(Money::try_from).transpose();
        amount.map_err(|rule| Refusal::invalid(column.to_owned(), rule.to_string()))
    }

    pub fn count(&self, column: &str) -> Result<Option<u32>, Refusal> {
        self.read(column, |text| text.parse().map_err(|_| format!("{text:?} must be a whole number")))
    }

    pub fn written_time(&self, column: &str) -> Result<Option<Written>, Refusal> {
        self.read(column, |text| spelling::time(text, self.spelling.date_order))
    }

    /// A time without an offset is in the account's zone, except in Marqeta's own fields, which are in UTC.
    pub fn time(&self, column: &str, zone: Tz) -> Result<Option<Timestamp>, Refusal> {
        self.read(column, |text| match spelling::time(text, self.spelling.date_order)? {
            local @ Written::Local(_) if column != "impact_time" => local.in_zone(Tz::UTC),
            written => written.in_zone(zone),
        })
    }

    /// The day as it is written, whatever time and offset follow it.
    pub fn day(&self, column: &str) -> Result<Option<NaiveDate>, Refusal> {
        self.read(column, |text| spelling::day_and_clock(text, self.spelling.date_order).map(|(day, _)| day))
    }

    /// Refuses a row whose `error` is not a reason from a rejects file, unless its state says what became of it.
    pub fn check_no_error(&self) -> Result<(), Refusal> {
        let is_field = |name: &str| {
            name != ERROR && name.bytes().all(|it| it.is_ascii_lowercase() || b"_.".contains(&it))
        };
        let is_harmless = |error: &Value| match error {
            Value::String(text) => text.split_once(": ").is_some_and(|(name, _)| is_field(name)),
            other => other.is_null() || *other == false,
        };
        if self.has(ERROR) && !self.has("state") && !is_harmless(&self.values[ERROR]) {
            return Err(Refusal::invalid(ERROR, "says that the row failed; give it a state, or empty this"));
        }
        Ok(())
    }

    /// Refuses any currency but the dollar, and tells whether the row names that one.
    pub fn check_dollars(&self) -> Result<bool, Refusal> {
        let mut is_named = false;
        for column in ["currency_code", "currency"] {
            let check =
                |code: &str| spelling::is_dollar(code).then_some(()).ok_or_else(|| "must be USD".to_owned());
            is_named |= self.read(column, check)?.is_some();
        }
        Ok(is_named)
    }
}
