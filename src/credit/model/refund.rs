//! Money sent back to the holder: a credit balance, or a payment.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::Display;

use super::entry::ChainLink;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RefundDetails {
    pub method: RefundMethod,
    pub description: Text,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refund {
    pub amount: Money,
    pub details: RefundDetails,
    pub source_token: Option<Token>,
    /// The payment that is sent back, or `None` for the refund of a credit balance.
    pub payment_token: Option<Token>,
    pub status: RefundStatus,
    /// The link that the refund's next entry will carry. For a credit balance, it follows the entry that sent the
    /// money.
    pub link: Option<ChainLink>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum RefundMethod {
    Ach,
    Check,
}

/// The steps to completion come first, in order.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum RefundStatus {
    Initiated,
    Pending,
    Processing,
    Submitted,
    Completed,
    Cancelled,
    Returned,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RefundTransition {
    pub refund_token: Token,
    pub status: RefundStatus,
}

impl RefundStatus {
    pub fn may_become(self, next: Self) -> bool {
        if next == Self::Returned { self == Self::Completed } else { self < Self::Completed && self < next }
    }
}
