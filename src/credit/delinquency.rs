//! Whether an account is behind on its minimum payments, and what the settings do about it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::account::{self, Account, AccountStatus};
use super::draft::Draft;
use super::entry_type::Group;
use super::event::EventKind;
use super::period::Due;
use super::record::Lifecycle;
use crate::clock::Timestamp;
use crate::money::Money;

#[skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Delinquency {
    pub since: Option<Timestamp>,
    pub cured_at: Option<Timestamp>,
    /// The change of status that the settings call for if nothing is paid.
    pub sanction: Option<(Timestamp, AccountStatus)>,
    /// So that an account which staff have reactivated is not suspended again for the same arrears.
    was_suspended: bool,
}

/// What is unpaid of the minimum payments.
pub struct Arrears {
    /// One for each missed statement, oldest first.
    pub missed: Vec<Due>,
    pub not_yet_due: Money,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DelinquencyTransition {
    pub is_delinquent: bool,
    pub trigger: Trigger,
    pub impact_at: Timestamp,
    pub past_due: Money,
    pub current_due: Money,
    pub bucket_count: usize,
    pub oldest_due_at: Option<Timestamp>,
}

impl Lifecycle for DelinquencyTransition {}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Trigger {
    Payment,
    PaymentVoid,
    Credit,
    StatementAmendment,
    PastMinPaymentDue,
}

impl Arrears {
    pub fn of(account: &Account) -> Self {
        let mut missed = account.billing.period.unpaid_dues();
        let pending = missed.pop_if(|due| account.billing.pending_due_date() == Some(due.due_at));
        Self { missed, not_yet_due: pending.map_or(Money::ZERO, |due| due.amount) }
    }

    pub fn past_due(&self) -> Money {
        self.missed.iter().map(|due| due.amount).sum()
    }
}

/// Runs after every change. `at` is when that took effect, and `is_deadline` says that it was a due date or close.
pub fn review(draft: &mut Draft, at: Timestamp, is_deadline: bool) {
    let arrears = Arrears::of(&draft.account);
    let oldest_due_at = arrears.missed.first().map(|due| due.due_at);
    if oldest_due_at.is_some() != draft.account.delinquency.since.is_some() {
        let trigger = match draft.first_entry().map(|entry| (entry.group, entry.balance_impact.is_positive()))
        {
            _ if is_deadline => Trigger::PastMinPaymentDue,
            Some((Group::Payment, false)) => Trigger::Payment,
            Some((Group::Payment, true)) => Trigger::PaymentVoid,
            Some((_, false)) => Trigger::Credit,
            _ => Trigger::StatementAmendment,
        };
        let transition = DelinquencyTransition {
            is_delinquent: oldest_due_at.is_some(),
            trigger,
            impact_at: at,
            past_due: arrears.past_due(),
            current_due: arrears.not_yet_due,
            bucket_count: arrears.missed.len(),
            oldest_due_at,
        };
        let transition = draft.create(None, transition);
        draft.announce(EventKind::DelinquencyTransition, &transition.token);
        draft.account.delinquency = Delinquency {
            since: oldest_due_at,
            cured_at: oldest_due_at.is_none().then_some(at),
            ..Delinquency::default()
        };
    }
    draft.account.delinquency.sanction = oldest_due_at.and_then(|due_at| next_sanction(draft, due_at, at));
}

fn next_sanction(
    draft: &Draft,
    oldest_due_at: Timestamp,
    not_before: Timestamp,
) -> Option<(Timestamp, AccountStatus)> {
    let (account, policy, zone) = (&draft.account, draft.policy(), draft.account.zone());
    let suspension = policy.suspend_after_days.filter(|_| !account.delinquency.was_suspended);
    [(suspension, AccountStatus::Suspended), (policy.charge_off_after_days, AccountStatus::ChargeOff)]
        .into_iter()
        .filter(|(_, status)| account.status.may_become(*status))
        .filter_map(|(days, status)| {
            Some((oldest_due_at.day_in(zone) + chrono::Days::new(days?.into()), status))
        })
        .map(|(day, status)| (Timestamp::start_of(day, zone).max(not_before), status))
        .min_by_key(|(at, _)| *at)
}

pub fn impose(draft: &mut Draft, status: AccountStatus, at: Timestamp) {
    draft.account.delinquency.was_suspended = true;
    account::change_status(draft, None, status, at);
}
