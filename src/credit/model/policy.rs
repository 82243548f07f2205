//! The issuer's settings that apply to every account. `config/default.toml` explains each of them.

use chrono::NaiveDate;
use chrono_tz::Tz;
use serde::Deserialize;

use crate::limits::{AMOUNT_MAX, AUTHORIZATION_HOLD_DAYS_MAX, DAYS_PAST_DUE_MAX, FEE_MAX};
use crate::values::money::{Money, Percent};
use crate::values::refusal::{Refusal, within};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    pub time_zone: Tz,
    pub authorization_hold_days: u32,
    pub minimum_payment_floor: Money,
    pub minimum_payment_percent: Percent,
    pub suspend_after_days: Option<u32>,
    pub charge_off_after_days: Option<u32>,
    pub safe_harbors: Vec<SafeHarbor>,
}

/// The most that a penalty fee may be (12 CFR 1026.52(b)(1)(ii)).
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SafeHarbor {
    pub from: NaiveDate,
    pub first: Money,
    pub repeat: Money,
}

impl Policy {
    pub fn check(&self) -> Result<(), Refusal> {
        within(
            "credit.authorization_hold_days",
            self.authorization_hold_days,
            1,
            AUTHORIZATION_HOLD_DAYS_MAX,
        )?;
        within("credit.minimum_payment_floor", self.minimum_payment_floor, Money::ZERO, AMOUNT_MAX)?;
        within("credit.suspend_after_days", self.suspend_after_days.unwrap_or(1), 1, DAYS_PAST_DUE_MAX)?;
        within(
            "credit.charge_off_after_days",
            self.charge_off_after_days.unwrap_or(1),
            1,
            DAYS_PAST_DUE_MAX,
        )?;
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
