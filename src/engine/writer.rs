//! The task that turns the queue into commits, and decides what to do when one fails.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use tokio::sync::{mpsc, watch};

use super::batch::{Batch, Stop};
use super::{Decided, Failure, Job, Policies};
use crate::limits::{COMMIT_ATTEMPTS_MAX, COMMIT_COMMANDS_MAX};
use crate::store::{Store, StoreError};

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

pub async fn run(
    mut queue: mpsc::Receiver<Job>,
    mut stop: watch::Receiver<bool>,
    store: Store,
    policies: Arc<Policies>,
) {
    loop {
        let mut jobs = Vec::new();
        let is_open = !queue.is_closed();
        tokio::select! {
            count = queue.recv_many(&mut jobs, COMMIT_COMMANDS_MAX) => match count {
                0 => return,
                _ => serve(jobs, &store, &policies).await,
            },
            _ = stop.changed(), if is_open => queue.close(),
        }
    }
}

async fn serve(jobs: Vec<Job>, store: &Store, policies: &Policies) {
    // A stack, so that the halves of a split group keep their order.
    let mut groups = vec![jobs];
    while let Some(mut jobs) = groups.pop() {
        match commit(&jobs, store, policies).await {
            Ok(decisions) => {
                jobs.into_iter().zip(decisions).for_each(|(job, decision)| reply(job, decision));
            }
            // Halving finds the command at fault, and lets the others through.
            Err(Failure::Internal(_)) if jobs.len() > 1 => {
                groups.extend([jobs.split_off(jobs.len() / 2), jobs])
            }
            Err(failure) => jobs.into_iter().for_each(|job| reply(job, Err(failure.clone()))),
        }
    }
}

fn reply(job: Job, result: Result<Decided, Failure>) {
    // The caller may have gone; its retry will get the stored answer.
    job.reply.send(result).ok();
}

async fn commit(jobs: &[Job], store: &Store, policies: &Policies) -> Result<Decisions, Failure> {
    let mut attempts = 1;
    loop {
        return match attempt(jobs, store, policies).await {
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

async fn attempt(jobs: &[Job], store: &Store, policies: &Policies) -> Result<Decisions, Setback> {
    let writing = store.begin().await?;
    let mut batch = Batch::load(&writing, jobs, store.is_sandbox()).await?;
    let mut decisions = Vec::with_capacity(jobs.len());
    while let Some(job) = jobs.get(decisions.len()) {
        // After a panic the batch is dropped unsaved, so nothing half-done can be seen.
        match panic::catch_unwind(AssertUnwindSafe(|| batch.decide(job, policies)))
            .map_err(|_| Setback::Panic)?
        {
            Ok(answer) => decisions.push(Ok(answer)),
            Err(Stop::Refused(refusal)) => decisions.push(Err(refusal)),
            Err(Stop::Needs(account, records)) => batch.supply(&writing, account, records).await?,
        }
    }
    batch.save(&writing).await?;
    writing.commit().await.map_err(Setback::Unconfirmed)?;
    Ok(decisions)
}
