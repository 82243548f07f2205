//! `revolve copy`: copies a whole ledger into an empty database, and verifies the copy.

use std::process::ExitCode;

use anyhow::{Context, Result, anyhow};
use indicatif::{ProgressBar, ProgressStyle};

use crate::settings::Settings;
use crate::store::{CopyProgress, Location, Opening, Store};

pub async fn run(settings: Settings, to: String) -> Result<ExitCode> {
    // It is parsed here, because the parser of arguments would quote a value that it refuses.
    let target = Location::try_from(to).map_err(|advice| anyhow!("--to: {advice}"))?;
    let bar = ProgressBar::no_length()
        .with_style(ProgressStyle::with_template("{wide_bar} {human_pos} of {human_len} rows ({eta} left)")?);
    let source = super::open(&settings, Opening::ReadOnly).await?;
    let copied = source
        .copy_ledger(&target, |progress| match progress {
            CopyProgress::Counted(rows) => bar.set_length(rows),
            CopyProgress::Written(rows) => bar.inc(rows),
            CopyProgress::Table { name, rows } => bar.suspend(|| say!("{name:<24} {rows:>12}")),
        })
        .await;
    bar.finish_and_clear();
    source.close().await;
    let copied = copied.with_context(|| format!("cannot copy to {target}"))?;
    say!("\nCopied {} rows to {target}. Verifying the copy.", copied.rows);

    let differences = verify(&target).await.with_context(|| format!("cannot verify {target}"))?;
    if differences > 0 {
        say!("`revolve verify` on {} tells whether it has the same differences.", settings.database);
    }
    if copied.is_behind {
        say!("The source has taken writes that the copy lacks. To move a ledger, stop its servers first.");
    }
    Ok(super::exit_code(differences == 0))
}

/// Gives the number of differences.
async fn verify(location: &Location) -> Result<u64> {
    let store = Store::open(location, Opening::ReadOnly).await?;
    let mut differences = 0;
    let report = |account: &str, difference: &str| {
        differences += 1;
        say!("account {account}: {difference}");
    };
    let verification = store.verify(report, |_, _| {}).await;
    store.close().await;
    let verification = verification?;
    say!(
        "Accounts: {}. Entries: {}. Statements: {}. Differences: {differences}.",
        verification.accounts,
        verification.entries,
        verification.statements
    );
    Ok(differences)
}
