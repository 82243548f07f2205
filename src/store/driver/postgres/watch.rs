//! The client's side of a statement that takes long: giving up on a silent server, and ending a silent rival.

use futures_util::FutureExt;
use sqlx::Connection;
use sqlx::postgres::PgConnection;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::server::APPLICATION_NAME;
use super::statement::run_unprepared;
use super::{SILENT_CLIENT_TIMEOUT, Server, citus, within};
use crate::limits::{CONNECTION_TIMEOUT, SILENT_SERVER_TIMEOUT, SLOW_STATEMENT_LOOK_INTERVAL};
use crate::store::driver::{Row, Usage};
use crate::store::{Result, StoreError};

/// Gives the session's process id and the time at which its server started, which together tell it from any other.
pub const IDENTIFY: &str = "SELECT CAST(pg_backend_pid() AS BIGINT), \
    CAST(extract(epoch FROM pg_postmaster_start_time()) * 1000000 AS BIGINT)";

pub struct Watch {
    server: Server,
    usage: Usage,
    process: i64,
    server_started_at: i64,
}

impl Watch {
    /// Watches the session for which [`IDENTIFY`] gave these two numbers.
    pub fn new(server: Server, usage: Usage, process: i64, server_started_at: i64) -> Self {
        Self { server, usage, process, server_started_at }
    }

    pub async fn over<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let started_at = Instant::now();
        let silence = async {
            sleep(SLOW_STATEMENT_LOOK_INTERVAL).await;
            // It is boxed because it is large, and few statements come this far.
            self.until_silent(started_at).boxed().await
        };
        tokio::select! {
            biased;
            result = work => result,
            () = silence => Err(StoreError::silent(SILENT_SERVER_TIMEOUT)),
        }
    }

    async fn until_silent(&self, started_at: Instant) {
        let mut deadline = started_at + SILENT_SERVER_TIMEOUT;
        // Slow reads come in crowds, and a second connection for each would add to the load that slows them.
        if !self.usage.writes && !self.usage.is_batch {
            return sleep_until(deadline).await;
        }
        while Instant::now() < deadline {
            let Ok(look) = timeout_at(deadline, within(CONNECTION_TIMEOUT, self.look())).await else {
                return;
            };
            // A server that refuses the look is at least there.
            let may_be_working = look.unwrap_or_else(|error| !error.ends_connection());
            if may_be_working && self.usage.is_batch && started_at.elapsed() < self.usage.statement_limit() {
                deadline = Instant::now() + SILENT_SERVER_TIMEOUT;
            }
            sleep_until(deadline.min(Instant::now() + SLOW_STATEMENT_LOOK_INTERVAL)).await;
        }
    }

    /// Gives whether the session may be at work, and not gone or waiting for this client.
    async fn look(&self) -> Result<bool> {
        let (mut connection, _) = self.server.connect().await?;
        let mut identity = run_unprepared(&mut connection, IDENTIFY).await?;
        let (_, server_started_at): (i64, i64) = identity.only(|row| Ok((row.take()?, row.take()?)))?;
        // One address can stand for several replicas, and another of them knows nothing of the session.
        let mut may_be_working = true;
        if server_started_at == self.server_started_at {
            if self.usage.writes {
                self.end_silent_blockers(&mut connection).await?;
                // A worker that was lost in the middle of a commit comes back with that commit's locks.
                if self.server.is_distributed() {
                    citus::recover_commits(&mut connection).await?;
                }
            }
            let working = format!(
                "SELECT COUNT(*) FROM pg_stat_activity WHERE pid = {} AND wait_event_type IS DISTINCT FROM 'Client'",
                self.process
            );
            may_be_working = run_unprepared(&mut connection, working).await?.only(Row::take::<i64>)? > 0;
        }
        connection.close().await?;
        Ok(may_be_working)
    }

    /// None of PostgreSQL's timeouts ends a session whose client stops in the middle of a statement, as a process
    /// that is paused during `COPY` does. So the one that waits for its locks ends it, if it is a session of Revolve.
    async fn end_silent_blockers(&self, connection: &mut PgConnection) -> Result<()> {
        // A coordinator cannot tell who holds a lock on a worker, so there any such session counts.
        let blocks = if self.server.is_distributed() {
            "datname = current_database() AND wait_event = 'ClientRead'".to_owned()
        } else {
            format!("pid = ANY (pg_blocking_pids({}))", self.process)
        };
        let silent = format!(
            "SELECT CAST(pid AS BIGINT) FROM pg_stat_activity
            WHERE {blocks} AND state = 'active' AND wait_event_type = 'Client'
                AND state_change < now() - INTERVAL '{} seconds'
                AND application_name IN ('{APPLICATION_NAME}', current_setting('application_name'))",
            SILENT_CLIENT_TIMEOUT.as_secs()
        );
        for process in run_unprepared(connection, silent).await?.read(Row::take::<i64>)? {
            // This is logged first, since the watch ends as soon as the lock is free.
            tracing::warn!(process, "ending a session that holds locks while its client is silent");
            run_unprepared(connection, format!("SELECT FROM pg_terminate_backend({process})")).await?;
        }
        Ok(())
    }
}
