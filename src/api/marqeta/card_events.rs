//! Card events, with the bodies of Marqeta's simulation API.

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::request::Parts;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use super::transactions::TransactionOut;
use crate::api::AppState;
use crate::api::http::extract::{Json, Submitter};
use crate::api::http::parameters::QueryParameters;
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, created};
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::command::{Action, Outcome};
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::transaction::{CardDetail, Merchant, OriginalCurrency};
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

/// The event that the path names.
pub struct EventName(CardEvent);

#[derive(Deserialize, JsonSchema)]
pub struct CardEventIn {
    token: Option<Token>,
    card_token: Option<Token>,
    #[serde(alias = "original_transaction_token")]
    preceding_related_transaction_token: Option<Token>,
    amount: Option<Money>,
    impact_time: Option<Timestamp>,
    r#final: Option<bool>,
    force_post: Option<bool>,
    card_acceptor: Option<Merchant>,
    network: Option<Text>,
    currency_conversion: Option<Conversion>,
    #[serde(rename = "currency_code")]
    _currency: Option<Currency>,
}

#[skip_serializing_none]
#[derive(Serialize, Deserialize, JsonSchema)]
struct Conversion {
    original_currency_code: Text,
    original_amount: Option<Exact>,
    conversion_rate: Option<Exact>,
}

#[derive(Serialize, JsonSchema)]
struct CardEventOut {
    transaction: TransactionOut,
}

impl QueryParameters for EventName {}

impl FromRequestParts<AppState> for EventName {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, ApiError> {
        let path = RawPathParams::from_request_parts(parts, state).await.ok();
        path.iter()
            .flatten()
            .find_map(|(_, name)| CardEvent::named(name))
            .map(Self)
            .ok_or_else(|| ApiError::invalid("type", format!("must be one of {}", types().join(", "))))
    }
}

pub fn routes() -> Vec<Route> {
    let route = |path, summary| {
        Route::post(path, create, summary)
            .path_among("type", types())
            .takes::<CardEventIn>()
            .creates::<CardEventOut>()
    };
    vec![
        route("/cardtransactions/{type}", "Record a card event"),
        route("/simulations/cardtransactions/{type}", "Record a card event by the simulation path"),
    ]
}

fn types() -> Vec<String> {
    EntryType::ALL.iter().filter(|it| it.is_card_event()).map(ToString::to_string).collect()
}

async fn create(submitter: Submitter, EventName(named): EventName, Json(body): Json<CardEventIn>) -> Reply {
    let event = CardEvent {
        card_token: body.card_token,
        amount: body.amount,
        impact_at: body.impact_time,
        partial: body.r#final == Some(false),
        forced: body.force_post == Some(true),
        detail: CardDetail {
            preceding: body.preceding_related_transaction_token,
            merchant: body.card_acceptor,
            network: body.network,
            original_currency: body.currency_conversion.map(|conversion| OriginalCurrency {
                code: conversion.original_currency_code,
                amount: conversion.original_amount,
                conversion_rate: conversion.conversion_rate,
            }),
            ..named.detail
        },
        ..named
    };
    let (account, outcome) = submitter.execute(None, body.token, Action::CardEvent(Box::new(event))).await?;
    let Outcome::Transaction(transaction) = outcome else {
        return Err(ApiError::internal("a card event returned no transaction"));
    };
    Ok(created(&CardEventOut { transaction: TransactionOut::new(&account, *transaction) }))
}
