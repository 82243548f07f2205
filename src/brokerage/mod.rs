//! The rules for cash and securities: pure functions, like those for cards.
//!
//! A [`state::BrokerageState`] holds the accounts and journals that the waiting commands name. A command changes a copy
//! of what it touches, which is kept whole or dropped whole, so a refused batch leaves nothing behind.

pub mod account;
pub mod command;
pub mod journal;
pub mod quantity;
pub mod state;
#[cfg(test)]
mod tests;
mod transfer;

use serde::Deserialize;

use crate::values::money::Money;
use crate::values::text::Token;

/// `config/default.toml` explains each.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BrokeragePolicy {
    pub instant_limit: Money,
    pub daily_limit: Money,
    pub institution: Token,
}
