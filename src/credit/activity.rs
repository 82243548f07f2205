//! A cycle's entries, folded into the sums that interest and statements need.
//!
//! The fold is kept up to date as entries post, so a close costs the same however many there were.
//! `verify` folds the journal again and compares.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::cycle::{Calendar, Cycle};
use super::entry::Entry;
use super::entry_type::Group;
use crate::money::Money;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Activity {
    pub totals: Totals,
    /// By day of the cycle, from 0. Days without a change are left out.
    days: BTreeMap<u32, Day>,
}

/// The summary lines of a statement. Each is the net impact of its groups.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub purchases: Money,
    pub fees: Money,
    pub interest: Money,
    pub payments: Money,
    pub credits: Money,
}

/// All amounts are positive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Day {
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub debits: Money,
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub payments: Money,
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub other_credits: Money,
    /// Rewards count toward paying a statement, but enter the daily balance only in the next cycle.
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub deferred_credits: Money,
}

impl Totals {
    pub fn net(&self) -> Money {
        self.purchases + self.fees + self.interest - self.payments - self.credits
    }

    fn record(&mut self, group: Group, impact: Money) {
        match group {
            Group::Purchase | Group::CashAdvance | Group::BalanceTransfer => self.purchases += impact,
            Group::Fee => self.fees += impact,
            Group::Interest => self.interest += impact,
            Group::Payment => self.payments -= impact,
            _ => self.credits -= impact,
        }
    }
}

impl Day {
    /// The credits that lower the daily balance.
    pub fn balance_credits(&self) -> Money {
        self.payments + self.other_credits
    }

    pub fn all_credits(&self) -> Money {
        self.balance_credits() + self.deferred_credits
    }
}

impl Activity {
    pub fn record(&mut self, entry: &Entry, calendar: &Calendar, cycle: &Cycle) {
        let impact = entry.balance_impact;
        self.totals.record(entry.group, impact);
        let deferred = matches!(entry.group, Group::Fee | Group::Interest | Group::Reward);
        if impact.is_zero() || (deferred && impact.is_positive()) {
            return;
        }
        let day = self.days.entry(calendar.day_index(cycle, entry.impact_at)).or_default();
        match entry.group {
            Group::Payment => day.payments -= impact,
            _ if impact.is_positive() => day.debits += impact,
            _ if deferred => day.deferred_credits -= impact,
            _ => day.other_credits -= impact,
        }
    }

    /// The sum of the days up to and including `last`.
    pub fn through(&self, last: u32) -> Day {
        self.days.range(..=last).fold(Day::default(), |sum, (_, day)| Day {
            debits: sum.debits + day.debits,
            payments: sum.payments + day.payments,
            other_credits: sum.other_credits + day.other_credits,
            deferred_credits: sum.deferred_credits + day.deferred_credits,
        })
    }

    pub fn so_far(&self) -> Day {
        self.through(u32::MAX)
    }
}
