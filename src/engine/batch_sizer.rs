//! Chooses how many commands go into a commit. Large commits are the cheapest, but other writers wait behind them.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicUsize};

use super::last_seen::LastSeen;
use crate::limits::{
    BULK_COMMIT_COMMANDS_MAX, COMMIT_COMMANDS_MAX, CONTENTION_EXPECTED_FOR, CONTENTION_LASTS,
    QUEUE_COMMITS_MAX, SWEEP_ACCOUNTS_CONTENDED_MAX, SWEEP_ACCOUNTS_MAX, WARY_COMMIT_COMMANDS_MAX,
};

/// The kind of work that the process does, which decides how large its commits may grow.
#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    /// Someone waits for each write.
    Requests,
    /// Only the total time counts.
    Bulk,
}

pub struct BatchSizer {
    largest: usize,
    /// The size of the next commit. It starts small and doubles, so that contention is noticed before commits are
    /// long.
    current: AtomicUsize,
    /// When a client or another process last wrote.
    contention: LastSeen,
    /// The highest count of other processes' commits that a writer has seen, or `i64::MIN` before the first.
    commits_of_others: AtomicI64,
}

impl BatchSizer {
    pub fn new(workload: Workload) -> Self {
        let largest = if workload == Workload::Bulk { BULK_COMMIT_COMMANDS_MAX } else { COMMIT_COMMANDS_MAX };
        Self {
            largest,
            current: COMMIT_COMMANDS_MAX.into(),
            contention: LastSeen::default(),
            commits_of_others: i64::MIN.into(),
        }
    }

    pub fn queue_size(&self) -> usize {
        QUEUE_COMMITS_MAX * self.largest
    }

    pub fn note_commit(&self) {
        let expects_contention = self.contention.is_within(CONTENTION_EXPECTED_FOR);
        let most = if expects_contention { self.largest.min(WARY_COMMIT_COMMANDS_MAX) } else { self.largest };
        self.current.store(most.min(2 * self.commit_size()), Relaxed);
    }

    pub fn note_contention(&self) {
        self.contention.note();
    }

    pub fn note_commits_of_others(&self, count: i64) {
        let before = self.commits_of_others.fetch_max(count, Relaxed);
        if before != i64::MIN && count > before {
            self.note_contention();
        }
    }

    pub fn is_contended(&self) -> bool {
        self.contention.is_within(CONTENTION_LASTS)
    }

    pub fn commit_size(&self) -> usize {
        if self.is_contended() { COMMIT_COMMANDS_MAX } else { self.current.load(Relaxed) }
    }

    /// How many accounts the scheduler queues at once. Requests share its commits, so the busier they keep a lane, the
    /// longer a step takes, and the smaller the scheduler's part of the time.
    pub fn sweep_size(&self, lanes: usize) -> u64 {
        let most =
            if self.is_contended() { lanes * SWEEP_ACCOUNTS_CONTENDED_MAX } else { SWEEP_ACCOUNTS_MAX };
        most.min(self.commit_size() / 2) as u64
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::Instant;

    use super::*;

    fn sizes(batch_sizer: &BatchSizer) -> [usize; 7] {
        [(); 7].map(|()| {
            batch_sizer.note_commit();
            batch_sizer.commit_size()
        })
    }

    #[test]
    fn commits_grow_only_as_far_as_the_last_contention_allows() {
        let batch_sizer = BatchSizer::new(Workload::Bulk);
        assert_eq!(sizes(&batch_sizer), [1024, 2048, 4096, 8192, 16_384, 24_576, 24_576]);
        batch_sizer.contention.note_at(Instant::now() + CONTENTION_EXPECTED_FOR);
        assert_eq!((sizes(&batch_sizer), batch_sizer.sweep_size(2)), ([512; 7], 24));
        batch_sizer.contention.note_at(Instant::now() - CONTENTION_LASTS);
        assert_eq!(sizes(&batch_sizer), [2048, 4096, 4096, 4096, 4096, 4096, 4096]);
        batch_sizer.contention.note_at(Instant::now() - CONTENTION_EXPECTED_FOR);
        assert_eq!(sizes(&batch_sizer)[6], 24_576);
        assert_eq!(sizes(&BatchSizer::new(Workload::Requests)), [512; 7]);
    }
}
