//! Opening a database: connections, durability settings and migrations.

use std::fmt;
use std::path::PathBuf;

use migration::{Migrator, MigratorTrait};
use sea_orm::{
    ConnectOptions, ConnectionTrait, Database, DatabaseConnection, DatabaseTransaction, DbBackend,
    IsolationLevel, SqliteTransactionMode, TransactionOptions, TransactionTrait,
};
use serde::Deserialize;

use super::sqlite::{self, Turnstile};
use super::{Result, Store, StoreError, installation};
use crate::clock::Timestamp;
use crate::limits::{
    CONNECTION_TIMEOUT, CONNECTION_TRUSTED_FOR, LOCK_TIMEOUT, READ_CONNECTIONS_MAX, SQLITE_READER_CACHE_KIB,
    SQLITE_WRITER_CACHE_KIB, STATEMENTS_CACHED_MAX,
};

/// Any constant would do: processes that start together queue on it to migrate.
const MIGRATION_LOCK: i64 = 0x0052_6576_6f6c_7665;

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(String),
}

#[derive(Clone, Copy)]
pub enum Opening {
    /// A batch job on a mistyped path must not report that all is well with an empty ledger.
    Existing,
    /// An existing sandbox stays a sandbox.
    OrCreateLive,
    /// An existing sandbox keeps its own clock.
    OrCreateSandbox(Timestamp),
}

/// What the process is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    /// Someone waits for each write.
    Requests,
    /// Only the total time counts.
    Bulk,
}

impl TryFrom<String> for Location {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.split_once("://") {
            Some(("postgres" | "postgresql", rest)) => Ok(Self::Postgres(format!("postgres://{rest}"))),
            None if !text.is_empty() && text != ":memory:" && !text.starts_with("file:") => {
                Ok(Self::Sqlite(text.into()))
            }
            _ => Err("the database must be a file path or a postgres:// URL"),
        }
    }
}

/// Without the parts of a URL that can hold a password.
impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(formatter),
            Self::Postgres(url) => {
                let address = url.trim_start_matches("postgres://").rsplit('@').next().unwrap_or_default();
                write!(formatter, "postgres://{}", address.split('?').next().unwrap_or_default())
            }
        }
    }
}

impl Store {
    pub async fn open(location: &Location, opening: Opening, workload: Workload) -> Result<Self> {
        if matches!((location, opening), (Location::Sqlite(path), Opening::Existing) if !path.exists()) {
            return Err(StoreError::Missing);
        }
        let writer = connect(location, 1, SQLITE_WRITER_CACHE_KIB, workload).await?;
        let turnstile = match location {
            Location::Sqlite(path) => Some(Turnstile::beside(path)?),
            Location::Postgres(_) => None,
        };
        let turn = sqlite::turn(turnstile.as_ref()).await?;
        let transaction = begin_write(&writer).await?;
        migrate(&transaction).await?;
        let sandbox = installation::establish(&transaction, opening).await?;
        transaction.commit().await?;
        drop(turn);
        let reader = connect(location, READ_CONNECTIONS_MAX, SQLITE_READER_CACHE_KIB, workload).await?;
        Ok(Self { reader, writer, turnstile, sandbox, workload })
    }

    pub async fn ping(&self) -> Result<()> {
        Ok(self.reader.ping().await?)
    }

    /// The last connection to close folds SQLite's log into the database file.
    pub async fn close(self) -> Result<()> {
        self.reader.close().await?;
        Ok(self.writer.close().await?)
    }
}

async fn connect(
    location: &Location,
    connections: u32,
    cache_kib: u32,
    workload: Workload,
) -> Result<DatabaseConnection> {
    let mut options = match location {
        Location::Sqlite(path) => sqlite::options(path, cache_kib, workload),
        Location::Postgres(url) => postgres_options(url)?,
    };
    options.max_connections(connections).acquire_timeout(CONNECTION_TIMEOUT).sqlx_logging(false);
    Ok(Database::connect(options).await?)
}

fn postgres_options(url: &str) -> Result<ConnectOptions> {
    // sea-orm's own complaint would repeat the URL, password and all.
    url.parse::<sqlx::postgres::PgConnectOptions>()
        .map_err(|error| sea_orm::DbErr::Custom(format!("the URL cannot be read: {error}")))?;
    let mut options = ConnectOptions::new(url);
    options.test_before_acquire_if_idle_for(CONNECTION_TRUSTED_FOR).map_sqlx_postgres_opts(|postgres| {
        postgres
            .statement_cache_capacity(STATEMENTS_CACHED_MAX)
            .options([("lock_timeout", LOCK_TIMEOUT.as_millis())])
            // Whatever the server's default: what is read after a lock must include its last holder's work.
            .options([("default_transaction_isolation", "read committed")])
            // A plan outlives the size of the table that it was made for, so it must walk the index even on a
            // small one. The cost that this puts on an unavoidable scan would then set off the compiler.
            .options([("enable_seqscan", "off"), ("enable_bitmapscan", "off"), ("jit", "off")])
    });
    Ok(options)
}

pub(super) async fn begin_write(connection: &DatabaseConnection) -> Result<DatabaseTransaction> {
    // On SQLite, a deferred transaction that turns to writing fails at once instead of waiting its turn.
    let options = TransactionOptions {
        sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
        ..Default::default()
    };
    Ok(connection.begin_with_options(options).await?)
}

/// A transaction whose reads all see the same moment.
pub(super) async fn begin_snapshot(connection: &DatabaseConnection) -> Result<DatabaseTransaction> {
    let isolation =
        (connection.get_database_backend() == DbBackend::Postgres).then_some(IsolationLevel::RepeatableRead);
    Ok(connection.begin_with_config(isolation, None).await?)
}

async fn migrate(transaction: &DatabaseTransaction) -> Result<()> {
    if transaction.get_database_backend() == DbBackend::Postgres {
        transaction.execute_unprepared(&format!("SELECT pg_advisory_xact_lock({MIGRATION_LOCK})")).await?;
    }
    let known = Migrator::migrations();
    for applied in Migrator::get_migration_models(transaction).await? {
        if known.iter().all(|migration| migration.name() != applied.version) {
            return Err(StoreError::Newer(applied.version));
        }
    }
    Ok(Migrator::up(transaction, None).await?)
}
