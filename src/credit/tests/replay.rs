use super::rig::{Rig, account, adjustment, at, money, number};
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::terms::TermsChange;
use crate::credit::model::dispute::DisputeStatus;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::interest::CycleType;
use crate::credit::model::payment::PaymentStatus;
use crate::credit::model::period::Period;
use crate::credit::model::record::Kind;
use crate::values::money::Money;
use crate::values::text::Token;

/// Buys 1,000 in March at a tenth of a percent a day, with penalty fees of 25.
fn spender() -> (Rig, Token) {
    let new = account("36.5")
        .with_fee(FeeType::LatePayment, "25")
        .with_fee(FeeType::ReturnedPayment, "25")
        .due_on(25);
    let mut rig = Rig::open("2026-03-01", new);
    let purchase = rig.buy("1000").token;
    (rig, purchase)
}

#[test]
fn a_payment_learned_late_gives_back_interest_and_fees_and_leaves_statements_alone() {
    let (mut rig, _) = spender();
    let issued = rig.on("2026-06-10").written.statements.clone();
    rig.pay_as_of("1000", "2026-04-20");
    assert_eq!(rig.amounts(EntryType::InterestAdjustment), ["-30.00", "-32.71"]);
    assert_eq!(rig.amounts(EntryType::FeeAdjustment), ["-25.00", "-25.00"]);
    rig.assert_balance_and_hold("0", "0");
    assert_eq!((&rig.written.statements, rig.account().delinquency.since), (&issued, None));
}

#[test]
fn a_replay_reads_only_the_cycles_it_affects() {
    let (mut rig, _) = spender();
    rig.on("2031-03-10");
    rig.send(CardEvent { impact_at: Some(at("2031-01-20")), ..rig.event("refund", "10") }).unwrap();
    rig.loaded.retain(|(kind, _)| *kind != Kind::Card);
    assert_eq!(rig.loaded, [59, 60].map(|cycle| (Kind::Period, Period::token(cycle))));
}

#[test]
fn an_impact_time_lies_within_the_accounts_life_and_24_cycles() {
    let (mut rig, _) = spender();
    for (now, impact, is_allowed) in [
        ("2026-04-10", "2026-02-28T23:59:59.999", false),
        ("2026-04-10", "2026-03-01T00:00:00", true),
        ("2026-04-10", "2026-04-10T12:00:00.001", false),
        ("2028-04-10", "2026-03-31T23:59:59.999", false),
        ("2028-04-10", "2026-04-01T00:00:00", true),
    ] {
        let event = CardEvent { impact_at: Some(at(impact)), ..rig.event("refund", "1") };
        assert_eq!(rig.on(now).send(event).is_ok(), is_allowed, "{impact} on {now}");
    }
}

#[test]
fn a_purchase_learned_late_counts_from_the_first_day_of_the_open_cycle() {
    let mut rig = Rig::open("2026-03-01", account("36.5").revolving("1000"));
    let late = CardEvent { impact_at: Some(at("2026-03-05")), ..rig.event("authorization.clearing", "2000") };
    assert_eq!(rig.on("2026-04-20").send(late).unwrap().impact_at, at("2026-03-05"));
    assert_eq!(rig.on("2026-05-01").amounts(EntryType::Interest), ["31.00", "90.93"]);
}

#[test]
fn a_returned_payment_brings_a_late_fee_or_its_own_but_never_both() {
    for (returned_on, late_fees, return_fees) in
        [("2026-04-24", &[][..], &["25.00"][..]), ("2026-04-28", &["25.00"], &[])]
    {
        let (mut rig, _) = spender();
        let payment = rig.on("2026-04-20").pay("1000");
        rig.on(returned_on).move_payment(&payment, PaymentStatus::Returned);
        assert_eq!(rig.amounts(EntryType::FeeAdjustment), late_fees);
        assert_eq!(rig.amounts(EntryType::ReturnedPaymentFee), return_fees);
    }
}

#[test]
fn a_backdated_cap_gives_back_the_difference_and_cannot_be_raised_backwards() {
    let mut rig = Rig::open("2026-04-01", account("36.5").revolving("1000"));
    let cap = |apr: &'static str| {
        move |terms: &mut TermsChange| {
            (terms.apr_cap, terms.apr_cap_from) = (Some(number(apr)), Some(at("2026-04-11")))
        }
    };
    rig.on("2026-05-10").update(cap("3.65")).unwrap();
    assert_eq!(rig.amounts(EntryType::InterestAdjustment), ["-18.00"]);
    assert!(rig.update(cap("6")).is_err());
}

#[test]
fn a_fee_waived_by_hand_is_not_given_back_twice() {
    let (mut rig, _) = spender();
    let fee = rig.on("2026-04-28").first_of(EntryType::LateFee);
    rig.run(adjustment(Some(&fee), money("-10"))).unwrap();
    rig.pay_as_of("1000", "2026-04-20");
    rig.assert_balance_and_hold("0", "0");
    assert!(rig.run(adjustment(Some(&fee), money("-0.01"))).is_err());
    assert_eq!(rig.audit(), [""; 0]);
}

#[test]
fn a_dispute_lost_within_grace_is_only_a_new_debit() {
    let (mut rig, purchase) = spender();
    let dispute = rig.on("2026-04-10").dispute(&purchase, "1000").unwrap();
    rig.on("2026-06-10").resolve(&dispute, DisputeStatus::AhLost, None);
    assert_eq!(rig.last_entry().entry_type, EntryType::DisputeLostInGrace);
    rig.on("2026-07-01").assert_balance_and_hold("1000", "0");
    assert_eq!(
        (rig.last_statement().cycle_type, rig.last_statement().past_due),
        (CycleType::Transacting, Money::ZERO)
    );
}

#[test]
fn a_dispute_lost_outside_grace_costs_the_interest_it_spared_and_no_further_late_fee() {
    let (mut rig, purchase) = spender();
    let dispute = rig.on("2026-05-10").dispute(&purchase, "1000").unwrap();
    rig.assert_balance_and_hold("0", "1000");
    rig.on("2026-06-10").resolve(&dispute, DisputeStatus::AhLost, None);
    // April's 30.00 again, and 31 days of May on 1,030.00.
    assert_eq!(rig.amounts(EntryType::InterestAdjustment), ["-30.00", "30.00", "31.93"]);
    // The due date of April 25 came before the dispute, and is as it was. That of May 25 is not judged again.
    assert_eq!(rig.amounts(EntryType::FeeAdjustment), ["-25.00", "25.00"]);
    rig.assert_balance_and_hold("1086.93", "0");
    assert_eq!(
        Vec::from_iter(rig.bill().arrears.missed.iter().map(|due| due.due_at)),
        [at("2026-04-25T23:59:59.999")]
    );
}

#[test]
fn a_partial_win_owes_the_rest_and_disputes_never_exceed_their_clearing() {
    let (mut rig, purchase) = spender();
    let dispute = rig.dispute(&purchase, "600").unwrap();
    assert!(rig.dispute(&purchase, "400.01").is_err());
    assert!(rig.run(adjustment(Some(&purchase), money("-400.01"))).is_err());
    rig.resolve(&dispute, DisputeStatus::AhWon, Some("450"));
    rig.assert_balance_and_hold("550", "0");
}
