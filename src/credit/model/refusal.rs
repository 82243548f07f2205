//! Why a command was not carried out. Each message names the field at fault and what is allowed.

use super::record::Kind;
use crate::limits::AMOUNT_MAX;
use crate::money::Money;
use crate::text::Token;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The request is wrong as it stands.
    #[error("{field}: {rule}")]
    Invalid { field: &'static str, rule: String },
    #[error("{field}: no {} has the token {token}", kind.noun())]
    NotFound { field: &'static str, kind: Kind, token: Token },
    /// The request is well formed, but the present state does not allow it.
    #[error("{field}: {reason}")]
    Conflict { field: &'static str, reason: String },
    #[error("status: {} in status {from} cannot become {to}", kind.noun())]
    IllegalMove { kind: Kind, from: String, to: String },
}

impl Refusal {
    pub fn invalid(field: &'static str, rule: impl Into<String>) -> Self {
        Self::Invalid { field, rule: rule.into() }
    }

    pub fn conflict(field: &'static str, reason: impl Into<String>) -> Self {
        Self::Conflict { field, reason: reason.into() }
    }

    pub fn not_found(field: &'static str, kind: Kind, token: &Token) -> Self {
        Self::NotFound { field, kind, token: token.clone() }
    }

    pub fn illegal_move(kind: Kind, from: impl ToString, to: impl ToString) -> Self {
        Self::IllegalMove { kind, from: from.to_string(), to: to.to_string() }
    }
}

pub fn within<T: PartialOrd + std::fmt::Display>(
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
