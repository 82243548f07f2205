//! Random accounts, settings and changes of terms.

use std::collections::BTreeMap;

use chrono::{Days, NaiveDate};
use chrono_tz::Tz;
use fastrand::Rng;
use strum::IntoEnumIterator;

use super::rig::{account, number};
use crate::credit::commands::account::{NewAccount, Takeover};
use crate::credit::commands::schedule::{NewStep, Start};
use crate::credit::commands::terms::TermsChange;
use crate::credit::model::balances::{BalanceType, Part};
use crate::credit::model::cycle::Calendar;
use crate::credit::model::fee::{FeeRate, FeeType};
use crate::credit::model::policy::{Policy, SafeHarbor};
use crate::credit::model::rates::{Apr, Promotion, Variable};
use crate::credit::model::terms::{GraceReactivation, MinimumOverride};
use crate::settings::default_policy;
use crate::values::clock::Timestamp;
use crate::values::money::{Money, Percent};
use crate::values::text::Token;

pub fn one_of<T: Clone>(rng: &mut Rng, options: &[T]) -> T {
    options[rng.usize(..options.len())].clone()
}

/// True once in so many times.
pub fn one_in(rng: &mut Rng, times: u32) -> bool {
    rng.u32(..times) == 0
}

fn sometimes<T>(rng: &mut Rng, times: u32, draw: impl FnOnce(&mut Rng) -> T) -> Option<T> {
    one_in(rng, times).then(|| draw(rng))
}

fn dollars(rng: &mut Rng, options: &[i64]) -> Money {
    Money::from_dollars(one_of(rng, options))
}

fn percent(rng: &mut Rng, options: &[&str]) -> Percent {
    number(one_of(rng, options))
}

pub fn prime() -> Token {
    "PRIME".parse().unwrap()
}

/// Names every setting, so that a new one must be drawn too.
pub fn policy(rng: &mut Rng, start: Timestamp) -> Policy {
    let Policy { time_zone, mut safe_harbors, .. } = default_policy();
    let from = start.plus_days(rng.u32(..200)).day_in(time_zone);
    safe_harbors.push(SafeHarbor { from, first: dollars(rng, &[8, 32]), repeat: dollars(rng, &[43]) });
    Policy {
        time_zone,
        authorization_hold_days: rng.u32(1..30),
        minimum_payment_floor: dollars(rng, &[0, 25, 25, 40]),
        minimum_payment_percent: percent(rng, &["1", "1", "2.5"]),
        suspend_after_days: sometimes(rng, 3, |rng| rng.u32(1..70)),
        charge_off_after_days: sometimes(rng, 4, |rng| rng.u32(40..180)),
        safe_harbors,
        sanctions_changed_at: None,
        earlier: Default::default(),
    }
}

pub fn opening_time(rng: &mut Rng) -> Timestamp {
    let day = "2026-01-01".parse::<NaiveDate>().unwrap() + Days::new(rng.u64(..1100));
    Timestamp::start_of(day, Tz::UTC).plus_minutes(rng.u32(..1440))
}

pub fn new_account(rng: &mut Rng, now: Timestamp) -> NewAccount {
    let zone = one_of(
        rng,
        &[Tz::America__New_York, Tz::America__Santiago, Tz::Asia__Kolkata, Tz::Australia__Lord_Howe],
    );
    let cycle_day = rng.u32(1..=28);
    let due_day = Some(rng.u32(1..=28)).filter(|day| Calendar::new(zone, cycle_day, *day).is_ok());
    let mut terms = terms_change(rng, now, 2);
    terms.apr_cap = terms.apr_cap.filter(|_| one_in(rng, 4));
    for kind in BalanceType::ALL {
        if kind == BalanceType::Purchase || terms.promotions.contains_key(&kind) {
            terms.aprs.entry(kind).or_insert_with(|| steps(rng, now, apr));
        }
    }
    let takeover = sometimes(rng, 4, |rng| {
        let statement_balance = Money::from_cents(rng.i64(-50_000..400_000));
        let minimum_payment_due = statement_balance.at_least_zero().fraction(rng.i64(0..4), 100);
        Takeover { statement_balance, minimum_payment_due, revolving: rng.bool() }
    });
    NewAccount {
        credit_limit: dollars(rng, &[400, 1500, 4000, 20_000]),
        active: !one_in(rng, 20),
        time_zone: Some(zone),
        cycle_day: Some(cycle_day),
        due_day,
        terms,
        takeover,
        ..account("0")
    }
}

/// Each term changes once in `times`. It names every field, so that a new term must be drawn too.
pub fn terms_change(rng: &mut Rng, now: Timestamp, times: u32) -> TermsChange {
    let mut aprs = BTreeMap::new();
    let mut promotions = BTreeMap::new();
    for kind in BalanceType::ALL {
        aprs.extend(sometimes(rng, times, |rng| (kind, steps(rng, now, apr))));
        let offer = |rng: &mut Rng| Promotion {
            value: percent(rng, &["0", "4.99"]),
            ends_at: now.plus_days(rng.u32(60..300)),
        };
        promotions.extend(sometimes(rng, 2 * times, |rng| (kind, steps(rng, now, offer))));
    }
    let fee_types = FeeType::iter().filter(|fee_type| *fee_type != FeeType::MinimumInterestReversal);
    let fees = fee_types
        .filter_map(|fee_type| {
            sometimes(rng, times, |rng| (fee_type, steps(rng, now, |rng| fee(rng, fee_type))))
        })
        .collect();
    let reactivations =
        [GraceReactivation::AccruePaymentDate, GraceReactivation::AccrueFullCycle, GraceReactivation::Waive];
    let cash_back =
        [None, Some(FeeRate::Percentage(number("1.5"))), Some(FeeRate::Flat(Money::from_dollars(1)))];
    TermsChange {
        usage_fees: Default::default(),
        aprs,
        promotions,
        fees,
        apr_cap: sometimes(rng, 2 * times, |rng| percent(rng, &["6", "12", "36"])),
        apr_cap_from: None,
        grace_reactivation: sometimes(rng, times, |rng| one_of(rng, &reactivations)),
        interest_exempt: sometimes(rng, times, |rng| {
            Part::ALL.into_iter().filter(|_| one_in(rng, 4)).collect()
        }),
        daily_compounding: sometimes(rng, times, Rng::bool),
        cash_back: sometimes(rng, times, |rng| one_of(rng, &cash_back)),
        over_limit_opt_in: sometimes(rng, times, |rng| !one_in(rng, 4)),
        ach_hold_days: sometimes(rng, times, |rng| rng.u32(..8)),
        check_hold_days: sometimes(rng, times, |rng| rng.u32(..8)),
        minimum_override: sometimes(rng, 2 * times, |rng| {
            sometimes(rng, 2, |rng| MinimumOverride {
                floor: Some(dollars(rng, &[10, 60])),
                percent: Some(percent(rng, &["0.5", "5"])),
                from: None,
                until: Some(now.plus_days(90)),
            })
        }),
        e_disclosure_active: sometimes(rng, times, Rng::bool),
    }
}

/// One step or two, which start now, with the next cycle, in the past or ahead.
fn steps<T>(rng: &mut Rng, now: Timestamp, value: impl Fn(&mut Rng) -> T) -> Vec<NewStep<T>> {
    let past = Start::At(now.minus_days(rng.u16(40..90)));
    let ahead = Start::At(now.plus_days(rng.u32(1..50)).plus_minutes(1));
    let starts: [&[Start]; 8] = [
        &[Start::Now],
        &[Start::Now],
        &[Start::Now],
        &[past],
        &[ahead],
        &[Start::NextCycle],
        &[past, ahead],
        &[Start::Now, ahead],
    ];
    one_of(rng, &starts).iter().map(|start| NewStep { start: *start, value: value(rng) }).collect()
}

fn apr(rng: &mut Rng) -> Apr {
    let variable = sometimes(rng, 4, |rng| Variable { index: prime(), margin: percent(rng, &["5", "20"]) });
    Apr { value: percent(rng, &["0", "9.9", "18", "24.99", "31"]), variable }
}

fn fee(rng: &mut Rng, fee_type: FeeType) -> FeeRate {
    match fee_type {
        FeeType::MinimumInterest => FeeRate::Flat(dollars(rng, &[1, 5])),
        FeeType::Annual | FeeType::Monthly | FeeType::Account | FeeType::CardReplacement => {
            FeeRate::Flat(dollars(rng, &[0, 3, 10, 75]))
        }
        _ if one_in(rng, 3) => FeeRate::Percentage(percent(rng, &["3", "50"])),
        _ => FeeRate::Flat(dollars(rng, &[10, 25, 45])),
    }
}
