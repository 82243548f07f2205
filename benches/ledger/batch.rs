//! `revolve import` and `revolve close`, and what growth and age do to costs.

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::postings::{authorize, clear, move_clock, read_pages};
use crate::target::{EVENT_HEADER, Finished, Target};
use crate::yardstick::Yardstick;
use crate::{ACCOUNTS, RUN, per_second, ratio, report};

/// The tokens rise, as a clearing file's do. The accounts are in no order.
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

async fn import(target: &Target, rows: u64, yardstick: &Yardstick) -> Result<Duration> {
    target.open_accounts(ACCOUNTS).await?;
    let before = target.bytes().await?;
    let Finished { elapsed, megabytes, .. } =
        import_clearings(target, "file", rows, |_| fastrand::u64(..ACCOUNTS))?;
    let (rate, bytes) =
        (yardstick.in_writes(per_second(rows, elapsed)), (target.bytes().await? - before) / rows);
    report(&format!("Import of {rows} rows"), &format!("{rate}, {megabytes} MB, {bytes} bytes an entry"));
    Ok(elapsed)
}

pub async fn long_import([small, large]: [&Target; 2], yardstick: &Yardstick) -> Result<()> {
    let (short, long) =
        (import(small, 500_000, yardstick).await?, import(large, 5_000_000, yardstick).await?);
    report("Ten times the rows", &format!("{} times as long", ratio(long.as_micros(), short.as_micros())));
    Ok(())
}

pub async fn import_and_grow(targets: [&Target; 2], yardstick: &Yardstick) -> Result<()> {
    let mut rates = Vec::new();
    for (target, rows) in targets.into_iter().zip([100_000, 1_000_000]) {
        import(target, rows, yardstick).await?;
        import_clearings(target, "own", rows / 10, |_| 0)?;
        target.settle().await?;
        let server = target.serve("")?;
        let pages = read_pages(&server).await?.per_second();
        let figures = format!("{}, {} MB", yardstick.in_reads(pages), server.megabytes());
        report(&format!("Pages from an account with {} entries", rows / 10), &figures);
        rates.push((clear(&server, ACCOUNTS).await?.per_second(), pages));
    }
    let (posting, page) = (ratio(rates[0].0, rates[1].0), ratio(rates[0].1, rates[1].1));
    report("Cost with ten times the entries", &format!("a posting {posting} times, a page {page} times"));
    Ok(())
}

async fn close_month(target: &Target, month: u32, accounts: u64) -> Result<Finished> {
    target.let_months_pass(month).await?;
    let finished = target.run("close")?;
    ensure!(finished.output.starts_with(&format!("Statements issued: {accounts}.")), "{}", finished.output);
    Ok(finished)
}

pub async fn close(target: &Target, yardstick: &Yardstick) -> Result<()> {
    const PORTFOLIO: u64 = 100_000;
    target.make_sandbox()?;
    target.open_accounts(PORTFOLIO).await?;
    import_clearings(target, "file", 30 * PORTFOLIO, |row| row / 30)?;
    target.settle().await?;
    let Finished { elapsed, megabytes, .. } = close_month(target, 1, PORTFOLIO).await?;
    let rate = yardstick.in_writes(per_second(PORTFOLIO, elapsed));
    report("Close of 100,000 accounts", &format!("{rate}, {megabytes} MB"));

    target.settle().await?;
    let server = target.serve("")?;
    let usual = authorize(&server, PORTFOLIO, yardstick.writes / 4, RUN).await?.percentile(99);
    // The jump also expires those authorizations. It is cut short once the measurement is over.
    let closing = tokio::select! {
        result = move_clock(&server, "2026-03-02") => anyhow::bail!("the close ended too soon: {result:?}"),
        measured = async {
            while target.number("SELECT COUNT(*) FROM statements WHERE account_id = 1").await? < 2 {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            authorize(&server, PORTFOLIO, yardstick.writes / 4, RUN).await
        } => measured?.percentile(99),
    };
    let (times, megabytes) = (ratio(closing.as_micros(), usual.as_micros()), server.megabytes());
    let figures = format!("{closing:.1?}, {times} times the usual {usual:.1?}, {megabytes} MB");
    report("Authorizations at 0.25 T in a close, 99th percentile", &figures);
    Ok(())
}

/// Each month every account buys, and pays less than it owes.
pub async fn close_with_age(target: &Target) -> Result<()> {
    const PORTFOLIO: u64 = 1000;
    target.make_sandbox()?;
    target.open_accounts(PORTFOLIO).await?;
    let mut times = Vec::new();
    for month in 1..=60 {
        target.import("", "type,token,account_token,amount", 2 * PORTFOLIO, |row| {
            let event = ["authorization.clearing", "account.payment"][usize::from(row >= PORTFOLIO)];
            format!("{event},{month}-{row},account-{},200", row % PORTFOLIO)
        })?;
        times.push(close_month(target, month, PORTFOLIO).await?.elapsed);
    }
    let [first, third, fifth] =
        [0, 24, 48].map(|month| times[month..month + 12].iter().sum::<Duration>().as_micros());
    let figures = format!("{} times the first, {} times the third", ratio(fifth, first), ratio(fifth, third));
    report("Cost of a close in the fifth year", &figures);
    Ok(())
}
