//! A cycle's interest as it is shown: by balance and rate, and by day.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::balances::{BalanceType, Slice};
use super::cycle::Cycle;
use super::rates::Rate;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::text::Token;

/// The divisor of an annual rate. It is the same in leap years.
pub const DAYS_PER_YEAR: i64 = 365;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum CycleType {
    Transacting,
    BeginningRevolving,
    Revolving,
    EndRevolving,
}

/// Why a balance did or did not bear interest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Grace {
    Applies,
    JustLost,
    Lost,
    Returning,
    ReturningAfterFullCycle,
    ReturningWaived,
    NeverApplies,
    LostDispute,
}

/// The interest of one cycle on one balance type at one rate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterestCharge {
    /// The slice in which the interest is carried once it is billed.
    pub slice: Slice,
    pub rate: Rate,
    /// The sum of the daily balances that bore this rate.
    pub balance_days: Money,
    pub amount: Money,
}

/// One balance on one day, in the explanation of a cycle's interest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DayLine {
    pub day: u32,
    pub balance_type: BalanceType,
    pub rate: Rate,
    pub grace: Grace,
    pub owed: Money,
    /// The part of the day's balance that bore interest.
    pub balance: Money,
    /// The day's interest, to 8 decimal places.
    pub accrual: Exact,
    /// How far this day moved the rounded charge, so that the days add up to it exactly.
    pub amount: Money,
}

/// The detail of an interest entry, which shows how it was computed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterestDetail {
    pub charge: InterestCharge,
    pub cycle: Cycle,
    pub statement_token: Token,
    pub statement_balance: Money,
}

impl Grace {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Applies => "The last two statements were paid in full, so purchases bear no interest.",
            Self::JustLost => {
                "The last statement was not paid in full by its due date. What was paid by then bears no interest."
            }
            Self::Lost => "Neither of the last two statements was paid in full by its due date.",
            Self::Returning => {
                "The last statement was paid in full, but the one before was not. \
                 Its balance bears interest until it was paid, and new purchases bear none."
            }
            Self::ReturningAfterFullCycle => {
                "The last statement was paid in full, but the one before was not. Grace returns next cycle."
            }
            Self::ReturningWaived => {
                "The last statement was paid in full, so this cycle's interest is waived."
            }
            Self::NeverApplies => "Cash advances and balance transfers have no grace period.",
            Self::LostDispute => {
                "This amount was disputed and turned out to be owed, so it bears interest for that time."
            }
        }
    }
}

impl InterestCharge {
    /// This is only for display. The charge is computed from the exact sum of the daily balances.
    pub fn average_daily_balance(&self, cycle: &Cycle) -> Money {
        self.balance_days.fraction(1, cycle.day_count().into())
    }

    /// This is only for display. The charge is computed from the annual rate.
    pub fn daily_rate(&self) -> Exact {
        self.rate.apr.share(DAYS_PER_YEAR)
    }
}
