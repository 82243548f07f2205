//! How much to do at once. Large commits are the cheapest, but whoever else is writing waits behind them.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::lately::Lately;
use crate::limits::{
    BULK_COMMIT_COMMANDS_MAX, COMMIT_COMMANDS_MAX, COMPANY_EXPECTED_FOR, COMPANY_LASTS, QUEUE_COMMITS_MAX,
    SWEEP_ACCOUNTS_IN_COMPANY_MAX, SWEEP_ACCOUNTS_MAX, WARY_COMMIT_COMMANDS_MAX,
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
        let expects_company = self.company.is_within(COMPANY_EXPECTED_FOR);
        let most = if expects_company { self.largest.min(WARY_COMMIT_COMMANDS_MAX) } else { self.largest };
        self.reached.store(most.min(2 * self.commit_size()), Relaxed);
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

#[cfg(test)]
mod tests {
    use tokio::time::Instant;

    use super::*;

    fn sizes(pace: &Pace) -> [usize; 7] {
        [(); 7].map(|()| {
            pace.note_commit();
            pace.commit_size()
        })
    }

    #[test]
    fn commits_grow_only_as_far_as_the_last_company_allows() {
        let pace = Pace::new(Workload::Bulk);
        assert_eq!(sizes(&pace), [1024, 2048, 4096, 8192, 16_384, 24_576, 24_576]);
        pace.company.note_at(Instant::now() + COMPANY_EXPECTED_FOR);
        assert_eq!((sizes(&pace), pace.sweep_size()), ([512; 7], 12));
        pace.company.note_at(Instant::now() - COMPANY_LASTS);
        assert_eq!(sizes(&pace), [2048, 4096, 4096, 4096, 4096, 4096, 4096]);
        pace.company.note_at(Instant::now() - COMPANY_EXPECTED_FOR);
        assert_eq!(sizes(&pace)[6], 24_576);
        assert_eq!(sizes(&Pace::new(Workload::Requests)), [512; 7]);
    }
}
