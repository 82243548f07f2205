//! Runs the statements that sea-orm builds, directly on each database's own library.
//!
//! sea-orm's way to run them copies every value several times, hands each SQLite row from one thread to another,
//! and tests a connection after each use. Only the types that are [`entity::Carried`] can be bound or read.

mod found;
mod interrupter;
mod parameters;
mod pool;
pub mod postgres;
#[cfg(test)]
pub mod recording;
mod sqlite;
mod threads;
mod transaction;
mod waits;

use std::sync::Arc;

use entity::CarriedRow;
use sea_orm::sea_query::SelectStatement;
use sea_orm::{DbBackend, EntityTrait, QueryTrait, Select, Statement, StatementBuilder};
use tokio::sync::Mutex;

pub use self::found::{Found, Row};
pub use self::parameters::Parameters;
pub use self::pool::{Connector, Target, Usage};
use self::pool::{Lease, Pool, Thread};
pub use self::sqlite::SYNC_DURABLY;
pub use self::threads::{blocking, on_own_thread};
pub use self::transaction::Transaction;
use self::waits::{Wait, Waits};
use super::Result;
use crate::limits::SLIGHT_ROWS_MAX;

/// Where statements run: on any connection of a pool, or within a [`Transaction`], on its one.
#[derive(Clone)]
pub struct Database {
    pool: Pool,
    held: Option<Arc<Mutex<Lease>>>,
    /// Only the writer's are kept.
    waits: Option<Waits>,
}

impl Database {
    /// Makes a pool, which connects when it is first used.
    pub fn new(connector: Connector, connections_max: usize) -> Self {
        let waits = connector.usage.writes.then(Waits::default);
        Self { pool: Pool::new(connector, connections_max), held: None, waits }
    }

    pub fn target(&self) -> &Target {
        &self.pool.connector().target
    }

    /// Counts the caller as waiting for the database, until the result is dropped.
    pub fn begin_wait(&self) -> Option<Wait<'_>> {
        self.waits.as_ref().map(Waits::begin)
    }

    /// When the longest wait for the database began, if any is under way.
    pub fn waiting_since(&self) -> Option<tokio::time::Instant> {
        self.waits.as_ref()?.oldest()
    }

    pub fn backend(&self) -> DbBackend {
        self.pool.backend()
    }

    /// Whether the accounts lie on the workers of a Citus cluster.
    pub fn is_distributed(&self) -> bool {
        matches!(self.target(), Target::Postgres(server) if server.is_distributed())
    }

    pub async fn run(&self, sql: String, parameters: Parameters) -> Result<Found> {
        self.run_with(Thread::Blocking, sql, parameters).await
    }

    async fn run_with(&self, thread: Thread, sql: String, parameters: Parameters) -> Result<Found> {
        #[cfg(test)]
        recording::note(&sql, &parameters);
        let _wait = self.begin_wait();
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
        self.first_by_text(&sql, Parameters::of_built(values)?, count).await
    }

    /// Like [`Self::first`], for the text of a query that has no limit.
    pub async fn first_by_text(&self, sql: &str, parameters: Parameters, count: u64) -> Result<Found> {
        let thread = if count <= SLIGHT_ROWS_MAX { Thread::Current } else { Thread::Blocking };
        self.run_with(thread, format!("{sql} LIMIT {count}"), parameters).await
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
