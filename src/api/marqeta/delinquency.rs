//! The delinquency state and its transitions.

use axum::extract::State;
use schemars::JsonSchema;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::records::{self, Shown};
use crate::api::http::extract::Owner;
use crate::api::http::route::Route;
use crate::api::{Reply, ok};
use crate::credit::billing::bill::Bill;
use crate::credit::billing::computation::open_bill;
use crate::credit::model::cycle::days_between;
use crate::credit::model::delinquency::{DelinquencyTransition, Trigger};
use crate::credit::model::record::Record;
use crate::engine::Engine;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;
use crate::webhooks::outbox_event::Topic;

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct StateOut<'a> {
    account_token: &'a Token,
    is_delinquent: bool,
    date_account_delinquent: Option<Timestamp>,
    date_account_current: Option<Timestamp>,
    total_days_past_due: u32,
    delinquent_days_past_statement_end_date: u32,
    total_past_due: Money,
    current_due: Money,
    total_due: Money,
    buckets: Vec<BucketOut>,
}

#[derive(Serialize, JsonSchema)]
struct BucketOut {
    bucket_number: usize,
    payment_due_date: Timestamp,
    days_past_due: u32,
    past_due_carried_forward: Money,
    current_due: Money,
    total_due: Money,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct DelinquencyTransitionOut {
    original_status: &'static str,
    status: &'static str,
    transition_trigger_reason: Trigger,
    transition_trigger_time: Timestamp,
    impact_time: Timestamp,
    total_past_due: Money,
    current_due: Money,
    total_due: Money,
    bucket_count: usize,
    oldest_payment_due_date: Option<Timestamp>,
    is_rolled_back: bool,
}

impl Shown for DelinquencyTransition {
    const SORTS: &[&str] = &["-impactTime"];

    type Out = DelinquencyTransitionOut;

    fn show(transition: &Record<Self>, _: &Token) -> DelinquencyTransitionOut {
        let status = |is_delinquent| if is_delinquent { "DELINQUENT" } else { "CURRENT" };
        DelinquencyTransitionOut {
            original_status: status(!transition.is_delinquent),
            status: status(transition.is_delinquent),
            transition_trigger_reason: transition.trigger,
            transition_trigger_time: transition.impact_at,
            impact_time: transition.impact_at,
            total_past_due: transition.past_due,
            current_due: transition.current_due,
            total_due: transition.past_due + transition.current_due,
            bucket_count: transition.bucket_count,
            oldest_payment_due_date: transition.oldest_due_at,
            // An account's commands are decided one at a time, so none is ever out of order.
            is_rolled_back: false,
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/delinquencystate", state, "Get what is past due").gives::<StateOut>(),
        records::listing::<DelinquencyTransition>("/delinquencystate/transitions")
            .announces::<DelinquencyTransition>(Topic::CreditDelinquencyTransitions),
        records::reading::<DelinquencyTransition>(
            "/delinquencystate/transitions/{delinquency_transition_token}",
        ),
    ]
}

async fn state(State(engine): State<Engine>, Owner(account): Owner) -> Reply {
    let Bill { arrears, history, .. } = open_bill(&account);
    let zone = account.zone();
    let today = engine.store().now().await?.day_in(zone);
    let days_since = |instant: Timestamp| days_between(instant.day_in(zone), today);
    let mut total_due = arrears.past_due();
    let buckets = (1..).zip(arrears.missed.iter().rev()).map(|(bucket_number, due)| {
        total_due -= due.amount;
        BucketOut {
            bucket_number,
            payment_due_date: due.due_at,
            days_past_due: days_since(due.due_at),
            past_due_carried_forward: total_due,
            current_due: due.amount,
            total_due: total_due + due.amount,
        }
    });
    let oldest = arrears.missed.first();
    Ok(ok(&StateOut {
        account_token: &account.token,
        is_delinquent: history.since.is_some(),
        date_account_delinquent: history.since,
        date_account_current: history.cured_at.or(history.since.is_none().then_some(account.created_at)),
        total_days_past_due: oldest.map(|due| due.due_at).or(history.since).map_or(0, days_since),
        delinquent_days_past_statement_end_date: oldest.map_or(0, |due| days_since(due.closed_at)),
        total_past_due: arrears.past_due(),
        current_due: arrears.not_yet_due,
        total_due: arrears.total(),
        buckets: buckets.collect(),
    }))
}
