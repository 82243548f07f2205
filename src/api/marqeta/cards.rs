//! Cards, and changes of their status.

use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::ACCOUNT;
use super::records;
use super::records::{RecordQuery, Shown};
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::paging::{NewestModified, Sorts};
use crate::api::http::query_values::List;
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, created, ok};
use crate::credit::commands::command::Action;
use crate::credit::model::account::Account;
use crate::credit::model::card::{Card, CardStatus, CardTransition, Grounds, TransitionChannel};
use crate::credit::model::record::{Kind, Record};
use crate::engine::Engine;
use crate::store::RecordFilter;
use crate::values::clock::Timestamp;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};
use crate::webhooks::outbox_event::Topic;

#[derive(Deserialize, JsonSchema)]
pub struct CardIn {
    token: Option<Token>,
    user_token: Token,
}

#[derive(Deserialize, JsonSchema)]
pub struct CardTransitionIn {
    token: Option<Token>,
    card_token: Token,
    state: CardStatus,
    /// The default is `API`.
    channel: Option<TransitionChannel>,
    reason: Option<Text>,
    /// One of Marqeta's codes: `00` to `32`, or `86`.
    reason_code: Option<Text>,
}

#[derive(Serialize, JsonSchema)]
pub struct CardOut {
    user_token: Token,
    status: CardStatus,
}

/// A card as Marqeta's core API shows it.
#[derive(Serialize, JsonSchema)]
struct CoreCardOut {
    token: Token,
    user_token: Token,
    account_token: Token,
    account_tokens: [Token; 1],
    state: CardStatus,
    /// The `reason` of the transition to this state, or empty.
    state_reason: Text,
    #[serde(flatten)]
    placeholders: Placeholders,
    created_time: Timestamp,
    last_modified_time: Timestamp,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct CardTransitionOut {
    card_token: Token,
    user_token: Token,
    r#type: &'static str,
    original_state: Option<CardStatus>,
    state: CardStatus,
    channel: TransitionChannel,
    reason: Option<Text>,
    reason_code: Option<Text>,
    /// The id of the API key that made the transition.
    created_by: Option<Token>,
    #[serde(flatten)]
    placeholders: Placeholders,
}

/// What Marqeta's schemas require of a card, and only the processor knows. Every card has the same values.
#[derive(Serialize, JsonSchema)]
struct Placeholders {
    pan: &'static str,
    last_four: &'static str,
    barcode: &'static str,
    card_product_token: &'static str,
    expiration: &'static str,
    expiration_time: &'static str,
    fulfillment_status: &'static str,
    pin_is_set: bool,
}

/// Clients parse the expiry, so it cannot be empty. It lies far enough ahead that none takes a card for expired.
const PLACEHOLDERS: Placeholders = Placeholders {
    pan: "",
    last_four: "",
    barcode: "",
    card_product_token: "",
    expiration: "1299",
    expiration_time: "2099-12-31T23:59:59.999Z",
    fulfillment_status: "ISSUED",
    pin_is_set: false,
};

impl Shown for Card {
    const SORTS: &[&str] = NewestModified::SORT_BY;

    type Out = CardOut;

    fn show(card: &Record<Self>, _: &Token) -> CardOut {
        CardOut { user_token: card.user_token.clone(), status: card.status }
    }
}

#[derive(Deserialize, JsonSchema)]
struct CardsQuery {
    status: List<CardStatus>,
}

impl RecordQuery for CardsQuery {
    fn filter(self, _: &Account) -> Result<RecordFilter, ApiError> {
        Ok(RecordFilter { statuses: self.status.names(), ..RecordFilter::default() })
    }
}

impl Shown for CardTransition {
    type Out = CardTransitionOut;

    fn show(transition: &Record<Self>, _: &Token) -> CardTransitionOut {
        CardTransitionOut {
            card_token: transition.card_token.clone(),
            user_token: transition.user_token.clone(),
            r#type: match transition.to {
                // A card is issued active, so it becomes active only by coming back from a suspension.
                CardStatus::Active => "state.reinstated",
                CardStatus::Suspended => "state.suspended",
                CardStatus::Terminated => "state.terminated",
            },
            original_state: transition.from,
            state: transition.to,
            channel: transition.grounds.channel,
            reason: transition.grounds.reason.clone(),
            reason_code: transition.grounds.reason_code.clone(),
            created_by: transition.created_by.clone(),
            placeholders: PLACEHOLDERS,
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/cards", create, "Issue a card").takes::<CardIn>().makes::<Card>().under(ACCOUNT),
        records::filtered_listing::<Card, CardsQuery>("/cards").under(ACCOUNT),
        records::reading::<Card>("/cards/{card_token}").under(ACCOUNT),
        Route::get("/v3/cards/{token}", get, "Get a card by its token alone").gives::<CoreCardOut>(),
        Route::post("/v3/cardtransitions", transition, "Change the status of a card")
            .takes::<CardTransitionIn>()
            .makes::<CardTransition>()
            .announces::<CardTransition>(Topic::CardTransitions),
    ]
}

async fn create(submitter: Submitter, Path([account]): Path<1>, Json(body): Json<CardIn>) -> Reply {
    records::create::<Card>(submitter, account, body.token, Action::IssueCard { user_token: body.user_token })
        .await
}

async fn get(State(engine): State<Engine>, Path([token]): Path<1>) -> Reply {
    let store = engine.store();
    let not_found = || Refusal::not_found("token", Kind::Card, &token);
    let located = store.owner(Kind::Card, &token).await?.ok_or_else(not_found)?;
    let account = store.account_by_id(located.account).await?.ok_or_else(not_found)?;
    let card = store.record::<Card>(account.id, &token).await?.ok_or_else(not_found)?;
    Ok(ok(&CoreCardOut {
        token: card.token,
        user_token: card.body.user_token,
        account_token: account.token.clone(),
        account_tokens: [account.token],
        state: card.body.status,
        state_reason: card.body.reason.unwrap_or_default(),
        placeholders: PLACEHOLDERS,
        created_time: card.created_at,
        last_modified_time: card.updated_at,
    }))
}

fn is_reason_code(code: &Text) -> bool {
    (0..=32).chain([86]).any(|number| code.as_str() == format!("{number:02}"))
}

async fn transition(submitter: Submitter, Json(body): Json<CardTransitionIn>) -> Reply {
    if !body.reason_code.iter().all(is_reason_code) {
        return Err(ApiError::invalid("reason_code", "must be two digits from 00 to 32, or 86"));
    }
    let channel = body.channel.unwrap_or_default();
    let grounds = Grounds { channel, reason: body.reason, reason_code: body.reason_code };
    let action = Action::TransitionCard { card_token: body.card_token, to: body.state, grounds };
    let (account, transition) = submitter.record::<CardTransition>(None, body.token, action).await?;
    Ok(created(&records::show(&account, &transition)))
}
