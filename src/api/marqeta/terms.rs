//! An account's `usages` and `config`, to and from its terms.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::fees::{FeeMethod, RateOut};
use crate::api::ApiError;
use crate::clock::Timestamp;
use crate::credit::account::{Account, CardLevel};
use crate::credit::fee::{FeeRate, FeeType};
use crate::credit::terms::{GraceReactivation, MinimumOverride, NewStep, Start, Terms, TermsChange};
use crate::decimal::Exact;
use crate::money::{Money, Percent};

/// Marqeta's `payment_due_interval` for "the day before the next cycle starts".
const DUE_INTERVAL: i64 = -1;

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum BalanceType {
    Purchase,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum AprType {
    GoTo,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum AprBasis {
    Fixed,
}

#[derive(Deserialize)]
pub struct UsageIn {
    #[serde(rename = "type")]
    _balance_type: BalanceType,
    aprs: Option<Vec<AprIn>>,
}

#[derive(Deserialize)]
struct AprIn {
    #[serde(rename = "type")]
    _apr_type: AprType,
    schedule: Vec<AprStepIn>,
}

#[derive(Deserialize)]
struct AprStepIn {
    value: Percent,
    #[serde(rename = "type")]
    _basis: Option<AprBasis>,
    effective_date: Option<Timestamp>,
    apply_next_cycle: Option<bool>,
}

#[derive(Default, Deserialize)]
pub struct ConfigIn {
    pub billing_cycle_day: Option<u32>,
    pub payment_due_day: Option<u32>,
    pub time_zone: Option<Tz>,
    pub card_level: Option<CardLevel>,
    payment_due_interval: Option<i64>,
    e_disclosure_active: Option<bool>,
    fees: Option<Vec<FeeIn>>,
    payment_holds: Option<PaymentHolds>,
    min_payment: Option<MinimumPayment>,
    interest_on_grace_reactivation: Option<GraceReactivation>,
}

#[derive(Deserialize)]
struct FeeIn {
    r#type: FeeType,
    schedule: Vec<FeeStepIn>,
}

#[derive(Deserialize)]
struct FeeStepIn {
    method: FeeMethod,
    value: Exact,
    effective_date: Option<Timestamp>,
}

#[derive(Default, Serialize, Deserialize)]
struct PaymentHolds {
    ach_hold_days: Option<u32>,
    check_hold_days: Option<u32>,
}

#[skip_serializing_none]
#[derive(Serialize, Deserialize)]
struct MinimumPayment {
    active: Option<bool>,
    min_payment_flat_amount: Option<Money>,
    min_payment_percentage: Option<Percent>,
    override_start_time: Option<Timestamp>,
    override_end_time: Option<Timestamp>,
}

#[derive(Serialize)]
pub struct UsageOut {
    r#type: BalanceType,
    aprs: Vec<AprOut>,
}

#[derive(Serialize)]
struct AprOut {
    r#type: AprType,
    active: bool,
    schedule: Vec<AprStepOut>,
}

#[derive(Serialize)]
struct AprStepOut {
    r#type: AprBasis,
    value: Percent,
    effective_date: Timestamp,
}

#[skip_serializing_none]
#[derive(Serialize)]
pub struct ConfigOut {
    billing_cycle_day: u32,
    payment_due_day: u32,
    payment_due_interval: i64,
    time_zone: Tz,
    card_level: CardLevel,
    e_disclosure_active: bool,
    fees: Vec<FeeOut>,
    payment_holds: PaymentHolds,
    min_payment: Option<MinimumPayment>,
    interest_on_grace_reactivation: GraceReactivation,
}

#[derive(Serialize)]
struct FeeOut {
    r#type: FeeType,
    active: bool,
    schedule: Vec<FeeStepOut>,
}

#[derive(Serialize)]
struct FeeStepOut {
    #[serde(flatten)]
    rate: RateOut,
    effective_date: Timestamp,
}

pub fn change(
    usages: Vec<UsageIn>,
    apr_cap: Option<Percent>,
    config: ConfigIn,
) -> Result<TermsChange, ApiError> {
    if config.payment_due_interval.is_some_and(|interval| interval != DUE_INTERVAL) {
        return Err(ApiError::invalid(
            "config.payment_due_interval",
            "must be -1; use payment_due_day for an earlier day",
        ));
    }
    let mut aprs = usages.into_iter().flat_map(|usage| usage.aprs.unwrap_or_default());
    let apr = aprs.next().map(|apr| apr.schedule.into_iter().map(AprStepIn::step).collect());
    if aprs.next().is_some() {
        return Err(ApiError::invalid("usages", "may give each type of APR only once for a balance"));
    }
    let holds = config.payment_holds.unwrap_or_default();
    Ok(TermsChange {
        apr,
        apr_cap,
        fees: config.fees.map(fee_schedules).transpose()?,
        grace_reactivation: config.interest_on_grace_reactivation,
        ach_hold_days: holds.ach_hold_days,
        check_hold_days: holds.check_hold_days,
        minimum_override: config.min_payment.map(|minimum| {
            (minimum.active != Some(false)).then_some(MinimumOverride {
                floor: minimum.min_payment_flat_amount,
                percent: minimum.min_payment_percentage,
                from: minimum.override_start_time,
                until: minimum.override_end_time,
            })
        }),
        e_disclosure_active: config.e_disclosure_active,
    })
}

fn fee_schedules(fees: Vec<FeeIn>) -> Result<BTreeMap<FeeType, Vec<NewStep<FeeRate>>>, ApiError> {
    let mut schedules = BTreeMap::new();
    for fee in fees {
        let steps = fee.schedule.into_iter().map(FeeStepIn::step).collect::<Result<_, _>>()?;
        if schedules.insert(fee.r#type, steps).is_some() {
            return Err(ApiError::invalid("config.fees", "may give each type only once"));
        }
    }
    Ok(schedules)
}

impl AprStepIn {
    fn step(self) -> NewStep<Percent> {
        let start = match (self.effective_date, self.apply_next_cycle) {
            (_, Some(true)) => Start::NextCycle,
            (date, _) => date.map_or(Start::Now, Start::At),
        };
        NewStep { start, value: self.value }
    }
}

impl FeeStepIn {
    fn step(self) -> Result<NewStep<FeeRate>, ApiError> {
        let value = self.method.rate(self.value, "config.fees.schedule.value")?;
        Ok(NewStep { start: self.effective_date.map_or(Start::Now, Start::At), value })
    }
}

impl UsageOut {
    pub fn all(terms: &Terms) -> Vec<Self> {
        let steps = terms.apr.steps().iter();
        let schedule = steps.map(|step| AprStepOut {
            r#type: AprBasis::Fixed,
            value: step.value,
            effective_date: step.from,
        });
        let go_to = AprOut { r#type: AprType::GoTo, active: true, schedule: schedule.collect() };
        vec![Self { r#type: BalanceType::Purchase, aprs: vec![go_to] }]
    }
}

impl ConfigOut {
    pub fn new(account: &Account, fees_at: Option<Timestamp>) -> Self {
        let terms = &account.terms;
        let fees = terms.fees.iter().map(|(fee_type, schedule)| {
            let shown = schedule
                .steps()
                .iter()
                .filter(|step| fees_at.is_none_or(|now| schedule.step_at(now) == Some(step)));
            let schedule =
                shown.map(|step| FeeStepOut { rate: step.value.into(), effective_date: step.from }).collect();
            FeeOut { r#type: *fee_type, active: true, schedule }
        });
        Self {
            billing_cycle_day: terms.calendar.cycle_day,
            payment_due_day: terms.calendar.due_day,
            payment_due_interval: DUE_INTERVAL,
            time_zone: terms.calendar.zone,
            card_level: account.profile.labels.card_level.unwrap_or_default(),
            e_disclosure_active: terms.e_disclosure_active,
            fees: fees.collect(),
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
            interest_on_grace_reactivation: terms.grace_reactivation,
        }
    }
}
