//! Corrections to the balance: those asked for, and those that a replay makes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::charge::ChargeKind;
use super::cycle::Cycle;
use super::entry_type::EntryType;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Adjustment {
    pub entry_type: EntryType,
    /// The change to the balance, which is negative for a credit.
    pub amount: Money,
    pub description: Text,
    pub reason: AdjustmentReason,
    pub original_entry: Option<Token>,
    pub impact_at: Option<Timestamp>,
    pub note: Option<Text>,
    pub external_id: Option<Text>,
    pub funded_by: Option<Funding>,
    /// For an adjustment that a replay made, the payment, dispute or card event that set the replay off.
    pub cause_token: Option<Token>,
    pub correction: Option<Correction>,
}

/// The amount of a charge before and after a replay.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    pub cycle: Cycle,
    /// Which of the cycle's charges was corrected.
    pub charge: Option<ChargeKind>,
    pub statement_token: Option<Token>,
    pub before: Money,
    pub after: Money,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum AdjustmentReason {
    Dispute,
    DisputeResolution,
    ReturnedOrCanceledPayment,
    #[default]
    Other,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Funding {
    Network,
    SponsorBank,
    MqReserve,
    #[default]
    #[serde(rename = "PROGRAM_FUNDING")]
    Program,
}

impl Adjustment {
    pub fn new(entry_type: EntryType, amount: Money, description: Text) -> Self {
        Self {
            entry_type,
            amount,
            description,
            reason: AdjustmentReason::default(),
            original_entry: None,
            impact_at: None,
            note: None,
            external_id: None,
            funded_by: None,
            cause_token: None,
            correction: None,
        }
    }
}
