//! Payments.

use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use crate::api::extract::{Json, Owned, Owner, Path, Writer};
use crate::api::paging::{Listing, NEWEST_MODIFIED};
use crate::api::query::Query;
use crate::api::{Reply, created, ok};
use crate::clock::Timestamp;
use crate::credit::command::Action;
use crate::credit::payment::{NewPayment, Payment, PaymentMethod, PaymentStatus, PaymentTransition};
use crate::credit::record::Record;
use crate::engine::Engine;
use crate::money::Money;
use crate::store::RecordFilter;
use crate::text::{Text, Token};

#[derive(Deserialize)]
pub struct PaymentIn {
    token: Option<Token>,
    amount: Money,
    method: PaymentMethod,
    description: Option<Text>,
    metadata: Option<Text>,
    payment_source_token: Option<Token>,
    hold_days: Option<u32>,
    impact_time: Option<Timestamp>,
    #[serde(rename = "currency_code")]
    _currency: Option<Currency>,
}

#[skip_serializing_none]
#[derive(Serialize)]
pub struct PaymentOut {
    token: Token,
    account_token: Token,
    method: PaymentMethod,
    status: PaymentStatus,
    state: &'static str,
    amount: Money,
    currency_code: Currency,
    description: Text,
    metadata: Option<Text>,
    payment_source_token: Option<Token>,
    hold_days: u32,
    hold_end_time: Option<Timestamp>,
    on_hold: bool,
    transitions: Vec<PaymentTransitionOut>,
    impact_time: Timestamp,
    created_time: Timestamp,
    updated_time: Timestamp,
}

#[derive(Serialize)]
struct PaymentTransitionOut {
    token: Token,
    account_token: Token,
    payment_token: Token,
    status: PaymentStatus,
    created_time: Timestamp,
}

impl PaymentOut {
    pub fn new(account_token: &Token, payment: &Record<Payment>) -> Self {
        use PaymentStatus::*;
        Self {
            token: payment.token.clone(),
            account_token: account_token.clone(),
            method: payment.method,
            status: payment.status,
            state: match payment.status {
                Initiated | Pending | Processing | Submitted => "PENDING",
                Completed => "CLEARED",
                Cancelled | SysError | AchError | Returned | Refunded => "ERROR",
            },
            amount: payment.amount,
            currency_code: Currency::Usd,
            description: payment.description.clone(),
            metadata: payment.metadata.clone(),
            payment_source_token: payment.source_token.clone(),
            hold_days: payment.hold_days,
            hold_end_time: payment.hold_ends_at,
            on_hold: payment.withheld && payment.status == Completed,
            transitions: payment
                .transitions
                .iter()
                .map(|it| PaymentTransitionOut::new(account_token, it))
                .collect(),
            impact_time: payment.impact_at,
            created_time: payment.created_at,
            updated_time: payment.updated_at,
        }
    }
}

impl PaymentTransitionOut {
    fn new(account_token: &Token, transition: &Record<PaymentTransition>) -> Self {
        Self {
            token: transition.token.clone(),
            account_token: account_token.clone(),
            payment_token: transition.payment_token.clone(),
            status: transition.status,
            created_time: transition.created_at,
        }
    }
}

pub async fn create(writer: Writer, Path([account]): Path<1>, Json(body): Json<PaymentIn>) -> Reply {
    let new = NewPayment {
        amount: body.amount,
        method: body.method,
        description: body.description.unwrap_or_else(|| "Payment".into()),
        metadata: body.metadata,
        source_token: body.payment_source_token,
        hold_days: body.hold_days,
        impact_at: body.impact_time,
    };
    let (account, payment) = writer.record(Some(account), body.token, Action::Pay(Box::new(new))).await?;
    Ok(created(&PaymentOut::new(&account, &payment)))
}

pub async fn get(Owned(account, payment): Owned<Payment>) -> Reply {
    Ok(ok(&PaymentOut::new(&account.token, &payment)))
}

pub async fn list(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    let listing = Listing::read(&query, NEWEST_MODIFIED)?;
    let filter = RecordFilter {
        statuses: query.names::<PaymentStatus>("statuses")?,
        created: query.span("start_date", "end_date", account.zone())?,
    };
    let page = engine.store().records(account.id, &filter, listing.paging).await?;
    Ok(listing.reply(&page, |payment| PaymentOut::new(&account.token, payment)))
}
