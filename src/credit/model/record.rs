//! The things an account owns beside its journal: cards, authorizations, payments and the like.
//!
//! They share one shape, so that one statement loads, saves, lists or schedules any of them.

use std::ops::{Deref, DerefMut};

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString};

use super::account::AccountTransition;
use super::adjustment::Adjustment;
use super::amendments::Amendments;
use super::autopay::{PaymentSchedule, ScheduleTransition};
use super::card::{Card, CardTransition};
use super::delinquency::DelinquencyTransition;
use super::dispute::{Dispute, DisputeTransition};
use super::fee::Fee;
use super::payment::{Payment, PaymentTransition};
use super::period::Period;
use super::refund::{Refund, RefundTransition};
use super::reward::Reward;
use super::transaction::{Authorization, Transaction};
use super::transfer::BalanceTransfer;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record<T = Body> {
    pub token: Token,
    /// The order of creation within the account.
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

macro_rules! resources {
    ($($kind:ident($body:ty),)*) => {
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
        }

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

resources! {
    AccountTransition(AccountTransition),
    Adjustment(Adjustment),
    Amendments(Amendments),
    Authorization(Authorization),
    BalanceTransfer(BalanceTransfer),
    Card(Card),
    CardTransition(CardTransition),
    Decline(Transaction),
    DelinquencyTransition(DelinquencyTransition),
    Dispute(Dispute),
    DisputeTransition(DisputeTransition),
    Fee(Fee),
    Payment(Payment),
    PaymentSchedule(PaymentSchedule),
    PaymentTransition(PaymentTransition),
    Period(Period),
    Refund(Refund),
    RefundTransition(RefundTransition),
    Reward(Reward),
    ScheduleTransition(ScheduleTransition),
}

/// What the store and the scheduler need to know of a record, whatever its kind.
#[derive(Default)]
pub struct Lifecycle {
    /// What the status filter of its list matches.
    pub status: Option<String>,
    /// What the other filter of its list matches, such as the token of its parent.
    pub tag: Option<String>,
    /// When the scheduler must act on it.
    pub due_at: Option<Timestamp>,
    /// Its part of the account's hold.
    pub held: Money,
}

impl Body {
    pub fn lifecycle(&self) -> Lifecycle {
        let none = Lifecycle::default();
        match self {
            Self::Authorization(it) => Lifecycle { due_at: it.due_at(), held: it.held(), ..none },
            Self::Card(it) => Lifecycle { status: Some(it.status.to_string()), ..none },
            Self::Dispute(it) => Lifecycle {
                status: Some(it.status.to_string()),
                tag: Some(it.asked.entry_token.to_string()),
                held: it.held(),
                ..none
            },
            Self::Payment(it) => Lifecycle {
                status: Some(it.status.to_string()),
                due_at: it.due_at(),
                held: it.held(),
                ..none
            },
            Self::PaymentSchedule(it) => Lifecycle {
                status: Some(it.status.to_string()),
                tag: Some(it.asked.frequency.to_string()),
                due_at: it.due_at(),
                ..none
            },
            Self::Refund(it) => Lifecycle { status: Some(it.status.to_string()), ..none },
            Self::RefundTransition(it) => Lifecycle { tag: Some(it.refund_token.to_string()), ..none },
            Self::ScheduleTransition(it) => Lifecycle { tag: Some(it.schedule_token.to_string()), ..none },
            Self::AccountTransition(_)
            | Self::Adjustment(_)
            | Self::Amendments(_)
            | Self::BalanceTransfer(_)
            | Self::CardTransition(_)
            | Self::Decline(_)
            | Self::DelinquencyTransition(_)
            | Self::DisputeTransition(_)
            | Self::Fee(_)
            | Self::PaymentTransition(_)
            | Self::Period(_)
            | Self::Reward(_) => none,
        }
    }
}

impl Kind {
    /// The kind under which a record's token is reserved. A decline takes the token that its entry would
    /// have had. Some records go by the token of an entry or the number of a cycle, and reserve nothing.
    pub fn reserved_as(self) -> Option<Self> {
        match self {
            Self::Authorization | Self::Amendments | Self::Period => None,
            Self::Decline => Some(Self::Entry),
            Self::Account
            | Self::CashAccount
            | Self::Entry
            | Self::Statement
            | Self::Webhook
            | Self::AccountTransition
            | Self::Adjustment
            | Self::BalanceTransfer
            | Self::Card
            | Self::CardTransition
            | Self::DelinquencyTransition
            | Self::Dispute
            | Self::DisputeTransition
            | Self::Fee
            | Self::Payment
            | Self::PaymentSchedule
            | Self::PaymentTransition
            | Self::Refund
            | Self::RefundTransition
            | Self::Reward
            | Self::ScheduleTransition => Some(self),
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
