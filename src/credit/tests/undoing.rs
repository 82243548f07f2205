//! A fact that comes and goes leaves no trace.

use fastrand::Rng;
use proptest::prelude::*;

use super::histories::{amount, backdated, histories, is_charge, part_of, recent, refund_details, seeded};
use super::rig::{Rig, adjustment, dispute, euros, payment, resolution};
use super::setups::one_of;
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::command::Action;
use crate::credit::commands::refund::NewRefund;
use crate::credit::model::dispute::DisputeStatus;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::payment::{NewPayment, Payment, PaymentMethod, PaymentStatus, PaymentTransition};
use crate::credit::model::refund::{RefundStatus, RefundTransition};
use crate::credit::model::reward::Reward;
use crate::values::text::Token;

/// Each does something and then undoes it. `None` if the first was refused, or there was nothing to do it to.
const PAIRS: [fn(&mut Rng, &mut Rig) -> Option<()>; 11] = [
    payment_that_fails,
    refund_of_a_payment_that_fails,
    credit_balance_refund_that_fails,
    dispute_that_is_lost,
    original_credit_that_is_reversed,
    purchase_that_is_won_back,
    purchase_that_is_refunded,
    debit_that_is_reversed,
    refund_that_is_reversed,
    adjustment_that_is_taken_back,
    reward_that_is_taken_back,
];

fn payment_that_fails(rng: &mut Rng, rig: &mut Rig) -> Option<()> {
    let (method, status) = one_of(
        rng,
        &[
            (PaymentMethod::Ach, PaymentStatus::Cancelled),
            (PaymentMethod::Ach, PaymentStatus::AchError),
            (PaymentMethod::Check, PaymentStatus::Refunded),
        ],
    );
    let new = NewPayment {
        impact_at: backdated(rng, rig),
        source_token: Some(rig.card.clone()),
        ..payment(amount(rng), method)
    };
    let token = rig.make(Action::Pay(Box::new(new))).unwrap();
    rig.run(Action::TransitionPayment(Box::new(PaymentTransition::new(&token, status)))).ok().map(drop)
}

fn refund_of_a_payment_that_fails(rng: &mut Rng, rig: &mut Rig) -> Option<()> {
    let token = recent(rng, rig, |entry| entry.entry_type == EntryType::Payment)?.detail_token.clone();
    let refunded = PaymentTransition {
        refund: Some(refund_details()),
        ..PaymentTransition::new(&token, PaymentStatus::Refunded)
    };
    rig.run(Action::TransitionPayment(Box::new(refunded))).ok()?;
    cancel_refund(rig, rig.record::<Payment>(&token).body.refund?.token)
}

fn credit_balance_refund_that_fails(_: &mut Rng, rig: &mut Rig) -> Option<()> {
    let new = NewRefund { amount: None, details: refund_details(), source_token: None, is_sent: false };
    let token = rig.make(Action::Refund(Box::new(new))).ok()?;
    cancel_refund(rig, token)
}

fn cancel_refund(rig: &mut Rig, refund_token: Token) -> Option<()> {
    rig.run(Action::TransitionRefund(RefundTransition { refund_token, status: RefundStatus::Cancelled }))
        .unwrap();
    Some(())
}

fn dispute_that_is_lost(rng: &mut Rng, rig: &mut Rig) -> Option<()> {
    let clearing = recent(rng, rig, |entry| entry.entry_type.is_clearing())?;
    let token = rig.make(dispute(&clearing.token, part_of(rng, clearing.amount))).ok()?;
    rig.resolve(&token, one_of(rng, &[DisputeStatus::AhLost, DisputeStatus::Reversed]), None);
    Some(())
}

fn original_credit_that_is_reversed(rng: &mut Rng, rig: &mut Rig) -> Option<()> {
    let amount = amount(rng).to_string();
    let credit =
        CardEvent { impact_at: backdated(rng, rig), ..rig.event("originalcredit.authpluscapture", &amount) };
    let credit = rig.send(credit).unwrap();
    rig.follow(&credit, "originalcredit.authpluscapture.reversal", &amount).unwrap();
    Some(())
}

fn purchase_that_is_won_back(rng: &mut Rng, rig: &mut Rig) -> Option<()> {
    let amount = amount(rng);
    let mut event = rig.event(
        one_of(rng, &["authorization.clearing", "authorization.clearing.atm.withdrawal"]),
        &amount.to_string(),
    );
    event.detail.original_currency = Some(euros());
    let clearing = rig.send(event).unwrap();
    let token = rig.make(dispute(&clearing.token, amount)).unwrap();
    rig.run(resolution(&token, DisputeStatus::AhWon, None)).unwrap();
    Some(())
}

fn purchase_that_is_refunded(rng: &mut Rng, rig: &mut Rig) -> Option<()> {
    let amount = amount(rng).to_string();
    let clearing = rig.buy(&amount);
    rig.follow(&clearing, "refund", &amount).unwrap();
    Some(())
}

fn debit_that_is_reversed(rng: &mut Rng, rig: &mut Rig) -> Option<()> {
    let amount = amount(rng).to_string();
    let mut event = rig.event(one_of(rng, &["pindebit", "pindebit.atm.withdrawal"]), &amount);
    event.detail.original_currency = Some(euros());
    let debit = rig.send(CardEvent { forced: true, ..event }).unwrap();
    rig.follow(&debit, "pindebit.reversal", &amount).unwrap();
    Some(())
}

fn refund_that_is_reversed(rng: &mut Rng, rig: &mut Rig) -> Option<()> {
    let amount = amount(rng).to_string();
    let mut event = CardEvent { impact_at: backdated(rng, rig), ..rig.event("pindebit.refund", &amount) };
    let clearing = recent(rng, rig, |entry| entry.entry_type.is_clearing()).filter(|_| rng.bool());
    event.detail.preceding = clearing.map(|entry| entry.token.clone());
    let refund = rig.send(event).unwrap();
    rig.follow(&refund, "pindebit.refund.reversal", &amount).unwrap();
    Some(())
}

fn adjustment_that_is_taken_back(rng: &mut Rng, rig: &mut Rig) -> Option<()> {
    let entry = recent(rng, rig, |entry| is_charge(entry) || entry.entry_type.is_clearing())?.clone();
    let change = part_of(rng, entry.amount);
    rig.run(adjustment(Some(&entry.token), -change)).ok()?;
    rig.run(adjustment(Some(&entry.token), change)).unwrap();
    Some(())
}

fn reward_that_is_taken_back(rng: &mut Rng, rig: &mut Rig) -> Option<()> {
    let reward = Reward { amount: amount(rng), description: "Bonus".into(), note: None, basis: None };
    let token = rig.make(Action::Reward { reward: Box::new(reward), forced: true }).unwrap();
    let entry = rig.entries().find(|entry| entry.detail_token == token)?.clone();
    rig.run(adjustment(Some(&entry.token), entry.amount)).unwrap();
    Some(())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_fact_and_its_undoing_leave_the_balance_grace_arrears_and_caps_as_they_were(history in histories(), seed: u64) {
        let untouched = history.play();
        let mut later = untouched.clone();
        later.wait_until(later.now.plus_days(70));
        for (index, pair) in PAIRS.iter().enumerate() {
            let mut rig = untouched.clone();
            if pair(&mut Rng::with_seed(seed), &mut rig).is_some() {
                prop_assert_eq!(rig.situation(), untouched.situation(), "pair {}\n{}", index, rig.journal());
                rig.wait_until(later.now);
                prop_assert_eq!(rig.situation(), later.situation(), "pair {}, later\n{}", index, rig.journal());
            }
        }
    }
}
