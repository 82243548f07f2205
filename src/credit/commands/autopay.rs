//! Payment schedules. Each run starts an ACH payment at the first instant of its day.

use super::draft::Draft;
use super::payment;
use super::state::Halt;
use crate::credit::model::account::Account;
use crate::credit::model::autopay::{
    AmountCategory, Frequency, NewSchedule, PaymentSchedule, ScheduleStatus, ScheduleTransition,
};
use crate::credit::model::payment::{NewPayment, PaymentMethod};
use crate::credit::model::record::{Kind, Record};
use crate::limits::{AMOUNT_MAX, PLANNING_MONTHS_MAX};
use crate::values::clock::Timestamp;
use crate::values::refusal::{Refusal, positive_amount, within};
use crate::values::text::Token;

pub fn schedule(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &NewSchedule,
) -> Result<Record<PaymentSchedule>, Refusal> {
    const DAY: &str = "next_payment_impact_date";
    let Draft { account, now, .. } = &*draft;
    let zone = account.zone();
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
            account.billing.period.pending_due_date().unwrap_or_else(|| due_next_cycle(account)).day_in(zone)
        }
    };
    let next_run_at = Timestamp::start_of(day, zone).max(*now);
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
) -> Result<Record<ScheduleTransition>, Halt> {
    let mut schedule = draft.require::<PaymentSchedule>("payment_schedule_token", &asked.schedule_token)?;
    if schedule.status != ScheduleStatus::Active || asked.status == ScheduleStatus::Active {
        return Err(Refusal::illegal_move(Kind::PaymentSchedule, schedule.status, asked.status).into());
    }
    Ok(end(draft, token, &mut schedule, asked.status))
}

/// The payment and the schedule's next date are written in one commit, so a run happens exactly once. It takes
/// no more of a statement than that printed, whatever has been learned since.
pub fn run(draft: &mut Draft, mut schedule: Record<PaymentSchedule>, at: Timestamp) -> Result<(), Halt> {
    let asked = &schedule.asked;
    let unpaid = draft.bill(draft.cycle().number, at)?.unpaid_as_billed;
    let amount = match asked.category {
        AmountCategory::Fixed => asked.amount.unwrap_or_default(),
        AmountCategory::MinimumPayment => unpaid.minimum,
        AmountCategory::RemainingStatementBalance => unpaid.balance,
        AmountCategory::CurrentBalance => draft.account.balance,
    };
    if amount.is_positive() {
        let description = asked.description.clone().unwrap_or_else(|| "Scheduled payment".into());
        let payment = NewPayment {
            source_token: asked.source_token.clone(),
            schedule_token: Some(schedule.token.clone()),
            ..NewPayment::new(amount.min(AMOUNT_MAX), PaymentMethod::Ach, description)
        };
        payment::accept(draft, None, &payment, at)?;
    }
    if asked.frequency == Frequency::Once {
        end(draft, None, &mut schedule, ScheduleStatus::Completed);
    } else {
        let zone = draft.account.zone();
        schedule.next_run_at = Timestamp::start_of(due_next_cycle(&draft.account).day_in(zone), zone);
        draft.update(&mut schedule);
    }
    Ok(())
}

fn due_next_cycle(account: &Account) -> Timestamp {
    account.terms.calendar.due_after(&account.billing.period.cycle).at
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
