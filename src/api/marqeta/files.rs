//! Statement files, and the route that imports a batch of card events.

use axum::body::Bytes;
use axum::http::{HeaderMap, header};
use axum::response::IntoResponse;
use schemars::SchemaGenerator;
use sha2::{Digest, Sha256};
use std::sync::Arc;
use subtle::ConstantTimeEq;

use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::ACCOUNT;
use super::statements::{Issued, STATEMENT};
use crate::api::http::error::ErrorReason;
use crate::api::http::extract::{Owner, Path, Submitter};
use crate::api::http::ignored;
use crate::api::http::paging::{Listing, NewestCreated, Paged};
use crate::api::http::query::Params;
use crate::api::http::query_values::{DateOrTime, Number, Optional, span};
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, ok};
use crate::credit::model::account::Account;
use crate::credit::model::record::Kind;
use crate::credit::model::statement::Statement;
use crate::engine::Engine;
use crate::files::import::columns::Subject;
use crate::files::import::names::Names;
use crate::files::import::rows::{Row, Rows};
use crate::files::import::spelling::DecimalMark;
use crate::files::import::{Importer, Report, Spelling, Summary, Verdict};
use crate::files::pdf;
use crate::limits::{BATCH_ENTRIES_MAX, SIGNED_URL_LIFETIME};
use crate::settings::Settings;
use crate::store::{Page, StatementFilter};
use crate::values::clock;
use crate::values::clock::Timestamp;
use crate::values::text::Token;
use crate::webhooks::signing::hmac_sha256;

#[derive(Serialize, JsonSchema)]
struct FileOut<'a> {
    token: &'a Token,
    r#type: &'static str,
    account_token: &'a Token,
    statement_summary_token: &'a Token,
    opening_date: Timestamp,
    closing_date: Timestamp,
    signed_url: String,
}

#[derive(Serialize, JsonSchema)]
struct BatchOut {
    #[serde(flatten)]
    summary: Summary,
    data: Vec<RowOut>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct RowOut {
    line: u64,
    token: Option<Token>,
    status: &'static str,
    error_message: Option<String>,
    reason: Option<ErrorReason>,
    field: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct FilesQuery {
    start_date: Optional<DateOrTime>,
    end_date: Optional<DateOrTime>,
}

#[derive(Deserialize, JsonSchema)]
struct DownloadQuery {
    /// When the address expires, in seconds since the Unix epoch.
    #[schemars(extend("x-required" = true))]
    expires: Optional<Number<0, { u64::MAX }>>,
    #[schemars(extend("x-required" = true))]
    signature: Optional<String>,
}

fn signature(secret: &str, statement: &Token, expires: u64) -> Vec<u8> {
    hmac_sha256(secret, &[&format!("{expires}.{statement}")])
}

fn seconds(instant: Timestamp) -> u64 {
    (instant.micros() / 1_000_000).unsigned_abs()
}

pub fn routes() -> Vec<Route> {
    let download =
        Route::get("/v3/statementfiles/{token}", download, "Download a statement by its signed address")
            .needs(None);
    let import = Route::post("/v3/cardtransactions/batch", import, "Post rows of JSON Lines").in_batches();
    vec![
        Route::get("/statements/files", list, "List statement files").lists::<FileOut>().under(ACCOUNT),
        Route::get("/files", of_statement, "Get the file of a statement")
            .lists::<FileOut>()
            .under(STATEMENT)
            .under(ACCOUNT),
        download.gives_media("application/pdf"),
        Route {
            body: Some(("text/plain", SchemaGenerator::subschema_for::<String>)),
            ..import.gives::<BatchOut>()
        },
    ]
}

async fn show(
    engine: &Engine,
    settings: &Settings,
    headers: &HeaderMap,
    account: &Account,
    listing: Listing,
    page: Page<Statement>,
) -> Reply {
    let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or(&settings.listen);
    let base = settings.public_url.as_ref().map_or_else(
        || format!("{}://{host}", settings.http.scheme()),
        |url| url.as_str().trim_end_matches('/').to_owned(),
    );
    let secret = engine.store().signing_secret().await?;
    let expires = seconds(clock::system_now().plus(SIGNED_URL_LIFETIME));
    Ok(listing.reply(&page, |Statement { token, cycle, .. }| FileOut {
        token,
        r#type: "STATEMENT_PDF",
        account_token: &account.token,
        statement_summary_token: token,
        opening_date: cycle.opens_at,
        closing_date: cycle.closes_at,
        signed_url: format!(
            "{base}/v3/statementfiles/{token}?expires={expires}&signature={}",
            hex::encode(signature(&secret, token, expires))
        ),
    }))
}

async fn list(
    State(engine): State<Engine>,
    State(settings): State<Arc<Settings>>,
    headers: HeaderMap,
    Owner(account): Owner,
    Paged(listing, _): Paged<NewestCreated>,
    Params(query): Params<FilesQuery>,
) -> Reply {
    let closing = span!(query, start_date, end_date, account.zone())?;
    let page = engine
        .store()
        .statements(account.id, &StatementFilter { closing, ..StatementFilter::default() }, listing.paging)
        .await?;
    show(&engine, &settings, &headers, &account, listing, page).await
}

async fn of_statement(
    State(engine): State<Engine>,
    State(settings): State<Arc<Settings>>,
    headers: HeaderMap,
    Issued(account, statement): Issued,
    Paged(listing, _): Paged<NewestCreated>,
) -> Reply {
    let page = listing.page_of(vec![statement]);
    show(&engine, &settings, &headers, &account, listing, page).await
}

/// The signature stands in for the API key, so that the address can be handed to a cardholder.
async fn download(
    State(engine): State<Engine>,
    State(settings): State<Arc<Settings>>,
    Path([token]): Path<1>,
    Params(query): Params<DownloadQuery>,
) -> Reply {
    let store = engine.store();
    let expires = query.expires.or(0);
    let offered = hex::decode(query.signature.0.unwrap_or_default()).unwrap_or_default();
    if !bool::from(signature(&store.signing_secret().await?, &token, expires).ct_eq(&offered))
        || expires < seconds(clock::system_now())
    {
        return Err(ApiError::new(
            StatusCode::FORBIDDEN,
            "is wrong or has expired; list the statement's files again",
        )
        .at("signature"));
    }
    let located = store
        .owner(Kind::Statement, &token)
        .await?
        .ok_or_else(|| ApiError::internal(format!("the signed statement {token} has no account")))?;
    let (account, statement) = store
        .account_by_id(located.account)
        .await?
        .zip(store.statement(located.account, &token).await?)
        .ok_or_else(|| ApiError::internal(format!("the signed statement {token} is not stored")))?;
    statement_pdf(&engine, &settings, account, statement).await
}

pub async fn statement_pdf(
    engine: &Engine,
    settings: &Settings,
    account: Account,
    statement: Statement,
) -> Reply {
    let disposition = format!("inline; filename=\"statement-{}.pdf\"", statement.cycle.last_day);
    let document =
        pdf::statement(engine.store(), &settings.issuer, account, statement).await.map_err(|error| {
            match error.downcast::<pdf::TooLong>() {
                Ok(too_long) => ApiError::new(StatusCode::CONFLICT, too_long.to_string()),
                Err(error) => ApiError::internal(format!("the statement could not be drawn: {error:#}")),
            }
        })?;
    Ok((
        [
            (header::CONTENT_TYPE, "application/pdf"),
            (header::CONTENT_DISPOSITION, &disposition),
            (header::CACHE_CONTROL, "private, no-store"),
        ],
        document,
    )
        .into_response())
}

/// Reads the whole batch first, so that one that is too long posts nothing.
fn batch_rows(body: &[u8]) -> Result<Vec<Row>, ApiError> {
    let text = str::from_utf8(body)
        .map_err(|_| ApiError::invalid("body", "must be JSON Lines in UTF-8"))?
        .trim_start_matches('\u{feff}');
    let rows: Vec<Row> = Rows::of_json(text.as_bytes(), Names::new(Subject::Events, &[]))
        .and_then(|rows| rows.take(BATCH_ENTRIES_MAX + 1).collect())
        .map_err(|error| ApiError::invalid("body", format!("{error:#}")))?;
    if !(1..=BATCH_ENTRIES_MAX).contains(&rows.len()) {
        return Err(ApiError::invalid("body", format!("must have 1 to {BATCH_ENTRIES_MAX} rows")));
    }
    Ok(rows)
}

/// A row without a token derives one from the `Idempotency-Key`. Without that key, a retry posts it again.
async fn import(State(engine): State<Engine>, submitter: Submitter, body: Bytes) -> Reply {
    let rows = batch_rows(&body)?.into_iter();
    if let Some(key) = &submitter.idempotency_key {
        engine.claim_batch_key(key, &body).await?;
    }
    let digest = Sha256::digest(
        submitter
            .idempotency_key
            .map_or_else(|| Token::generate().to_string(), |key| key.as_str().to_owned()),
    );
    let spelling = Spelling { usual_decimal: Some(DecimalMark::Point), ..Spelling::default() };
    let mut data = Vec::new();
    let note = |Report { line, token, verdict, .. }| {
        let row = |status| RowOut { line, token, status, error_message: None, reason: None, field: None };
        data.push(match verdict {
            Verdict::Posted => row("POSTED"),
            Verdict::Repeated => row("ALREADY_IMPORTED"),
            Verdict::Declined => row("DECLINED"),
            Verdict::Rejected(failure) => {
                let error_message = Some(failure.to_string());
                let ApiError { reason, field, .. } = failure.into();
                RowOut { error_message, reason: Some(reason), field, ..row("REJECTED") }
            }
        });
        Ok::<_, ApiError>(())
    };
    let summary = Importer::new(&engine, None, None, spelling, digest.into()).run(rows, note).await?;
    summary.ignored.iter().for_each(|name| ignored::note(name));
    Ok(ok(&BatchOut { summary, data }))
}
