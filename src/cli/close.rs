//! `revolve close`.

use std::process::ExitCode;

use anyhow::Result;

use crate::settings::Settings;
use crate::store::Opening;

pub async fn run(settings: Settings) -> Result<ExitCode> {
    let sweep =
        super::with_engine(&settings, Opening::Existing, async |engine| Ok(engine.sweep().await?)).await?;
    println!(
        "Statements issued: {}. Entries posted: {}. Journals settled: {}.",
        sweep.statements, sweep.entries, sweep.journals
    );
    for (account, reason) in &sweep.failed {
        eprintln!("account {account} failed: {reason}");
    }
    Ok(super::exit_code(sweep.failed.is_empty()))
}
