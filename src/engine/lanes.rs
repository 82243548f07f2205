//! Shares the commands out among the writers. Each writer has a lane, and each account belongs in one.
//!
//! Lanes keep the writers out of each other's way, but only the database's locks make them safe, as they do between
//! processes. So a request whose account is not known yet may take any lane.
//!
//! The commands of a bulk job must be decided as if in the order of their queue. They are dealt out a group at a
//! time, in shares that have no account and no token in common, and the next group waits until all are done.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};

use super::owners::Owners;
use super::{Job, Request, partition};
use crate::limits::{COMMIT_COMMANDS_MAX, QUEUE_COMMITS_MAX};
use crate::store::Store;
use crate::values::ledger::AccountId;

/// The lane of whatever has no one credit account.
const FIRST_LANE: usize = 0;

/// What goes into a lane at once: one request, or that lane's part of a bulk job's group.
pub struct Share {
    pub jobs: Vec<Job>,
    /// The writer drops this when it has done with the jobs.
    pub unfinished: Option<oneshot::Sender<()>>,
}

pub struct Lanes {
    queues: Vec<mpsc::Sender<Share>>,
    pub owners: Owners,
}

impl Lanes {
    /// Also gives the writers' ends of the lanes.
    pub fn new(count: usize) -> (Self, Vec<mpsc::Receiver<Share>>) {
        let (queues, ends) =
            (0..count).map(|_| mpsc::channel(QUEUE_COMMITS_MAX * COMMIT_COMMANDS_MAX)).unzip();
        (Self { queues, owners: Owners::default() }, ends)
    }

    pub fn count(&self) -> usize {
        self.queues.len()
    }

    pub fn depth(&self) -> usize {
        self.queues.iter().map(|queue| queue.max_capacity() - queue.capacity()).sum()
    }

    pub fn is_any_full(&self) -> bool {
        self.queues.iter().any(|queue| queue.capacity() == 0)
    }

    pub fn is_any_closed(&self) -> bool {
        self.queues.iter().any(mpsc::Sender::is_closed)
    }

    /// Queues a client's request, unless its lane is full or closed.
    pub fn try_send(&self, job: Job) -> Result<(), TrySendError<Share>> {
        let lane = if self.count() > 1 { self.lane_of_request(&job.request) } else { FIRST_LANE };
        self.queues[lane].try_send(Share { jobs: vec![job], unfinished: None })
    }

    /// Gives each lane its share of a bulk job's group, and waits until the writers have done with them.
    pub async fn deal(&self, store: &Store, jobs: Vec<Job>) {
        let mut shares = Vec::from_iter(self.queues.iter().map(|_| Vec::new()));
        match self.lanes_of_group(store, &jobs).await {
            Some(lanes) => lanes.into_iter().zip(jobs).for_each(|(lane, job)| shares[lane].push(job)),
            None => shares[FIRST_LANE] = jobs,
        }
        let mut awaited = Vec::new();
        for (queue, jobs) in self.queues.iter().zip(shares).filter(|(_, jobs)| !jobs.is_empty()) {
            let (unfinished, finished) = oneshot::channel();
            // Jobs that cannot be sent are dropped, which their callers learn.
            queue.send(Share { jobs, unfinished: Some(unfinished) }).await.ok();
            awaited.push(finished);
        }
        for finished in awaited {
            finished.await.ok();
        }
    }

    /// Gives each job's lane, or `None` if the group must stay together.
    async fn lanes_of_group(&self, store: &Store, jobs: &[Job]) -> Option<Vec<usize>> {
        if self.count() == 1 {
            return None;
        }
        let commands = partition::each_on_one_account(jobs)?;
        let named = commands.iter().flat_map(|it| it.references()).map(|it| (it.kind, it.token.clone()));
        // If this fails, the writer meets the same failure and reports it.
        let located = self.owners.locate(named, async |unknown| store.locate(unknown).await).await.ok()?;
        let owners = partition::owners(&commands, &located)?;
        Some(
            owners.into_iter().map(|owner| owner.map_or(FIRST_LANE, |id| self.lane_of_account(id))).collect(),
        )
    }

    fn lane_of_request(&self, request: &Request) -> usize {
        let Some(subject) = request.credit_command().and_then(|command| command.subject().ok()) else {
            return FIRST_LANE;
        };
        match self.owners.remembered(&(subject.kind, subject.token.clone())) {
            Some(place) => self.lane_of_account(place.account),
            None => self.lane_of(FixedState::default().hash_one(subject.token)),
        }
    }

    fn lane_of_account(&self, AccountId(id): AccountId) -> usize {
        self.lane_of(id.unsigned_abs())
    }

    fn lane_of(&self, number: u64) -> usize {
        usize::try_from(number % self.count() as u64).expect("it is less than the number of lanes")
    }
}
