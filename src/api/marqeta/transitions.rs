//! Changes of an account's status.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::records;
use super::records::Shown;
use crate::api::Reply;
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::route::Route;
use crate::credit::commands::command::Action;
use crate::credit::model::account::{AccountStatus, AccountTransition};
use crate::credit::model::record::Record;
use crate::values::text::Token;
use crate::webhooks::outbox_event::Topic;

#[derive(Deserialize, JsonSchema)]
pub struct TransitionIn<T> {
    pub token: Option<Token>,
    pub status: T,
}

#[derive(Serialize, JsonSchema)]
pub struct TransitionOut {
    original_status: AccountStatus,
    status: AccountStatus,
}

impl Shown for AccountTransition {
    type Out = TransitionOut;

    fn show(transition: &Record<Self>, _: &Token) -> TransitionOut {
        TransitionOut { original_status: transition.from, status: transition.to }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/accounttransitions", create, "Change the status of an account")
            .takes::<TransitionIn<AccountStatus>>()
            .makes::<AccountTransition>()
            .announces::<AccountTransition>(Topic::CreditAccountTransitions),
        records::listing::<AccountTransition>("/accounttransitions"),
        records::reading::<AccountTransition>("/accounttransitions/{token}"),
    ]
}

async fn create(
    submitter: Submitter,
    Path([account]): Path<1>,
    Json(body): Json<TransitionIn<AccountStatus>>,
) -> Reply {
    records::create::<AccountTransition>(submitter, account, body.token, Action::Transition(body.status))
        .await
}
