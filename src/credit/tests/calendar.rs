use chrono::NaiveDate;
use chrono_tz::Tz;

use super::rig::{Rig, account, at, money};
use crate::credit::model::cycle::{Calendar, Cycle};

fn calendar(cycle_day: u32, due_day: u32) -> Calendar {
    Calendar::new(Tz::America__New_York, cycle_day, due_day).unwrap()
}

fn day(text: &str) -> NaiveDate {
    text.parse().unwrap()
}

fn shape(cycle: Cycle) -> String {
    format!("{} to {}, {} days", cycle.opens_at, cycle.closes_at, cycle.day_count())
}

#[test]
fn cycles_follow_local_midnight_through_both_clock_changes_and_a_leap_day() {
    for (first_day, expected) in [
        ("2026-03-01", "2026-03-01T05:00:00.000Z to 2026-04-01T03:59:59.999Z, 31 days"),
        ("2026-11-01", "2026-11-01T04:00:00.000Z to 2026-12-01T04:59:59.999Z, 30 days"),
        ("2028-02-01", "2028-02-01T05:00:00.000Z to 2028-03-01T04:59:59.999Z, 29 days"),
        ("2027-02-01", "2027-02-01T05:00:00.000Z to 2027-03-01T04:59:59.999Z, 28 days"),
    ] {
        assert_eq!(shape(calendar(1, 31).first_cycle(day(first_day))), expected);
    }
}

#[test]
fn a_short_or_long_day_bears_one_day_of_interest() {
    // 36.5% is a tenth of a percent a day: one dollar on each 1,000.
    for (opened, bought, closed, interest) in [
        ("2026-03-01", "2026-03-08T23:30:00", "2026-04-01", "55.00"),
        ("2026-03-01", "2026-03-09T00:30:00", "2026-04-01", "54.00"),
        ("2026-11-01", "2026-11-01T23:30:00", "2026-12-01", "60.00"),
        ("2026-11-01", "2026-11-02T00:00:00", "2026-12-01", "59.00"),
        ("2028-02-01", "2028-02-29T23:59:59.999", "2028-03-01", "30.00"),
    ] {
        let mut rig = Rig::open(opened, account("36.5").revolving("1000"));
        rig.on(bought).buy("1000");
        assert_eq!(rig.on(closed).last_statement().totals.interest, money(interest), "bought {bought}");
    }
}

#[test]
fn the_first_cycle_is_short_unless_the_account_is_taken_over() {
    let calendar = calendar(15, 31);
    assert_eq!(calendar.first_cycle(day("2026-03-14")).day_count(), 1);
    assert_eq!(calendar.first_cycle(day("2026-03-15")).last_day, day("2026-04-14"));
    assert_eq!(calendar.cycle_around(day("2026-03-14")).first_day, day("2026-02-15"));
    assert_eq!(calendar.cycle_around(day("2026-03-15")).first_day, day("2026-03-15"));
}

#[test]
fn a_due_day_is_accepted_exactly_when_it_always_leaves_21_days() {
    for (cycle_day, due_day) in
        (1..=28).flat_map(|cycle_day| (1..=28).map(move |due_day| (cycle_day, due_day)))
    {
        let unchecked = Calendar { zone: Tz::UTC, cycle_day, due_day };
        let cycles = std::iter::successors(Some(unchecked.cycle_around(day("2026-01-01"))), |it| {
            Some(unchecked.cycle_after(it))
        });
        let days_to_pay =
            |cycle: Cycle| (unchecked.due_within(&cycle).day_in(Tz::UTC) - cycle.first_day).num_days() + 1;
        let fewest = cycles.take(24).map(days_to_pay).min().unwrap();
        assert_eq!(
            Calendar::new(Tz::UTC, cycle_day, due_day).is_ok(),
            fewest >= 21,
            "days {cycle_day} and {due_day}"
        );
    }
}

#[test]
fn a_cycle_closes_only_after_its_last_millisecond() {
    let mut rig = Rig::open("2026-03-01", account("20"));
    rig.on("2026-03-31T23:59:59.999").buy("10");
    assert!(rig.written.statements.is_empty());
    rig.on("2026-04-01T00:00:00").buy("5");
    assert_eq!(rig.last_statement().closing_balance, money("10"));
    assert_eq!(rig.last_statement().due_at, at("2026-04-30T23:59:59.999"));
}

#[test]
fn a_clock_that_steps_back_does_not_reopen_a_cycle() {
    let mut rig = Rig::open("2026-03-01", account("20"));
    rig.on("2026-04-01T00:00:01");
    let purchase = rig.on("2026-03-31T23:59:58").buy("5");
    assert_eq!(purchase.impact_at, at("2026-04-01T00:00:01"));
}
