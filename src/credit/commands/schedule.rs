//! Changing a schedule of rates or fees. No change reaches a time that has passed, and steps that are sent
//! again change nothing.

use serde::Serialize;

use crate::credit::model::schedule::{Schedule, Step};
use crate::limits::SCHEDULE_STEPS_MAX;
use crate::values::clock::Timestamp;
use crate::values::refusal::Refusal;

#[derive(Clone, Debug, Serialize)]
pub struct NewStep<T> {
    pub start: Start,
    pub value: T,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Start {
    Now,
    NextCycle,
    At(Timestamp),
}

/// The instants that a new step's start is measured against.
#[derive(Clone, Copy)]
pub struct Moment {
    pub now: Timestamp,
    pub next_cycle: Timestamp,
}

impl<T> NewStep<T> {
    pub fn from_now(value: T) -> Vec<Self> {
        vec![Self { start: Start::Now, value }]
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

/// New steps replace those that have not begun, from the first of them on. Of the new steps that are dated up
/// to now, only the last matters, and it starts now. `is_same` says whether a stored value and a new one are
/// the same term.
pub fn extend<T: Clone>(
    schedule: &mut Schedule<T>,
    field: &'static str,
    new: &[NewStep<T>],
    moment: Moment,
    is_same: impl Fn(&T, &T) -> bool,
) -> Result<(), Refusal> {
    let is_stored = |step: &NewStep<T>| {
        let mut stored = schedule.lasting_steps();
        stored.any(|it| {
            step.start == Start::At(it.from) && it.from <= moment.now && is_same(&it.value, &step.value)
        })
    };
    let mut sorted: Vec<_> =
        new.iter().map(|step| Step { from: step.start.asked(moment), value: step }).collect();
    sorted.sort_by_key(|step| step.from);
    if new.is_empty()
        || new.len() > SCHEDULE_STEPS_MAX
        || sorted.windows(2).any(|pair| pair[0].from == pair[1].from)
    {
        let rule = format!("must have 1 to {SCHEDULE_STEPS_MAX} steps, no two on one effective_date");
        return Err(Refusal::invalid(field, rule));
    }
    let (begun, ahead) = sorted.split_at(sorted.partition_point(|step| step.from <= moment.now));
    // A step without a date that is listed before one which has since begun is part of the same old request.
    let is_outdated = new.iter().skip_while(|step| step.start != Start::Now).any(is_stored);
    let current = begun.last().map(|step| step.value).filter(|step| !is_stored(step) && !is_outdated);

    let kept = schedule.steps.partition_point(|step| step.from <= moment.now || step.from < sorted[0].from);
    let replaced = schedule.steps.split_off(kept);
    let current = current.map(|step| Step { from: moment.now, value: &step.value });
    for step in
        current.into_iter().chain(ahead.iter().map(|step| Step { from: step.from, value: &step.value.value }))
    {
        if let Some(same) = replaced.iter().find(|it| it.from == step.from && is_same(&it.value, step.value))
        {
            schedule.steps.push(same.clone());
        } else if schedule.steps.last().is_none_or(|last| !is_same(&last.value, step.value)) {
            schedule.steps.push(Step { from: step.from, value: step.value.clone() });
        }
    }
    check_length(schedule, field)
}

pub fn check_length<T>(schedule: &Schedule<T>, field: &'static str) -> Result<(), Refusal> {
    if schedule.steps.len() > SCHEDULE_STEPS_MAX {
        return Err(Refusal::conflict(field, format!("may change at most {SCHEDULE_STEPS_MAX} times")));
    }
    Ok(())
}
