//! Why a request was not carried out. Every layer refuses with this one type.

use std::borrow::Cow;
use std::fmt::Display;

use schemars::JsonSchema;
use serde::Serialize;
use strum::EnumIter;

use super::money::Money;
use super::text::Token;
use crate::limits::AMOUNT_MAX;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {message}")]
pub struct Refusal {
    pub reason: Reason,
    /// The field, parameter or header at fault.
    pub field: Cow<'static, str>,
    /// What is allowed there, in words for people. No code reads it.
    pub message: String,
}

/// The kind of a refusal. Error replies show these names and callers match on them, so none may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema, EnumIter)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Reason {
    /// The request is wrong as it stands.
    Invalid,
    /// A token or id names nothing.
    NotFound,
    /// The request is well formed, but the present state of the account does not allow it.
    Conflict,
    /// The status asked for cannot follow the present one.
    IllegalTransition,
    /// A token or idempotency key was already used for a different request.
    KeyReused,
    /// A cash account lacks the cash or the shares.
    InsufficientFunds,
    /// A cash account is closed.
    AccountClosed,
    /// The present state of a cash account or a journal does not allow it.
    NotAllowed,
}

impl Refusal {
    pub fn new(reason: Reason, field: impl Into<Cow<'static, str>>, message: impl Into<String>) -> Self {
        Self { reason, field: field.into(), message: message.into() }
    }

    pub fn invalid(field: impl Into<Cow<'static, str>>, rule: impl Into<String>) -> Self {
        Self::new(Reason::Invalid, field, rule)
    }

    pub fn conflict(field: &'static str, message: impl Into<String>) -> Self {
        Self::new(Reason::Conflict, field, message)
    }

    /// `kind` is what the token should have named.
    pub fn not_found(field: &'static str, kind: impl Display, token: &Token) -> Self {
        Self::new(Reason::NotFound, field, format!("no {} has the token {token}", in_words(kind)))
    }

    /// Like [`Self::not_found`], in the words of the brokerage APIs, which call a token an id.
    pub fn unknown_id(field: &'static str, id: Token) -> Self {
        Self::new(Reason::NotFound, field, format!("nothing has the id {id}"))
    }

    pub fn illegal_move(kind: impl Display, from: impl Display, to: impl Display) -> Self {
        Self::new(
            Reason::IllegalTransition,
            "status",
            format!("{} in status {from} cannot become {to}", in_words(kind)),
        )
    }
}

fn in_words(kind: impl Display) -> String {
    kind.to_string().replace('_', " ")
}

/// Gives the value back if it lies from `least` to `most`, both included.
pub fn within<T: PartialOrd + Display>(
    field: &'static str,
    value: T,
    least: T,
    most: T,
) -> Result<T, Refusal> {
    if least <= value && value <= most {
        Ok(value)
    } else {
        Err(Refusal::invalid(field, format!("must be from {least} to {most}")))
    }
}

pub fn positive_amount(amount: Money) -> Result<Money, Refusal> {
    amount_up_to(amount, AMOUNT_MAX)
}

pub fn amount_up_to(amount: Money, most: Money) -> Result<Money, Refusal> {
    within("amount", amount, Money::from_cents(1), most)
}
