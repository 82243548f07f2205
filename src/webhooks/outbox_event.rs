//! An event in the outbox, and the topics that it belongs to.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray};

use crate::brokerage::journal::StatusChange;
use crate::credit::model::event::EventKind;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::text::Token;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OutboxEvent {
    /// The event's place in the order of commits, across all accounts. A resent event has none, and shows 0.
    pub position: i64,
    pub account: AccountId,
    pub subject: Subject,
    pub token: Token,
    pub created_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Subject {
    Card(EventKind),
    /// A brokerage journal changed its status.
    Journal(StatusChange),
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    VariantArray,
    JsonSchema,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Topic {
    CreditJournalEntries,
    CreditLedgerEntries,
    CreditAccountStatements,
    CreditAccountTransitions,
    CreditPaymentTransitions,
    CreditDelinquencyTransitions,
    CreditAccountChanges,
    // Marqeta's clients subscribe to this topic in the singular.
    #[strum(to_string = "cardtransitions", serialize = "cardtransition")]
    CardTransitions,
    Journals,
}

impl Subject {
    pub fn topics(self) -> &'static [Topic] {
        match self {
            Self::Card(
                EventKind::JournalEntry | EventKind::Cleared | EventKind::Failed | EventKind::Declined,
            ) => &[Topic::CreditJournalEntries, Topic::CreditLedgerEntries],
            Self::Card(EventKind::Statement) => &[Topic::CreditAccountStatements],
            Self::Card(EventKind::AccountTransition) => &[Topic::CreditAccountTransitions],
            Self::Card(EventKind::PaymentTransition) => &[Topic::CreditPaymentTransitions],
            Self::Card(EventKind::DelinquencyTransition) => &[Topic::CreditDelinquencyTransitions],
            Self::Card(EventKind::CardTransition) => &[Topic::CardTransitions],
            Self::Card(EventKind::AccountChange) => &[Topic::CreditAccountChanges],
            Self::Journal(StatusChange(_, status)) if status.is_outcome() => &[Topic::Journals],
            Self::Journal(_) => &[],
        }
    }
}

impl Topic {
    /// The topics that a pattern selects. A pattern is a topic's name, with or without `.*`, or `*` for all.
    pub fn matching(pattern: &str) -> Option<Vec<Self>> {
        if pattern == "*" {
            Some(Self::VARIANTS.to_vec())
        } else {
            pattern.strip_suffix(".*").unwrap_or(pattern).parse().ok().map(|topic| vec![topic])
        }
    }

    pub fn names() -> String {
        Self::VARIANTS.iter().map(Self::to_string).collect::<Vec<_>>().join(", ")
    }
}
