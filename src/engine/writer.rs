//! The task that turns one lane's queue into commits, and decides what to do when one fails.

use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tracing::{Instrument, debug_span};

use super::account_cache::AccountCache;
use super::batch::{Batch, Stop};
use super::lanes::Share;
use super::supervision::{caught, message_of};
use super::timing::{CommitTiming, Phase, milliseconds};
use super::{Decided, Failure, Job, Policies, Shared, loading, partition};
use crate::credit::model::record::RecordKey;
use crate::limits::{COMMIT_ATTEMPTS_MAX, COMMIT_COMMANDS_MAX};
use crate::metrics::METRICS;
use crate::store::{self, Encoded, StoreError, WriteTransaction, Written};
use crate::values::ledger::AccountId;

const TASK: &str = "the writer";

type Decisions = Vec<Result<Decided, Failure>>;

/// Why one attempt at a group commit failed.
enum AttemptError {
    /// The transaction was rolled back, so it is safe to try again.
    Store(StoreError),
    /// A bug, with what the panic said.
    Panic(String),
    /// The group cannot be partitioned, and is too large to be decided whole.
    TooLarge,
    /// A command was withdrawn, so the transaction was rolled back.
    Withdrawn,
    /// The commit may have been applied, so trying again could post twice.
    Unconfirmed(StoreError),
}

impl From<StoreError> for AttemptError {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

pub struct Writer {
    shared: Arc<Shared>,
    lane: usize,
    cache: AccountCache,
    /// Whether the current attempt has sent its commit.
    is_committing: bool,
}

impl Writer {
    pub fn new(shared: Arc<Shared>, lane: usize) -> Self {
        let cache = AccountCache::for_one_of(shared.lanes.count());
        Self { shared, lane, cache, is_committing: false }
    }

    /// Runs until the sender of `closing` is dropped, and then until its queue is empty.
    pub async fn run(mut self, mut queue: mpsc::Receiver<Share>, mut closing: watch::Receiver<()>) {
        loop {
            let is_open = !queue.is_closed();
            tokio::select! {
                first = queue.recv() => match first {
                    Some(first) => self.serve_waiting(first, &mut queue).await,
                    None => return,
                },
                _ = closing.changed(), if is_open => queue.close(),
            }
        }
    }

    async fn serve_waiting(&mut self, first: Share, queue: &mut mpsc::Receiver<Share>) {
        let mut jobs = first.jobs;
        let mut unfinished = Vec::from_iter(first.unfinished);
        while jobs.len() < COMMIT_COMMANDS_MAX
            && let Ok(share) = queue.try_recv()
        {
            jobs.extend(share.jobs);
            unfinished.extend(share.unfinished);
        }
        self.shared.status.note_busy(self.lane);
        // A panic drops the jobs, whose callers then learn that their commands are unconfirmed.
        caught(TASK, self.serve(jobs)).await.ok();
        self.shared.status.note_idle(self.lane);
        drop(unfinished);
    }

    async fn serve(&mut self, jobs: Vec<Job>) {
        // This is a stack, so that the halves of a split group keep their order.
        let mut groups = vec![jobs];
        while let Some(mut jobs) = groups.pop() {
            self.drop_overdue(&mut jobs);
            if jobs.is_empty() {
                continue;
            }
            match self.commit(&jobs).await {
                // Another task sends the replies, because the next group is waiting for this thread.
                Ok(Some(decisions)) => drop(tokio::spawn(async {
                    jobs.into_iter().zip(decisions).for_each(|(job, decision)| job.reply.send(decision))
                })),
                Ok(None) => groups.push(jobs),
                // Halving finds the command at fault and lets the others through, or makes a group small enough.
                Err(Failure::Internal(_)) if jobs.len() > 1 => {
                    groups.extend([jobs.split_off(jobs.len() / 2), jobs])
                }
                Err(failure) => {
                    METRICS.failed_commits.inc();
                    if !matches!(failure, Failure::Internal(_)) {
                        self.shared.status.note_outage();
                    }
                    jobs.into_iter().for_each(|job| job.reply.send(Err(failure.clone())));
                }
            }
        }
    }

    /// Fails the commands that have waited too long without trying them, so that a long queue does not wait out the
    /// database's timeouts once for each of its groups.
    fn drop_overdue(&self, jobs: &mut Vec<Job>) {
        let now = Instant::now();
        let is_overdue =
            |job: &mut Job| job.reply.is_withdrawn() || self.shared.status.deadline(job.queued_at) <= now;
        jobs.extract_if(.., is_overdue).for_each(|job| job.reply.send(Err(Failure::Unavailable)));
    }

    /// Gives `None` if nothing was written and the group must be decided again.
    async fn commit(&mut self, jobs: &[Job]) -> Result<Option<Decisions>, Failure> {
        self.shared.settings.record(&self.shared.store).await?;
        let queue_wait = jobs.first().map(|oldest| oldest.queued_at.elapsed()).unwrap_or_default();
        let mut timing = CommitTiming::new(jobs.len(), queue_wait);
        let span = debug_span!("group_commit", commands = jobs.len(), queue_ms = milliseconds(queue_wait));
        let settled = caught(TASK, self.attempt_until_settled(jobs, &mut timing).instrument(span)).await;
        let was_committing = mem::take(&mut self.is_committing);
        let result = settled.unwrap_or_else(|cause| {
            self.cache.clear();
            Err(if was_committing { Failure::Unconfirmed } else { Failure::Internal(cause) })
        });
        timing.warn_if_slow(matches!(result, Ok(Some(_))));
        result
    }

    /// Tries again only where another writer won a race, since the next attempt will see what that one wrote.
    async fn attempt_until_settled(
        &mut self,
        jobs: &[Job],
        timing: &mut CommitTiming,
    ) -> Result<Option<Decisions>, Failure> {
        loop {
            timing.attempt += 1;
            return match self.attempt(jobs, timing).await {
                Ok(decisions) => Ok(Some(decisions)),
                Err(AttemptError::Withdrawn) => Ok(None),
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
                Err(AttemptError::Unconfirmed(error)) => Err(Failure::of_commit(error)),
            };
        }
    }

    async fn attempt(&mut self, jobs: &[Job], timing: &mut CommitTiming) -> Result<Decisions, AttemptError> {
        let started_at = Instant::now();
        let Shared { store, settings, lanes, batch_sizer, status, .. } = &*self.shared;
        let (transaction, outset) = timing.measure(Phase::Lock, store.begin_group_commit()).await?;
        let transaction = Arc::new(transaction);
        batch_sizer.note_commits_of_others(outset.commits_of_others);
        timing.measure(Phase::Load, settings.refresh(&transaction, outset.last_setting)).await?;
        let policies = settings.policies();
        let located = timing.measure(Phase::Load, loading::locate(&transaction, &lanes.owners, jobs)).await?;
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
                store::on_own_thread(async move || Box::pin(transaction.save(encoded)).instrument(span).await)
            });
            let decided = decide(&transaction, &mut batch, &own_jobs, policies, timing).await?;
            decisions.extend(partition.jobs.into_iter().zip(decided));
            unsaved = Some(timing.measure(Phase::Save, async { batch.finish(&mut self.cache) }).await);
            if let Some(saving) = saving {
                let saved = timing.measure(Phase::Save, saving).await;
                written.push(saved.map_err(|error| AttemptError::Panic(format!("saving failed: {error}")))??);
                status.note_progress(self.lane);
            }
        }
        written.push(timing.measure(Phase::Save, transaction.save(unsaved.unwrap_or_default())).await?);
        let transaction = Arc::into_inner(transaction).expect("every saving has ended");
        claim(jobs)?;
        self.is_committing = true;
        timing.measure(Phase::Commit, transaction.commit()).await.map_err(AttemptError::Unconfirmed)?;

        METRICS.commit_seconds.observe(started_at.elapsed().as_secs_f64());
        for Written { postings, statements } in written {
            METRICS.postings.inc_by(postings as u64);
            METRICS.statements.inc_by(statements as u64);
        }
        status.note_progress(self.lane);
        decisions.sort_unstable_by_key(|(job, _)| *job);
        Ok(decisions.into_iter().map(|(_, decision)| decision).collect())
    }
}

/// Claims all the commands for a commit, or none if a caller has withdrawn one.
fn claim(jobs: &[Job]) -> Result<(), AttemptError> {
    if jobs.iter().all(|job| job.reply.claim()) {
        return Ok(());
    }
    jobs.iter().for_each(|job| job.reply.release());
    Err(AttemptError::Withdrawn)
}

async fn decide(
    transaction: &WriteTransaction,
    batch: &mut Batch,
    jobs: &[&Job],
    policies: &Policies,
    timing: &mut CommitTiming,
) -> Result<Decisions, AttemptError> {
    let mut decisions = Vec::with_capacity(jobs.len());
    loop {
        let rules = async { decide_loaded(batch, jobs, policies, &mut decisions) };
        let Some((account, records)) = timing.measure(Phase::Rules, rules).await? else {
            return Ok(decisions);
        };
        timing.measure(Phase::Load, batch.supply(transaction, account, records)).await?;
    }
}

/// Decides the jobs that have no decision yet. Stops at one that needs more of an account loaded, and gives what.
fn decide_loaded(
    batch: &mut Batch,
    jobs: &[&Job],
    policies: &Policies,
    decisions: &mut Decisions,
) -> Result<Option<(AccountId, Vec<RecordKey>)>, AttemptError> {
    while let Some(job) = jobs.get(decisions.len()) {
        // After a panic the batch is dropped unsaved, so nothing half-done can be seen.
        let decision = panic::catch_unwind(AssertUnwindSafe(|| batch.decide(job, policies)))
            .map_err(|payload| AttemptError::Panic(format!("a rule panicked: {}", message_of(&*payload))))?;
        match decision {
            Ok(answer) => decisions.push(Ok(answer)),
            Err(Stop::Refused(refusal)) => decisions.push(Err(refusal)),
            Err(Stop::Needs(account, records)) => return Ok(Some((account, records))),
        }
    }
    Ok(None)
}
