//! What must hold after any history. The seed is fixed; `PROPTEST_RNG_SEED` and `PROPTEST_CASES` explore further.

use std::collections::BTreeMap;

use chrono::Days;
use proptest::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::histories::{histories, seeded};
use super::rig::Rig;
use crate::credit::billing::computation::explain;
use crate::credit::billing::rates::Pricing;
use crate::credit::commands::command::Action;
use crate::credit::model::account::AccountStatus;
use crate::credit::model::autopay::{PaymentSchedule, ScheduleStatus, ScheduleTransition};
use crate::credit::model::dispute::Dispute;
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::payment::{Payment, PaymentStatus};
use crate::credit::model::period::Period;
use crate::credit::model::record::Record;
use crate::values::clock::Timestamp;
use crate::values::ledger::Ledger;
use crate::values::money::Money;

fn impact_of<'a>(entries: impl Iterator<Item = &'a Entry>) -> Money {
    entries.map(|entry| entry.balance_impact).sum()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn impacts_sum_to_the_balance_and_the_hold(history in histories()) {
        let rig = history.play();
        let mut balance = Money::ZERO;
        let mut hold = Money::ZERO;
        for entry in rig.entries() {
            (balance, hold) = (balance + entry.balance_impact, hold + entry.hold_impact);
            prop_assert_eq!(entry.running_balance, balance);
            prop_assert!(hold >= Money::ZERO);
        }
        prop_assert_eq!((balance, hold), (rig.account().balance, rig.account().hold));
        prop_assert_eq!(rig.audit(), [""; 0]);
    }

    #[test]
    fn every_statement_adds_up_and_each_entry_is_on_one(history in histories()) {
        let rig = history.play();
        let mut balance = rig.periods()[0].opening.balances.total();
        let mut next_sequence = if balance.is_zero() { 1 } else { 2 };
        for statement in &rig.written.statements {
            let totals = statement.totals;
            prop_assert_eq!((*statement.sequences().start(), statement.opening_balance), (next_sequence, balance));
            balance += impact_of(rig.entries().filter(|entry| statement.sequences().contains(&entry.sequence)));
            prop_assert_eq!(statement.closing_balance, balance);
            prop_assert_eq!(balance, statement.opening_balance + totals.purchases + totals.fees + totals.interest - totals.payments - totals.credits);
            next_sequence = statement.last_sequence + 1;
        }
        prop_assert_eq!(rig.account().billing.after_sequence + 1, next_sequence);
    }

    #[test]
    fn debits_equal_credits_and_the_ledger_agrees_with_the_journal(history in histories()) {
        let rig = history.play();
        let mut ledger = BTreeMap::<_, Money>::new();
        for movement in rig.written.entries.iter().flat_map(|posted| &posted.movements) {
            prop_assert!(movement.amount.is_positive() && movement.debit != movement.credit);
            *ledger.entry(movement.debit).or_default() += movement.amount;
            *ledger.entry(movement.credit).or_default() -= movement.amount;
        }
        let written_off = ledger.remove(&Ledger::ChargeOffs).unwrap_or_default();
        let is_charged_off = rig.account().status == AccountStatus::ChargeOff;
        prop_assert_eq!(written_off, if is_charged_off { rig.account().balance.at_least_zero() } else { Money::ZERO });
        let owed = written_off + ledger.remove(&Ledger::CardReceivable).unwrap_or_default();
        prop_assert_eq!((owed, -ledger.values().copied().sum::<Money>()), (rig.account().balance, rig.account().balance));
        let is_interest = |entry_type| matches!(entry_type, EntryType::Interest | EntryType::InterestAdjustment);
        let net = |account| ledger.get(&account).copied().unwrap_or_default();
        prop_assert_eq!(-net(Ledger::InterestIncome), impact_of(rig.entries().filter(|it| is_interest(it.entry_type))));
        let records = || rig.written.records.values();
        let in_transit = records().filter_map(Record::typed::<Payment>).filter(|it| it.status < PaymentStatus::Completed);
        prop_assert_eq!(net(Ledger::CashInTransit), in_transit.map(|it| it.asked.amount).sum());
        prop_assert_eq!(net(Ledger::DisputeSuspense), records().filter_map(Record::typed::<Dispute>).map(|it| it.held()).sum());
    }

    #[test]
    fn the_days_add_up_to_the_interest_as_issued(history in histories()) {
        let rig = history.play();
        for statement in &rig.written.statements {
            let period = rig.record::<Period>(&Period::token(statement.cycle.number));
            let days = explain(&period, Pricing { terms: &rig.account().terms, index_rates: &rig.index_rates }).issued;
            let accrued: Money = days.iter().map(|day| day.amount).sum();
            let charged: Money = statement.charges.iter().map(|charge| charge.amount).sum();
            let is_billed_as_a_fee = period.at_close.as_ref().and_then(|terms| terms.minimum_interest) > Some(accrued - charged);
            prop_assert!(accrued == charged || (accrued > charged && is_billed_as_a_fee), "{accrued} on {statement:?}");
        }
    }

    #[test]
    fn downtime_changes_no_figure(history in histories()) {
        let figures = |rig: Rig| {
            let entries: Vec<_> = rig.entries().map(|it| (it.entry_type, it.amount, it.impact_at)).collect();
            (entries, rig.written.statements.iter().map(|it| (it.totals, it.minimum_payment, it.available_credit)).collect::<Vec<_>>())
        };
        prop_assert_eq!(figures(history.play_with(true, |_, _| {})), figures(history.play()));
    }

    #[test]
    fn what_is_stored_reads_back_the_same(history in histories()) {
        fn reread<T: Serialize + DeserializeOwned>(value: &T) -> T {
            serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
        }
        let rig = history.play();
        prop_assert_eq!(&reread(rig.account()), rig.account());
        prop_assert_eq!(&reread(&rig.written.statements), &rig.written.statements);
        for record in rig.written.records.values() {
            prop_assert_eq!(&reread(record), record);
        }
        for entry in rig.entries() {
            prop_assert_eq!(&reread(&entry.placement), &entry.placement);
        }
    }

    #[test]
    fn paying_a_payoff_quote_leaves_nothing_on_the_next_statement(history in histories(), days_ahead in 0..70_u64) {
        let mut rig = history.play();
        // The quote assumes that nothing else is paid.
        for schedule in Vec::from_iter(rig.records::<PaymentSchedule>()) {
            let end = ScheduleTransition { schedule_token: schedule.token, status: ScheduleStatus::Terminated };
            rig.run(Action::TransitionSchedule(end)).ok();
        }
        let zone = rig.account().zone();
        let day = rig.now.day_in(zone) + Days::new(days_ahead);
        let quote = rig.payoff(day);
        rig.wait_until(Timestamp::end_of(day, zone));
        let left_after = |amount: Money| {
            let mut rig = rig.clone();
            if amount.is_positive() {
                rig.pay(&amount.to_string());
            }
            rig.wait_until(rig.account().billing.period.cycle.closes_at.next());
            rig.account().balance
        };
        prop_assert!(left_after(quote) <= Money::ZERO);
        let is_least = quote <= rig.account().balance.at_least_zero() || left_after(quote - Money::from_cents(1)).is_positive();
        prop_assert!(is_least, "{quote} is more than is needed");
    }
}
