//! Card events, with the bodies of Marqeta's simulation API.

use std::borrow::Cow;

use axum::extract::{FromRequestParts, RawPathParams, State};
use axum::http::request::Parts;
use chrono::NaiveDate;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Serialize;
use serde_json::{Map, Value};
use serde_with::skip_serializing_none;

use super::transactions::TransactionOut;
use crate::api::AppState;
use crate::api::gateway::{BalanceOut, balance};
use crate::api::http::extract::{Json, Submitter};
use crate::api::http::ignored;
use crate::api::http::parameters::QueryParameters;
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, created};
use crate::credit::commands::card_event::{CardEvent, Channel};
use crate::credit::commands::command::{Command, Outcome};
use crate::engine::Engine;
use crate::processor::{self, FIELDS, Message, Shape};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

/// The event that the path names.
pub struct EventName(CardEvent);

/// Describes a body from the reader's own table of fields.
pub struct CardEventIn;

#[derive(Serialize, JsonSchema)]
struct CardEventOut {
    transaction: AnsweredOut,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct AnsweredOut {
    #[serde(flatten)]
    transaction: TransactionOut,
    /// The answer to a balance inquiry.
    gpa: Option<BalanceOut>,
}

impl JsonSchema for CardEventIn {
    fn schema_name() -> Cow<'static, str> {
        "CardEventIn".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut properties = Map::new();
        for field in FIELDS {
            let mut schema = match field.shape {
                Shape::Amount => Money::json_schema(generator),
                Shape::Time => Timestamp::json_schema(generator),
                Shape::Day => {
                    json_schema!({ "anyOf": [NaiveDate::json_schema(generator), Timestamp::json_schema(generator)] })
                }
                Shape::Flag => bool::json_schema(generator),
                Shape::Token => Token::json_schema(generator),
                Shape::Text => Text::json_schema(generator),
                Shape::Object(keys) => {
                    let key = |key: &&str| {
                        let schema = match *key {
                            "network" | "jit_funding" => json_schema!({ "type": "object" }),
                            "amount" | "original_amount" | "conversion_rate" => {
                                json_schema!({ "type": ["number", "string"] })
                            }
                            _ => Text::json_schema(generator),
                        };
                        ((*key).to_owned(), Value::from(schema))
                    };
                    json_schema!({ "type": "object", "properties": keys.iter().map(key).collect::<Map<_, _>>() })
                }
            };
            schema.insert("description".to_owned(), field.description.into());
            properties.insert(field.name.to_owned(), schema.into());
        }
        json_schema!({ "type": "object", "properties": properties })
    }
}

impl QueryParameters for EventName {}

impl FromRequestParts<AppState> for EventName {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, ApiError> {
        let path = RawPathParams::from_request_parts(parts, state).await.ok();
        let unknown = || {
            ApiError::invalid(
                "type",
                format!("must be one of {}", Vec::from_iter(CardEvent::names()).join(", ")),
            )
        };
        path.iter().flatten().find_map(|(_, name)| CardEvent::named(name)).map(Self).ok_or_else(unknown)
    }
}

pub fn routes() -> Vec<Route> {
    let route = |path, summary| {
        Route::post(path, create, summary)
            .path_among("type", CardEvent::names())
            .takes::<CardEventIn>()
            .creates::<CardEventOut>()
    };
    vec![
        route("/cardtransactions/{type}", "Record a card event"),
        route("/simulations/cardtransactions/{type}", "Record a card event by the simulation path"),
    ]
}

async fn create(
    State(engine): State<Engine>,
    submitter: Submitter,
    EventName(named): EventName,
    Json(message): Json<Message>,
) -> Reply {
    let is_inquiry = named.is_inquiry;
    let body = message.only_event()?;
    processor::unread(body).iter().for_each(|name| ignored::note(name));
    let Command { account, token, action } = processor::read_as(body, named, Channel::Direct)?.into();
    let (account, outcome) = submitter.execute(account, token, action).await?;
    let Outcome::Transaction(transaction) = outcome else {
        return Err(ApiError::internal("a card event returned no transaction"));
    };
    let gpa =
        if is_inquiry && !transaction.is_declined() { Some(balance(&engine, &account).await?) } else { None };
    let transaction = AnsweredOut { transaction: TransactionOut::new(&account, *transaction), gpa };
    Ok(created(&CardEventOut { transaction }))
}
