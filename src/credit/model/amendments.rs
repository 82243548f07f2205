//! What has been given back of an entry, so that nothing is given back twice.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::activity::{Placement, Portion};
use super::entry::Entry;
use crate::values::money::Money;
use crate::values::text::Token;

/// What has been given back of one entry. The record has the same token as that entry.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Amendments {
    /// The net of the entry's adjustments, which is positive where they made the entry larger.
    pub adjusted: Money,
    /// The net of a purchase's adjustments in each cycle after its own.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub adjusted_by_cycle: BTreeMap<u32, Money>,
    /// The amount of the entry's open disputes.
    pub disputed: Money,
    pub latest_dispute: Option<Token>,
    /// The amount that the entry's disputes won.
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub won: Money,
    /// The amount of the disputes that the merchant ended with a refund.
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub conceded: Money,
    /// The amount that the network or the processor has undone.
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub reversed: Money,
    /// The amount of the refunds that are linked to the entry.
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub refunded: Money,
    /// Refunds and reversals of conceded disputes cancel each other. These are the ones still uncancelled,
    /// which are all refunds or all reversals.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub uncancelled: Vec<Portion>,
    /// The cash back that was taken back because part of the purchase was given back.
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub cash_back_taken: Money,
    /// The net of the adjustments to the entry's cash back, which is positive where they took some back.
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub cash_back_adjusted: Money,
    /// Replaces the placement of an entry from the first release, which recorded less.
    pub placement: Option<Placement>,
}

impl Amendments {
    /// The reversals of conceded disputes for which no linked refund has arrived.
    pub fn awaited_refunds(&self) -> Money {
        self.uncancelled.iter().map(|portion| portion.impact.at_least_zero()).sum()
    }

    /// What has been given back for good, leaving out open disputes and refunds still awaited.
    pub fn given_back(&self) -> Money {
        self.refunded + self.won + self.reversed - self.adjusted
    }

    /// What counts as never charged, for good. It takes its share of the entry's fees with it.
    pub fn never_charged(&self) -> Money {
        self.won + self.conceded + self.reversed
    }

    /// What can still be disputed or adjusted away. Refunds can take it below zero.
    pub fn remainder(&self, entry: &Entry) -> Money {
        entry.amount - self.given_back() - self.awaited_refunds() - self.disputed
    }
}
