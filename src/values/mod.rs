//! The values that every layer shares: money, currencies, decimals, time, text, ledger accounts and refusals.

pub mod clock;
pub mod currency;
pub mod decimal;
pub mod ledger;
pub mod money;
pub mod refusal;
pub mod text;
