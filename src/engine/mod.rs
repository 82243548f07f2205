//! The one write path.
//!
//! Callers queue commands. A writer takes all that are waiting in its lane and, in one transaction, locks their
//! accounts in id order, checks idempotency, loads what they name, decides them in memory, and writes
//! entries, ledger movements and outbox events with a few multi-row statements.
//!
//! - Nothing is acknowledged before it is durable.
//! - A bulk job's commands are decided as if in the order they were queued, each seeing those before it.
//! - A refused or failing command does not affect its neighbours.
//! - A caller that hangs up does not cancel its command.
//! - No caller waits without bound, and a command that is reported as unavailable is never committed.

mod account_cache;
mod batch;
mod batch_sizer;
mod billing_settings;
mod failure;
pub mod idempotency;
mod keyring;
mod lanes;
mod last_seen;
mod loading;
mod owners;
mod partition;
mod pending;
mod reports;
mod scheduler;
mod supervision;
mod timing;
mod write_path;
mod writer;
mod writer_status;

use std::sync::Arc;

use serde::Serialize;
use tokio::sync::{Mutex, mpsc, watch};
use tokio::time::Instant;

use self::batch_sizer::BatchSizer;
pub use self::batch_sizer::Workload;
use self::billing_settings::BillingSettings;
pub use self::billing_settings::record as record_settings;
pub use self::failure::Failure;
pub use self::keyring::Keyring;
use self::lanes::Lanes;
pub use self::pending::Pending;
use self::pending::Reply;
pub use self::reports::Taken;
pub use self::supervision::caught;
use self::writer_status::WriterStatus;
use crate::brokerage::BrokeragePolicy;
use crate::brokerage::command::BrokerageCommand;
use crate::credit::commands::command::Command;
use crate::credit::model::policy::Policy;
use crate::credit::model::rates::IndexRate;
use crate::keys::Caller;
use crate::settings::Settings;
pub use crate::store::Answer;
use crate::store::{self, Store};
use crate::values::clock::Timestamp;
use crate::values::money::Percent;
use crate::values::text::{Text, Token};

/// A handle to the write path. It is a single pointer, because every request clones it several times.
#[derive(Clone)]
pub struct Engine(Arc<Handle>);

struct Handle {
    bulk_queue: mpsc::Sender<Job>,
    /// The write path holds the other end until it has finished.
    stopping: watch::Sender<bool>,
    sweeping: Mutex<()>,
    shared: Arc<Shared>,
}

/// What the callers and the writers share.
struct Shared {
    lanes: Lanes,
    store: Store,
    settings: BillingSettings,
    batch_sizer: BatchSizer,
    status: Arc<WriterStatus>,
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

struct Job {
    request: Request,
    fingerprint: Option<String>,
    caller: Option<Caller>,
    queued_at: Instant,
    reply: Reply,
}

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

impl Request {
    fn credit_command(&self) -> Option<&Command> {
        match &self.command {
            AnyCommand::Credit(command) => Some(command),
            AnyCommand::Brokerage(_) => None,
        }
    }
}

impl Job {
    fn new(request: Request) -> (Self, Pending) {
        let queued_at = Instant::now();
        let (reply, pending) = pending::channel(queued_at);
        // The request is hashed here so that the caller's task pays for it, and not a writer.
        let fingerprint = idempotency::fingerprint(&request);
        (Self { request, fingerprint, caller: Caller::current(), queued_at, reply }, pending)
    }
}

impl Engine {
    /// Starts an engine that records no settings, as that of a dry run's scratch database must not.
    pub fn start(store: Store, policies: Policies, workload: Workload) -> Self {
        Self::start_with(store, BillingSettings::with_nothing_to_record(policies), workload, 1)
    }

    /// Starts an engine that records this process's settings before its first command or sweep. One that is given
    /// neither, as in a dry run, records nothing.
    pub fn start_recording(store: Store, settings: &Settings, workload: Workload) -> Self {
        let writers = if store.has_concurrent_writes() { settings.writers() } else { 1 };
        Self::start_with(store, BillingSettings::of(settings), workload, writers)
    }

    fn start_with(store: Store, settings: BillingSettings, workload: Workload, writers: usize) -> Self {
        let batch_sizer = BatchSizer::new(workload);
        let (bulk_queue, bulk_jobs) = mpsc::channel(batch_sizer.queue_size());
        let (lanes, lane_ends) = Lanes::new(writers);
        let (stopping, stop) = watch::channel(false);
        let shared = Arc::new(Shared { lanes, store, settings, batch_sizer, status: Arc::default() });
        let for_writers = Arc::clone(&shared);
        store::on_own_thread(async move || write_path::run(for_writers, lane_ends, bulk_jobs, stop).await);
        Self(Arc::new(Handle { bulk_queue, stopping, sweeping: Mutex::default(), shared }))
    }

    fn shared(&self) -> &Shared {
        &self.0.shared
    }

    /// Records this process's settings at once, for a job that may turn out to have no commands.
    pub async fn record_settings(&self) -> Result<(), Failure> {
        self.shared().settings.record(self.store()).await
    }

    /// The most commands that the next commit takes. A bulk job that keeps twice as many queued never leaves the
    /// writer idle.
    pub fn commit_size(&self) -> usize {
        self.shared().batch_sizer.commit_size()
    }

    pub fn queue_depth(&self) -> usize {
        self.shared().lanes.depth() + self.0.bulk_queue.max_capacity() - self.0.bulk_queue.capacity()
    }

    /// Gives the reason why a write would probably fail at the moment, if there is one.
    pub fn trouble(&self) -> Option<&'static str> {
        let troubles = [
            (self.0.bulk_queue.is_closed() || self.shared().lanes.is_any_closed(), "the writer has stopped"),
            (self.shared().status.has_outage(), "the database has just refused a write"),
            (self.shared().status.is_stalled(), "the database is not answering a write"),
            (self.shared().lanes.is_any_full(), "the write queue is full"),
        ];
        troubles.into_iter().find_map(|(applies, reason)| applies.then_some(reason))
    }

    /// Commits what is queued, refuses anything more, and closes the database.
    pub async fn stop(self) {
        self.0.stopping.send_replace(true);
        self.0.stopping.closed().await;
        self.store().close().await;
    }

    pub fn store(&self) -> &Store {
        &self.shared().store
    }

    /// The settings in force, which another process may change at any time.
    pub fn policies(&self) -> &Policies {
        self.shared().settings.policies()
    }

    /// Runs a client's request. It fails at once if the queue is full.
    pub async fn execute(&self, request: Request) -> Result<Answer, Failure> {
        let (job, pending) = Job::new(request);
        self.shared().batch_sizer.note_contention();
        self.shared().lanes.try_send(job).map_err(|error| match error {
            mpsc::error::TrySendError::Full(_) if !self.shared().status.is_stalled() => Failure::Overloaded,
            _ => Failure::Unavailable,
        })?;
        pending.answer().await
    }

    /// Queues a request of a bulk job, and waits for room if the queue is full.
    pub async fn enqueue(&self, request: Request) -> Result<Pending, Failure> {
        let (job, pending) = Job::new(request);
        let queued_at = job.queued_at;
        tokio::select! {
            biased;
            sent = self.0.bulk_queue.send(job) => sent.map_err(|_| Failure::Interrupted)?,
            () = self.shared().status.overdue(queued_at) => return Err(Failure::Interrupted),
        }
        Ok(pending.of_bulk_job(&self.shared().status))
    }

    /// Records an index's value from `from` on, or from now. The same value again changes nothing.
    pub async fn record_index_rate(
        &self,
        index: Token,
        value: Percent,
        from: Option<Timestamp>,
    ) -> Result<IndexRate, Failure> {
        let transaction = self.store().begin().await?;
        transaction.lock_shared().await?;
        let now = transaction.now().await?;
        let known = transaction.index_rates().await?;
        let rate = IndexRate { index, value, from: from.unwrap_or(now), recorded_at: now };
        if let Some(same) = rate.repeat_among(&known, from.is_some())? {
            return Ok(same.clone());
        }
        transaction.add_index_rate(&rate).await?;
        transaction.record_caller(Some(&rate.index)).await?;
        transaction.commit().await.map_err(Failure::of_commit)?;
        Ok(rate)
    }
}
