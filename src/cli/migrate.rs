//! `revolve migrate`: creates or upgrades the tables, so that the other commands need no right to.

use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::engine::record_settings;
use crate::settings::Settings;
use crate::store::{Opening, Store};

pub async fn run(settings: Settings) -> Result<ExitCode> {
    let database = &settings.database;
    let migrated = Store::migrate(database).await.with_context(|| format!("cannot migrate {database}"))?;
    for name in &migrated.applied {
        say!("Applied {name}.");
    }
    // Opening a ledger converts what an earlier release wrote, which a reader could not do for itself.
    if migrated.has_ledger {
        let store = super::open(&settings, Opening::Existing).await?;
        // This may be the only process of an upgrade that is given the settings.
        let recorded = record_settings(&store, &settings.given).await;
        store.close().await;
        recorded.context("cannot record the settings")?;
    }
    say!("The tables of {database} are up to date.");
    Ok(ExitCode::SUCCESS)
}
