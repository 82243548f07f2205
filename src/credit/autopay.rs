//! Payment schedules. Each run starts an ACH payment at the first instant of its day.

use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::Display;

use super::account::Account;
use super::draft::Draft;
use super::payment::{self, NewPayment, PaymentMethod};
use super::record::{Kind, Lifecycle, Record};
use super::refusal::{Refusal, positive_amount, within};
use crate::clock::Timestamp;
use crate::limits::{AMOUNT_MAX, PLANNING_MONTHS_MAX};
use crate::money::Money;
use crate::text::{Text, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NewSchedule {
    pub frequency: Frequency,
    /// For a single payment.
    pub day: Option<NaiveDate>,
    pub category: AmountCategory,
    /// For a fixed payment.
    pub amount: Option<Money>,
    pub description: Option<Text>,
    pub source_token: Option<Token>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PaymentSchedule {
    pub asked: NewSchedule,
    pub status: ScheduleStatus,
    pub next_run_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum Frequency {
    Once,
    Monthly,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum AmountCategory {
    Fixed,
    MinimumPayment,
    RemainingStatementBalance,
    CurrentBalance,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum ScheduleStatus {
    Active,
    Completed,
    Terminated,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScheduleTransition {
    pub schedule_token: Token,
    pub status: ScheduleStatus,
}

impl Lifecycle for PaymentSchedule {
    fn status(&self) -> Option<String> {
        Some(self.status.to_string())
    }

    fn tag(&self) -> Option<String> {
        Some(self.asked.frequency.to_string())
    }

    fn due_at(&self) -> Option<Timestamp> {
        (self.status == ScheduleStatus::Active).then_some(self.next_run_at)
    }
}

impl Lifecycle for ScheduleTransition {
    fn tag(&self) -> Option<String> {
        Some(self.schedule_token.to_string())
    }
}

pub fn schedule(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &NewSchedule,
) -> Result<Record<PaymentSchedule>, Refusal> {
    const DAY: &str = "next_payment_impact_date";
    let (account, zone, now) = (&draft.account, draft.account.zone(), draft.now);
    if asked.category == AmountCategory::Fixed {
        positive_amount(
            asked
                .amount
                .ok_or_else(|| Refusal::invalid("amount", "is required when amount_category is FIXED"))?,
        )?;
    }
    let day = match (asked.frequency, asked.day) {
        (Frequency::Once, None) => return Err(Refusal::invalid(DAY, "is required when frequency is ONCE")),
        (Frequency::Once, Some(day)) => {
            within(DAY, day, now.day_in(zone), now.plus_months(PLANNING_MONTHS_MAX).day_in(zone))?
        }
        (Frequency::Monthly, _) => {
            account.billing.pending_due_date().unwrap_or_else(|| due_next_cycle(account)).day_in(zone)
        }
    };
    let next_run_at = Timestamp::start_of(day, zone).max(now);
    let schedule = draft
        .create(token, PaymentSchedule { asked: asked.clone(), status: ScheduleStatus::Active, next_run_at });
    draft
        .create(None, ScheduleTransition { schedule_token: schedule.token.clone(), status: schedule.status });
    Ok(schedule)
}

pub fn transition(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &ScheduleTransition,
) -> Result<Record<ScheduleTransition>, Refusal> {
    let mut schedule = draft.require::<PaymentSchedule>("payment_schedule_token", &asked.schedule_token)?;
    if schedule.status != ScheduleStatus::Active || asked.status == ScheduleStatus::Active {
        return Err(Refusal::illegal_move(Kind::PaymentSchedule, schedule.status, asked.status));
    }
    Ok(end(draft, token, &mut schedule, asked.status))
}

/// The payment and the schedule's next date are written in one commit, so a run happens exactly once.
pub fn run(draft: &mut Draft, mut schedule: Record<PaymentSchedule>, at: Timestamp) {
    let (account, asked) = (&draft.account, &schedule.asked);
    let amount = match asked.category {
        AmountCategory::Fixed => asked.amount.unwrap_or_default(),
        AmountCategory::MinimumPayment => account.billing.period.unpaid_minimum(),
        AmountCategory::RemainingStatementBalance => account.billing.period.unpaid_balance(),
        AmountCategory::CurrentBalance => account.balance,
    };
    if amount.is_positive() {
        let description = asked.description.clone().unwrap_or_else(|| "Scheduled payment".into());
        let payment = NewPayment {
            source_token: asked.source_token.clone(),
            schedule_token: Some(schedule.token.clone()),
            ..NewPayment::new(amount.min(AMOUNT_MAX), PaymentMethod::Ach, description)
        };
        payment::accept(draft, None, &payment, at, draft.open_day(at));
    }
    if asked.frequency == Frequency::Once {
        end(draft, None, &mut schedule, ScheduleStatus::Completed);
    } else {
        let zone = draft.account.zone();
        schedule.next_run_at = Timestamp::start_of(due_next_cycle(&draft.account).day_in(zone), zone);
        draft.update(&mut schedule);
    }
}

fn due_next_cycle(account: &Account) -> Timestamp {
    let calendar = account.terms.calendar;
    calendar.due_within(&calendar.cycle_after(&account.billing.period.cycle))
}

fn end(
    draft: &mut Draft,
    token: Option<Token>,
    schedule: &mut Record<PaymentSchedule>,
    status: ScheduleStatus,
) -> Record<ScheduleTransition> {
    schedule.status = status;
    draft.update(schedule);
    draft.create(token, ScheduleTransition { schedule_token: schedule.token.clone(), status })
}
