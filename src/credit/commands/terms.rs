//! Setting and changing an account's terms.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_with::skip_serializing_none;

use super::schedule;
use super::schedule::{Moment, NewStep};
use crate::credit::model::balances::{BalanceType, Part};
use crate::credit::model::cycle::{Calendar, Cycle};
use crate::credit::model::fee::{FeeRate, FeeType};
use crate::credit::model::rates::{Apr, IndexRate, Promotion, Usage};
use crate::credit::model::schedule::{Schedule, Step};
use crate::credit::model::terms::{FormerCashBack, GraceReactivation, MinimumOverride, Terms};
use crate::limits::{AMOUNT_MAX, FEE_MAX, PAYMENT_HOLD_DAYS_MAX, REPLAY_CYCLES_MAX};
use crate::values::clock::Timestamp;
use crate::values::money::{Money, Percent};
use crate::values::refusal::{Refusal, within};

const APRS: &str = "usages.aprs.schedule";

/// Whatever is left out stays as it is. `Some(None)` ends something.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize)]
pub struct TermsChange {
    pub aprs: BTreeMap<BalanceType, Vec<NewStep<Apr>>>,
    pub promotions: BTreeMap<BalanceType, Vec<NewStep<Promotion>>>,
    pub fees: BTreeMap<FeeType, Vec<NewStep<FeeRate>>>,
    /// Those of `fees` that are shown under the purchase usage. It changes no charge, so it has no part in
    /// recognizing a retry.
    #[serde(skip)]
    pub usage_fees: BTreeSet<FeeType>,
    pub apr_cap: Option<Percent>,
    /// Only on an open account, which then recomputes the cycles since.
    pub apr_cap_from: Option<Timestamp>,
    pub grace_reactivation: Option<GraceReactivation>,
    pub interest_exempt: Option<BTreeSet<Part>>,
    pub daily_compounding: Option<bool>,
    pub cash_back: Option<Option<FeeRate>>,
    pub over_limit_opt_in: Option<bool>,
    pub ach_hold_days: Option<u32>,
    pub check_hold_days: Option<u32>,
    pub minimum_override: Option<Option<MinimumOverride>>,
    pub e_disclosure_active: Option<bool>,
}

/// The terms of a new account, from the start of its first cycle.
pub fn first(calendar: Calendar, asked: &TermsChange, cycle: &Cycle) -> Result<Terms, Refusal> {
    let mut terms = Terms::new(calendar);
    let moment = Moment { now: cycle.opens_at, next_cycle: cycle.closes_at.next() };
    change(&mut terms, &TermsChange { apr_cap_from: None, ..asked.clone() }, moment, &[])?;
    terms.former_cash_back.clear();
    Ok(terms)
}

pub fn change(
    terms: &mut Terms,
    change: &TermsChange,
    moment: Moment,
    index_rates: &[IndexRate],
) -> Result<(), Refusal> {
    change_rates(terms, change, moment, index_rates)?;
    if let Some(cap) = change.apr_cap {
        set_cap(&mut terms.apr_cap, cap, change.apr_cap_from.unwrap_or(moment.now), moment.now)?;
    }
    for (fee_type, steps) in &change.fees {
        steps.iter().try_for_each(|step| check_fee(*fee_type, step.value))?;
        schedule::extend(
            terms.fees.entry(*fee_type).or_default(),
            "config.fees.schedule",
            steps,
            moment,
            FeeRate::eq,
        )?;
        terms.usage_fees.remove(fee_type);
    }
    terms.usage_fees.extend(&change.usage_fees);
    if let Some(cash_back) = change.cash_back.filter(|rate| *rate != terms.cash_back) {
        cash_back.iter().try_for_each(|rate| check_rate(*rate, "config.rewards.value"))?;
        // A rate is remembered for as long as an entry can be backdated to its time.
        terms.former_cash_back.retain(|former| former.until.plus_months(REPLAY_CYCLES_MAX + 2) > moment.now);
        terms.former_cash_back.push(FormerCashBack { until: moment.now, rate: terms.cash_back });
        terms.cash_back = cash_back;
    }
    if let Some(days) = change.ach_hold_days {
        terms.ach_hold_days = within("config.payment_holds.ach_hold_days", days, 0, PAYMENT_HOLD_DAYS_MAX)?;
    }
    if let Some(days) = change.check_hold_days {
        terms.check_hold_days =
            within("config.payment_holds.check_hold_days", days, 0, PAYMENT_HOLD_DAYS_MAX)?;
    }
    if let Some(minimum) = &change.minimum_override {
        if let Some(floor) = minimum.as_ref().and_then(|minimum| minimum.floor) {
            within("config.min_payment.min_payment_flat_amount", floor, Money::ZERO, AMOUNT_MAX)?;
        }
        terms.minimum_override = minimum.clone();
    }
    let interest = &mut terms.interest;
    interest.grace_reactivation = change.grace_reactivation.unwrap_or(interest.grace_reactivation);
    interest.exempt = change.interest_exempt.as_ref().unwrap_or(&interest.exempt).clone();
    interest.daily_compounding = change.daily_compounding.unwrap_or(interest.daily_compounding);
    terms.over_limit_opt_in = change.over_limit_opt_in.unwrap_or(terms.over_limit_opt_in);
    terms.e_disclosure_active = change.e_disclosure_active.unwrap_or(terms.e_disclosure_active);
    Ok(())
}

fn change_rates(
    terms: &mut Terms,
    change: &TermsChange,
    moment: Moment,
    index_rates: &[IndexRate],
) -> Result<(), Refusal> {
    // Once its index has a value, a variable rate is read with that in place of its own.
    let is_same_apr = |stored: &Apr, new: &Apr| {
        stored.variable == new.variable
            && (stored.value == new.value || stored.indexed(index_rates, moment.now, moment.now).is_some())
    };
    for (kind, steps) in &change.aprs {
        schedule::extend(
            &mut terms.usages.entry(*kind).or_default().go_to,
            APRS,
            steps,
            moment,
            is_same_apr,
        )?;
    }
    for (kind, steps) in &change.promotions {
        let no_go_to = || Refusal::invalid("usages", "needs a GO_TO APR beside a PROMOTIONAL one");
        let usage = terms.usages.get_mut(kind).ok_or_else(no_go_to)?;
        // An offer that has already ended changes nothing.
        let is_same = |stored: &Promotion, new: &Promotion| stored == new || new.ends_at <= moment.now;
        schedule::extend(&mut usage.promotions, APRS, steps, moment, is_same)?;
    }
    if !terms.usages.contains_key(&BalanceType::Purchase) {
        return Err(Refusal::invalid("usages", "must give PURCHASE a GO_TO APR"));
    }
    start_first_rates(terms, moment.now);
    Ok(())
}

/// Every debt needs a go-to rate from its first day. So the first purchase rate runs from the opening, and the
/// first rate of another type from the start of a promotion that comes before it.
pub fn start_first_rates(terms: &mut Terms, opening: Timestamp) {
    for (kind, Usage { go_to, promotions }) in &mut terms.usages {
        let first_debt_at = match kind {
            BalanceType::Purchase => Some(opening),
            BalanceType::CashAdvance | BalanceType::BalanceTransfer => {
                promotions.steps.first().map(|step| step.from)
            }
        };
        if let Some((step, at)) = go_to.steps.first_mut().zip(first_debt_at) {
            step.from = step.from.min(at);
        }
    }
}

/// A backdated cap can only lower what was in force, so it leaves a lower cap that came later alone.
fn set_cap(
    caps: &mut Schedule<Percent>,
    cap: Percent,
    from: Timestamp,
    now: Timestamp,
) -> Result<(), Refusal> {
    if from < now && caps.at(from).is_some_and(|in_force| *in_force < cap) {
        return Err(Refusal::invalid("apr_upper_limit", "can be backdated only to lower it"));
    }
    let later = caps.steps.extract_if(.., |step| step.from >= from).filter(|step| step.from > from);
    let later: Vec<_> = later.map(|step| Step { value: step.value.min(cap), ..step }).collect();
    caps.steps.push(Step { from, value: cap });
    caps.steps.extend(later);
    caps.steps.dedup_by_key(|step| step.value);
    schedule::check_length(caps, "apr_upper_limit")
}

fn check_fee(fee_type: FeeType, rate: FeeRate) -> Result<(), Refusal> {
    use FeeType::*;
    match (fee_type, rate) {
        (MinimumInterestReversal, _) => {
            Err(Refusal::invalid("config.fees.type", "must be a fee, not a reversal"))
        }
        (MinimumInterest | Annual | Monthly | CardReplacement | Account, FeeRate::Percentage(_)) => {
            Err(Refusal::invalid("config.fees.schedule.method", "must be FLAT for this fee"))
        }
        _ => check_rate(rate, "config.fees.schedule.value"),
    }
}

pub fn check_rate(rate: FeeRate, field: &'static str) -> Result<(), Refusal> {
    match rate {
        FeeRate::Flat(amount) => within(field, amount, Money::ZERO, FEE_MAX).map(drop),
        FeeRate::Percentage(_) => Ok(()),
    }
}
