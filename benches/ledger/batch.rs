//! `revolve import` and `revolve close`, and what growth and age do to costs.

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::postings::{authorize, clear, move_clock, read_pages};
use crate::target::{EVENT_HEADER, Finished, Target};
use crate::yardstick::Pgbench;
use crate::{ACCOUNTS, RUN, per_second, ratio, report};

/// Imports clearings whose tokens rise, as a clearing file's do, for accounts in no order.
fn import_clearings(
    target: &Target,
    file: &str,
    rows: u64,
    account: impl Fn(u64) -> u64,
) -> Result<Finished> {
    target.import("", EVENT_HEADER, rows, |row| {
        format!("authorization.clearing,{file}-{row:09},card-{},12.34,Corner Grocery", account(row))
    })
}

async fn import(target: &Target, rows: u64, pgbench: &Pgbench) -> Result<Duration> {
    target.open_accounts(ACCOUNTS).await?;
    let before = target.bytes().await?;
    let yardstick = pgbench.writes().await?;
    let Finished { elapsed, megabytes, .. } =
        import_clearings(target, "file", rows, |_| fastrand::u64(..ACCOUNTS))?;
    let rate = yardstick.beside(per_second(rows, elapsed));
    let bytes = (target.bytes().await? - before) / rows;
    report(&format!("Import of {rows} rows"), &format!("{rate}, {megabytes} MB, {bytes} bytes an entry"));
    Ok(elapsed)
}

pub async fn long_import([small, large]: [&Target; 2], pgbench: &Pgbench) -> Result<()> {
    let short = import(small, 500_000, pgbench).await?;
    let long = import(large, 5_000_000, pgbench).await?;
    report("Ten times the rows", &format!("{} times as long", ratio(long.as_micros(), short.as_micros())));
    Ok(())
}

/// Both databases are filled first, so that what is compared is measured back to back.
pub async fn import_and_grow(targets: [&Target; 2], pgbench: &Pgbench) -> Result<()> {
    let sizes = targets.into_iter().zip([100_000, 1_000_000]);
    for (target, rows) in sizes.clone() {
        import(target, rows, pgbench).await?;
        import_clearings(target, "own", rows / 10, |_| 0)?;
    }
    let mut pages = Vec::new();
    let mut postings = Vec::new();
    for (target, rows) in sizes {
        target.settle().await?;
        let server = target.serve("")?;
        let yardstick = pgbench.reads().await?;
        let rate = read_pages(&server).await?.per_second();
        let figures = format!("{}, {} MB", yardstick.beside(rate), server.megabytes());
        report(&format!("Pages from an account with {} entries", rows / 10), &figures);
        pages.push(rate);
    }
    for target in targets {
        target.settle().await?;
        postings.push(clear(&target.serve("")?, ACCOUNTS).await?.per_second());
    }
    let posting = ratio(postings[0], postings[1]);
    let page = ratio(pages[0], pages[1]);
    report("Cost with ten times the entries", &format!("a posting {posting} times, a page {page} times"));
    Ok(())
}

async fn close_month(target: &Target, month: u32, accounts: u64) -> Result<Finished> {
    target.let_months_pass(month).await?;
    let finished = target.run("close")?;
    ensure!(finished.output.starts_with(&format!("Statements issued: {accounts}.")), "{}", finished.output);
    Ok(finished)
}

pub async fn close(target: &Target, pgbench: &Pgbench) -> Result<()> {
    const PORTFOLIO: u64 = 100_000;
    target.make_sandbox()?;
    target.open_accounts(PORTFOLIO).await?;
    import_clearings(target, "file", 30 * PORTFOLIO, |row| row / 30)?;
    target.settle().await?;
    let yardstick = pgbench.writes().await?;
    let Finished { elapsed, megabytes, .. } = close_month(target, 1, PORTFOLIO).await?;
    let rate = yardstick.beside(per_second(PORTFOLIO, elapsed));
    report("Close of 100,000 accounts", &format!("{rate}, {megabytes} MB"));

    target.settle().await?;
    let server = target.serve("")?;
    let yardstick = pgbench.writes().await?;
    let loads = [("1 T", yardstick.rate), ("0.25 T", yardstick.rate / 4)];
    let slowest_at_each = async || {
        let mut slowest = Vec::new();
        for (_, rate) in loads {
            slowest.push(authorize(&server, PORTFOLIO, rate, RUN).await?.percentile(99));
        }
        anyhow::Ok(slowest)
    };
    let usual = slowest_at_each().await?;
    // The jump also expires those authorizations. It is cut short once the measurement is over.
    let closing = tokio::select! {
        result = move_clock(&server, "2026-03-02") => anyhow::bail!("the close ended too soon: {result:?}"),
        slowest = async {
            while target.number("SELECT COUNT(*) FROM statements WHERE account_id = 1").await? < 2 {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            slowest_at_each().await
        } => slowest?,
    };
    for (((load, _), usual), closing) in loads.into_iter().zip(usual).zip(closing) {
        let times = ratio(closing.as_micros(), usual.as_micros());
        let megabytes = server.megabytes();
        let figures =
            format!("{closing:.1?}, {times} times the usual {usual:.1?} ({yardstick}), {megabytes} MB");
        report(&format!("Authorizations at {load} in a close, 99th percentile"), &figures);
    }
    Ok(())
}

/// Two portfolios, one of them five years older, close their cycles in turns.
pub async fn close_with_age([new, old]: [&Target; 2]) -> Result<()> {
    const PORTFOLIO: u64 = 1000;
    const AGE: u32 = 60;
    // Every account buys 29 times, and pays less than it owes.
    let live_month = async |target: &Target, month| {
        target.import("", "type,token,account_token,amount", 30 * PORTFOLIO, |row| {
            let (event, amount) =
                if row % 30 < 29 { ("authorization.clearing", 7) } else { ("account.payment", 200) };
            format!("{event},{month:02}-{row:05},account-{},{amount}", row / 30)
        })?;
        target.settle().await?;
        anyhow::Ok(close_month(target, month, PORTFOLIO).await?.elapsed.as_micros())
    };
    // A first cycle has no balance to carry over, so it is not counted.
    for (target, months) in [(new, 1), (old, 1 + AGE)] {
        target.make_sandbox()?;
        target.open_accounts(PORTFOLIO).await?;
        for month in 1..=months {
            live_month(target, month).await?;
        }
    }
    let mut of_new = 0;
    let mut of_old = 0;
    for month in 2..=12 {
        of_new += live_month(new, month).await?;
        of_old += live_month(old, month + AGE).await?;
    }
    report("Cost of a close after five years", &format!("{} times that in the first", ratio(of_old, of_new)));
    Ok(())
}
