//! Connections: opening them, lending them, and telling whether one that comes back is still sound.

use std::path::PathBuf;
use std::time::Duration;

use deadpool::managed::{self, Metrics, PoolError, QueueMode, RecycleError, RecycleResult};
use futures_util::FutureExt;
use sea_orm::DbBackend;
use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, timeout};

use super::postgres::{self, Server, Step};
use super::threads::blocking;
use super::{Found, Parameters, sqlite};
use crate::limits::{
    BATCH_STATEMENT_TIMEOUT, CONNECTION_TEST_TIMEOUT, CONNECTION_TIMEOUT, CONNECTION_TRUSTED_FOR,
    STATEMENT_TIMEOUT,
};
use crate::store::{Result, StoreError};

#[derive(Clone)]
pub struct Connector {
    pub target: Target,
    pub usage: Usage,
}

#[derive(Clone)]
pub enum Target {
    /// A database file, and the `PRAGMA` statements that set each connection up.
    Sqlite(PathBuf, String),
    Postgres(Server),
}

/// What a connection is for.
#[derive(Clone, Copy)]
pub struct Usage {
    /// The writer has a thread of its own, which waits on PostgreSQL's socket directly.
    pub writes: bool,
    /// Whether its statements may take as long as a whole ledger needs.
    pub is_batch: bool,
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
    /// When its last statement on PostgreSQL ended, if that neither failed nor was given up.
    pub succeeded_at: Option<Instant>,
}

enum Backend {
    Sqlite(sqlite::Session),
    Postgres(postgres::Session, Server),
    /// It was closed for this cause.
    Lost(String),
}

pub type Lease = managed::Object<Connector>;

#[derive(Clone)]
pub struct Pool(managed::Pool<Connector>);

impl Usage {
    pub fn statement_limit(self) -> Duration {
        if self.is_batch { BATCH_STATEMENT_TIMEOUT } else { STATEMENT_TIMEOUT }
    }
}

impl managed::Manager for Connector {
    type Type = Connection;
    type Error = StoreError;

    async fn create(&self) -> Result<Connection> {
        let backend = match self.target.clone() {
            Target::Sqlite(path, settings) => {
                let limit = self.usage.statement_limit();
                Backend::Sqlite(blocking(move || sqlite::Session::open(&path, &settings, limit)).await?)
            }
            Target::Postgres(server) => {
                Backend::Postgres(postgres::Session::open(&server, self.usage).await?, server)
            }
        };
        Ok(Connection { backend, is_in_transaction: false, succeeded_at: None })
    }

    async fn recycle(&self, connection: &mut Connection, _: &Metrics) -> RecycleResult<StoreError> {
        let is_trusted = connection.succeeded_at.is_some_and(|at| at.elapsed() < CONNECTION_TRUSTED_FOR);
        match &mut connection.backend {
            _ if connection.is_in_transaction => Err(RecycleError::message("it was not rolled back")),
            Backend::Sqlite(_) => Ok(()),
            Backend::Lost(_) => Err(RecycleError::message("it was lost")),
            Backend::Postgres(session, server) if session.is_retired(server) => {
                Err(RecycleError::message("it was retired"))
            }
            Backend::Postgres(..) if is_trusted => Ok(()),
            // This also waits for a statement that was given up, so that those cannot pile up in the server.
            Backend::Postgres(session, server) => {
                let answer = session.perform(Step::Ping(CONNECTION_TEST_TIMEOUT)).await;
                // Where a statement was given up, a slow answer says nothing about the other connections.
                if answer.is_err() && connection.succeeded_at.is_some() {
                    server.retire_connections();
                }
                Ok(answer.map(drop)?)
            }
        }
    }
}

impl Pool {
    pub fn new(connector: Connector, connections_max: usize) -> Self {
        // The pool lends the connection that was used last, because it has the warmest cache.
        let pool = managed::Pool::builder(connector).max_size(connections_max).queue_mode(QueueMode::Lifo);
        Self(pool.build().expect("only a pool with timeouts of its own needs more"))
    }

    pub fn connector(&self) -> &Connector {
        self.0.manager()
    }

    pub fn backend(&self) -> DbBackend {
        match self.connector().target {
            Target::Sqlite(..) => DbBackend::Sqlite,
            Target::Postgres(_) => DbBackend::Postgres,
        }
    }

    pub async fn lease(&self) -> Result<Lease> {
        // It is boxed because opening a connection takes a large future, which every statement would carry.
        match timeout(CONNECTION_TIMEOUT, self.0.get().boxed()).await {
            Ok(Ok(lease)) => Ok(lease),
            Ok(Err(PoolError::Backend(StoreError::ReadOnly))) => Err(StoreError::ReadOnly),
            Ok(Err(PoolError::Backend(error))) => Err(StoreError::Unreachable(error.cause())),
            Ok(Err(error)) => Err(StoreError::unreachable(error)),
            Err(_) => Err(StoreError::Unreachable(format!("no connection within {CONNECTION_TIMEOUT:?}"))),
        }
    }

    pub async fn close(&self) {
        let deadline = Instant::now() + CONNECTION_TIMEOUT;
        while self.0.status().size > 0 && Instant::now() < deadline {
            for connection in self.0.retain(|_, _| false).removed {
                if let Backend::Postgres(session, _) = connection.backend {
                    // A clean close is only a courtesy to the server, so its failure is ignored.
                    session.close().await.ok();
                }
            }
            if self.0.status().size > 0 {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        }
        self.0.close();
    }
}

impl Connection {
    /// Performs a step on PostgreSQL. If the connection turns out to be of no more use, it is closed at once, which
    /// frees its locks, and the others are retired.
    pub(super) async fn perform(&mut self, step: Step) -> Result<Found> {
        let (session, server) = match &mut self.backend {
            Backend::Postgres(session, server) => (session, server),
            Backend::Lost(cause) => return Err(StoreError::Unreachable(cause.clone())),
            Backend::Sqlite(_) => unreachable!("SQLite has no steps"),
        };
        let result = session.perform(step).await;
        if let Some(error) = result.as_ref().err().filter(|error| error.ends_connection()) {
            server.retire_connections();
            self.backend = Backend::Lost(error.cause());
        }
        result
    }
}

pub async fn run(
    mut lease: OwnedMutexGuard<Lease>,
    thread: Thread,
    sql: String,
    parameters: Parameters,
) -> Result<Found> {
    if !matches!(lease.backend, Backend::Sqlite(_)) {
        lease.succeeded_at = None;
        let found = lease.perform(Step::Run(sql, parameters)).await?;
        lease.succeeded_at = Some(Instant::now());
        return Ok(found);
    }
    // The closure owns the lease, so that it lasts as long as the statement even if nobody waits for that.
    let work = move || match &lease.backend {
        Backend::Sqlite(session) => session.run(&sql, &parameters),
        _ => unreachable!("it was served above"),
    };
    if thread == Thread::Current { work() } else { blocking(work).await }
}
