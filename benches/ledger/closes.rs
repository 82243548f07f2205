//! Closing cycles: on an idle database, beside authorizations, and after years of history.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use chrono::{DateTime, Months, Utc};

use crate::figures::{per_second, ratio, times_as_long};
use crate::http::{Load, POSTING_CONNECTIONS};
use crate::postings::authorize;
use crate::requests::{self, move_clock, random_token};
use crate::target::{Finished, SANDBOX_START, Target};
use crate::trial::Trial;

const ENTRIES_EACH: u64 = 10;
/// The first cycle ends at midnight in New York. A jump of one second to it passes nothing but the close.
const CYCLE_END: &str = "2026-02-01T05:00:00Z";
const BEFORE_CYCLE_END: &str = "2026-02-01T04:59:59Z";
/// How long authorizations have been arriving when the cycle ends.
const LEAD: Duration = Duration::from_millis(100);

/// Closes three copies of one portfolio, so that each close has the same work to do.
pub async fn idle_and_busy(trial: &mut Trial<'_>) -> Result<()> {
    let accounts = trial.scaled(50_000);
    let original = trial.new_target().await?;
    original.make_sandbox()?;
    original.open_accounts(accounts).await?;
    original.import_clearings(ENTRIES_EACH * accounts, |row| row / ENTRIES_EACH).await?;
    original.set_clock(BEFORE_CYCLE_END.parse()?).await?;
    // A server's background work is done once here, and not in each copy.
    drop(original.serve().await?);
    original.database.settle().await?;

    let binary = trial.binary;
    let copy = async || anyhow::Ok(Target::new(binary, original.database.copy().await?));
    idle(trial, copy().await?, accounts).await?;
    busy(trial, copy().await?, accounts, "0.5 T", 2).await?;
    busy(trial, copy().await?, accounts, "1 T", 1).await
}

async fn idle(trial: &mut Trial<'_>, target: Target, accounts: u64) -> Result<()> {
    let yardstick = trial.bench.pgbench.writes().await?;
    let Finished { elapsed, megabytes, .. } = close_at(&target, CYCLE_END.parse()?, accounts).await?;
    let rate = per_second(accounts, elapsed);
    let text = format!("{}, {megabytes} MB", yardstick.beside(rate));
    trial.figures.add_rate(format!("Idle close of {accounts} accounts"), rate, text);
    Ok(())
}

/// Measures authorizations at T over `divisor`, first alone and then through the whole of a close.
async fn busy(trial: &mut Trial<'_>, target: Target, accounts: u64, load: &str, divisor: u32) -> Result<()> {
    let count_statements = || target.database.number("SELECT COUNT(*) FROM statements");
    let server = target.serve().await?;
    let yardstick = trial.bench.pgbench.writes().await?;
    let asked = yardstick.rate / divisor;
    let usual = authorize(trial, &server, accounts, asked).await?;
    ensure!(count_statements().await? == 0, "a cycle was closed before its end");

    let close = async {
        tokio::time::sleep(LEAD).await;
        let start = Instant::now();
        move_clock(&server, CYCLE_END).await?;
        Ok(start.elapsed())
    };
    let steady = Load::over(POSTING_CONNECTIONS).at(asked);
    let (closing, elapsed) =
        steady.run_beside(&server.address, requests::authorizations(accounts), close).await?;
    let statements = count_statements().await?;
    ensure!(statements == accounts, "{accounts} cycles gave {statements} statements");

    let rate = per_second(accounts, elapsed);
    let text = format!("{}, {elapsed:.1?}, {} MB", yardstick.beside(rate), server.process.megabytes());
    trial.figures.add_rate(format!("Close beside authorizations at {load}"), rate, text);
    let latencies = [
        ("  their 99th percentile", closing.percentile(99), usual.percentile(99)),
        ("  their worst answer", closing.worst(), usual.worst()),
    ];
    for (name, closing, usual) in latencies {
        let times = times_as_long(closing, usual);
        trial.figures.add(name, format!("{closing:.1?}, {times} times the usual {usual:.1?}"));
    }
    Ok(())
}

async fn close_at(target: &Target, now: DateTime<Utc>, accounts: u64) -> Result<Finished> {
    target.set_clock(now).await?;
    let finished = target.run("close").await?;
    ensure!(finished.output.starts_with(&format!("Statements issued: {accounts}.")), "{}", finished.output);
    Ok(finished)
}

/// Two portfolios, one of them five years older, close their cycles in turns.
pub async fn with_age(trial: &mut Trial<'_>) -> Result<()> {
    let accounts = trial.scaled(1000);
    let age = u32::try_from(trial.scaled(60))?;
    let months_measured = u32::try_from(trial.scaled(11))?;
    let new = trial.new_target().await?;
    let old = trial.new_target().await?;
    // A first cycle has no balance to carry over, so it is not counted.
    for (target, months) in [(&new, 1), (&old, 1 + age)] {
        target.make_sandbox()?;
        target.open_accounts(accounts).await?;
        for month in 1..=months {
            live_month(target, month, accounts).await?;
        }
    }
    let mut of_new = 0;
    let mut of_old = 0;
    for month in 2..2 + months_measured {
        of_new += live_month(&new, month, accounts).await?.as_micros();
        of_old += live_month(&old, month + age, accounts).await?.as_micros();
    }
    let text = format!("{} times that in the first year", ratio(of_old, of_new));
    trial.figures.add(format!("Cost of a close after {age} months"), text);
    Ok(())
}

/// Has every account buy 29 times and pay less than it owes, and gives the time that the close takes.
async fn live_month(target: &Target, month: u32, accounts: u64) -> Result<Duration> {
    let row = |number: u64| {
        let (event, amount) =
            if number % 30 < 29 { ("authorization.clearing", 7) } else { ("account.payment", 200) };
        format!("{event},{},account-{},{amount}", random_token(), number / 30)
    };
    target.import("", "type,token,account_token,amount", 30 * accounts, row).await?;
    target.database.settle().await?;
    let now = SANDBOX_START.parse::<DateTime<Utc>>()? + Months::new(month);
    Ok(close_at(target, now, accounts).await?.elapsed)
}
