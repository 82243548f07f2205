//! `revolve close`: does everything that has fallen due, then exits.

use std::process::ExitCode;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

use crate::engine::Workload;
use crate::settings::Settings;
use crate::store::Opening;

pub async fn run(settings: Settings, as_json: bool) -> Result<ExitCode> {
    let bar = ProgressBar::new_spinner()
        .with_style(ProgressStyle::with_template("{spinner} {human_pos} accounts ({per_sec})")?);
    let sweep = super::with_engine(&settings, Opening::Existing, Workload::Bulk, async |engine| {
        Ok(engine.sweep(&|so_far| bar.set_position(so_far.accounts as u64)).await?)
    })
    .await?;
    bar.finish_and_clear();
    if as_json {
        say!("{}", serde_json::to_string(&sweep)?);
    } else {
        say!(
            "Statements issued: {}. Entries posted: {}. Journals settled: {}.",
            sweep.statements,
            sweep.entries,
            sweep.journals
        );
    }
    for (account, reason) in &sweep.failed {
        eprintln!("account {account} failed: {reason}");
    }
    Ok(super::exit_code(sweep.failed.is_empty()))
}
