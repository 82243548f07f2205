//! `revolve verify`: checks the hash chains and any digests, and rebuilds every balance from the entries.

use std::collections::BTreeMap;
use std::process::ExitCode;

use anyhow::Result;

use crate::settings::{Change, Settings};
use crate::store::{Digest, Opening, Store, StoreError, Verification};
use crate::values::ledger::Ledger;
use crate::values::money::Money;

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// A digest that an earlier run printed. The history up to it must be unchanged. May be repeated
    #[arg(long = "digest", value_name = "DIGEST")]
    digests: Vec<Digest>,
    /// Only list every recorded change of the settings for billing
    #[arg(long, conflicts_with = "digests")]
    settings: bool,
}

pub async fn run(settings: Settings, options: Options) -> Result<ExitCode> {
    let store = super::open(&settings, Opening::ReadOnly).await?;
    let result =
        if options.settings { list_changes(&store).await } else { verify(&store, &options.digests).await };
    store.close().await;
    result
}

async fn list_changes(store: &Store) -> Result<ExitCode> {
    print_settings(&store.settings_history().await?.changes);
    Ok(ExitCode::SUCCESS)
}

async fn verify(store: &Store, kept: &[Digest]) -> Result<ExitCode> {
    // This is read first, so that the new digest covers nothing that was not checked.
    let latest_commit = store.settled_commit().await?;
    let is_unchained = store.has_unchained_statements().await?;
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

    let commits = Vec::from_iter(kept.iter().map(|digest| digest.commit).chain([latest_commit]));
    let made = store.digests(&commits).await?;
    let is_sound = differences == 0 && !is_unchained;
    for (kept, made) in kept.iter().zip(&made) {
        let fault = digest_fault(kept, made, latest_commit, is_sound);
        differences += u64::from(fault.is_some());
        say!("digest {kept}: {}", fault.as_deref().unwrap_or("holds"));
    }

    match store.settings_history().await {
        Ok(history) => print_settings(history.in_force().into_values()),
        // The check of their chain has reported it.
        Err(StoreError::Corrupt(_)) => {}
        Err(error) => return Err(error.into()),
    }
    print_trial_balance(trial_balance);
    say!("\nAccounts: {accounts}. Entries: {entries}. Statements: {statements}. Differences: {differences}.");
    if findings > 0 {
        say!(
            "Left wrong by an earlier release, which is not damage: {findings}. `revolve recompute` corrects these."
        );
    }
    if is_unchained {
        say!(
            "There is no digest, since some statements have no hash yet. Any command that may write adds those."
        );
    } else if let Some(digest) = made.last().filter(|_| differences == 0) {
        // A damaged state must not become what later runs are checked against.
        say!("Digest: {digest}");
    }
    Ok(super::exit_code(differences == 0))
}

/// Says why a digest that was kept cannot be confirmed. It covers the stored hashes, so it vouches for the rows only
/// if the ledger is otherwise sound.
fn digest_fault(kept: &Digest, made: &Digest, latest_commit: i64, is_sound: bool) -> Option<String> {
    if kept.commit > latest_commit {
        Some(format!(
            "fails, since the ledger ends at commit {latest_commit}; it was cut short, or is another"
        ))
    } else if kept != made {
        Some(
            "fails, since the history up to it was rewritten or cut short, or is another ledger's".to_owned(),
        )
    } else {
        (!is_sound).then(|| {
            "matches the stored hashes, but the ledger has differences or statements without a hash"
                .to_owned()
        })
    }
}

fn print_settings<'a>(changes: impl IntoIterator<Item = &'a Change>) {
    say!("{:<32} {:<24} Value", "Recorded setting", "Since");
    for Change { name, value, at, .. } in changes {
        say!("{name:<32} {at} {value}");
    }
}

fn print_trial_balance(trial_balance: BTreeMap<Ledger, (Money, Money)>) {
    say!("\n{:<20} {:>18} {:>18}", "Ledger account", "Debits", "Credits");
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
}
