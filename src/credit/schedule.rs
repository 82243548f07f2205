//! A value that changes on set dates.

use serde::{Deserialize, Serialize};

use super::refusal::Refusal;
use crate::clock::Timestamp;
use crate::limits::SCHEDULE_STEPS_MAX;

/// Oldest step first. A step that has begun is never removed, so its index can name it for good.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schedule<T>(Vec<Step<T>>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step<T> {
    pub from: Timestamp,
    pub value: T,
}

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
    /// An earlier start means this instant.
    pub earliest: Timestamp,
    pub next_cycle: Timestamp,
}

impl<T> Default for Schedule<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> NewStep<T> {
    pub fn from_now(value: T) -> Vec<Self> {
        vec![Self { start: Start::Now, value }]
    }
}

impl<T: Clone + PartialEq> Schedule<T> {
    pub fn steps(&self) -> &[Step<T>] {
        &self.0
    }

    /// Without those that another replaced at the instant they began.
    pub fn lasting_steps(&self) -> impl Iterator<Item = &Step<T>> {
        self.0.chunk_by(|one, next| one.from == next.from).filter_map(<[_]>::last)
    }

    pub fn index_at(&self, instant: Timestamp) -> Option<usize> {
        self.0.iter().rposition(|step| step.from <= instant)
    }

    pub fn step_at(&self, instant: Timestamp) -> Option<&Step<T>> {
        self.index_at(instant).map(|index| &self.0[index])
    }

    pub fn at(&self, instant: Timestamp) -> Option<&T> {
        self.step_at(instant).map(|step| &step.value)
    }

    /// New steps replace those that have not begun, from the first of them on.
    pub fn extend(&mut self, field: &'static str, new: &[NewStep<T>], moment: Moment) -> Result<(), Refusal> {
        let mut new: Vec<_> = new.iter().map(|step| (step.start.asked(moment), step)).collect();
        new.sort_by_key(|(from, _)| *from);
        if new.is_empty()
            || new.len() > SCHEDULE_STEPS_MAX
            || new.windows(2).any(|pair| pair[0].0 == pair[1].0)
        {
            return Err(Refusal::invalid(
                field,
                format!("must have 1 to {SCHEDULE_STEPS_MAX} steps, no two on one effective_date"),
            ));
        }
        self.0.retain(|step| step.from <= moment.now || step.from < new[0].0);
        for (from, NewStep { start, value }) in new {
            let step = Step { from, value: value.clone() };
            // A client may send back the schedule that it read.
            if *start == Start::Now || !self.0.contains(&step) {
                let earliest = self.0.last().map_or(moment.earliest, |last| last.from.max(moment.earliest));
                self.0.push(Step { from: from.max(earliest), ..step });
            }
        }
        self.check_length(field)
    }

    /// Sets the value from `from` on, even in the past. Only for schedules whose steps nothing names.
    pub fn overwrite(&mut self, field: &'static str, from: Timestamp, value: T) -> Result<(), Refusal> {
        self.0.retain(|step| step.from < from);
        if self.0.last().is_none_or(|last| last.value != value) {
            self.0.push(Step { from, value });
        }
        self.check_length(field)
    }

    fn check_length(&self, field: &'static str) -> Result<(), Refusal> {
        if self.0.len() > SCHEDULE_STEPS_MAX {
            return Err(Refusal::conflict(field, format!("may change at most {SCHEDULE_STEPS_MAX} times")));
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
