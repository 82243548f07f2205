//! The card rules: pure functions of an account's state, a command and the time.
//!
//! Imports point down this list:
//!
//! - [`audit`] and [`upgrade`] read an account's whole history, to check it or to convert it.
//! - [`commands`] turn requests and the passing of time into facts, and post the entries that follow.
//! - [`billing`] is the arithmetic, and the one computation from an account's facts to its charges.
//! - [`model`] is the data.

pub mod audit;
pub mod billing;
pub mod commands;
pub mod model;
#[cfg(test)]
mod tests;
pub mod upgrade;
