//! The rules for cash and securities: pure functions, like those for cards.
//!
//! A [`desk::Desk`] holds the accounts and journals that the waiting commands name. A command changes a copy
//! of what it touches, which is kept whole or dropped whole, so a refused batch leaves nothing behind.

pub mod account;
pub mod command;
pub mod desk;
pub mod journal;
pub mod quantity;
#[cfg(test)]
mod tests;
mod transfer;

use serde::Deserialize;

use crate::money::Money;
use crate::text::Token;

/// `config/default.toml` explains each.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct JournalPolicy {
    pub instant_limit: Money,
    pub daily_limit: Money,
    pub institution: Token,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JournalRefusal {
    #[error("{0}: {1}")]
    Invalid(&'static str, String),
    #[error("{0}: nothing has the id {1}")]
    NotFound(&'static str, Token),
    #[error("{0}: account {1} has insufficient {2}")]
    Insufficient(&'static str, Token, String),
    #[error("{0}: account {1} is closed")]
    Closed(&'static str, Token),
    /// The present state does not allow it.
    #[error("{0}: {1}")]
    Unprocessable(&'static str, String),
}
