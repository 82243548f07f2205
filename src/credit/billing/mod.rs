//! The arithmetic of billing, and the one computation over it.
//!
//! [`computation::compute`] takes an account's facts and gives what each cycle should have charged. Closing,
//! replay, the payoff quote, the explanation by day and `verify` all call it, and nothing else decides an
//! amount of interest or fees. It works through each cycle on a [`worksheet::Worksheet`], to which the other
//! modules here each add one step.

pub mod allocation;
pub mod apart;
pub mod arrears;
pub mod bill;
pub mod calendar;
pub mod computation;
mod fees;
pub mod interest;
pub mod minimum;
pub mod rates;
pub mod repayment;
mod waivers;
mod worksheet;
