//! Fees, periodic fee schedules, and the way a fee's rate is written.

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use super::records;
use super::records::Shown;
use crate::api::http::extract::{Json, Owner, Path, Submitter};
use crate::api::http::paging::{Paged, Sorts};
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply};
use crate::credit::commands::command::Action;
use crate::credit::commands::fee;
use crate::credit::commands::fee::NewFee;
use crate::credit::model::account::AccountStatus;
use crate::credit::model::cycle::Cycle;
use crate::credit::model::entry_type::Status;
use crate::credit::model::fee::{Fee, FeeRate, FeeSubtype, FeeType};
use crate::credit::model::record::Record;
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum RateMethod {
    Flat,
    Percentage,
}

#[derive(Serialize, JsonSchema)]
pub struct RateOut {
    method: RateMethod,
    value: Exact,
}

#[derive(Deserialize, JsonSchema)]
pub struct FeeIn {
    token: Option<Token>,
    r#type: FeeType,
    subtype: Option<FeeSubtype>,
    amount: Option<Money>,
    description: Option<Text>,
    #[serde(rename = "currency_code")]
    _currency: Option<Currency>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct FeeOut {
    r#type: FeeType,
    subtype: Option<FeeSubtype>,
    #[serde(flatten)]
    rate: RateOut,
    applied_to_amount: Option<Money>,
    amount: Money,
    currency_code: Currency,
    description: Text,
    channel: &'static str,
    status: Status,
    journal_tokens: [Token; 1],
    /// The same as `created_time`, under the name that Marqeta's guide to journal entries uses.
    created: Timestamp,
}

#[derive(Serialize, JsonSchema)]
struct PeriodicFeeOut {
    r#type: FeeType,
    amount: Money,
    effective_date: NaiveDate,
    next_fee_impact_date: NaiveDate,
}

impl RateMethod {
    pub fn rate(self, value: Exact, field: &str) -> Result<FeeRate, ApiError> {
        match self {
            Self::Flat => value.try_into().map(FeeRate::Flat).map_err(|rule| ApiError::invalid(field, rule)),
            Self::Percentage => {
                value.try_into().map(FeeRate::Percentage).map_err(|rule| ApiError::invalid(field, rule))
            }
        }
    }
}

impl From<FeeRate> for RateOut {
    fn from(rate: FeeRate) -> Self {
        match rate {
            FeeRate::Flat(amount) => Self { method: RateMethod::Flat, value: amount.into() },
            FeeRate::Percentage(percent) => Self { method: RateMethod::Percentage, value: percent.into() },
        }
    }
}

impl Shown for Fee {
    type Out = FeeOut;

    fn show(fee: &Record<Self>, _: &Token) -> FeeOut {
        FeeOut {
            r#type: fee.fee_type,
            subtype: fee.subtype,
            rate: fee.rate.into(),
            applied_to_amount: matches!(fee.rate, FeeRate::Percentage(_)).then_some(fee.base),
            amount: fee.amount,
            currency_code: Currency::Usd,
            description: fee.description.clone(),
            channel: if fee.by_request { "API" } else { "SYSTEM" },
            status: Status::Posted,
            journal_tokens: [fee.entry_token.clone()],
            created: fee.created_at,
        }
    }
}

struct PeriodicFeeSorts;

impl Sorts for PeriodicFeeSorts {
    const SORT_BY: &[&str] = &["effectiveDate"];
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/fees", create, "Charge a fee").takes::<FeeIn>().makes::<Fee>(),
        records::listing::<Fee>("/fees"),
        records::reading::<Fee>("/fees/{fee_token}"),
        Route::get("/periodicfeeschedules", periodic_schedules, "List periodic fees")
            .lists::<PeriodicFeeOut>(),
    ]
}

async fn create(submitter: Submitter, Path([account]): Path<1>, Json(body): Json<FeeIn>) -> Reply {
    let new = NewFee {
        fee_type: body.r#type,
        subtype: body.subtype,
        amount: body.amount,
        description: body.description,
    };
    records::create::<Fee>(submitter, account, body.token, Action::ChargeFee(new)).await
}

/// Lists each step of an annual or monthly fee that is still to be charged.
async fn periodic_schedules(Owner(account): Owner, Paged(listing, _): Paged<PeriodicFeeSorts>) -> Reply {
    let mut upcoming = Vec::new();
    for fee_type in [FeeType::Annual, FeeType::Monthly] {
        let Some(schedule) = account.terms.fees.get(&fee_type) else { continue };
        for step in &schedule.steps {
            let next = fee::next_periodic(&account, fee_type, step.from)
                .filter(|_| account.status != AccountStatus::ChargeOff)
                .filter(|cycle| schedule.step_at(cycle.closes_at) == Some(step));
            let amount = step.value.on(Money::ZERO);
            let effective_date = step.from.day_in(account.zone());
            let scheduled = |cycle: Cycle| PeriodicFeeOut {
                r#type: fee_type,
                amount,
                effective_date,
                next_fee_impact_date: cycle.last_day,
            };
            upcoming.extend(next.filter(|_| amount.is_positive()).map(scheduled));
        }
    }
    Ok(listing.reply_from_all(upcoming))
}
