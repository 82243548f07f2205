//! The numbers of commits, which order the general ledger across accounts.
//!
//! SQLite has one writer at a time, which counts in `log_head`. On PostgreSQL no commit waits for another: each draws
//! its number from a sequence once it has locked its accounts. So an account's numbers rise, but across accounts they
//! have gaps and become visible in any order. A number is *settled* when no commit with a lower one is under way.
//! To show that it is under way, a commit holds an advisory lock on a number below its own.

use std::sync::atomic::Ordering::SeqCst;

use sea_orm::DbBackend;
use tokio::time::{Instant, sleep};
use tracing::debug_span;

use super::driver::{Parameters, Row};
use super::trace::timed;
use super::{Database, Result, Store, StoreError, WriteTransaction, citus, outbox, sequencer};
use crate::limits::{SETTLING_POLL_INTERVAL, SETTLING_WAIT_MAX};
use crate::values::clock;
use crate::webhooks::outbox_event::OutboxEvent;

/// The highest number that has been committed, as an expression over `log_head`.
pub(super) const LATEST: &str = "COALESCE((SELECT MAX(commit_number) FROM unnumbered_events WHERE commit_number > last_commit), last_commit)";

const RESTART_NUMBERS: &str = "SELECT setval(pg_get_serial_sequence('unnumbered_events', 'commit_number'), \
    last_commit + 1, false) FROM log_head";

/// A commit's advisory lock has this key plus a commit's number. The value is arbitrary, and leaves 48 bits free.
const UNDER_WAY_LOCKS: i64 = 0x5265 << 48;
/// Group commits share this advisory lock, and a change of settings takes it alone.
const SETTINGS_LOCK: i64 = UNDER_WAY_LOCKS - 1;

/// What a group commit needs to know of others' work before it decides anything.
pub struct Outset {
    /// The number of the latest change of settings. There can be no further one until the transaction ends.
    pub last_setting: i64,
    /// This rises only when another process commits.
    pub commits_of_others: i64,
}

impl Store {
    /// Begins a group commit, on a connection that only the engine's writers use.
    pub async fn begin_group_commit(&self) -> Result<(WriteTransaction, Outset)> {
        let write = self.begin_on(&self.lanes).await?;
        write.advisory_lock("pg_advisory_xact_lock_shared", SETTINGS_LOCK).await?;
        let sql = format!("SELECT COALESCE((SELECT MAX(number) FROM settings), 0), {LATEST} FROM log_head");
        let mut found = write.transaction.execute(&sql).await?;
        let (last_setting, latest): (i64, i64) = found.only(|row| Ok((row.take()?, row.take()?)))?;
        let commits_of_others = latest - self.numbers_drawn.load(SeqCst);
        Ok((write, Outset { last_setting, commits_of_others }))
    }

    /// Begins a change of settings. Every group commit with a lower number has ended, and every later one sees it.
    pub async fn begin_settings_change(&self) -> Result<WriteTransaction> {
        let write = self.begin().await?;
        write.advisory_lock("pg_advisory_xact_lock", SETTINGS_LOCK).await?;
        write.lock_shared().await?;
        Ok(write)
    }

    /// Gives a commit's number, such that all that it and those before it wrote can be read, and nothing will be
    /// added to that. It covers every acknowledged write, unless an earlier commit is taking unusually long.
    pub async fn settled_commit(&self) -> Result<i64> {
        let deadline = Instant::now() + SETTLING_WAIT_MAX;
        let latest = latest(&self.reader).await?;
        loop {
            let settled = settled_up_to(&self.reader, latest).await?;
            if settled == latest || Instant::now() >= deadline {
                return citus::await_decided(&self.reader).await.map(|()| settled);
            }
            sleep(SETTLING_POLL_INTERVAL).await;
        }
    }
}

/// Gives the highest number that has been committed. A standby cannot see what is under way on its primary, so there
/// it is the highest that the sequencer has found settled.
pub(super) async fn latest(connection: &Database) -> Result<i64> {
    let latest = match connection.backend() {
        DbBackend::Sqlite => "last_commit".to_owned(),
        _ => format!("CASE WHEN pg_is_in_recovery() THEN settled_commit ELSE {LATEST} END"),
    };
    connection.execute(&format!("SELECT {latest} FROM log_head")).await?.only(Row::take)
}

/// Gives the highest settled number, up to one that the caller has seen committed. A commit with a lower number took
/// its lock before that one drew its own, so if it holds none, it has ended.
pub(super) async fn settled_up_to(connection: &Database, committed: i64) -> Result<i64> {
    if connection.backend() == DbBackend::Sqlite {
        return Ok(committed);
    }
    let sql = format!(
        "SELECT MIN(key - {UNDER_WAY_LOCKS}) FROM (
            SELECT CAST(classid AS BIGINT) << 32 | CAST(objid AS BIGINT) AS key FROM pg_locks
            WHERE locktype = 'advisory' AND objsubid = 1
                AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
        ) held WHERE key >> 48 = {UNDER_WAY_LOCKS} >> 48"
    );
    let below_all_under_way = connection.execute(&sql).await?.only(Row::take::<Option<i64>>)?;
    Ok(below_all_under_way.map_or(committed, |number| number.min(committed)))
}

impl WriteTransaction {
    /// SQLite needs none, since a write transaction holds the whole database.
    async fn advisory_lock(&self, function: &str, key: i64) -> Result<()> {
        if self.transaction.backend() == DbBackend::Postgres {
            self.transaction.execute(&format!("SELECT FROM {function}({key})")).await?;
        }
        Ok(())
    }

    /// Writes the events, and gives the number of this commit. The caller has locked their accounts.
    pub(super) async fn log(&self, events: Vec<OutboxEvent>) -> Result<i64> {
        self.numbers_drawn.fetch_add(1, SeqCst);
        let logged_at = clock::system_now().micros();
        if self.transaction.backend() == DbBackend::Sqlite {
            const COUNT: &str =
                "UPDATE log_head SET last_commit = last_commit + 1, settled_commit = last_commit + 1
                RETURNING last_commit";
            outbox::append(&self.transaction, events.into_iter().map(|event| (logged_at, event)).collect())
                .await?;
            return self.transaction.execute(COUNT).await?.only(Row::take);
        }
        // The subquery runs first, so the lock is taken before the number is drawn.
        let sql = format!(
            "INSERT INTO unnumbered_events (logged_at, event_count, events) SELECT $1, $2, $3
            FROM (SELECT pg_advisory_xact_lock_shared({UNDER_WAY_LOCKS} + {LATEST}) FROM log_head OFFSET 0) under_way
            RETURNING commit_number, (SELECT last_commit FROM log_head)"
        );
        let count = outbox::count(&events);
        let row = Parameters::Once(vec![logged_at.into(), count.into(), sequencer::pack(events).into()]);
        let mut logged =
            timed(debug_span!("log_events", events = count), self.transaction.run(sql, row)).await?;
        let (number, earlier): (i64, i64) = logged.only(|row| Ok((row.take()?, row.take()?)))?;
        // Logical replication, for one, brings the tables without their sequence.
        if number <= earlier {
            return Err(StoreError::Unsuitable(format!(
                "the sequence of commit numbers is behind the ledger; stop the servers, and run `{RESTART_NUMBERS}`"
            )));
        }
        Ok(number)
    }

    /// Makes the numbers go on from those of a ledger that was copied in, and leaves none of its events waiting.
    pub(super) async fn continue_numbers(&self) -> Result<()> {
        while self.number_events().await? {}
        self.restart_numbers().await
    }

    /// Sets the sequence of commit numbers to follow the last commit.
    pub(super) async fn restart_numbers(&self) -> Result<()> {
        if self.transaction.backend() == DbBackend::Postgres {
            self.transaction.execute(RESTART_NUMBERS).await?;
        }
        Ok(())
    }
}
