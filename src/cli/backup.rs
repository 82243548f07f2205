//! `revolve backup`: copies a SQLite database that may be in use.

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

use crate::settings::Settings;
use crate::store::{Location, Opening};

/// The file gets its name only once it is whole and on the disk.
pub async fn run(settings: Settings, file: &Path) -> Result<ExitCode> {
    ensure!(
        matches!(settings.database, Location::Sqlite(_)),
        "this backs up SQLite; for PostgreSQL use pg_dump"
    );
    ensure!(!file.exists(), "{} exists already", file.display());
    let store = super::open(&settings, Opening::Existing).await?;
    let copy = async {
        let folder = std::path::absolute(file)?.parent().context("it must be a file")?.to_owned();
        let partial = tempfile::Builder::new().prefix(".revolve-backup-").tempfile_in(folder)?;
        store.copy_into(partial.path().to_str().context("its path must be Unicode")?).await?;
        partial.as_file().sync_all()?;
        anyhow::Ok(partial.persist_noclobber(file)?)
    };
    let copied = copy.await;
    store.close().await;
    copied.with_context(|| format!("cannot write {}", file.display()))?;
    say!("Backed up to {}.", file.display());
    Ok(ExitCode::SUCCESS)
}
