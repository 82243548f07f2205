//! Gives committed events their positions in the outbox.
//!
//! Only what is committed gets a position, and sequencers take turns on the row `log_head`. So positions become
//! visible in order and without gaps, and a reader needs to remember only one. Any process may do the work: each does
//! it in the background, and a reader does it first if events are waiting, so that it finds what it has just written.

use std::sync::Arc;

use entity::log_head;
use sea_orm::{DbBackend, EntityTrait, QuerySelect};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::driver::Parameters;
use super::{Database, Result, Store, StoreError, WriteTransaction, citus, commits, outbox, rows};
use crate::limits::{
    OUTAGE_LASTS, SEQUENCER_COMMITS_MAX, SEQUENCER_EVENTS_MAX, SEQUENCER_INTERVAL, SEQUENCER_WAIT_MAX,
};
use crate::values::ledger::AccountId;
use crate::values::text::Token;
use crate::webhooks::outbox_event::{OutboxEvent, Subject};

/// An event as `unnumbered_events` holds it: its account, subject, token and time.
type Packed = (AccountId, Subject, Token, i64);

/// When this process last began a run that went on to finish. Its lock lets many readers share one run.
#[derive(Clone, Default)]
pub(super) struct LastRun(Arc<Mutex<Option<Instant>>>);

struct Backlog {
    last_position: i64,
    has_events: bool,
    has_unsettled_commits: bool,
}

impl Backlog {
    /// A read-only database has no backlog that this process could work off.
    async fn read(connection: &Database) -> Result<Self> {
        const BACKLOG: &str =
            "SELECT last_position, current_setting('transaction_read_only'), last_commit - settled_commit,
                (SELECT MAX(commit_number) FROM unnumbered_events WHERE commit_number > settled_commit)
            FROM log_head";
        if connection.backend() == DbBackend::Sqlite {
            let last_position = outbox::last_position(connection).await?;
            return Ok(Self { last_position, has_events: false, has_unsettled_commits: false });
        }
        connection.execute(BACKLOG).await?.only(|row| {
            let last_position = row.take()?;
            let is_writable = row.take::<String>()? == "off";
            let has_unsettled_commits = row.take::<i64>()? > 0 && is_writable;
            let has_events = row.take::<Option<i64>>()?.is_some() && is_writable;
            Ok(Self { last_position, has_events, has_unsettled_commits })
        })
    }
}

pub(super) fn pack(events: Vec<OutboxEvent>) -> String {
    let packed = |it: OutboxEvent| (it.account, it.subject, it.token, it.created_at.micros());
    rows::to_json(&events.into_iter().map(packed).collect::<Vec<Packed>>())
}

fn unpack(json: &str) -> Result<Vec<OutboxEvent>> {
    let event = |(account, subject, token, created_at): Packed| {
        Ok(OutboxEvent { position: 0, account, subject, token, created_at: rows::instant(created_at)? })
    };
    rows::from_json::<Vec<Packed>>(json)?.into_iter().map(event).collect()
}

impl Store {
    /// The position of the last event. It covers every acknowledged write, unless this process cannot write at the
    /// moment, in which case the rest follow later.
    pub async fn head(&self) -> Result<i64> {
        let backlog = Backlog::read(&self.reader).await?;
        if !backlog.has_events {
            return Ok(backlog.last_position);
        }
        // A failure is logged by the background task, which meets it too.
        timeout(SEQUENCER_WAIT_MAX, self.run_sequencer()).await.ok();
        outbox::last_position(&self.reader).await
    }

    /// Numbers events as they are committed, until it is dropped.
    pub async fn sequence_regularly(self) {
        while self.reader.backend() == DbBackend::Postgres {
            sleep(SEQUENCER_INTERVAL).await;
            if let Err(error) = self.sequence().await {
                tracing::warn!("cannot number the latest events, which wait until it works: {error}");
                sleep(OUTAGE_LASTS).await;
            }
        }
    }

    /// Numbers the events that are waiting, if there are any.
    pub async fn sequence(&self) -> Result<()> {
        // Slow readers must not hold the events up.
        let backlog = Backlog::read(&self.urgent).await?;
        if backlog.has_events || backlog.has_unsettled_commits { self.run_sequencer().await } else { Ok(()) }
    }

    async fn run_sequencer(&self) -> Result<()> {
        let asked_at = Instant::now();
        let mut last_run = self.last_sequencer_run.0.lock().await;
        let began_at = Instant::now();
        let mut has_more = last_run.is_none_or(|began_at| began_at <= asked_at);
        while has_more {
            let write = self.begin().await?;
            has_more = write.number_events().await?;
            write.commit().await?;
            if !has_more {
                *last_run = Some(began_at);
            }
        }
        Ok(())
    }
}

impl WriteTransaction {
    /// Moves the events of the oldest commits to the outbox, and gives whether more are waiting. An account's commits
    /// have rising numbers and become visible in that order, so its events keep theirs.
    pub(super) async fn number_events(&self) -> Result<bool> {
        const TAKE: &str = "DELETE FROM unnumbered_events WHERE commit_number > $1 AND commit_number <= $2
            RETURNING commit_number, logged_at, events";
        const ADVANCE: &str = "UPDATE log_head SET last_commit = $1, settled_commit = $2";
        let transaction = &self.transaction;
        let head =
            transaction.one(log_head::Entity::find().lock_exclusive()).await?.ok_or(StoreError::Missing)?;
        let (last_to_take, has_more) = self.next_to_number(head.settled_commit).await?;
        let last_commit = head.last_commit.max(last_to_take);
        let through = if has_more { last_to_take } else { last_commit };
        // This comes before the rows are taken, so that none of a settled commit is left behind.
        let settled_commit = commits::settled_up_to(transaction, through).await?.max(head.settled_commit);

        let range = Parameters::Once(vec![head.settled_commit.into(), through.into()]);
        let mut taken = transaction.run(TAKE.to_owned(), range).await?;
        let mut taken: Vec<(i64, i64, String)> =
            taken.read(|row| Ok((row.take()?, row.take()?, row.take()?)))?;
        // A reader must find what an event names, and on a cluster a commit reaches its workers last.
        citus::await_decided(transaction).await?;
        taken.sort_unstable();
        let mut events = Vec::new();
        for (commit, logged_at, json) in taken {
            match unpack(&json) {
                Ok(own) => events.extend(own.into_iter().map(|event| (logged_at, event))),
                // They can be sent to nobody, and must not stop those after them.
                Err(error) => tracing::error!(commit, events = json, "events are passed over: {error}"),
            }
        }
        outbox::append(transaction, events).await?;
        let advanced = Parameters::Once(vec![last_commit.into(), settled_commit.into()]);
        transaction.run(ADVANCE.to_owned(), advanced).await?;
        Ok(has_more)
    }

    /// Gives the last commit whose events fit in one step, or 0 if none is waiting, and whether more follow it.
    async fn next_to_number(&self, after: i64) -> Result<(i64, bool)> {
        let sql = format!(
            "SELECT commit_number, event_count FROM unnumbered_events WHERE commit_number > $1
            ORDER BY commit_number LIMIT {SEQUENCER_COMMITS_MAX}"
        );
        let mut waiting = self.transaction.run(sql, Parameters::Once(vec![after.into()])).await?;
        let waiting: Vec<(i64, i64)> = waiting.read(|row| Ok((row.take()?, row.take()?)))?;
        let mut last = 0;
        let mut events = 0;
        for (commit, count) in &waiting {
            if events >= SEQUENCER_EVENTS_MAX {
                return Ok((last, true));
            }
            last = *commit;
            events += count;
        }
        Ok((last, waiting.len() == SEQUENCER_COMMITS_MAX))
    }
}
