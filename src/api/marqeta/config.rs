//! Converting between an account's `config` object and its terms.

use std::collections::BTreeSet;

use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::fees::{RateMethod, RateOut};
use super::rewards::RewardType;
use crate::api::ApiError;
use crate::credit::commands::schedule::{NewStep, Start};
use crate::credit::commands::terms;
use crate::credit::commands::terms::TermsChange;
use crate::credit::model::account::{Account, CardLevel};
use crate::credit::model::balances::Part;
use crate::credit::model::fee::{FeeRate, FeeType};
use crate::credit::model::schedule::Schedule;
use crate::credit::model::terms::{GraceReactivation, MinimumOverride};
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::{Money, Percent};

/// Marqeta's `payment_due_interval` for "the day before the next cycle starts".
const DUE_INTERVAL: i64 = -1;
const PARTS: [Part; 3] = [Part::Principal, Part::Fees, Part::Interest];

#[derive(Clone, Default, Deserialize, JsonSchema)]
pub struct ConfigIn {
    pub billing_cycle_day: Option<u32>,
    pub payment_due_day: Option<u32>,
    #[schemars(with = "Option<String>")]
    pub time_zone: Option<Tz>,
    pub card_level: Option<CardLevel>,
    payment_due_interval: Option<i64>,
    e_disclosure_active: Option<bool>,
    fees: Option<Vec<FeeScheduleIn>>,
    rewards: Option<Vec<CashBackIn>>,
    payment_holds: Option<PaymentHolds>,
    min_payment: Option<MinimumPayment>,
    minimum_interest: Option<Money>,
    over_limit_opt_in: Option<bool>,
    interest_application: Option<BTreeSet<Part>>,
    interest_on_grace_reactivation: Option<GraceReactivation>,
    daily_compounding: Option<bool>,
}

#[derive(Clone, Deserialize, JsonSchema)]
struct FeeScheduleIn {
    r#type: FeeType,
    schedule: Vec<FeeStepIn>,
}

#[derive(Clone, Deserialize, JsonSchema)]
struct FeeStepIn {
    method: RateMethod,
    value: Exact,
    effective_date: Option<Timestamp>,
}

#[derive(Clone, Deserialize, JsonSchema)]
struct CashBackIn {
    /// Must be AUTO_CASH_BACK.
    r#type: RewardType,
    method: RateMethod,
    value: Exact,
}

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
struct PaymentHolds {
    ach_hold_days: Option<u32>,
    check_hold_days: Option<u32>,
}

#[skip_serializing_none]
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct MinimumPayment {
    active: Option<bool>,
    min_payment_flat_amount: Option<Money>,
    min_payment_percentage: Option<Percent>,
    override_start_time: Option<Timestamp>,
    override_end_time: Option<Timestamp>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct ConfigOut {
    billing_cycle_day: u32,
    payment_due_day: u32,
    payment_due_interval: i64,
    #[schemars(with = "String")]
    time_zone: Tz,
    card_level: CardLevel,
    e_disclosure_active: bool,
    fees: Vec<FeeScheduleOut>,
    rewards: Vec<CashBackOut>,
    payment_holds: PaymentHolds,
    min_payment: Option<MinimumPayment>,
    minimum_interest: Option<Money>,
    over_limit_opt_in: bool,
    interest_application: Vec<Part>,
    interest_on_grace_reactivation: GraceReactivation,
    daily_compounding: bool,
}

#[derive(Serialize, JsonSchema)]
struct FeeScheduleOut {
    r#type: FeeType,
    active: bool,
    schedule: Vec<FeeStepOut>,
}

#[derive(Serialize, JsonSchema)]
struct FeeStepOut {
    #[serde(flatten)]
    rate: RateOut,
    effective_date: Timestamp,
}

#[derive(Serialize, JsonSchema)]
struct CashBackOut {
    r#type: RewardType,
    #[serde(flatten)]
    rate: RateOut,
}

fn set<T>(slot: &mut Option<T>, value: Option<T>) {
    *slot = value.or(slot.take());
}

impl ConfigIn {
    pub fn fee_types(&self) -> BTreeSet<FeeType> {
        self.fees.iter().flatten().map(|fee| fee.r#type).collect()
    }

    /// Writes each setting that was given into `change`, replacing any value already there.
    pub fn apply(self, change: &mut TermsChange) -> Result<(), ApiError> {
        if self.payment_due_interval.is_some_and(|interval| interval != DUE_INTERVAL) {
            return Err(ApiError::invalid(
                "config.payment_due_interval",
                "must be -1; use payment_due_day for an earlier day",
            ));
        }
        let mut seen = BTreeSet::new();
        for fee in self.fees.unwrap_or_default() {
            if !seen.insert(fee.r#type) {
                return Err(ApiError::invalid("config.fees", "may give each type only once"));
            }
            change.usage_fees.remove(&fee.r#type);
            change
                .fees
                .insert(fee.r#type, fee.schedule.into_iter().map(FeeStepIn::step).collect::<Result<_, _>>()?);
        }
        if let Some(least) = self.minimum_interest {
            terms::check_rate(FeeRate::Flat(least), "config.minimum_interest")?;
            // `minimum_interest` takes effect at once. Steps that the same request dates later are kept.
            let steps = change.fees.entry(FeeType::MinimumInterest).or_default();
            steps.retain(|step| seen.contains(&FeeType::MinimumInterest) && step.start != Start::Now);
            steps.extend(NewStep::from_now(FeeRate::Flat(least)));
        }
        match self.rewards.as_deref() {
            None => {}
            Some([]) => change.cash_back = Some(None),
            Some([CashBackIn { r#type: RewardType::CashBack, .. }]) => {
                let rule =
                    "must be AUTO_CASH_BACK; give a CASH_BACK reward through the account's rewards route";
                return Err(ApiError::invalid("config.rewards.type", rule));
            }
            Some([reward]) => {
                change.cash_back = Some(Some(reward.method.rate(reward.value, "config.rewards.value")?))
            }
            Some(_) => return Err(ApiError::invalid("config.rewards", "may have only one reward")),
        }
        let holds = self.payment_holds.unwrap_or_default();
        let exempt =
            |bearing: BTreeSet<Part>| PARTS.into_iter().filter(|part| !bearing.contains(part)).collect();
        set(&mut change.ach_hold_days, holds.ach_hold_days);
        set(&mut change.check_hold_days, holds.check_hold_days);
        set(&mut change.minimum_override, self.min_payment.map(MinimumPayment::terms));
        set(&mut change.over_limit_opt_in, self.over_limit_opt_in);
        set(&mut change.interest_exempt, self.interest_application.map(exempt));
        set(&mut change.grace_reactivation, self.interest_on_grace_reactivation);
        set(&mut change.daily_compounding, self.daily_compounding);
        set(&mut change.e_disclosure_active, self.e_disclosure_active);
        Ok(())
    }
}

impl MinimumPayment {
    fn terms(self) -> Option<MinimumOverride> {
        (self.active != Some(false)).then_some(MinimumOverride {
            floor: self.min_payment_flat_amount,
            percent: self.min_payment_percentage,
            from: self.override_start_time,
            until: self.override_end_time,
        })
    }
}

impl FeeStepIn {
    fn step(self) -> Result<NewStep<FeeRate>, ApiError> {
        let value = self.method.rate(self.value, "config.fees.schedule.value")?;
        Ok(NewStep { start: self.effective_date.map_or(Start::Now, Start::At), value })
    }
}

impl ConfigOut {
    pub fn new(account: &Account, now: Timestamp, only_fees_in_force: bool) -> Self {
        let terms = &account.terms;
        // The minimum interest charge has a field of its own, which cannot show a change that is still to come.
        let is_listed = |(fee_type, schedule): &(&FeeType, &Schedule<FeeRate>)| {
            let has_own_field =
                **fee_type == FeeType::MinimumInterest && schedule.steps.iter().all(|step| step.from <= now);
            !has_own_field && !terms.usage_fees.contains(fee_type)
        };
        let fees = terms.fees.iter().filter(is_listed).map(|(fee_type, schedule)| {
            let shown = schedule
                .lasting_steps()
                .filter(|step| !only_fees_in_force || schedule.step_at(now) == Some(step));
            let steps = shown.map(|step| FeeStepOut { rate: step.value.into(), effective_date: step.from });
            FeeScheduleOut {
                r#type: *fee_type,
                active: schedule.at(now).is_some(),
                schedule: steps.collect(),
            }
        });
        Self {
            billing_cycle_day: terms.calendar.cycle_day,
            payment_due_day: terms.calendar.due_day,
            payment_due_interval: DUE_INTERVAL,
            time_zone: terms.calendar.zone,
            card_level: account.profile.labels.card_level.unwrap_or_default(),
            e_disclosure_active: terms.e_disclosure_active,
            fees: fees.collect(),
            rewards: terms
                .cash_back
                .iter()
                .map(|rate| CashBackOut { r#type: RewardType::AutoCashBack, rate: (*rate).into() })
                .collect(),
            payment_holds: PaymentHolds {
                ach_hold_days: Some(terms.ach_hold_days),
                check_hold_days: Some(terms.check_hold_days),
            },
            min_payment: terms.minimum_override.as_ref().map(|minimum| MinimumPayment {
                active: Some(true),
                min_payment_flat_amount: minimum.floor,
                min_payment_percentage: minimum.percent,
                override_start_time: minimum.from,
                override_end_time: minimum.until,
            }),
            minimum_interest: terms.fee_at(FeeType::MinimumInterest, now).map(|rate| rate.on(Money::ZERO)),
            over_limit_opt_in: terms.over_limit_opt_in,
            interest_application: PARTS
                .into_iter()
                .filter(|part| !terms.interest.exempt.contains(part))
                .collect(),
            interest_on_grace_reactivation: terms.interest.grace_reactivation,
            daily_compounding: terms.interest.daily_compounding,
        }
    }
}
