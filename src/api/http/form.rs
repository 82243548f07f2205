//! Reading one field by its name, for the console's forms and links, which OpenAPI does not describe.
//! The rules for values are those of [`super::query_values`].

use std::ops::RangeInclusive;

use chrono::NaiveDate;
use chrono_tz::Tz;
use serde::de::DeserializeOwned;

use super::query::Query;
use super::query_values::{DateOrTime, only_value, parse_list, parse_number, parse_one};
use crate::api::ApiError;

impl Query {
    fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub fn text(&self, name: &str) -> Result<Option<&str>, ApiError> {
        only_value(self.values(name)).map_err(|rule| ApiError::invalid(name, rule))
    }

    pub fn one<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, ApiError> {
        parse_one(self.values(name)).map_err(|rule| ApiError::invalid(name, rule))
    }

    pub fn list<T: DeserializeOwned>(&self, name: &str) -> Result<Vec<T>, ApiError> {
        parse_list(self.values(name)).map_err(|rule| ApiError::invalid(name, rule))
    }

    pub fn number(&self, name: &str, allowed: RangeInclusive<u64>) -> Result<Option<u64>, ApiError> {
        let number = self.text(name)?.map(|text| parse_number(text, allowed));
        number.transpose().map_err(|rule| ApiError::invalid(name, rule))
    }

    /// Gives the local day that a date or an instant falls on.
    pub fn day(&self, name: &str, zone: Tz) -> Result<Option<NaiveDate>, ApiError> {
        Ok(self.one::<DateOrTime>(name)?.map(|given| given.day_in(zone)))
    }
}
