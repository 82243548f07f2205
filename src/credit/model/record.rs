//! The things an account owns beside its journal: cards, authorizations, payments and the like.
//!
//! They share one shape, so that one SQL statement loads, saves, lists or schedules any of them.

use std::ops::{Deref, DerefMut};

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString};

use super::account::AccountTransition;
use super::adjustment::Adjustment;
use super::amendments::Amendments;
use super::autopay::{PaymentSchedule, ScheduleTransition};
use super::card::{Card, CardTransition};
use super::change::Change;
use super::delinquency::DelinquencyTransition;
use super::dispute::{Dispute, DisputeTransition};
use super::fee::Fee;
use super::payment::{Payment, PaymentTransition};
use super::period::Period;
use super::refund::{Refund, RefundTransition};
use super::reward::Reward;
use super::transaction::{Authorization, DeclineReason, Transaction, TransactionState};
use super::transfer::BalanceTransfer;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record<T = Body> {
    pub token: Token,
    /// The record's place in the order of creation within its account.
    pub ordinal: i64,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
    pub body: T,
}

/// The kind of thing that a token names, and the token.
pub type RecordKey = (Kind, Token);

/// The body of one kind of record.
pub trait Resource: Clone + Into<Body> {
    const KIND: Kind;

    fn from_body(body: &Body) -> Option<&Self>;
}

/// Turns a word of the table of kinds into `Some` or `None`. It is a macro so that the expression is not
/// compiled for the kinds to which it does not apply.
macro_rules! some_if {
    (Shown, $value:expr) => {
        Some($value)
    };
    (Unshown, $value:expr) => {
        None
    };
    (Timed, $value:expr) => {
        Some($value)
    };
    (Untimed, $value:expr) => {
        None
    };
}
pub(crate) use some_if;

/// How a record's token is kept from being used twice.
enum Reservation {
    /// The token is reserved among the records of its own kind.
    OwnKind,
    /// The token is reserved among the entries. A decline takes the token that its entry would have had.
    AsEntry,
    /// Nothing is reserved, because the record is named after an entry or the number of a cycle.
    Unreserved,
}

macro_rules! record_kinds {
    ($($kind:ident($body:ty) $reservation:ident $shown:ident $timed:ident;)*) => {
        /// What a token names. Tokens are unique within a kind, across all accounts.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize, Display, EnumString, strum::IntoStaticStr)]
        #[serde(rename_all = "snake_case")]
        #[strum(serialize_all = "snake_case")]
        pub enum Kind {
            Account,
            CashAccount,
            Entry,
            Statement,
            Webhook,
            $($kind,)*
        }

        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum Body {
            $($kind(Box<$body>),)*
        }

        impl Body {
            pub fn kind(&self) -> Kind {
                match self {
                    $(Self::$kind(_) => Kind::$kind,)*
                }
            }

            /// The body, if the scheduler acts on records of its kind.
            pub fn timed(&self) -> Option<Timed<'_>> {
                match self {
                    $(Self::$kind(_body) => some_if!($timed, Timed::$kind(_body)),)*
                }
            }
        }

        impl Kind {
            fn reservation(self) -> Reservation {
                match self {
                    Self::Account | Self::CashAccount | Self::Entry | Self::Statement | Self::Webhook => {
                        Reservation::OwnKind
                    }
                    $(Self::$kind => Reservation::$reservation,)*
                }
            }
        }

        /// `map_shown!(record, |typed| expression)` gives `Some(expression)` if the record's kind is `Shown`,
        /// and otherwise `None`. The expression is compiled once for each such kind, with `typed` as a
        /// `Record` of that kind's own type, so a kind that it cannot handle is a compile error.
        macro_rules! map_shown {
            ($record:ident, |$typed:ident| $expression:expr) => {
                match &$record.body {
                    $(crate::credit::model::record::Body::$kind(_body) => {
                        crate::credit::model::record::some_if!($shown, {
                            let $typed = $record.with_body((**_body).clone());
                            $expression
                        })
                    })*
                }
            };
        }
        pub(crate) use map_shown;

        $(impl From<$body> for Body {
            fn from(body: $body) -> Self {
                Self::$kind(Box::new(body))
            }
        }

        impl Resource for $body {
            const KIND: Kind = Kind::$kind;

            fn from_body(body: &Body) -> Option<&Self> {
                if let Body::$kind(body) = body { Some(body) } else { None }
            }
        })*
    };
}

// Each row gives:
// - the kind, whose name is part of the stored format, and the type of its body;
// - its `Reservation`;
// - `Shown` if an entry or an event has the record, shown by itself, as its detail, and otherwise `Unshown`;
// - `Timed` if the scheduler acts on the record, and otherwise `Untimed`.
record_kinds! {
    AccountChange(Change)                        OwnKind    Unshown Untimed;
    AccountTransition(AccountTransition)         OwnKind    Shown   Untimed;
    Adjustment(Adjustment)                       OwnKind    Shown   Untimed;
    Amendments(Amendments)                       Unreserved Unshown Untimed;
    Authorization(Authorization)                 Unreserved Unshown Timed;
    BalanceTransfer(BalanceTransfer)             OwnKind    Shown   Untimed;
    Card(Card)                                   OwnKind    Unshown Untimed;
    CardTransition(CardTransition)               OwnKind    Shown   Untimed;
    Decline(Transaction)                         AsEntry    Unshown Untimed;
    DelinquencyTransition(DelinquencyTransition) OwnKind    Shown   Untimed;
    Dispute(Dispute)                             OwnKind    Shown   Untimed;
    DisputeTransition(DisputeTransition)         OwnKind    Unshown Untimed;
    Fee(Fee)                                     OwnKind    Shown   Untimed;
    Payment(Payment)                             OwnKind    Shown   Timed;
    PaymentSchedule(PaymentSchedule)             OwnKind    Unshown Timed;
    PaymentTransition(PaymentTransition)         OwnKind    Shown   Untimed;
    Period(Period)                               Unreserved Unshown Untimed;
    Refund(Refund)                               OwnKind    Shown   Untimed;
    RefundTransition(RefundTransition)           OwnKind    Unshown Untimed;
    Reward(Reward)                               OwnKind    Shown   Untimed;
    ScheduleTransition(ScheduleTransition)       OwnKind    Unshown Untimed;
}

/// A record on which the scheduler acts at a set time.
#[derive(Clone, Copy)]
pub enum Timed<'a> {
    Authorization(&'a Authorization),
    Payment(&'a Payment),
    PaymentSchedule(&'a PaymentSchedule),
}

impl Timed<'_> {
    fn due_at(self) -> Option<Timestamp> {
        match self {
            Self::Authorization(authorization) => authorization.due_at(),
            Self::Payment(payment) => payment.due_at(),
            Self::PaymentSchedule(schedule) => schedule.due_at(),
        }
    }
}

/// What the store and the scheduler need to know of a record, whatever its kind.
#[derive(Default)]
pub struct Lifecycle {
    /// The value that the status filter of the kind's list matches.
    pub status: Option<String>,
    /// The value that the list's second filter matches, such as the token of the record's parent.
    pub tag: Option<String>,
    /// When the scheduler must act on the record.
    pub due_at: Option<Timestamp>,
    /// The record's part of the account's hold.
    pub held: Money,
}

/// The status of a decline's record. A row of the first format has none, and counts as declined.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum DeclineStatus {
    Declined,
    Error,
    /// A processor approved the transaction after all, and an entry has the same token.
    Overridden,
}

impl DeclineStatus {
    pub fn of(decline: &Transaction) -> Self {
        match decline.state {
            TransactionState::Declined(DeclineReason::ProcessorError) => Self::Error,
            TransactionState::Declined(_) => Self::Declined,
            TransactionState::Pending | TransactionState::Cleared | TransactionState::Completion => {
                Self::Overridden
            }
        }
    }
}

impl Body {
    pub fn lifecycle(&self) -> Lifecycle {
        let base = Lifecycle { due_at: self.timed().and_then(Timed::due_at), ..Lifecycle::default() };
        match self {
            Self::Authorization(it) => Lifecycle { held: it.held(), ..base },
            Self::Card(it) => Lifecycle {
                status: Some(it.status.to_string()),
                tag: Some(it.user_token.to_string()),
                ..base
            },
            Self::Decline(it) => Lifecycle { status: Some(DeclineStatus::of(it).to_string()), ..base },
            Self::Dispute(it) => Lifecycle {
                status: Some(it.status.to_string()),
                tag: Some(it.asked.entry_token.to_string()),
                held: it.held(),
                ..base
            },
            Self::Payment(it) => Lifecycle { status: Some(it.status.to_string()), held: it.held(), ..base },
            Self::PaymentSchedule(it) => Lifecycle {
                status: Some(it.status.to_string()),
                tag: Some(it.asked.frequency.to_string()),
                ..base
            },
            Self::Refund(it) => Lifecycle { status: Some(it.status.to_string()), ..base },
            Self::RefundTransition(it) => Lifecycle { tag: Some(it.refund_token.to_string()), ..base },
            Self::ScheduleTransition(it) => Lifecycle { tag: Some(it.schedule_token.to_string()), ..base },
            Self::AccountChange(_)
            | Self::AccountTransition(_)
            | Self::Adjustment(_)
            | Self::Amendments(_)
            | Self::BalanceTransfer(_)
            | Self::CardTransition(_)
            | Self::DelinquencyTransition(_)
            | Self::DisputeTransition(_)
            | Self::Fee(_)
            | Self::PaymentTransition(_)
            | Self::Period(_)
            | Self::Reward(_) => base,
        }
    }
}

impl Kind {
    /// The kind under which a token of this kind is reserved, or `None` if it is not reserved.
    pub fn reserved_as(self) -> Option<Self> {
        match self.reservation() {
            Reservation::OwnKind => Some(self),
            Reservation::AsEntry => Some(Self::Entry),
            Reservation::Unreserved => None,
        }
    }

    pub fn noun(self) -> String {
        self.to_string().replace('_', " ")
    }
}

impl<T> Record<T> {
    pub fn with_body<U>(&self, body: U) -> Record<U> {
        let Self { ordinal, created_at, updated_at, .. } = *self;
        Record { token: self.token.clone(), ordinal, created_at, updated_at, body }
    }
}

impl Record {
    pub fn typed<T: Resource>(&self) -> Option<Record<T>> {
        T::from_body(&self.body).map(|body| self.with_body(body.clone()))
    }

    pub fn key(&self) -> RecordKey {
        (self.body.kind(), self.token.clone())
    }
}

impl<T: Resource> Record<T> {
    pub fn untyped(&self) -> Record {
        self.with_body(self.body.clone().into())
    }
}

impl<T> Deref for Record<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.body
    }
}

impl<T> DerefMut for Record<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.body
    }
}
