//! Disputes where they meet interest, arrears, refunds and later replays. 36.5% is a tenth of a percent a day.

use super::rig::{Rig, account, adjustment, at, money, resolution};
use crate::credit::model::balances::BalanceType;
use crate::credit::model::delinquency::Delinquency;
use crate::credit::model::dispute::DisputeStatus;
use crate::credit::model::dispute::DisputeStatus::{AhLost, AhWon, Refunded, Reversed};
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::interest::CycleType;
use crate::credit::model::payment::PaymentStatus;
use crate::credit::model::transaction::Transaction;
use crate::values::money::Money;

/// Buys 1,000 in March, with a late fee of 25 and payment due on the 25th.
fn spender() -> (Rig, Transaction) {
    let mut rig = Rig::open("2026-03-01", account("36.5").with_fee(FeeType::LatePayment, "25").due_on(25));
    let purchase = rig.buy("1000");
    (rig, purchase)
}

#[test]
fn other_purchases_keep_the_grace_that_they_had_while_the_dispute_was_open() {
    let (mut rig, _) = spender();
    let small = rig.buy("10").token;
    rig.on("2026-04-20").pay("1000");
    let dispute = rig.on("2026-05-02").dispute(&small, "10").unwrap();
    rig.buy("5000");
    rig.on("2026-06-20").pay("5000");
    rig.on("2026-07-02").resolve(&dispute, AhLost, None);
    // 10.00 for April's 30 days, 10.30 for May's 31, and 10.62 for June's 30.
    assert_eq!(rig.amounts(EntryType::InterestAdjustment), ["-0.30", "0.30", "0.32", "0.32"]);
    rig.assert_balance_and_hold("10.94", "0");
    assert_eq!((rig.bill().cycle_type, rig.account().delinquency.since), (CycleType::Transacting, None));
}

#[test]
fn the_open_cycle_of_a_lost_dispute_is_charged_at_its_close_and_then_billed() {
    let (mut rig, purchase) = spender();
    rig.on("2026-04-20").pay("25");
    let dispute = rig.on("2026-05-02").dispute(&purchase.token, "1000").unwrap();
    rig.on("2026-05-28").resolve(&dispute, Reversed, None);
    // April bore 29.25 on 975.00. The 25.00 that was paid lowers what bears interest in May: 1,004.25 for 31 days.
    let statement = rig.on("2026-06-01").last_statement();
    assert_eq!(statement.charges.iter().map(|charge| charge.amount).sum::<Money>(), money("31.13"));
    assert_eq!((statement.closing_balance, statement.past_due), (money("1035.38"), Money::ZERO));
}

#[test]
fn a_payment_learned_after_a_loss_can_put_the_purchase_back_in_grace() {
    let (mut rig, purchase) = spender();
    let dispute = rig.on("2026-05-02").dispute(&purchase.token, "400").unwrap();
    rig.on("2026-07-10").resolve(&dispute, AhLost, None);
    rig.pay_as_of("1000", "2026-04-20");
    rig.assert_balance_and_hold("0", "0");
    assert_eq!((rig.account().delinquency, rig.audit()), (Delinquency::default(), Vec::new()));
}

#[test]
fn a_later_replay_judges_no_due_date_that_passed_during_a_lost_dispute() {
    let (mut rig, purchase) = spender();
    let dispute = rig.on("2026-05-02").dispute(&purchase.token, "1000").unwrap();
    rig.on("2026-07-10").resolve(&dispute, AhLost, None);
    let before = rig.situation();
    let payment = rig.pay_as_of("1", "2026-03-15");
    rig.move_payment(&payment, PaymentStatus::Refunded);
    assert_eq!(rig.situation(), before);
    assert_eq!(rig.bill().arrears.missed.len(), 1);
}

#[test]
fn cash_has_no_grace_to_keep() {
    let mut rig = Rig::open("2026-04-01", account("18").with_apr(BalanceType::CashAdvance, "36.5"));
    let withdrawal = rig.start("authorization.clearing.atm.withdrawal", "1000").token;
    let dispute = rig.on("2026-04-10").dispute(&withdrawal, "1000").unwrap();
    rig.on("2026-05-10").resolve(&dispute, AhLost, None);
    assert_eq!(rig.amounts(EntryType::DisputeLost), ["1000.00"]);
    rig.assert_balance_and_hold("1030", "0");
}

#[test]
fn lowering_a_dispute_gives_up_the_rest() {
    let (mut rig, purchase) = spender();
    let dispute = rig.dispute(&purchase.token, "600").unwrap();
    rig.resolve(&dispute, DisputeStatus::Active, Some("450"));
    rig.assert_balance_and_hold("550", "450");
    for amount in ["450", "450.01", "0"] {
        assert!(
            rig.run(resolution(&dispute, DisputeStatus::Active, Some(money(amount)))).is_err(),
            "{amount}"
        );
    }
    rig.resolve(&dispute, AhWon, None);
    rig.assert_balance_and_hold("550", "0");
}

#[test]
fn a_win_gives_back_its_share_of_the_fees_and_takes_back_its_share_of_the_cash_back() {
    let new = account("0").with_fee(FeeType::ForeignTransaction, "3%");
    let mut rig = Rig::open("2026-03-01", new.with_cash_back("2"));
    let purchase = rig.buy_abroad("200").token;
    let dispute = rig.on("2026-05-02").dispute(&purchase, "150").unwrap();
    rig.resolve(&dispute, AhWon, Some("50"));
    assert_eq!(rig.amounts(EntryType::FeeAdjustment), ["-1.50"]);
    assert_eq!(rig.amounts(EntryType::AutoCashBackReversal), ["1.00"]);
    rig.assert_balance_and_hold("151.50", "0");
}

#[test]
fn the_cash_back_that_a_win_takes_back_costs_no_grace() {
    let mut rig = Rig::open("2026-03-01", account("36.5").with_cash_back("2"));
    rig.buy("500");
    let purchase = rig.buy("1000").token;
    let dispute = rig.dispute(&purchase, "1000").unwrap();
    rig.on("2026-04-20").pay("470");
    rig.on("2026-05-10").resolve(&dispute, AhWon, None);
    rig.assert_balance_and_hold("20", "0");
}

#[test]
fn a_fee_that_was_waived_is_not_won_back_at_the_cost_of_another_of_its_day() {
    let mut rig = Rig::open("2026-03-01", account("0").with_fee(FeeType::ForeignTransaction, "10"));
    let first = rig.buy_abroad("100").token;
    rig.buy_abroad("100");
    rig.run(adjustment(Some(&rig.first_of(EntryType::ForeignFee)), money("-10"))).unwrap();
    let dispute = rig.dispute(&first, "100").unwrap();
    rig.resolve(&dispute, AhWon, None);
    rig.assert_balance_and_hold("110", "0");
}

#[test]
fn a_merchants_refund_and_the_end_of_its_dispute_cancel_in_either_order() {
    for refund_comes_first in [true, false] {
        let (mut rig, purchase) = spender();
        let dispute = rig.on("2026-04-10").dispute(&purchase.token, "1000").unwrap();
        if !refund_comes_first {
            rig.resolve(&dispute, Refunded, None);
        }
        rig.on("2026-06-10").follow(&purchase, "refund", "1000").unwrap();
        if refund_comes_first {
            assert!(rig.run(resolution(&dispute, AhWon, None)).is_err());
            rig.on("2026-07-10").resolve(&dispute, Refunded, None);
        }
        rig.on("2026-09-01").assert_balance_and_hold("0", "0");
        assert!(rig.dispute(&purchase.token, "0.01").is_err());
    }
}

#[test]
fn a_refund_of_a_purchase_since_the_close_pays_nothing_toward_the_statement() {
    let (mut rig, _) = spender();
    let purchase = rig.on("2026-04-10").buy("1000");
    rig.follow(&purchase, "refund", "1000").unwrap();
    rig.on("2026-05-01").assert_balance_and_hold("1055", "0");
    assert_eq!(rig.account().delinquency.since, Some(at("2026-04-25T23:59:59.999")));
}

#[test]
fn a_second_loss_leaves_other_purchases_the_grace_that_they_had() {
    let mut rig = Rig::open("2026-03-01", account("36.5").with_fee(FeeType::LatePayment, "25").due_on(25));
    let first = rig.buy("1000").token;
    let second = rig.buy("1000").token;
    rig.on("2026-04-20").pay("1000");
    let first = rig.on("2026-05-02").dispute(&first, "1000").unwrap();
    let second = rig.dispute(&second, "1000").unwrap();
    rig.on("2026-06-02").resolve(&first, DisputeStatus::AhLost, None);
    rig.on("2026-07-10").buy("100");
    rig.on("2026-08-20").pay("100");
    assert_eq!(rig.on("2026-09-05").bill().cycle_type, CycleType::Transacting);
    rig.resolve(&second, DisputeStatus::AhLost, None);
    assert_eq!(rig.bill().cycle_type, CycleType::Transacting);
}

#[test]
fn a_loss_adds_no_interest_to_a_minimum_that_fell_due_during_its_dispute() {
    let new = account("0").with_apr(BalanceType::CashAdvance, "36.5").with_fee(FeeType::LatePayment, "25");
    let mut rig = Rig::open("2026-03-01", new.due_on(25));
    let cash = rig.start("authorization.clearing.atm.withdrawal", "1000").token;
    let dispute = rig.dispute(&cash, "1000").unwrap();
    rig.buy("5000");
    // This lowers the minimum for April 25 from the 50 that was printed to 30.
    rig.on("2026-04-05").pay_as_of("2000", "2026-03-20");
    rig.pay("30");
    rig.on("2026-04-28").resolve(&dispute, DisputeStatus::AhLost, None);
    assert_eq!(rig.amounts(EntryType::FeeAdjustment), [""; 0]);
}

#[test]
fn all_that_is_credited_within_grace_counts_from_the_first_day() {
    let mut rig = Rig::open("2026-03-01", account("36.5").with_fee(FeeType::Annual, "100").due_on(25));
    rig.buy("50");
    let purchase = rig.buy("100");
    rig.start("refund", "100");
    rig.on("2026-04-21").buy("100");
    // This exceeds what was left of March's purchases, so the rest counts against the fee.
    rig.follow(&purchase, "refund", "100").unwrap();
    // 50 for 20 days and 150 for 10.
    assert_eq!(rig.on("2026-05-01").amounts(EntryType::Interest), ["2.50"]);
}

#[test]
fn a_waiver_after_a_lost_dispute_is_credited_once() {
    let mut rig = Rig::open("2026-03-01", account("36.5").with_fee(FeeType::Annual, "100").due_on(25));
    let purchase = rig.buy("1000").token;
    let dispute = rig.on("2026-04-05").dispute(&purchase, "1000").unwrap();
    rig.pay("100");
    rig.on("2026-05-10").resolve(&dispute, DisputeStatus::AhLost, None);
    let fee = rig.on("2026-06-21").first_of(EntryType::AnnualFee);
    rig.run(adjustment(Some(&fee), Money::from_cents(-10_000))).unwrap();
    // 900 for all 30 days of June.
    assert_eq!(rig.on("2026-07-01").amounts(EntryType::Interest), ["27.00"]);
}

#[test]
fn an_amount_that_is_lost_and_then_won_bears_nothing_for_its_first_dispute() {
    let (mut rig, purchase) = spender();
    let first = rig.on("2026-05-02").dispute(&purchase.token, "1000").unwrap();
    rig.buy("5000");
    rig.on("2026-06-20").pay("5000");
    rig.on("2026-07-10").resolve(&first, AhLost, None);
    let second = rig.dispute(&purchase.token, "1000").unwrap();
    rig.resolve(&second, AhWon, None);
    rig.on("2026-09-01").assert_balance_and_hold("0", "0");
}

#[test]
fn a_lost_amount_that_is_paid_bears_no_interest_whatever_is_bought_afterwards() {
    let mut rig = Rig::open("2026-03-01", account("18"));
    let purchase = rig.buy("1000").token;
    let dispute = rig.on("2026-05-02").dispute(&purchase, "1000").unwrap();
    rig.on("2026-06-02").resolve(&dispute, AhLost, None);
    rig.pay("1030.30");
    rig.on("2026-06-05").buy("2000");
    // 1,030.30 for June 1 alone.
    rig.on("2026-07-01").assert_balance_and_hold("2000.51", "0");
}

#[test]
fn the_refund_of_a_lost_withdrawal_lowers_its_balance_apart() {
    let mut rig = Rig::open("2026-03-01", account("18").with_apr(BalanceType::CashAdvance, "30"));
    let withdrawal = rig.start("authorization.clearing.atm.withdrawal", "1000");
    let dispute = rig.on("2026-04-02").dispute(&withdrawal.token, "1000").unwrap();
    rig.on("2026-05-02").resolve(&dispute, AhLost, None);
    rig.buy("2000");
    rig.on("2026-05-03").follow(&withdrawal, "refund", "1000").unwrap();
    // 1,050.77 for 2 days and 50.77 for 29 bear 2.94.
    rig.on("2026-06-01").assert_balance_and_hold("2053.71", "0");
}

#[test]
fn money_that_is_lost_twice_is_left_out_once() {
    // The other 500 misses every due date, so each brings a late fee.
    for (again, lost, balance) in [("2026-06-10", "2026-08-10", "1600"), ("2026-08-10", "2026-10-10", "1650")]
    {
        let mut rig = Rig::open("2026-03-01", account("0").with_fee(FeeType::LatePayment, "25"));
        let purchase = rig.buy("1000").token;
        rig.buy("500");
        let first = rig.on("2026-05-02").dispute(&purchase, "1000").unwrap();
        rig.on("2026-06-02").resolve(&first, AhLost, None);
        let second = rig.on(again).dispute(&purchase, "1000").unwrap();
        let past_due = rig.on(lost).bill().arrears.past_due();
        rig.resolve(&second, AhLost, None);
        rig.assert_balance_and_hold(balance, "0");
        assert!(rig.bill().arrears.past_due() >= past_due);
    }
}

#[test]
fn a_dispute_that_continues_a_lost_one_has_the_grace_of_the_first() {
    for (opened, lost, in_grace) in [("2026-05-02", "2026-06-02", 0), ("2026-04-10", "2026-05-10", 2)] {
        let mut rig = Rig::open("2026-03-01", account("18"));
        let purchase = rig.buy("1000").token;
        let first = rig.on(opened).dispute(&purchase, "1000").unwrap();
        rig.on(lost).resolve(&first, AhLost, None);
        let second = rig.dispute(&purchase, "1000").unwrap();
        rig.on("2026-07-10").resolve(&second, AhLost, None);
        assert_eq!(rig.amounts(EntryType::DisputeLostInGrace).len(), in_grace);
        assert_eq!(rig.account().balance == money("1000"), in_grace > 0);
    }
}
