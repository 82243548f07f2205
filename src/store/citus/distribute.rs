//! Distributing the tables: those of a new database as they are created, and those of a filled one on request.
//!
//! Either is one transaction, so a database is distributed whole or not at all.

use sea_orm::{ConnectionTrait, DatabaseTransaction, DbBackend, Statement};

use super::{DistributedTable, TABLES, await_decided};
use crate::limits::COMMIT_ATTEMPTS_MAX;
use crate::store::connect::LongStatements;
use crate::store::driver::postgres::{HAS_CITUS, end_other_sessions};
use crate::store::driver::{Database, Parameters, Row};
use crate::store::schema::take_turn_to_migrate;
use crate::store::{Location, Result, Store, StoreError};

/// Citus calls a trigger unsafe because it sees only its own shard. The guards on final rows read nothing.
const ALLOW_TRIGGERS: &str = "SET LOCAL citus.enable_unsafe_triggers = on";
const WORKERS: &str =
    "SELECT COUNT(*) FROM pg_dist_node WHERE isactive AND shouldhaveshards AND noderole = 'primary'";
const NO_WORKERS: &str =
    "Citus has no workers in this database; add each with `SELECT citus_add_node('HOST', PORT)`";

/// What [`Store::distribute`] did and found.
pub struct Distributed {
    /// The tables that were not distributed before, each with the number of its rows.
    pub tables: Vec<(&'static str, u64)>,
    pub shards: i64,
    pub workers: i64,
}

impl DistributedTable {
    fn creation(&self) -> String {
        let Self { name, column, colocated_with } = self;
        let colocated_with = colocated_with.unwrap_or("none");
        format!(
            "SELECT FROM create_distributed_table('{name}', '{column}', colocate_with => '{colocated_with}')"
        )
    }
}

async fn count(transaction: &DatabaseTransaction, sql: &str) -> Result<i64> {
    let row = transaction.query_one_raw(Statement::from_string(DbBackend::Postgres, sql)).await?;
    Ok(row.ok_or(StoreError::Missing)?.try_get_by_index(0)?)
}

/// Lets the migrations of a transaction run on Citus. Gives whether they will create tables that are to be distributed.
pub async fn prepare_migration(transaction: &DatabaseTransaction) -> Result<bool> {
    const HAS_TABLES: &str =
        "SELECT COUNT(*) FROM pg_class WHERE relname = 'accounts' AND pg_table_is_visible(oid)";
    if count(transaction, HAS_CITUS).await? == 0 {
        return Ok(false);
    }
    // Only in sequential mode can one transaction alter tables and also create functions and views. Citus warns of
    // each view that names a table of the coordinator, which is no fault.
    let settings = format!(
        "{ALLOW_TRIGGERS}; SET LOCAL citus.multi_shard_modify_mode = sequential; SET LOCAL client_min_messages = error"
    );
    transaction.execute_unprepared(&settings).await?;
    if count(transaction, HAS_TABLES).await? > 0 {
        return Ok(false);
    }
    let has_workers = count(transaction, WORKERS).await? > 0;
    if !has_workers {
        tracing::warn!(
            "the tables are not distributed, since {NO_WORKERS}, and then run `revolve distribute`"
        );
    }
    Ok(has_workers)
}

pub async fn distribute_new_tables(transaction: &DatabaseTransaction) -> Result<()> {
    for table in &TABLES {
        transaction.execute_unprepared(&table.creation()).await?;
    }
    Ok(())
}

impl Store {
    /// Applies any pending migrations, and moves the rows of the tables that are not distributed yet to the workers.
    pub async fn distribute(location: &Location) -> Result<Distributed> {
        if matches!(location, Location::Sqlite(_)) {
            return Err(StoreError::Unsuitable(
                "it is a SQLite file, and only PostgreSQL with Citus has workers; move the ledger there with \
                 `revolve copy --to URL`, which distributes it"
                    .to_owned(),
            ));
        }
        let mut store = Self::connect_or_create(location, LongStatements::All).await?;
        let distributed = async {
            check_cluster(&store.reader).await?;
            let schema = store.schema().await?;
            schema.require_tables()?;
            store.prepare_to_write(&schema).await?;
            store.distribute_tables().await
        };
        let result = distributed.await;
        store.close().await;
        result
    }

    async fn distribute_tables(&self) -> Result<Distributed> {
        const SPREAD: &str = "SELECT COUNT(*), COUNT(DISTINCT groupid)
            FROM pg_dist_shard JOIN pg_dist_placement USING (shardid) WHERE logicalrelid = CAST('accounts' AS regclass)";
        let mut attempt = 1;
        let tables = loop {
            // Locking all the tables can deadlock with a server that is using them.
            match self.move_rows().await {
                Err(error) if error.is_lost_race() && attempt < COMMIT_ATTEMPTS_MAX => attempt += 1,
                moved => break moved?,
            }
        };
        if !tables.is_empty() {
            // A process learns that the tables are distributed when it connects.
            self.writer.execute(&end_other_sessions()).await?;
        }
        self.notice_distribution().await?;
        await_decided(&self.writer).await?;
        for (name, _) in &tables {
            self.writer.execute(&format!("ANALYZE {name}")).await?;
        }
        let (shards, workers) =
            self.writer.execute(SPREAD).await?.only(|row| Ok((row.take()?, row.take()?)))?;
        Ok(Distributed { tables, shards, workers })
    }

    async fn move_rows(&self) -> Result<Vec<(&'static str, u64)>> {
        let write = self.begin().await?;
        let transaction = &write.transaction;
        let script = async |sql: String| transaction.run(sql, Parameters::Unprepared).await;
        script(take_turn_to_migrate()).await?;
        script(format!("{ALLOW_TRIGGERS}; SET LOCAL client_min_messages = error")).await?;
        let mut waiting = Vec::new();
        for table in &TABLES {
            if !is_distributed(transaction, table).await? {
                waiting.push(table);
            }
        }
        for table in &waiting {
            script(format!("LOCK TABLE {}", table.name)).await?;
        }
        let mut moved = Vec::new();
        for table in waiting {
            let counting = format!("SELECT COUNT(*) FROM {}", table.name);
            let rows: i64 = script(counting.clone()).await?.only(Row::take)?;
            script(table.creation()).await?;
            let arrived: i64 = script(counting).await?.only(Row::take)?;
            if arrived != rows {
                let name = table.name;
                return Err(StoreError::Unsuitable(format!(
                    "the table {name} has {rows} rows, and its shards {arrived}"
                )));
            }
            moved.push((table.name, rows.unsigned_abs()));
        }
        for table in &TABLES {
            truncate_leftovers(transaction, table.name).await?;
        }
        write.commit().await?;
        Ok(moved)
    }
}

async fn check_cluster(connection: &Database) -> Result<()> {
    const IS_COORDINATOR: &str = "SELECT COUNT(*) FROM pg_dist_local_group WHERE groupid = 0";
    const NO_CITUS: &str = "the database lacks the extension Citus; run `CREATE EXTENSION citus` in it, and in a \
        database of the same name on each worker, and add the workers with `SELECT citus_add_node('HOST', PORT)`";
    const NOT_COORDINATOR: &str = "this is a worker; name the cluster's coordinator";
    for (counting, fault) in [(HAS_CITUS, NO_CITUS), (IS_COORDINATOR, NOT_COORDINATOR), (WORKERS, NO_WORKERS)]
    {
        if connection.execute(counting).await?.only(Row::take::<i64>)? == 0 {
            return Err(StoreError::Unsuitable(fault.to_owned()));
        }
    }
    Ok(())
}

/// Fails for a table that somebody has distributed in another way.
async fn is_distributed(connection: &Database, table: &DistributedTable) -> Result<bool> {
    let DistributedTable { name, column, colocated_with } = table;
    let leader = colocated_with.unwrap_or(name);
    let sql = format!(
        "SELECT CAST(
            partmethod = 'h' AND column_to_column_name(logicalrelid, partkey) = '{column}'
            AND colocationid IN (SELECT colocationid FROM pg_dist_partition WHERE logicalrelid = to_regclass('{leader}'))
        AS TEXT) FROM pg_dist_partition WHERE logicalrelid = to_regclass('{name}')"
    );
    match connection.execute(&sql).await?.read(Row::take::<String>)?.pop().as_deref() {
        None => Ok(false),
        Some("true") => Ok(true),
        Some(_) => Err(StoreError::Unsuitable(format!(
            "the table {name} is distributed otherwise than by {column} and with {leader}; undo that with \
             `SELECT undistribute_table('{name}')`"
        ))),
    }
}

/// Citus leaves a table's rows on the coordinator too, where nothing can read them. The table's guard is lifted on the
/// coordinator alone, and only within this transaction.
async fn truncate_leftovers(transaction: &Database, table: &str) -> Result<()> {
    const ONLY_HERE: &str = "SET LOCAL citus.enable_ddl_propagation = off";
    if transaction.execute(&format!("SELECT pg_relation_size('{table}')")).await?.only(Row::take::<i64>)? == 0
    {
        return Ok(());
    }
    let triggers = format!(
        "SELECT quote_ident(tgname) FROM pg_trigger
        WHERE tgrelid = to_regclass('{table}') AND NOT tgisinternal AND tgenabled = 'O'"
    );
    let triggers: Vec<String> = transaction.execute(&triggers).await?.read(Row::take)?;
    let switch = |to: &str| {
        String::from_iter(triggers.iter().map(|name| format!("ALTER TABLE {table} {to} TRIGGER {name};")))
    };
    let lift = switch("DISABLE");
    let restore = switch("ENABLE");
    // The truncation turns the propagation on again.
    let sql = format!(
        "{ONLY_HERE}; {lift} SELECT FROM truncate_local_data_after_distributing_table('{table}');
        {ONLY_HERE}; {restore} SET LOCAL citus.enable_ddl_propagation = on"
    );
    transaction.run(sql, Parameters::Unprepared).await.map(drop)
}
