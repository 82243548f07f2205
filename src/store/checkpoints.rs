//! Copying SQLite's log into the database, beside the writer and without holding it up for long.
//!
//! The log starts over only once all of it has been copied and synced. Left to itself, SQLite does that in one go
//! within a commit. Here it is done in rounds, each of which copies what the writer added during the one before, so
//! that little is left when the writer is finally made to wait. Durability rests on none of this.

use std::fs::File;
use std::io;
use std::path::Path;

use tokio::time::{Instant, sleep};

use super::driver::{self, Connector, Database, Target, Usage};
use super::writer_lock::WriterFileLock;
use super::{Result, Store, StoreError};
use crate::limits::{
    CHECKPOINT_AFTER_QUIET, CHECKPOINT_LAST_PAGES, CHECKPOINT_POLL_INTERVAL, CHECKPOINT_READERS_WAIT,
    CHECKPOINT_SETBACKS_MAX, SQLITE_LOG_PAGES,
};

#[derive(Clone)]
pub struct Checkpoints {
    pub(super) database: Database,
    /// This is never closed, because closing any descriptor of a file drops all of the process's locks on it,
    /// SQLite's too.
    file: &'static File,
}

/// How many pages the log holds, and how many of them have been copied into the database.
#[derive(Clone, Copy)]
struct Log {
    written: i64,
    copied: i64,
}

impl Log {
    fn left(self) -> i64 {
        self.written - self.copied
    }
}

impl Checkpoints {
    pub fn new(path: &Path) -> Result<Self> {
        let wait_ms = CHECKPOINT_READERS_WAIT.as_millis();
        let settings = format!("PRAGMA busy_timeout = {wait_ms}");
        let file = File::options().write(true).open(path).map_err(StoreError::unreachable)?;
        let target = Target::Sqlite(path.to_owned(), settings);
        let database = Database::new(Connector { target, usage: Usage { writes: true, is_batch: true } }, 1);
        Ok(Self { database, file: Box::leak(file.into()) })
    }

    async fn run(&self, mode: &str) -> Result<Log> {
        let mut found = self.database.execute(&format!("PRAGMA wal_checkpoint({mode})")).await?;
        found.only(|row| {
            row.take::<i64>().and_then(|_busy| Ok(Log { written: row.take()?, copied: row.take()? }))
        })
    }

    async fn empty(&self, mut log: Log, writer_lock: &WriterFileLock) -> Result<()> {
        let file = self.file;
        let mut setbacks = 0;
        while log.left() > CHECKPOINT_LAST_PAGES && setbacks < CHECKPOINT_SETBACKS_MAX {
            // Nothing more was copied: a long read holds the rest back, or another process is making a checkpoint.
            if self.run("PASSIVE").await?.copied <= log.copied {
                return Ok(());
            }
            // SQLite itself syncs the copy only if no commit was made meanwhile.
            driver::blocking(move || write_out(file).map_err(StoreError::unreachable)).await?;
            let before = std::mem::replace(&mut log, self.run("NOOP").await?);
            setbacks += u32::from(log.left() >= before.left() * 9 / 10);
        }
        let _turn = writer_lock.wait().await?;
        self.run("RESTART").await.map(drop)
    }
}

/// Flushes the file to the disk a little at a time, so that a commit's sync never queues behind much of it.
#[cfg(target_os = "linux")]
fn write_out(file: &File) -> io::Result<()> {
    use std::os::fd::AsRawFd;

    use crate::limits::{WRITE_OUT_BURST, WRITE_OUT_BYTES};

    #[allow(unsafe_code, reason = "no safe wrapper of this call is published")]
    let sync = |from: i64, to: i64, flags| {
        // SAFETY: the call takes only integers, and the descriptor is open.
        let status = unsafe { libc::sync_file_range(file.as_raw_fd(), from, to - from, flags) };
        if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    };
    let length = i64::try_from(file.metadata()?.len()).map_err(io::Error::other)?;
    let mut awaited = 0;
    let mut started = 0;
    let mut since = Instant::now();
    while started < length {
        sync(started, started + WRITE_OUT_BYTES, libc::SYNC_FILE_RANGE_WRITE)?;
        started += WRITE_OUT_BYTES;
        // Starting a write takes time only where pages have changed, so the time taken measures how many have.
        if since.elapsed() > WRITE_OUT_BURST {
            sync(awaited, started, libc::SYNC_FILE_RANGE_WAIT_BEFORE)?;
            awaited = started;
            since = Instant::now();
        }
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn write_out(file: &File) -> io::Result<()> {
    file.sync_data()
}

impl Store {
    /// Empties the log whenever it is long or the writers rest, until it is dropped.
    pub async fn checkpoint_regularly(self) {
        let Some(checkpoints) = &self.checkpoints else { return };
        let Some(writer_lock) = &self.writer_lock else { return };
        let mut written = 0;
        let mut written_at = Instant::now();
        loop {
            sleep(CHECKPOINT_POLL_INTERVAL).await;
            let attempt = async {
                let log = checkpoints.run("NOOP").await?;
                if log.written != written {
                    written = log.written;
                    written_at = Instant::now();
                }
                let is_due = log.written >= SQLITE_LOG_PAGES || written_at.elapsed() > CHECKPOINT_AFTER_QUIET;
                if is_due && log.left() > 0 { checkpoints.empty(log, writer_lock).await } else { Ok(()) }
            };
            if let Err(error) = attempt.await {
                tracing::warn!("cannot checkpoint: {error}");
                sleep(CHECKPOINT_AFTER_QUIET).await;
            }
        }
    }
}
