//! Adjustments, both those that a caller asks for and those that a replay makes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use super::records;
use super::records::Shown;
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply};
use crate::credit::commands::command::Action;
use crate::credit::model::adjustment::{Adjustment, AdjustmentReason, Funding};
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::record::Record;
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
    related_detail_token: Option<Token>,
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
}

impl Shown for Adjustment {
    type Out = AdjustmentOut;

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
            related_detail_token: adjustment.cause_token,
            adjustment_detail_object: adjustment.correction.map(|correction| CorrectionOut {
                statement_token: correction.statement_token,
                statement_opening_date: correction.cycle.opens_at,
                statement_closing_date: correction.cycle.closes_at,
                previous_amount: correction.before,
                corrected_amount: correction.after,
            }),
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/adjustments", create, "Adjust an entry or the balance")
            .takes::<AdjustmentIn>()
            .makes::<Adjustment>(),
        records::listing::<Adjustment>("/adjustments"),
        records::reading::<Adjustment>("/adjustments/{adjustment_token}"),
    ]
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
