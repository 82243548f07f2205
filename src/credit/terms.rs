//! An account's terms, and the rules for changing them.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::balances::{BalanceType, Part, Slice};
use super::cycle::Calendar;
use super::fee::{FeeRate, FeeType};
use super::pricing::{Apr, Promotion, Usage};
use super::refusal::{Refusal, within};
use super::schedule::{Moment, NewStep, Schedule};
use crate::clock::Timestamp;
use crate::limits::{AMOUNT_MAX, PAYMENT_HOLD_DAYS_MAX};
use crate::money::{Money, Percent};

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub calendar: Calendar,
    pub usages: BTreeMap<BalanceType, Usage>,
    pub apr_cap: Schedule<Percent>,
    pub fees: BTreeMap<FeeType, Schedule<FeeRate>>,
    pub interest: InterestOptions,
    pub cash_back: Option<FeeRate>,
    pub over_limit_opt_in: bool,
    pub ach_hold_days: u32,
    pub check_hold_days: u32,
    pub minimum_override: Option<MinimumOverride>,
    pub e_disclosure_active: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct InterestOptions {
    pub grace_reactivation: GraceReactivation,
    /// The parts of the balance that bear no interest.
    pub exempt: BTreeSet<Part>,
    pub daily_compounding: bool,
}

/// What a cycle costs when the holder stops revolving.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum GraceReactivation {
    #[default]
    AccruePaymentDate,
    AccrueFullCycle,
    Waive,
}

/// Replaces the issuer's floor or percentage on the statements that close within its window.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MinimumOverride {
    pub floor: Option<Money>,
    pub percent: Option<Percent>,
    pub from: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

/// Whatever is left out stays as it is. `Some(None)` ends something.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize)]
pub struct TermsChange {
    pub aprs: BTreeMap<BalanceType, Vec<NewStep<Apr>>>,
    pub promotions: BTreeMap<BalanceType, Vec<NewStep<Promotion>>>,
    pub fees: BTreeMap<FeeType, Vec<NewStep<FeeRate>>>,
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

impl Terms {
    pub fn new(calendar: Calendar) -> Self {
        Self {
            calendar,
            usages: BTreeMap::new(),
            apr_cap: Schedule::default(),
            fees: BTreeMap::new(),
            interest: InterestOptions::default(),
            cash_back: None,
            over_limit_opt_in: false,
            ach_hold_days: 0,
            check_hold_days: 0,
            minimum_override: None,
            e_disclosure_active: false,
        }
    }

    /// Where a debt that arises at `instant` is carried. A type that has no terms of its own counts as purchases.
    pub fn slice(&self, kind: BalanceType, part: Part, instant: Timestamp) -> Slice {
        let kind = if self.usages.contains_key(&kind) { kind } else { BalanceType::Purchase };
        Slice(kind, self.usages.get(&kind).and_then(|usage| usage.go_to.index_at(instant)).unwrap_or(0), part)
    }

    pub fn fee_at(&self, fee_type: FeeType, instant: Timestamp) -> Option<FeeRate> {
        self.fees.get(&fee_type)?.at(instant).copied()
    }

    pub fn has_variable_rate(&self) -> bool {
        self.usages.values().flat_map(|usage| usage.go_to.steps()).any(|step| step.value.variable.is_some())
    }

    pub fn change(&mut self, change: &TermsChange, moment: Moment) -> Result<(), Refusal> {
        self.change_rates(change, moment)?;
        for (fee_type, steps) in &change.fees {
            steps.iter().try_for_each(|step| fee_type.check_rate(step.value))?;
            let moment = Moment { earliest: moment.now, ..moment };
            self.fees.entry(*fee_type).or_default().extend("config.fees.schedule", steps, moment)?;
        }
        if let Some(cash_back) = change.cash_back {
            cash_back.iter().try_for_each(|rate| rate.check("config.rewards.value"))?;
            self.cash_back = cash_back;
        }
        if let Some(days) = change.ach_hold_days {
            self.ach_hold_days =
                within("config.payment_holds.ach_hold_days", days, 0, PAYMENT_HOLD_DAYS_MAX)?;
        }
        if let Some(days) = change.check_hold_days {
            self.check_hold_days =
                within("config.payment_holds.check_hold_days", days, 0, PAYMENT_HOLD_DAYS_MAX)?;
        }
        if let Some(minimum) = &change.minimum_override {
            if let Some(floor) = minimum.as_ref().and_then(|minimum| minimum.floor) {
                within("config.min_payment.min_payment_flat_amount", floor, Money::ZERO, AMOUNT_MAX)?;
            }
            self.minimum_override = minimum.clone();
        }
        let interest = &mut self.interest;
        interest.grace_reactivation = change.grace_reactivation.unwrap_or(interest.grace_reactivation);
        interest.exempt = change.interest_exempt.as_ref().unwrap_or(&interest.exempt).clone();
        interest.daily_compounding = change.daily_compounding.unwrap_or(interest.daily_compounding);
        self.over_limit_opt_in = change.over_limit_opt_in.unwrap_or(self.over_limit_opt_in);
        self.e_disclosure_active = change.e_disclosure_active.unwrap_or(self.e_disclosure_active);
        Ok(())
    }

    fn change_rates(&mut self, change: &TermsChange, moment: Moment) -> Result<(), Refusal> {
        const FIELD: &str = "usages.aprs.schedule";
        for (kind, steps) in &change.aprs {
            self.usages.entry(*kind).or_default().go_to.extend(FIELD, steps, moment)?;
        }
        for (kind, steps) in &change.promotions {
            let usage = self
                .usages
                .get_mut(kind)
                .ok_or_else(|| Refusal::invalid("usages", "needs a GO_TO APR beside a PROMOTIONAL one"))?;
            usage.promotions.extend(FIELD, steps, moment)?;
        }
        if !self.usages.contains_key(&BalanceType::Purchase) {
            return Err(Refusal::invalid("usages", "must give PURCHASE a GO_TO APR"));
        }
        let Some(cap) = change.apr_cap else { return Ok(()) };
        let from = change.apr_cap_from.unwrap_or(moment.now);
        let replaced =
            self.apr_cap.steps().iter().filter(|step| step.from > from).chain(self.apr_cap.step_at(from));
        if from < moment.now && replaced.into_iter().any(|step| step.value < cap) {
            return Err(Refusal::invalid("apr_upper_limit", "can be backdated only to lower it"));
        }
        self.apr_cap.overwrite("apr_upper_limit", from, cap)
    }
}
