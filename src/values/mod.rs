//! The values that every layer shares: money, decimals, time, tokens and text, ledger accounts, and refusals.

pub mod clock;
pub mod decimal;
pub mod ledger;
pub mod money;
pub mod refusal;
pub mod text;
