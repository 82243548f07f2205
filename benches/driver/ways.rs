//! The two ways to run a statement, on one database and with the store's settings.

use std::path::Path;

use anyhow::Result;
use entity::entry::{ActiveModel, Entity, Model};
use migration::{Migrator, MigratorTrait};
use sea_orm::{
    ConnectOptions, ConnectionTrait, DatabaseConnection, EntityTrait, InsertMany, QueryTrait, Select,
    SqliteTransactionMode, TransactionOptions, TransactionTrait,
};
use sqlx::ConnectOptions as _;
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode};

use crate::limits::{
    CONNECTION_TRUSTED_FOR, LOCK_TIMEOUT, SQLITE_LOG_PAGES_MAX, SQLITE_READER_CACHE_KIB,
    SQLITE_WRITER_CACHE_KIB, STATEMENTS_CACHED_MAX,
};
use crate::store::bulk;
use crate::store::driver::postgres::Server;
use crate::store::driver::{Connector, Database, Target, Usage};

#[derive(Clone)]
pub enum Way {
    Driver { writer: Database, reader: Database },
    SeaOrm { writer: DatabaseConnection, reader: DatabaseConnection },
}

impl Way {
    pub async fn both_on_sqlite(path: &Path) -> Result<[Self; 2]> {
        let (writer, sea_orm_writer) = sqlite(path, SQLITE_WRITER_CACHE_KIB).await?;
        let (reader, sea_orm_reader) = sqlite(path, SQLITE_READER_CACHE_KIB).await?;
        Self::both([writer, reader], [sea_orm_writer, sea_orm_reader]).await
    }

    pub async fn both_on_postgres(server: &str) -> Result<[Self; 2]> {
        let name = format!("driver_{}", uuid::Uuid::new_v4().simple());
        let connection = sea_orm::Database::connect(format!("{server}/postgres")).await?;
        connection.execute_unprepared(&format!("CREATE DATABASE {name}")).await?;
        let url = format!("{server}/{name}");
        let options = url
            .parse::<PgConnectOptions>()?
            .disable_statement_logging()
            .statement_cache_capacity(STATEMENTS_CACHED_MAX)
            .options([("lock_timeout", LOCK_TIMEOUT.as_millis())])
            .options([("enable_seqscan", "off"), ("enable_bitmapscan", "off"), ("jit", "off")]);
        let target = Target::Postgres(Server::at(&url)?);
        let mut sea_orm = ConnectOptions::new("postgres://");
        sea_orm.map_sqlx_postgres_opts(move |_| options.clone());
        Self::both([target.clone(), target], [connect(sea_orm.clone()).await?, connect(sea_orm).await?]).await
    }

    async fn both(
        [for_writer, for_reader]: [Target; 2],
        [writer, reader]: [DatabaseConnection; 2],
    ) -> Result<[Self; 2]> {
        Migrator::up(&writer, None).await?;
        let sea_orm = Self::SeaOrm { writer, reader };
        let pool =
            |target, writes| Database::new(Connector { target, usage: Usage { writes, is_batch: false } }, 1);
        Ok([Self::Driver { writer: pool(for_writer, true), reader: pool(for_reader, false) }, sea_orm])
    }

    /// Commits the rows. Through sea-orm that is always its `insert_many`, since it has no `COPY` and cannot run one
    /// statement for many rows. The driver runs either that statement or the store's.
    pub async fn insert(&self, rows: Vec<Model>, is_bulk: bool) -> Result<()> {
        match self {
            Self::Driver { writer, .. } => {
                let transaction = writer.begin_write().await?;
                if is_bulk {
                    bulk::insert(&transaction, rows).await?;
                } else {
                    transaction.query(insert_many(rows).as_query()).await?;
                }
                Ok(transaction.commit().await?)
            }
            Self::SeaOrm { writer, .. } => {
                let options = TransactionOptions {
                    sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate),
                    ..Default::default()
                };
                let transaction = writer.begin_with_options(options).await?;
                insert_many(rows).exec_without_returning(&transaction).await?;
                Ok(transaction.commit().await?)
            }
        }
    }

    pub async fn all(&self, select: Select<Entity>) -> Result<Vec<Model>> {
        Ok(match self {
            Self::Driver { reader, .. } => reader.all(select).await?,
            Self::SeaOrm { reader, .. } => select.all(reader).await?,
        })
    }

    pub async fn one(&self, select: Select<Entity>) -> Result<Option<Model>> {
        Ok(match self {
            Self::Driver { reader, .. } => reader.one(select).await?,
            Self::SeaOrm { reader, .. } => select.one(reader).await?,
        })
    }
}

fn insert_many(rows: Vec<Model>) -> InsertMany<ActiveModel> {
    Entity::insert_many(rows.into_iter().map(ActiveModel::from))
}

async fn sqlite(path: &Path, cache_kib: u32) -> Result<(Target, DatabaseConnection)> {
    let pragmas = [
        ("synchronous", "FULL".to_owned()),
        ("fullfsync", "ON".to_owned()),
        ("cache_size", format!("-{cache_kib}")),
        ("wal_autocheckpoint", SQLITE_LOG_PAGES_MAX.to_string()),
        ("journal_size_limit", (SQLITE_LOG_PAGES_MAX * 4096).to_string()),
    ];
    let settings = pragmas.iter().map(|(name, value)| format!("PRAGMA {name} = {value};")).collect();
    let options = SqliteConnectOptions::new()
        .filename(path)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .busy_timeout(LOCK_TIMEOUT)
        .disable_statement_logging()
        .statement_cache_capacity(STATEMENTS_CACHED_MAX);
    let options = pragmas.into_iter().fold(options, |options, (name, value)| options.pragma(name, value));
    let mut sea_orm = ConnectOptions::new("sqlite:revolve.db");
    sea_orm.map_sqlx_sqlite_opts(move |_| options.clone());
    Ok((Target::Sqlite(path.to_owned(), settings), connect(sea_orm).await?))
}

/// Like the driver, sea-orm is told to test only an idle connection before it lends it.
async fn connect(mut options: ConnectOptions) -> Result<DatabaseConnection> {
    options.max_connections(1).sqlx_logging(false).test_before_acquire_if_idle_for(CONNECTION_TRUSTED_FOR);
    Ok(sea_orm::Database::connect(options).await?)
}
