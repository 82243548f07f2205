//! Pages of entries, and what a larger database does to the cost of a page and of a posting.

use anyhow::{Context, Result, ensure};

use crate::figures::ratio;
use crate::http::{Connection, Load, READING_CONNECTIONS};
use crate::postings::clear;
use crate::requests;
use crate::target::{Server, Target};
use crate::trial::Trial;

/// The query of the page that is measured.
pub const PAGE_WITH_DETAILS: &str = "count=25&expand=detailObject";

/// However small the scale, the account needs enough entries for several cursors.
const FEWEST_ENTRIES: u64 = 400;

pub async fn pages(trial: &mut Trial<'_>) -> Result<()> {
    let entries = trial.scaled(100_000).max(FEWEST_ENTRIES);
    let target = trial.new_portfolio().await?;
    target.import_clearings(entries, |_| 0).await?;
    target.database.settle().await?;
    let server = target.serve().await?;
    let yardstick = trial.bench.pgbench.reads().await?;
    let rate = read_pages(trial, &server).await?;
    let text = format!("{}, {} MB", yardstick.beside(rate), server.process.megabytes());
    trial.figures.add_rate(format!("Pages of 25 with details, from {entries} entries"), rate, text);
    Ok(())
}

/// Both databases are filled first, so that what is compared is measured back to back.
pub async fn growth(trial: &mut Trial<'_>) -> Result<()> {
    let entries = trial.scaled(10_000).max(FEWEST_ENTRIES);
    let small = fill(trial, entries).await?;
    let large = fill(trial, 10 * entries).await?;
    let small_server = small.serve().await?;
    let large_server = large.serve().await?;

    let of_small = read_pages(trial, &small_server).await?;
    let of_large = read_pages(trial, &large_server).await?;
    report_cost(trial, "page", of_small, of_large);

    let of_small = clear(trial, &small_server, trial.accounts()).await?;
    drop(small_server);
    small.database.settle().await?;
    let of_large = clear(trial, &large_server, trial.accounts()).await?;
    report_cost(trial, "posting", of_small, of_large);
    Ok(())
}

/// Gives the first account this many entries, and spreads ten times as many over all accounts.
async fn fill(trial: &Trial<'_>, entries: u64) -> Result<Target> {
    let accounts = trial.accounts();
    let target = trial.new_portfolio().await?;
    target.import_clearings(10 * entries, |_| fastrand::u64(..accounts)).await?;
    target.import_clearings(entries, |_| 0).await?;
    target.database.settle().await?;
    Ok(target)
}

fn report_cost(trial: &mut Trial<'_>, work: &str, small_rate: u128, large_rate: u128) {
    let text = format!("{} times ({small_rate} and {large_rate} a second)", ratio(small_rate, large_rate));
    trial.figures.add_rate(format!("Cost of a {work} with ten times the entries"), large_rate, text);
}

/// Reads pages from cursors that are spread over the whole of the first account, and gives their rate.
async fn read_pages(trial: &Trial<'_>, server: &Server) -> Result<u128> {
    let mut connection = Connection::open(&server.address).await?;
    let mut cursors = Vec::<String>::new();
    loop {
        let query = format!("count=100&cursor={}", cursors.last().map_or("", String::as_str));
        let reply = connection.send(&requests::entries(0, &query)).await?;
        let page: serde_json::Value = serde_json::from_slice(&reply)?;
        let Some(next) = page.get("next_cursor") else { break };
        cursors.push(next.as_str().context("a cursor is text")?.to_owned());
    }
    // The last cursor may lead to less than a full page.
    cursors.pop();
    ensure!(!cursors.is_empty(), "the account has too few pages");
    let page = move || {
        let cursor = &cursors[fastrand::usize(..cursors.len())];
        requests::entries(0, &format!("{PAGE_WITH_DETAILS}&cursor={cursor}"))
    };
    let load = Load::over(READING_CONNECTIONS).during(trial.load_time());
    Ok(load.run(&server.address, page).await?.per_second())
}
