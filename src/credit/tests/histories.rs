//! Random accounts and random things that happen to them, drawn from every operation.

use chrono::Days;
use chrono::NaiveDate;
use chrono_tz::Tz;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::rig::{Rig, account, adjustment, dispute, number, payment, resolution};
use crate::clock::Timestamp;
use crate::credit::commands::account::{AccountChange, NewAccount, Takeover};
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::command::Action;
use crate::credit::commands::fee::NewFee;
use crate::credit::commands::refund::NewRefund;
use crate::credit::commands::terms::TermsChange;
use crate::credit::model::account::AccountStatus;
use crate::credit::model::autopay::{AmountCategory, Frequency, NewSchedule};
use crate::credit::model::balances::{BalanceType, Part};
use crate::credit::model::cycle::Calendar;
use crate::credit::model::dispute::DisputeStatus;
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::{FeeRate, FeeType};
use crate::credit::model::payment::{NewPayment, PaymentMethod, PaymentStatus, PaymentTransition};
use crate::credit::model::record::Kind;
use crate::credit::model::refund::{RefundDetails, RefundMethod, RefundStatus, RefundTransition};
use crate::credit::model::reward::Reward;
use crate::credit::model::terms::GraceReactivation;
use crate::credit::model::transaction::OriginalCurrency;
use crate::credit::model::transfer::BalanceTransfer;
use crate::money::Money;
use crate::text::Token;

/// The seed is fixed. `PROPTEST_RNG_SEED` and `PROPTEST_CASES` explore further.
pub fn seeded() -> ProptestConfig {
    let config = ProptestConfig::default();
    let rng_seed = if config.rng_seed == RngSeed::Random { RngSeed::Fixed(1026) } else { config.rng_seed };
    ProptestConfig { rng_seed, failure_persistence: None, ..config }
}

#[derive(Clone, Debug)]
pub struct Setup {
    pub opened: NaiveDate,
    pub calendar: Calendar,
    pub apr_hundredths: i64,
    pub late_fee_cents: i64,
    /// One bit for each optional term.
    pub extras: u8,
}

/// One thing to try. `pick` chooses among what exists, and `choice` among the variants.
#[derive(Clone, Debug)]
pub struct Attempt {
    operation: Operation,
    cents: i64,
    pick: Option<Index>,
    choice: Index,
    hours_ago: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Operation {
    Wait,
    AnyCardEvent,
    Spend,
    Pay,
    PayStatement,
    MovePayment,
    ReleaseHold,
    Schedule,
    Dispute,
    Resolve,
    Adjust,
    ChargeFee,
    Reward,
    Refund,
    MoveRefund,
    Transfer,
    Reprice,
    Cap,
    Become,
}

impl Setup {
    pub fn new_account(&self) -> NewAccount {
        let Calendar { zone, cycle_day, due_day } = self.calendar;
        let (apr, late_fee) =
            (Money::from_cents(self.apr_hundredths), Money::from_cents(self.late_fee_cents));
        let new =
            account(&apr.to_string()).with_fee(FeeType::LatePayment, &late_fee.to_string()).due_on(due_day);
        let extras: [fn(NewAccount) -> NewAccount; 8] = [
            |new| {
                new.with_apr(BalanceType::CashAdvance, "29.99")
                    .with_apr(BalanceType::BalanceTransfer, "5")
                    .with_fee(FeeType::CashAdvance, "5%")
                    .with_fee(FeeType::BalanceTransfer, "3%")
                    .with_fee(FeeType::ForeignTransaction, "3%")
            },
            |new| new.with_terms(|terms| terms.cash_back = Some(Some(FeeRate::Percentage(number("1.5"))))),
            |new| new.with_terms(|terms| terms.daily_compounding = Some(true)),
            |new| new.with_terms(|terms| terms.interest_exempt = Some([Part::Fees].into())),
            |new| new.with_fee(FeeType::MinimumInterest, "1.50"),
            |new| {
                new.limited_to("4000")
                    .with_fee(FeeType::OverLimit, "25")
                    .with_terms(|terms| terms.over_limit_opt_in = Some(true))
            },
            |new| new.with_terms(|terms| terms.grace_reactivation = Some(GraceReactivation::AccrueFullCycle)),
            |new| {
                new.with_fee(FeeType::Monthly, "3")
                    .with_fee(FeeType::Annual, "95")
                    .with_fee(FeeType::ReturnedPayment, "35")
            },
        ];
        let chosen = extras.into_iter().enumerate().filter(|(bit, _)| self.extras >> bit & 1 == 1);
        chosen.fold(
            NewAccount { time_zone: Some(zone), cycle_day: Some(cycle_day), ..new },
            |new, (_, extra)| extra(new),
        )
    }

    pub fn start(&self) -> Timestamp {
        Timestamp::start_of(self.opened, self.calendar.zone)
    }
}

pub fn setups() -> impl Strategy<Value = Setup> {
    let zones = select(
        &[Tz::America__New_York, Tz::America__Santiago, Tz::Asia__Kolkata, Tz::Australia__Lord_Howe][..],
    );
    let calendars = (zones, 1..=28_u32, 1..=28_u32).prop_map(|(zone, cycle_day, due_day)| {
        Calendar::new(zone, cycle_day, due_day).or_else(|_| Calendar::new(zone, cycle_day, 31)).unwrap()
    });
    (0..1100_u64, calendars, 0..3600_i64, 0..5000_i64, any::<u8>()).prop_map(
        |(day, calendar, apr_hundredths, late_fee_cents, extras)| Setup {
            opened: "2026-01-01".parse::<NaiveDate>().unwrap() + Days::new(day),
            calendar,
            apr_hundredths,
            late_fee_cents,
            extras,
        },
    )
}

pub fn histories() -> impl Strategy<Value = (Setup, Option<i64>, Vec<Attempt>)> {
    use Operation::*;
    let weights = [
        (60, &[Wait][..]),
        (25, &[AnyCardEvent, Spend]),
        (12, &[Pay, PayStatement, MovePayment]),
        (6, &[Dispute, Resolve, Adjust]),
        (2, &[ReleaseHold, Schedule, ChargeFee, Reward, Refund, MoveRefund, Transfer, Reprice]),
        (1, &[Cap, Become]),
    ];
    let operations: Vec<_> =
        weights.into_iter().flat_map(|(weight, operations)| operations.repeat(weight)).collect();
    let cents = prop_oneof![1..500_i64, 1..400_000_i64];
    let attempt = (
        select(operations),
        cents,
        any::<Option<Index>>(),
        any::<Index>(),
        proptest::option::weighted(0.25, 0..3000_i64),
    )
        .prop_map(|(operation, cents, pick, choice, hours_ago)| Attempt {
            operation,
            cents,
            pick,
            choice,
            hours_ago,
        });
    (
        setups(),
        proptest::option::weighted(0.3, -50_000..900_000_i64),
        proptest::collection::vec(attempt, 1..120),
    )
}

impl Attempt {
    fn one_of<T: Copy>(&self, options: &[T]) -> T {
        *self.choice.get(options)
    }

    /// One of the last few of something.
    fn recent(&self, tokens: impl DoubleEndedIterator<Item = Token>) -> Option<Token> {
        let tokens: Vec<_> = tokens.rev().take(4).collect();
        (!tokens.is_empty()).then(|| self.pick.map_or(&tokens[0], |pick| pick.get(&tokens)).clone())
    }

    /// `None` if there is nothing yet to do it to.
    fn action(&self, rig: &Rig) -> Option<Action> {
        let amount = Money::from_cents(self.cents);
        let impact_at =
            self.hours_ago.and_then(|hours| Timestamp::from_micros(rig.now.micros() - hours * 3_600_000_000));
        let entry = |keep: fn(&Entry) -> bool| {
            self.recent(rig.entries().filter(|it| keep(it)).map(|it| it.token.clone()))
        };
        let record =
            |kind| self.recent(rig.written.created.iter().filter(|it| it.0 == kind).map(|it| it.1.clone()));
        let card_event = |event| CardEvent {
            card_token: Some(rig.card.clone()),
            amount: Some(amount),
            impact_at,
            partial: self.cents % 3 == 0,
            ..event
        };
        let details = RefundDetails { method: RefundMethod::Check, description: "Refund".into() };
        Some(match self.operation {
            Operation::Wait => Action::CatchUp,
            Operation::AnyCardEvent => {
                let types: Vec<_> = EntryType::ALL.iter().copied().filter(|it| it.is_card_event()).collect();
                let mut event = card_event(CardEvent::new(self.one_of(&types)));
                event.detail.preceding = self.pick.and(entry(|it| it.entry_type.is_card_event()));
                Action::CardEvent(Box::new(event))
            }
            Operation::Spend => {
                let name = self.one_of(&[
                    "authorization",
                    "authorization.clearing",
                    "pindebit",
                    "authorization.clearing.atm.withdrawal",
                ]);
                let mut event = card_event(CardEvent::named(name)?);
                event.detail.original_currency = self.pick.map(|_| OriginalCurrency {
                    code: "EUR".into(),
                    amount: None,
                    conversion_rate: None,
                });
                Action::CardEvent(Box::new(event))
            }
            Operation::Pay => Action::Pay(Box::new(NewPayment {
                hold_days: u32::try_from(self.cents % 9).ok(),
                source_token: Some(rig.card.clone()),
                impact_at,
                ..payment(
                    amount,
                    self.one_of(&[PaymentMethod::Ach, PaymentMethod::Check, PaymentMethod::Cash]),
                )
            })),
            Operation::PayStatement => {
                Action::Pay(Box::new(payment(rig.bill().unpaid_balance, PaymentMethod::Cash)))
            }
            Operation::MovePayment => {
                use PaymentStatus::*;
                let status = self.one_of(&[
                    Submitted, Completed, Completed, Cancelled, AchError, Returned, Returned, Refunded,
                ]);
                let refund = (status == Refunded).then_some(details);
                Action::TransitionPayment(Box::new(PaymentTransition {
                    refund,
                    ..PaymentTransition::new(&record(Kind::Payment)?, status)
                }))
            }
            Operation::ReleaseHold => Action::ReleaseHold { payment_token: record(Kind::Payment)? },
            Operation::Schedule => Action::SchedulePayment(Box::new(NewSchedule {
                frequency: if self.pick.is_some() { Frequency::Monthly } else { Frequency::Once },
                day: Some(rig.now.plus_days(9).day_in(rig.account().zone())),
                category: self.one_of(&[
                    AmountCategory::Fixed,
                    AmountCategory::MinimumPayment,
                    AmountCategory::RemainingStatementBalance,
                    AmountCategory::CurrentBalance,
                ]),
                amount: Some(amount),
                description: None,
                source_token: None,
            })),
            Operation::Dispute => dispute(&entry(|it| it.entry_type.is_clearing())?, amount),
            Operation::Resolve => {
                let status = self.one_of(&[
                    DisputeStatus::AhWon,
                    DisputeStatus::AhLost,
                    DisputeStatus::Reversed,
                    DisputeStatus::Refunded,
                ]);
                resolution(&record(Kind::Dispute)?, status, self.pick.map(|_| amount))
            }
            Operation::Adjust => adjustment(
                self.pick.and(entry(|it| !it.balance_impact.is_zero())).as_ref(),
                self.one_of(&[amount, -amount, -amount]),
            ),
            Operation::ChargeFee => {
                let fee_type =
                    self.one_of(&[FeeType::Account, FeeType::CardReplacement, FeeType::ReturnedPayment]);
                Action::ChargeFee(NewFee { fee_type, subtype: None, amount: Some(amount), description: None })
            }
            Operation::Reward => Action::Reward {
                reward: Box::new(Reward { amount, description: "Bonus".into(), note: None, basis: None }),
                forced: false,
            },
            Operation::Refund => Action::Refund(Box::new(NewRefund {
                amount: self.pick.map(|_| amount),
                details,
                source_token: None,
                is_sent: false,
            })),
            Operation::MoveRefund => {
                let status =
                    self.one_of(&[RefundStatus::Completed, RefundStatus::Cancelled, RefundStatus::Returned]);
                Action::TransitionRefund(RefundTransition { refund_token: record(Kind::Refund)?, status })
            }
            Operation::Transfer => {
                Action::Transfer(BalanceTransfer { amount, description: "Transfer".into() })
            }
            Operation::Reprice => Action::Update(Box::new(AccountChange {
                terms: account(self.one_of(&["0", "9.9", "31"])).terms,
                ..AccountChange::default()
            })),
            Operation::Cap => {
                let terms = TermsChange {
                    apr_cap: Some(number(self.one_of(&["6", "12"]))),
                    apr_cap_from: impact_at,
                    ..TermsChange::default()
                };
                Action::Update(Box::new(AccountChange { terms, ..AccountChange::default() }))
            }
            Operation::Become => Action::Transition(self.one_of(&[
                AccountStatus::Active,
                AccountStatus::Suspended,
                AccountStatus::Terminated,
                AccountStatus::ChargeOff,
            ])),
        })
    }
}

pub fn play(
    setup: &Setup,
    takeover_cents: Option<i64>,
    attempts: &[Attempt],
    is_scheduled_daily: bool,
) -> Rig {
    let takeover = takeover_cents.map(|cents| Takeover {
        statement_balance: Money::from_cents(cents),
        minimum_payment_due: Money::ZERO,
        revolving: cents % 2 == 0,
    });
    let mut rig = Rig::open_at(setup.start(), NewAccount { takeover, ..setup.new_account() });
    rig.policy.suspend_after_days = (setup.late_fee_cents % 4 == 0).then_some(60);
    rig.policy.charge_off_after_days = (setup.late_fee_cents % 8 == 0).then_some(180);
    for attempt in attempts {
        if attempt.operation == Operation::Wait {
            let until = rig.now.plus_minutes(attempt.choice.index(30_000).try_into().unwrap());
            while is_scheduled_daily && rig.now.plus_days(1) < until {
                rig.now = rig.now.plus_days(1);
                rig.run(Action::CatchUp).unwrap();
            }
            rig.now = until;
        }
        let before = (rig.account().clone(), rig.written.events.len());
        if attempt.action(&rig).is_some_and(|action| rig.run(action).is_err()) {
            assert_eq!(
                (rig.account().clone(), rig.written.events.len()),
                before,
                "a refusal changed something"
            );
        }
    }
    rig
}

#[test]
fn the_histories_reach_every_entry_type() {
    use proptest::strategy::ValueTree;
    let (mut runner, mut unseen) =
        (proptest::test_runner::TestRunner::deterministic(), EntryType::ALL.to_vec());
    for _ in 0..1500 {
        let (setup, takeover, attempts) = histories().new_tree(&mut runner).unwrap().current();
        let rig = play(&setup, takeover, &attempts, false);
        unseen.retain(|entry_type| rig.entries().all(|entry| entry.entry_type != *entry_type));
        if unseen.is_empty() {
            return;
        }
    }
    panic!("never drawn: {unseen:?}");
}
