//! The task that turns the queue into commits, and decides what to do when one fails.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio::time::Instant;

use super::account_cache::AccountCache;
use super::batch::{Batch, Stop};
use super::batch_sizer::BatchSizer;
use super::last_seen::LastSeen;
use super::{Decided, Failure, Job, Policies};
use super::{loading, parts};
use crate::limits::COMMIT_ATTEMPTS_MAX;
use crate::metrics::METRICS;
use crate::store::{self, Encoded, Store, StoreError, WriteTransaction, Written};

type Decisions = Vec<Result<Decided, Failure>>;

enum Setback {
    /// Rolled back, so it is safe to try again.
    Store(StoreError),
    Panic,
    /// It can be neither parted nor decided whole.
    TooLarge,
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
            let (mut jobs, is_open) = (Vec::new(), !queue.is_closed());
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
        // A stack, so that the halves of a split group keep their order.
        let mut groups = vec![jobs];
        while let Some(mut jobs) = groups.pop() {
            match self.commit(&jobs).await {
                // Off this thread, which has the next group waiting.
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
                Err(Setback::TooLarge) => Err(Failure::Internal("the group is too large".to_owned())),
                Err(Setback::Unconfirmed(error)) => {
                    tracing::error!("a commit of {} commands was not confirmed: {error}", jobs.len());
                    Err(Failure::Unconfirmed)
                }
            };
        }
    }

    async fn attempt(&mut self, jobs: &[Job]) -> Result<Decisions, Setback> {
        let (start, transaction) = (Instant::now(), Arc::new(self.store.begin().await?));
        let located = loading::locate(&transaction, &mut self.cache, jobs).await?;
        let accounts = loading::owners(&located, false);
        let parts = parts::split(jobs, located).ok_or(Setback::TooLarge)?;
        let stamps = transaction.lock_accounts(&accounts).await?;

        let (mut decisions, mut written) = (Vec::with_capacity(jobs.len()), Vec::new());
        let mut unsaved: Option<Encoded> = None;
        for part in parts {
            let own = Vec::from_iter(part.jobs.iter().map(|job| &jobs[*job]));
            let mut batch = Batch::load(&transaction, &mut self.cache, &own, part.located, &stamps).await?;
            // Only now, so that the loading did not have to wait for it.
            let saving = unsaved.take().map(|encoded| {
                let transaction = Arc::clone(&transaction);
                store::on_own_thread(async move || transaction.save(encoded).await)
            });
            decisions.extend(part.jobs.into_iter().zip(self.decide(&transaction, &mut batch, &own).await?));
            unsaved = Some(batch.finish(&mut self.cache));
            if let Some(saving) = saving {
                written.push(saving.await.map_err(|_| Setback::Panic)??);
            }
        }
        written.push(transaction.save(unsaved.unwrap_or_default()).await?);
        Arc::into_inner(transaction)
            .expect("every saving has ended")
            .commit()
            .await
            .map_err(Setback::Unconfirmed)?;
        METRICS.commit_seconds.observe(start.elapsed().as_secs_f64());
        written.iter().for_each(|written| self.note(written));
        self.batch_sizer.note_commit();
        decisions.sort_unstable_by_key(|(job, _)| *job);
        Ok(decisions.into_iter().map(|(_, decision)| decision).collect())
    }

    async fn decide(
        &self,
        transaction: &WriteTransaction,
        batch: &mut Batch,
        jobs: &[&Job],
    ) -> Result<Decisions, Setback> {
        let mut decisions = Vec::with_capacity(jobs.len());
        while let Some(job) = jobs.get(decisions.len()) {
            // After a panic the batch is dropped unsaved, so nothing half-done can be seen.
            let decision = panic::catch_unwind(AssertUnwindSafe(|| batch.decide(job, &self.policies)));
            match decision.map_err(|_| Setback::Panic)? {
                Ok(answer) => decisions.push(Ok(answer)),
                Err(Stop::Refused(refusal)) => decisions.push(Err(refusal)),
                Err(Stop::Needs(account, records)) => batch.supply(transaction, account, records).await?,
            }
        }
        Ok(decisions)
    }

    fn note(&mut self, Written { head: [before, after], postings, statements }: &Written) {
        METRICS.postings.inc_by(*postings as u64);
        METRICS.statements.inc_by(*statements as u64);
        if self.last_commit.replace(*after).is_some_and(|last| *before > last) {
            self.batch_sizer.note_contention();
        }
    }
}

fn reply(job: Job, result: Result<Decided, Failure>) {
    // The caller may have gone; its retry will get the stored answer.
    job.reply.send(result).ok();
}
