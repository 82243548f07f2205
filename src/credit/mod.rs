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
pub mod autopay;
pub mod balances;
pub mod billing;
pub mod book;
pub mod card;
pub mod card_event;
pub mod command;
pub mod cycle;
pub mod delinquency;
pub mod dispute;
mod draft;
pub mod entry;
pub mod entry_type;
pub mod event;
pub mod fee;
pub mod interest;
pub mod minimum;
pub mod payment;
pub mod payoff;
pub mod period;
pub mod policy;
pub mod pricing;
pub mod record;
pub mod refund;
pub mod refusal;
pub mod repayment;
mod replay;
pub mod reward;
pub mod schedule;
pub mod statement;
pub mod terms;
#[cfg(test)]
mod tests;
pub mod transaction;
pub mod transfer;
