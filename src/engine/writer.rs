//! The task that turns the queue into commits, and decides what to do when one fails.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio::time::Instant;

use super::batch::{Batch, Stop};
use super::memory::Memory;
use super::pace::Pace;
use super::{Decided, Failure, Job, Policies};
use crate::limits::COMMIT_ATTEMPTS_MAX;
use crate::metrics::METRICS;
use crate::store::{Store, StoreError, Written};

type Decisions = Vec<Result<Decided, Failure>>;

enum Setback {
    /// Rolled back, so it is safe to try again.
    Store(StoreError),
    Panic,
    /// It may have been applied, and trying again could post twice.
    Unconfirmed(StoreError),
}

impl From<StoreError> for Setback {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

pub struct Writer {
    store: Store,
    policies: Arc<Policies>,
    pace: Arc<Pace>,
    memory: Memory,
    last_commit: Option<i64>,
}

impl Writer {
    pub fn new(store: Store, policies: Arc<Policies>, pace: Arc<Pace>) -> Self {
        Self { store, policies, pace, memory: Memory::default(), last_commit: None }
    }

    pub async fn run(mut self, mut queue: mpsc::Receiver<Job>, mut stop: watch::Receiver<bool>) {
        let checkpoints = tokio::spawn(self.store.clone().checkpoint_regularly());
        loop {
            let (mut jobs, is_open) = (Vec::new(), !queue.is_closed());
            tokio::select! {
                count = queue.recv_many(&mut jobs, self.pace.commit_size()) => match count {
                    0 => return checkpoints.abort(),
                    _ => self.serve(jobs).await,
                },
                _ = stop.changed(), if is_open => queue.close(),
            }
        }
    }

    async fn serve(&mut self, jobs: Vec<Job>) {
        // A stack, so that the halves of a split group keep their order.
        let mut groups = vec![jobs];
        while let Some(mut jobs) = groups.pop() {
            match self.commit(&jobs).await {
                Ok(decisions) => {
                    jobs.into_iter().zip(decisions).for_each(|(job, decision)| reply(job, decision))
                }
                // Halving finds the command at fault, and lets the others through.
                Err(Failure::Internal(_)) if jobs.len() > 1 => {
                    groups.extend([jobs.split_off(jobs.len() / 2), jobs])
                }
                Err(failure) => {
                    METRICS.failed_commits.inc();
                    if !matches!(failure, Failure::Internal(_)) {
                        self.pace.outage.note();
                    }
                    jobs.into_iter().for_each(|job| reply(job, Err(failure.clone())));
                }
            }
        }
    }

    async fn commit(&mut self, jobs: &[Job]) -> Result<Decisions, Failure> {
        let mut attempts = 1;
        loop {
            return match self.attempt(jobs).await {
                Ok(decisions) => Ok(decisions),
                Err(Setback::Store(error)) if error.is_lost_race() && attempts < COMMIT_ATTEMPTS_MAX => {
                    attempts += 1;
                    continue;
                }
                Err(Setback::Store(error)) => Err(error.into()),
                Err(Setback::Panic) => Err(Failure::Internal("a rule panicked".to_owned())),
                Err(Setback::Unconfirmed(error)) => {
                    tracing::error!("a commit of {} commands was not confirmed: {error}", jobs.len());
                    Err(Failure::Unconfirmed)
                }
            };
        }
    }

    async fn attempt(&mut self, jobs: &[Job]) -> Result<Decisions, Setback> {
        let (start, writing) = (Instant::now(), self.store.begin().await?);
        let mut batch = Batch::load(&writing, &mut self.memory, jobs, self.store.is_sandbox()).await?;
        let mut decisions = Vec::with_capacity(jobs.len());
        while let Some(job) = jobs.get(decisions.len()) {
            // After a panic the batch is dropped unsaved, so nothing half-done can be seen.
            let decision = panic::catch_unwind(AssertUnwindSafe(|| batch.decide(job, &self.policies)));
            match decision.map_err(|_| Setback::Panic)? {
                Ok(answer) => decisions.push(Ok(answer)),
                Err(Stop::Refused(refusal)) => decisions.push(Err(refusal)),
                Err(Stop::Needs(account, records)) => batch.supply(&writing, account, records).await?,
            }
        }
        let Written { number, postings, statements } = batch.save(&writing).await?;
        writing.commit().await.map_err(Setback::Unconfirmed)?;
        METRICS.postings.inc_by(postings as u64);
        METRICS.statements.inc_by(statements as u64);
        METRICS.commit_seconds.observe(start.elapsed().as_secs_f64());
        batch.put_back(&mut self.memory);
        if number.is_some_and(|number| self.last_commit.replace(number).is_some_and(|last| number > last + 1))
        {
            self.pace.note_company();
        }
        Ok(decisions)
    }
}

fn reply(job: Job, result: Result<Decided, Failure>) {
    // The caller may have gone; its retry will get the stored answer.
    job.reply.send(result).ok();
}
