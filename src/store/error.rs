//! What can go wrong in the store, and which of it is worth another try.

use rusqlite::ErrorCode;
use sea_orm::DbErr;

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
        const DEADLOCK: &str = "40P01";
        const UNIQUE_VIOLATION: &str = "23505";
        self.has_postgres_code(&[DEADLOCK, UNIQUE_VIOLATION])
    }

    /// Whether the database is down, full or locked, so that any statement would have failed.
    pub fn is_outage(&self) -> bool {
        match self {
            Self::Unreachable(_) | Self::Postgres(sqlx::Error::Io(_) | sqlx::Error::Protocol(_)) => true,
            Self::Sqlite(error) => matches!(
                error.sqlite_error_code(),
                Some(ErrorCode::DatabaseBusy | ErrorCode::SystemIoFailure | ErrorCode::DiskFull)
            ),
            // These SQLSTATE classes are a lost connection, exhausted resources, a lock timeout and a shutdown.
            _ => self.has_postgres_code(&["08", "53", "55", "57"]),
        }
    }

    pub(super) fn unreachable(cause: impl ToString) -> Self {
        Self::Unreachable(cause.to_string())
    }

    pub(super) fn cause(&self) -> String {
        match self {
            Self::Sqlite(error) => error.to_string(),
            Self::Postgres(error) => error.to_string(),
            other => other.to_string(),
        }
    }

    fn has_postgres_code(&self, prefixes: &[&str]) -> bool {
        let Self::Postgres(sqlx::Error::Database(error)) = self else { return false };
        error.code().is_some_and(|code| prefixes.iter().any(|prefix| code.starts_with(prefix)))
    }
}
