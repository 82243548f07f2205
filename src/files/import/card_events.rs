//! Hands a row of card events to the one reader of them, with its values in the forms that a request has.

use chrono_tz::Tz;
use serde_json::Value;

use super::columns::{Column, EXPORT_MARKS, Shape, Subject, is_event_type, is_read_by};
use super::fields::{Fields, check_decoded};
use super::spelling::{self, Written};
use crate::credit::commands::card_event::{Channel, PRECEDING};
use crate::credit::commands::command::Command;
use crate::credit::model::entry_type::Group;
use crate::credit::model::record::{Kind, RecordKey};
use crate::processor;
use crate::values::refusal::Refusal;
use crate::values::text::Token;

/// The columns that lead to a row's account, the most direct first.
const ACCOUNT_KEYS: [(&str, Kind); 5] = [
    ("account_token", Kind::Account),
    ("card_token", Kind::Card),
    (PRECEDING, Kind::Entry),
    ("related_token", Kind::Entry),
    ("original_transaction_token", Kind::Entry),
];

/// What a row of events needs to know of its account, if anything.
#[derive(Clone)]
pub struct RowAccount {
    pub account: Token,
    pub zone: Tz,
}

impl Fields<'_> {
    pub fn is_exported(&self) -> bool {
        self.has(EXPORT_MARKS[0])
    }

    fn needs_zone(&self) -> Result<bool, Refusal> {
        for column in
            Subject::Events.columns().iter().filter(|it| it.shape == Shape::Time && self.has(it.name))
        {
            if !matches!(self.written_time(column.name)?, Some(Written::Instant(_))) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The tokens by which to look the account up. There are none unless the row needs the account's zone, or
    /// is a payment with a card, which the payment's command has no place for.
    pub fn account_keys(&self) -> Result<Vec<(&'static str, RecordKey)>, Refusal> {
        let is_payment = self.is_payment();
        let has_card = self.has("card_token");
        if !self.needs_zone()? && (!is_payment || (self.has("account_token") && !has_card)) {
            return Ok(Vec::new());
        }
        let mut keys = Vec::new();
        for (column, kind) in ACCOUNT_KEYS.into_iter().filter(|(column, _)| self.has(column)) {
            if keys.is_empty() || (is_payment && kind == Kind::Card) {
                keys.extend(self.token(column)?.map(|token| (column, (kind, token))));
            }
        }
        if keys.is_empty() {
            return Err(Refusal::invalid("account_token", "is required, unless card_token is given"));
        }
        Ok(keys)
    }

    /// Gives a column's value as a request would have it, or `None` if it has that form as it stands.
    fn canonical(&self, Column { name, shape }: Column, zone: Tz) -> Result<Option<Value>, Refusal> {
        Ok(match shape {
            // The reader knows where blank text stands for no value.
            _ if !self.has(name) => None,
            Shape::Amount => self.number(name)?.map(|it| it.0.to_string().into()),
            Shape::Time => self.time(name, zone)?.map(|it| it.to_string().into()),
            Shape::Day => self.day(name)?.map(|it| it.to_string().into()),
            Shape::Flag => self.read(name, spelling::boolean)?.map(Value::from),
            Shape::Token => self.token(name)?.map(|it| it.as_str().into()),
            Shape::State => self.read(name, |text| Ok(spelling::state(text).into()))?,
            Shape::Currency => {
                self.read(name, |text| Ok(if spelling::is_dollar(text) { "USD" } else { text }.into()))?
            }
            // A table's cell holds an object as JSON text.
            Shape::Object => self.values[name].as_str().and_then(|text| serde_json::from_str(text).ok()),
            Shape::Text if self.values[name].is_boolean() => self.read(name, |text| Ok(text.into()))?,
            Shape::Type | Shape::Rate | Shape::Count | Shape::Text | Shape::Choice => None,
        })
    }

    /// An export lists a cash advance under the type of a purchase, in a group of its own.
    fn exported_type(&self) -> Result<Option<String>, Refusal> {
        if self.choice("group")? != Some(Group::CashAdvance) {
            return Ok(None);
        }
        let withdrawal = self.read("type", |name| Ok(format!("{name}.atm.withdrawal")))?;
        Ok(withdrawal.filter(|name| is_event_type(name)))
    }

    pub fn card_event(&self, token: Token, account: Option<&RowAccount>) -> Result<Command, Refusal> {
        let zone = account.map_or(Tz::UTC, |it| it.zone);
        let mut event = processor::Object::new();
        for (name, value) in self.values.iter().filter(|(name, _)| is_read_by(name, false)) {
            let Some(column) = Subject::Events.column(name) else { continue };
            event.insert(name.clone(), self.canonical(column, zone)?.unwrap_or_else(|| value.clone()));
        }
        event.extend(self.exported_type()?.map(|name| ("type".to_owned(), name.into())));
        // JSON text in a cell may have escapes of its own.
        if event.values().any(Value::is_object) {
            check_decoded(&event)?;
        }
        let reading = processor::read(&event, Channel::Direct)?;
        Ok(Command { token: Some(token), ..reading.into() })
    }
}
