//! Alpaca's API for brokerage journals, and the accounts that it needs. Replies give numbers as strings.

mod accounts;
mod journals;
mod streams;

use schemars::{Schema, SchemaGenerator, json_schema};
use uuid::Uuid;

use super::ApiError;
use super::route::{EVENT_STREAM, Route, section};
use crate::brokerage::account::Asset;
use crate::brokerage::journal::{JournalStatus, JournalType};
use crate::brokerage::quantity::{Quantity, Symbol};
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::text::Token;

pub use self::journals::{execute_for_journals, recipient};

pub fn routes() -> Vec<Route> {
    let described = |route| Route { replies: vec![(EVENT_STREAM, status_event)], ..route };
    let streams = streams::routes().into_iter().map(described).collect();
    section("Alpaca", "", [accounts::routes(), journals::routes(), streams].concat())
}

/// The schema of an event in a stream of statuses.
fn status_event(generator: &mut SchemaGenerator) -> Schema {
    let status = generator.subschema_for::<JournalStatus>();
    json_schema!({
        "type": "object",
        "properties": {
            "at": generator.subschema_for::<Timestamp>(),
            "entry_type": generator.subschema_for::<JournalType>(),
            "event_id": { "type": ["integer", "string"], "description": "An integer in v1, and a ULID in v2." },
            "event_ulid": { "type": "string", "description": "Only in v1." },
            "journal_id": generator.subschema_for::<Token>(),
            "status_from": { "anyOf": [status, { "const": "" }] },
            "status_to": status,
        },
        "required": ["at", "entry_type", "event_id", "journal_id", "status_from", "status_to"],
    })
}

/// Writes a UUID in lower case, as the ids of cash accounts and journals are stored. Any other name is kept.
pub fn stored_id(id: Token) -> Token {
    let is_hyphenated = id.as_str().len() == uuid::fmt::Hyphenated::LENGTH;
    Uuid::try_parse(id.as_str()).ok().filter(|_| is_hyphenated).map_or(id, Token::from)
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
