//! What only SQLite needs: its settings, turns among writing processes, and checkpoints.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use sea_orm::{ConnectOptions, ConnectionTrait, DbBackend, DbErr, RuntimeErr, Statement};
use sqlx::sqlite::{SqliteJournalMode, SqliteSynchronous};
use tokio::sync::{Mutex, Notify, OwnedMutexGuard};

use super::{Result, Store, StoreError, Workload};
use crate::limits::{
    BULK_CHECKPOINT_INTERVAL, CHECKPOINT_INTERVAL, LOCK_TIMEOUT, SQLITE_BULK_LOG_PAGES_MAX,
    SQLITE_LOG_PAGES_MAX, SQLITE_ROWS_PER_STATEMENT_MAX, STATEMENTS_CACHED_MAX,
};

/// How long the log may get in pages, and how often it is copied meanwhile.
fn checkpoints(workload: Workload) -> (u32, Duration) {
    match workload {
        Workload::Requests => (SQLITE_LOG_PAGES_MAX, CHECKPOINT_INTERVAL),
        Workload::Bulk => (SQLITE_BULK_LOG_PAGES_MAX, BULK_CHECKPOINT_INTERVAL),
    }
}

pub fn options(path: &Path, cache_kib: u32, workload: Workload) -> ConnectOptions {
    // The path is set apart from the URL, where `?` and `%` would mean something else.
    let (mut options, path) = (ConnectOptions::new("sqlite:revolve.db"), path.to_owned());
    let (log_pages, _) = checkpoints(workload);
    options.test_before_acquire(false).map_sqlx_sqlite_opts(move |sqlite| {
        sqlite
            .filename(&path)
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .busy_timeout(LOCK_TIMEOUT)
            .pragma("cache_size", format!("-{cache_kib}"))
            .pragma("wal_autocheckpoint", log_pages.to_string())
            // Room for twice its pages of 4 KiB. This shrinks the file again after a batch job.
            .pragma("journal_size_limit", (u64::from(log_pages) * 8192).to_string())
            .statement_cache_capacity(STATEMENTS_CACHED_MAX)
            .row_buffer_size(SQLITE_ROWS_PER_STATEMENT_MAX)
    });
    options
}

/// A lock file beside the database. SQLite's own lock is polled for, so an import that takes it again at once
/// would keep a server waiting for seconds. Here the system wakes whoever waits. Safety does not rest on it.
#[derive(Clone)]
pub struct Turnstile {
    file: Arc<Mutex<File>>,
    used: Arc<Notify>,
}

pub struct Turn(OwnedMutexGuard<File>);

fn unavailable(error: impl std::fmt::Display) -> StoreError {
    DbErr::Conn(RuntimeErr::Internal(format!("cannot take a turn to write: {error}"))).into()
}

pub async fn turn(turnstile: Option<&Turnstile>) -> Result<Option<Turn>> {
    match turnstile {
        Some(turnstile) => turnstile.wait().await.map(Some),
        None => Ok(None),
    }
}

impl Turnstile {
    pub fn beside(database: &Path) -> Result<Self> {
        let mut name = database.as_os_str().to_owned();
        name.push("-lock");
        let file = File::options().create(true).append(true).open(name).map_err(unavailable)?;
        Ok(Self { file: Arc::new(Mutex::new(file)), used: Arc::default() })
    }

    async fn wait(&self) -> Result<Turn> {
        let waiting = async {
            let turn = Turn(Arc::clone(&self.file).lock_owned().await);
            self.used.notify_one();
            match turn.0.try_lock() {
                Err(std::fs::TryLockError::WouldBlock) => {
                    tokio::task::spawn_blocking(move || turn.0.lock().map(|()| turn)).await?
                }
                // A file system without these locks leaves it to SQLite's.
                _ => Ok::<_, io::Error>(turn),
            }
        };
        tokio::time::timeout(LOCK_TIMEOUT, waiting).await.map_err(unavailable)?.map_err(unavailable)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.unlock().ok();
    }
}

impl Store {
    /// Writes one moment of a SQLite database into an empty file, while others go on writing.
    pub async fn copy_into(&self, file: &str) -> Result<()> {
        self.reader
            .execute_raw(Statement::from_sql_and_values(DbBackend::Sqlite, "VACUUM INTO ?", [file.into()]))
            .await?;
        Ok(())
    }

    /// Copies the log into the database beside the writer, which then has little to copy when the log is full.
    pub async fn checkpoint_regularly(self) {
        while let Some(turnstile) = &self.turnstile {
            turnstile.used.notified().await;
            tokio::time::sleep(checkpoints(self.workload).1).await;
            if let Err(error) = self.reader.execute_unprepared("PRAGMA wal_checkpoint(PASSIVE)").await {
                tracing::warn!("cannot checkpoint: {error}");
            }
        }
    }
}
