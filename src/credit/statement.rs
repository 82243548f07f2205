//! An issued statement. It never changes.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::balances::BalanceType;
use super::cycle::Cycle;
use super::entry_type::Group;
use super::interest::{Charge, CycleType};
use super::minimum::Formula;
use crate::clock::Timestamp;
use crate::money::{Money, Percent};
use crate::text::Token;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Statement {
    pub token: Token,
    pub cycle: Cycle,
    pub cycle_type: CycleType,
    /// Its entries are those after this sequence number, through `last_sequence`.
    pub after_sequence: i64,
    pub last_sequence: i64,
    pub opening_balance: Money,
    pub totals: Totals,
    pub closing_balance: Money,
    pub debts: Vec<Debt>,
    pub charges: Vec<Charge>,
    pub past_due: Money,
    /// What was still unpaid of the statement before.
    pub previous_balance_unpaid: Money,
    pub previous_rewards: Money,
    pub formula: Formula,
    pub minimum_payment: Money,
    pub due_at: Timestamp,
    /// What missing that date would cost.
    pub late_fee: Option<Money>,
    pub credit_limit: Money,
    pub available_credit: Money,
    pub year_to_date: YearToDate,
    pub created_at: Timestamp,
}

/// The summary lines. Each is the net impact of its groups.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub purchases: Money,
    pub fees: Money,
    pub interest: Money,
    pub payments: Money,
    pub credits: Money,
    /// The part of the credits that is rewards.
    pub rewards: Money,
}

/// The part of the closing balance that bears one rate.
#[skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Debt {
    pub balance_type: BalanceType,
    pub amount: Money,
    pub apr: Percent,
    /// When a promotion ends, and the rate after it.
    pub then: Option<(Timestamp, Percent)>,
}

/// Totals of the statements that closed in one calendar year.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct YearToDate {
    pub year: i32,
    pub fees: Money,
    pub interest: Money,
}

impl Statement {
    pub fn sequences(&self) -> RangeInclusive<i64> {
        self.after_sequence + 1..=self.last_sequence
    }
}

impl Totals {
    pub fn net(&self) -> Money {
        self.purchases + self.fees + self.interest - self.payments - self.credits
    }

    pub fn record(&mut self, group: Group, impact: Money) {
        match group {
            Group::Purchase | Group::CashAdvance | Group::BalanceTransfer => self.purchases += impact,
            Group::Fee => self.fees += impact,
            Group::Interest => self.interest += impact,
            Group::Payment => self.payments -= impact,
            _ => self.credits -= impact,
        }
        if group == Group::Reward {
            self.rewards -= impact;
        }
    }
}

impl YearToDate {
    pub fn including(self, year: i32, totals: &Totals) -> Self {
        let before = if self.year == year { self } else { Self::default() };
        Self { year, fees: before.fees + totals.fees, interest: before.interest + totals.interest }
    }
}
