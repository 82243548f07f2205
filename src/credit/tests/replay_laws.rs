//! The law of replay: an account that learns things late ends up like a twin that knew them on time.

use super::histories::{Setup, histories, play, seeded, setups};
use super::rig::{Rig, dispute, number, payment};
use crate::clock::Timestamp;
use crate::credit::billing::bill::Bill;
use crate::credit::commands::account::AccountChange;
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::command::Action;
use crate::credit::commands::terms::TermsChange;
use crate::credit::model::charge::ChargeKind;
use crate::credit::model::fee::FeeType;
use crate::credit::model::payment::{NewPayment, PaymentMethod, PaymentStatus, PaymentTransition};
use crate::money::Money;
use chrono::Days;
use proptest::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Happening {
    Purchase,
    CashAdvance,
    LatePayment,
    LateRefund,
    ReturnedPayment,
    DisputedPurchase,
    LateCap,
}

/// The minutes since the last happening, what it is, its cents, and how many minutes late it is learned.
type Timeline = Vec<(u32, Happening, i64, u32)>;

fn timelines() -> impl Strategy<Value = Timeline> {
    use Happening::*;
    let kinds = [
        [Purchase; 8].as_slice(),
        &[LatePayment; 8],
        &[CashAdvance, LateRefund, ReturnedPayment, DisputedPurchase].repeat(2),
        &[LateCap],
    ];
    let delay = prop_oneof![Just(0), 0..200_000_u32];
    proptest::collection::vec(
        (0..25_000_u32, proptest::sample::select(kinds.concat()), 1..200_000_i64, delay),
        1..30,
    )
}

/// Everything that the account's future depends on.
fn position(rig: &Rig) -> impl PartialEq + std::fmt::Debug + use<> {
    let (account, period) = (rig.account(), &rig.account().billing.period);
    let arrears = rig.bill().arrears;
    (
        account.balance,
        period.opening.clone(),
        period.activity.clone(),
        arrears.missed,
        account.delinquency.since.is_some(),
    )
}

fn twins(setup: &Setup, timeline: &Timeline) -> [Rig; 2] {
    // The law makes an exception of the returned-payment fee. And a dispute leaves its purchase's cash back.
    let new = setup
        .new_account()
        .with_fee(FeeType::ReturnedPayment, "0")
        .with_terms(|terms| terms.cash_back = None);
    let [mut on_time, mut late] = [new.clone(), new].map(|new| Rig::open_at(setup.start(), new));
    let mut unlearned: Vec<(Timestamp, Action)> = Vec::new();
    let learn_until = |late: &mut Rig, unlearned: &mut Vec<(Timestamp, Action)>, now| {
        unlearned.sort_by_key(|(at, _)| *at);
        for (at, action) in unlearned.extract_if(.., |(at, _)| *at <= now) {
            late.now = at;
            late.run(action).unwrap();
        }
        late.now = now;
    };
    let mut is_capped = false;
    for &(minutes, happening, cents, delay) in timeline {
        let (now, amount) = (on_time.now.plus_minutes(minutes), Money::from_cents(cents));
        on_time.now = now;
        learn_until(&mut late, &mut unlearned, now);
        let event = |name| CardEvent { impact_at: Some(now), ..on_time.event(name, &amount.to_string()) };
        let pay = Action::Pay(Box::new(NewPayment {
            impact_at: Some(now),
            ..payment(amount, PaymentMethod::Cash)
        }));
        let cap =
            TermsChange { apr_cap: Some(number("6")), apr_cap_from: Some(now), ..TermsChange::default() };
        let (truth, learned_later) = match happening {
            Happening::Purchase => (Some(Action::CardEvent(Box::new(event("authorization.clearing")))), None),
            Happening::CashAdvance => {
                (Some(Action::CardEvent(Box::new(event("authorization.clearing.atm.withdrawal")))), None)
            }
            Happening::LatePayment => (Some(pay.clone()), Some(pay)),
            Happening::LateRefund => (
                Some(Action::CardEvent(Box::new(event("refund")))),
                Some(Action::CardEvent(Box::new(event("refund")))),
            ),
            Happening::LateCap if std::mem::replace(&mut is_capped, true) => continue,
            Happening::LateCap => {
                let action =
                    Action::Update(Box::new(AccountChange { terms: cap, ..AccountChange::default() }));
                (Some(action.clone()), Some(action))
            }
            Happening::ReturnedPayment => {
                let returned = PaymentTransition::new(&late.make(pay).unwrap(), PaymentStatus::Returned);
                (None, Some(Action::TransitionPayment(Box::new(returned))))
            }
            Happening::DisputedPurchase => {
                (None, Some(dispute(&late.buy(&amount.to_string()).token, amount)))
            }
        };
        if let Some(truth) = truth {
            on_time.run(truth.clone()).unwrap();
            if learned_later.is_none() {
                late.run(truth).unwrap();
            }
        }
        unlearned.extend(learned_later.map(|action| (now.plus_minutes(delay), action)));
    }
    on_time.now = unlearned.iter().map(|(at, _)| *at).fold(on_time.now, Ord::max);
    learn_until(&mut late, &mut unlearned, on_time.now);
    [on_time, late]
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn twins_are_equal_at_once_and_after_later_closes(setup in setups(), timeline in timelines()) {
        let [mut on_time, mut late] = twins(&setup, &timeline);
        for days in [0, 31, 62] {
            for rig in [&mut on_time, &mut late] {
                rig.now = rig.now.plus_days(days);
                rig.run(Action::CatchUp).unwrap();
            }
            prop_assert_eq!(position(&late), position(&on_time));
        }
        let bill = |rig: &Rig| (rig.last_statement().totals, rig.last_statement().minimum_payment, rig.last_statement().cycle_type);
        prop_assert_eq!(bill(&late), bill(&on_time));
        prop_assert_eq!(late.audit(), [""; 0]);
    }

    #[test]
    fn a_debit_learned_late_changes_no_closed_cycle((setup, takeover, steps) in histories(), hours_ago in 0..4000_i64) {
        let mut rig = play(&setup, takeover, &steps, false);
        let impact_at = Timestamp::from_micros(rig.now.micros() - hours_ago * 3_600_000_000).max(Some(setup.start()));
        let before = rig.bill();
        rig.send(CardEvent { impact_at, ..rig.event("authorization.clearing", "2500") }).unwrap();
        let after = rig.bill();
        let late_fee = |bill: &Bill| bill.charge(ChargeKind::LateFee).map(|fee| fee.amount);
        prop_assert_eq!(&after.opening, &before.opening);
        prop_assert!(late_fee(&after) <= late_fee(&before) && after.is_paid_in_full >= before.is_paid_in_full);
        prop_assert_eq!(rig.audit(), [""; 0]);
    }

    #[test]
    fn paying_a_payoff_quote_leaves_nothing_on_any_later_statement(setup in setups(), timeline in timelines(), days_ahead in 0..70_u64) {
        // A periodic fee is a new charge on a later statement, whatever was paid.
        let [_, mut rig] = twins(&Setup { extras: setup.extras & 0x7f, ..setup.clone() }, &timeline);
        let day = rig.now.day_in(setup.calendar.zone) + Days::new(days_ahead);
        rig.run(Action::CatchUp).unwrap();
        rig.buy(&((-rig.account().balance).at_least_zero() + Money::from_dollars(1)).to_string());
        let quote = rig.payoff(day);
        rig.now = Timestamp::end_of(day, setup.calendar.zone);
        rig.pay(&quote.to_string());
        let paid_after = rig.written.statements.len();
        rig.now = rig.now.plus_days(100);
        rig.run(Action::CatchUp).unwrap();
        let closing: Vec<_> = rig.written.statements[paid_after..].iter().map(|it| it.closing_balance).collect();
        prop_assert!(closing.len() >= 3 && closing.iter().all(Money::is_zero), "{closing:?}");
    }
}
