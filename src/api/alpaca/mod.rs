//! Alpaca's Journals API, and the accounts that it needs. Numbers leave as strings.

mod accounts;
mod journals;
mod streams;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::routing::{get, post};

use super::ApiError;
use crate::decimal::Exact;
use crate::engine::Engine;
use crate::journals::account::Asset;
use crate::journals::command::Decision;
use crate::journals::quantity::{Quantity, Symbol};
use crate::limits::BATCH_BYTES_MAX;
use crate::money::Money;

pub use self::journals::{made, recipient};

pub fn routes() -> Router<Engine> {
    let batches = Router::new()
        .route("/v1/journals/batch", post(journals::create_batch))
        .route("/v1/journals/reverse_batch", post(journals::create_batch))
        .layer(DefaultBodyLimit::max(BATCH_BYTES_MAX));
    let decide = |decision| post(move |writer, path| journals::decide(writer, path, decision));
    batches
        .route("/v1/accounts", post(accounts::open_customer))
        .route("/v1/firm/accounts", post(accounts::open_firm))
        .route("/v1/accounts/{account_id}", get(accounts::get))
        .route("/v1/accounts/{account_id}/actions/close", post(accounts::close))
        .route("/v1/accounts/{account_id}/balances", get(accounts::balances))
        .route("/v1/accounts/{account_id}/deposits", post(accounts::deposit))
        .route("/v1/journals", get(journals::list).post(journals::create))
        .route("/v1/journals/{journal_id}", get(journals::get).delete(journals::cancel))
        .route("/v1/journals/{journal_id}/approve", decide(Decision::Approve))
        .route("/v1/journals/{journal_id}/reject", decide(Decision::Reject))
        .route("/v1/journals/{journal_id}/reverse", decide(Decision::Reverse))
        .route("/v1/events/journals/status", get(streams::follow::<1>))
        .route("/v2/events/journals/status", get(streams::follow::<2>))
}

/// Without trailing zeros, as Alpaca writes them.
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
