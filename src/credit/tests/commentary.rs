//! The examples in the official commentary to 12 CFR 1026, with their dates and amounts.
//!
//! The text is that of the eCFR in March 2026. Its cycles are calendar months, with payment due on the 25th. Its late
//! fee is 8, and its other penalties are 25, or 35 when repeated.

use super::rig::{Rig, account, money, number, payment};
use crate::credit::commands::account::NewAccount;
use crate::credit::commands::command::Action;
use crate::credit::model::adjustment::Adjustment;
use crate::credit::model::balances::BalanceType::CashAdvance;
use crate::credit::model::dispute::DisputeStatus;
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::interest::CycleType;
use crate::credit::model::payment::{NewPayment, Payment, PaymentMethod, PaymentStatus};
use crate::credit::model::policy::SafeHarbor;
use crate::credit::model::terms::MinimumOverride;
use crate::values::money::Money;
use crate::values::text::Token;

/// Where the commentary allows a late fee or a returned-payment fee, Revolve charges the late fee. So the cap on
/// the other shows only on an account like this one.
fn without_late_fee() -> NewAccount {
    account("0")
        .due_on(25)
        .with_fee(FeeType::ReturnedPayment, "35")
        .with_fee(FeeType::OverLimit, "35")
        .with_terms(|terms| terms.over_limit_opt_in = Some(true))
}

fn with_late_fee() -> NewAccount {
    without_late_fee().with_fee(FeeType::LatePayment, "8")
}

/// An account whose first statement has just asked for `minimum`, by the 25th of `month`.
fn owing(new: NewAccount, balance: &str, minimum: &str, month: u32) -> Rig {
    let mut rig = Rig::open(&format!("2026-{:02}-01", month - 1), new);
    let from = "2026-01-01".parse().unwrap();
    rig.policy.safe_harbors = vec![SafeHarbor { from, first: money("25"), repeat: money("35") }];
    rig.buy(balance);
    ask_for(&mut rig, minimum);
    rig.on(&format!("2026-{month:02}-01"));
    assert_eq!(rig.last_statement().minimum_payment, money(minimum));
    rig
}

/// Sets what later statements ask for, beside what is past due.
fn ask_for(rig: &mut Rig, minimum: &str) {
    let minimum =
        MinimumOverride { floor: Some(money(minimum)), percent: Some(number("0")), from: None, until: None };
    rig.update(|terms| terms.minimum_override = Some(Some(minimum))).unwrap();
}

fn bounce(rig: &mut Rig, amount: &str, received: &str, returned: &str) -> Token {
    let check = rig.on(received).pay(amount);
    rig.on(returned).move_payment(&check, PaymentStatus::Returned);
    check
}

/// All the fees of one type, net of their corrections.
fn net_fees(rig: &Rig, entry_type: EntryType, fee_type: FeeType) -> Money {
    let corrects_one = |entry: &Entry| {
        let correction = rig.record::<Adjustment>(&entry.detail_token).body.correction;
        correction.and_then(|it| it.charge?.fee_type()) == Some(fee_type)
    };
    rig.entries()
        .filter(|it| {
            it.entry_type == entry_type || (it.entry_type == EntryType::FeeAdjustment && corrects_one(it))
        })
        .map(|it| it.balance_impact)
        .sum()
}

fn late_fees(rig: &Rig) -> Money {
    net_fees(rig, EntryType::LateFee, FeeType::LatePayment)
}

#[track_caller]
fn assert_late_and_returned_fees(rig: &Rig, late: &str, returned: &str) {
    assert_eq!(late_fees(rig), money(late));
    assert_eq!(net_fees(rig, EntryType::ReturnedPaymentFee, FeeType::ReturnedPayment), money(returned));
}

/// Comment 13(d)(1)-3.
#[test]
fn withholding_a_disputed_amount_keeps_the_grace_of_the_rest_even_if_the_dispute_is_lost() {
    let mut rig = Rig::open("2026-03-01", account("18").due_on(25).with_fee(FeeType::LatePayment, "8"));
    rig.buy("298");
    let item = rig.buy("2").token;
    let dispute = rig.on("2026-04-05").dispute(&item, "2").unwrap();
    rig.on("2026-04-10").buy("500");
    rig.on("2026-04-25").pay("298");
    rig.on("2026-05-10").resolve(&dispute, DisputeStatus::AhLost, None);
    rig.on("2026-05-25").pay("500");
    rig.on("2026-06-01").assert_balance_and_hold("2", "0");
    assert!(rig.written.statements.iter().all(|it| it.cycle_type == CycleType::Transacting));
}

/// Comment 52(b)(2)(i)-2.i.
#[test]
fn a_returned_payment_fee_is_at_most_the_minimum_that_was_just_due() {
    for (new, late, returned) in [(without_late_fee(), "0", "15"), (with_late_fee(), "8", "0")] {
        let mut rig = owing(new, "1000", "15", 3);
        bounce(&mut rig, "100", "2026-03-23", "2026-03-26");
        assert_late_and_returned_fees(&rig, late, returned);
    }
}

/// Comment 52(b)(2)(i)-2.ii.
#[test]
fn a_larger_minimum_that_is_not_yet_due_does_not_raise_a_returned_payment_fee() {
    for (new, late, returned) in [(without_late_fee(), "0", "15"), (with_late_fee(), "8", "0")] {
        let mut rig = owing(new, "1000", "15", 3);
        ask_for(&mut rig, "30");
        bounce(&mut rig, "100", "2026-03-31", "2026-04-02");
        assert_eq!(rig.last_statement().minimum_payment, money("30"));
        assert_late_and_returned_fees(&rig, late, returned);
    }
}

/// Comment 52(b)(2)(i)-2.iii.
#[test]
fn a_check_that_is_presented_again_brings_no_second_fee() {
    for (new, late, returned) in [(without_late_fee(), "0", "15"), (with_late_fee(), "8", "0")] {
        let mut rig = owing(new, "1000", "15", 3);
        let check = bounce(&mut rig, "100", "2026-03-23", "2026-03-26");
        let again = NewPayment { retry_of: Some(check), ..payment(money("100"), PaymentMethod::Check) };
        let again = rig.on("2026-03-28").make(Action::Pay(Box::new(again))).unwrap();
        rig.on("2026-04-01").move_payment(&again, PaymentStatus::Returned);
        assert_late_and_returned_fees(&rig, late, returned);
    }
}

/// Comment 52(b)(2)(i)-2.iv.
#[test]
fn a_minimum_that_was_paid_still_caps_the_fee_for_a_later_check() {
    let mut rig = owing(with_late_fee(), "1000", "15", 8);
    ask_for(&mut rig, "30");
    rig.on("2026-08-23").pay("15");
    bounce(&mut rig, "50", "2026-09-05", "2026-09-07");
    assert_late_and_returned_fees(&rig, "0", "15");
}

/// Comment 52(b)(2)(ii)-1.i.
#[test]
fn a_missed_minimum_brings_one_late_fee_however_long_it_stays_unpaid() {
    let mut rig = owing(with_late_fee(), "1000", "20", 3);
    assert_eq!(late_fees(rig.on("2026-03-26")), money("8"));
    assert_eq!(late_fees(rig.on("2026-04-25")), money("8"));
}

/// Comment 52(b)(2)(ii)-1.i.A.
#[test]
fn missing_the_next_minimum_too_brings_a_second_late_fee() {
    let mut rig = owing(with_late_fee(), "1000", "20", 3);
    ask_for(&mut rig, "50");
    assert_eq!(rig.on("2026-04-03").last_statement().minimum_payment, money("70"));
    rig.on("2026-04-20").pay("20");
    assert_eq!(late_fees(rig.on("2026-04-26")), money("16"));
}

/// Comment 52(b)(2)(ii)-1.i.B. Its April statement asks for 20 and leaves out the 20 that is past due. Revolve's
/// statements always ask for known arrears, so here the holder is asked for 40, and pays that.
#[test]
fn paying_what_the_next_statement_asks_brings_no_second_late_fee() {
    let mut rig = owing(with_late_fee(), "1000", "20", 3);
    assert_eq!(rig.on("2026-04-03").last_statement().minimum_payment, money("40"));
    rig.on("2026-04-20").pay("40");
    assert_eq!(late_fees(rig.on("2026-05-01")), money("8"));
}

/// Comment 52(b)(2)(ii)-1.ii.A.
#[test]
fn a_check_that_came_on_time_and_is_returned_brings_only_the_late_fee() {
    let mut rig = owing(with_late_fee(), "1000", "30", 3);
    bounce(&mut rig, "50", "2026-03-25", "2026-03-27");
    assert_late_and_returned_fees(&rig, "8", "0");
}

/// Comment 52(b)(2)(ii)-1.ii.B.
#[test]
fn a_check_that_came_late_and_is_returned_brings_only_the_late_fee() {
    let mut rig = owing(with_late_fee(), "1000", "30", 3);
    bounce(&mut rig, "50", "2026-03-27", "2026-03-29");
    assert_late_and_returned_fees(&rig, "8", "0");
    assert_late_and_returned_fees(rig.on("2026-04-26"), "16", "0");
}

/// Comment 52(b)(2)(ii)-1.iii.
#[test]
fn a_returned_payment_has_its_own_fee_when_another_paid_the_minimum() {
    let mut rig = owing(with_late_fee(), "1000", "30", 7);
    rig.on("2026-07-10").pay("50");
    bounce(&mut rig, "100", "2026-07-20", "2026-07-24");
    assert_late_and_returned_fees(rig.on("2026-08-01"), "0", "25");
}

/// Comment 52(b)(2)(ii)-1.iv.
#[test]
fn a_late_payment_and_a_purchase_over_the_limit_are_two_events() {
    let mut rig = owing(with_late_fee().limited_to("1000"), "962", "35", 3);
    rig.on("2026-03-31").assert_balance_and_hold("970", "0");
    rig.buy("70");
    assert_eq!(late_fees(rig.on("2026-04-01")), money("8"));
    assert_eq!(rig.amounts(EntryType::OverLimitFee), ["25.00"]);

    // June is the fourth cycle over the limit, and has no fee.
    assert_eq!(rig.on("2026-07-01").amounts(EntryType::OverLimitFee), ["25.00", "35.00", "35.00"]);

    // Going over the limit again within six cycles of May is a repeat.
    rig.pay("500");
    rig.on("2026-08-10").buy("500");
    assert_eq!(rig.on("2026-09-01").amounts(EntryType::OverLimitFee), ["25.00", "35.00", "35.00", "35.00"]);
}

/// Comment 52(b)(2)(ii)-1.v.
#[test]
fn a_returned_payment_that_puts_the_account_over_its_limit_brings_no_over_limit_fee() {
    for (new, late, returned) in [(without_late_fee(), "0", "25"), (with_late_fee(), "8", "0")] {
        let mut rig = owing(new.limited_to("5000"), "4950", "100", 7);
        let check = rig.on("2026-07-24").pay("100");
        rig.on("2026-07-26").buy("75");
        rig.on("2026-07-27").move_payment(&check, PaymentStatus::Returned);
        assert_late_and_returned_fees(rig.on("2026-08-01"), late, returned);
        assert_eq!(net_fees(&rig, EntryType::OverLimitFee, FeeType::OverLimit), Money::ZERO);
    }
}

/// Comment 52(b)(2)(ii)-1.vi. The issuer may keep the first check's fee beside the late fee. Revolve takes it back,
/// since both checks were for the one minimum.
#[test]
fn two_returned_checks_for_one_minimum_bring_the_late_fee_or_their_own() {
    for (new, late, returned) in [(without_late_fee(), "0", "60"), (with_late_fee(), "8", "0")] {
        let mut rig = owing(new, "1000", "50", 3);
        bounce(&mut rig, "50", "2026-03-20", "2026-03-22");
        assert_late_and_returned_fees(&rig, "0", "25");
        bounce(&mut rig, "50", "2026-03-25", "2026-03-27");
        assert_late_and_returned_fees(&rig, late, returned);
    }
}

/// Comment 52(b)(2)(ii)-1.vii.
#[test]
fn arrears_that_a_return_uncovers_after_the_statement_bring_no_second_late_fee() {
    let mut rig = owing(with_late_fee(), "1000", "100", 2);
    ask_for(&mut rig, "120");
    bounce(&mut rig, "100", "2026-02-25", "2026-03-04");
    assert_eq!(rig.last_statement().minimum_payment, money("120"));
    assert_late_and_returned_fees(&rig, "8", "0");
    rig.on("2026-03-20").pay("120");
    assert_late_and_returned_fees(rig.on("2026-04-01"), "8", "0");
}

fn withdraw(rig: &mut Rig, amount: &str) -> Token {
    rig.start("authorization.clearing.atm.withdrawal", amount).token
}

/// Where a payment goes. Nothing is due in a first cycle, so all of it is above the minimum.
fn allocation(rig: &mut Rig, amount: &str) -> Vec<String> {
    let token = rig.pay(amount);
    let payment = rig.record::<Payment>(&token);
    payment.allocation.iter().map(|share| format!("{:?} {}", share.slice.kind, share.amount)).collect()
}

/// Comment 53-5.i.
#[test]
fn what_is_paid_above_the_minimum_goes_to_the_highest_rate_first() {
    let mut rig = Rig::open("2026-03-01", account("15").with_apr(CashAdvance, "20"));
    withdraw(&mut rig, "500");
    rig.buy("1500");
    assert_eq!(allocation(&mut rig, "800"), ["Purchase 300.00", "CashAdvance 500.00"]);
}

/// Comment 53-5.iii.
#[test]
fn a_balance_that_is_protected_at_a_lower_rate_is_paid_last() {
    let mut rig = Rig::open("2026-03-01", account("12").with_apr(CashAdvance, "20"));
    rig.buy("600");
    rig.on("2026-03-10").update(|terms| terms.aprs = account("18").terms.aprs).unwrap();
    rig.on("2026-03-11").buy("300");
    withdraw(&mut rig, "100");
    // The older purchases are listed first.
    assert_eq!(allocation(&mut rig, "500"), ["Purchase 100.00", "Purchase 300.00", "CashAdvance 100.00"]);
}

/// Comment 53-3.i.
#[test]
fn a_disputed_amount_is_paid_last_whatever_its_rate() {
    let mut rig = Rig::open("2026-03-01", account("17").with_apr(CashAdvance, "25"));
    let advance = withdraw(&mut rig, "500");
    rig.buy("1000");
    rig.dispute(&advance, "200").unwrap();
    assert_eq!(allocation(&mut rig, "900"), ["Purchase 600.00", "CashAdvance 300.00"]);
}

/// Comment 54(a)(1)-6.i.
#[test]
fn losing_grace_costs_no_interest_for_the_cycle_before_or_on_what_was_paid_in_time() {
    let mut rig = Rig::open("2026-02-01", account("15").due_on(25));
    rig.buy("50");
    rig.on("2026-03-10").buy("100");
    rig.on("2026-03-15").buy("200");
    rig.on("2026-03-20").buy("300");
    rig.on("2026-03-25").pay("50");
    assert_eq!(rig.on("2026-04-01").last_statement().closing_balance, money("600"));
    rig.on("2026-04-10").buy("150");
    rig.on("2026-04-25").pay("500");
    // 100 for all 30 days of April, and 150 for 21 of them.
    assert_eq!(rig.on("2026-05-01").last_statement().charges[0].balance_days, money("6150"));
    assert_eq!(rig.amounts(EntryType::Interest), ["2.53"]);
}
