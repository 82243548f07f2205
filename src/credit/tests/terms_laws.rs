//! What no change of terms may do.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use proptest::prelude::*;

use super::histories::{histories, seeded};
use super::rig::Rig;
use super::setups::terms_change;
use crate::credit::billing::computation::days;
use crate::credit::billing::rates::Pricing;
use crate::credit::commands::schedule::{NewStep, Start};
use crate::credit::commands::terms::TermsChange;
use crate::credit::model::activity::CycleDay;
use crate::credit::model::interest::DayLine;
use crate::credit::model::schedule::Schedule;
use crate::values::money::Money;

fn dated<T: Clone>(schedule: &Schedule<T>) -> Vec<NewStep<T>> {
    schedule
        .lasting_steps()
        .map(|step| NewStep { start: Start::At(step.from), value: step.value.clone() })
        .collect()
}

/// The terms as a client reads them, in which a variable rate shows its present value.
fn read(rig: &Rig) -> TermsChange {
    let terms = &*rig.account().terms;
    let pricing = Pricing { terms, index_rates: &rig.index_rates };
    let mut aprs: BTreeMap<_, _> =
        terms.usages.iter().map(|(kind, usage)| (*kind, dated(&usage.go_to))).collect();
    aprs.values_mut()
        .flatten()
        .for_each(|step| step.value.value = pricing.value(&step.value, rig.now, rig.now));
    let promotions = terms.usages.iter().map(|(kind, usage)| (*kind, dated(&usage.promotions)));
    TermsChange {
        usage_fees: Default::default(),
        aprs,
        promotions: promotions.filter(|(_, steps)| !steps.is_empty()).collect(),
        fees: terms.fees.iter().map(|(fee_type, schedule)| (*fee_type, dated(schedule))).collect(),
        apr_cap: terms.apr_cap.steps.last().map(|step| step.value),
        apr_cap_from: None,
        grace_reactivation: Some(terms.interest.grace_reactivation),
        interest_exempt: Some(terms.interest.exempt.clone()),
        daily_compounding: Some(terms.interest.daily_compounding),
        cash_back: Some(terms.cash_back),
        over_limit_opt_in: Some(terms.over_limit_opt_in),
        ach_hold_days: Some(terms.ach_hold_days),
        check_hold_days: Some(terms.check_hold_days),
        minimum_override: Some(terms.minimum_override.clone()),
        e_disclosure_active: Some(terms.e_disclosure_active),
    }
}

/// Each day that has passed, as its statement will have it if nothing more is paid.
fn past_days(rig: &Rig, today: CycleDay) -> Vec<DayLine> {
    let pricing = Pricing { terms: &rig.account().terms, index_rates: &rig.index_rates };
    let periods = rig.periods();
    let lines = periods.iter().flat_map(|period| {
        days(period, pricing).into_iter().filter(move |line| period.day(line.day) < today)
    });
    lines.collect()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn terms_that_are_read_and_sent_back_change_nothing(history in histories()) {
        let mut rig = history.play();
        let before = rig.account().clone();
        let sent_back = read(&rig);
        rig.update(|terms| *terms = sent_back).unwrap();
        prop_assert_eq!(&rig.account().terms, &before.terms);
        prop_assert_eq!(&rig.account().billing, &before.billing);
    }

    #[test]
    fn terms_that_are_sent_twice_change_nothing_more(history in histories(), seed: u64, days_later in 0..100_u32) {
        let mut rig = history.play();
        let change = terms_change(&mut Rng::with_seed(seed), rig.now, 2);
        if rig.update(|terms| *terms = change.clone()).is_ok() {
            let once = Arc::clone(&rig.account().terms);
            rig.wait_until(rig.now.plus_days(days_later));
            rig.update(|terms| *terms = change).unwrap();
            prop_assert_eq!(&rig.account().terms, &once);
        }
    }

    #[test]
    fn no_change_of_terms_alters_a_day_that_has_passed(history in histories(), seed: u64) {
        let mut rig = history.play();
        // Today's payments go by today's rates, and in grace they count from the first day (12 CFR 1026.54).
        while rig.entries().any(|entry| entry.balance_impact < Money::ZERO && entry.impact_at.plus_days(2) > rig.now) {
            rig.wait_until(rig.now.plus_days(1));
        }
        let period = &rig.account().billing.period;
        let today = period.day(rig.account().terms.calendar.day_index(&period.cycle, rig.now));
        let balance = rig.account().balance;
        let before = past_days(&rig, today);
        let change = terms_change(&mut Rng::with_seed(seed), rig.now, 1);
        rig.update(|terms| *terms = change).unwrap();
        let after = past_days(&rig, today);
        prop_assert_eq!((rig.account().balance, after.len()), (balance, before.len()));
        for (after, before) in after.iter().zip(&before) {
            prop_assert_eq!(after, before, "\n{}", rig.journal());
        }
        prop_assert_eq!(rig.audit(), [""; 0]);
    }
}
