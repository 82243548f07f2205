//! Connections: opening them, lending them, and telling whether one that comes back is still sound.

use std::path::PathBuf;

use deadpool::managed::{self, Metrics, PoolError, QueueMode, RecycleError, RecycleResult};
use sea_orm::DbBackend;
use sqlx::postgres::PgConnectOptions;
use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, timeout};

use super::threads::blocking;
use super::{Found, Parameters, postgres, sqlite};
use crate::limits::{CONNECTION_TIMEOUT, CONNECTION_TRUSTED_FOR};
use crate::store::{Result, StoreError};

#[derive(Clone)]
pub enum Connector {
    /// A database file, and the `PRAGMA` statements that set each connection up.
    Sqlite(PathBuf, String),
    Postgres(Box<PgConnectOptions>),
    /// The writer's connection. The writer has a thread of its own, which waits on the socket directly.
    PostgresDedicated(Box<PgConnectOptions>),
}

/// Which thread runs a SQLite statement.
#[derive(PartialEq)]
pub enum Thread {
    /// The caller's, for a statement that takes less time than handing it to another thread would.
    Current,
    /// One that is allowed to block.
    Blocking,
}

pub struct Connection {
    backend: Backend,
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

impl managed::Manager for Connector {
    type Type = Connection;
    type Error = StoreError;

    async fn create(&self) -> Result<Connection> {
        let backend = match self.clone() {
            Self::Sqlite(path, settings) => {
                Backend::Sqlite(blocking(move || sqlite::open(&path, &settings)).await?)
            }
            Self::Postgres(options) => Backend::Postgres(postgres::Session::open(&options).await?),
            Self::PostgresDedicated(options) => {
                Backend::Postgres(postgres::Session::open_dedicated(options).await?)
            }
        };
        Ok(Connection { backend, is_in_transaction: false, succeeded_at: None })
    }

    async fn recycle(&self, connection: &mut Connection, _: &Metrics) -> RecycleResult<StoreError> {
        let is_trusted = connection.succeeded_at.is_some_and(|at| at.elapsed() < CONNECTION_TRUSTED_FOR);
        match &mut connection.backend {
            _ if connection.is_in_transaction => Err(RecycleError::message("it was not rolled back")),
            // This also waits for a statement that was given up, so that those cannot pile up in the server.
            Backend::Postgres(session) if !is_trusted => Ok(session.ping().await?),
            _ => Ok(()),
        }
    }
}

impl Pool {
    pub fn new(connector: Connector, connections_max: usize) -> Self {
        // The pool lends the connection that was used last, because it has the warmest cache.
        let pool = managed::Pool::builder(connector).max_size(connections_max).queue_mode(QueueMode::Lifo);
        Self(pool.build().expect("only a pool with timeouts of its own needs more"))
    }

    pub fn backend(&self) -> DbBackend {
        match self.0.manager() {
            Connector::Sqlite(..) => DbBackend::Sqlite,
            Connector::Postgres(_) | Connector::PostgresDedicated(_) => DbBackend::Postgres,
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
                if let Backend::Postgres(session) = connection.backend {
                    // A clean close is only a courtesy to the server, so its failure is ignored.
                    session.close().await.ok();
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
    thread: Thread,
    sql: String,
    parameters: Parameters,
) -> Result<Found> {
    let Connection { backend, succeeded_at, .. } = &mut **lease;
    if let Backend::Postgres(session) = backend {
        *succeeded_at = None;
        let found = session.run(sql, parameters).await?;
        *succeeded_at = Some(Instant::now());
        return Ok(found);
    }
    // The closure owns the lease, so that it lasts as long as the statement even if nobody waits for that.
    let work = move || match &lease.backend {
        Backend::Sqlite(connection) => sqlite::run(connection, &sql, &parameters),
        Backend::Postgres(_) => unreachable!("it was served above"),
    };
    if thread == Thread::Current { work() } else { blocking(work).await }
}
