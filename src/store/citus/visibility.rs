//! Reading whole commits on a cluster, which has no snapshot that spans its nodes.
//!
//! A commit is prepared on its workers, *decided* by the coordinator's own commit, and then applied on each worker.
//! So it is visible on the coordinator first, and on the workers in any order. A worker that is lost in between applies
//! it only when Citus recovers it, which it does by itself once a minute.

use entity::Cell;
use tokio::time::{Instant, sleep};

use super::TABLES;
use crate::limits::{
    DECIDED_POLL_INTERVAL, DECIDED_WAIT_MAX, PROBE_VALUES_MAX, RECOVER_AFTER, STILL_SNAPSHOT_ATTEMPTS_MAX,
};
use crate::store::copy::progress_mark;
use crate::store::driver::{Database, Parameters, Row, Target, Transaction};
use crate::store::{Result, StoreError};

/// Waits until every worker has applied all that was committed on the coordinator before the call. It returns at once
/// if the tables are not distributed, and fails as an outage if a worker is down or the wait is too long.
///
/// Within a snapshot it also fixes what that sees of each worker, before it waits. So wait on another connection
/// for what a snapshot is to read.
pub async fn await_decided(connection: &Database) -> Result<()> {
    let Target::Postgres(server) = connection.target() else { return Ok(()) };
    if !server.is_distributed() {
        return Ok(());
    }
    let started_at = Instant::now();
    let mut waiting = decided(connection, prepared(connection).await?).await?;
    let mut pause = DECIDED_POLL_INTERVAL;
    while !waiting.is_empty() {
        if started_at.elapsed() > DECIDED_WAIT_MAX {
            return Err(StoreError::Unreachable(format!(
                "a worker has yet to apply the commit {}",
                waiting[0]
            )));
        }
        if started_at.elapsed() > RECOVER_AFTER {
            server.recover_commits().await;
        }
        sleep(pause).await;
        pause = RECOVER_AFTER.min(2 * pause);
        let prepared = prepared(connection).await?;
        waiting.retain(|name| prepared.contains(name));
    }
    Ok(())
}

/// Gives those of the prepared transactions that the coordinator has committed.
async fn decided(connection: &Database, prepared: Vec<String>) -> Result<Vec<String>> {
    const DECIDED: &str = "SELECT gid FROM pg_dist_transaction
        WHERE groupid = ANY(ARRAY(SELECT groupid FROM pg_dist_node)) AND gid = ANY($1)";
    if prepared.is_empty() {
        return Ok(prepared);
    }
    let names = Parameters::Rows(1, prepared.into_iter().map(Cell::from).collect());
    connection.run(DECIDED.to_owned(), names).await?.read(Row::take)
}

/// Gives the names of the transactions that are prepared on the workers.
///
/// Citus's own way to ask each worker opens new connections, which costs more than a commit does. A statement that
/// names a value of a distribution column goes to that value's worker over a connection that is open already.
async fn prepared(connection: &Database) -> Result<Vec<String>> {
    let Some(probes) = probes(connection).await? else {
        return prepared_by_new_connections(connection).await;
    };
    let mut names = Vec::new();
    for probe in &probes {
        names.extend(connection.execute(probe).await?.read(Row::take::<String>)?);
    }
    // If a shard has moved meanwhile, a worker may have been left out.
    if self::probes(connection).await? == Some(probes) {
        Ok(names)
    } else {
        prepared_by_new_connections(connection).await
    }
}

/// Gives a statement for each worker that has shards, or `None` if no value was found that leads to one of them.
async fn probes(connection: &Database) -> Result<Option<Vec<String>>> {
    let sql = format!(
        "SELECT DISTINCT ON (groupid) name, distributed_by, (
            SELECT value FROM (SELECT generate_series(1, CAST({PROBE_VALUES_MAX} AS BIGINT)) AS value) tried
            WHERE get_shard_id_for_distribution_column(logicalrelid, value) = ANY(shards) LIMIT 1
        ) AS value
        FROM (
            SELECT groupid, logicalrelid, name, distributed_by, array_agg(shardid) AS shards
            FROM (VALUES {}) tables (name, distributed_by)
                JOIN pg_dist_shard ON logicalrelid = CAST(name AS regclass)
                JOIN pg_dist_placement USING (shardid)
            GROUP BY 1, 2, 3, 4
        ) held
        ORDER BY groupid, value, name",
        leading_tables()
            .map(|(name, column)| format!("('{name}', '{column}')"))
            .collect::<Vec<_>>()
            .join(", ")
    );
    let probe = |row: &mut Row| {
        let table = row.take::<String>()?;
        let column = row.take::<String>()?;
        // The count is never used, so the worker does not even read the shard.
        Ok(row.take::<Option<i64>>()?.map(|value| {
            format!("SELECT gid FROM (SELECT COUNT(*) FROM {table} WHERE {column} = '{value}') shard, pg_prepared_xact()")
        }))
    };
    Ok(connection.execute(&sql).await?.read(probe)?.into_iter().collect())
}

/// The name and distribution column of each table whose shards others follow.
fn leading_tables() -> impl Iterator<Item = (&'static str, &'static str)> {
    TABLES.iter().filter(|table| table.colocated_with.is_none()).map(|table| (table.name, table.column))
}

async fn prepared_by_new_connections(connection: &Database) -> Result<Vec<String>> {
    const ASK: &str = "SELECT CAST(success AS TEXT), result
        FROM run_command_on_workers($$SELECT string_agg(gid, ' ') FROM pg_prepared_xacts$$)";
    let names = |row: &mut Row| match (row.take::<String>()?.as_str(), row.take::<String>()?) {
        ("true", names) => Ok(Vec::from_iter(names.split_whitespace().map(str::to_owned))),
        (_, cause) => Err(StoreError::Unreachable(cause)),
    };
    Ok(connection.execute(ASK).await?.read(names)?.concat())
}

/// Where the shards of a cluster were when a snapshot began.
pub struct Stillness(Option<String>);

/// Begins a snapshot that sees the same commits on every node. It can do so only at a moment when nothing commits.
pub async fn begin_still_snapshot(reader: &Database) -> Result<(Transaction, Stillness)> {
    if !reader.is_distributed() {
        return Ok((reader.begin_snapshot().await?, Stillness(None)));
    }
    for _ in 0..STILL_SNAPSHOT_ATTEMPTS_MAX {
        let snapshot = reader.begin_snapshot().await?;
        let before = commits_mark(&snapshot).await?;
        await_decided(reader).await?;
        // A worker's snapshot begins with the first statement that reaches it.
        for (table, column) in leading_tables() {
            snapshot.execute(&format!("SELECT {column} FROM {table} LIMIT 1")).await?;
        }
        if commits_mark(reader).await? == before {
            let stillness = Stillness(Some(placements(&snapshot).await?));
            return Ok((snapshot, stillness));
        }
    }
    Err(StoreError::Unsuitable(
        "the source is a cluster that is being written, and has no snapshot that spans its nodes; stop its servers \
         and try again"
            .to_owned(),
    ))
}

impl Stillness {
    /// Fails if a shard has moved, since its new worker's snapshot is older than its rows there.
    pub async fn confirm(&self, reader: &Database) -> Result<()> {
        match &self.0 {
            Some(before) if *before != placements(reader).await? => Err(StoreError::Unsuitable(
                "a shard of the source has moved; try again when the rebalancing has ended".to_owned(),
            )),
            _ => Ok(()),
        }
    }
}

/// This changes with each commit that writes to a worker.
async fn commits_mark(connection: &Database) -> Result<(String, i64)> {
    const DECIDED: &str =
        "SELECT md5(COALESCE(string_agg(gid, ' ' ORDER BY gid), '')) FROM pg_dist_transaction";
    let decided = connection.execute(DECIDED).await?.only(Row::take)?;
    // Recovery empties that table, which could hide a commit.
    Ok((decided, progress_mark(connection).await?))
}

async fn placements(connection: &Database) -> Result<String> {
    const PLACEMENTS: &str = "SELECT md5(string_agg(placementid || ':' || groupid, ' ' ORDER BY placementid)) FROM pg_dist_placement";
    connection.execute(PLACEMENTS).await?.only(Row::take)
}
