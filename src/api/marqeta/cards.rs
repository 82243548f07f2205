//! Cards, and changes of their status.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ACCOUNT;
use super::records;
use super::records::{RecordQuery, Shown};
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::paging::{NewestModified, Sorts};
use crate::api::http::query_values::List;
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, created};
use crate::credit::commands::command::Action;
use crate::credit::model::account::Account;
use crate::credit::model::card::{Card, CardStatus, CardTransition};
use crate::credit::model::record::Record;
use crate::store::RecordFilter;
use crate::values::text::Token;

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
}

#[derive(Serialize, JsonSchema)]
pub struct CardOut {
    user_token: Token,
    status: CardStatus,
}

#[derive(Serialize, JsonSchema)]
pub struct CardTransitionOut {
    card_token: Token,
    user_token: Token,
    state: CardStatus,
}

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
            state: transition.to,
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/cards", create, "Issue a card").takes::<CardIn>().makes::<Card>().under(ACCOUNT),
        records::filtered_listing::<Card, CardsQuery>("/cards").under(ACCOUNT),
        records::reading::<Card>("/cards/{card_token}").under(ACCOUNT),
        Route::post("/v3/cardtransitions", transition, "Change the status of a card")
            .takes::<CardTransitionIn>()
            .makes::<CardTransition>(),
    ]
}

async fn create(submitter: Submitter, Path([account]): Path<1>, Json(body): Json<CardIn>) -> Reply {
    records::create::<Card>(submitter, account, body.token, Action::IssueCard { user_token: body.user_token })
        .await
}

async fn transition(submitter: Submitter, Json(body): Json<CardTransitionIn>) -> Reply {
    let action = Action::TransitionCard { card_token: body.card_token, to: body.state };
    let (account, transition) = submitter.record::<CardTransition>(None, body.token, action).await?;
    Ok(created(&records::show(&account, &transition)))
}
