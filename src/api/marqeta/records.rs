//! Creating, reading and listing records, which is the same for every kind.

use axum::extract::State;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::api::http::extract::{Owned, Owner, Path, Submitter};
use crate::api::http::paging::{Listing, NewestCreated, Paged, Sorts};
use crate::api::http::query::Params;
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, created, ok};
use crate::credit::commands::command::Action;
use crate::credit::model::account::Account;
use crate::credit::model::record::{Record, Resource};
use crate::engine::Engine;
use crate::store::RecordFilter;
use crate::values::clock::Timestamp;
use crate::values::refusal::Refusal;
use crate::values::text::Token;
use crate::webhooks::outbox_event::Topic;

/// A kind of record as the API shows it.
pub trait Shown: Resource + Send + Sync + 'static {
    /// The values of `sort_by` for a list of these records, with the default first.
    const SORTS: &[&str] = NewestCreated::SORT_BY;

    type Out: Serialize + JsonSchema;

    /// Gives the fields that are particular to this kind. [`RecordOut`] adds those that every record has.
    fn show(record: &Record<Self>, account_token: &Token) -> Self::Out;
}

impl<T: Shown> Sorts for T {
    const SORT_BY: &[&str] = T::SORTS;
}

/// The query of a list of records that can be filtered.
pub trait RecordQuery: DeserializeOwned + JsonSchema + Send + 'static {
    fn filter(self, account: &Account) -> Result<RecordFilter, ApiError>;
}

pub fn filtered_listing<T: Shown, Q: RecordQuery>(path: &str) -> Route {
    Route::get(path, list_filtered::<T, Q>, &format!("List {}s", T::KIND.noun())).lists::<RecordOut<T::Out>>()
}

pub fn listing<T: Shown>(path: &str) -> Route {
    Route::get(path, list::<T>, &format!("List {}s", T::KIND.noun())).lists::<RecordOut<T::Out>>()
}

pub fn listing_children<P: Shown, T: Shown>(path: &str) -> Route {
    Route::get(path, list_children::<P, T>, &format!("List {}s", T::KIND.noun())).lists::<RecordOut<T::Out>>()
}

pub fn reading<T: Shown>(path: &str) -> Route {
    Route::get(path, get::<T>, &format!("Get one {}", T::KIND.noun())).gives::<RecordOut<T::Out>>()
}

pub fn reading_child<T: Shown>(path: &str) -> Route {
    Route::get(path, get_child::<T>, &format!("Get one {}", T::KIND.noun())).gives::<RecordOut<T::Out>>()
}

impl Route {
    pub fn makes<T: Shown>(self) -> Self {
        self.creates::<RecordOut<T::Out>>()
    }

    /// Describes an event of `topic` as a record of this kind.
    pub fn announces<T: Shown>(self, topic: Topic) -> Self {
        self.announced_as::<RecordOut<T::Out>>(topic)
    }
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{T}")]
pub struct RecordOut<T> {
    token: Token,
    account_token: Token,
    #[serde(flatten)]
    pub own: T,
    created_time: Timestamp,
    updated_time: Timestamp,
}

pub fn show<T: Shown>(account_token: &Token, record: &Record<T>) -> RecordOut<T::Out> {
    RecordOut {
        token: record.token.clone(),
        account_token: account_token.clone(),
        own: T::show(record, account_token),
        created_time: record.created_at,
        updated_time: record.updated_at,
    }
}

pub async fn create<T: Shown>(
    submitter: Submitter,
    account: Token,
    token: Option<Token>,
    action: Action,
) -> Reply {
    let (account, record) = submitter.record::<T>(Some(account), token, action).await?;
    Ok(created(&show(&account, &record)))
}

async fn get<T: Shown>(Owned(account, record): Owned<T>) -> Reply {
    Ok(ok(&show(&account.token, &record)))
}

/// Reads a record whose path names its parent, such as a transition of a payment schedule.
async fn get_child<T: Shown>(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Path([_, parent, token]): Path<3>,
) -> Reply {
    let child = engine
        .store()
        .record::<T>(account.id, &token)
        .await?
        .filter(|child| child.untyped().lifecycle().tag == Some(parent.to_string()));
    Ok(ok(&show(&account.token, &child.ok_or_else(|| Refusal::not_found("token", T::KIND, &token))?)))
}

async fn list<T: Shown>(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Paged(listing, _): Paged<T>,
) -> Reply {
    page::<T>(&engine, &account, listing, RecordFilter::default()).await
}

async fn list_filtered<T: Shown, Q: RecordQuery>(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Paged(listing, _): Paged<T>,
    Params(query): Params<Q>,
) -> Reply {
    page::<T>(&engine, &account, listing, query.filter(&account)?).await
}

async fn list_children<P: Shown, T: Shown>(
    State(engine): State<Engine>,
    Owned(account, parent): Owned<P>,
    Paged(listing, _): Paged<T>,
) -> Reply {
    let filter = RecordFilter { tags: vec![parent.token.to_string()], ..RecordFilter::default() };
    page::<T>(&engine, &account, listing, filter).await
}

async fn page<T: Shown>(engine: &Engine, account: &Account, listing: Listing, filter: RecordFilter) -> Reply {
    let page = engine.store().records::<T>(account.id, &filter, listing.paging).await?;
    Ok(listing.reply(&page, |record| show(&account.token, record)))
}
