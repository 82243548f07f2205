//! What the outbox announces. An event names a stored thing and carries no copy of it.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString};

use super::record::Kind;
use crate::values::clock::Timestamp;
use crate::values::text::Token;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum EventKind {
    JournalEntry,
    /// A pending entry was settled.
    Cleared,
    /// A payment that had been received did not stay.
    Failed,
    Declined,
    Statement,
    AccountTransition,
    PaymentTransition,
    DelinquencyTransition,
    CardTransition,
    /// An update changed an account's limit, terms or labels.
    AccountChange,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub kind: EventKind,
    pub token: Token,
    pub created_at: Timestamp,
}

impl EventKind {
    /// The kind of thing that the token of such an event names.
    pub fn names(self) -> Kind {
        match self {
            Self::JournalEntry | Self::Cleared | Self::Failed => Kind::Entry,
            Self::Declined => Kind::Decline,
            Self::Statement => Kind::Statement,
            Self::AccountTransition => Kind::AccountTransition,
            Self::PaymentTransition => Kind::PaymentTransition,
            Self::DelinquencyTransition => Kind::DelinquencyTransition,
            Self::CardTransition => Kind::CardTransition,
            Self::AccountChange => Kind::AccountChange,
        }
    }
}
