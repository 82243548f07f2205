//! The card rules: pure functions of an account's state, a command and the time.
//!
//! A [`book::Book`] holds one account and the records that a command needs. Each rule works on a
//! [`draft::Draft`] of it, which is kept whole or dropped whole, so a refusal changes nothing.
//! Whatever has fallen due (an expiry, a due date, a close) runs before any command does, so no result
//! depends on when the scheduler last looked.

pub mod account;
pub mod activity;
pub mod adjustment;
pub mod audit;
pub mod book;
pub mod card;
pub mod card_event;
pub mod command;
pub mod cycle;
mod draft;
pub mod entry;
pub mod entry_type;
pub mod event;
pub mod fee;
pub mod interest;
pub mod ledger;
mod minimum;
pub mod payment;
pub mod policy;
pub mod record;
pub mod refusal;
pub mod statement;
pub mod terms;
#[cfg(test)]
mod tests;
pub mod transaction;
