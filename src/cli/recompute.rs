//! `revolve recompute`: corrects what an earlier release charged wrongly.

use std::process::ExitCode;

use anyhow::Result;
use futures_util::future::join_all;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::credit::commands::command::{Action, Command, Outcome};
use crate::credit::commands::recompute::Finding;
use crate::engine::{Answer, Engine, Failure, Workload};
use crate::limits::UPGRADE_ACCOUNTS_MAX;
use crate::settings::Settings;
use crate::store::{Opening, Paging};
use crate::values::money::Money;
use crate::values::text::Token;

#[derive(clap::Args)]
pub struct Options {
    /// List the corrections, and post nothing
    #[arg(long)]
    dry_run: bool,
    /// Print each correction, and then the summary, as a line of JSON
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Summary {
    dry_run: bool,
    accounts: u64,
    corrections: u64,
    credited: Money,
    charged: Money,
    failed: u64,
}

pub async fn run(settings: Settings, options: Options) -> Result<ExitCode> {
    let bar = ProgressBar::new_spinner()
        .with_style(ProgressStyle::with_template("{spinner} {human_pos} accounts ({per_sec})")?);
    let mut summary = Summary { dry_run: options.dry_run, ..Summary::default() };
    super::with_engine(&settings, Opening::Existing, Workload::Bulk, async |engine| {
        if !options.dry_run {
            engine.record_settings().await?;
        }
        let mut next = Some(Paging::first(UPGRADE_ACCOUNTS_MAX));
        while let Some(paging) = next {
            let page = engine.store().accounts_to_recompute(paging).await?;
            let results =
                join_all(page.items.iter().map(|token| recompute(engine, token, options.dry_run))).await;
            for (token, result) in page.items.iter().zip(results) {
                match result {
                    Ok(findings) => bar.suspend(|| summary.add(token, &findings, options.json)),
                    // An outage is no fault of the account's, and would fail all the others too.
                    Err(error) if matches!(error.downcast_ref(), Some(Failure::Interrupted)) => {
                        return Err(error);
                    }
                    Err(error) => {
                        summary.failed += 1;
                        bar.suspend(|| eprintln!("account {token} failed: {error}"));
                    }
                }
                bar.inc(1);
            }
            next = page.next.map(|position| paging.after(position));
        }
        Ok(())
    })
    .await?;
    bar.finish_and_clear();

    let Summary { dry_run, accounts, corrections, credited, charged, failed } = summary;
    if options.json {
        say!("{}", serde_json::to_string(&summary)?);
    } else {
        say!("Accounts: {accounts}. Corrections: {corrections}. Credited: {credited}. Charged: {charged}.");
        if dry_run {
            say!("This was a dry run, so nothing was posted.");
        }
    }
    Ok(super::exit_code(failed == 0))
}

async fn recompute(engine: &Engine, account: &Token, dry_run: bool) -> Result<Vec<Finding>> {
    if dry_run {
        return Ok(engine.store().findings(account).await?);
    }
    match engine.enqueue(Command::on(account, Action::Recompute).into()).await?.answer().await? {
        Answer::Credit(_, Outcome::Recomputed(findings)) => Ok(findings),
        _ => anyhow::bail!("the engine answered another command"),
    }
}

impl Summary {
    fn add(&mut self, account: &Token, findings: &[Finding], as_json: bool) {
        self.accounts += u64::from(!findings.is_empty());
        for finding in findings {
            self.corrections += 1;
            self.credited += (-finding.change()).at_least_zero();
            self.charged += finding.change().at_least_zero();
            if as_json {
                say!("{}", serde_json::json!({"account_token": account, "correction": finding}));
            } else {
                say!("account {account}: {finding}");
            }
        }
    }
}
