use super::rig::{Rig, account, at, money, number};
use crate::credit::billing::repayment::{AtMinimum, Estimates, Plan, level_payment, pay_off};
use crate::credit::model::balances::BalanceType;
use crate::credit::model::statement::Debt;

fn debt(amount: &str, apr: &str) -> [Debt; 1] {
    [Debt { balance_type: BalanceType::Purchase, amount: money(amount), apr: number(apr), then: None }]
}

fn estimates(balance: &str, apr: &str) -> Option<Estimates> {
    let mut rig = Rig::open("2026-03-01", account(apr));
    rig.buy(balance);
    Estimates::of(rig.on("2026-04-01").last_statement())
}

#[test]
fn the_published_checks() {
    let AtMinimum::Repaid(plan) =
        pay_off(&debt("3000", "18"), at("2026-03-31"), money("100"), |_, _| money("100"))
    else {
        panic!()
    };
    assert_eq!((plan.months, plan.years()), (41, Some(3)));
    assert_eq!(level_payment(&debt("5400", "17"), at("2026-03-31"), 24), money("266.99"));
}

#[test]
fn a_payment_no_larger_than_the_interest_never_repays() {
    for payment in ["45", "44"] {
        assert_eq!(
            pay_off(&debt("3000", "18"), at("2026-03-31"), money(payment), |_, _| money(payment)),
            AtMinimum::NeverShrinks
        );
    }
}

#[test]
fn the_three_year_figures_are_shown_only_when_they_are_quicker() {
    let quick = estimates("500", "0").unwrap();
    assert_eq!(
        (quick.at_minimum, quick.three_years),
        (AtMinimum::Repaid(Plan { months: 20, total_paid: money("500") }), None)
    );
    let slow = estimates("3000", "18").unwrap();
    assert_eq!(slow.three_years, Some((money("108.46"), Plan { months: 36, total_paid: money("3904.56") })));
    assert!(slow.saving() > Some(money("2000")));
}

#[test]
fn a_payoff_includes_the_trailing_interest() {
    // The residual-interest example: 1,000 at 18%, paid on the eleventh day, still owes 4.93.
    let rig = Rig::open("2026-04-01", account("18").revolving("1000"));
    assert_eq!(rig.payoff("2026-04-11".parse().unwrap()), money("1004.93"));
}
