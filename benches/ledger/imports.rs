//! `revolve import`, of clearings for accounts in no order.

use std::time::Duration;

use anyhow::Result;

use crate::figures::{per_second, times_as_long};
use crate::options::Case;
use crate::target::{Finished, Target};
use crate::trial::Trial;

pub const LONG_IMPORT_ROWS: u64 = 5_000_000;

pub async fn million(trial: &mut Trial<'_>) -> Result<()> {
    measure(trial, 1_000_000).await.map(drop)
}

pub async fn long(trial: &mut Trial<'_>) -> Result<()> {
    let (_, short) = measure(trial, LONG_IMPORT_ROWS / 10).await?;
    let (target, long) = measure(trial, LONG_IMPORT_ROWS).await?;
    trial.figures.add("Ten times the rows", format!("{} times as long", times_as_long(long, short)));
    if trial.binary.is_released() && trial.bench.options.cases.contains(&Case::Migration) {
        // Its vacuuming must not fall into the time of the next binary.
        target.database.settle().await?;
        trial.bench.released_database.set(Some(target.database));
    }
    Ok(())
}

async fn measure(trial: &mut Trial<'_>, rows: u64) -> Result<(Target, Duration)> {
    let rows = trial.scaled(rows);
    let accounts = trial.accounts();
    let target = trial.new_portfolio().await?;
    let before = target.database.bytes().await?;
    let yardstick = trial.bench.pgbench.writes().await?;
    let Finished { elapsed, megabytes, .. } =
        target.import_clearings(rows, |_| fastrand::u64(..accounts)).await?;
    let rate = per_second(rows, elapsed);
    let bytes = target.database.bytes().await?.saturating_sub(before) / rows;
    let text = format!("{}, {megabytes} MB, {bytes} bytes an entry", yardstick.beside(rate));
    trial.figures.add_rate(format!("Import of {rows} rows"), rate, text);
    Ok((target, elapsed))
}
