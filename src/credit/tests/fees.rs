use super::rig::{Rig, account, money, number};
use crate::credit::model::account::AccountStatus;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::{FeeRate, FeeType};
use crate::credit::model::payment::PaymentStatus;
use crate::values::money::Money;

fn over_limit(is_opted_in: bool, apr: &str) -> Rig {
    let new = account(apr).limited_to("1000").with_fee(FeeType::OverLimit, "25");
    Rig::open("2026-03-01", new.with_terms(|terms| terms.over_limit_opt_in = Some(is_opted_in)))
}

#[test]
fn an_over_limit_fee_needs_an_opt_in_and_stops_at_the_excess_and_after_three_cycles() {
    for (is_opted_in, spent, fees) in
        [(false, "1100", &[][..]), (true, "1100", &["25.00"; 3]), (true, "1005", &["5.00", "10.00", "20.00"])]
    {
        let mut rig = over_limit(is_opted_in, "0");
        rig.buy(spent);
        assert_eq!(rig.on("2026-09-01").amounts(EntryType::OverLimitFee), fees);
    }
}

#[test]
fn a_cycles_own_interest_brings_no_over_limit_fee() {
    let mut rig = over_limit(true, "36.5");
    rig.buy("999");
    assert!(rig.on("2026-05-01").account().balance > money("1000"));
    assert_eq!(rig.amounts(EntryType::OverLimitFee), [""; 0]);
}

#[test]
fn interest_under_the_minimum_is_charged_wholly_as_a_fee_and_reversed_by_a_replay() {
    // 0.50 of interest under a minimum of 1.50.
    let mut rig = Rig::open(
        "2026-04-01",
        account("36.5").revolving("16.67").with_fee(FeeType::MinimumInterest, "1.50"),
    );
    let totals = rig.on("2026-05-02").last_statement().totals;
    assert_eq!((totals.fees, totals.interest), (money("1.50"), Money::ZERO));
    rig.pay_as_of("16.67", "2026-04-01");
    assert_eq!(rig.amounts(EntryType::MinimumInterestReversal), ["1.50"]);
    rig.assert_balance_and_hold("0", "0");
}

#[test]
fn periodic_fees_stop_at_a_quarter_of_the_limit_in_the_first_year() {
    let mut rig = Rig::open(
        "2026-03-01",
        account("0").limited_to("400").with_fee(FeeType::Annual, "75").with_fee(FeeType::Monthly, "10"),
    );
    assert_eq!(rig.on("2027-03-01").amounts(EntryType::MonthlyFee), ["10.00", "10.00", "5.00"]);
    rig.on("2027-04-01");
    assert_eq!(
        (rig.amounts(EntryType::AnnualFee), rig.amounts(EntryType::MonthlyFee).len()),
        (vec!["75.00".to_owned(); 2], 4)
    );
    rig.become_(AccountStatus::Terminated);
    assert_eq!(rig.on("2028-06-01").amounts(EntryType::MonthlyFee).len(), 4);
}

#[test]
fn a_returned_payment_fee_is_capped_like_the_late_fee() {
    for (balance, fees) in [("9000", ["30.00", "41.00"]), ("12", ["12.00", "12.00"])] {
        let mut rig = Rig::open("2026-03-01", account("0").with_fee(FeeType::ReturnedPayment, "45"));
        rig.buy(balance);
        rig.on("2026-04-05");
        for _ in 0..2 {
            let payment = rig.pay("100");
            rig.move_payment(&payment, PaymentStatus::Returned);
        }
        assert_eq!(rig.amounts(EntryType::ReturnedPaymentFee), fees);
    }
}

#[test]
fn cash_back_waits_for_the_next_cycle_and_refunds_take_back_only_what_was_earned() {
    let new = account("36.5")
        .revolving("1000")
        .with_terms(|terms| terms.cash_back = Some(Some(FeeRate::Percentage(number("10")))));
    let mut rig = Rig::open("2026-04-01", new);
    rig.buy("1000");
    assert_eq!(rig.on("2026-05-01").amounts(EntryType::Interest), ["60.00"]);
    rig.start("refund", "400");
    rig.start("refund", "900");
    assert_eq!(rig.amounts(EntryType::AutoCashBackReversal), ["40.00", "60.00"]);
}
