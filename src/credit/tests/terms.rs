//! Changes of terms. 36.5% is a tenth of a percent a day.

use super::rig::{Rig, account, at, money, number};
use crate::credit::commands::schedule::{NewStep, Start};
use crate::credit::model::balances::BalanceType::{CashAdvance, Purchase};
use crate::credit::model::balances::Part;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::rates::{Apr, Promotion};
use crate::values::money::Percent;

fn rate_from(apr: &str, local: &str) -> Vec<NewStep<Apr>> {
    vec![NewStep { start: Start::At(at(local)), value: number::<Percent>(apr).into() }]
}

fn offer(apr: &str, until: &str) -> Vec<NewStep<Promotion>> {
    NewStep::from_now(Promotion { value: number(apr), ends_at: at(until) })
}

fn withdraw(rig: &mut Rig, amount: &str) {
    rig.start("authorization.clearing.atm.withdrawal", amount);
}

#[test]
fn a_step_dated_in_the_past_starts_today() {
    let mut rig = Rig::open("2026-04-01", account("36.5").revolving("1000"));
    rig.on("2026-04-21")
        .update(|terms| terms.aprs = [(Purchase, rate_from("0", "2026-04-01"))].into())
        .unwrap();
    assert_eq!(rig.on("2026-05-01").amounts(EntryType::Interest), ["20.00"]);
}

#[test]
fn the_first_purchase_rate_runs_from_the_opening_and_outlasts_a_step_for_its_date() {
    let new = account("0").revolving("1000");
    let mut rig = Rig::open(
        "2026-04-01",
        new.with_terms(|terms| terms.aprs = [(Purchase, rate_from("36.5", "2026-06-01"))].into()),
    );
    rig.on("2026-05-10")
        .update(|terms| terms.aprs = [(Purchase, rate_from("73", "2026-06-01"))].into())
        .unwrap();
    assert_eq!(rig.on("2026-07-01").amounts(EntryType::Interest), ["30.00", "31.93", "31.86"]);
    assert_eq!(rig.audit(), [""; 0]);
}

#[test]
fn a_withdrawal_is_a_purchase_until_the_cash_terms_begin() {
    let mut rig = Rig::open("2026-04-01", account("0"));
    rig.update(|terms| terms.aprs = [(CashAdvance, rate_from("36.5", "2026-04-20"))].into()).unwrap();
    withdraw(&mut rig, "1000");
    withdraw(rig.on("2026-04-21"), "100");
    assert_eq!(rig.on("2026-05-01").amounts(EntryType::Interest), ["1.00"]);
}

#[test]
fn a_debt_keeps_its_promotion_and_a_later_one_gets_the_later_offer() {
    let new = account("0").with_apr(CashAdvance, "73");
    let mut rig = Rig::open(
        "2026-04-01",
        new.with_terms(|terms| terms.promotions = [(CashAdvance, offer("0", "2027-01-01"))].into()),
    );
    withdraw(&mut rig, "5000");
    rig.on("2026-04-11")
        .update(|terms| terms.promotions = [(CashAdvance, offer("36.5", "2026-04-21"))].into())
        .unwrap();
    withdraw(&mut rig, "100");
    // Ten days at the second offer, and ten at the go-to rate.
    assert_eq!(rig.on("2026-05-01").amounts(EntryType::Interest), ["1.00", "2.00"]);
}

#[test]
fn a_cheaper_interest_option_starts_today_and_a_dearer_one_with_the_next_cycle() {
    let mut rig = Rig::open("2026-04-01", account("36.5").revolving("1000"));
    rig.on("2026-04-11").update(|terms| terms.interest_exempt = Some(Part::ALL.into())).unwrap();
    rig.on("2026-04-21").update(|terms| terms.interest_exempt = Some([].into())).unwrap();
    assert_eq!(rig.on("2026-06-01").amounts(EntryType::Interest), ["10.00", "31.31"]);
    rig.assert_balance_and_hold("1041.31", "0");
    assert_eq!(rig.last_statement().year_to_date.interest, money("41.31"));
}
