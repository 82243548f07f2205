//! How much to do at once. Large commits are the cheapest, but whoever else is writing waits behind them.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::lately::Lately;
use crate::limits::{
    BULK_COMMIT_COMMANDS_MAX, COMMIT_COMMANDS_MAX, COMPANY_LASTS, QUEUE_COMMITS_MAX,
    SWEEP_ACCOUNTS_IN_COMPANY_MAX, SWEEP_ACCOUNTS_MAX,
};

/// What the process is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    /// Someone waits for each write.
    Requests,
    /// Only the total time counts.
    Bulk,
}

pub struct Pace {
    largest: usize,
    /// It doubles with each commit, so that company is noticed before commits are long.
    reached: AtomicUsize,
    /// When a client or another process last wrote.
    company: Lately,
}

impl Pace {
    pub fn new(workload: Workload) -> Self {
        let largest = if workload == Workload::Bulk { BULK_COMMIT_COMMANDS_MAX } else { COMMIT_COMMANDS_MAX };
        Self { largest, reached: COMMIT_COMMANDS_MAX.into(), company: Lately::default() }
    }

    pub fn queue_size(&self) -> usize {
        QUEUE_COMMITS_MAX * self.largest
    }

    pub fn note_commit(&self) {
        self.reached.store(self.largest.min(2 * self.commit_size()), Relaxed);
    }

    pub fn note_company(&self) {
        self.company.note();
    }

    pub fn has_company(&self) -> bool {
        self.company.is_within(COMPANY_LASTS)
    }

    pub fn commit_size(&self) -> usize {
        if self.has_company() { COMMIT_COMMANDS_MAX } else { self.reached.load(Relaxed) }
    }

    pub fn sweep_size(&self) -> u64 {
        let most = if self.has_company() { SWEEP_ACCOUNTS_IN_COMPANY_MAX } else { SWEEP_ACCOUNTS_MAX };
        most.min(self.commit_size() / 2) as u64
    }
}
