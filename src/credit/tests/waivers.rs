//! Waivers where they meet replay and the caps. 36.5% is a tenth of a percent a day.

use super::rig::{Rig, account, adjustment, money};
use crate::credit::commands::command::{Action, Outcome};
use crate::credit::commands::fee::NewFee;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::payment::PaymentStatus;
use crate::values::refusal::Refusal;

fn waive(rig: &mut Rig, entry_type: EntryType, change: &str) -> Result<Outcome, Refusal> {
    rig.run(adjustment(Some(&rig.first_of(entry_type)), money(change)))
}

fn account_fee(rig: &mut Rig, amount: &str) -> Result<Outcome, Refusal> {
    let amount = Some(money(amount));
    rig.run(Action::ChargeFee(NewFee {
        fee_type: FeeType::Account,
        subtype: None,
        amount,
        description: None,
    }))
}

/// April has charged 30.00 of interest and a late fee of 25.00.
fn late_payer(late_fee: &str) -> Rig {
    let mut rig = Rig::open("2026-03-01", account("36.5").with_fee(FeeType::LatePayment, late_fee));
    rig.buy("1000");
    rig.on("2026-05-02");
    rig
}

#[test]
fn a_waiver_forgives_whatever_a_replay_lowers_removes_or_restores() {
    let mut rig = late_payer("25");
    waive(&mut rig, EntryType::Interest, "-20").unwrap();
    waive(&mut rig, EntryType::LateFee, "-25").unwrap();
    rig.assert_balance_and_hold("1010", "0");
    let half = rig.pay_as_of("500", "2026-04-20");
    rig.assert_balance_and_hold("500", "0");
    let rest = rig.pay_as_of("500", "2026-04-20");
    rig.assert_balance_and_hold("0", "0");
    for payment in [half, rest] {
        rig.move_payment(&payment, PaymentStatus::Returned);
    }
    rig.assert_balance_and_hold("1010", "0");
    assert!(waive(&mut rig, EntryType::LateFee, "-0.01").is_err());
}

#[test]
fn a_waiver_lowers_the_daily_balance_from_its_own_day() {
    let mut rig = late_payer("0");
    waive(rig.on("2026-05-22"), EntryType::Interest, "-30").unwrap();
    // 1,030.00 for 21 days, and 1,000.00 for 10.
    assert_eq!(rig.on("2026-06-01").amounts(EntryType::Interest), ["30.00", "31.63"]);
}

#[test]
fn a_charge_that_a_replay_added_can_be_waived_once_and_is_in_the_totals() {
    let mut rig = Rig::open("2026-03-01", account("0").with_fee(FeeType::LatePayment, "25"));
    rig.buy("1000");
    let payment = rig.on("2026-04-30").pay("1000");
    rig.on("2026-05-03").move_payment(&payment, PaymentStatus::Returned);
    waive(&mut rig, EntryType::FeeAdjustment, "-10").unwrap();
    assert!(waive(&mut rig, EntryType::FeeAdjustment, "-15.01").is_err());
    let statement = rig.on("2026-06-01").last_statement();
    assert_eq!((statement.totals.fees, statement.totals.credits), (money("25"), money("10")));
    assert_eq!(statement.year_to_date.fees, money("15"));
}

#[test]
fn no_adjustment_raises_a_penalty_past_its_cap() {
    let mut rig = late_payer("20");
    assert!(waive(&mut rig, EntryType::LateFee, "5.01").is_err(), "the minimum was 25.00");
    waive(&mut rig, EntryType::LateFee, "5").unwrap();
    rig.pay_as_of("1000", "2026-04-20");
    rig.assert_balance_and_hold("0", "0");
}

#[test]
fn a_waiver_of_interest_covers_the_minimum_charge_that_replaces_it() {
    let mut rig =
        Rig::open("2026-04-01", account("36.5").revolving("100").with_fee(FeeType::MinimumInterest, "1.50"));
    waive(rig.on("2026-05-02"), EntryType::Interest, "-3").unwrap();
    rig.pay_as_of("90", "2026-04-01");
    rig.assert_balance_and_hold("10", "0");
}

#[test]
fn a_waived_fee_makes_room_under_the_first_years_cap_for_later_fees_only() {
    let mut rig =
        Rig::open("2026-03-01", account("0").limited_to("400").with_fee(FeeType::ForeignTransaction, "30"));
    account_fee(&mut rig, "90").unwrap();
    rig.buy_abroad("1");
    assert_eq!(rig.amounts(EntryType::ForeignFee), ["10.00"]);
    waive(&mut rig, EntryType::AccountFee, "-50").unwrap();
    rig.assert_balance_and_hold("51", "0");
    assert!(account_fee(&mut rig, "50.01").is_err());
    account_fee(&mut rig, "50").unwrap();
    assert!(waive(&mut rig, EntryType::AccountFee, "0.01").is_err());
}

#[test]
fn a_fee_that_a_replay_removes_gives_its_room_to_the_fees_after_it() {
    let new = account("36.5").limited_to("40").revolving("10");
    let mut rig =
        Rig::open("2026-04-01", new.with_fee(FeeType::MinimumInterest, "5").with_fee(FeeType::Monthly, "4"));
    assert_eq!(rig.on("2026-06-02").amounts(EntryType::MonthlyFee), ["4.00", "1.00"]);
    rig.pay_as_of("100", "2026-04-01");
    assert_eq!(rig.amounts(EntryType::FeeAdjustment), ["3.00"]);
    assert_eq!(rig.bill().first_year_room, money("2"));
}
