//! A value that changes on set dates.

use serde::{Deserialize, Serialize};

use crate::values::clock::Timestamp;

/// The steps of a value, oldest first. A step that has begun is never removed, so its index names it for good.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Schedule<T> {
    pub steps: Vec<Step<T>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step<T> {
    pub from: Timestamp,
    pub value: T,
}

impl<T> Default for Schedule<T> {
    fn default() -> Self {
        Self { steps: Vec::new() }
    }
}

impl<T> Schedule<T> {
    /// The steps, without those that another replaced at the instant they began.
    pub fn lasting_steps(&self) -> impl Iterator<Item = &Step<T>> {
        self.steps.chunk_by(|one, next| one.from == next.from).filter_map(<[_]>::last)
    }

    pub fn index_at(&self, instant: Timestamp) -> Option<usize> {
        self.steps.iter().rposition(|step| step.from <= instant)
    }

    pub fn step_at(&self, instant: Timestamp) -> Option<&Step<T>> {
        self.index_at(instant).map(|index| &self.steps[index])
    }

    pub fn at(&self, instant: Timestamp) -> Option<&T> {
        self.step_at(instant).map(|step| &step.value)
    }
}
