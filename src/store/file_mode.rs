//! Who may read a SQLite database's files, which hold secrets and people's accounts.
//!
//! SQLite gives its `-wal` and `-shm` files the mode of the database.

use std::fs::{File, OpenOptions};
use std::path::Path;

use super::{Result, StoreError};

const OWNER_ONLY: u32 = 0o600;
const OTHERS_MAY_READ: u32 = 0o004;

/// Creates an empty file that only its owner can read, unless there is a file already.
pub fn create_private(database: &Path) -> Result<()> {
    // A file that exists is not opened, because closing it would drop this process's locks on it.
    if database.exists() {
        return Ok(());
    }
    let created = creating(OWNER_ONLY).open(database);
    created.map(drop).map_err(|error| StoreError::Unreachable(format!("cannot create the file: {error}")))
}

/// Opens or creates a file that is for those who may write to the database.
pub fn open_beside(database: &Path, file: &Path) -> std::io::Result<File> {
    let may_write = mode(database).unwrap_or_default() & 0o022;
    let may_read = may_write << 1;
    creating(OWNER_ONLY | may_read | may_write).open(file)
}

pub fn warn_if_public(database: &Path) {
    if mode(database).is_some_and(|mode| mode & OTHERS_MAY_READ != 0) {
        tracing::warn!("every user can read {}, which holds secrets; `chmod 600` it", database.display());
    }
}

#[cfg_attr(not(unix), expect(unused_variables, reason = "only Unix has modes"))]
fn creating(mode: u32) -> OpenOptions {
    let mut options = File::options();
    options.create(true).append(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    options
}

#[cfg(unix)]
fn mode(file: &Path) -> Option<u32> {
    Some(std::os::unix::fs::MetadataExt::mode(&file.metadata().ok()?))
}

#[cfg(not(unix))]
fn mode(_: &Path) -> Option<u32> {
    None
}
