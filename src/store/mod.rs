//! All SQL. The same statements run on SQLite and PostgreSQL.
//!
//! A [`Store`] reads. A [`WriteTransaction`] locks, loads and saves.

mod audit;
mod brokerage;
mod bulk;
mod catalog;
mod chain;
mod checkpoints;
mod citus;
mod claims;
mod commits;
mod connect;
mod copy;
mod digest;
mod driver;
mod dry_run;
mod entries;
mod enums;
mod error;
mod exceptions;
mod file_mode;
mod index_rates;
mod installation;
mod journal_page;
mod keys;
mod line_items;
mod outbox;
mod page;
mod read;
mod readiness;
mod recorded_settings;
mod rows;
mod save;
mod schema;
mod sequencer;
mod sessions;
mod subjects;
#[cfg(test)]
mod tests;
mod trace;
mod transactions;
mod upgrade;
mod webhooks;
mod write;
mod writer_lock;

use std::sync::Arc;
use std::sync::atomic::AtomicI64;

pub use self::audit::Verification;
pub use self::brokerage::JournalFilter;
pub use self::citus::Distributed;
pub use self::claims::{Answer, Claim, ClaimKey, FirstAnswer};
pub use self::connect::{Location, Opening};
pub use self::copy::CopyProgress;
pub use self::digest::Digest;
use self::driver::Database;
pub use self::driver::on_own_thread;
pub use self::entries::{DetailedEntry, EntryFilter, EntryOrder};
pub use self::error::{Result, StoreError};
pub use self::line_items::{LedgerAccount, LineFilter, LineItem};
pub use self::outbox::EventFilter;
pub use self::page::{Page, Paging, Position, Span, Start};
pub use self::read::{AccountFilter, RecordFilter, StatementFilter};
pub use self::recorded_settings::unreadable as unreadable_settings;
pub use self::save::{Encoded, Saved, Unsaved, Written};
pub use self::sessions::StoredSession;
pub use self::subjects::Subjects;
pub use self::transactions::{OwnedTransaction, StateFilter, TransactionFilter, TransactionOrder};
pub use self::write::{Located, WriteTransaction};

#[derive(Clone)]
pub struct Store {
    /// Readers have a pool of their own, so that no number of them can keep a commit waiting.
    reader: Database,
    /// For the short reads that check keys and readiness, which slow readers must not hold up.
    urgent: Database,
    /// For every write but the group commits.
    writer: Database,
    /// For the group commits. On SQLite it is the same one connection as `writer`.
    lanes: Database,
    /// How many commit numbers this process has asked for.
    numbers_drawn: Arc<AtomicI64>,
    last_sequencer_run: sequencer::LastRun,
    /// Only SQLite has a lock file and checkpoints.
    writer_lock: Option<writer_lock::WriterFileLock>,
    checkpoints: Option<checkpoints::Checkpoints>,
    sandbox: bool,
    is_read_only: bool,
}
