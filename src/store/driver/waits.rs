//! What a pool's users are waiting for at the moment, so that a stall shows before its timeout ends it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::time::Instant;

/// The time at which each wait began.
#[derive(Clone, Default)]
pub struct Waits(Arc<Mutex<Vec<Instant>>>);

/// A wait, which lasts until this is dropped.
pub struct Wait<'a> {
    waits: &'a Waits,
    began_at: Instant,
}

impl Waits {
    pub fn begin(&self) -> Wait<'_> {
        let began_at = Instant::now();
        self.locked().push(began_at);
        Wait { waits: self, began_at }
    }

    /// When the longest of them began.
    pub fn oldest(&self) -> Option<Instant> {
        self.locked().iter().min().copied()
    }

    fn locked(&self) -> MutexGuard<'_, Vec<Instant>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        let mut waits = self.waits.locked();
        if let Some(at) = waits.iter().position(|began_at| *began_at == self.began_at) {
            waits.swap_remove(at);
        }
    }
}
