//! Adjustments, both those that a caller asks for and those that a replay makes.

use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use super::details::{self, DetailOut};
use super::interest::RecomputedOut;
use super::records;
use super::records::{RecordOut, Shown};
use crate::api::http::extract::{Json, Owned, Owner, Path, Submitter};
use crate::api::http::paging::Paged;
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, ok};
use crate::credit::commands::command::Action;
use crate::credit::model::account::Account;
use crate::credit::model::adjustment::{Adjustment, AdjustmentReason, Funding};
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::record::Record;
use crate::engine::Engine;
use crate::store::{EntryFilter, EntryOrder, Page, Paging, RecordFilter, Span, Store, StoreError};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[derive(Deserialize, JsonSchema)]
pub struct AdjustmentIn {
    token: Option<Token>,
    amount: Money,
    description: Text,
    original_ledger_entry_token: Option<Token>,
    reason: Option<AdjustmentReason>,
    note: Option<Text>,
    external_adjustment_id: Option<Text>,
    source_account_type: Option<Funding>,
    impact_time: Option<Timestamp>,
    #[serde(rename = "currency_code")]
    _currency: Option<Currency>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct AdjustmentOut {
    r#type: &'static str,
    amount: Money,
    currency_code: Currency,
    description: Text,
    reason: AdjustmentReason,
    original_ledger_entry_token: Option<Token>,
    note: Option<Text>,
    external_adjustment_id: Option<Text>,
    source_account_type: Funding,
    /// The interest charge that a replay corrected, or without one, the same as `related_detail_token`.
    detail_token: Option<Token>,
    /// The payment, dispute or card event that set the replay off.
    related_detail_token: Option<Token>,
    /// That resource, in its current state.
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    related_detail_object: Option<DetailOut>,
    adjustment_detail_object: Option<CorrectionOut>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct CorrectionOut {
    statement_token: Option<Token>,
    statement_opening_date: Timestamp,
    statement_closing_date: Timestamp,
    previous_amount: Money,
    corrected_amount: Money,
    #[serde(flatten)]
    interest: Option<RecomputedOut>,
}

impl Shown for Adjustment {
    type Out = AdjustmentOut;

    /// Leaves out what takes further reads, which [`explained`] adds.
    fn show(adjustment: &Record<Self>, _: &Token) -> AdjustmentOut {
        let adjustment = adjustment.body.clone();
        AdjustmentOut {
            r#type: match adjustment.entry_type {
                EntryType::PurchaseAdjustment => "PURCHASE",
                EntryType::FeeAdjustment => "FEE",
                EntryType::InterestAdjustment => "INTEREST",
                EntryType::RewardAdjustment => "REWARD",
                _ => "GENERAL",
            },
            amount: adjustment.amount,
            currency_code: Currency::Usd,
            description: adjustment.description,
            reason: adjustment.reason,
            original_ledger_entry_token: adjustment.original_entry,
            note: adjustment.note,
            external_adjustment_id: adjustment.external_id,
            source_account_type: adjustment.funded_by.unwrap_or_default(),
            detail_token: None,
            related_detail_token: adjustment.cause_token,
            related_detail_object: None,
            adjustment_detail_object: adjustment.correction.map(|correction| CorrectionOut {
                statement_token: correction.statement_token,
                statement_opening_date: correction.cycle.opens_at,
                statement_closing_date: correction.cycle.closes_at,
                previous_amount: correction.before,
                corrected_amount: correction.after,
                interest: None,
            }),
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/adjustments", create, "Adjust an entry or the balance")
            .takes::<AdjustmentIn>()
            .makes::<Adjustment>(),
        Route::get("/adjustments", list, "List adjustments").lists::<RecordOut<AdjustmentOut>>(),
        Route::get("/adjustments/{adjustment_token}", get, "Get one adjustment")
            .gives::<RecordOut<AdjustmentOut>>(),
    ]
}

/// Shows an adjustment with the cause of its replay, and with the interest that the replay recomputed.
async fn explained(
    store: &Store,
    account: &Account,
    adjustment: &Record<Adjustment>,
) -> Result<RecordOut<AdjustmentOut>, StoreError> {
    let interest = RecomputedOut::read(store, account, adjustment).await?;
    let charge_token = interest.as_ref().and_then(|interest| interest.token.clone());
    let mut shown = records::show(&account.token, adjustment);
    shown.own.detail_token = charge_token.or_else(|| adjustment.cause_token.clone());
    shown.own.related_detail_object = cause(store, account, adjustment).await?;
    if let Some(correction) = &mut shown.own.adjustment_detail_object {
        correction.interest = interest;
    }
    Ok(shown)
}

/// The cause's token does not tell its kind, so it is found through the entry that set the replay off.
async fn cause(
    store: &Store,
    account: &Account,
    adjustment: &Record<Adjustment>,
) -> Result<Option<DetailOut>, StoreError> {
    let Some(token) = &adjustment.cause_token else { return Ok(None) };
    let created = Span { from: None, through: Some(adjustment.created_at) };
    let filter = EntryFilter { detail_token: Some(token.clone()), created, ..EntryFilter::default() };
    let latest = Paging { descending: true, ..Paging::first(1) };
    let entries = store.entries(account.id, &filter, EntryOrder::Created, latest).await?.items;
    let detailed = store.with_details(account, entries, true).await?.pop();
    Ok(detailed.and_then(|it| details::of(&account.token, &it.entry, it.record.as_ref())))
}

async fn get(State(engine): State<Engine>, Owned(account, adjustment): Owned<Adjustment>) -> Reply {
    Ok(ok(&explained(engine.store(), &account, &adjustment).await?))
}

async fn list(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Paged(listing, _): Paged<Adjustment>,
) -> Reply {
    let store = engine.store();
    let page = store.records::<Adjustment>(account.id, &RecordFilter::default(), listing.paging).await?;
    let mut items = Vec::new();
    for adjustment in &page.items {
        items.push(explained(store, &account, adjustment).await?);
    }
    Ok(listing.reply(&Page { items, next: page.next }, |shown| shown))
}

async fn create(submitter: Submitter, Path([account]): Path<1>, Json(body): Json<AdjustmentIn>) -> Reply {
    if body.description.as_str().is_empty() {
        return Err(ApiError::invalid("description", "must not be empty"));
    }
    let asked = Adjustment {
        reason: body.reason.unwrap_or_default(),
        original_entry: body.original_ledger_entry_token,
        impact_at: body.impact_time,
        note: body.note,
        external_id: body.external_adjustment_id,
        funded_by: body.source_account_type,
        ..Adjustment::new(EntryType::Adjustment, body.amount, body.description)
    };
    records::create::<Adjustment>(submitter, account, body.token, Action::Adjust(Box::new(asked))).await
}
