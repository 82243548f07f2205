//! The one write path.
//!
//! Callers queue commands. A single task takes all that are waiting and, in one transaction, locks their
//! accounts in id order, checks idempotency, loads what they name, decides them in memory, and writes
//! entries, ledger movements and outbox events with a few multi-row statements.
//!
//! - Nothing is acknowledged before it is durable.
//! - Commands are decided in the order they were queued, each seeing those before it.
//! - A refused or failing command does not affect its neighbours.
//! - A caller that stops waiting does not cancel its command.

mod account_cache;
mod batch;
mod batch_sizer;
pub mod idempotency;
mod keyring;
mod last_seen;
mod loading;
mod partition;
mod reports;
mod scheduler;
mod timing;
mod writer;

use std::sync::Arc;

use serde::Serialize;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::Instant;

use self::batch_sizer::BatchSizer;
pub use self::batch_sizer::Workload;
pub use self::keyring::Keyring;
use self::last_seen::LastSeen;
pub use self::reports::Taken;
use crate::brokerage::BrokeragePolicy;
use crate::brokerage::command::BrokerageCommand;
use crate::credit::commands::command::Command;
use crate::credit::model::policy::Policy;
use crate::credit::model::rates::IndexRate;
use crate::keys::Caller;
use crate::limits::OUTAGE_LASTS;
pub use crate::store::Answer;
use crate::store::{self, Store, StoreError};
use crate::values::clock::Timestamp;
use crate::values::money::Percent;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};

/// A handle to the write path. It is a single pointer, because every request clones it several times.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    queue: mpsc::Sender<Job>,
    /// The writer holds the other end until it has finished.
    stopping: watch::Sender<bool>,
    store: Store,
    policies: Arc<Policies>,
    batch_sizer: Arc<BatchSizer>,
    /// When a commit last found the database down or full.
    outage: Arc<LastSeen>,
}

pub struct Request {
    pub command: AnyCommand,
    pub idempotency_key: Option<Text>,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum AnyCommand {
    Credit(Command),
    Brokerage(BrokerageCommand),
}

pub struct Decided {
    pub answer: Answer,
    /// Whether the same request had been made before, so that this one changed nothing.
    pub is_repeat: bool,
}

/// The settings that the rules read.
#[derive(Clone)]
pub struct Policies {
    pub credit: Policy,
    pub journals: BrokeragePolicy,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("the server has too much work waiting; nothing was changed")]
    Overloaded,
    #[error("the database is down, full or locked; nothing was changed")]
    Unavailable,
    #[error(
        "the database did not confirm the commit; repeat the request with the same token or Idempotency-Key"
    )]
    Unconfirmed,
    /// A bug or damaged data, with its cause. Nothing was changed.
    #[error("{0}")]
    Internal(String),
}

struct Job {
    request: Request,
    fingerprint: Option<String>,
    caller: Option<Caller>,
    queued_at: Instant,
    reply: oneshot::Sender<Result<Decided, Failure>>,
}

/// A queued command, whose answer can be awaited.
pub struct Pending(oneshot::Receiver<Result<Decided, Failure>>);

impl From<Command> for Request {
    fn from(command: Command) -> Self {
        Self { command: AnyCommand::Credit(command), idempotency_key: None }
    }
}

impl From<BrokerageCommand> for Request {
    fn from(command: BrokerageCommand) -> Self {
        Self { command: AnyCommand::Brokerage(command), idempotency_key: None }
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        tracing::error!("{error}");
        if error.is_outage() { Self::Unavailable } else { Self::Internal(error.to_string()) }
    }
}

impl Job {
    fn new(request: Request) -> (Self, Pending) {
        let (reply, pending) = oneshot::channel();
        // The request is hashed here so that the caller's task pays for it, and not the single writer.
        let fingerprint = idempotency::fingerprint(&request);
        (
            Self { request, fingerprint, caller: Caller::current(), queued_at: Instant::now(), reply },
            Pending(pending),
        )
    }
}

impl Pending {
    pub async fn answer(self) -> Result<Answer, Failure> {
        Ok(self.decided().await?.answer)
    }

    pub async fn decided(self) -> Result<Decided, Failure> {
        self.0.await.unwrap_or(Err(Failure::Unconfirmed))
    }
}

impl Engine {
    pub fn start(store: Store, policies: Policies, workload: Workload) -> Self {
        let policies = Arc::new(policies);
        let batch_sizer = Arc::new(BatchSizer::new(workload));
        let (queue, jobs) = mpsc::channel(batch_sizer.queue_size());
        let (stopping, stop) = watch::channel(false);
        let outage = Arc::default();
        let writer = writer::Writer::new(
            store.clone(),
            Arc::clone(&policies),
            Arc::clone(&batch_sizer),
            Arc::clone(&outage),
        );
        store::on_own_thread(async move || writer.run(jobs, stop).await);
        Self(Arc::new(Shared { queue, stopping, store, policies, batch_sizer, outage }))
    }

    /// The most commands that the next commit takes. A bulk job that keeps twice as many queued never leaves the
    /// writer idle.
    pub fn commit_size(&self) -> usize {
        self.0.batch_sizer.commit_size()
    }

    pub fn queue_depth(&self) -> usize {
        self.0.queue.max_capacity() - self.0.queue.capacity()
    }

    /// Gives the reason why a write would probably fail at the moment, if there is one.
    pub fn trouble(&self) -> Option<&'static str> {
        let is_full = (self.0.queue.capacity() == 0).then_some("the write queue is full");
        self.0.outage.is_within(OUTAGE_LASTS).then_some("the database has just refused a write").or(is_full)
    }

    /// Commits what is queued, refuses anything more, and closes the database.
    pub async fn stop(self) {
        self.0.stopping.send_replace(true);
        self.0.stopping.closed().await;
        self.0.store.close().await;
    }

    pub fn store(&self) -> &Store {
        &self.0.store
    }

    pub fn policies(&self) -> &Policies {
        &self.0.policies
    }

    /// Runs a client's request. It fails at once if the queue is full.
    pub async fn execute(&self, request: Request) -> Result<Answer, Failure> {
        let (job, pending) = Job::new(request);
        self.0.batch_sizer.note_contention();
        self.0.queue.try_send(job).map_err(|error| match error {
            mpsc::error::TrySendError::Full(_) => Failure::Overloaded,
            mpsc::error::TrySendError::Closed(_) => Failure::Unavailable,
        })?;
        pending.answer().await
    }

    /// Queues a request of a bulk job, and waits for room if the queue is full.
    pub async fn enqueue(&self, request: Request) -> Result<Pending, Failure> {
        let (job, pending) = Job::new(request);
        self.0.queue.send(job).await.map_err(|_| Failure::Unavailable)?;
        Ok(pending)
    }

    /// Records an index's value from `from` on, or from now. The same value again changes nothing.
    pub async fn record_index_rate(
        &self,
        index: Token,
        value: Percent,
        from: Option<Timestamp>,
    ) -> Result<IndexRate, Failure> {
        let transaction = self.0.store.begin().await?;
        transaction.lock_shared().await?;
        let now = transaction.now().await?;
        let known = transaction.index_rates().await?;
        let rate = IndexRate { index, value, from: from.unwrap_or(now), recorded_at: now };
        if let Some(same) = rate.repeat_among(&known, from.is_some())? {
            return Ok(same.clone());
        }
        transaction.add_index_rate(&rate).await?;
        transaction.record_caller(Some(&rate.index)).await?;
        transaction.commit().await?;
        Ok(rate)
    }
}
