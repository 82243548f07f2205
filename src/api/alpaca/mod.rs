//! Alpaca's API for brokerage journals, and the accounts that it needs. Replies give numbers as strings.

mod accounts;
mod journals;
mod streams;

use super::ApiError;
use super::route::{Route, section};
use crate::brokerage::account::Asset;
use crate::brokerage::quantity::{Quantity, Symbol};
use crate::values::decimal::Exact;
use crate::values::money::Money;

pub use self::journals::{execute_for_journals, recipient};

pub fn routes() -> Vec<Route> {
    section("Alpaca", "", [accounts::routes(), journals::routes(), streams::routes()].concat())
}

/// Writes a number without trailing zeros, as Alpaca does.
pub fn plain(number: impl Into<Exact>) -> String {
    number.into().0.normalize().to_string()
}

fn asset(amount: Option<Money>, symbol: Option<Symbol>, qty: Option<Quantity>) -> Result<Asset, ApiError> {
    match (amount, symbol, qty) {
        (Some(amount), None, None) => Ok(Asset::Cash(amount)),
        (None, Some(symbol), Some(qty)) => Ok(Asset::Shares(symbol, qty)),
        _ => Err(ApiError::invalid(
            "amount",
            "is required for cash, and symbol and qty for securities, but not both",
        )),
    }
}
