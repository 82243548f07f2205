//! An account's billing calendar, and one cycle of it.

use chrono::{Days, NaiveDate};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};
use serde_tuple::Serialize_tuple;

use crate::values::clock::Timestamp;

/// Marqeta's `payment_due_day` for "the last day of the next cycle".
pub const DUE_AT_NEXT_CLOSE: u32 = 31;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Calendar {
    pub zone: Tz,
    pub cycle_day: u32,
    pub due_day: u32,
}

/// One billing cycle. Its instants are stored with its days, so that new time-zone rules cannot move it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cycle {
    pub number: u32,
    pub first_day: NaiveDate,
    pub last_day: NaiveDate,
    pub opens_at: Timestamp,
    /// The last millisecond of the cycle.
    pub closes_at: Timestamp,
}

/// The last instant at which a payment is on time, and its local day.
#[derive(Clone, Copy, Debug, PartialEq, Serialize_tuple, Deserialize)]
pub struct DueDate {
    pub at: Timestamp,
    pub day: NaiveDate,
}

impl Cycle {
    pub fn day_count(&self) -> u32 {
        days_between(self.first_day, self.last_day) + 1
    }

    pub fn day(&self, index: u32) -> NaiveDate {
        self.first_day + Days::new(index.into())
    }
}

/// The number of days from one date to another, or zero if `to` is the earlier.
pub fn days_between(from: NaiveDate, to: NaiveDate) -> u32 {
    (to - from).num_days().try_into().unwrap_or(0)
}
