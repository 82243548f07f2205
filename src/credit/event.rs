//! What the outbox announces. An event names a stored thing and carries no copy of it.

use strum::Display;

use crate::clock::Timestamp;
use crate::text::Token;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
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
}

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    /// The order within the account, from 1 and without gaps.
    pub sequence: i64,
    pub kind: EventKind,
    pub token: Token,
    pub created_at: Timestamp,
}
