use super::rig::{Rig, account, at, money, number};
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::policy::SafeHarbor;
use crate::credit::model::terms::MinimumOverride;

/// Owes `balance` from the statement of March 31, which is due on April 25.
fn owing(balance: &str, late_fee: &str) -> Rig {
    let mut rig = Rig::open("2026-03-01", account("0").with_fee(FeeType::LatePayment, late_fee).due_on(25));
    rig.buy(balance);
    rig.on("2026-04-01");
    rig
}

#[test]
fn the_minimum_is_the_floor_or_one_percent_and_never_more_than_the_balance() {
    for (balance, minimum) in [("10", "10"), ("2500", "25"), ("2550.49", "25.50"), ("2550.50", "25.51")] {
        assert_eq!(owing(balance, "0").last_statement().minimum_payment, money(minimum));
    }
}

#[test]
fn the_fee_is_the_least_of_the_schedule_the_minimum_and_the_safe_harbor() {
    for (balance, scheduled, fee) in [("9000", "20", "20.00"), ("12", "45", "12.00"), ("9000", "45", "30.00")]
    {
        let mut rig = owing(balance, scheduled);
        assert_eq!(rig.on("2026-04-26").amounts(EntryType::LateFee), [fee]);
        assert_eq!(rig.last_entry().impact_at, at("2026-04-25T23:59:59.999"));
    }
}

#[test]
fn a_cent_short_costs_the_whole_fee_and_the_last_millisecond_is_on_time() {
    for (paid, fees) in [("24.99", &["25.00"][..]), ("25", &[])] {
        let mut rig = owing("1000", "45");
        rig.on("2026-04-25T23:59:59.999").pay(paid);
        assert_eq!(rig.on("2026-04-30").amounts(EntryType::LateFee), fees);
    }
}

#[test]
fn a_refund_excuses_the_minimum_only_by_leaving_less_than_it() {
    for (refund, past_due) in [("900", "25"), ("990", "10"), ("1000", "0")] {
        let mut rig = owing("1000", "0");
        rig.start("refund", refund);
        assert_eq!(rig.on("2026-05-01").last_statement().past_due, money(past_due));
    }
}

#[test]
fn the_higher_cap_lasts_six_cycles() {
    for (months_on_time, second_fee) in [(5, "41.00"), (6, "30.00")] {
        let mut rig = owing("9000", "45");
        for month in 5..5 + months_on_time {
            rig.on(&format!("2026-{month:02}-10")).pay("300");
        }
        assert_eq!(
            rig.on(&format!("2026-{:02}-26", 5 + months_on_time)).amounts(EntryType::LateFee),
            ["30.00", second_fee]
        );
    }
}

#[test]
fn the_safe_harbor_is_that_of_the_due_date() {
    let mut rig = owing("9000", "45");
    rig.policy.safe_harbors.push(SafeHarbor {
        from: "2026-05-01".parse().unwrap(),
        first: money("32"),
        repeat: money("43"),
    });
    assert_eq!(rig.on("2026-06-01").amounts(EntryType::LateFee), ["30.00", "43.00"]);
}

#[test]
fn an_override_sets_the_minimum_within_its_window() {
    let mut rig = owing("1000", "0");
    let minimum = MinimumOverride {
        floor: None,
        percent: Some(number("10")),
        from: None,
        until: Some(at("2026-05-15")),
    };
    rig.update(|terms| terms.minimum_override = Some(Some(minimum))).unwrap();
    rig.pay("100");
    assert_eq!(rig.on("2026-05-01").last_statement().minimum_payment, money("90"));
    rig.pay("100");
    assert_eq!(rig.on("2026-06-01").last_statement().minimum_payment, money("25"));
}

#[test]
fn the_year_to_date_starts_again_with_the_first_close_of_a_year() {
    let mut rig = Rig::open("2026-10-01", account("0").with_fee(FeeType::LatePayment, "10"));
    rig.buy("1000");
    rig.on("2027-02-01");
    let totals: Vec<_> = rig.written.statements.iter().map(|it| it.year_to_date.fees.to_string()).collect();
    assert_eq!(totals, ["0.00", "10.00", "20.00", "10.00"]);
}
