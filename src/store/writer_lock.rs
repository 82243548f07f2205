//! Makes the processes that write to one SQLite database take turns.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{Result, StoreError, file_mode};
use crate::limits::LOCK_TIMEOUT;

/// A lock file beside the database. SQLite's own lock is polled for, so an import that takes it again at once
/// would keep a server waiting for seconds. Here the system wakes whoever waits. Safety does not rest on it.
#[derive(Clone)]
pub struct WriterFileLock {
    file: Arc<Mutex<File>>,
}

/// Holds the lock until it is dropped.
pub struct Turn {
    file: OwnedMutexGuard<File>,
}

fn unavailable(error: impl std::fmt::Display) -> StoreError {
    StoreError::Unreachable(format!("cannot take a turn to write: {error}"))
}

pub async fn turn(writer_lock: Option<&WriterFileLock>) -> Result<Option<Turn>> {
    match writer_lock {
        Some(writer_lock) => writer_lock.wait().await.map(Some),
        None => Ok(None),
    }
}

impl WriterFileLock {
    pub fn beside(database: &Path) -> Result<Self> {
        let mut name = database.as_os_str().to_owned();
        name.push("-lock");
        let file = file_mode::open_beside(database, name.as_ref()).map_err(unavailable)?;
        Ok(Self { file: Arc::new(Mutex::new(file)) })
    }

    pub async fn wait(&self) -> Result<Turn> {
        let waiting = async {
            let turn = Turn { file: Arc::clone(&self.file).lock_owned().await };
            match turn.file.try_lock() {
                Err(std::fs::TryLockError::WouldBlock) => {
                    tokio::task::spawn_blocking(move || turn.file.lock().map(|()| turn)).await?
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
        self.file.unlock().ok();
    }
}
