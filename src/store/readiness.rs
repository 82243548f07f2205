//! Whether the database answers, and whether it would take a write.

use sea_orm::DbBackend;
use tokio::time::{Instant, sleep, timeout};

use super::driver::Row;
use super::{Database, Result, Store, StoreError, citus};
use crate::limits::{READINESS_POLL_INTERVAL, READINESS_TIMEOUT};

impl Store {
    /// Fails unless the database and any workers of it answer, it is not read-only, and it is not keeping the writer
    /// waiting.
    pub async fn check_ready(&self) -> Result<()> {
        let (is_writable, (), ()) =
            tokio::try_join!(self.is_writable(), self.await_writer(), self.reach_workers())?;
        if is_writable { Ok(()) } else { Err(StoreError::ReadOnly) }
    }

    async fn reach_workers(&self) -> Result<()> {
        let answer = timeout(READINESS_TIMEOUT, citus::await_decided(&self.urgent)).await;
        answer.map_err(|_| StoreError::silent(READINESS_TIMEOUT))?
    }

    /// Fails only if the database does not answer.
    pub async fn is_writable(&self) -> Result<bool> {
        let is_read_only = match self.urgent.backend() {
            DbBackend::Sqlite => "SELECT 'off'",
            _ => "SELECT current_setting('transaction_read_only')",
        };
        let answer = timeout(READINESS_TIMEOUT, self.urgent.execute(is_read_only)).await;
        let mut found = answer.map_err(|_| StoreError::silent(READINESS_TIMEOUT))??;
        Ok(found.only(Row::take::<String>)? == "off")
    }

    /// Waits until the writers have what they are waiting for at the moment. So a stall is never called ready, not even
    /// at its start.
    async fn await_writer(&self) -> Result<()> {
        let asked_at = Instant::now();
        let oldest_wait =
            || [&self.writer, &self.lanes].into_iter().filter_map(Database::waiting_since).min();
        while let Some(since) = oldest_wait().filter(|since| *since <= asked_at) {
            if since.elapsed() > READINESS_TIMEOUT {
                let seconds = since.elapsed().as_secs();
                return Err(StoreError::Unreachable(format!(
                    "a write has been waiting for {seconds} seconds"
                )));
            }
            sleep(READINESS_POLL_INTERVAL).await;
        }
        Ok(())
    }
}
