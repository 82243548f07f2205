use super::rig::{Rig, account, at};
use crate::credit::commands::card_event::CardEvent;
use crate::credit::model::balances::Part;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::interest::CycleType;
use crate::credit::model::terms::GraceReactivation;
use crate::limits::BALANCE_MAX;

/// The average daily balance and the interest of the last statement.
fn charged(rig: &Rig) -> (String, String) {
    let statement = rig.last_statement();
    (
        statement.charges[0].average_daily_balance(&statement.cycle).to_string(),
        statement.totals.interest.to_string(),
    )
}

#[track_caller]
fn assert_charged(rig: &Rig, average: &str, interest: &str) {
    assert_eq!(charged(rig), (average.to_owned(), interest.to_owned()));
}

#[test]
fn marqetas_sample() {
    let mut rig = Rig::open("2023-07-01", account("14.99").revolving("181.67"));
    assert_charged(rig.on("2023-08-01"), "181.67", "2.31");
    assert_eq!(rig.last_statement().charges[0].daily_rate().0.to_string(), "0.00041068");
    assert_eq!(rig.last_entry().impact_at.to_string(), "2023-08-01T03:59:59.999Z");
}

/// OpenStax, Contemporary Mathematics, section 6.10.
#[test]
fn a_textbook_month() {
    let mut rig = Rig::open("2026-11-01", account("16.9").revolving("1845.23"));
    rig.on("2026-11-03").buy("78.50");
    rig.on("2026-11-04").buy("246.09");
    rig.on("2026-11-10").pay("300");
    rig.on("2026-11-13").buy("193.75");
    rig.on("2026-11-18").buy("51.75");
    rig.on("2026-11-28").buy("43.79");
    assert_charged(rig.on("2026-12-01"), "2073.03", "28.80");
}

/// The dates and amounts of 12 CFR 1026, comment 54(a)(1)-6.i.
#[test]
fn what_is_paid_by_the_due_date_bears_nothing_when_grace_is_lost() {
    let mut rig = Rig::open("2026-03-01", account("15").due_on(25));
    rig.on("2026-03-20").buy("600");
    rig.on("2026-04-10").buy("150");
    rig.on("2026-04-25").pay("500");
    assert_charged(rig.on("2026-05-01"), "205.00", "2.53");
    assert_eq!(rig.last_statement().cycle_type, CycleType::BeginningRevolving);
}

#[test]
fn a_payment_after_the_due_date_counts_only_from_its_own_day() {
    let mut rig = Rig::open("2026-03-01", account("36.5").due_on(25));
    rig.buy("3000");
    rig.on("2026-04-25T23:59:59.999").pay("1000");
    rig.on("2026-04-26T00:00:00").pay("2000");
    assert_charged(rig.on("2026-05-01"), "1666.67", "50.00");
}

#[test]
fn grace_comes_back_as_the_terms_say() {
    for (setting, interest) in [
        (GraceReactivation::AccruePaymentDate, "10.00"),
        (GraceReactivation::AccrueFullCycle, "23.00"),
        (GraceReactivation::Waive, "0.00"),
    ] {
        let mut new = account("36.5").revolving("1000");
        new.terms.grace_reactivation = Some(setting);
        let mut rig = Rig::open("2026-04-01", new);
        rig.on("2026-04-05").buy("500");
        rig.on("2026-04-11").pay("1000");
        assert_eq!(rig.on("2026-05-01").last_statement().cycle_type, CycleType::EndRevolving);
        assert_eq!(charged(&rig).1, interest, "{setting:?}");
    }
}

#[test]
fn a_refund_helps_to_pay_a_statement_in_full_and_zero_interest_makes_no_entry() {
    let mut rig = Rig::open("2026-03-01", account("20"));
    rig.buy("100");
    rig.on("2026-04-10").start("refund", "40");
    rig.pay("60");
    assert_eq!(rig.on("2026-05-01").last_statement().cycle_type, CycleType::Transacting);
    assert!(rig.amounts(EntryType::Interest).is_empty());
}

#[test]
fn days_in_credit_do_not_offset_days_in_debt() {
    let mut new = account("36.5").revolving("1000");
    new.terms.grace_reactivation = Some(GraceReactivation::AccrueFullCycle);
    let mut rig = Rig::open("2026-04-01", new);
    rig.on("2026-04-03").pay("5000");
    assert_charged(rig.on("2026-05-01"), "66.67", "2.00");
}

#[test]
fn half_a_cent_rounds_up() {
    // 1.50 × 30 days × 36.5% / 365 is 4.5 cents, which rounding to even would make 4.
    assert_charged(
        Rig::open("2026-04-01", account("36.5").revolving("1.50")).on("2026-05-01"),
        "1.50",
        "0.05",
    );
}

#[test]
fn a_backdated_purchase_bears_interest_from_its_impact_time() {
    let mut rig = Rig::open("2026-04-01", account("36.5").revolving("1000"));
    let late = CardEvent { impact_at: Some(at("2026-04-11")), ..rig.event("authorization.clearing", "1000") };
    rig.on("2026-04-29").send(late).unwrap();
    assert_eq!(charged(rig.on("2026-05-01")).1, "50.00");
}

#[test]
fn a_lower_rate_splits_the_cycle_by_day() {
    let mut rig = Rig::open("2026-04-01", account("36.5").revolving("1000"));
    rig.on("2026-04-11").update(|terms| terms.aprs = account("18.25").terms.aprs).unwrap();
    assert_eq!(rig.on("2026-05-01").amounts(EntryType::Interest), ["10.00", "10.00"]);
}

#[test]
fn interest_stops_at_the_largest_balance_instead_of_overflowing() {
    let mut rig = Rig::open("2026-01-01", account("100").revolving("1000000000"));
    assert_eq!(rig.on("2066-01-01").account().balance, BALANCE_MAX);
    assert!(rig.send(rig.event("authorization.clearing", "1")).is_err());
    rig.pay("1");
    assert_eq!(rig.audit(), [""; 0]);
}

#[test]
fn daily_compounding_matches_the_published_figure() {
    for (is_compounded, interest) in [(true, "74.50"), (false, "73.97")] {
        let new =
            account("18").revolving("5000").with_terms(|terms| terms.daily_compounding = Some(is_compounded));
        assert_eq!(charged(Rig::open("2026-04-01", new).on("2026-05-01")).1, interest);
    }
}

#[test]
fn billed_interest_and_fees_bear_interest_unless_the_terms_leave_them_out() {
    // May opens with 1,000 of principal, 30 of interest and a fee of 100.
    for (exempt, average) in
        [(&[][..], "1130.00"), (&[Part::Fees], "1030.00"), (&[Part::Fees, Part::Interest], "1000.00")]
    {
        let new = account("36.5").revolving("1000").with_fee(FeeType::Annual, "100");
        let mut rig = Rig::open(
            "2026-04-01",
            new.with_terms(|terms| terms.interest_exempt = Some(exempt.iter().copied().collect())),
        );
        assert_eq!(charged(rig.on("2026-06-01")).0, average);
    }
}
