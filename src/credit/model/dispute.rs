//! Disputes of clearings.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::Display;

use super::activity::{CycleDay, Position};
use super::balances::Slice;
use super::entry::ChainLink;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Note, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NewDispute {
    pub entry_token: Token,
    pub amount: Money,
    pub category: DisputeCategory,
    pub notes: Option<Note>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dispute {
    /// The dispute as it was asked for, except that its amount is lowered when part is given up.
    pub asked: NewDispute,
    pub status: DisputeStatus,
    pub resolved_at: Option<Timestamp>,
    /// The link that the dispute's next entry will carry.
    pub link: ChainLink,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum DisputeCategory {
    Fraud,
    Auth,
    ProcessingError,
    ConsumerDispute,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum DisputeStatus {
    Active,
    Reversed,
    AhWon,
    AhLost,
    Refunded,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DisputeTransition {
    pub dispute_token: Token,
    pub status: DisputeStatus,
    /// The part that was won, or while ACTIVE, the part still disputed. Any other outcome is for the whole amount.
    pub amount: Option<Money>,
    pub notes: Option<Note>,
}

/// A disputed amount that turned out to be owed. It is a fact of its clearing's cycle.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Loss {
    pub charged_on: CycleDay,
    pub slice: Slice,
    /// The sequence numbers of the clearing, and of the entry that ended the dispute.
    pub clearing: i64,
    pub sequence: i64,
    /// Where this loss begins within the clearing's amount. Losses of the same range are the same money.
    pub start: Money,
    pub lost: Money,
    /// The part of the lost amount that is still charged, since a later dispute may have taken some out again.
    pub amount: Money,
    /// The cycle from which the amount is a balance apart: that of the first due date after the dispute opened.
    pub apart_from: u32,
    pub lost_on: CycleDay,
    pub lost_at: Timestamp,
    /// Whether a due date or a close passed while the dispute was open.
    pub outlasted_deadline: bool,
}

/// A refund or adjustment of a clearing, given after a dispute of it was lost and before that cycle closed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CreditAfterLoss {
    /// The sequence number of the clearing.
    pub clearing: i64,
    pub at: Timestamp,
    pub position: Position,
    pub amount: Money,
}

impl Loss {
    /// Where its range of the clearing's cents ends.
    pub fn end(&self) -> Money {
        self.start + self.lost
    }

    /// Two losses of one clearing cover either the same cents, or none in common.
    pub fn is_same_money(&self, other: &Self) -> bool {
        self.clearing == other.clearing && self.start == other.start
    }
}

impl Dispute {
    pub fn held(&self) -> Money {
        if self.status == DisputeStatus::Active { self.asked.amount } else { Money::ZERO }
    }
}
