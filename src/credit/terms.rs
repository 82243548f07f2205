//! An account's terms, and the rules for changing them.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::cycle::Calendar;
use super::fee::{FeeRate, FeeType};
use super::refusal::{Refusal, within};
use crate::clock::Timestamp;
use crate::limits::{AMOUNT_MAX, PAYMENT_HOLD_DAYS_MAX, SCHEDULE_STEPS_MAX};
use crate::money::{Money, Percent};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    pub calendar: Calendar,
    pub apr: Schedule<Percent>,
    pub apr_cap: Schedule<Percent>,
    pub fees: BTreeMap<FeeType, Schedule<FeeRate>>,
    pub grace_reactivation: GraceReactivation,
    pub ach_hold_days: u32,
    pub check_hold_days: u32,
    pub minimum_override: Option<MinimumOverride>,
    pub e_disclosure_active: bool,
}

/// What a cycle costs when the holder stops revolving.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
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

/// A value over time, oldest step first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schedule<T>(Vec<Step<T>>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step<T> {
    pub from: Timestamp,
    pub value: T,
}

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize)]
pub struct NewStep<T> {
    pub start: Start,
    pub value: T,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub enum Start {
    Now,
    NextCycle,
    At(Timestamp),
}

/// Whatever is left out stays as it is.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, Serialize)]
pub struct TermsChange {
    pub apr: Option<Vec<NewStep<Percent>>>,
    pub apr_cap: Option<Percent>,
    pub fees: Option<BTreeMap<FeeType, Vec<NewStep<FeeRate>>>>,
    pub grace_reactivation: Option<GraceReactivation>,
    pub ach_hold_days: Option<u32>,
    pub check_hold_days: Option<u32>,
    /// `Some(None)` ends an override.
    pub minimum_override: Option<Option<MinimumOverride>>,
    pub e_disclosure_active: Option<bool>,
}

/// The instants that a new step's start is measured against.
#[derive(Clone, Copy)]
pub struct Moment {
    pub now: Timestamp,
    /// An earlier start means this instant: what has been billed is never priced again.
    pub earliest: Timestamp,
    pub next_cycle: Timestamp,
}

impl<T> Default for Schedule<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy> Schedule<T> {
    pub fn steps(&self) -> &[Step<T>] {
        &self.0
    }

    pub fn step_at(&self, instant: Timestamp) -> Option<&Step<T>> {
        self.0.iter().rev().find(|step| step.from <= instant)
    }

    pub fn at(&self, instant: Timestamp) -> Option<T> {
        self.step_at(instant).map(|step| step.value)
    }

    /// New steps replace the schedule from the first of them on; what came before stays.
    fn replace(&mut self, field: &'static str, new: &[NewStep<T>], moment: Moment) -> Result<(), Refusal> {
        let mut new: Vec<_> = new.iter().map(|step| (step.start.asked(moment), step.value)).collect();
        new.sort_by_key(|(from, _)| *from);
        if new.is_empty() || new.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return Err(Refusal::invalid(
                field,
                "must have at least one step, and no two on one effective_date",
            ));
        }
        for (from, value) in new {
            let from = from.max(moment.earliest);
            self.0.retain(|step| step.from < from);
            self.0.push(Step { from, value });
            if self.0.len() > SCHEDULE_STEPS_MAX {
                return Err(Refusal::invalid(field, format!("may have at most {SCHEDULE_STEPS_MAX} steps")));
            }
        }
        Ok(())
    }
}

impl Start {
    fn asked(self, moment: Moment) -> Timestamp {
        match self {
            Self::Now => moment.now,
            Self::NextCycle => moment.next_cycle,
            Self::At(instant) => instant,
        }
    }
}

impl Terms {
    pub fn new(calendar: Calendar) -> Self {
        Self {
            calendar,
            apr: Schedule::default(),
            apr_cap: Schedule::default(),
            fees: BTreeMap::new(),
            grace_reactivation: GraceReactivation::default(),
            ach_hold_days: 0,
            check_hold_days: 0,
            minimum_override: None,
            e_disclosure_active: false,
        }
    }

    /// A day bears the rate in force at its end, as it bears the balance at its end.
    pub fn apr_on(&self, day: NaiveDate) -> Percent {
        self.apr_at(Timestamp::end_of(day, self.calendar.zone))
    }

    pub fn apr_at(&self, instant: Timestamp) -> Percent {
        let apr = self.apr.at(instant).unwrap_or_default();
        self.apr_cap.at(instant).map_or(apr, |cap| apr.min(cap))
    }

    /// Whether these terms charge more than `old` at any time.
    pub fn raises_apr_over(&self, old: &Self) -> bool {
        let schedules = [&self.apr, &self.apr_cap, &old.apr, &old.apr_cap];
        schedules
            .into_iter()
            .flat_map(Schedule::steps)
            .any(|step| self.apr_at(step.from) > old.apr_at(step.from))
    }

    pub fn fee_at(&self, fee_type: FeeType, instant: Timestamp) -> Option<FeeRate> {
        self.fees.get(&fee_type)?.at(instant)
    }

    pub fn change(&mut self, change: &TermsChange, moment: Moment) -> Result<(), Refusal> {
        if let Some(steps) = &change.apr {
            self.apr.replace("usages.aprs.schedule", steps, moment)?;
        }
        if let Some(value) = change.apr_cap {
            self.apr_cap.replace("apr_upper_limit", &[NewStep { start: Start::Now, value }], moment)?;
        }
        for (fee_type, steps) in change.fees.iter().flatten() {
            steps.iter().try_for_each(|step| step.value.check())?;
            let moment = Moment { earliest: moment.now, ..moment };
            self.fees.entry(*fee_type).or_default().replace("config.fees.schedule", steps, moment)?;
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
        self.grace_reactivation = change.grace_reactivation.unwrap_or(self.grace_reactivation);
        self.e_disclosure_active = change.e_disclosure_active.unwrap_or(self.e_disclosure_active);
        Ok(())
    }
}
