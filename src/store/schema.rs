//! Which tables and migrations a database has, and applying those that it lacks.
//!
//! Looking takes only the right to read. The migrator, which needs the right to create, runs only if it has work.

use migration::{Migrator, MigratorTrait};
use sea_orm::{
    ConnectOptions, ConnectionTrait, DatabaseConnection, DbBackend, SqliteTransactionMode, Statement,
    TransactionOptions, TransactionTrait,
};
use tokio::time::timeout;

use super::connect::LongStatements;
use super::driver::postgres::{self, COMMIT_DURABLY, HAS_CITUS, IDENTIFY, Server, Watch};
use super::driver::{Row, SYNC_DURABLY, Target, Usage};
use super::{Location, Result, Store, StoreError, citus, installation, writer_lock};
use crate::limits::{CONNECTION_TIMEOUT, LOCK_TIMEOUT, POSTGRES_LOCK_TIMEOUT};

/// The advisory lock on which processes that start together take turns to migrate. Its value is arbitrary.
const MIGRATION_LOCK: i64 = 0x0052_6576_6f6c_7665;
/// The table in which the migrator lists what it has applied.
pub(super) const MIGRATIONS_TABLE: &str = "seaql_migrations";

/// In the order of their creation.
const SQLITE_TABLES: &str =
    "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%' ORDER BY rowid";
/// Those on the search path, except the system's and those of extensions.
const POSTGRES_TABLES: &str = "SELECT CAST(relname AS TEXT) FROM pg_class
    WHERE relkind IN ('r', 'p') AND pg_table_is_visible(oid) AND relnamespace <> CAST('pg_catalog' AS regnamespace)
        AND NOT EXISTS (
            SELECT FROM pg_depend WHERE classid = pg_class.tableoid AND objid = pg_class.oid AND deptype = 'e'
        )";

pub(super) struct Schema {
    pub tables: Vec<String>,
    /// The migrations that have yet to be applied.
    pub pending: Vec<String>,
    /// `None` until the tables hold a ledger.
    pub is_sandbox: Option<bool>,
}

/// What [`Store::migrate`] did and found.
pub struct Migrated {
    pub applied: Vec<String>,
    pub has_ledger: bool,
}

impl Schema {
    pub fn has_table(&self, name: &str) -> bool {
        self.tables.iter().any(|table| table == name)
    }

    pub fn has_ledger(&self) -> bool {
        self.is_sandbox.is_some()
    }

    pub fn require_tables(&self) -> Result<()> {
        if self.has_table(MIGRATIONS_TABLE) { Ok(()) } else { Err(StoreError::Missing) }
    }

    pub fn require_ledger(&self) -> Result<()> {
        match self.is_sandbox {
            Some(_) => Ok(()),
            None if self.has_table(MIGRATIONS_TABLE) => Err(StoreError::NoLedger),
            None => Err(StoreError::Missing),
        }
    }
}

impl Store {
    /// Creates or upgrades the tables. It starts no ledger, so the first server still decides whether that is a
    /// sandbox.
    pub async fn migrate(location: &Location) -> Result<Migrated> {
        let mut store = Self::connect_or_create(location, LongStatements::All).await?;
        let migrated = async {
            store.check_encoding().await?;
            let schema = store.schema().await?;
            store.prepare_to_write(&schema).await?;
            Ok(Migrated { has_ledger: schema.has_ledger(), applied: schema.pending })
        };
        let result = migrated.await;
        store.close().await;
        result
    }

    /// Fails for a database of a later release.
    pub(super) async fn schema(&self) -> Result<Schema> {
        let listing =
            if self.reader.backend() == DbBackend::Sqlite { SQLITE_TABLES } else { POSTGRES_TABLES };
        let tables = self.reader.execute(listing).await?.read(Row::take)?;
        let known = Migrator::migrations().iter().map(|migration| migration.name().to_owned()).collect();
        let mut schema = Schema { tables, pending: known, is_sandbox: None };
        if !schema.has_table(MIGRATIONS_TABLE) {
            return Ok(schema);
        }
        let applied = format!("SELECT CAST(version AS TEXT) FROM {MIGRATIONS_TABLE} ORDER BY version");
        let applied: Vec<String> = self.reader.execute(&applied).await?.read(Row::take)?;
        if let Some(unknown) = applied.iter().find(|name| !schema.pending.contains(name)) {
            return Err(StoreError::Newer(unknown.clone()));
        }
        schema.pending.retain(|name| !applied.contains(name));
        if !applied.is_empty() {
            self.notice_distribution().await?;
            schema.is_sandbox = installation::is_sandbox(&self.reader).await?;
        }
        Ok(schema)
    }

    /// The tables may have been created and distributed since this process connected.
    pub(super) async fn notice_distribution(&self) -> Result<()> {
        match self.reader.target() {
            Target::Postgres(server) if !server.is_distributed() => {
                let has_citus = self.reader.execute(HAS_CITUS).await?.only(Row::take::<i64>)? > 0;
                if has_citus { server.notice_distribution().await } else { Ok(()) }
            }
            _ => Ok(()),
        }
    }

    /// Applies all pending migrations in one transaction, on a connection of sea-orm's own.
    pub(super) async fn apply_migrations(&self) -> Result<()> {
        let _turn = writer_lock::turn(self.writer_lock.as_ref()).await?;
        let connection = connect(self.writer.target()).await?;
        let applied = match self.writer.target() {
            Target::Sqlite(..) => migrate_sqlite(&connection).await,
            Target::Postgres(server) => migrate_postgres(&connection, server).await,
        };
        // The outcome is settled, whether or not the connection closes cleanly.
        timeout(CONNECTION_TIMEOUT, connection.close()).await.ok();
        applied.map_err(|error| {
            if error.is_forbidden() { StoreError::NeedsMigration(error.cause()) } else { error }
        })?;
        self.notice_distribution().await
    }
}

async fn connect(target: &Target) -> Result<DatabaseConnection> {
    // The options are set apart from the URL, where `?` and `%` would mean something else, and whose errors would
    // show a password.
    let mut options = match target.clone() {
        Target::Sqlite(path, _) => ConnectOptions::new("sqlite:revolve.db")
            .map_sqlx_sqlite_opts(move |sqlite| sqlite.filename(&path).busy_timeout(LOCK_TIMEOUT))
            .clone(),
        Target::Postgres(server) => {
            let working = server.working_options().await?;
            ConnectOptions::new("postgres://").map_sqlx_postgres_opts(move |_| working.clone()).clone()
        }
    };
    options.max_connections(1).acquire_timeout(CONNECTION_TIMEOUT).sqlx_logging(false);
    Ok(sea_orm::Database::connect(options).await?)
}

async fn migrate_sqlite(connection: &DatabaseConnection) -> Result<()> {
    connection.execute_unprepared(SYNC_DURABLY).await?;
    let options = TransactionOptions {
        sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
        ..Default::default()
    };
    let transaction = connection.begin_with_options(options).await?;
    Migrator::up(&transaction, None).await?;
    Ok(transaction.commit().await?)
}

async fn migrate_postgres(connection: &DatabaseConnection, server: &Server) -> Result<()> {
    let usage = Usage { writes: true, is_batch: true };
    let begin = async {
        connection.execute_unprepared(&postgres::settings(usage)).await?;
        let transaction = connection.begin().await?;
        let identity =
            transaction.query_one_raw(Statement::from_string(DbBackend::Postgres, IDENTIFY)).await?;
        let identity = identity.ok_or(StoreError::Missing)?;
        let watch =
            Watch::new(server.clone(), usage, identity.try_get_by_index(0)?, identity.try_get_by_index(1)?);
        Ok((transaction, watch))
    };
    let (transaction, watch) = postgres::within(CONNECTION_TIMEOUT, begin).await?;
    watch
        .over(async {
            transaction.execute_unprepared(&take_turn_to_migrate()).await?;
            let distributes = citus::prepare_migration(&transaction).await?;
            Migrator::up(&transaction, None).await?;
            if distributes {
                citus::distribute_new_tables(&transaction).await?;
            }
            Ok(transaction.commit().await?)
        })
        .await
}

/// The statements with which a transaction on PostgreSQL waits until it alone may change the tables.
///
/// Another process's migration may take long, so the wait for it has no limit but the statement's. A migration goes
/// through whole tables, for which a scan is best.
pub(super) fn take_turn_to_migrate() -> String {
    format!(
        "{COMMIT_DURABLY}; SET lock_timeout = 0;
         SELECT FROM pg_advisory_xact_lock({MIGRATION_LOCK});
         SET lock_timeout = {}; SET enable_seqscan = on",
        POSTGRES_LOCK_TIMEOUT.as_millis()
    )
}
