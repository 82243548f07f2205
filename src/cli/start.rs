//! What every command does first: it reads the settings, starts the log and opens the database.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use tracing_subscriber::EnvFilter;

use super::Common;
use crate::engine::{Engine, Policies, Workload};
use crate::settings::{LogFormat, Settings};
use crate::store::{Opening, Store};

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
        Ok(settings)
    }
}

pub async fn open(settings: &Settings, opening: Opening) -> Result<Store> {
    let opened = async {
        let store = Store::open(&settings.database, opening).await?;
        store.upgrade_accounts(&settings.credit).await.map(|()| store)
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
    let engine = Engine::start(
        open(settings, opening).await?,
        Policies { credit: settings.credit.clone(), journals: settings.journals.clone() },
        workload,
    );
    let result = work(&engine).await;
    engine.stop().await;
    result
}
