//! The events that a processor reported and that could not be posted.

use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use crate::api::http::extract::Path;
use crate::api::http::paging::{NewestCreated, Paged};
use crate::api::http::query::Params;
use crate::api::http::query_values::Optional;
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, ok};
use crate::engine::Engine;
use crate::processor::{Exception, ExceptionStatus, Object};
use crate::values::clock::Timestamp;
use crate::values::refusal::Refusal;
use crate::values::text::Token;

#[derive(Deserialize, JsonSchema)]
struct ExceptionsQuery {
    /// OPEN by default.
    status: Optional<ExceptionStatus>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct ExceptionOut<'a> {
    /// The event's token.
    token: &'a Token,
    status: ExceptionStatus,
    /// Why the event could not be posted when it was last tried.
    reason: &'a str,
    /// The transaction that the event takes back. When that is reported, the event posts by itself.
    awaited_token: Option<&'a Token>,
    /// The fields of the event that Revolve reads.
    transaction: &'a Object,
    created_time: Timestamp,
    updated_time: Timestamp,
}

impl<'a> From<&'a Exception> for ExceptionOut<'a> {
    fn from(exception: &'a Exception) -> Self {
        Self {
            token: &exception.token,
            status: exception.status,
            reason: &exception.reason,
            awaited_token: exception.awaits.as_ref(),
            transaction: &exception.event,
            created_time: exception.created_at,
            updated_time: exception.updated_at,
        }
    }
}

pub fn routes() -> [Route; 4] {
    [
        Route::get("/exceptions", list, "List the gateway's exceptions").lists::<ExceptionOut>(),
        Route::get("/exceptions/{token}", get, "Get an exception").gives::<ExceptionOut>(),
        Route::post("/exceptions/{token}/retry", retry, "Try an exception's event again")
            .gives::<ExceptionOut>(),
        Route::post("/exceptions/{token}/dismiss", dismiss, "Close an exception without posting it")
            .gives::<ExceptionOut>(),
    ]
}

async fn stored(engine: &Engine, token: &Token) -> Result<Exception, ApiError> {
    Ok(engine
        .store()
        .exception(token)
        .await?
        .ok_or_else(|| Refusal::not_found("token", "exception", token))?)
}

async fn list(
    State(engine): State<Engine>,
    Paged(listing, _): Paged<NewestCreated>,
    Params(query): Params<ExceptionsQuery>,
) -> Reply {
    let status = query.status.0.unwrap_or(ExceptionStatus::Open);
    let page = engine.store().exceptions(status, listing.paging).await?;
    Ok(listing.reply(&page, ExceptionOut::from))
}

async fn get(State(engine): State<Engine>, Path([token]): Path<1>) -> Reply {
    Ok(ok(&ExceptionOut::from(&stored(&engine, &token).await?)))
}

/// The answer is 200 whether or not the event posts, and its `status` says which.
async fn retry(State(engine): State<Engine>, Path([token]): Path<1>) -> Reply {
    let tried = engine.retry_exception(stored(&engine, &token).await?).await?;
    if tried.status == ExceptionStatus::Resolved {
        engine.retry_exceptions_touched_by(&[token]).await?;
    }
    Ok(ok(&ExceptionOut::from(&tried)))
}

async fn dismiss(State(engine): State<Engine>, Path([token]): Path<1>) -> Reply {
    Ok(ok(&ExceptionOut::from(&engine.dismiss_exception(&token).await?)))
}
