//! Average-daily-balance interest for one cycle. `docs/interest.md` works through it with examples.

use serde::{Deserialize, Serialize};

use super::activity::Activity;
use super::cycle::Cycle;
use super::terms::{GraceReactivation, Terms};
use crate::clock::Timestamp;
use crate::decimal::Exact;
use crate::money::{Money, Percent};
use crate::text::Token;

/// In leap years too.
const DAYS_PER_YEAR: i64 = 365;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum CycleType {
    Transacting,
    BeginningRevolving,
    Revolving,
    EndRevolving,
}

/// The interest of one cycle at one rate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Charge {
    pub apr: Percent,
    /// The sum of the daily balances that bore this rate.
    pub balance_days: Money,
    pub amount: Money,
}

/// What an interest entry shows of itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterestDetail {
    pub charge: Charge,
    pub cycle: Cycle,
    pub statement_token: Token,
    pub statement_balance: Money,
}

/// Everything that a cycle's interest depends on, but for the terms.
pub struct Accrual<'a> {
    pub cycle: &'a Cycle,
    pub cycle_type: CycleType,
    pub opening_balance: Money,
    pub due_at: Timestamp,
    pub activity: &'a Activity,
}

impl CycleType {
    pub fn after(last_paid_in_full: bool, one_before_paid_in_full: bool) -> Self {
        match (last_paid_in_full, one_before_paid_in_full) {
            (true, true) => Self::Transacting,
            (false, true) => Self::BeginningRevolving,
            (false, false) => Self::Revolving,
            (true, false) => Self::EndRevolving,
        }
    }
}

impl Charge {
    /// For display: the charge comes from the exact sum.
    pub fn average_daily_balance(&self, cycle: &Cycle) -> Money {
        self.balance_days.fraction(1, cycle.day_count().into())
    }

    /// For display too.
    pub fn daily_rate(&self) -> Exact {
        self.apr.share(DAYS_PER_YEAR)
    }
}

impl Accrual<'_> {
    /// One charge for each rate that was in force, rounded once.
    pub fn charges(&self, terms: &Terms) -> Vec<Charge> {
        let mut charges: Vec<Charge> = Vec::new();
        for day in 0..self.cycle.day_count() {
            let (apr, balance) = (terms.apr_on(self.cycle.day(day)), self.daily_balance(day, terms));
            match charges.iter_mut().find(|charge| charge.apr == apr) {
                Some(charge) => charge.balance_days += balance,
                None => charges.push(Charge { apr, balance_days: balance, amount: Money::ZERO }),
            }
        }
        for charge in &mut charges {
            charge.amount = charge.apr.share_of(charge.balance_days, DAYS_PER_YEAR);
        }
        charges
    }

    /// The balance that bears interest at the end of a day.
    fn daily_balance(&self, day: u32, terms: &Terms) -> Money {
        use {CycleType::*, GraceReactivation::*};
        let so_far = self.activity.through(day);
        let balance = match (self.cycle_type, terms.grace_reactivation) {
            (Transacting, _) | (EndRevolving, Waive) => Money::ZERO,
            (Revolving, _) | (EndRevolving, AccrueFullCycle) => {
                self.opening_balance + so_far.debits - so_far.balance_credits()
            }
            // What was repaid within the grace period bears no interest at all (12 CFR 1026.54).
            (BeginningRevolving, _) => {
                let due_day = terms.calendar.day_index(self.cycle, self.due_at);
                self.opening_balance + so_far.debits
                    - self.activity.through(day.max(due_day)).balance_credits()
            }
            (EndRevolving, AccruePaymentDate) => self.opening_balance - so_far.balance_credits(),
        };
        balance.at_least_zero()
    }
}
