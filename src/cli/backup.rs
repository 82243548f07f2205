//! `revolve backup`: copies a SQLite database that may be in use.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use crate::settings::Settings;
use crate::store::{Location, Store};

/// The file gets its name only once it is whole and on the disk. Only its owner can read it.
pub async fn run(settings: Settings, file: &Path) -> Result<ExitCode> {
    ensure!(
        matches!(settings.database, Location::Sqlite(_)),
        "this backs up SQLite; for PostgreSQL use pg_dump"
    );
    ensure!(
        !Location::is_address(file),
        "a backup goes to a file, not to a URL or a connection string; `revolve copy` writes to PostgreSQL"
    );
    ensure!(!file.exists(), "{} exists already", file.display());
    let back_up = async {
        let folder = std::path::absolute(file)?.parent().context("it must be a file")?.to_owned();
        let partial = tempfile::Builder::new().prefix(".revolve-backup-").tempfile_in(&folder)?;
        Store::back_up(&settings.database, partial.path().to_str().context("its path must be Unicode")?)
            .await?;
        partial.as_file().sync_all()?;
        partial.persist_noclobber(file)?;
        #[cfg(unix)]
        std::fs::File::open(folder)?.sync_all()?;
        anyhow::Ok(())
    };
    back_up.await.with_context(|| format!("cannot back up {} to {}", settings.database, file.display()))?;
    say!("Backed up to {}.", file.display());
    Ok(ExitCode::SUCCESS)
}
