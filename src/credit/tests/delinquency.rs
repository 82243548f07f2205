use super::rig::{Rig, account, at, money};
use crate::credit::commands::command::Action;
use crate::credit::model::account::AccountStatus;
use crate::credit::model::autopay::{
    AmountCategory, Frequency, NewSchedule, PaymentSchedule, ScheduleStatus,
};
use crate::credit::model::delinquency::Delinquency;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::payment::PaymentStatus;
use crate::values::money::Money;
use crate::values::text::Token;

fn owing() -> Rig {
    let mut rig = Rig::open("2026-03-01", account("0").due_on(25));
    rig.buy("1000");
    rig
}

fn buckets(rig: &Rig) -> Vec<String> {
    rig.bill()
        .arrears
        .missed
        .iter()
        .map(|due| format!("{} {}", due.due_at.day_in(rig.account().zone()), due.amount))
        .collect()
}

fn autopay(rig: &mut Rig, category: AmountCategory, day: Option<&str>) -> Token {
    let frequency = if day.is_some() { Frequency::Once } else { Frequency::Monthly };
    let day = day.map(|day| day.parse().unwrap());
    let schedule = NewSchedule {
        frequency,
        day,
        category,
        amount: Some(money("70")),
        description: None,
        source_token: None,
    };
    rig.make(Action::SchedulePayment(Box::new(schedule))).unwrap()
}

#[test]
fn each_missed_statement_is_a_bucket_and_payments_clear_the_oldest() {
    let mut rig = owing();
    assert_eq!(buckets(rig.on("2026-06-25")), ["2026-04-25 25.00", "2026-05-25 25.00"]);
    assert_eq!(rig.bill().arrears.not_yet_due, money("25"));
    rig.pay("30");
    assert_eq!(buckets(&rig), ["2026-05-25 20.00"]);
    rig.pay("20");
    assert_eq!((buckets(&rig).len(), rig.account().delinquency.cured_at), (0, Some(rig.now)));
}

#[test]
fn the_settings_suspend_and_charge_off_by_days_past_due() {
    let mut rig = owing();
    (rig.policy.suspend_after_days, rig.policy.charge_off_after_days) = (Some(30), Some(180));
    assert_eq!(rig.on("2026-05-24T23:59:59.999").account().status, AccountStatus::Active);
    assert_eq!(rig.on("2026-05-25T00:00:00").account().status, AccountStatus::Suspended);
    rig.become_(AccountStatus::Active);
    assert_eq!(rig.on("2026-10-21").account().status, AccountStatus::Active);
    assert_eq!(rig.on("2027-03-01").account().status, AccountStatus::ChargeOff);
    assert_eq!((rig.last_entry().impact_at, rig.written.statements.len()), (at("2026-10-22T00:00:00"), 7));

    assert_eq!(owing().on("2028-01-01").account().status, AccountStatus::Active, "both are off by default");
}

#[test]
fn autopay_pays_each_kind_of_amount_once_on_each_due_date() {
    for (category, payments) in [
        (AmountCategory::Fixed, &["70.00", "70.00"][..]),
        (AmountCategory::MinimumPayment, &["25.00", "25.00"]),
        (AmountCategory::RemainingStatementBalance, &["1000.00", "200.00"]),
        (AmountCategory::CurrentBalance, &["1200.00"]),
    ] {
        let mut rig = owing();
        autopay(&mut rig, category, None);
        rig.on("2026-04-10").buy("200");
        assert_eq!(rig.on("2026-04-24T23:59:59.999").amounts(EntryType::Payment), [""; 0]);
        assert_eq!(rig.on("2026-06-24").amounts(EntryType::Payment), payments);
        assert_eq!(buckets(&rig), [""; 0]);
    }
}

#[test]
fn a_single_scheduled_payment_completes_its_schedule() {
    let mut rig = owing();
    let schedule = autopay(&mut rig, AmountCategory::Fixed, Some("2026-03-15"));
    assert_eq!(rig.on("2026-09-01").amounts(EntryType::Payment), ["70.00"]);
    assert_eq!(rig.record::<PaymentSchedule>(&schedule).status, ScheduleStatus::Completed);
}

#[test]
fn the_dates_of_delinquency_follow_impact_times() {
    let mut rig = owing();
    rig.on("2026-07-10").pay_as_of("25", "2026-05-05T09:30:00");
    assert_eq!(rig.account().delinquency.since, Some(at("2026-05-25T23:59:59.999")));
    let payment = rig.pay_as_of("50", "2026-06-30T08:15:00");
    assert_eq!(rig.account().delinquency.cured_at, Some(at("2026-06-30T08:15:00")));
    rig.move_payment(&payment, PaymentStatus::Returned);
    assert_eq!(rig.account().delinquency.since, Some(at("2026-05-25T23:59:59.999")));
    rig.pay_as_of("75", "2026-04-25");
    rig.pay_as_of("25", "2026-05-25");
    rig.pay_as_of("25", "2026-06-25");
    assert_eq!(rig.account().delinquency, Delinquency::default());
}

#[test]
fn a_charge_off_for_arrears_that_never_were_is_lifted_and_billing_goes_on() {
    let mut rig = owing();
    rig.policy.suspend_after_days = Some(30);
    rig.policy.charge_off_after_days = Some(60);
    rig.on("2026-08-10").buy("40");
    assert_eq!(rig.account().status, AccountStatus::ChargeOff);
    rig.on("2026-09-10").pay_as_of("1000", "2026-04-20");
    assert_eq!(
        (rig.account().status, rig.account().billing.written_off),
        (AccountStatus::Active, Money::ZERO)
    );
    let statement = rig.on("2026-10-01").last_statement();
    assert_eq!((statement.opening_balance, statement.closing_balance), (money("1000"), money("40")));
    assert_eq!((statement.past_due, rig.audit()), (Money::ZERO, Vec::new()));
}

#[test]
fn a_status_that_staff_asked_for_is_not_lifted() {
    let mut rig = owing();
    rig.policy.suspend_after_days = Some(30);
    rig.on("2026-05-10").become_(AccountStatus::Suspended);
    rig.on("2026-06-10").pay_as_of("1000", "2026-04-20");
    assert_eq!(rig.account().status, AccountStatus::Suspended);
}

#[test]
fn a_charged_off_account_is_delinquent_until_it_owes_nothing_and_recovers_no_more_than_that() {
    let mut rig = owing();
    rig.on("2026-06-10").become_(AccountStatus::ChargeOff);
    rig.on("2026-08-10").pay("990");
    assert_eq!(buckets(&rig), ["2026-04-25 10.00"]);
    rig.pay("110");
    assert_eq!(rig.account().delinquency.cured_at, Some(rig.now));
    assert_eq!(
        (rig.account().billing.written_off, rig.amounts(EntryType::ChargeOff).len()),
        (Money::ZERO, 1)
    );
}

#[test]
fn autopay_takes_no_more_than_was_printed() {
    let mut rig = owing();
    let payment = rig.on("2026-04-20").pay("25");
    autopay(rig.on("2026-05-02"), AmountCategory::MinimumPayment, None);
    rig.move_payment(&payment, PaymentStatus::Returned);
    assert_eq!(rig.on("2026-06-26").amounts(EntryType::Payment), ["25.00", "25.00", "50.00"]);
}
