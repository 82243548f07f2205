//! All SQL. The same statements run on SQLite and PostgreSQL.
//!
//! [`Store`] reads. A [`Writing`] transaction, which only the engine begins, locks, loads and saves.

mod audit;
mod bulk;
mod chain;
mod claims;
mod connect;
mod entries;
mod index_rates;
mod installation;
mod journals;
mod keys;
mod line_items;
mod outbox;
mod page;
#[cfg(test)]
mod plans;
mod read;
mod rehearsal;
mod rows;
mod save;
mod sqlite;
mod subjects;
mod webhooks;
mod write;

use sea_orm::{DatabaseConnection, DbErr, RuntimeErr};

pub use self::audit::Verification;
pub use self::claims::{Answer, Claim, ClaimKey, FirstAnswer};
pub use self::connect::{Location, Opening, Workload};
pub use self::entries::{DetailedEntry, EntryFilter, EntryOrder};
pub use self::journals::JournalFilter;
pub use self::line_items::{LedgerAccount, LineFilter, LineItem};
pub use self::outbox::EventFilter;
pub use self::page::{Page, Paging, Position, Span, Start};
pub use self::read::{AccountFilter, RecordFilter, StatementFilter};
pub use self::save::{Commit, Saved, Written};
pub use self::subjects::Subjects;
pub use self::write::{Located, Writing};

#[derive(Clone)]
pub struct Store {
    /// Its own pool, so that no number of readers can keep a commit waiting.
    reader: DatabaseConnection,
    writer: DatabaseConnection,
    /// Only on SQLite.
    turnstile: Option<sqlite::Turnstile>,
    sandbox: bool,
    pub workload: Workload,
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Database(DbErr),
    #[error("the database holds a value that cannot be read: {0}")]
    Corrupt(String),
    #[error("there is no Revolve database here; `revolve serve` creates one")]
    Missing,
    #[error("this is a live database, and cannot become a sandbox; leave out --clock or name a new database")]
    Live,
    #[error("this database was written by a newer version of Revolve (it has migration {0})")]
    Newer(String),
}

pub type Result<T, E = StoreError> = std::result::Result<T, E>;

// Not `#[from]`: that would make it a source too, and print its message twice.
impl From<DbErr> for StoreError {
    fn from(error: DbErr) -> Self {
        Self::Database(error)
    }
}

impl StoreError {
    /// Another process got there first, and a fresh transaction will see what it did.
    pub fn is_lost_race(&self) -> bool {
        const DEADLOCK: &str = "40P01";
        const UNIQUE_VIOLATION: &str = "23505";
        self.code().is_some_and(|code| [DEADLOCK, UNIQUE_VIOLATION].contains(&code.as_str()))
    }

    /// The database is down, full or locked, whatever was asked of it.
    pub fn is_outage(&self) -> bool {
        match (self, self.driver_error(), self.code()) {
            (Self::Database(DbErr::ConnectionAcquire(_) | DbErr::Conn(_)), ..) => true,
            // PostgreSQL: connection, resources, lock timeout, shutdown.
            (_, _, Some(code)) if code.len() == 5 => {
                ["08", "53", "55", "57"].iter().any(|class| code.starts_with(class))
            }
            // SQLite, by the low byte of an extended code: busy, input or output, full.
            (_, _, Some(code)) => code.parse::<u32>().is_ok_and(|code| matches!(code & 0xff, 5 | 10 | 13)),
            (_, error, None) => matches!(error, Some(sqlx::Error::Io(_) | sqlx::Error::Protocol(_))),
        }
    }

    fn code(&self) -> Option<String> {
        Some(self.driver_error()?.as_database_error()?.code()?.into_owned())
    }

    fn driver_error(&self) -> Option<&sqlx::Error> {
        match self {
            Self::Database(
                DbErr::Exec(RuntimeErr::SqlxError(error)) | DbErr::Query(RuntimeErr::SqlxError(error)),
            ) => Some(error),
            _ => None,
        }
    }
}
