//! An issued statement. It never changes.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use serde_tuple::Serialize_tuple;
use serde_with::skip_serializing_none;

use super::balances::BalanceType;
use super::cycle::Cycle;
use super::entry::Entry;
use super::entry_type::{EntryType, Group};
use super::interest::{CycleType, InterestCharge};
use super::standing::Printed;
use crate::values::clock::Timestamp;
use crate::values::money::{Money, Percent};
use crate::values::text::Token;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Statement {
    pub token: Token,
    pub cycle: Cycle,
    pub cycle_type: CycleType,
    /// The statement sums the entries after this sequence number, through `last_sequence`.
    pub after_sequence: i64,
    pub last_sequence: i64,
    /// The authorizations that went ahead of the close before. They are of this cycle, so it lists them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub carried_in: Option<EntryRun>,
    /// The authorizations that went ahead of this close. The next statement lists them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub carried_out: Option<EntryRun>,
    pub opening_balance: Money,
    pub totals: Totals,
    pub closing_balance: Money,
    pub debts: Vec<Debt>,
    pub charges: Vec<InterestCharge>,
    pub past_due: Money,
    /// The part of the previous statement's balance that was still unpaid.
    pub previous_balance_unpaid: Money,
    pub previous_rewards: Money,
    pub formula: Formula,
    pub minimum_payment: Money,
    pub due_at: Timestamp,
    /// The late fee that missing the due date would bring.
    pub late_fee: Option<Money>,
    pub credit_limit: Money,
    pub available_credit: Money,
    pub year_to_date: YearToDate,
    pub created_at: Timestamp,
    /// Whether adjustments that add fees or interest count in those totals. The first release counted every
    /// adjustment in the credits.
    #[serde(default)]
    pub counts_adjusted_charges: bool,
}

/// Entries that follow one another, by their sequence numbers.
#[derive(Clone, Copy, Debug, PartialEq, Serialize_tuple, Deserialize)]
pub struct EntryRun {
    pub first: i64,
    pub last: i64,
}

/// The sequence numbers of the entries that a statement lists: those of the span that are in none of the gaps.
pub struct Listed {
    pub span: RangeInclusive<i64>,
    pub gaps: Vec<RangeInclusive<i64>>,
}

/// The formula of the minimum payment: its share of the principal, and its floor.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Formula {
    pub floor: Money,
    pub percent: Percent,
}

/// The lines of a statement's summary. Each entry counts in one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SummaryLine {
    Purchases,
    Fees,
    Interest,
    Payments,
    Credits,
}

/// The net balance impact of the entries on each line of the summary.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub purchases: Money,
    pub fees: Money,
    pub interest: Money,
    pub payments: Money,
    pub credits: Money,
    /// The part of the credits that is rewards.
    pub rewards: Money,
    /// The part of the credits that takes back fees.
    #[serde(default, skip_serializing_if = "Money::is_zero")]
    pub fees_credited: Money,
    /// The part of the credits that takes back interest.
    #[serde(default, skip_serializing_if = "Money::is_zero")]
    pub interest_credited: Money,
}

/// The part of the closing balance that bears one rate.
#[skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Debt {
    pub balance_type: BalanceType,
    pub amount: Money,
    pub apr: Percent,
    pub then: Option<PromotionEnd>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize_tuple, Deserialize)]
pub struct PromotionEnd {
    pub at: Timestamp,
    pub apr_after: Percent,
}

/// The fees and interest of the statements that closed in one calendar year, net of adjustments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct YearToDate {
    pub year: i32,
    pub fees: Money,
    pub interest: Money,
}

impl Statement {
    /// The entries that its totals sum. They differ from those that it lists only in authorizations.
    pub fn sequences(&self) -> RangeInclusive<i64> {
        self.after_sequence + 1..=self.last_sequence
    }

    pub fn listed(&self) -> Listed {
        let first = self.carried_in.map_or(self.after_sequence + 1, |run| run.first);
        let of_close_before = self.carried_in.map(|run| run.last + 1..=self.after_sequence);
        let of_next_cycle = self.carried_out.map(|run| run.first..=run.last);
        let gaps = of_close_before.into_iter().chain(of_next_cycle).filter(|gap| !gap.is_empty());
        Listed { span: first..=self.last_sequence, gaps: gaps.collect() }
    }

    pub fn printed(&self) -> Printed {
        Printed { balance: self.closing_balance, minimum: self.minimum_payment, past_due: self.past_due }
    }

    /// The line of this statement in which one of its entries counts.
    pub fn line_of(&self, entry: &Entry) -> SummaryLine {
        SummaryLine::of(entry, self.counts_adjusted_charges)
    }
}

impl Listed {
    pub fn contains(&self, sequence: i64) -> bool {
        self.span.contains(&sequence) && !self.gaps.iter().any(|gap| gap.contains(&sequence))
    }
}

impl SummaryLine {
    fn of(entry: &Entry, counts_adjusted_charges: bool) -> Self {
        let adds_charge = counts_adjusted_charges && entry.balance_impact.is_positive();
        match entry.group {
            _ if entry.entry_type == EntryType::PinDebitReversal => Self::Credits,
            Group::Purchase | Group::CashAdvance | Group::BalanceTransfer => Self::Purchases,
            Group::Fee => Self::Fees,
            Group::Interest => Self::Interest,
            Group::Payment => Self::Payments,
            Group::Adjustment if adds_charge && entry.entry_type == EntryType::FeeAdjustment => Self::Fees,
            Group::Adjustment if adds_charge && entry.entry_type == EntryType::InterestAdjustment => {
                Self::Interest
            }
            Group::Adjustment
            | Group::Refund
            | Group::OriginalCredit
            | Group::Dispute
            | Group::Reward
            | Group::BalanceRefund
            | Group::Internal => Self::Credits,
        }
    }
}

impl Totals {
    pub fn net(&self) -> Money {
        self.purchases + self.fees + self.interest - self.payments - self.credits
    }

    /// Adds an entry to its line. `counts_adjusted_charges` comes from the statement that lists the entry.
    pub fn record(&mut self, entry: &Entry, counts_adjusted_charges: bool) {
        let impact = entry.balance_impact;
        match SummaryLine::of(entry, counts_adjusted_charges) {
            SummaryLine::Purchases => self.purchases += impact,
            SummaryLine::Fees => self.fees += impact,
            SummaryLine::Interest => self.interest += impact,
            SummaryLine::Payments => self.payments -= impact,
            SummaryLine::Credits => {
                self.credits -= impact;
                if entry.group == Group::Reward {
                    self.rewards -= impact;
                } else if counts_adjusted_charges && entry.entry_type == EntryType::FeeAdjustment {
                    self.fees_credited -= impact;
                } else if counts_adjusted_charges && entry.entry_type == EntryType::InterestAdjustment {
                    self.interest_credited -= impact;
                }
            }
        }
    }
}

impl YearToDate {
    pub fn including(self, year: i32, totals: &Totals) -> Self {
        let before = if self.year == year { self } else { Self::default() };
        Self {
            year,
            fees: before.fees + totals.fees - totals.fees_credited,
            interest: before.interest + totals.interest - totals.interest_credited,
        }
    }
}
