//! Runs the statements that sea-orm builds, directly on each database's own library.
//!
//! sea-orm's way to run them copies every value several times, hands each SQLite row from one thread to another,
//! and tests a connection after each use. Only the types that are [`entity::Carried`] can be bound or read.

mod found;
mod parameters;
mod pool;
mod postgres;
mod sqlite;
mod threads;

use std::sync::Arc;

use entity::CarriedRow;
use sea_orm::sea_query::SelectStatement;
use sea_orm::{DbBackend, EntityTrait, QueryTrait, Select, Statement, StatementBuilder};
use tokio::sync::Mutex;

pub use self::found::{Found, Row};
pub use self::parameters::Parameters;
pub use self::pool::Connector;
use self::pool::{Lease, Pool, Thread};
pub use self::threads::{blocking, on_own_thread};
use super::Result;
use crate::limits::SLIGHT_ROWS_MAX;

/// Where statements run: on any connection of a pool, or within a [`Transaction`], on its one.
#[derive(Clone)]
pub struct Database {
    pool: Pool,
    held: Option<Arc<Mutex<Lease>>>,
}

/// An open transaction. Dropping it rolls it back.
pub struct Transaction {
    database: Database,
    is_open: bool,
}

impl Database {
    /// Makes a pool, which connects when it is first used.
    pub fn new(connector: Connector, connections_max: usize) -> Self {
        Self { pool: Pool::new(connector, connections_max), held: None }
    }

    pub fn backend(&self) -> DbBackend {
        self.pool.backend()
    }

    pub async fn run(&self, sql: String, parameters: Parameters) -> Result<Found> {
        self.run_with(Thread::Blocking, sql, parameters).await
    }

    async fn run_with(&self, thread: Thread, sql: String, parameters: Parameters) -> Result<Found> {
        let lease = self.lease().await?.lock_owned().await;
        pool::run(lease, thread, sql, parameters).await
    }

    pub async fn execute(&self, sql: &str) -> Result<Found> {
        self.run(sql.to_owned(), Parameters::Once(Vec::new())).await
    }

    pub fn query<Q: StatementBuilder>(&self, query: &Q) -> impl Future<Output = Result<Found>> + use<'_, Q> {
        let Statement { sql, values, .. } = self.backend().build(query);
        async move { self.run(sql, Parameters::of_built(values)?).await }
    }

    /// Reads a few rows that an index leads straight to. The limit goes into the text of the statement, and any
    /// offset is dropped.
    pub async fn first(&self, mut query: SelectStatement, count: u64) -> Result<Found> {
        let Statement { sql, values, .. } = self.backend().build(query.reset_limit().reset_offset());
        let thread = if count <= SLIGHT_ROWS_MAX { Thread::Current } else { Thread::Blocking };
        self.run_with(thread, format!("{sql} LIMIT {count}"), Parameters::of_built(values)?).await
    }

    pub async fn all<E: EntityTrait<Model: CarriedRow>>(&self, select: Select<E>) -> Result<Vec<E::Model>> {
        self.query(select.as_query()).await?.read(Row::model)
    }

    pub async fn one<E: EntityTrait<Model: CarriedRow>>(
        &self,
        select: Select<E>,
    ) -> Result<Option<E::Model>> {
        Ok(self.first(select.into_query(), 1).await?.read(Row::model)?.pop())
    }

    /// Begins a write. SQLite takes its lock at once, because a deferred transaction that turned to writing would
    /// fail instead of waiting its turn.
    pub async fn begin_write(&self) -> Result<Transaction> {
        self.begin(if self.backend() == DbBackend::Sqlite { "BEGIN IMMEDIATE" } else { "BEGIN" }).await
    }

    /// Begins a transaction whose reads all see the same moment.
    pub async fn begin_snapshot(&self) -> Result<Transaction> {
        let is_sqlite = self.backend() == DbBackend::Sqlite;
        self.begin(if is_sqlite { "BEGIN" } else { "BEGIN ISOLATION LEVEL REPEATABLE READ" }).await
    }

    async fn begin(&self, sql: &str) -> Result<Transaction> {
        let held = self.lease().await?;
        held.lock().await.is_in_transaction = true;
        // The guard is made first, so that it also rolls back a `BEGIN` that is cancelled.
        let transaction =
            Transaction { database: Self { pool: self.pool.clone(), held: Some(held) }, is_open: true };
        transaction.execute(sql).await?;
        Ok(transaction)
    }

    async fn end(&self, sql: &str) -> Result<()> {
        self.execute(sql).await?;
        self.lease().await?.lock().await.is_in_transaction = false;
        Ok(())
    }

    async fn lease(&self) -> Result<Arc<Mutex<Lease>>> {
        match &self.held {
            Some(held) => Ok(Arc::clone(held)),
            None => Ok(Arc::new(Mutex::new(self.pool.lease().await?))),
        }
    }

    /// Closes the pool, after waiting for the connections that are in use.
    pub async fn close(&self) {
        self.pool.close().await;
    }
}

impl Transaction {
    pub async fn commit(mut self) -> Result<()> {
        self.database.end("COMMIT").await?;
        self.is_open = false;
        Ok(())
    }
}

impl std::ops::Deref for Transaction {
    type Target = Database;

    fn deref(&self) -> &Database {
        &self.database
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if self.is_open {
            // If this fails, the pool closes the connection, which rolls back too.
            let database = self.database.clone();
            tokio::spawn(async move { database.end("ROLLBACK").await.ok() });
        }
    }
}
