//! Where the time of a group commit went, so that a slow one can be explained from the log.

use std::time::Duration;

use tokio::time::Instant;
use tracing::{Instrument, debug_span};

/// A group commit is slow if its phases take longer than this, plus [`SLOW_PER_COMMAND`] for each command.
const SLOW_COMMIT: Duration = Duration::from_secs(1);
/// An import's commits hold many thousands of commands, and are long without being slow.
const SLOW_PER_COMMAND: Duration = Duration::from_millis(1);

#[derive(Clone, Copy)]
pub enum Phase {
    /// Beginning the transaction and locking the credit accounts.
    Lock,
    /// Reading what the commands name, which includes locking any cash accounts.
    Load,
    /// Deciding the commands in memory.
    Rules,
    /// Making the rows, and waiting for them to be written. Writing that overlaps the rules is not counted.
    Save,
    /// Waiting for the database to make the transaction durable.
    Commit,
}

/// The counts and times of one group commit. The time of a phase is the sum over all attempts.
#[derive(Default)]
pub struct CommitTiming {
    pub commands: usize,
    pub accounts: usize,
    /// The number of the latest attempt, counted from 1.
    pub attempt: u32,
    /// How long the oldest command had waited when the first attempt began.
    pub queue_wait: Duration,
    lock: Duration,
    load: Duration,
    rules: Duration,
    save: Duration,
    commit: Duration,
}

impl CommitTiming {
    pub fn new(commands: usize, queue_wait: Duration) -> Self {
        Self { commands, queue_wait, ..Self::default() }
    }

    /// Runs `work` in the span of a phase, and adds its time to that phase even if it fails.
    ///
    /// The store's futures are large, and every future that held one by value would copy it on the writer's stack.
    pub fn measure<T>(&mut self, phase: Phase, work: impl Future<Output = T>) -> impl Future<Output = T> {
        self.measure_boxed(phase, Box::pin(work))
    }

    async fn measure_boxed<T>(&mut self, phase: Phase, work: impl Future<Output = T>) -> T {
        let Self { commands, accounts, attempt, .. } = *self;
        let (span, total) = match phase {
            Phase::Lock => (debug_span!("lock", attempt, accounts), &mut self.lock),
            Phase::Load => (debug_span!("load", attempt, commands), &mut self.load),
            Phase::Rules => (debug_span!("rules", attempt, commands), &mut self.rules),
            Phase::Save => (debug_span!("save", attempt, accounts), &mut self.save),
            Phase::Commit => (debug_span!("commit", attempt, commands), &mut self.commit),
        };
        let started_at = Instant::now();
        let output = work.instrument(span.clone()).await;
        let elapsed = started_at.elapsed();
        *total += elapsed;
        span.in_scope(|| tracing::debug!(?elapsed, "finished"));
        output
    }

    /// The wait in the queue does not count: it is the time of earlier commits, and an import's queue is always full.
    fn is_slow(&self) -> bool {
        let commands = u32::try_from(self.commands).unwrap_or(u32::MAX);
        self.lock + self.load + self.rules + self.save + self.commit
            > SLOW_COMMIT + SLOW_PER_COMMAND * commands
    }

    /// Logs one warning with the time of each phase, if the commit was slow.
    pub fn warn_if_slow(&self, is_committed: bool) {
        if self.is_slow() {
            tracing::warn!(
                commands = self.commands,
                accounts = self.accounts,
                attempt = self.attempt,
                committed = is_committed,
                queue_ms = milliseconds(self.queue_wait),
                lock_ms = milliseconds(self.lock),
                load_ms = milliseconds(self.load),
                rules_ms = milliseconds(self.rules),
                save_ms = milliseconds(self.save),
                commit_ms = milliseconds(self.commit),
                "a group commit was slow"
            );
        }
    }
}

/// The JSON log would write a `u128` as a string.
pub fn milliseconds(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// The events that the commit logs at the default level.
    fn logged(timing: &CommitTiming) -> Vec<Value> {
        let file = tempfile::NamedTempFile::new().unwrap();
        let log = tracing_subscriber::fmt().json().flatten_event(true).without_time().with_target(false);
        let log = log.with_writer(file.reopen().unwrap()).finish();
        tracing::subscriber::with_default(log, || timing.warn_if_slow(true));
        let lines = std::fs::read_to_string(file.path()).unwrap();
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[test]
    fn only_a_slow_commit_is_logged_and_with_the_time_of_each_phase() {
        let ms = Duration::from_millis;
        let slow = CommitTiming {
            commands: 40,
            accounts: 7,
            attempt: 2,
            queue_wait: ms(9000),
            lock: ms(900),
            load: ms(11),
            rules: ms(20),
            save: ms(30),
            commit: ms(80),
        };
        let warning = json!({
            "level": "WARN", "message": "a group commit was slow",
            "commands": 40, "accounts": 7, "attempt": 2, "committed": true,
            "queue_ms": 9000, "lock_ms": 900, "load_ms": 11, "rules_ms": 20, "save_ms": 30, "commit_ms": 80,
        });
        assert_eq!(logged(&slow), [warning]);
        // One more command raises the threshold to exactly the time that was taken.
        assert!(logged(&CommitTiming { commands: 41, ..slow }).is_empty());
    }
}
