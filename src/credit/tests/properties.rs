//! What must hold after any history. The seed is fixed; `PROPTEST_RNG_SEED` and `PROPTEST_CASES` explore further.

use std::collections::BTreeMap;

use chrono::{Days, NaiveDate};
use chrono_tz::Tz;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::model::{Deed, Figures, Model};
use super::rig::{Rig, account, payment};
use crate::clock::Timestamp;
use crate::credit::account::{AccountStatus, NewAccount, Takeover};
use crate::credit::card_event::{CardEvent, is_card_event};
use crate::credit::command::Action;
use crate::credit::cycle::Calendar;
use crate::credit::entry_type::EntryType;
use crate::credit::fee::FeeType;
use crate::credit::ledger::Ledger;
use crate::credit::payment::{NewPayment, PaymentMethod};
use crate::money::Money;

pub fn seeded() -> ProptestConfig {
    let config = ProptestConfig::default();
    let rng_seed = if config.rng_seed == RngSeed::Random { RngSeed::Fixed(1026) } else { config.rng_seed };
    ProptestConfig { rng_seed, failure_persistence: None, ..config }
}

#[derive(Clone, Debug)]
struct Setup {
    opened: NaiveDate,
    calendar: Calendar,
    apr_hundredths: i64,
    late_fee_cents: i64,
}

#[derive(Clone, Debug)]
enum Step {
    Wait { minutes: u32 },
    Card { entry_type: EntryType, cents: i64, follows: Option<Index>, partial: bool, hours_ago: Option<i64> },
    Pay { cents: i64, method: PaymentMethod, hold_days: u32 },
    PayStatement,
    Become(AccountStatus),
}

impl Setup {
    fn new_account(&self) -> NewAccount {
        let Calendar { zone, cycle_day, due_day } = self.calendar;
        let (apr, late_fee) =
            (Money::from_cents(self.apr_hundredths), Money::from_cents(self.late_fee_cents));
        let new =
            account(&apr.to_string()).with_fee(FeeType::LatePayment, &late_fee.to_string()).due_on(due_day);
        NewAccount { time_zone: Some(zone), cycle_day: Some(cycle_day), ..new }
    }

    fn start(&self) -> Timestamp {
        Timestamp::start_of(self.opened, self.calendar.zone)
    }
}

fn setups() -> impl Strategy<Value = Setup> {
    let zones = select(
        &[Tz::America__New_York, Tz::America__Santiago, Tz::Asia__Kolkata, Tz::Australia__Lord_Howe][..],
    );
    (0..1100_u64, zones, 1..=28_u32, 1..=28_u32, 0..3600_i64, 0..5000_i64).prop_map(
        |(day, zone, cycle_day, due_day, apr, fee)| Setup {
            opened: "2026-01-01".parse::<NaiveDate>().unwrap() + Days::new(day),
            calendar: Calendar::new(zone, cycle_day, due_day)
                .or_else(|_| Calendar::new(zone, cycle_day, 31))
                .unwrap(),
            apr_hundredths: apr,
            late_fee_cents: fee,
        },
    )
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    use AccountStatus::*;
    let cents = || prop_oneof![1..500_i64, 1..400_000_i64];
    let card_types: Vec<_> = EntryType::ALL.iter().copied().filter(|it| is_card_event(*it)).collect();
    let entry_type =
        prop_oneof![select(card_types), Just(EntryType::Authorization), Just(EntryType::Clearing)];
    let card = (
        entry_type,
        cents(),
        any::<Option<Index>>(),
        any::<bool>(),
        proptest::option::weighted(0.2, 0..400_i64),
    );
    let step = prop_oneof![
        30 => (0..30_000_u32).prop_map(|minutes| Step::Wait { minutes }),
        60 => card.prop_map(|(entry_type, cents, follows, partial, hours_ago)| Step::Card { entry_type, cents, follows, partial, hours_ago }),
        10 => (cents(), select(&[PaymentMethod::Cash, PaymentMethod::Check][..]), 0..9_u32)
            .prop_map(|(cents, method, hold_days)| Step::Pay { cents, method, hold_days }),
        8 => Just(Step::PayStatement),
        1 => select(&[Active, Active, Suspended, Terminated, ChargeOff][..]).prop_map(Step::Become),
    ];
    proptest::collection::vec(step, 1..120)
}

fn action(rig: &Rig, step: &Step) -> Action {
    match *step {
        Step::Wait { .. } => Action::CatchUp,
        Step::Card { entry_type, cents, follows, partial, hours_ago } => {
            let mut event =
                CardEvent { card_token: Some(rig.card.clone()), partial, ..CardEvent::new(entry_type) };
            let recent: Vec<_> =
                rig.entries().rev().filter(|entry| is_card_event(entry.entry_type)).take(4).collect();
            event.detail.preceding =
                follows.filter(|_| !recent.is_empty()).map(|index| index.get(&recent).token.clone());
            event.amount = Some(Money::from_cents(cents));
            event.impact_at =
                hours_ago.and_then(|hours| Timestamp::from_micros(rig.now.micros() - hours * 3_600_000_000));
            Action::CardEvent(Box::new(event))
        }
        Step::Pay { cents, method, hold_days } => Action::Pay(Box::new(NewPayment {
            hold_days: Some(hold_days),
            ..payment(Money::from_cents(cents), method)
        })),
        Step::PayStatement => Action::Pay(Box::new(payment(
            rig.account().billing.unpaid_statement_balance(),
            PaymentMethod::Cash,
        ))),
        Step::Become(status) => Action::Transition(status),
    }
}

fn play(setup: &Setup, takeover_cents: Option<i64>, steps: &[Step], is_scheduled_daily: bool) -> Rig {
    let takeover = takeover_cents.map(|cents| Takeover {
        statement_balance: Money::from_cents(cents),
        minimum_payment_due: Money::ZERO,
        revolving: cents % 2 == 0,
    });
    let mut rig = Rig::open_at(setup.start(), NewAccount { takeover, ..setup.new_account() });
    for step in steps {
        if let Step::Wait { minutes } = *step {
            let until = rig.now.plus_minutes(minutes);
            while is_scheduled_daily && rig.now.plus_days(1) < until {
                rig.now = rig.now.plus_days(1);
                rig.run(Action::CatchUp).unwrap();
            }
            rig.now = until;
        }
        let before = (rig.account().clone(), rig.written.events.len());
        if rig.run(action(&rig, step)).is_err() {
            assert_eq!(
                (rig.account().clone(), rig.written.events.len()),
                before,
                "a refusal changed something"
            );
        }
    }
    rig
}

fn histories() -> impl Strategy<Value = (Setup, Option<i64>, Vec<Step>)> {
    (setups(), proptest::option::weighted(0.3, -50_000..900_000_i64), steps())
}

fn impact_of<'a>(entries: impl Iterator<Item = &'a crate::credit::entry::Entry>) -> Money {
    entries.map(|entry| entry.balance_impact).sum()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn impacts_sum_to_the_balance_and_the_hold((setup, takeover, steps) in histories()) {
        let rig = play(&setup, takeover, &steps, false);
        let (mut balance, mut hold) = (Money::ZERO, Money::ZERO);
        for entry in rig.entries() {
            (balance, hold) = (balance + entry.balance_impact, hold + entry.hold_impact);
            prop_assert_eq!(entry.running_balance, balance);
            prop_assert!(hold >= Money::ZERO);
        }
        prop_assert_eq!((balance, hold), (rig.account().balance, rig.account().hold));
        prop_assert_eq!(rig.audit(), [""; 0]);
    }

    #[test]
    fn every_statement_adds_up_and_each_entry_is_on_one((setup, takeover, steps) in histories()) {
        let rig = play(&setup, takeover, &steps, false);
        let mut balance = Money::from_cents(takeover.unwrap_or(0));
        let mut next_sequence = if balance.is_zero() { 1 } else { 2 };
        for statement in &rig.written.statements {
            let totals = statement.totals;
            prop_assert_eq!((*statement.sequences().start(), statement.opening_balance), (next_sequence, balance));
            balance += impact_of(rig.entries().filter(|entry| statement.sequences().contains(&entry.sequence)));
            prop_assert_eq!(statement.closing_balance, balance);
            prop_assert_eq!(balance, statement.opening_balance + totals.purchases + totals.fees + totals.interest - totals.payments - totals.credits);
            next_sequence = statement.last_sequence + 1;
        }
        if rig.account().status != AccountStatus::ChargeOff {
            prop_assert_eq!(rig.account().billing.after_sequence + 1, next_sequence);
        }
    }

    #[test]
    fn debits_equal_credits_and_the_ledger_agrees_with_the_journal((setup, takeover, steps) in histories()) {
        let rig = play(&setup, takeover, &steps, false);
        let mut ledger = BTreeMap::<_, Money>::new();
        for movement in rig.written.entries.iter().flat_map(|posted| &posted.movements) {
            prop_assert!(movement.amount.is_positive() && movement.debit != movement.credit);
            *ledger.entry(movement.debit).or_default() += movement.amount;
            *ledger.entry(movement.credit).or_default() -= movement.amount;
        }
        let owed = ledger.remove(&rig.account().holder_ledger()).unwrap_or_default();
        prop_assert_eq!((owed, -ledger.values().copied().sum::<Money>()), (rig.account().balance, rig.account().balance));
        let net = |account| ledger.get(&account).copied().unwrap_or_default();
        prop_assert_eq!(-net(Ledger::InterestIncome), impact_of(rig.entries().filter(|it| it.entry_type == EntryType::Interest)));
        prop_assert_eq!(net(Ledger::CashInTransit), Money::ZERO);
    }

    #[test]
    fn downtime_changes_no_figure((setup, takeover, steps) in histories()) {
        let figures = |rig: Rig| {
            let entries: Vec<_> = rig.entries().map(|it| (it.entry_type, it.amount, it.impact_at)).collect();
            (entries, rig.written.statements.iter().map(|it| (it.totals, it.minimum_payment, it.available_credit)).collect::<Vec<_>>())
        };
        prop_assert_eq!(figures(play(&setup, takeover, &steps, true)), figures(play(&setup, takeover, &steps, false)));
    }

    #[test]
    fn statements_match_an_independent_model(
        setup in setups(),
        deeds in proptest::collection::vec((0..25_u64, 0..1380_u32, 0..6_u8, 1..200_000_i64), 1..50),
    ) {
        let Calendar { zone, cycle_day, due_day } = setup.calendar;
        let (apr_hundredths, late_fee) = (setup.apr_hundredths, setup.late_fee_cents);
        let mut model = Model { opened: setup.opened, cycle_day, due_day, apr_hundredths, late_fee, history: Vec::new() };
        let (mut rig, mut day) = (Rig::open_at(setup.start(), setup.new_account()), setup.opened);
        for (days, minutes, choice, cents) in deeds {
            day = day + Days::new(days);
            rig.now = Timestamp::start_of(day, zone).plus_minutes(minutes).max(rig.now);
            let last = model.statements(day).pop().unwrap_or_default();
            let (deed, cents) = match choice {
                0 => (Deed::Refund, cents / 10 + 1),
                1 => (Deed::Payment, last.closing.max(1)),
                2 => (Deed::Payment, (last.minimum - cents % 2).max(1)),
                _ => (Deed::Purchase, cents),
            };
            let amount = Money::from_cents(cents).to_string();
            match deed {
                Deed::Purchase => drop(rig.buy(&amount)),
                Deed::Refund => drop(rig.start("refund", &amount)),
                Deed::Payment => drop(rig.pay(&amount)),
            }
            model.history.push((day, deed, cents));
        }
        let issued = rig.written.statements.iter().map(|it| Figures {
            interest: it.totals.interest.cents(),
            fees: it.totals.fees.cents(),
            closing: it.closing_balance.cents(),
            past_due: it.past_due.cents(),
            minimum: it.minimum_payment.cents(),
        });
        prop_assert_eq!(issued.collect::<Vec<_>>(), model.statements(day));
    }
}
