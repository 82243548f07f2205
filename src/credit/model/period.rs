//! The facts of one cycle, as best known now. The computation reads nothing else but the account's rates.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::activity::{Activity, CycleDay};
use super::balances::is_default;
use super::charge::{Charge, ChargeKind, Return};
use super::cycle::{Cycle, DueDate, days_between};
use super::delinquency::SanctionDays;
use super::dispute::{CreditAfterLoss, Loss};
use super::fee::Penalty;
use super::interest::DayLine;
use super::standing::{Printed, Standing};
use super::statement::Formula;
use super::terms::InterestOptions;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Period {
    pub cycle: Cycle,
    /// What the cycle inherits. After the first cycle it is computed, and kept so that a replay can start here.
    pub opening: Standing,
    /// An earlier cycle at which a replay must start instead, because a lost dispute ties the two together.
    pub replay_from: Option<u32>,
    pub activity: Activity,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub charges: Vec<Charge>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub returns: Vec<Return>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub losses: Vec<Loss>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub credits_after_loss: Vec<CreditAfterLoss>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub interest_options: ByDay<InterestOptions>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub sanction_days: ByDay<SanctionDays>,
    /// When the account was charged off by request.
    pub charged_off_at: Option<Timestamp>,
    /// The terms that were in force at the due date. They are recorded when it passes.
    pub at_due_date: Option<DueTerms>,
    /// The terms that were in force at the close. They are recorded when it passes.
    pub at_close: Option<CloseTerms>,
    /// What the cycle's statement asked for, which is nothing if the cycle closed without one.
    pub printed: Option<Printed>,
    pub statement_token: Option<Token>,
    /// The daily interest lines as the statement had them, saved when a replay first changes them.
    pub as_issued: Option<Vec<DayLine>>,
    /// The part of the activity that an upgrade took over from the first release's entries.
    pub upgraded_activity: Option<Activity>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DueTerms {
    pub late_fee: Option<Penalty>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CloseTerms {
    pub formula: Formula,
    pub minimum_interest: Option<Money>,
    /// Whether the minimum interest charge counts toward the first year's cap.
    pub is_first_year: bool,
    /// This is present if the holder has opted in to the over-limit fee.
    pub over_limit: Option<OverLimit>,
    pub next_due: DueDate,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OverLimit {
    pub credit_limit: Money,
    pub fee: Penalty,
}

/// A value that can change from one day of a cycle to the next.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ByDay<T>(Vec<DayStep<T>>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DayStep<T> {
    pub from_day: u32,
    pub value: T,
}

impl<T: Clone + Default + PartialEq> ByDay<T> {
    pub fn all_cycle(value: T) -> Self {
        let mut by_day = Self::default();
        by_day.set(0, value);
        by_day
    }

    /// The changes of value, oldest first. Before the first, the value is its type's default.
    pub fn steps(&self) -> &[DayStep<T>] {
        &self.0
    }

    pub fn on(&self, day: u32) -> T {
        self.0.iter().rfind(|step| step.from_day <= day).map(|step| step.value.clone()).unwrap_or_default()
    }

    pub fn last(&self) -> T {
        self.on(u32::MAX)
    }

    pub fn set(&mut self, from_day: u32, value: T) {
        self.0.retain(|step| step.from_day < from_day);
        if self.last() != value {
            self.0.push(DayStep { from_day, value });
        }
    }
}

impl Period {
    pub fn new(cycle: Cycle, opening: Standing) -> Self {
        Self {
            cycle,
            opening,
            replay_from: None,
            activity: Activity::default(),
            charges: Vec::new(),
            returns: Vec::new(),
            losses: Vec::new(),
            credits_after_loss: Vec::new(),
            interest_options: ByDay::default(),
            sanction_days: ByDay::default(),
            charged_off_at: None,
            at_due_date: None,
            at_close: None,
            printed: None,
            statement_token: None,
            as_issued: None,
            upgraded_activity: None,
        }
    }

    /// The token of a closed period's record.
    pub fn token(cycle_number: u32) -> Token {
        format!("{cycle_number:06}").parse().expect("digits are a token")
    }

    /// The due date that falls in this cycle, which belongs to the statement of the cycle before.
    pub fn due_at(&self) -> Option<Timestamp> {
        self.opening.due.map(|due| due.at)
    }

    /// The day of the cycle that is the due date, or the last day if nothing falls due.
    pub fn due_day(&self) -> u32 {
        days_between(self.cycle.first_day, self.opening.due.map_or(self.cycle.last_day, |due| due.day))
    }

    /// The due date, if it is still to come.
    pub fn pending_due_date(&self) -> Option<Timestamp> {
        self.due_at().filter(|_| self.at_due_date.is_none())
    }

    /// The due date or close that comes next. A payment at that very instant is still on time.
    pub fn next_deadline(&self) -> Timestamp {
        self.pending_due_date().unwrap_or(self.cycle.closes_at)
    }

    pub fn day(&self, day: u32) -> CycleDay {
        CycleDay { cycle: self.cycle.number, day }
    }

    pub fn charge(&self, kind: ChargeKind) -> Option<&Charge> {
        self.charges.iter().find(|charge| charge.kind == kind)
    }

    /// The charge of this kind, which is added if the period does not have it yet.
    pub fn charge_mut(&mut self, kind: ChargeKind) -> &mut Charge {
        let index = self.charges.iter().position(|charge| charge.kind == kind).unwrap_or_else(|| {
            self.charges.push(Charge::new(kind));
            self.charges.len() - 1
        });
        &mut self.charges[index]
    }

    pub fn posted(&self, kind: ChargeKind) -> Money {
        self.charge(kind).map_or(Money::ZERO, |charge| charge.posted)
    }
}
