//! Transactions: beginning them, keeping them alive while their owner works, and ending them truthfully.

use std::sync::{Arc, Weak};
use std::time::Duration;

use sea_orm::DbBackend;
use tokio::sync::Mutex;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep};

use super::pool::Lease;
use super::postgres::{COMMIT_DURABLY, Step};
use super::{Database, Parameters};
use crate::limits::{CONNECTION_TIMEOUT, HEARTBEAT_INTERVAL, WORK_BETWEEN_STATEMENTS_MAX};
use crate::store::{Result, StoreError};

/// An open transaction. Dropping it rolls it back.
pub struct Transaction {
    database: Database,
    is_open: bool,
    heartbeat: Option<AbortHandle>,
}

impl Database {
    /// Begins a write. SQLite takes its lock at once, because a deferred transaction that turned to writing would
    /// fail instead of waiting its turn.
    pub async fn begin_write(&self) -> Result<Transaction> {
        match self.backend() {
            DbBackend::Sqlite => self.begin("BEGIN IMMEDIATE".to_owned()).await,
            _ => self.begin(format!("BEGIN; {COMMIT_DURABLY}")).await,
        }
    }

    /// Begins a transaction whose reads all see the same moment.
    pub async fn begin_snapshot(&self) -> Result<Transaction> {
        match self.backend() {
            DbBackend::Sqlite => self.begin("BEGIN".to_owned()).await,
            _ => self.begin("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY".to_owned()).await,
        }
    }

    async fn begin(&self, sql: String) -> Result<Transaction> {
        let _wait = self.begin_wait();
        let held = self.lease().await?;
        held.lock().await.is_in_transaction = true;
        let heartbeat = (self.backend() == DbBackend::Postgres).then(|| {
            let work_max = WORK_BETWEEN_STATEMENTS_MAX.max(self.pool.connector().usage.statement_limit());
            tokio::spawn(keep_alive(Arc::downgrade(&held), work_max)).abort_handle()
        });
        // The guard is made first, so that it also rolls back a `BEGIN` that is cancelled.
        let database = Self { held: Some(held), ..self.clone() };
        let transaction = Transaction { database, is_open: true, heartbeat };
        transaction.run(sql, Parameters::Unprepared).await?;
        Ok(transaction)
    }

    async fn end(&self, sql: &str) -> Result<()> {
        self.execute(sql).await?;
        self.lease().await?.lock().await.is_in_transaction = false;
        Ok(())
    }

    async fn commit_on_postgres(&self) -> Result<()> {
        let _wait = self.begin_wait();
        let mut lease = self.lease().await?.lock_owned().await;
        // After a failed statement, `COMMIT` rolls back and reports no error. Any other statement does report one.
        if lease.succeeded_at.take().is_none() {
            lease.perform(Step::Run("SELECT 1".to_owned(), Parameters::Unprepared)).await?;
        }
        lease.perform(Step::Commit).await?;
        lease.succeeded_at = Some(Instant::now());
        lease.is_in_transaction = false;
        Ok(())
    }
}

/// PostgreSQL ends a transaction that stays silent. This speaks for one whose owner is busy, so that only a process
/// that is paused or cut off loses its own.
async fn keep_alive(lease: Weak<Mutex<Lease>>, work_max: Duration) {
    loop {
        sleep(HEARTBEAT_INTERVAL).await;
        let Some(lease) = lease.upgrade() else { return };
        let Ok(mut lease) = lease.try_lock_owned() else { continue };
        if lease.succeeded_at.is_some_and(|at| (HEARTBEAT_INTERVAL..work_max).contains(&at.elapsed())) {
            // A failure closes the connection, and the owner's next statement reports it.
            lease.perform(Step::Ping(CONNECTION_TIMEOUT)).await.ok();
        }
    }
}

impl Transaction {
    /// Any failure is [`StoreError::Unconfirmed`], since the database may have committed before it went silent.
    pub async fn commit(mut self) -> Result<()> {
        let committed = match self.backend() {
            DbBackend::Sqlite => self.database.end("COMMIT").await,
            _ => self.database.commit_on_postgres().await,
        };
        committed.map_err(|error| StoreError::Unconfirmed(error.cause()))?;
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
        if let Some(heartbeat) = &self.heartbeat {
            heartbeat.abort();
        }
        if self.is_open {
            // If this fails, the pool closes the connection, which rolls back too.
            let database = self.database.clone();
            tokio::spawn(async move { database.end("ROLLBACK").await.ok() });
        }
    }
}
