//! What can go wrong in the store, and which of it is worth another try.

use std::time::Duration;

use rusqlite::ErrorCode;
use sea_orm::{DbErr, RuntimeErr};
use sqlx::postgres::PgDatabaseError;

const READ_ONLY_TRANSACTION: &str = "25006";
const DEADLOCK: &str = "40P01";
/// Citus gives most errors of its own this SQLSTATE, so they are told apart by where it raised them.
const INTERNAL_ERROR: &str = "XX000";
/// The files of Citus that fail when a worker is lost or a shard has moved.
const CITUS_OUTAGE_FILES: [&str; 8] = [
    "adaptive_executor.c",
    "metadata_cache.c",
    "metadata_utility.c",
    "multi_copy.c",
    "multi_router_planner.c",
    "placement_connection.c",
    "remote_commands.c",
    "remote_transaction.c",
];

// Each message includes its cause. So no cause is also marked as a source, which would print it twice.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Sqlite(rusqlite::Error),
    #[error("the database failed: {0}")]
    Postgres(sqlx::Error),
    #[error("the database failed: {0}")]
    Opening(DbErr),
    #[error("the database failed: {0}")]
    Unreachable(String),
    #[error("the database did not confirm the commit, which may have been applied: {0}")]
    Unconfirmed(String),
    #[error("the database is read-only")]
    ReadOnly,
    #[error("the database holds a value that cannot be read: {0}")]
    Corrupt(String),
    /// A bug: a statement was built with a value that no column can hold.
    #[error("a statement has a parameter that the driver cannot carry: {0}")]
    Unsupported(String),
    #[error("there is no Revolve database here; `revolve serve` creates one")]
    Missing,
    #[error("this is a live database, and cannot become a sandbox; leave out --clock or name a new database")]
    Live,
    #[error("this database was written by a newer version of Revolve (it has migration {0})")]
    Newer(String),
    #[error("the tables here hold no ledger; `revolve serve` starts one, and `revolve copy` brings one")]
    NoLedger,
    #[error("the tables must be created or upgraded first, so run `revolve migrate` as their owner ({0})")]
    NeedsMigration(String),
    #[error(
        "connections share their sessions, as behind PgBouncer in transaction or statement mode, which loses their \
         settings and prepared statements; set `pool_mode = session`, or connect to PostgreSQL directly"
    )]
    SharedSessions,
    /// The database or its address cannot be used as it is. The text says what to change.
    #[error("{0}")]
    Unsuitable(String),
    #[error("it is not empty ({0}); a ledger is copied only into a new database")]
    NotEmpty(String),
}

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Sqlite(error)
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        Self::Postgres(error)
    }
}

impl From<DbErr> for StoreError {
    fn from(error: DbErr) -> Self {
        Self::Opening(error)
    }
}

impl StoreError {
    /// Whether another process got there first, so that a fresh transaction will see what it did.
    pub fn is_lost_race(&self) -> bool {
        const UNIQUE_VIOLATION: &str = "23505";
        self.has_postgres_code(&[DEADLOCK, UNIQUE_VIOLATION]) || self.refusal_by_worker().is_some()
    }

    /// Why a worker of Citus did not take the rows that it was sent. Citus passes on the message without its SQLSTATE,
    /// so any such failure may be a lost race.
    fn refusal_by_worker(&self) -> Option<&str> {
        let is_of_copy = |error: &&PgDatabaseError| {
            error.code() == INTERNAL_ERROR && error.routine() == Some("ReportCopyError")
        };
        self.of_postgres().filter(is_of_copy).map(PgDatabaseError::message)
    }

    /// Whether a worker of Citus was lost or is in trouble, or no longer has a shard.
    fn is_outage_of_worker(&self) -> bool {
        const UNDEFINED_TABLE: &str = "42P01";
        let Some(error) = self.of_postgres() else { return false };
        // A row that breaks a constraint will break it again. The key's name tells that in any language.
        let is_of_row = |message: &str| message.contains("constraint") || message.contains("_pkey");
        [INTERNAL_ERROR, UNDEFINED_TABLE].contains(&error.code())
            && error.file().is_some_and(|file| CITUS_OUTAGE_FILES.contains(&file))
            && !self.refusal_by_worker().is_some_and(is_of_row)
    }

    /// Whether a commit failed in such a way that it may have been applied.
    pub fn is_unconfirmed(&self) -> bool {
        matches!(self, Self::Unconfirmed(_))
    }

    /// Whether the database is down, full, locked, read-only or too slow, so that the same may work later.
    pub fn is_outage(&self) -> bool {
        match self {
            Self::Sqlite(error) => matches!(
                error.sqlite_error_code(),
                Some(
                    ErrorCode::DatabaseBusy
                        | ErrorCode::SystemIoFailure
                        | ErrorCode::DiskFull
                        | ErrorCode::ReadOnly
                )
            ),
            // These SQLSTATEs are a conflict with a standby's recovery, a deadlock, exhausted resources, a lock
            // timeout, a statement that was cancelled, and a failure of the disk.
            _ => {
                self.is_unconfirmed()
                    || self.ends_connection()
                    || self.is_outage_of_worker()
                    || self.has_postgres_code(&["40001", DEADLOCK, "53", "55", "57", "58"])
            }
        }
    }

    /// Whether a connection to PostgreSQL is of no more use after this.
    pub(super) fn ends_connection(&self) -> bool {
        use sqlx::Error::{Io, Protocol, Tls};
        // These SQLSTATEs are a lost connection, a read-only session, a transaction that was silent for too long,
        // a shutdown, and a statement that the tables no longer support. A new connection finds out whether they have
        // been distributed.
        matches!(self, Self::Unreachable(_) | Self::ReadOnly | Self::Postgres(Io(_) | Protocol(_) | Tls(_)))
            || self.has_postgres_code(&["08", READ_ONLY_TRANSACTION, "25P03", "57P", "0A000"])
    }

    /// Whether the database is read-only, or the role lacks a right.
    pub(super) fn is_forbidden(&self) -> bool {
        const NO_SCHEMA_TO_CREATE_IN: &str = "3F000";
        const INSUFFICIENT_PRIVILEGE: &str = "42501";
        match self {
            Self::ReadOnly => true,
            Self::Sqlite(error) => error.sqlite_error_code() == Some(ErrorCode::ReadOnly),
            _ => self.has_postgres_code(&[
                READ_ONLY_TRANSACTION,
                NO_SCHEMA_TO_CREATE_IN,
                INSUFFICIENT_PRIVILEGE,
            ]),
        }
    }

    pub(super) fn unreachable(cause: impl ToString) -> Self {
        Self::Unreachable(cause.to_string())
    }

    pub(super) fn silent(limit: Duration) -> Self {
        Self::Unreachable(format!("no answer within {limit:?}"))
    }

    pub(super) fn cause(&self) -> String {
        match self {
            Self::Sqlite(error) => error.to_string(),
            Self::Postgres(error) => error.to_string(),
            Self::Opening(error) => error.to_string(),
            Self::Unreachable(cause) => cause.clone(),
            other => other.to_string(),
        }
    }

    pub(super) fn has_postgres_code(&self, prefixes: &[&str]) -> bool {
        self.of_postgres().is_some_and(|error| prefixes.iter().any(|prefix| error.code().starts_with(prefix)))
    }

    /// What a PostgreSQL server answered.
    fn of_postgres(&self) -> Option<&PgDatabaseError> {
        let error = match self {
            Self::Postgres(error) => error,
            Self::Opening(
                DbErr::Exec(RuntimeErr::SqlxError(error)) | DbErr::Query(RuntimeErr::SqlxError(error)),
            ) => error.as_ref(),
            _ => return None,
        };
        error.as_database_error()?.try_downcast_ref()
    }
}
