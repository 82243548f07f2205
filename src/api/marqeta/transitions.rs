//! Changes of an account's status.

use axum::extract::State;
use serde::{Deserialize, Serialize};

use crate::api::extract::{Json, Owned, Owner, Path, Writer};
use crate::api::paging::{Listing, NEWEST_CREATED};
use crate::api::query::Query;
use crate::api::{Reply, created, ok};
use crate::clock::Timestamp;
use crate::credit::account::{AccountStatus, AccountTransition};
use crate::credit::command::Action;
use crate::credit::record::Record;
use crate::engine::Engine;
use crate::store::RecordFilter;
use crate::text::Token;

#[derive(Deserialize)]
pub struct TransitionIn {
    token: Option<Token>,
    status: AccountStatus,
}

#[derive(Serialize)]
pub struct TransitionOut {
    token: Token,
    account_token: Token,
    original_status: AccountStatus,
    status: AccountStatus,
    created_time: Timestamp,
}

impl TransitionOut {
    pub fn new(account_token: &Token, transition: &Record<AccountTransition>) -> Self {
        Self {
            token: transition.token.clone(),
            account_token: account_token.clone(),
            original_status: transition.from,
            status: transition.to,
            created_time: transition.created_at,
        }
    }
}

pub async fn create(writer: Writer, Path([account]): Path<1>, Json(body): Json<TransitionIn>) -> Reply {
    let (account, transition) =
        writer.record(Some(account), body.token, Action::Transition(body.status)).await?;
    Ok(created(&TransitionOut::new(&account, &transition)))
}

pub async fn get(Owned(account, transition): Owned<AccountTransition>) -> Reply {
    Ok(ok(&TransitionOut::new(&account.token, &transition)))
}

pub async fn list(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    let listing = Listing::read(&query, NEWEST_CREATED)?;
    let page = engine.store().records(account.id, &RecordFilter::default(), listing.paging).await?;
    Ok(listing.reply(&page, |transition| TransitionOut::new(&account.token, transition)))
}
