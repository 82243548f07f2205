//! How much to do at once. Large commits are the cheapest, but whoever else is writing waits behind them.

use std::sync::{Mutex, PoisonError};

use tokio::time::Instant;

use crate::limits::{
    BULK_COMMIT_COMMANDS_MAX, COMMIT_COMMANDS_MAX, COMPANY_LASTS, SWEEP_ACCOUNTS_IN_COMPANY_MAX,
    SWEEP_ACCOUNTS_MAX,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    Requests,
    Bulk,
}

pub struct Pace {
    workload: Workload,
    /// When a client or another process last wrote.
    company_at: Mutex<Option<Instant>>,
}

impl Pace {
    pub fn new(workload: Workload) -> Self {
        Self { workload, company_at: Mutex::default() }
    }

    pub fn note_company(&self) {
        *self.company_at.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    }

    pub fn has_company(&self) -> bool {
        let company_at = *self.company_at.lock().unwrap_or_else(PoisonError::into_inner);
        company_at.is_some_and(|at| at.elapsed() < COMPANY_LASTS)
    }

    pub fn commit_size(&self) -> usize {
        let is_alone = self.workload == Workload::Bulk && !self.has_company();
        if is_alone { BULK_COMMIT_COMMANDS_MAX } else { COMMIT_COMMANDS_MAX }
    }

    pub fn sweep_size(&self) -> u64 {
        if self.has_company() { SWEEP_ACCOUNTS_IN_COMPANY_MAX } else { SWEEP_ACCOUNTS_MAX }
    }
}
