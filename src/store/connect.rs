//! Opening a database: connections, durability settings and migrations.

use migration::{Migrator, MigratorTrait};
use sea_orm::{
    ConnectionTrait, DatabaseConnection, DatabaseTransaction, DbBackend, SqliteTransactionMode,
    TransactionOptions, TransactionTrait,
};
use sqlx::ConnectOptions as _;
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::{SqliteJournalMode, SqliteSynchronous};

use super::checkpoints::Checkpoints;
use super::driver::{Connector, Database, Parameters};
use super::writer_lock::{self, WriterFileLock};
use super::{Result, Store, StoreError, installation};
use crate::limits::{
    CONNECTION_TIMEOUT, LOCK_TIMEOUT, READ_CONNECTIONS_MAX, SQLITE_LOG_PAGES_MAX, SQLITE_READER_CACHE_KIB,
    SQLITE_WRITER_CACHE_KIB, STATEMENTS_CACHED_MAX,
};
pub use crate::settings::Location;
use crate::values::clock::Timestamp;

/// The advisory lock on which processes that start together take turns to migrate. Its value is arbitrary.
const MIGRATION_LOCK: i64 = 0x0052_6576_6f6c_7665;

#[derive(Clone, Copy)]
pub enum Opening {
    /// The database must exist, so that a job on a mistyped path cannot report that all is well with an empty
    /// ledger.
    Existing,
    /// The database must exist, and the caller will write nothing.
    ReadOnly,
    /// Creates a live database if there is none. An existing sandbox stays a sandbox.
    OrCreateLive,
    /// Creates a sandbox at this time if there is no database. An existing sandbox keeps its own clock.
    OrCreateSandbox(Timestamp),
}

impl Store {
    pub async fn open(location: &Location, opening: Opening) -> Result<Self> {
        if matches!((location, opening), (Location::Sqlite(path), Opening::Existing | Opening::ReadOnly) if !path.exists())
        {
            return Err(StoreError::Missing);
        }
        let (writer, reader) = location.connectors()?;
        let path = if let Location::Sqlite(path) = location { Some(path.as_path()) } else { None };
        let connection = connect_to_migrate(&writer).await?;
        let writer_lock = path.map(WriterFileLock::beside).transpose()?;
        let sandbox = prepare(&connection, writer_lock.as_ref(), opening).await;
        connection.close().await?;
        Ok(Self {
            sandbox: sandbox?,
            checkpoints: path.map(Checkpoints::new).transpose()?,
            reader: Database::new(reader, READ_CONNECTIONS_MAX),
            writer: Database::new(writer, 1),
            writer_lock,
        })
    }

    pub async fn ping(&self) -> Result<()> {
        self.reader.execute("SELECT 1").await.map(drop)
    }

    /// Writes one moment of a SQLite database into an empty file, while others go on writing.
    pub async fn copy_into(&self, file: &str) -> Result<()> {
        self.reader.run("VACUUM INTO ?".to_owned(), Parameters::Once(vec![file.into()])).await.map(drop)
    }

    /// The last connection to close folds SQLite's log into the database file.
    pub async fn close(&self) {
        let of_checkpoints = self.checkpoints.as_ref().map(|it| &it.database);
        for database in of_checkpoints.into_iter().chain([&self.reader, &self.writer]) {
            database.close().await;
        }
    }
}

impl Location {
    /// Gives the writer's connector, and then the readers'.
    fn connectors(&self) -> Result<(Connector, Connector)> {
        Ok(match self {
            Self::Sqlite(path) => {
                let with_cache = |kib| Connector::Sqlite(path.clone(), sqlite_settings(kib));
                (with_cache(SQLITE_WRITER_CACHE_KIB), with_cache(SQLITE_READER_CACHE_KIB))
            }
            Self::Postgres(url) => {
                let options = Box::new(postgres_options(url)?);
                (Connector::PostgresDedicated(options.clone()), Connector::Postgres(options))
            }
        })
    }
}

fn sqlite_settings(cache_kib: u32) -> String {
    // The size limit shrinks the log's file again after a long read has let it grow.
    let log_bytes = SQLITE_LOG_PAGES_MAX * 4096;
    format!(
        "PRAGMA synchronous = FULL; PRAGMA cache_size = -{cache_kib};
         PRAGMA wal_autocheckpoint = {SQLITE_LOG_PAGES_MAX}; PRAGMA journal_size_limit = {log_bytes}"
    )
}

fn postgres_options(url: &str) -> Result<PgConnectOptions> {
    let options: PgConnectOptions =
        url.parse().map_err(|error| StoreError::Unreachable(format!("the URL cannot be read: {error}")))?;
    Ok(options
        .disable_statement_logging()
        .statement_cache_capacity(STATEMENTS_CACHED_MAX)
        .options([("lock_timeout", LOCK_TIMEOUT.as_millis())])
        // This overrides the server's default, because what is read after a lock must include its last holder's
        // work.
        .options([("default_transaction_isolation", "read committed")])
        // A cached plan outlives the size of the table that it was made for, so it must use the index even on a
        // small one. The cost that this puts on an unavoidable scan would trigger JIT compilation, so that is off
        // too.
        .options([("enable_seqscan", "off"), ("enable_bitmapscan", "off"), ("jit", "off")]))
}

/// The migrations need a connection of sea-orm's own. It waits for a server that is still starting.
async fn connect_to_migrate(connector: &Connector) -> Result<DatabaseConnection> {
    // The options are set apart from the URL, where `?` and `%` would mean something else, and whose errors would
    // show a password.
    let mut options = match connector.clone() {
        Connector::Sqlite(path, _) => sea_orm::ConnectOptions::new("sqlite:revolve.db")
            .map_sqlx_sqlite_opts(move |sqlite| {
                sqlite
                    .filename(&path)
                    .create_if_missing(true)
                    .journal_mode(SqliteJournalMode::Wal)
                    .synchronous(SqliteSynchronous::Full)
                    .busy_timeout(LOCK_TIMEOUT)
            })
            .clone(),
        Connector::Postgres(postgres) | Connector::PostgresDedicated(postgres) => {
            sea_orm::ConnectOptions::new("postgres://")
                .map_sqlx_postgres_opts(move |_| *postgres.clone())
                .clone()
        }
    };
    options.max_connections(1).acquire_timeout(CONNECTION_TIMEOUT).sqlx_logging(false);
    Ok(sea_orm::Database::connect(options).await?)
}

/// Migrates the database, and gives whether it is a sandbox.
async fn prepare(
    connection: &DatabaseConnection,
    writer_lock: Option<&WriterFileLock>,
    opening: Opening,
) -> Result<bool> {
    let _turn = writer_lock::turn(writer_lock).await?;
    let options = TransactionOptions {
        sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
        ..Default::default()
    };
    let transaction = connection.begin_with_options(options).await?;
    migrate(&transaction).await?;
    let sandbox = installation::establish(&transaction, opening).await?;
    transaction.commit().await?;
    Ok(sandbox)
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
