//! Refunds to the holder, and their transitions.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use super::records;
use super::records::{RecordQuery, Shown};
use super::transitions::TransitionIn;
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::paging::{NewestModified, Sorts};
use crate::api::http::query_values::{DateOrTime, List, Optional, span};
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply};
use crate::credit::commands::command::Action;
use crate::credit::commands::refund::NewRefund;
use crate::credit::model::account::Account;
use crate::credit::model::record::Record;
use crate::credit::model::refund::{Refund, RefundDetails, RefundMethod, RefundStatus, RefundTransition};
use crate::store::RecordFilter;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum RefundType {
    PaymentRefund,
    CreditBalanceRefund,
}

#[derive(Deserialize, JsonSchema)]
pub struct RefundIn {
    token: Option<Token>,
    r#type: Option<RefundType>,
    method: RefundMethod,
    amount: Option<Money>,
    description: Option<Text>,
    payment_source_token: Option<Token>,
    #[serde(rename = "currency_code")]
    _currency: Option<Currency>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct RefundOut {
    r#type: RefundType,
    status: RefundStatus,
    amount: Money,
    currency_code: Currency,
    #[serde(flatten)]
    details: RefundDetails,
    payment_token: Option<Token>,
    payment_source_token: Option<Token>,
}

impl Shown for Refund {
    const SORTS: &[&str] = NewestModified::SORT_BY;

    type Out = RefundOut;

    fn show(refund: &Record<Self>, _: &Token) -> RefundOut {
        RefundOut {
            r#type: if refund.payment_token.is_some() {
                RefundType::PaymentRefund
            } else {
                RefundType::CreditBalanceRefund
            },
            status: refund.status,
            amount: refund.amount,
            currency_code: Currency::Usd,
            details: refund.details.clone(),
            payment_token: refund.payment_token.clone(),
            payment_source_token: refund.source_token.clone(),
        }
    }
}

#[derive(Deserialize, JsonSchema)]
struct RefundsQuery {
    statuses: List<RefundStatus>,
    start_date: Optional<DateOrTime>,
    end_date: Optional<DateOrTime>,
}

impl RecordQuery for RefundsQuery {
    fn filter(self, account: &Account) -> Result<RecordFilter, ApiError> {
        Ok(RecordFilter {
            statuses: self.statuses.names(),
            created: span!(self, start_date, end_date, account.zone())?,
            ..RecordFilter::default()
        })
    }
}

impl Shown for RefundTransition {
    type Out = Self;

    fn show(transition: &Record<Self>, _: &Token) -> Self {
        transition.body.clone()
    }
}

pub fn routes() -> Vec<Route> {
    let transitions = "/refunds/{refund_token}/transitions";
    vec![
        Route::post("/creditbalancerefunds", create_for_credit_balance, "Refund a credit balance")
            .takes::<RefundIn>()
            .makes::<Refund>(),
        Route::post("/refunds", create, "Start a refund").takes::<RefundIn>().makes::<Refund>(),
        records::filtered_listing::<Refund, RefundsQuery>("/refunds"),
        records::reading::<Refund>("/refunds/{refund_token}"),
        Route::post(transitions, transition, "Change the status of a refund")
            .takes::<TransitionIn<RefundStatus>>()
            .makes::<Refund>(),
        records::listing_children::<Refund, RefundTransition>(transitions),
    ]
}

async fn create(submitter: Submitter, Path([account]): Path<1>, Json(body): Json<RefundIn>) -> Reply {
    refund(submitter, account, body, false).await
}

/// Callers of this older route make no transitions, so a check counts as sent at once.
async fn create_for_credit_balance(
    submitter: Submitter,
    Path([account]): Path<1>,
    Json(body): Json<RefundIn>,
) -> Reply {
    let is_sent = body.method == RefundMethod::Check;
    refund(submitter, account, body, is_sent).await
}

async fn refund(submitter: Submitter, account: Token, body: RefundIn, is_sent: bool) -> Reply {
    if body.r#type == Some(RefundType::PaymentRefund) {
        return Err(ApiError::invalid(
            "type",
            "must be CREDIT_BALANCE_REFUND; to refund a payment, transition it to REFUNDED",
        ));
    }
    let details = RefundDetails {
        method: body.method,
        description: body.description.unwrap_or_else(|| "Credit balance refund".into()),
    };
    let new = NewRefund { amount: body.amount, details, source_token: body.payment_source_token, is_sent };
    records::create::<Refund>(submitter, account, body.token, Action::Refund(Box::new(new))).await
}

/// Marqeta answers with the refund, and not with the transition.
async fn transition(
    submitter: Submitter,
    Path([account, refund_token]): Path<2>,
    Json(body): Json<TransitionIn<RefundStatus>>,
) -> Reply {
    let action = Action::TransitionRefund(RefundTransition { refund_token, status: body.status });
    records::create::<Refund>(submitter, account, body.token, action).await
}
