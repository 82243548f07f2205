//! Payment schedules.

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::Display;

use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NewSchedule {
    pub frequency: Frequency,
    /// The day of the payment, if the schedule pays only once.
    pub day: Option<NaiveDate>,
    pub category: AmountCategory,
    /// The amount to pay, if the schedule pays a fixed amount.
    pub amount: Option<Money>,
    pub description: Option<Text>,
    pub source_token: Option<Token>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PaymentSchedule {
    pub asked: NewSchedule,
    pub status: ScheduleStatus,
    pub next_run_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum Frequency {
    Once,
    Monthly,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum AmountCategory {
    Fixed,
    MinimumPayment,
    RemainingStatementBalance,
    CurrentBalance,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum ScheduleStatus {
    Active,
    Completed,
    Terminated,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScheduleTransition {
    pub schedule_token: Token,
    pub status: ScheduleStatus,
}

impl PaymentSchedule {
    pub fn due_at(&self) -> Option<Timestamp> {
        (self.status == ScheduleStatus::Active).then_some(self.next_run_at)
    }
}
