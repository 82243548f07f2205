//! Card events as the network sees them, and the authorizations that they leave open.

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::entry::{ChainLink, Entry};
use super::entry_type::{ChainRole, EntryType, Group, Status};
use super::step::{self, Effect, Step};
use crate::limits::CHAIN_STEPS_MAX;
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Transaction {
    pub token: Token,
    pub entry_type: EntryType,
    pub state: TransactionState,
    /// Whether the event's chain is a withdrawal of cash.
    #[serde(default)]
    pub is_cash: bool,
    pub amount: Money,
    pub card_token: Token,
    pub user_token: Token,
    pub detail: CardDetail,
    pub requested_at: Timestamp,
    pub impact_at: Timestamp,
    pub created_at: Timestamp,
    /// For a decline, the sequence number of the entry that was recorded before it. Lists merge the two by it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub after_sequence: Option<i64>,
}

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
    CardSuspended,
    InsufficientCredit,
    /// The processor declined it, for the reason in [`CardDetail::response`] if it gave one.
    ByProcessor,
    /// The processor gave it the state ERROR.
    ProcessorError,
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
    /// The part of the amount that was handed over in cash at the till.
    pub cash_back_amount: Option<Money>,
    /// The transaction's own amount, where the processor asked to fund another.
    pub request_amount: Option<Money>,
    /// The day on which the network settles it, if the processor has said so.
    pub settlement_date: Option<NaiveDate>,
    /// Who approved it in the issuer's place, as the processor names them.
    pub standin_approved_by: Option<Text>,
    /// The processor's reason for declining it.
    pub response: Option<ProcessorResponse>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProcessorResponse {
    pub code: Option<Text>,
    pub memo: Option<Text>,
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

/// What a foreign purchase cost before the network converted it. It is shown, and never added up.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OriginalCurrency {
    pub code: Text,
    pub amount: Option<Exact>,
    pub conversion_rate: Option<Exact>,
}

/// What is still open of a chain of card events. The record has the token of the chain's opening entry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Authorization {
    pub opened_by: EntryType,
    pub origin: Origin,
    pub open_amount: Money,
    /// A capture has no expiry: it is kept only so that it is not reversed beyond its amount.
    pub expires_at: Option<Timestamp>,
    /// What the merchant has refunded of clearings that have not come yet.
    #[serde(default, skip_serializing_if = "Money::is_zero")]
    pub refunded_ahead: Money,
    /// The chain's events, kept while a processor may still report one that belongs between them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Step>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lapse: Option<Lapse>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub awaited: Option<Awaited>,
    /// The clearings that came before the event that they follow, and so are not linked to it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub early_clearings: Vec<Token>,
}

/// The expiry of a hold. An event that is dated before it and learned after it changes `amount`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lapse {
    pub at: Timestamp,
    /// What was open then.
    pub amount: Money,
}

/// Marks a chain whose events came before the one that they follow. Its record has that event's token.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Awaited {
    NotYet,
    /// The event came, and belonged to the chain of this token, which took over the steps.
    JoinedTo(Token),
}

/// What a card event takes over from the event that it follows.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub group: Group,
    pub card_token: Token,
    pub user_token: Token,
    pub merchant: Option<Merchant>,
    pub original_currency: Option<OriginalCurrency>,
    pub requested_at: Timestamp,
    pub link: Option<ChainLink>,
}

impl DeclineReason {
    /// The code and memo of its response. The codes are from Marqeta's list of response codes.
    pub fn code_and_memo(self) -> (&'static str, &'static str) {
        match self {
            Self::CardSuspended => ("1003", "Card suspended"),
            Self::InsufficientCredit => ("1016", "Not sufficient funds"),
            Self::CardNotActive => ("1806", "Card not active"),
            Self::ProcessorError => ("1812", "Failed at the processor"),
            Self::AccountNotActive => ("1813", "Account not active"),
            Self::ByProcessor => ("1885", "Declined by the processor"),
        }
    }
}

impl Authorization {
    /// A chain in which nothing is open yet.
    pub fn new(opened_by: EntryType, origin: Origin, expires_at: Option<Timestamp>) -> Self {
        Self {
            opened_by,
            origin,
            open_amount: Money::ZERO,
            expires_at,
            refunded_ahead: Money::ZERO,
            steps: Vec::new(),
            lapse: None,
            awaited: None,
            early_clearings: Vec::new(),
        }
    }

    /// Takes an event that is known to come after all the others.
    pub fn continue_with(&mut self, effect: Effect) {
        self.open_amount = effect.on(self.open_amount);
        self.steps.clear();
    }

    /// Changes the steps, and opens what they then leave open. `token` is the chain's.
    pub fn revise(&mut self, token: &Token, change: impl FnOnce(&mut Vec<Step>)) {
        if self.steps.is_empty() || self.steps.len() >= CHAIN_STEPS_MAX {
            let is_settled = !self.is_open() && self.lapse.is_none() && self.awaited.is_none();
            let effect = if is_settled { Effect::FreesAll } else { Effect::Opens(self.open_amount) };
            self.steps = vec![Step::summary(token, effect)];
        }
        change(&mut self.steps);
        self.open_amount = step::open_amount(&self.steps);
    }

    /// Whether it was opened for nothing, to verify the card, and nothing has followed.
    pub fn is_verification(&self) -> bool {
        matches!(self.steps[..], [Step { effect: Effect::Opens(Money::ZERO), .. }])
    }

    /// Its expiry, if an event of this time came before it.
    pub fn lapse_after(&self, at: Timestamp) -> Option<Lapse> {
        self.lapse.filter(|lapse| at < lapse.at)
    }

    pub fn is_open(&self) -> bool {
        self.open_amount.is_positive()
    }

    /// When the authorization expires, if it is still open.
    pub fn due_at(&self) -> Option<Timestamp> {
        self.expires_at.filter(|_| self.is_open())
    }

    /// Its part of the account's hold. A refund or a credit that is only promised holds nothing.
    pub fn held(&self) -> Money {
        if self.opened_by.usual_group() == Group::Purchase { self.open_amount } else { Money::ZERO }
    }
}

impl OriginalCurrency {
    pub fn is_foreign(&self) -> bool {
        Self::is_foreign_code(self.code.as_str())
    }

    /// A currency may be named by its letters or by its ISO 4217 number.
    pub fn is_foreign_code(code: &str) -> bool {
        !code.eq_ignore_ascii_case("USD") && code.trim_start_matches('0') != "840"
    }

    /// What a later event of the chain inherits if it names no currency. The amount carries over only if
    /// unchanged.
    pub fn repeated(self, is_same_amount: bool) -> Self {
        Self { amount: self.amount.filter(|_| is_same_amount), ..self }
    }
}

impl Transaction {
    pub fn is_declined(&self) -> bool {
        matches!(self.state, TransactionState::Declined(_))
    }

    /// The transaction behind a card entry, in the state that its authorization is in now.
    pub fn of(entry: &Entry, detail: &CardDetail, authorization: Option<&Authorization>) -> Option<Self> {
        let is_reversal = entry.entry_type.role() == Some(ChainRole::Reverses);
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
            is_cash: entry.group == Group::CashAdvance,
            amount: entry.amount,
            card_token: entry.card_token.clone()?,
            user_token: entry.user_token.clone(),
            detail: detail.clone(),
            requested_at: entry.requested_at,
            impact_at: entry.impact_at,
            created_at: entry.created_at,
            after_sequence: None,
        })
    }
}
