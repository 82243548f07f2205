//! `revolve verify`: checks the entries' hashes, and rebuilds every balance from the entries.

use std::process::ExitCode;

use anyhow::Result;

use crate::settings::Settings;
use crate::store::{Opening, Verification};
use crate::values::money::Money;

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {}

pub async fn run(settings: Settings, _: Options) -> Result<ExitCode> {
    let store = super::open(&settings, Opening::ReadOnly).await?;
    let mut differences = 0_u64;
    let mut findings = 0_u64;
    let Verification { accounts, entries, statements, trial_balance } = store
        .verify(
            |account, difference| {
                differences += 1;
                say!("account {account}: {difference}");
            },
            |account, finding| {
                findings += 1;
                say!("to recompute, account {account}: {finding}");
            },
        )
        .await?;
    store.close().await;

    say!("{:<20} {:>18} {:>18}", "Ledger account", "Debits", "Credits");
    for (ledger, (debits, credits)) in &trial_balance {
        say!("{ledger:<20} {debits:>18} {credits:>18}");
    }
    let (debits, credits): (Vec<Money>, Vec<Money>) = trial_balance.into_values().unzip();
    say!(
        "{:<20} {:>18} {:>18}",
        "Total",
        debits.into_iter().sum::<Money>(),
        credits.into_iter().sum::<Money>()
    );
    say!("\nAccounts: {accounts}. Entries: {entries}. Statements: {statements}. Differences: {differences}.");
    if findings > 0 {
        say!(
            "Left wrong by an earlier release, which is not damage: {findings}. `revolve recompute` corrects these."
        );
    }
    Ok(super::exit_code(differences == 0))
}
