//! The task that turns the queue into commits, and decides what to do when one fails.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tracing::{Instrument, debug_span};

use super::account_cache::AccountCache;
use super::batch::{Batch, Stop};
use super::batch_sizer::BatchSizer;
use super::last_seen::LastSeen;
use super::timing::{CommitTiming, Phase, milliseconds};
use super::{Decided, Failure, Job, Policies, loading, partition};
use crate::credit::model::record::RecordKey;
use crate::limits::COMMIT_ATTEMPTS_MAX;
use crate::metrics::METRICS;
use crate::store::{self, Encoded, Store, StoreError, WriteTransaction, Written};
use crate::values::ledger::AccountId;

type Decisions = Vec<Result<Decided, Failure>>;

/// Why one attempt at a group commit failed.
enum AttemptError {
    /// The transaction was rolled back, so it is safe to try again.
    Store(StoreError),
    /// A bug, with what the panic said.
    Panic(String),
    /// The group cannot be partitioned, and is too large to be decided whole.
    TooLarge,
    /// The commit may have been applied, so trying again could post twice.
    Unconfirmed(StoreError),
}

impl AttemptError {
    fn of_panicked_rule(payload: Box<dyn Any + Send>) -> Self {
        let formatted = payload.downcast_ref::<String>().map(String::as_str);
        let message = formatted.or_else(|| payload.downcast_ref::<&str>().copied());
        Self::Panic(format!("a rule panicked: {}", message.unwrap_or("it gave no message")))
    }
}

impl From<StoreError> for AttemptError {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

pub struct Writer {
    store: Store,
    policies: Arc<Policies>,
    batch_sizer: Arc<BatchSizer>,
    outage: Arc<LastSeen>,
    cache: AccountCache,
    last_commit: Option<i64>,
}

impl Writer {
    pub fn new(
        store: Store,
        policies: Arc<Policies>,
        batch_sizer: Arc<BatchSizer>,
        outage: Arc<LastSeen>,
    ) -> Self {
        Self { store, policies, batch_sizer, outage, cache: AccountCache::default(), last_commit: None }
    }

    pub async fn run(mut self, mut queue: mpsc::Receiver<Job>, mut stop: watch::Receiver<bool>) {
        let checkpoints = tokio::spawn(self.store.clone().checkpoint_regularly());
        loop {
            let mut jobs = Vec::new();
            let is_open = !queue.is_closed();
            tokio::select! {
                count = queue.recv_many(&mut jobs, self.batch_sizer.commit_size()) => match count {
                    0 => return checkpoints.abort(),
                    _ => self.serve(jobs).await,
                },
                _ = stop.changed(), if is_open => queue.close(),
            }
        }
    }

    async fn serve(&mut self, jobs: Vec<Job>) {
        // This is a stack, so that the halves of a split group keep their order.
        let mut groups = vec![jobs];
        while let Some(mut jobs) = groups.pop() {
            match self.commit(&jobs).await {
                // Another task sends the replies, because the next group is waiting for this thread.
                Ok(decisions) => drop(tokio::spawn(async {
                    jobs.into_iter().zip(decisions).for_each(|(job, decision)| reply(job, decision))
                })),
                // Halving finds the command at fault and lets the others through, or makes a group small enough.
                Err(Failure::Internal(_)) if jobs.len() > 1 => {
                    groups.extend([jobs.split_off(jobs.len() / 2), jobs])
                }
                Err(failure) => {
                    METRICS.failed_commits.inc();
                    if !matches!(failure, Failure::Internal(_)) {
                        self.outage.note();
                    }
                    jobs.into_iter().for_each(|job| reply(job, Err(failure.clone())));
                }
            }
        }
    }

    async fn commit(&mut self, jobs: &[Job]) -> Result<Decisions, Failure> {
        let queue_wait = jobs.first().map(|oldest| oldest.queued_at.elapsed()).unwrap_or_default();
        let mut timing = CommitTiming::new(jobs.len(), queue_wait);
        let span = debug_span!("group_commit", commands = jobs.len(), queue_ms = milliseconds(queue_wait));
        let result = self.attempt_until_settled(jobs, &mut timing).instrument(span).await;
        timing.warn_if_slow(result.is_ok());
        result
    }

    /// Tries again only where another process won a race, since the next attempt will see what that one wrote.
    async fn attempt_until_settled(
        &mut self,
        jobs: &[Job],
        timing: &mut CommitTiming,
    ) -> Result<Decisions, Failure> {
        loop {
            timing.attempt += 1;
            return match self.attempt(jobs, timing).await {
                Ok(decisions) => Ok(decisions),
                Err(AttemptError::Store(error))
                    if error.is_lost_race() && timing.attempt < COMMIT_ATTEMPTS_MAX =>
                {
                    tracing::debug!(attempt = timing.attempt, %error, "lost a race, and will try again");
                    continue;
                }
                Err(AttemptError::Store(error)) => Err(error.into()),
                Err(AttemptError::Panic(cause)) => {
                    tracing::error!("{cause}");
                    Err(Failure::Internal(cause))
                }
                Err(AttemptError::TooLarge) => Err(Failure::Internal("the group is too large".to_owned())),
                Err(AttemptError::Unconfirmed(error)) => {
                    tracing::error!("a commit of {} commands was not confirmed: {error}", jobs.len());
                    Err(Failure::Unconfirmed)
                }
            };
        }
    }

    async fn attempt(&mut self, jobs: &[Job], timing: &mut CommitTiming) -> Result<Decisions, AttemptError> {
        let started_at = Instant::now();
        let transaction = Arc::new(timing.measure(Phase::Lock, self.store.begin()).await?);
        let located =
            timing.measure(Phase::Load, loading::locate(&transaction, &mut self.cache, jobs)).await?;
        let accounts = loading::credit_accounts(&located);
        timing.accounts = accounts.len() + loading::cash_accounts(&located).len();
        let partitions = partition::split(jobs, located).ok_or(AttemptError::TooLarge)?;
        let stamps = timing.measure(Phase::Lock, transaction.lock_accounts(&accounts)).await?;

        let mut decisions = Vec::with_capacity(jobs.len());
        let mut written = Vec::new();
        let mut unsaved: Option<Encoded> = None;
        for partition in partitions {
            let own_jobs = Vec::from_iter(partition.jobs.iter().map(|job| &jobs[*job]));
            let load = Batch::load(&transaction, &mut self.cache, &own_jobs, partition.located, &stamps);
            let mut batch = timing.measure(Phase::Load, load).await?;
            // The previous partition is saved after this one is loaded, because both need the one connection.
            let saving = unsaved.take().map(|encoded| {
                let transaction = Arc::clone(&transaction);
                let span = debug_span!("background_save");
                store::on_own_thread(async move || transaction.save(encoded).instrument(span).await)
            });
            let decided = self.decide(&transaction, &mut batch, &own_jobs, timing).await?;
            decisions.extend(partition.jobs.into_iter().zip(decided));
            unsaved = Some(timing.measure(Phase::Save, async { batch.finish(&mut self.cache) }).await);
            if let Some(saving) = saving {
                let saved = timing.measure(Phase::Save, saving).await;
                written.push(saved.map_err(|error| AttemptError::Panic(format!("saving failed: {error}")))??);
            }
        }
        written.push(timing.measure(Phase::Save, transaction.save(unsaved.unwrap_or_default())).await?);
        let transaction = Arc::into_inner(transaction).expect("every saving has ended");
        timing.measure(Phase::Commit, transaction.commit()).await.map_err(AttemptError::Unconfirmed)?;

        METRICS.commit_seconds.observe(started_at.elapsed().as_secs_f64());
        written.iter().for_each(|written| self.note_written(written));
        self.batch_sizer.note_commit();
        decisions.sort_unstable_by_key(|(job, _)| *job);
        Ok(decisions.into_iter().map(|(_, decision)| decision).collect())
    }

    async fn decide(
        &self,
        transaction: &WriteTransaction,
        batch: &mut Batch,
        jobs: &[&Job],
        timing: &mut CommitTiming,
    ) -> Result<Decisions, AttemptError> {
        let mut decisions = Vec::with_capacity(jobs.len());
        loop {
            let rules = async { self.decide_loaded(batch, jobs, &mut decisions) };
            let Some((account, records)) = timing.measure(Phase::Rules, rules).await? else {
                return Ok(decisions);
            };
            timing.measure(Phase::Load, batch.supply(transaction, account, records)).await?;
        }
    }

    /// Decides the jobs that have no decision yet. Stops at one that needs more of an account loaded, and gives what.
    fn decide_loaded(
        &self,
        batch: &mut Batch,
        jobs: &[&Job],
        decisions: &mut Decisions,
    ) -> Result<Option<(AccountId, Vec<RecordKey>)>, AttemptError> {
        while let Some(job) = jobs.get(decisions.len()) {
            // After a panic the batch is dropped unsaved, so nothing half-done can be seen.
            let decision = panic::catch_unwind(AssertUnwindSafe(|| batch.decide(job, &self.policies)));
            match decision.map_err(AttemptError::of_panicked_rule)? {
                Ok(answer) => decisions.push(Ok(answer)),
                Err(Stop::Refused(refusal)) => decisions.push(Err(refusal)),
                Err(Stop::Needs(account, records)) => return Ok(Some((account, records))),
            }
        }
        Ok(None)
    }

    fn note_written(&mut self, written: &Written) {
        METRICS.postings.inc_by(written.postings as u64);
        METRICS.statements.inc_by(written.statements as u64);
        // A gap in the commit numbers means that another process has written.
        if self.last_commit.replace(written.last_commit).is_some_and(|own| written.previous_commit > own) {
            self.batch_sizer.note_contention();
        }
    }
}

fn reply(job: Job, result: Result<Decided, Failure>) {
    // The caller may have gone; its retry will get the stored answer.
    job.reply.send(result).ok();
}
