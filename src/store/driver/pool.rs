//! Connections: opening them, lending them, and telling whether one that comes back is still sound.

use std::path::PathBuf;

use deadpool::managed::{self, Metrics, PoolError, QueueMode, RecycleError, RecycleResult};
use sea_orm::{DbBackend, Value};
use sqlx::postgres::PgConnectOptions;
use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, timeout};

use super::threads::blocking;
use super::{Found, Parameters, postgres, sqlite};
use crate::limits::{CONNECTION_TIMEOUT, CONNECTION_TRUSTED_FOR};
use crate::store::{Result, StoreError};

#[derive(Clone)]
pub enum Connector {
    /// With the `PRAGMA` statements that set each connection up.
    Sqlite(PathBuf, String),
    Postgres(Box<PgConnectOptions>),
    /// For the writer, which has a thread of its own to wait on.
    PostgresAttended(Box<PgConnectOptions>),
}

#[derive(PartialEq)]
pub enum Effort {
    /// Less than handing it to another thread would take.
    Slight,
    Any,
}

pub struct Connection {
    link: Backend,
    pub is_in_transaction: bool,
    /// When its last statement ended, if that neither failed nor was given up.
    succeeded_at: Option<Instant>,
}

enum Backend {
    Sqlite(rusqlite::Connection),
    Postgres(postgres::Session),
}

pub type Lease = managed::Object<Connector>;

#[derive(Clone)]
pub struct Pool(managed::Pool<Connector>);

/// What the tables hold.
pub enum Cell<'a> {
    Integer(Option<i64>),
    Text(Option<&'a str>),
    Bytes(Option<&'a [u8]>),
}

impl<'a> From<&'a Value> for Cell<'a> {
    fn from(value: &'a Value) -> Self {
        match value {
            Value::BigInt(number) => Self::Integer(*number),
            Value::String(text) => Self::Text(text.as_deref()),
            Value::Bytes(bytes) => Self::Bytes(bytes.as_deref()),
            Value::Int(number) => Self::Integer(number.map(i64::from)),
            // A limit or an offset.
            Value::BigUnsigned(count) => Self::Integer(count.map(|it| it.try_into().unwrap_or(i64::MAX))),
            other => unreachable!("no column holds {other:?}"),
        }
    }
}

impl managed::Manager for Connector {
    type Type = Connection;
    type Error = StoreError;

    async fn create(&self) -> Result<Connection> {
        let link = match self.clone() {
            Self::Sqlite(path, settings) => {
                Backend::Sqlite(blocking(move || sqlite::open(&path, &settings)).await?)
            }
            Self::Postgres(options) => Backend::Postgres(postgres::Session::open(&options).await?),
            Self::PostgresAttended(options) => {
                Backend::Postgres(postgres::Session::open_attended(options).await?)
            }
        };
        Ok(Connection { link, is_in_transaction: false, succeeded_at: None })
    }

    async fn recycle(&self, connection: &mut Connection, _: &Metrics) -> RecycleResult<StoreError> {
        let is_trusted = connection.succeeded_at.is_some_and(|at| at.elapsed() < CONNECTION_TRUSTED_FOR);
        match &mut connection.link {
            _ if connection.is_in_transaction => Err(RecycleError::message("it was not rolled back")),
            // This also waits for a statement that was given up, so that those cannot pile up in the server.
            Backend::Postgres(link) if !is_trusted => Ok(link.ping().await?),
            _ => Ok(()),
        }
    }
}

impl Pool {
    pub fn new(connector: Connector, connections_max: usize) -> Self {
        // The one that was used last has the warmest cache.
        let pool = managed::Pool::builder(connector).max_size(connections_max).queue_mode(QueueMode::Lifo);
        Self(pool.build().expect("only a pool with timeouts of its own needs more"))
    }

    pub fn backend(&self) -> DbBackend {
        match self.0.manager() {
            Connector::Sqlite(..) => DbBackend::Sqlite,
            Connector::Postgres(_) | Connector::PostgresAttended(_) => DbBackend::Postgres,
        }
    }

    pub async fn lease(&self) -> Result<Lease> {
        match timeout(CONNECTION_TIMEOUT, self.0.get()).await {
            Ok(Ok(lease)) => Ok(lease),
            Ok(Err(PoolError::Backend(error))) => Err(StoreError::Unreachable(error.cause())),
            Ok(Err(error)) => Err(StoreError::unreachable(error)),
            Err(_) => Err(StoreError::Unreachable(format!("no connection within {CONNECTION_TIMEOUT:?}"))),
        }
    }

    pub async fn close(&self) {
        let deadline = Instant::now() + CONNECTION_TIMEOUT;
        while self.0.status().size > 0 && Instant::now() < deadline {
            for connection in self.0.retain(|_, _| false).removed {
                if let Backend::Postgres(link) = connection.link {
                    // Only a courtesy to the server.
                    link.close().await.ok();
                }
            }
            if self.0.status().size > 0 {
                tokio::time::sleep(std::time::Duration::from_millis(1)).await;
            }
        }
        self.0.close();
    }
}

pub async fn run(
    mut lease: OwnedMutexGuard<Lease>,
    effort: Effort,
    sql: String,
    parameters: Parameters,
) -> Result<Found> {
    let Connection { link, succeeded_at, .. } = &mut **lease;
    if let Backend::Postgres(link) = link {
        *succeeded_at = None;
        let found = link.run(sql, parameters).await?;
        *succeeded_at = Some(Instant::now());
        return Ok(found);
    }
    // The lease goes along, so that it lasts as long as the statement even if nobody waits for that.
    let work = move || match &lease.link {
        Backend::Sqlite(link) => sqlite::run(link, &sql, &parameters),
        Backend::Postgres(_) => unreachable!("it was served above"),
    };
    if effort == Effort::Slight { work() } else { blocking(work).await }
}
