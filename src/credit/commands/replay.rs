//! Replay: after any change to the facts, post the difference between what is computed and what was posted.
//!
//! Issued statements stay as they are. Only the cycles from the earliest one touched are read.

use super::draft::{Draft, Posting};
use super::{fee, status};
use crate::credit::billing::bill::{Bill, Difference};
use crate::credit::billing::computation::days;
use crate::credit::model::adjustment::{Adjustment, Correction};
use crate::credit::model::charge::ChargeKind;
use crate::credit::model::entry::ChainLink;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::period::Period;
use crate::credit::model::record::Record;
use crate::limits::REPLAY_CYCLES_MAX;
use crate::values::clock::Timestamp;
use crate::values::refusal::Refusal;

/// Checks a time that a request names. Without one, it is now.
pub fn checked_time(
    draft: &Draft,
    field: &'static str,
    asked: Option<Timestamp>,
) -> Result<Timestamp, Refusal> {
    let Some(instant) = asked else { return Ok(draft.now) };
    let began_at = draft.account.profile.began_at;
    if (began_at..=draft.now).contains(&instant) && is_recent(draft, instant) {
        return Ok(instant);
    }
    let rule = format!(
        "must be from {began_at}, when the account began, to {}, and at most {REPLAY_CYCLES_MAX} cycles back",
        draft.now
    );
    Err(Refusal::invalid(field, rule))
}

/// Brings a processor's time within those that [`checked_time`] allows.
pub fn nearest_allowed_time(draft: &Draft, instant: Timestamp) -> Timestamp {
    let mut allowed = instant.max(draft.account.profile.began_at).min(draft.now);
    while !is_recent(draft, allowed) {
        allowed = allowed.plus_days(1);
    }
    allowed
}

fn is_recent(draft: &Draft, instant: Timestamp) -> bool {
    draft.cycle_number_at(instant) + REPLAY_CYCLES_MAX >= draft.cycle().number
}

/// Brings the journal, the arrears and the status into line with the facts, as of `at`.
pub fn settle(draft: &mut Draft, at: Timestamp) {
    assert!(draft.levied.is_empty(), "a command posts the levies that it records");
    let mut bills = draft.bills(at);
    let open = bills.pop().expect("the open cycle has a bill");
    let was_replayed = !bills.is_empty();
    for (mut period, bill) in std::mem::take(&mut draft.reopened).into_iter().zip(bills) {
        post_differences(draft, &mut period, &bill, at);
        draft.account.billing.latest_cycle_type = Some(bill.cycle_type);
        period.opening = bill.opening;
        keep_days_as_issued(draft, &mut period);
        draft.update(&mut period);
    }
    if was_replayed {
        draft.account.billing.period.opening = open.opening.clone();
    }
    settle_open_period(draft, &open, at);
    status::review(draft, &open, at);
}

/// Posts what the open period's bill has beyond the journal.
pub fn settle_open_period(draft: &mut Draft, bill: &Bill, at: Timestamp) {
    if !bill.differences(&draft.account.billing.period).is_empty() {
        let mut period = draft.account.billing.period.clone();
        post_differences(draft, &mut period, bill, at);
        draft.account.billing.period = period;
    }
    assert_eq!(bill.owed, draft.account.balance, "the facts add up to the balance");
}

/// The first time that a closed cycle's days change, those of its statement are kept beside them.
fn keep_days_as_issued(draft: &Draft, period: &mut Record<Period>) {
    if let (None, Ok(Some(earlier))) = (&period.as_issued, draft.find::<Period>(&period.token)) {
        let issued = days(&earlier, draft.earlier_pricing());
        period.as_issued = (issued != days(period, draft.pricing())).then_some(issued);
    }
}

fn post_differences(draft: &mut Draft, period: &mut Period, bill: &Bill, at: Timestamp) {
    for Difference { kind, posted, computed } in bill.differences(period) {
        let charge = period.charge_mut(kind);
        charge.posted = computed;
        let original_entry = charge.entry.clone();
        let link = original_entry
            .clone()
            .map(ChainLink::to_root)
            .filter(|_| !matches!(kind, ChargeKind::Levy { .. }));
        let link = link.or_else(|| draft.cause.link.clone());
        if kind == ChargeKind::MinimumInterestFee && computed < posted {
            fee::reverse_minimum_interest(draft, posted - computed, link, at);
            continue;
        }
        let entry_type = match kind {
            ChargeKind::Interest(_) => EntryType::InterestAdjustment,
            _ if kind.fee_type().is_some() => EntryType::FeeAdjustment,
            _ => EntryType::RewardAdjustment,
        };
        let description = format!("{} recomputed", kind.name()).try_into().expect("a charge's name is short");
        let correction = Correction {
            cycle: period.cycle,
            charge: Some(kind),
            statement_token: period.statement_token.clone(),
            before: posted,
            after: computed,
        };
        let adjustment = Adjustment {
            original_entry,
            reason: draft.cause.reason,
            cause_token: draft.cause.token.clone(),
            correction: Some(correction),
            ..Adjustment::new(entry_type, computed - posted, description)
        };
        let adjustment = draft.create(None, adjustment);
        let posting =
            Posting::about(&adjustment, entry_type, adjustment.amount, at, adjustment.description.clone());
        draft.post(Posting { link, ..posting });
    }
}
