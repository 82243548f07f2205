//! Remembers when something last happened, such as an outage or another process's write.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

#[derive(Default)]
pub struct LastSeen(Mutex<Option<Instant>>);

impl LastSeen {
    pub fn note(&self) {
        self.note_at(Instant::now());
    }

    pub fn note_at(&self, instant: Instant) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(instant);
    }

    pub fn forget(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }

    pub fn at(&self) -> Option<Instant> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_within(&self, duration: Duration) -> bool {
        self.at().is_some_and(|at| at.elapsed() < duration)
    }
}
