//! The two ends of a queued command: the caller's, which waits for a limited time, and the writer's.
//!
//! A caller whose time is up withdraws its command, and the writer claims each command just before it commits. Only one
//! of the two can succeed, so the caller knows whether the command can still take effect.

use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::SeqCst;

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until};

use super::writer_status::WriterStatus;
use super::{Answer, Decided, Failure};
use crate::limits::COMMAND_WAIT_MAX;

const WAITING: u8 = 0;
const CLAIMED: u8 = 1;
const WITHDRAWN: u8 = 2;

#[derive(Clone, Default)]
struct Stage(Arc<AtomicU8>);

/// A queued command, whose answer can be awaited.
pub struct Pending {
    receiver: oneshot::Receiver<Result<Decided, Failure>>,
    stage: Stage,
    queued_at: Instant,
    /// Only a command of a bulk job has this. It waits for as long as the writer makes progress.
    writer: Option<Arc<WriterStatus>>,
}

pub struct Reply {
    sender: oneshot::Sender<Result<Decided, Failure>>,
    stage: Stage,
}

pub fn channel(queued_at: Instant) -> (Reply, Pending) {
    let (sender, receiver) = oneshot::channel();
    let stage = Stage::default();
    (Reply { sender, stage: stage.clone() }, Pending { receiver, stage, queued_at, writer: None })
}

impl Stage {
    fn advance(&self, from: u8, to: u8) -> bool {
        self.0.compare_exchange(from, to, SeqCst, SeqCst).is_ok()
    }
}

impl Pending {
    pub(super) fn of_bulk_job(self, writer: &Arc<WriterStatus>) -> Self {
        Self { writer: Some(Arc::clone(writer)), ..self }
    }

    pub async fn answer(self) -> Result<Answer, Failure> {
        Ok(self.decided().await?.answer)
    }

    pub async fn decided(mut self) -> Result<Decided, Failure> {
        let overdue = async {
            match &self.writer {
                Some(writer) => writer.overdue(self.queued_at).await,
                None => sleep_until(self.queued_at + COMMAND_WAIT_MAX).await,
            }
        };
        let result = tokio::select! {
            biased;
            received = &mut self.receiver => received.unwrap_or(Err(Failure::Unconfirmed)),
            () = overdue => Err(self.give_up()),
        };
        if self.writer.is_some() { result.map_err(Failure::part_way) } else { result }
    }

    fn give_up(&self) -> Failure {
        tracing::error!("the database has not answered a write within {COMMAND_WAIT_MAX:?}");
        if self.stage.advance(WAITING, WITHDRAWN) { Failure::Unavailable } else { Failure::Unconfirmed }
    }
}

impl Reply {
    pub fn is_withdrawn(&self) -> bool {
        self.stage.0.load(SeqCst) == WITHDRAWN
    }

    /// Keeps the caller from withdrawing the command. Gives `false` if it has done so already.
    pub fn claim(&self) -> bool {
        self.stage.advance(WAITING, CLAIMED)
    }

    /// Undoes [`Self::claim`], for a commit that was not sent after all.
    pub fn release(&self) {
        self.stage.advance(CLAIMED, WAITING);
    }

    pub fn send(self, result: Result<Decided, Failure>) {
        // The caller may have gone; its retry will get the stored answer.
        self.sender.send(result).ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn overdue() -> (Reply, Pending) {
        channel(Instant::now() - COMMAND_WAIT_MAX)
    }

    #[tokio::test]
    async fn a_command_that_is_reported_as_not_done_can_never_be_committed() {
        let (reply, pending) = overdue();
        assert!(matches!(pending.decided().await, Err(Failure::Unavailable)));
        assert!(reply.is_withdrawn() && !reply.claim());
    }

    #[tokio::test]
    async fn a_command_whose_commit_is_under_way_is_reported_as_unconfirmed() {
        let (reply, pending) = overdue();
        assert!(reply.claim());
        assert!(matches!(pending.decided().await, Err(Failure::Unconfirmed)));
    }

    #[tokio::test]
    async fn a_bulk_job_waits_only_while_the_writer_makes_progress() {
        let writer = Arc::default();
        let (_reply, pending) = overdue();
        assert!(matches!(pending.of_bulk_job(&writer).decided().await, Err(Failure::Interrupted)));

        writer.note_progress(0);
        let (reply, pending) = overdue();
        let answer_later = async {
            tokio::task::yield_now().await;
            reply.send(Err(Failure::Overloaded));
        };
        let (result, ()) = tokio::join!(pending.of_bulk_job(&writer).decided(), answer_later);
        assert!(matches!(result, Err(Failure::Overloaded)));
    }
}
