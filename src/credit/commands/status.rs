//! An account's status: the one asked for, and the sanctions and bookings that follow from its arrears.

use std::sync::Arc;

use super::draft::{Draft, Posting};
use crate::credit::billing::bill::Bill;
use crate::credit::model::account::{Account, AccountStatus, AccountTransition};
use crate::credit::model::delinquency::{Delinquency, DelinquencyTransition, SanctionDays, Trigger};
use crate::credit::model::entry::Detail;
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::event::EventKind;
use crate::credit::model::policy::Policy;
use crate::credit::model::record::{Kind, Record};
use crate::credit::model::standing::ArrearsHistory;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::Token;

pub fn transition(
    draft: &mut Draft,
    token: Option<Token>,
    to: AccountStatus,
) -> Result<Record<AccountTransition>, Refusal> {
    let from = draft.account.status;
    if !from.may_become(to) {
        return Err(Refusal::illegal_move(Kind::Account, from, to));
    }
    Arc::make_mut(&mut draft.account.profile).requested = None;
    if to == AccountStatus::ChargeOff {
        draft.account.billing.period.charged_off_at = Some(draft.now);
    }
    Ok(change(draft, token, to, draft.now))
}

fn change(
    draft: &mut Draft,
    token: Option<Token>,
    to: AccountStatus,
    at: Timestamp,
) -> Record<AccountTransition> {
    let transition = draft.create(token, AccountTransition { from: draft.account.status, to });
    draft.announce(EventKind::AccountTransition, &transition.token);
    let profile = Arc::make_mut(&mut draft.account.profile);
    profile.status_since = at;
    profile.last_transition = Some(transition.token.clone());
    if to == AccountStatus::Active {
        profile.activated_at.get_or_insert(at);
    }
    draft.account.status = to;
    draft.account.updated_at = draft.now;
    transition
}

/// Records the settings' days for sanctions as a fact, so that a replay uses those that were in force. A change
/// that was made today starts tomorrow, so that it cannot undo a sanction of this morning.
pub fn note_settings(draft: &mut Draft, at: Timestamp) {
    let Policy { suspend_after_days, charge_off_after_days, sanctions_changed_at, .. } = *draft.policy();
    let days = SanctionDays { suspend_after: suspend_after_days, charge_off_after: charge_off_after_days };
    if draft.account.billing.period.sanction_days.last() == days
        || draft.account.status == AccountStatus::Unactivated
    {
        return;
    }
    let today = draft.open_day(at).day;
    let zone = draft.account.zone();
    let was_changed_earlier =
        sanctions_changed_at.is_some_and(|changed_at| changed_at.day_in(zone) < at.day_in(zone));
    let by_day = &mut draft.account.billing.period.sanction_days;
    let is_off_today = by_day.on(today) == SanctionDays::default();
    by_day.set(if is_off_today || was_changed_earlier { today } else { today + 1 }, days);
}

/// The status that follows from the last request and the arrears.
pub fn due(account: &Account, history: &ArrearsHistory) -> AccountStatus {
    let requested = account.requested();
    if history.charged_off.is_some() {
        AccountStatus::ChargeOff
    } else if requested.status == AccountStatus::Active && history.suspended_at > Some(requested.at) {
        AccountStatus::Suspended
    } else {
        requested.status
    }
}

/// Only a debt is charged off. What is paid beyond it is owed to the holder.
pub fn write_off_due(status: AccountStatus, balance: Money) -> Money {
    if status == AccountStatus::ChargeOff { balance.at_least_zero() } else { Money::ZERO }
}

/// Takes the arrears from the open cycle's bill, and imposes or lifts the sanctions that go with them.
pub fn review(draft: &mut Draft, bill: &Bill, at: Timestamp) {
    let ArrearsHistory { since, cured_at, .. } = bill.history;
    let before = draft.account.delinquency;
    if since.is_some() != before.since.is_some() {
        announce_delinquency(draft, bill, at);
    }
    draft.account.delinquency = Delinquency { since, cured_at, sanction: bill.next_sanction };

    let status = due(&draft.account, &bill.history);
    if status != draft.account.status {
        let requested = draft.account.requested();
        Arc::make_mut(&mut draft.account.profile).requested = Some(requested);
        change(draft, None, status, at);
    }
    book_write_off(draft, at);
}

fn announce_delinquency(draft: &mut Draft, bill: &Bill, at: Timestamp) {
    let is_delinquent = bill.history.since.is_some();
    let trigger = match draft.first_entry().map(|entry| (entry.group, entry.balance_impact.is_positive())) {
        _ if draft.cause.is_deadline => Trigger::PastMinPaymentDue,
        Some((Group::Payment, false)) => Trigger::Payment,
        Some((Group::Payment, true)) => Trigger::PaymentVoid,
        Some((_, false)) => Trigger::Credit,
        Some((_, true)) | None => Trigger::StatementAmendment,
    };
    // A cure dates from the credit that brought it, unless the arrears now never were.
    let cured_at = bill.history.cured_at.filter(|cured_at| Some(*cured_at) > draft.account.delinquency.since);
    let transition = DelinquencyTransition {
        is_delinquent,
        trigger,
        impact_at: cured_at.unwrap_or(at),
        past_due: bill.arrears.past_due(),
        current_due: bill.arrears.not_yet_due,
        bucket_count: bill.arrears.missed.len(),
        oldest_due_at: bill.arrears.missed.first().map(|due| due.due_at),
    };
    let transition = draft.create(None, transition);
    draft.announce(EventKind::DelinquencyTransition, &transition.token);
}

/// Moves the difference between the receivable and charge-offs. This one step books a charge-off, reverses
/// one that is lifted, and mends the first release's recoveries beyond the debt.
fn book_write_off(draft: &mut Draft, at: Timestamp) {
    let Account { status, balance, billing, profile, .. } = &draft.account;
    let difference = write_off_due(*status, *balance) - billing.written_off;
    let Some(transition) = profile.last_transition.clone().filter(|_| !difference.is_zero()) else { return };
    let (entry_type, memo) = if !difference.is_positive() {
        (EntryType::ChargeOffReversal, "Charge-off reversed")
    } else if billing.written_off < Money::ZERO {
        (EntryType::ChargeOff, "Owed to the holder, and wrongly booked as recovered")
    } else {
        (EntryType::ChargeOff, "Charge-off")
    };
    let detail = Detail::Record(Kind::AccountTransition);
    draft.post(Posting::new(entry_type, difference.abs(), at, memo.into(), transition, detail));
}
