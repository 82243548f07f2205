//! Why a write did not succeed, and what the caller may conclude from that.

use crate::store::StoreError;
use crate::values::refusal::Refusal;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("the server has too much work waiting; nothing was changed")]
    Overloaded,
    /// The step that failed changed nothing. The message does not say so, because a request can also meet this after
    /// its commit, while it reads what it needs for the reply.
    #[error("the database is down, full or locked; try again with the same token or Idempotency-Key")]
    Unavailable,
    #[error(
        "the database did not confirm the commit, which may have been applied; repeat the request with the same token \
        or Idempotency-Key"
    )]
    Unconfirmed,
    /// Work of many commits, such as an import, a close or a move of the clock, met an outage.
    #[error(
        "the database failed, and part of the work may have been done; repeat it with the same tokens or \
        Idempotency-Key to do the rest"
    )]
    Interrupted,
    /// A bug or damaged data, with its cause.
    #[error("{0}")]
    Internal(String),
}

impl Failure {
    /// Classifies an error without logging it.
    pub fn of(error: &StoreError) -> Self {
        match error {
            // An unconfirmed commit is an outage too, so it is asked for first.
            _ if error.is_unconfirmed() => Self::Unconfirmed,
            _ if error.is_outage() => Self::Unavailable,
            _ => Self::Internal(error.to_string()),
        }
    }

    /// Whatever a commit fails with, it may have been applied.
    pub(super) fn of_commit(error: StoreError) -> Self {
        tracing::error!("a commit was not confirmed: {error}");
        Self::Unconfirmed
    }

    /// What this failure of one step means for work of many commits.
    pub fn part_way(self) -> Self {
        match self {
            Self::Unavailable | Self::Unconfirmed => Self::Interrupted,
            other => other,
        }
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        tracing::error!("{error}");
        Self::of(&error)
    }
}
