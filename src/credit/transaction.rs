//! A card event as the network sees it: the reply to the event, and the detail of its entry.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::card_event::Authorization;
use super::entry::Entry;
use super::entry_type::{EntryType, Status};
use super::record::Lifecycle;
use crate::clock::Timestamp;
use crate::decimal::Exact;
use crate::money::Money;
use crate::text::{Text, Token};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Transaction {
    pub token: Token,
    pub entry_type: EntryType,
    pub state: TransactionState,
    pub amount: Money,
    pub card_token: Token,
    pub user_token: Token,
    pub detail: CardDetail,
    pub requested_at: Timestamp,
    pub impact_at: Timestamp,
    pub created_at: Timestamp,
}

/// Only a declined one is kept as a record, since it has no entry.
impl Lifecycle for Transaction {}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TransactionState {
    Pending,
    Cleared,
    Completion,
    Declined(DeclineReason),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeclineReason {
    AccountNotActive,
    CardNotActive,
    InsufficientCredit,
}

#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CardDetail {
    /// The event's name as it was sent, where that differs from the entry type.
    pub alias: Option<Text>,
    pub preceding: Option<Token>,
    /// The authorization whose state this event shares.
    pub authorization: Option<Token>,
    pub merchant: Option<Merchant>,
    pub network: Option<Text>,
    pub original_currency: Option<OriginalCurrency>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Merchant {
    pub mid: Option<Text>,
    pub mcc: Option<Text>,
    pub name: Option<Text>,
    pub address: Option<Text>,
    pub city: Option<Text>,
    pub state: Option<Text>,
    pub postal_code: Option<Text>,
    pub country_code: Option<Text>,
}

/// What a foreign purchase cost before the network converted it. No sum is made of these.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OriginalCurrency {
    pub code: Text,
    pub amount: Option<Exact>,
    pub conversion_rate: Option<Exact>,
}

impl OriginalCurrency {
    pub fn is_foreign(&self) -> bool {
        // By its letters or its ISO 4217 number.
        !["USD", "840"].contains(&self.code.as_str().to_ascii_uppercase().as_str())
    }

    /// For a later event of the chain that does not say: the currency holds, but the amount only if it is the same.
    pub fn repeated(self, is_same_amount: bool) -> Self {
        Self { amount: self.amount.filter(|_| is_same_amount), ..self }
    }
}

impl Transaction {
    /// The transaction behind a card entry, in the state that its authorization is in now.
    pub fn of(entry: &Entry, detail: &CardDetail, authorization: Option<&Authorization>) -> Option<Self> {
        use EntryType::*;
        let is_reversal = matches!(entry.entry_type, AuthorizationReversal | RefundReversal | CreditReversal);
        let state = match entry.entry_type.status() {
            Status::Posted => TransactionState::Completion,
            Status::Pending if !is_reversal && authorization.is_some_and(|it| it.is_open()) => {
                TransactionState::Pending
            }
            Status::Pending => TransactionState::Cleared,
        };
        Some(Self {
            token: entry.token.clone(),
            entry_type: entry.entry_type,
            state,
            amount: entry.amount,
            card_token: entry.card_token.clone()?,
            user_token: entry.user_token.clone(),
            detail: detail.clone(),
            requested_at: entry.requested_at,
            impact_at: entry.impact_at,
            created_at: entry.created_at,
        })
    }
}
