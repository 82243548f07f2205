//! How the writers are faring, for those who wait for them and for `/ready`.

use tokio::time::Instant;

use super::last_seen::LastSeen;
use crate::limits::{COMMAND_WAIT_MAX, OUTAGE_LASTS, WRITERS_MAX};

#[derive(Default)]
pub struct WriterStatus {
    /// When a commit last found the database down or full.
    outage: LastSeen,
    /// When any writer last saved or committed anything.
    progress: LastSeen,
    /// For each lane that has work: when its writer began that, or last made progress with it.
    busy_since: [LastSeen; WRITERS_MAX],
}

impl WriterStatus {
    pub fn note_outage(&self) {
        self.outage.note();
    }

    pub fn note_progress(&self, lane: usize) {
        self.progress.note();
        self.note_busy(lane);
    }

    pub fn note_busy(&self, lane: usize) {
        self.busy_since[lane].note();
    }

    pub fn note_idle(&self, lane: usize) {
        self.busy_since[lane].forget();
    }

    pub fn has_made_progress(&self) -> bool {
        self.progress.at().is_some()
    }

    pub fn has_outage(&self) -> bool {
        self.outage.is_within(OUTAGE_LASTS)
    }

    pub fn is_stalled(&self) -> bool {
        self.busy_since.iter().filter_map(LastSeen::at).any(|since| since.elapsed() >= OUTAGE_LASTS)
    }

    /// When to give up a wait that began at `since`, unless a writer makes progress before then. A bulk job's queue
    /// is always long, so its commands are not late merely for having waited.
    pub fn deadline(&self, since: Instant) -> Instant {
        self.progress.at().map_or(since, |progress| progress.max(since)) + COMMAND_WAIT_MAX
    }

    /// Ends once the [`Self::deadline`] has passed.
    pub async fn overdue(&self, since: Instant) {
        while let Some(deadline) = Some(self.deadline(since)).filter(|deadline| *deadline > Instant::now()) {
            tokio::time::sleep_until(deadline).await;
        }
    }
}
