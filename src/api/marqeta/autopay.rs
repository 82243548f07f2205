//! Payment schedules and their transitions.

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use super::records;
use super::records::{RecordQuery, Shown};
use super::transitions::TransitionIn;
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::ignored;
use crate::api::http::paging::{NewestModified, Sorts};
use crate::api::http::query_values::List;
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply};
use crate::credit::commands::command::Action;
use crate::credit::model::account::Account;
use crate::credit::model::autopay::{
    AmountCategory, Frequency, NewSchedule, PaymentSchedule, ScheduleStatus, ScheduleTransition,
};
use crate::credit::model::record::Record;
use crate::store::RecordFilter;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum PaymentDay {
    PaymentDueDay,
}

#[derive(Deserialize, JsonSchema)]
pub struct ScheduleIn {
    token: Option<Token>,
    frequency: Frequency,
    amount_category: AmountCategory,
    amount: Option<Money>,
    next_payment_impact_date: Option<NaiveDate>,
    description: Option<Text>,
    payment_source_token: Option<Token>,
    payment_day: Option<PaymentDay>,
    #[serde(rename = "currency_code")]
    _currency: Option<Currency>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct ScheduleOut {
    status: ScheduleStatus,
    frequency: Frequency,
    amount_category: AmountCategory,
    amount: Option<Money>,
    currency_code: Currency,
    payment_day: Option<PaymentDay>,
    next_payment_impact_date: Option<NaiveDate>,
    description: Option<Text>,
    payment_source_token: Option<Token>,
}

#[derive(Serialize, JsonSchema)]
pub struct ScheduleTransitionOut {
    payment_schedule_token: Token,
    status: ScheduleStatus,
}

impl Shown for PaymentSchedule {
    const SORTS: &[&str] = NewestModified::SORT_BY;

    type Out = ScheduleOut;

    fn show(schedule: &Record<Self>, _: &Token) -> ScheduleOut {
        let asked = schedule.asked.clone();
        ScheduleOut {
            status: schedule.status,
            frequency: asked.frequency,
            amount_category: asked.category,
            amount: asked.amount,
            currency_code: Currency::Usd,
            payment_day: (asked.frequency == Frequency::Monthly).then_some(PaymentDay::PaymentDueDay),
            next_payment_impact_date: asked.day,
            description: asked.description,
            payment_source_token: asked.source_token,
        }
    }
}

#[derive(Deserialize, JsonSchema)]
struct SchedulesQuery {
    statuses: List<ScheduleStatus>,
    frequency: List<Frequency>,
}

impl RecordQuery for SchedulesQuery {
    fn filter(self, _: &Account) -> Result<RecordFilter, ApiError> {
        Ok(RecordFilter {
            statuses: self.statuses.names(),
            tags: self.frequency.names(),
            ..RecordFilter::default()
        })
    }
}

impl Shown for ScheduleTransition {
    type Out = ScheduleTransitionOut;

    fn show(transition: &Record<Self>, _: &Token) -> ScheduleTransitionOut {
        ScheduleTransitionOut {
            payment_schedule_token: transition.schedule_token.clone(),
            status: transition.status,
        }
    }
}

pub fn routes() -> Vec<Route> {
    let transitions = "/paymentschedules/{payment_schedule_token}/transitions";
    vec![
        Route::post("/paymentschedules", create, "Schedule a payment")
            .takes::<ScheduleIn>()
            .makes::<PaymentSchedule>(),
        records::filtered_listing::<PaymentSchedule, SchedulesQuery>("/paymentschedules"),
        records::reading::<PaymentSchedule>("/paymentschedules/{payment_schedule_token}"),
        Route::post(transitions, transition, "Change the status of a schedule")
            .takes::<TransitionIn<ScheduleStatus>>()
            .makes::<ScheduleTransition>(),
        records::listing_children::<PaymentSchedule, ScheduleTransition>(transitions),
        records::reading_child::<ScheduleTransition>("/{token}").under(transitions),
    ]
}

async fn create(submitter: Submitter, Path([account]): Path<1>, Json(body): Json<ScheduleIn>) -> Reply {
    let is_once = body.frequency == Frequency::Once;
    if is_once && body.payment_day.is_some() {
        ignored::note("payment_day");
    }
    let new = NewSchedule {
        frequency: body.frequency,
        day: ignored::unless(is_once, "next_payment_impact_date", body.next_payment_impact_date),
        category: body.amount_category,
        amount: ignored::unless(body.amount_category == AmountCategory::Fixed, "amount", body.amount),
        description: body.description,
        source_token: body.payment_source_token,
    };
    records::create::<PaymentSchedule>(submitter, account, body.token, Action::SchedulePayment(Box::new(new)))
        .await
}

async fn transition(
    submitter: Submitter,
    Path([account, schedule_token]): Path<2>,
    Json(body): Json<TransitionIn<ScheduleStatus>>,
) -> Reply {
    let action = Action::TransitionSchedule(ScheduleTransition { schedule_token, status: body.status });
    records::create::<ScheduleTransition>(submitter, account, body.token, action).await
}
