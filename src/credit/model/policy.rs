//! The issuer's settings that apply to every account. `config/default.toml` explains each of them.

use std::fmt;
use std::sync::Arc;

use chrono::NaiveDate;
use chrono_tz::Tz;
use serde::de::{self, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::limits::{AMOUNT_MAX, AUTHORIZATION_HOLD_DAYS_MAX, DAYS_PAST_DUE_MAX, FEE_MAX};
use crate::values::clock::Timestamp;
use crate::values::money::{Money, Percent};
use crate::values::refusal::{Refusal, within};

/// The value that turns a sanction off. Leaving the setting out cannot, since that keeps what is recorded.
const OFF: &str = "off";

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    pub time_zone: Tz,
    pub authorization_hold_days: u32,
    pub minimum_payment_floor: Money,
    pub minimum_payment_percent: Percent,
    #[serde(default, serialize_with = "write_days", deserialize_with = "read_days")]
    pub suspend_after_days: Option<u32>,
    #[serde(default, serialize_with = "write_days", deserialize_with = "read_days")]
    pub charge_off_after_days: Option<u32>,
    pub safe_harbors: Vec<SafeHarbor>,
    /// When the days of either sanction were last changed.
    #[serde(skip)]
    pub sanctions_changed_at: Option<Timestamp>,
    /// The policies before this one, oldest first.
    #[serde(skip)]
    pub earlier: Arc<[Superseded]>,
}

/// A policy, and the instant at which the next took its place.
#[derive(Debug)]
pub struct Superseded {
    pub policy: Policy,
    pub at: Timestamp,
}

/// The most that a penalty fee may be (12 CFR 1026.52(b)(1)(ii)).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SafeHarbor {
    pub from: NaiveDate,
    pub first: Money,
    pub repeat: Money,
}

impl Policy {
    /// The policy that was in force at an instant, so that work which is done late is billed as if it were on time.
    pub fn at(&self, instant: Timestamp) -> &Self {
        let superseded = self.earlier.iter().find(|superseded| instant < superseded.at);
        superseded.map_or(self, |superseded| &superseded.policy)
    }

    pub fn check(&self) -> Result<(), Refusal> {
        within(
            "credit.authorization_hold_days",
            self.authorization_hold_days,
            1,
            AUTHORIZATION_HOLD_DAYS_MAX,
        )?;
        within("credit.minimum_payment_floor", self.minimum_payment_floor, Money::ZERO, AMOUNT_MAX)?;
        if self.safe_harbors.is_empty() {
            return Err(Refusal::invalid("credit.safe_harbors", "must have at least one entry"));
        }
        let mut caps = self.safe_harbors.iter().flat_map(|harbor| [harbor.first, harbor.repeat]);
        caps.try_for_each(|cap| within("credit.safe_harbors", cap, Money::ZERO, FEE_MAX).map(drop))
    }

    /// The safe harbor in force on a day. A day before the earliest one in the settings uses that one.
    pub fn safe_harbor(&self, day: NaiveDate, repeated: bool) -> Money {
        let harbors = self.safe_harbors.iter();
        let in_force = harbors.clone().filter(|harbor| harbor.from <= day).max_by_key(|harbor| harbor.from);
        in_force
            .or_else(|| harbors.min_by_key(|harbor| harbor.from))
            .map_or(Money::ZERO, |harbor| if repeated { harbor.repeat } else { harbor.first })
    }
}

fn write_days<S: Serializer>(days: &Option<u32>, serializer: S) -> Result<S::Ok, S::Error> {
    match days {
        Some(days) => serializer.serialize_u32(*days),
        None => serializer.serialize_str(OFF),
    }
}

fn read_days<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u32>, D::Error> {
    deserializer.deserialize_any(DaysOrOff)
}

struct DaysOrOff;

impl Visitor<'_> for DaysOrOff {
    type Value = Option<u32>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "a number of days from 1 to {DAYS_PAST_DUE_MAX}, or \"{OFF}\"")
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Self::Value, E> {
        let days = u32::try_from(number).ok().filter(|days| (1..=DAYS_PAST_DUE_MAX).contains(days));
        days.map(Some).ok_or_else(|| E::invalid_value(Unexpected::Signed(number), &self))
    }

    /// A variable gives a number as text too.
    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        match text.parse() {
            Ok(number) => self.visit_i64(number),
            Err(_) if text.eq_ignore_ascii_case(OFF) => Ok(None),
            Err(_) => Err(E::invalid_value(Unexpected::Str(text), &self)),
        }
    }
}
