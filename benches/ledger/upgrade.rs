//! The time and the disk that `revolve migrate` takes for a large database of the released format.

use std::time::Duration;

use anyhow::Result;

use crate::database::{Database, Engine};
use crate::imports::LONG_IMPORT_ROWS;
use crate::target::{Finished, Target};
use crate::trial::Trial;

/// What PostgreSQL writes outside a database's own files, each as a count of bytes that only rises.
const WRITTEN_APART: [(&str, &str); 2] = [
    ("WAL written", "SELECT (pg_current_wal_lsn() - '0/0')::bigint"),
    ("Temporary files written", "SELECT temp_bytes FROM pg_stat_database WHERE datname = current_database()"),
];

pub async fn from_released(trial: &mut Trial<'_>) -> Result<()> {
    let database = match trial.bench.released_database.take() {
        Some(database) => database,
        None => fill(trial).await?,
    };
    let target = Target::new(trial.binary, database);
    let database = &target.database;
    let entries = database.number("SELECT COUNT(*) FROM entries").await?;
    let before = database.bytes().await?;
    let mut counters = Vec::new();
    if trial.engine == Engine::Postgres {
        for (name, sql) in WRITTEN_APART {
            counters.push((name, sql, database.number(sql).await?));
        }
    }

    let mut peak = before;
    let Finished { elapsed, megabytes, .. } = tokio::select! {
        finished = target.run("migrate") => finished?,
        Err(error) = watch_size(database, trial.engine, &mut peak) => return Err(error),
    };
    let after = database.bytes().await?;
    let figures = &mut trial.figures;
    figures
        .add(format!("Migration of {entries} entries"), format!("{elapsed:.1?}, {megabytes} MB of memory"));
    figures.add("Size before", in_megabytes(before));
    figures.add("Most extra disk", in_megabytes(peak.max(after) - before));
    figures.add("Size afterwards", in_megabytes(after));
    for (name, sql, before) in counters {
        figures.add(name, in_megabytes(database.number(sql).await?.saturating_sub(before)));
    }
    let verified = target.run("verify").await?;
    figures.add("Every hash and balance", format!("verified in {:.1?}", verified.elapsed));
    Ok(())
}

async fn fill(trial: &Trial<'_>) -> Result<Database> {
    let accounts = trial.accounts();
    let released = Target::new(trial.bench.options.released()?, Database::create(trial.engine).await?);
    released.open_accounts(accounts).await?;
    released.import_clearings(trial.scaled(LONG_IMPORT_ROWS), |_| fastrand::u64(..accounts)).await?;
    released.database.settle().await?;
    Ok(released.database)
}

/// Raises `peak` to the largest size that it sees. It ends only with an error.
async fn watch_size(database: &Database, engine: Engine, peak: &mut u64) -> Result<()> {
    // Each look at PostgreSQL costs a connection.
    let pause = Duration::from_millis(if engine == Engine::Postgres { 250 } else { 10 });
    loop {
        *peak = database.bytes().await?.max(*peak);
        tokio::time::sleep(pause).await;
    }
}

fn in_megabytes(bytes: u64) -> String {
    format!("{} MB", bytes >> 20)
}
