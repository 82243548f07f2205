//! A deadline yields to authorizations only where nobody can tell, so each account here has a twin whose
//! scheduler is never late.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use proptest::prelude::*;

use super::histories::{History, amount, backdated, draw, histories, seeded};
use super::rig::{Rig, account, at, money};
use super::setups::{one_in, one_of};
use crate::credit::commands::account::NewAccount;
use crate::credit::commands::card_event::{CardEvent, Channel, Decision};
use crate::credit::commands::command::{Action, Outcome};
use crate::credit::model::account::AccountStatus;
use crate::credit::model::autopay::{AmountCategory, Frequency, NewSchedule};
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::policy::Superseded;
use crate::credit::model::statement::Statement;
use crate::credit::model::transaction::{DeclineReason, TransactionState};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

const APPROVED: TransactionState = TransactionState::Pending;
/// An authorization of nothing is approved, and leaves nothing pending.
const VERIFIED: TransactionState = TransactionState::Cleared;
const NO_CREDIT: TransactionState = TransactionState::Declined(DeclineReason::InsufficientCredit);
const NOT_ACTIVE: TransactionState = TransactionState::Declined(DeclineReason::AccountNotActive);

struct Twins {
    /// Its scheduler runs only when it is told to.
    late: Rig,
    punctual: Rig,
    requests: u32,
}

/// What an entry says, apart from its place in the journal.
fn meaning(entry: &Entry) -> (Timestamp, String, Money, Money, Money) {
    (entry.impact_at, entry.entry_type.to_string(), entry.amount, entry.balance_impact, entry.hold_impact)
}

/// A statement's figures, without its name, its time of issue and its place in the journal.
fn figures(statement: &Statement) -> Statement {
    Statement {
        token: "statement".parse().unwrap(),
        created_at: statement.cycle.closes_at,
        after_sequence: 0,
        last_sequence: 0,
        carried_in: None,
        carried_out: None,
        ..statement.clone()
    }
}

impl Twins {
    fn of(rig: Rig) -> Self {
        Self { late: rig.clone(), punctual: rig, requests: 0 }
    }

    fn both(&mut self, change: impl Fn(&mut Rig)) {
        change(&mut self.late);
        change(&mut self.punctual);
    }

    fn let_time_pass(&mut self, to: Timestamp) -> &mut Self {
        self.late.now = to;
        self.punctual.wait_until(to);
        self
    }

    /// Gives the state of the answer, if there is one, and whether the event went ahead of a deadline.
    #[track_caller]
    fn send(&mut self, event: CardEvent) -> (Option<TransactionState>, bool) {
        self.requests += 1;
        let token: Token = format!("request-{}", self.requests).parse().unwrap();
        let action = Action::CardEvent(Box::new(event));
        let answer = self.late.execute(Some(token.clone()), action.clone());
        assert_eq!(answer, self.punctual.execute(Some(token), action));
        assert_eq!(self.late.audit(), [""; 0]);
        let state = if let Ok(Outcome::Transaction(it)) = answer { Some(it.state) } else { None };
        (state, self.late.account().billing.period.next_deadline() < self.late.now)
    }

    #[track_caller]
    fn authorize(&mut self, amount: &str) -> (TransactionState, bool) {
        let (state, went_ahead) = self.send(self.late.event("authorization", amount));
        (state.unwrap(), went_ahead)
    }

    #[track_caller]
    fn assert_alike_on(&mut self, now: Timestamp) {
        self.both(|rig| rig.wait_until(now));
        let seen = |rig: &Rig| {
            let among = |is_wanted: &dyn Fn(i64) -> bool| {
                let mut entries =
                    Vec::from_iter(rig.entries().filter(|it| is_wanted(it.sequence)).map(meaning));
                entries.sort();
                entries
            };
            let statements = rig.written.statements.iter().map(|statement| {
                (figures(statement), among(&|sequence| statement.listed().contains(sequence)))
            });
            let mut events = Vec::from_iter(rig.written.events.iter().map(|event| event.kind.to_string()));
            events.sort();
            (rig.situation(), rig.account().hold, Vec::from_iter(statements), among(&|_| true), events)
        };
        assert_eq!(seen(&self.late), seen(&self.punctual));
        assert_eq!(self.late.audit(), [""; 0]);
        assert_eq!(self.punctual.audit(), [""; 0]);
        assert!(self.late.entries().is_sorted_by_key(|entry| entry.created_at));
    }
}

/// An authorization that is often within a cent of the credit that the deadline has left.
fn draw_authorization(rng: &mut Rng, punctual: &Rig) -> CardEvent {
    let available = punctual.account().available_credit();
    let amounts = [amount(rng), amount(rng), Money::ZERO, available, available + Money::from_cents(1)];
    CardEvent {
        amount: Some(one_of(rng, &amounts)),
        impact_at: backdated(rng, punctual),
        channel: one_of(rng, &[Channel::Direct, Channel::Jit]),
        ..punctual.event(one_of(rng, &["authorization", "authorization.atm.withdrawal"]), "0")
    }
}

/// Plays a history with authorizations just after its deadlines, and gives the twins at its end.
fn play(history: &History) -> Twins {
    let mut twins = Twins::of(history.open());
    for seed in &history.steps {
        let rng = &mut Rng::with_seed(*seed);
        let until = twins.late.now.plus_minutes(if one_in(rng, 3) { rng.u32(..30_000) } else { 0 });
        let deadline = twins.late.account().billing.period.next_deadline();
        if deadline < until {
            if !one_in(rng, 4) {
                twins.both(|rig| rig.wait_until(deadline));
            }
            let mut now = deadline.next();
            for _ in 0..rng.u32(1..5) {
                twins.let_time_pass(now);
                twins.send(draw_authorization(rng, &twins.punctual));
                now = now.plus_minutes(rng.u32(..30));
            }
        }
        let until = until.max(twins.late.now);
        twins.both(|rig| {
            rig.wait_until(until);
            if let Some(action) = draw(&mut rng.clone(), rig) {
                rig.execute(Some(format!("s{seed}").parse().unwrap()), action).ok();
            }
        });
    }
    twins
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn yielding_changes_no_answer_figure_or_listing(history in histories()) {
        let mut twins = play(&history);
        twins.assert_alike_on(twins.late.now.plus_days(70));
    }
}

#[test]
fn the_histories_have_closes_that_yield_twice_running_and_charge_interest() {
    let is_telling = |statement: &Statement| {
        statement.carried_in.and(statement.carried_out).is_some() && statement.totals.interest.is_positive()
    };
    assert!((0..20).any(|seed| {
        let history = History { seed, steps: (0..100).map(|step| seed * 100 + step).collect() };
        play(&history).late.written.statements.iter().any(is_telling)
    }));
}

/// Buys 500 in March under a limit of 1,000, and pays nothing. April's close charges 15.00 of interest.
fn revolver(change: impl FnOnce(NewAccount) -> NewAccount) -> Twins {
    let mut rig = Rig::open("2026-03-01", change(account("36.5").limited_to("1000")));
    rig.buy("500");
    rig.on("2026-04-20");
    Twins::of(rig)
}

fn just_after_april() -> Timestamp {
    at("2026-05-01T00:00:01")
}

#[test]
fn an_authorization_goes_ahead_up_to_the_last_cent_that_the_close_leaves() {
    for (amount, expected) in [("485.00", (APPROVED, true)), ("485.01", (NO_CREDIT, false))] {
        let mut twins = revolver(|it| it);
        assert_eq!(twins.let_time_pass(just_after_april()).authorize(amount), expected);
        twins.assert_alike_on(at("2026-07-01"));
    }
}

#[test]
fn authorizations_that_go_ahead_share_the_credit_and_are_on_the_next_statement() {
    let mut twins = revolver(|it| it.with_fee(FeeType::LatePayment, "25"));
    twins.let_time_pass(just_after_april());
    assert_eq!(twins.authorize("400"), (APPROVED, true));
    assert_eq!(twins.authorize("60"), (APPROVED, true));
    assert_eq!(twins.authorize("0.01"), (NO_CREDIT, false));
    twins.assert_alike_on(at("2026-06-01"));

    let rig = &twins.late;
    let [_, april, may] = &rig.written.statements[..] else { panic!("three cycles have closed") };
    let listed = |statement: &Statement| {
        let entries = rig.entries().filter(|entry| statement.listed().contains(entry.sequence));
        Vec::from_iter(entries.map(|entry| entry.entry_type).take(3))
    };
    assert_eq!((april.closing_balance, april.available_credit), (money("540"), money("460")));
    assert_eq!(listed(april), [EntryType::LateFee, EntryType::Interest]);
    assert_eq!(
        listed(may),
        [EntryType::Authorization, EntryType::Authorization, EntryType::AuthorizationExpiry]
    );
}

#[test]
fn a_due_date_yields_with_room_left_for_its_late_fee() {
    for (amount, expected) in [("475.00", (APPROVED, true)), ("475.01", (NO_CREDIT, false))] {
        let mut twins = revolver(|it| it.with_fee(FeeType::LatePayment, "25").due_on(25));
        assert_eq!(twins.let_time_pass(at("2026-04-26T00:00:00")).authorize(amount), expected);
        twins.assert_alike_on(at("2026-07-01"));
    }
}

#[test]
fn a_sanction_that_the_deadline_brings_declines() {
    for (suspend, charge_off, status) in
        [(Some(1), None, AccountStatus::Suspended), (None, Some(1), AccountStatus::ChargeOff)]
    {
        let mut twins = revolver(|it| it);
        twins.both(|rig| {
            rig.policy.suspend_after_days = suspend;
            rig.policy.charge_off_after_days = charge_off;
        });
        assert_eq!(twins.let_time_pass(just_after_april()).authorize("1"), (NOT_ACTIVE, false));
        assert_eq!(twins.late.account().status, status);
        twins.assert_alike_on(at("2026-07-01"));
    }
}

#[test]
fn an_over_limit_fee_is_the_same_after_a_verification_has_gone_ahead() {
    let opted_in = |it: NewAccount| it.with_terms(|terms| terms.over_limit_opt_in = Some(true));
    let mut twins = revolver(|it| opted_in(it.with_fee(FeeType::OverLimit, "25")));
    twins.both(|rig| drop(rig.buy("510")));
    assert_eq!(twins.let_time_pass(just_after_april()).authorize("0"), (VERIFIED, true));
    assert_eq!(twins.authorize("0.01"), (NO_CREDIT, false));
    assert_eq!(twins.late.amounts(EntryType::OverLimitFee), ["10.00"]);
    twins.assert_alike_on(at("2026-07-01"));
}

#[test]
fn a_close_yields_for_an_hour() {
    let mut twins = revolver(|it| it);
    assert_eq!(twins.let_time_pass(at("2026-05-01T00:59:59.999")).authorize("1"), (APPROVED, true));
    assert_eq!(twins.let_time_pass(at("2026-05-01T01:00:00")).authorize("1"), (APPROVED, false));
    twins.assert_alike_on(at("2026-07-01"));
}

#[test]
fn only_a_new_request_for_a_hold_goes_ahead() {
    let rig = revolver(|it| it).late;
    let authorization = || rig.event("authorization", "10");
    for (event, goes_ahead) in [
        (CardEvent { channel: Channel::Jit, ..authorization() }, true),
        (CardEvent { impact_at: Some(at("2026-04-30")), ..authorization() }, true),
        (CardEvent { impact_at: Some(at("2026-04-21")), ..authorization() }, false),
        (CardEvent { impact_at: Some(at("2026-05-02")), ..authorization() }, false),
        (
            CardEvent { channel: Channel::Webhook, decision: Some(Decision::Approved), ..authorization() },
            false,
        ),
        (rig.event("pindebit.balanceinquiry", "0"), false),
        (rig.event("pindebit", "10"), false),
        (rig.event("authorization.clearing", "10"), false),
    ] {
        let mut twins = Twins::of(rig.clone());
        assert_eq!(twins.let_time_pass(just_after_april()).send(event.clone()).1, goes_ahead, "{event:?}");
        twins.assert_alike_on(at("2026-07-01"));
    }
}

#[test]
fn an_expiry_or_a_scheduled_payment_that_is_due_keeps_its_turn() {
    let schedule = NewSchedule {
        frequency: Frequency::Once,
        day: Some("2026-05-01".parse().unwrap()),
        category: AmountCategory::CurrentBalance,
        amount: None,
        description: None,
        source_token: None,
    };
    let expiring = Action::CardEvent(Box::new(revolver(|it| it).late.event("authorization", "100")));
    for action in [expiring, Action::SchedulePayment(Box::new(schedule))] {
        let mut twins = revolver(|it| it);
        twins.both(|rig| drop(rig.run(action.clone()).unwrap()));
        assert_eq!(twins.let_time_pass(just_after_april()).authorize("1"), (APPROVED, false));
        twins.assert_alike_on(at("2026-07-01"));
    }
}

#[test]
fn a_close_that_has_yielded_uses_the_settings_of_its_own_instant() {
    for (suspend_after_days, goes_ahead) in [(None, true), (Some(20), false)] {
        let mut twins = revolver(|it| it);
        let changed_at = just_after_april();
        twins.let_time_pass(changed_at).both(|rig| {
            rig.policy.earlier = Arc::new([Superseded { policy: rig.policy.clone(), at: changed_at }]);
            rig.policy.minimum_payment_floor = money("100");
            rig.policy.suspend_after_days = suspend_after_days;
        });
        twins.let_time_pass(changed_at.plus(Duration::from_secs(1)));
        assert_eq!(twins.authorize("1"), (APPROVED, goes_ahead));
        twins.assert_alike_on(at("2026-07-01"));
        assert_eq!(twins.late.written.statements[1].formula.floor, money("25"));
    }
}

#[test]
fn a_terminated_account_gets_a_statement_for_what_went_ahead_of_its_last_close() {
    let mut twins = Twins::of(Rig::open("2026-04-01", account("0")));
    assert_eq!(twins.let_time_pass(just_after_april()).authorize("0"), (VERIFIED, true));
    twins.both(|rig| rig.become_(AccountStatus::Terminated));
    twins.assert_alike_on(at("2026-08-01"));
    assert_eq!(twins.late.written.statements.len(), 2);
}

#[test]
fn the_audit_finds_an_authorization_on_the_wrong_statement() {
    let mut twins = revolver(|it| it);
    twins.let_time_pass(just_after_april()).authorize("1");
    twins.assert_alike_on(at("2026-06-01"));
    let mut twice = twins.late.clone();
    twice.written.statements[1].carried_out = None;
    assert_eq!(
        twice.audit(),
        ["entry request-1: being listed in cycle 2 is true, but the journal gives false"]
    );
    let mut never = twins.late;
    never.written.statements[2].carried_in = None;
    assert!(never.audit()[0].contains("authorizations carried in is None"));
}
