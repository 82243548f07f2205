//! What every command does first: it reads the settings, starts the log and opens the database.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use tracing_subscriber::EnvFilter;

use super::Common;
use crate::engine::{Engine, Workload, record_settings};
use crate::settings::{LogFormat, Settings, is_misspelt, is_setting};
use crate::store::{Opening, Store, StoreError};

impl Common {
    /// Reads the settings and starts the log.
    pub(super) fn start(&self, listen: Option<&str>) -> Result<Settings> {
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        let flags = [("database", self.database.as_deref()), ("listen", listen)];
        let settings = Settings::load(self.config.as_deref(), variables, &flags)?;
        // A line that cannot be written, as on a full disk, is dropped.
        let log = tracing_subscriber::fmt()
            .log_internal_errors(false)
            .with_env_filter(EnvFilter::try_new(&settings.log).context("the setting `log` is wrong")?)
            .with_writer(io::stderr);
        match settings.log_format {
            LogFormat::Text => log.with_ansi(io::stderr().is_terminal()).init(),
            LogFormat::Json => log.json().flatten_event(true).with_span_list(false).init(),
        }
        warn_of_ignored_variables();
        Ok(settings)
    }
}

/// The warnings leave the value out, because it may be a key or a password.
fn warn_of_ignored_variables() {
    for (name, value) in std::env::vars_os() {
        let name = name.to_string_lossy();
        if is_misspelt(&name, &value.to_string_lossy()) {
            tracing::warn!("the variable {name} is not a setting, and is ignored");
        } else if is_setting(&name) && value.to_str().is_none() {
            tracing::warn!("the variable {name} is not Unicode, and is ignored");
        }
    }
}

/// Opens the database for a command that bills nobody. It completes `settings` from those that are recorded, and
/// records none.
pub async fn open(settings: &Settings, opening: Opening) -> Result<Store> {
    let opened = async {
        let store = Store::open(&settings.database, opening).await?;
        match store.complete_settings(settings).await {
            Ok(()) => upgrade(&store, settings, opening).await?,
            // A damaged database must still let itself be verified and backed up.
            Err(error @ StoreError::Corrupt(_)) => tracing::error!("{error}"),
            Err(error) => return Err(error),
        }
        Ok(store)
    };
    opened.await.with_context(|| format!("cannot open {}", settings.database))
}

/// Runs `work` on an engine, then lets it finish what is queued and closes the database.
pub async fn with_engine<T>(
    settings: &Settings,
    opening: Opening,
    workload: Workload,
    work: impl AsyncFnOnce(&Engine) -> Result<T>,
) -> Result<T> {
    let opened = async {
        let store = Store::open(&settings.database, opening).await?;
        // A command that may create the database is no dry run. The engine of any other records when it first bills.
        if matches!(opening, Opening::OrCreateLive | Opening::OrCreateSandbox(_)) {
            record_settings(&store, &settings.given).await?;
        }
        store.complete_settings(settings).await?;
        upgrade(&store, settings, opening).await?;
        anyhow::Ok(store)
    };
    let store = opened.await.with_context(|| format!("cannot open {}", settings.database))?;
    let engine = Engine::start_recording(store, settings, workload);
    let result = work(&engine).await;
    engine.stop().await;
    result
}

/// Does the part of an upgrade that the migrations leave to the program.
async fn upgrade(store: &Store, settings: &Settings, opening: Opening) -> Result<(), StoreError> {
    store.upgrade_accounts(&settings.credit).await?;
    match store.chain_statements().await {
        // A reader may lack the right to write, and can read statements that have no hash.
        Err(error) if matches!(opening, Opening::ReadOnly) => {
            tracing::warn!("cannot hash the statements of an earlier release: {error}");
            Ok(())
        }
        chained => chained,
    }
}
