//! Cards, and changes of their status.

use axum::extract::State;
use serde::{Deserialize, Serialize};

use crate::api::extract::{Json, Owned, Owner, Path, Writer};
use crate::api::paging::{Listing, NEWEST_MODIFIED};
use crate::api::query::Query;
use crate::api::{Reply, created, ok};
use crate::clock::Timestamp;
use crate::credit::card::{Card, CardStatus, CardTransition};
use crate::credit::command::Action;
use crate::credit::record::Record;
use crate::engine::Engine;
use crate::store::RecordFilter;
use crate::text::Token;

#[derive(Deserialize)]
pub struct CardIn {
    token: Option<Token>,
    user_token: Token,
}

#[derive(Deserialize)]
pub struct CardTransitionIn {
    token: Option<Token>,
    card_token: Token,
    state: CardStatus,
}

#[derive(Serialize)]
struct CardOut<'a> {
    token: &'a Token,
    account_token: &'a Token,
    user_token: &'a Token,
    status: CardStatus,
    created_time: Timestamp,
    updated_time: Timestamp,
}

#[derive(Serialize)]
struct CardTransitionOut<'a> {
    token: &'a Token,
    card_token: &'a Token,
    user_token: &'a Token,
    state: CardStatus,
    created_time: Timestamp,
}

impl<'a> CardOut<'a> {
    fn new(account_token: &'a Token, card: &'a Record<Card>) -> Self {
        Self {
            token: &card.token,
            account_token,
            user_token: &card.user_token,
            status: card.status,
            created_time: card.created_at,
            updated_time: card.updated_at,
        }
    }
}

pub async fn create(writer: Writer, Path([account]): Path<1>, Json(body): Json<CardIn>) -> Reply {
    let action = Action::IssueCard { user_token: body.user_token };
    let (account, card) = writer.record(Some(account), body.token, action).await?;
    Ok(created(&CardOut::new(&account, &card)))
}

pub async fn get(Owned(account, card): Owned<Card>) -> Reply {
    Ok(ok(&CardOut::new(&account.token, &card)))
}

pub async fn list(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    let listing = Listing::read(&query, NEWEST_MODIFIED)?;
    let filter = RecordFilter { statuses: query.names::<CardStatus>("status")?, ..RecordFilter::default() };
    let page = engine.store().records(account.id, &filter, listing.paging).await?;
    Ok(listing.reply(&page, |card| CardOut::new(&account.token, card)))
}

pub async fn transition(writer: Writer, Json(body): Json<CardTransitionIn>) -> Reply {
    let action = Action::TransitionCard { card_token: body.card_token, to: body.state };
    let (_, transition) = writer.record::<CardTransition>(None, body.token, action).await?;
    Ok(created(&CardTransitionOut {
        token: &transition.token,
        card_token: &transition.card_token,
        user_token: &transition.user_token,
        state: transition.to,
        created_time: transition.created_at,
    }))
}
