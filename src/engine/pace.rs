//! How much to do at once. Large commits are the cheapest, but whoever else is writing waits behind them.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

use crate::limits::{
    BULK_COMMIT_COMMANDS_MAX, COMMIT_COMMANDS_MAX, COMPANY_LASTS, SWEEP_ACCOUNTS_IN_COMPANY_MAX,
    SWEEP_ACCOUNTS_MAX,
};
use crate::store::Workload;

pub struct Pace {
    workload: Workload,
    /// When a client or another process last wrote.
    company: Lately,
    /// When a commit last found the database down or full.
    pub outage: Lately,
}

#[derive(Default)]
pub struct Lately(Mutex<Option<Instant>>);

impl Lately {
    pub fn note(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    }

    pub fn is_within(&self, duration: Duration) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).is_some_and(|at| at.elapsed() < duration)
    }
}

impl Pace {
    pub fn new(workload: Workload) -> Self {
        Self { workload, company: Lately::default(), outage: Lately::default() }
    }

    pub fn note_company(&self) {
        self.company.note();
    }

    pub fn has_company(&self) -> bool {
        self.company.is_within(COMPANY_LASTS)
    }

    pub fn commit_size(&self) -> usize {
        let is_alone = self.workload == Workload::Bulk && !self.has_company();
        if is_alone { BULK_COMMIT_COMMANDS_MAX } else { COMMIT_COMMANDS_MAX }
    }

    pub fn sweep_size(&self) -> u64 {
        if self.has_company() { SWEEP_ACCOUNTS_IN_COMPANY_MAX } else { SWEEP_ACCOUNTS_MAX }
    }
}
