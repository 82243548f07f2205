//! Random histories of an account, drawn from every command. A seed gives one history.

use std::collections::BTreeSet;

use fastrand::Rng;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use strum::VariantNames;

use super::rig::{Rig, adjustment, dispute, euros, number, payment, resolution};
use super::setups::{self, one_in, one_of};
use crate::credit::commands::account::AccountChange;
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::command::Action;
use crate::credit::commands::fee::NewFee;
use crate::credit::commands::refund::NewRefund;
use crate::credit::model::account::AccountStatus;
use crate::credit::model::autopay::{
    AmountCategory, Frequency, NewSchedule, PaymentSchedule, ScheduleStatus, ScheduleTransition,
};
use crate::credit::model::card::{Card, CardStatus};
use crate::credit::model::dispute::{Dispute, DisputeStatus};
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::fee::FeeType;
use crate::credit::model::payment::{NewPayment, Payment, PaymentMethod, PaymentStatus, PaymentTransition};
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::{Record, Resource};
use crate::credit::model::refund::{Refund, RefundDetails, RefundMethod, RefundStatus, RefundTransition};
use crate::credit::model::reward::Reward;
use crate::credit::model::transfer::BalanceTransfer;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

/// The seed is fixed. `PROPTEST_RNG_SEED` and `PROPTEST_CASES` explore further.
pub fn seeded() -> ProptestConfig {
    let config = ProptestConfig::default();
    let rng_seed = if config.rng_seed == RngSeed::Random { RngSeed::Fixed(1026) } else { config.rng_seed };
    let cases = if std::env::var_os("PROPTEST_CASES").is_some() { config.cases } else { 100 };
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..config }
}

/// Each step has a seed of its own, so that a failure can be shrunk by leaving steps out.
#[derive(Clone, Debug)]
pub struct History {
    pub seed: u64,
    pub steps: Vec<u64>,
}

/// A request that was carried out.
#[derive(Clone, Debug)]
pub struct Done {
    /// Its index among the history's steps.
    pub step: usize,
    pub at: Timestamp,
    pub token: Token,
    pub action: Action,
}

pub fn histories() -> impl Strategy<Value = History> {
    let seed = || any::<u64>().no_shrink();
    (seed(), proptest::collection::vec(seed(), 1..120)).prop_map(|(seed, steps)| History { seed, steps })
}

impl History {
    /// The account on its first day.
    pub fn open(&self) -> Rig {
        let rng = &mut Rng::with_seed(self.seed);
        let start = setups::opening_time(rng);
        let mut rig = Rig::open_under(start, setups::new_account(rng, start), setups::policy(rng, start));
        rig.index_rates = (1..6)
            .map(|step| IndexRate {
                index: setups::prime(),
                value: number(one_of(rng, &["3.25", "7", "8.5"])),
                from: start.plus_days(step * 50),
                recorded_at: start.plus_days(step * 50),
            })
            .collect();
        rig
    }

    pub fn play(&self) -> Rig {
        self.play_with(false, |_, _| {})
    }

    /// `watch` sees the account after each request that is carried out.
    pub fn play_with(&self, is_scheduled_daily: bool, mut watch: impl FnMut(&Rig, Done)) -> Rig {
        let mut rig = self.open();
        for (step, seed) in self.steps.iter().enumerate() {
            let rng = &mut Rng::with_seed(*seed);
            let until = rig.now.plus_minutes(if one_in(rng, 3) { rng.u32(..30_000) } else { 0 });
            while is_scheduled_daily && rig.now.plus_days(1) < until {
                rig.wait_until(rig.now.plus_days(1));
            }
            rig.wait_until(until);
            let Some(action) = draw(rng, &rig) else { continue };
            let token: Token = format!("s{seed}").parse().unwrap();
            let before = rig.account().clone();
            let events_before = rig.written.events.len();
            if rig.execute(Some(token.clone()), action.clone()).is_ok() {
                watch(&rig, Done { step, at: rig.now, token, action });
            } else {
                assert_eq!(
                    (rig.account(), rig.written.events.len()),
                    (&before, events_before),
                    "a refusal changed something"
                );
            }
        }
        rig
    }
}

pub fn amount(rng: &mut Rng) -> Money {
    let most = one_of(rng, &[500, 5_000, 40_000, 200_000]);
    Money::from_cents(rng.i64(1..most))
}

/// The whole of something, or a part.
pub fn part_of(rng: &mut Rng, whole: Money) -> Money {
    if rng.bool() { whole } else { whole.fraction(rng.i64(1..100), 100) }
}

/// One of the last few entries of some kind.
pub fn recent<'a>(rng: &mut Rng, rig: &'a Rig, is_wanted: impl Fn(&Entry) -> bool) -> Option<&'a Entry> {
    let entries: Vec<_> = rig.entries().rev().filter(|entry| is_wanted(entry)).take(4).collect();
    (!entries.is_empty()).then(|| one_of(rng, &entries))
}

fn recent_record<T: Resource>(rng: &mut Rng, rig: &Rig) -> Option<Record<T>> {
    let created = rig.written.created.iter().rev().filter(|(kind, _)| *kind == T::KIND);
    let tokens: Vec<_> = created.take(3).map(|(_, token)| token).collect();
    (!tokens.is_empty()).then(|| rig.record(one_of(rng, &tokens)))
}

pub fn backdated(rng: &mut Rng, rig: &Rig) -> Option<Timestamp> {
    let earlier = Timestamp::from_micros(rig.now.micros() - rng.i64(1..2400) * 3_600_000_000);
    earlier.filter(|earlier| one_in(rng, 3) && *earlier >= rig.account().created_at)
}

pub fn is_charge(entry: &Entry) -> bool {
    let is_correction = matches!(entry.entry_type, EntryType::FeeAdjustment | EntryType::InterestAdjustment);
    entry.balance_impact.is_positive()
        && (matches!(entry.group, Group::Fee | Group::Interest) || is_correction)
}

/// `None` if there is nothing yet to do it to.
pub fn draw(rng: &mut Rng, rig: &Rig) -> Option<Action> {
    type Draw = fn(&mut Rng, &Rig) -> Option<Action>;
    let weighted: [(usize, Draw); 6] =
        [(30, card_event), (25, payments), (16, disputes), (10, adjustments), (7, servicing), (6, terms)];
    let draws: Vec<_> =
        weighted.into_iter().flat_map(|(weight, draw)| std::iter::repeat_n(draw, weight)).collect();
    one_of(rng, &draws)(rng, rig)
}

fn card_event(rng: &mut Rng, rig: &Rig) -> Option<Action> {
    let spends = [
        "authorization",
        "authorization.clearing",
        "authorization.clearing",
        "pindebit",
        "authorization.clearing.atm.withdrawal",
    ];
    let mut event = CardEvent::named(one_of(rng, &spends))?;
    event.amount = Some(amount(rng));
    match rng.u32(..10) {
        0..=2 => {
            let types: Vec<_> = EntryType::ALL.iter().copied().filter(|it| it.is_card_event()).collect();
            event = CardEvent { amount: event.amount, ..CardEvent::new(one_of(rng, &types)) };
            let group = event.entry_type.usual_group();
            let preceding = recent(rng, rig, |entry| {
                entry.entry_type.usual_group() == group || entry.entry_type.is_clearing()
            });
            if let Some(preceding) = preceding.filter(|_| !one_in(rng, 3)) {
                event.amount = Some(part_of(rng, preceding.amount));
                event.detail.preceding = Some(preceding.token.clone());
            }
        }
        3 | 4 => {
            let clearing = recent(rng, rig, |entry| entry.entry_type.is_clearing())?;
            event = CardEvent {
                amount: Some(part_of(rng, clearing.amount)),
                ..CardEvent::new(EntryType::Refund)
            };
            event.detail.preceding = Some(clearing.token.clone());
        }
        7 if rng.bool() => {
            let posted =
                recent(rng, rig, |it| it.entry_type.is_clearing() || it.entry_type.is_posted_refund())?;
            let name = if posted.entry_type.is_clearing() {
                "pindebit.reversal"
            } else {
                "pindebit.refund.reversal"
            };
            event = CardEvent { amount: Some(part_of(rng, posted.amount)), ..CardEvent::named(name)? };
            event.detail.preceding = Some(posted.token.clone());
        }
        5 | 6 => {
            event.detail.original_currency = Some(euros());
        }
        _ => {}
    }
    let card_token = Some(rig.card.clone());
    Some(Action::CardEvent(Box::new(CardEvent {
        card_token,
        impact_at: backdated(rng, rig),
        partial: one_in(rng, 3),
        ..event
    })))
}

pub fn refund_details() -> RefundDetails {
    RefundDetails { method: RefundMethod::Check, description: "Refund".into() }
}

fn payments(rng: &mut Rng, rig: &Rig) -> Option<Action> {
    use PaymentStatus::*;
    Some(match rng.u32(..25) {
        0..=13 => {
            let unpaid = rig.bill().unpaid_as_billed;
            let amounts = [amount(rng), unpaid.minimum, unpaid.balance];
            let retried = recent_record::<Payment>(rng, rig).filter(|payment| payment.status == Returned);
            let amount = retried.as_ref().map_or(one_of(rng, &amounts), |payment| payment.asked.amount);
            Action::Pay(Box::new(NewPayment {
                hold_days: rng.bool().then(|| rng.u32(..9)),
                source_token: Some(rig.card.clone()),
                impact_at: backdated(rng, rig),
                retry_of: retried.map(|payment| payment.token),
                ..payment(
                    amount,
                    one_of(rng, &[PaymentMethod::Ach, PaymentMethod::Check, PaymentMethod::Cash]),
                )
            }))
        }
        14..=18 => {
            let status = one_of(
                rng,
                &[Submitted, Completed, Completed, Cancelled, AchError, Returned, Returned, Refunded],
            );
            Action::TransitionPayment(Box::new(PaymentTransition {
                refund: (status == Refunded).then(refund_details),
                waives_fee: Some(rng.bool()),
                ..PaymentTransition::new(&recent_record::<Payment>(rng, rig)?.token, status)
            }))
        }
        19 => Action::ReleaseHold { payment_token: recent_record::<Payment>(rng, rig)?.token },
        20 => Action::SchedulePayment(Box::new(NewSchedule {
            frequency: one_of(rng, &[Frequency::Monthly, Frequency::Once]),
            day: Some(rig.now.plus_days(9).day_in(rig.account().zone())),
            category: one_of(
                rng,
                &[
                    AmountCategory::Fixed,
                    AmountCategory::MinimumPayment,
                    AmountCategory::RemainingStatementBalance,
                    AmountCategory::CurrentBalance,
                ],
            ),
            amount: Some(amount(rng)),
            description: None,
            source_token: Some(rig.card.clone()),
        })),
        21 => Action::TransitionSchedule(ScheduleTransition {
            schedule_token: recent_record::<PaymentSchedule>(rng, rig)?.token,
            status: ScheduleStatus::Terminated,
        }),
        22 | 23 => Action::Refund(Box::new(NewRefund {
            amount: rng.bool().then(|| amount(rng)),
            details: refund_details(),
            source_token: None,
            is_sent: rng.bool(),
        })),
        _ => Action::TransitionRefund(RefundTransition {
            refund_token: recent_record::<Refund>(rng, rig)?.token,
            status: one_of(rng, &[RefundStatus::Completed, RefundStatus::Cancelled, RefundStatus::Returned]),
        }),
    })
}

fn disputes(rng: &mut Rng, rig: &Rig) -> Option<Action> {
    use DisputeStatus::*;
    if rng.bool() {
        let clearing = recent(rng, rig, |entry| entry.entry_type.is_clearing())?;
        return Some(dispute(&clearing.token, part_of(rng, clearing.amount)));
    }
    let dispute = recent_record::<Dispute>(rng, rig)?;
    let status = one_of(rng, &[Active, AhWon, AhWon, AhLost, AhLost, Reversed, Refunded]);
    Some(resolution(&dispute.token, status, Some(part_of(rng, dispute.asked.amount))))
}

fn adjustments(rng: &mut Rng, rig: &Rig) -> Option<Action> {
    let entry = match rng.u32(..6) {
        0 => None,
        1 | 2 => Some(recent(rng, rig, |entry| !entry.balance_impact.is_zero())?),
        _ => Some(recent(rng, rig, is_charge)?),
    };
    let whole = entry.map_or(amount(rng), |entry| entry.amount);
    let change = if one_in(rng, 4) { part_of(rng, whole) } else { -part_of(rng, whole) };
    let Action::Adjust(mut asked) = adjustment(entry.map(|entry| &entry.token), change) else { return None };
    asked.impact_at = backdated(rng, rig);
    Some(Action::Adjust(asked))
}

fn servicing(rng: &mut Rng, rig: &Rig) -> Option<Action> {
    use AccountStatus::*;
    Some(match rng.u32(..14) {
        0..=3 => Action::ChargeFee(NewFee {
            fee_type: one_of(rng, &[FeeType::Account, FeeType::CardReplacement, FeeType::ReturnedPayment]),
            subtype: None,
            amount: Some(Money::from_cents(rng.i64(1..6000))),
            description: None,
        }),
        4 | 5 => {
            let reward = Reward { amount: amount(rng), description: "Bonus".into(), note: None, basis: None };
            Action::Reward { reward: Box::new(reward), forced: rng.bool() }
        }
        6..=8 => Action::Transfer(BalanceTransfer { amount: amount(rng), description: "Transfer".into() }),
        9 | 10 => {
            Action::Transition(one_of(rng, &[Active, Active, Active, Suspended, Terminated, ChargeOff]))
        }
        11 => Action::IssueCard { user_token: rig.account().user_token.clone() },
        12 => Action::TransitionCard {
            card_token: recent_record::<Card>(rng, rig)?.token,
            to: one_of(rng, &[CardStatus::Active, CardStatus::Suspended]),
            grounds: Default::default(),
        },
        _ => Action::Recompute,
    })
}

fn terms(rng: &mut Rng, rig: &Rig) -> Option<Action> {
    let mut change = AccountChange::default();
    if one_in(rng, 4) {
        change.terms.apr_cap = Some(number(one_of(rng, &["6", "12"])));
        change.terms.apr_cap_from = backdated(rng, rig);
    } else {
        change.terms = setups::terms_change(rng, rig.now, 8);
        change.credit_limit = one_in(rng, 4).then(|| Money::from_dollars(rng.i64(300..9000)));
    }
    Some(Action::Update(Box::new(change)))
}

#[test]
fn the_histories_reach_every_command_and_every_entry_type() {
    let mut commands: BTreeSet<_> = Action::VARIANTS.iter().copied().collect();
    commands.retain(|name| !["Open", "CatchUp"].contains(name));
    let mut entry_types = EntryType::ALL.to_vec();
    for seed in 0..1500 {
        let history = History { seed, steps: (0..100).map(|step| seed * 100 + step).collect() };
        let rig =
            history.play_with(false, |_, done| commands.retain(|name| *name != <&str>::from(&done.action)));
        entry_types.retain(|entry_type| rig.entries().all(|entry| entry.entry_type != *entry_type));
        if commands.is_empty() && entry_types.is_empty() {
            return;
        }
    }
    panic!("never drawn: {commands:?} {entry_types:?}");
}
