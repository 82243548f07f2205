//! The law of replay: an account that learns things late ends up like a twin that knew them on time.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::histories::{Done, History, histories, is_charge, seeded};
use super::rig::Rig;
use crate::credit::billing::bill::Bill;
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::command::{Action, Command};
use crate::credit::model::account::AccountStatus;
use crate::credit::model::autopay::{PaymentSchedule, ScheduleStatus, ScheduleTransition};
use crate::credit::model::charge::{ChargeKind, Return};
use crate::credit::model::entry::{Detail, Entry};
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::fee::Fee;
use crate::credit::model::payment::{Payment, PaymentStatus};
use crate::credit::model::refund::Refund;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

/// An account, and its twin to which the same things happened on time.
struct Twins {
    late: Rig,
    on_time: Rig,
}

/// What the twin could not be told, because it had already heard otherwise. An example is a dispute of a
/// purchase whose refund only the twin knew of.
struct NotTheSameFacts {
    step: Option<usize>,
}

impl Twins {
    /// Leaves out of the history the requests that only one of the two would accept.
    fn of(history: &History) -> Option<Self> {
        let mut history = history.clone();
        loop {
            let mut log = Vec::new();
            let late = history.play_with(false, |_, done| log.push(done));
            match tell_on_time(&history, &late, log) {
                Ok(on_time) => return Some(Self { late, on_time }),
                Err(NotTheSameFacts { step }) => _ = history.steps.remove(step?),
            }
        }
    }

    /// The law's first exception: a returned payment brought a fee, or excused one.
    fn return_had_a_penalty(&self) -> bool {
        self.late.periods().iter().any(|period| {
            let may_be_over_limit = period.at_close.as_ref().is_some_and(|terms| terms.over_limit.is_some());
            let has_fee =
                |it: &Return| period.posted(ChargeKind::ReturnedPaymentFee(it.ordinal)).is_positive();
            period.returns.iter().any(|it| it.paid_on.is_some() && (may_be_over_limit || has_fee(it)))
        })
    }
}

/// The law's second exception: a statement of `one` asked for less than its twin owed, or was never issued.
fn was_asked_for_less(one: &Rig, twin: &Rig) -> bool {
    one.periods().iter().zip(twin.periods()).any(|(one, twin)| {
        let printed = one.opening.printed;
        let base = twin.opening.dues.last().filter(|due| Some(due.due_at) == twin.due_at());
        printed.minimum < twin.opening.minimum()
            || printed.minimum - printed.past_due < base.map_or(Money::ZERO, |due| due.amount)
            || printed.balance < twin.opening.balances.total().min(twin.opening.printed.balance)
    })
}

/// Tells a fresh account everything that `late` was told: each credit at its impact time, each dispute that was
/// never lost together with its purchase, and no payment that did not stay.
fn tell_on_time(history: &History, late: &Rig, log: Vec<Done>) -> Result<Rig, NotTheSameFacts> {
    let scheduled = late.records::<Payment>().filter(|payment| payment.asked.schedule_token.is_some());
    let scheduled = scheduled.map(|payment| Done {
        step: usize::MAX,
        at: payment.impact_at,
        token: payment.token.clone(),
        action: Action::Pay(Box::new(payment.body.asked)),
    });
    let sets_cap =
        |done: &&Done| matches!(&done.action, Action::Update(change) if change.terms.apr_cap.is_some());
    let caps_set_at: Vec<_> = log.iter().filter(sets_cap).map(|done| done.at).collect();
    let mut told_at = BTreeMap::new();
    let mut facts = Vec::new();
    for mut done in scheduled.chain(log) {
        let Some(on_time) = time_for_twin(late, &caps_set_at, &mut done) else { continue };
        let command = Command { account: None, token: None, action: done.action.clone() };
        done.at = command
            .references()
            .filter_map(|named| told_at.get(named.token))
            .fold(on_time, |at, named| at.max(*named));
        told_at.insert(done.token.clone(), done.at);
        facts.push(done);
    }
    facts.sort_by_key(|done| done.at);

    let mut twin = history.open();
    for Done { step, at, token, mut action } in facts {
        twin.wait_until(at);
        let differs = NotTheSameFacts { step: (step != usize::MAX).then_some(step) };
        if let Action::Adjust(adjustment) = &mut action
            && let Some(named) = &mut adjustment.original_entry
        {
            match counterpart(late, &twin, named) {
                Some(entry) => *named = entry,
                None if is_gone(late, named) => continue,
                None => return Err(differs),
            }
        }
        let amount =
            |rig: &Rig| rig.entries().find(|entry| entry.detail_token == token).map(|entry| entry.amount);
        if twin.execute(Some(token.clone()), action).is_err() || amount(&twin) != amount(late) {
            return Err(differs);
        }
    }
    twin.wait_until(late.now);
    Ok(twin)
}

/// `None` for what the twin is never told. Autopay takes what each account was billed, so the twin is told of the
/// payments and not of the schedules.
fn time_for_twin(late: &Rig, caps_set_at: &[Timestamp], done: &mut Done) -> Option<Timestamp> {
    let has_stayed = |token: &Token| late.record::<Payment>(token).status <= PaymentStatus::Completed;
    let impact_at = match &mut done.action {
        Action::SchedulePayment(_) | Action::TransitionSchedule(_) | Action::ReleaseHold { .. } => {
            return None;
        }
        Action::TransitionPayment(asked)
            if !has_stayed(&asked.payment_token) || asked.status > PaymentStatus::Completed =>
        {
            return None;
        }
        Action::TransitionRefund(asked)
            if late.record::<Refund>(&asked.refund_token).payment_token.is_some() =>
        {
            return None;
        }
        Action::Pay(_) if !has_stayed(&done.token) => return None,
        Action::Pay(payment) => {
            payment.retry_of = None;
            payment.impact_at
        }
        Action::CardEvent(event)
            if event.entry_type.balance_impact(Money::from_cents(1), Money::ZERO) < Money::ZERO =>
        {
            event.impact_at
        }
        Action::Adjust(adjustment) if adjustment.original_entry.is_none() => adjustment.impact_at,
        Action::Update(change) => {
            change.terms.apr_cap_from.filter(|from| !is_capped_again(caps_set_at, *from, done.at))
        }
        Action::OpenDispute(_) => {
            let entries = late
                .entries()
                .filter(|entry| entry.group == Group::Dispute && entry.detail_token == done.token);
            entries
                .map(|entry| entry.balance_impact)
                .all(|impact| !impact.is_positive())
                .then_some(late.account().created_at)
        }
        _ => None,
    };
    Some(impact_at.unwrap_or(done.at))
}

/// A backdated cap holds from its date on, which on time it would not do against a cap that was set in between.
fn is_capped_again(caps_set_at: &[Timestamp], from: Timestamp, learned_at: Timestamp) -> bool {
    caps_set_at.iter().filter(|at| (from..=learned_at).contains(at)).count() > 1
}

/// The twin's entry for one of `late`, whose token the engine may have chosen.
fn counterpart(late: &Rig, twin: &Rig, token: &Token) -> Option<Token> {
    let entry = late.entries().find(|entry| entry.token == *token)?;
    let describe = |rig: &Rig, entry: &Entry| {
        let related = entry.link.as_ref().and_then(|link| rig.entries().find(|it| it.token == link.related));
        let balance_type =
            if let Detail::Interest(detail) = &entry.detail { Some(detail.charge.slice.kind) } else { None };
        let chosen = |token: &Token| token.as_str().starts_with('s').then(|| token.clone());
        let names = (chosen(&entry.detail_token), related.and_then(|related| chosen(&related.detail_token)));
        (entry.entry_type, entry.impact_at, balance_type, names, entry.memo.clone())
    };
    let same = twin.entries().find(|other| describe(twin, other) == describe(late, entry));
    same.filter(|_| entry.group != Group::Adjustment).map(|entry| entry.token.clone())
}

/// Whether a waiver names a late fee that a replay has since removed, and which the twin so never had.
fn is_gone(late: &Rig, token: &Token) -> bool {
    let fee = late
        .entries()
        .find(|entry| entry.token == *token && is_charge(entry) && entry.entry_type == EntryType::LateFee);
    fee.and_then(|entry| late.record::<Fee>(&entry.detail_token).charge).is_some_and(|charge| {
        let index = charge.cycle as usize - 1;
        late.bills()[index].charge(charge.kind).is_none()
    })
}

/// Gives whether the twins are equal. If they are not, one of the law's two exceptions must apply.
fn check_twins(history: &History) -> Result<bool, TestCaseError> {
    let Some(mut twins) = Twins::of(history) else { return Ok(false) };
    for schedule in Vec::from_iter(twins.late.records::<PaymentSchedule>()) {
        let end = ScheduleTransition { schedule_token: schedule.token, status: ScheduleStatus::Terminated };
        twins.late.run(Action::TransitionSchedule(end)).ok();
    }
    for days in [0, 31, 62] {
        let now = twins.late.now.plus_days(days);
        twins.late.wait_until(now);
        twins.on_time.wait_until(now);
        prop_assert_eq!(twins.late.audit(), [""; 0]);
        let late = twins.late.situation();
        let on_time = twins.on_time.situation();
        if late != on_time && twins.return_had_a_penalty() {
            return Ok(false);
        }
        for (one, twin) in [(&twins.late, &twins.on_time), (&twins.on_time, &twins.late)] {
            if late != on_time && was_asked_for_less(one, twin) {
                // Smaller arrears can put off a charge-off, and interest runs until then.
                let may_owe_more =
                    twin.account().status == AccountStatus::ChargeOff || was_asked_for_less(twin, one);
                prop_assert!(
                    may_owe_more || one.account().balance <= twin.account().balance,
                    "\n{}\n{}",
                    one.journal(),
                    twin.journal()
                );
                return Ok(false);
            }
        }
        prop_assert_eq!(late, on_time, "\n{}\n{}", twins.late.journal(), twins.on_time.journal());
    }
    Ok(true)
}

#[test]
fn most_twins_need_neither_exception() {
    let history = |seed| History { seed, steps: (0..60).map(|step| seed * 100 + step).collect() };
    let equal = (0..50)
        .filter(|seed| check_twins(&history(*seed)).unwrap_or_else(|error| panic!("{seed}: {error}")))
        .count();
    assert!(equal >= 33, "only {equal} of 50 were equal");
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_same_facts_end_equal_whenever_they_are_learned(history in histories()) {
        check_twins(&history)?;
    }

    #[test]
    fn a_debit_learned_late_changes_no_closed_cycle(history in histories(), hours_ago in 0..4000_i64) {
        let mut rig = history.play();
        let impact_at = Timestamp::from_micros(rig.now.micros() - hours_ago * 3_600_000_000).max(Some(rig.account().created_at));
        let before = rig.bill();
        rig.send(CardEvent { impact_at, ..rig.event("authorization.clearing", "2500") }).unwrap();
        let after = rig.bill();
        let late_fee = |bill: &Bill| bill.charge(ChargeKind::LateFee).map(|fee| fee.amount);
        prop_assert_eq!(&after.opening, &before.opening);
        if before.history.charged_off == after.history.charged_off {
            prop_assert!(late_fee(&after) <= late_fee(&before) && after.is_paid_in_full >= before.is_paid_in_full);
        }
        prop_assert_eq!(rig.audit(), [""; 0]);
    }
}
