//! Payments, and the statuses that they pass through.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_tuple::Serialize_tuple;
use serde_with::skip_serializing_none;
use strum::Display;

use super::activity::Position;
use super::balances::Share;
use super::entry::ChainLink;
use super::record::Record;
use super::refund::{RefundDetails, RefundStatus};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NewPayment {
    pub amount: Money,
    pub method: PaymentMethod,
    pub description: Text,
    pub metadata: Option<Text>,
    pub source_token: Option<Token>,
    pub schedule_token: Option<Token>,
    /// The brokerage journal that made the payment. Only that journal can take it back.
    pub journal_token: Option<Token>,
    pub hold_days: Option<u32>,
    pub impact_at: Option<Timestamp>,
    /// The returned payment that this one presents again.
    pub retry_of: Option<Token>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Payment {
    pub asked: NewPayment,
    pub impact_at: Timestamp,
    pub status: PaymentStatus,
    /// What the payment paid off, as known when it was received. The rest became a credit balance.
    pub allocation: Vec<Share>,
    pub hold_days: u32,
    pub hold_ends_at: Option<Timestamp>,
    /// Whether the credit that the payment frees is still withheld.
    pub withheld: bool,
    pub released_by_hand: bool,
    pub transitions: Vec<Record<PaymentTransition>>,
    pub refund: Option<PaymentRefund>,
    #[serde(rename = "placement")]
    pub position: Position,
    /// The link that the payment's next entry will carry.
    pub link: Option<ChainLink>,
}

/// The refund that is sending a payment back.
#[derive(Clone, Debug, PartialEq, Serialize_tuple, Deserialize)]
pub struct PaymentRefund {
    pub token: Token,
    pub status: RefundStatus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum PaymentMethod {
    Ach,
    Check,
    Debit,
    Cash,
    SecuredCard,
}

/// The steps to completion come first, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum PaymentStatus {
    Initiated,
    Pending,
    Processing,
    Submitted,
    Completed,
    Cancelled,
    SysError,
    AchError,
    Returned,
    Refunded,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PaymentTransition {
    pub payment_token: Token,
    pub status: PaymentStatus,
    pub journal_token: Option<Token>,
    pub waives_fee: Option<bool>,
    pub refund: Option<RefundDetails>,
    pub returned: Option<ReturnDetails>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReturnDetails {
    pub return_code: Text,
    pub return_reason: Text,
}

impl NewPayment {
    pub fn new(amount: Money, method: PaymentMethod, description: Text) -> Self {
        Self {
            amount,
            method,
            description,
            metadata: None,
            source_token: None,
            schedule_token: None,
            journal_token: None,
            hold_days: None,
            impact_at: None,
            retry_of: None,
        }
    }
}

impl PaymentTransition {
    pub fn new(payment_token: &Token, status: PaymentStatus) -> Self {
        Self {
            payment_token: payment_token.clone(),
            status,
            journal_token: None,
            waives_fee: None,
            refund: None,
            returned: None,
        }
    }
}

impl PaymentStatus {
    /// A payment moves only forward, and may skip steps. How it can fail depends on whether the money has
    /// arrived.
    pub fn may_become(self, next: Self) -> bool {
        match next {
            Self::Returned | Self::Refunded => self == Self::Completed,
            _ => self < Self::Completed && self < next,
        }
    }
}

impl Payment {
    /// When the payment's hold ends, if the payment has completed and is still held.
    pub fn due_at(&self) -> Option<Timestamp> {
        self.hold_ends_at.filter(|_| self.withheld)
    }

    pub fn held(&self) -> Money {
        if self.withheld { self.asked.amount } else { Money::ZERO }
    }
}
