//! Everything that can be asked of an account, one file for each.
//!
//! A command works on a [`draft::Draft`] of an [`state::AccountState`], which is kept whole or dropped whole,
//! so a refusal changes nothing. It checks the request, records the facts in the cycles where they count, and
//! posts its own entry. [`replay::settle`] then computes those cycles and posts whatever has changed.
//!
//! Whatever has fallen due (an expiry, a due date, a close) runs before any command does, so no result depends
//! on when the scheduler last looked.

pub mod account;
pub mod adjustment;
pub mod autopay;
pub mod card;
pub mod card_event;
pub mod close;
pub mod command;
pub mod dispute;
pub mod draft;
mod execute;
pub mod fee;
pub mod levy;
pub mod linked_refund;
mod loss;
pub mod payment;
pub mod payoff;
pub mod purchase;
pub mod recompute;
pub mod refund;
pub mod replay;
pub mod reward;
pub mod schedule;
pub mod state;
pub mod status;
pub mod terms;
pub mod transfer;
pub mod waiver;
mod yielding;
