//! The parts of the first format that today's types no longer read.

use serde::Deserialize;

use crate::credit::model::activity::Activity;
use crate::credit::model::cycle::{Cycle, DueDate};
use crate::credit::model::interest::DayLine;
use crate::credit::model::period::{DueTerms, OverLimit};
use crate::credit::model::standing::Standing;
use crate::credit::model::statement::Formula;
use crate::credit::model::terms::InterestOptions;
use crate::values::money::Money;
use crate::values::text::Token;

#[derive(Deserialize)]
pub struct ReleasedBilling {
    pub period: ReleasedPeriod,
    pub fees: ReleasedFeeHistory,
}

#[derive(Deserialize)]
pub struct ReleasedFeeHistory {
    pub first_year_room: Money,
}

#[derive(Deserialize)]
pub struct ReleasedDelinquency {
    pub was_suspended: bool,
}

/// The body of a closed period's record.
#[derive(Deserialize)]
pub struct ReleasedPeriodRecord {
    pub period: ReleasedPeriod,
}

#[derive(Deserialize)]
pub struct ReleasedPeriod {
    pub cycle: Cycle,
    pub opening: Standing,
    pub activity: Activity,
    pub at_due_date: Option<DueTerms>,
    pub at_close: Option<ReleasedCloseTerms>,
    pub billed: Vec<Billed>,
    pub statement_token: Option<Token>,
    pub as_issued: Option<Vec<DayLine>>,
}

#[derive(Deserialize)]
pub struct ReleasedCloseTerms {
    /// `None` after a charge-off.
    pub formula: Option<Formula>,
    pub interest: InterestOptions,
    pub over_limit: Option<OverLimit>,
    pub next_due: DueDate,
}

/// What stood charged, with the corrections of replays, and how much of that was waived.
#[derive(Deserialize)]
pub struct Billed {
    pub charge: Derived,
    pub amount: Money,
    pub waived: Money,
}

/// The four charges that the first release computed. Interest was one, whatever its balance types.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Derived {
    LateFee,
    Interest,
    MinimumInterestFee,
    OverLimitFee,
}

impl ReleasedPeriod {
    /// The net of the journal's entries for a charge.
    pub fn posted(&self, charge: Derived) -> Money {
        self.billed
            .iter()
            .filter(|billed| billed.charge == charge)
            .map(|billed| billed.amount - billed.waived)
            .sum()
    }
}
