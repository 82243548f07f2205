//! How the writer is faring, for those who wait for it and for `/ready`.

use tokio::time::Instant;

use super::last_seen::LastSeen;
use crate::limits::{COMMAND_WAIT_MAX, OUTAGE_LASTS};

#[derive(Default)]
pub struct WriterStatus {
    /// When a commit last found the database down or full.
    outage: LastSeen,
    /// When the writer last saved or committed anything.
    progress: LastSeen,
    /// When it began the group that it is working on, if there is one.
    busy_since: LastSeen,
}

impl WriterStatus {
    pub fn note_outage(&self) {
        self.outage.note();
    }

    pub fn note_progress(&self) {
        self.progress.note();
    }

    pub fn note_busy(&self) {
        self.busy_since.note();
    }

    pub fn note_idle(&self) {
        self.busy_since.forget();
    }

    pub fn has_outage(&self) -> bool {
        self.outage.is_within(OUTAGE_LASTS)
    }

    pub fn is_stalled(&self) -> bool {
        self.busy_since.at().is_some_and(|since| self.quiet_since(since).elapsed() >= OUTAGE_LASTS)
    }

    /// When to give up a wait that began at `since`, unless the writer makes progress before then. A bulk job's queue
    /// is always long, so its commands are not late merely for having waited.
    pub fn deadline(&self, since: Instant) -> Instant {
        self.quiet_since(since) + COMMAND_WAIT_MAX
    }

    /// Ends once the [`Self::deadline`] has passed.
    pub async fn overdue(&self, since: Instant) {
        while let Some(deadline) = Some(self.deadline(since)).filter(|deadline| *deadline > Instant::now()) {
            tokio::time::sleep_until(deadline).await;
        }
    }

    fn quiet_since(&self, since: Instant) -> Instant {
        self.progress.at().map_or(since, |progress| progress.max(since))
    }
}
