//! Creating, reading and listing records, which is the same for every kind.

use axum::extract::State;
use schemars::JsonSchema;
use serde::Serialize;

use crate::api::http::extract::{Owned, Owner, Path, Writer};
use crate::api::http::paging::{Listing, NEWEST_CREATED};
use crate::api::http::query::Query;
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

/// A kind of record as the API shows it.
pub trait Shown: Resource + Send + Sync + 'static {
    /// The first is the default.
    const SORTS: &[&str] = NEWEST_CREATED;

    type Out: Serialize + JsonSchema;

    /// The fields of its own. [`RecordOut`] adds those that every record has.
    fn show(record: &Record<Self>, account_token: &Token) -> Self::Out;

    fn filter(_query: &Query, _account: &Account) -> Result<RecordFilter, ApiError> {
        Ok(RecordFilter::default())
    }
}

pub fn listing<T: Shown>(path: &str) -> Route {
    Route::get(path, list::<T>, &format!("List {}s", T::KIND.noun())).lists::<RecordOut<T::Out>>(T::SORTS)
}

pub fn listing_children<P: Shown, T: Shown>(path: &str) -> Route {
    Route::get(path, list_children::<P, T>, &format!("List {}s", T::KIND.noun()))
        .lists::<RecordOut<T::Out>>(T::SORTS)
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
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{T}")]
pub struct RecordOut<T> {
    token: Token,
    account_token: Token,
    #[serde(flatten)]
    own: T,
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

pub async fn create<T: Shown>(writer: Writer, account: Token, token: Option<Token>, action: Action) -> Reply {
    let (account, record) = writer.record::<T>(Some(account), token, action).await?;
    Ok(created(&show(&account, &record)))
}

async fn get<T: Shown>(Owned(account, record): Owned<T>) -> Reply {
    Ok(ok(&show(&account.token, &record)))
}

/// A record under the path of its parent.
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

async fn list<T: Shown>(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    page::<T>(&engine, &account, &query, T::filter(&query, &account)?).await
}

async fn list_children<P: Shown, T: Shown>(
    State(engine): State<Engine>,
    Owned(account, parent): Owned<P>,
    query: Query,
) -> Reply {
    page::<T>(
        &engine,
        &account,
        &query,
        RecordFilter { tags: vec![parent.token.to_string()], ..RecordFilter::default() },
    )
    .await
}

async fn page<T: Shown>(engine: &Engine, account: &Account, query: &Query, filter: RecordFilter) -> Reply {
    let listing = Listing::read(query, T::SORTS)?;
    let page = engine.store().records::<T>(account.id, &filter, listing.paging).await?;
    Ok(listing.reply(&page, |record| show(&account.token, record)))
}
