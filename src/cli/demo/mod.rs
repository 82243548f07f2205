//! `revolve demo`: a sandbox to look around in.

mod history;

use std::process::ExitCode;

use anyhow::{Context, Result};
use chrono::{Datelike, Months};

use super::serve::{self, Server};
use crate::engine::Workload;
use crate::keys::Role;
use crate::settings::Settings;
use crate::store::{AccountFilter, Location, Opening, Paging};
use crate::values::clock::{self, Timestamp};

pub async fn run(mut settings: Settings, keep: bool) -> Result<ExitCode> {
    // A database named only in the settings is likely a real one, so the demo leaves it alone.
    let folder = tempfile::Builder::new().prefix("revolve-demo-").tempdir()?;
    if !keep {
        settings.database = Location::Sqlite(folder.path().join("demo.db"));
    }
    let server = Server::bind(&settings).await?;
    let url = server.listener.url.clone();
    let now = clock::system_now();
    let zone = settings.credit.time_zone;
    let a_year_ago = now.day_in(zone) - Months::new(12);
    let start = Timestamp::start_of(a_year_ago.with_day(1).unwrap_or(a_year_ago), zone);

    super::with_engine(&settings, Opening::OrCreateSandbox(start), Workload::Requests, async |engine| {
        let store = engine.store();
        let is_new = store.now().await? == start
            && store.accounts(&AccountFilter::default(), Paging::first(1)).await?.items.is_empty();
        let key =
            if is_new { engine.create_api_key("demo".parse()?, Role::Admin, true).await? } else { None };
        let key = key.with_context(|| {
            format!("{} is in use already; `revolve serve` serves it as it is", settings.database)
        })?;
        history::play(engine, start, now, zone).await?;

        serve::serve(server, engine, &settings, || {
            say!("\nA sandbox with a year of history. API key: {key}\n");
            say!("Sign in with it at {url}/console, or read the API at {url}/docs\n");
            for holder in &history::HOLDERS {
                say!("  {:<16} {}", holder.account, holder.story);
            }
            let entries = format!("{url}/v3/credit/accounts/{}/journalentries", history::REVOLVER);
            say!("\nSee the latest interest charges, with how each was computed:\n");
            say!("curl -s -u {key} '{entries}?groups=INTEREST&expand=detailObject&count=2'\n");
        })
        .await
    })
    .await
}
