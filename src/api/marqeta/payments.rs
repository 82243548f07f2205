//! Payments, their transitions and their holds.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use super::records;
use super::records::{RecordOut, RecordQuery, Shown};
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::ignored;
use crate::api::http::paging::{NewestModified, Sorts};
use crate::api::http::query_values::{DateOrTime, List, Optional, span};
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, ok};
use crate::credit::commands::command::Action;
use crate::credit::model::account::Account;
use crate::credit::model::balances::{BalanceType, Part, Share, Slice};
use crate::credit::model::payment::PaymentRefund;
use crate::credit::model::payment::{
    NewPayment, Payment, PaymentMethod, PaymentStatus, PaymentTransition, ReturnDetails,
};
use crate::credit::model::record::Record;
use crate::credit::model::refund::{RefundDetails, RefundStatus};
use crate::store::RecordFilter;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Text, Token};
use crate::webhooks::outbox_event::Topic;

#[derive(Deserialize, JsonSchema)]
pub struct PaymentIn {
    token: Option<Token>,
    amount: Money,
    method: PaymentMethod,
    description: Option<Text>,
    metadata: Option<Text>,
    payment_source_token: Option<Token>,
    hold_days: Option<u32>,
    impact_time: Option<Timestamp>,
    /// The returned payment that this one presents again. Its return then brings no second fee.
    retry_of_payment_token: Option<Token>,
    #[serde(rename = "currency_code")]
    _currency: Option<Currency>,
    /// Another name for `currency_code`.
    #[serde(rename = "currency")]
    _other_currency: Option<Currency>,
}

#[derive(Deserialize, JsonSchema)]
pub struct PaymentTransitionIn {
    token: Option<Token>,
    status: PaymentStatus,
    waive_returned_payment_fee: Option<bool>,
    refund_details: Option<RefundDetails>,
    returned_details: Option<ReturnDetails>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct PaymentOut {
    method: PaymentMethod,
    status: PaymentStatus,
    state: &'static str,
    amount: Money,
    currency_code: Currency,
    description: Text,
    metadata: Option<Text>,
    payment_source_token: Option<Token>,
    payment_schedule_token: Option<Token>,
    retry_of_payment_token: Option<Token>,
    journal_id: Option<Token>,
    hold_days: u32,
    hold_end_time: Option<Timestamp>,
    on_hold: bool,
    is_manually_released: bool,
    allocations: Vec<BucketOut>,
    balance_allocations: Vec<BalanceShareOut>,
    transitions: Vec<RecordOut<PaymentTransitionOut>>,
    waive_returned_payment_fee: Option<bool>,
    returned_details: Option<ReturnDetails>,
    refund_details: Option<RefundDetailsOut>,
    impact_time: Timestamp,
}

#[derive(Serialize, JsonSchema)]
struct BucketOut {
    bucket: Part,
    amount: Money,
}

#[derive(Serialize, JsonSchema)]
struct BalanceShareOut {
    balance_type: BalanceType,
    amount: Money,
}

#[derive(Serialize, JsonSchema)]
struct RefundDetailsOut {
    refund_token: Token,
    status: RefundStatus,
    #[serde(flatten)]
    details: RefundDetails,
}

#[derive(Serialize, JsonSchema)]
pub struct PaymentTransitionOut {
    payment_token: Token,
    status: PaymentStatus,
}

impl Shown for Payment {
    const SORTS: &[&str] = NewestModified::SORT_BY;

    type Out = PaymentOut;

    fn show(payment: &Record<Self>, account_token: &Token) -> PaymentOut {
        let asked = payment.asked.clone();
        let last = payment.transitions.last();
        let mut buckets = BTreeMap::<_, Money>::new();
        let mut balances = BTreeMap::<_, Money>::new();
        for &Share { slice: Slice { kind, part, .. }, amount } in &payment.allocation {
            *buckets.entry(part).or_default() += amount;
            *balances.entry(kind).or_default() += amount;
        }
        // Marqeta has no bucket for a credit balance, so an overpayment is shown as principal.
        let beyond = asked.amount - buckets.values().copied().sum();
        if beyond.is_positive() {
            *buckets.entry(Part::Principal).or_default() += beyond;
        }
        let refund =
            payment.refund.clone().zip(payment.transitions.iter().rev().find_map(|it| it.refund.clone()));
        PaymentOut {
            method: asked.method,
            status: payment.status,
            state: match payment.status.cmp(&PaymentStatus::Completed) {
                Ordering::Less => "PENDING",
                Ordering::Equal => "CLEARED",
                Ordering::Greater => "ERROR",
            },
            amount: asked.amount,
            currency_code: Currency::Usd,
            description: asked.description,
            metadata: asked.metadata,
            payment_source_token: asked.source_token,
            payment_schedule_token: asked.schedule_token,
            retry_of_payment_token: asked.retry_of,
            journal_id: asked.journal_token,
            hold_days: payment.hold_days,
            hold_end_time: payment.hold_ends_at,
            on_hold: payment.due_at().is_some(),
            is_manually_released: payment.released_by_hand,
            allocations: buckets.into_iter().map(|(bucket, amount)| BucketOut { bucket, amount }).collect(),
            balance_allocations: balances
                .into_iter()
                .map(|(balance_type, amount)| BalanceShareOut { balance_type, amount })
                .collect(),
            transitions: payment.transitions.iter().map(|it| records::show(account_token, it)).collect(),
            waive_returned_payment_fee: last.and_then(|it| it.waives_fee),
            returned_details: last.and_then(|it| it.returned.clone()),
            refund_details: refund.map(|(PaymentRefund { token: refund_token, status }, details)| {
                RefundDetailsOut { refund_token, status, details }
            }),
            impact_time: payment.impact_at,
        }
    }
}

#[derive(Deserialize, JsonSchema)]
struct PaymentsQuery {
    statuses: List<PaymentStatus>,
    start_date: Optional<DateOrTime>,
    end_date: Optional<DateOrTime>,
}

impl RecordQuery for PaymentsQuery {
    fn filter(self, account: &Account) -> Result<RecordFilter, ApiError> {
        Ok(RecordFilter {
            statuses: self.statuses.names(),
            created: span!(self, start_date, end_date, account.zone())?,
            ..RecordFilter::default()
        })
    }
}

impl Shown for PaymentTransition {
    type Out = PaymentTransitionOut;

    fn show(transition: &Record<Self>, _: &Token) -> PaymentTransitionOut {
        PaymentTransitionOut { payment_token: transition.payment_token.clone(), status: transition.status }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/payments", create, "Make a payment").takes::<PaymentIn>().makes::<Payment>(),
        records::filtered_listing::<Payment, PaymentsQuery>("/payments"),
        records::reading::<Payment>("/payments/{payment_token}"),
        Route::post("/payments/{payment_token}/releasehold", release_hold, "Release the hold of a payment")
            .gives::<RecordOut<PaymentOut>>(),
        Route::post("/payments/{payment_token}/transitions", transition, "Change the status of a payment")
            .takes::<PaymentTransitionIn>()
            .makes::<PaymentTransition>()
            .announces::<PaymentTransition>(Topic::CreditPaymentTransitions),
    ]
}

async fn create(submitter: Submitter, Path([account]): Path<1>, Json(body): Json<PaymentIn>) -> Reply {
    let can_be_held = matches!(body.method, PaymentMethod::Ach | PaymentMethod::Check);
    if !can_be_held && body.hold_days.is_some_and(|days| days > 0) {
        ignored::note("hold_days");
    }
    let new = NewPayment {
        metadata: body.metadata,
        source_token: body.payment_source_token,
        hold_days: body.hold_days,
        impact_at: body.impact_time,
        retry_of: body.retry_of_payment_token,
        ..NewPayment::new(body.amount, body.method, body.description.unwrap_or_else(|| "Payment".into()))
    };
    records::create::<Payment>(submitter, account, body.token, Action::Pay(Box::new(new))).await
}

async fn transition(
    submitter: Submitter,
    Path([account, payment]): Path<2>,
    Json(body): Json<PaymentTransitionIn>,
) -> Reply {
    let is_returned = body.status == PaymentStatus::Returned;
    if !is_returned && body.waive_returned_payment_fee == Some(true) {
        ignored::note("waive_returned_payment_fee");
    }
    let asked = PaymentTransition {
        waives_fee: body.waive_returned_payment_fee,
        refund: ignored::unless(
            body.status == PaymentStatus::Refunded,
            "refund_details",
            body.refund_details,
        ),
        returned: ignored::unless(is_returned, "returned_details", body.returned_details),
        ..PaymentTransition::new(&payment, body.status)
    };
    records::create::<PaymentTransition>(
        submitter,
        account,
        body.token,
        Action::TransitionPayment(Box::new(asked)),
    )
    .await
}

async fn release_hold(submitter: Submitter, Path([account, payment_token]): Path<2>) -> Reply {
    let (account, payment) =
        submitter.record::<Payment>(Some(account), None, Action::ReleaseHold { payment_token }).await?;
    Ok(ok(&records::show(&account, &payment)))
}
