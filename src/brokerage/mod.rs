//! The rules for cash and securities: pure functions, like those for cards.
//!
//! A brokerage journal, as Alpaca and Webull use the word, is a transfer of cash or shares between two
//! accounts. It is not a journal entry, which is a line of a credit account's ledger.
//!
//! A [`state::BrokerageState`] holds the accounts and brokerage journals that the waiting commands name. A
//! command changes a copy of what it touches, which is kept whole or dropped whole, so a refused batch leaves
//! nothing behind.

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

/// The settings for brokerage journals. `config/default.toml` explains each one.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BrokeragePolicy {
    pub instant_limit: Money,
    pub daily_limit: Money,
    pub institution: Token,
}
