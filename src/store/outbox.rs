//! The outbox: one log of all events. Those of an account are in the order in which they happened.

use entity::enums::EventKind;
use entity::log_head;
use entity::outbox::{Column, Entity, Model};
use sea_orm::{
    ColumnTrait, Condition, EntityTrait, Iterable, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
};

use super::driver::{Parameters, Row};
use super::enums::credit_event_kind;
use super::{Database, Result, Span, Store, StoreError, WriteTransaction, bulk, rows};
use crate::limits::PRUNE_ROWS_MAX;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::webhooks::outbox_event::{OutboxEvent, Subject};

#[derive(Clone, Copy, Default)]
pub struct EventFilter {
    pub account: Option<AccountId>,
    pub only_journals: bool,
    pub created: Span,
}

pub(super) async fn last_position(connection: &Database) -> Result<i64> {
    Ok(connection.one(log_head::Entity::find()).await?.ok_or(StoreError::Missing)?.last_position)
}

pub(super) fn count<T>(events: &[T]) -> i64 {
    events.len().try_into().expect("the events fit in memory")
}

/// Gives the events the next positions. Each comes with the real time at which it was logged.
pub(super) async fn append(transaction: &Database, events: Vec<(i64, OutboxEvent)>) -> Result<()> {
    const ADVANCE: &str = "UPDATE log_head SET last_position = last_position + $1 RETURNING last_position";
    let count = count(&events);
    let mut head = transaction.run(ADVANCE.to_owned(), Parameters::Once(vec![count.into()])).await?;
    let first = head.only(Row::take::<i64>)? - count + 1;
    let row = |(position, (logged_at, event)): (i64, (i64, OutboxEvent))| {
        let (kind, status_change) = match event.subject {
            Subject::Card(kind) => (EventKind::from(kind), None),
            Subject::Journal(change) => (EventKind::JournalStatus, Some(rows::to_json(&change))),
        };
        Model {
            position,
            account_id: event.account.0,
            kind,
            token: event.token.to_string(),
            status_change,
            created_at: event.created_at.micros(),
            logged_at,
        }
    };
    bulk::insert(transaction, (first..).zip(events).map(row).collect()).await
}

/// Gives the first `count` matching events after one position and through another, and the position that the search
/// reached.
async fn read(
    connection: &Database,
    (after, through): (i64, i64),
    filter: EventFilter,
    count: u64,
) -> Result<(Vec<OutboxEvent>, i64)> {
    let condition = Condition::all()
        .add(Column::Position.gt(after))
        .add(Column::Position.lte(through))
        .add(filter.created.on(Column::CreatedAt))
        .add_option(filter.account.map(|account| Column::AccountId.eq(account.0)))
        .add_option(filter.only_journals.then(|| Column::StatusChange.is_not_null()));
    let select = Entity::find().filter(condition).order_by_asc(Column::Position).limit(count);
    let found = connection.query(select.as_query()).await?.read(|row| {
        let position = row.take()?;
        let rest = row.part_of_model(Column::iter().skip(1));
        Ok((position, rest.and_then(|rest| event(Model { position, ..rest }))))
    })?;
    let reached = found
        .last()
        .filter(|_| found.len() as u64 == count)
        .map_or(Ord::max(through, after), |(position, _)| *position);
    // A row that does not say what it is about can be sent to nobody, and must not stop those after it.
    let readable = |(position, event): (i64, Result<OutboxEvent>)| {
        event.inspect_err(|error| tracing::error!(event = position, "an event is passed over: {error}")).ok()
    };
    Ok((found.into_iter().filter_map(readable).collect(), reached))
}

fn event(row: Model) -> Result<OutboxEvent> {
    let subject =
        match row.status_change {
            Some(change) => Subject::Journal(rows::from_json(&change)?),
            None => Subject::Card(credit_event_kind(row.kind).ok_or_else(|| {
                StoreError::Corrupt(format!("event {} has no change of status", row.position))
            })?),
        };
    Ok(OutboxEvent {
        position: row.position,
        account: AccountId(row.account_id),
        subject,
        token: rows::parse(&row.token)?,
        created_at: rows::instant(row.created_at)?,
    })
}

impl Store {
    pub async fn events(
        &self,
        range: (i64, i64),
        filter: EventFilter,
        count: u64,
    ) -> Result<(Vec<OutboxEvent>, i64)> {
        read(&self.reader, range, filter, count).await
    }

    /// The position before the oldest event that is still kept.
    pub async fn pruned_through(&self) -> Result<i64> {
        let head = last_position(&self.reader).await?;
        Ok(self
            .reader
            .one(Entity::find().order_by_asc(Column::Position))
            .await?
            .map_or(head, |oldest| oldest.position - 1))
    }

    /// Gives the position before the first event of a time span and that of its last, which make a range to replay.
    pub async fn positions_within(&self, created: Span) -> Result<Option<(i64, i64)>> {
        self.sequence().await?;
        let select = Entity::find()
            .filter(created.on(Column::CreatedAt))
            .select_only()
            .expr(Column::Position.min())
            .expr(Column::Position.max());
        let (first, last): (Option<i64>, Option<i64>) =
            self.reader.query(select.as_query()).await?.only(|row| Ok((row.take()?, row.take()?)))?;
        Ok(first.map(|first| first - 1).zip(last))
    }
}

impl WriteTransaction {
    /// The position of the last event that has one. Unlike [`Store::head`], this does not wait for the sequencer.
    pub async fn head(&self) -> Result<i64> {
        last_position(&self.transaction).await
    }

    pub async fn events(&self, range: (i64, i64), count: u64) -> Result<(Vec<OutboxEvent>, i64)> {
        read(&self.transaction, range, EventFilter::default(), count).await
    }

    /// Removes the oldest events, up to the first that is recent or still needed. Gives how many.
    pub async fn prune_events(&self, before: Timestamp, needed_after: Option<i64>) -> Result<u64> {
        let oldest = Entity::find()
            .order_by_asc(Column::Position)
            .limit(PRUNE_ROWS_MAX)
            .select_only()
            .columns([Column::Position, Column::LoggedAt]);
        let oldest: Vec<(i64, i64)> =
            self.transaction.query(oldest.as_query()).await?.read(|row| Ok((row.take()?, row.take()?)))?;
        let is_spent = |(position, logged_at): &&(i64, i64)| {
            *logged_at < before.micros() && needed_after.is_none_or(|after| *position <= after)
        };
        let Some((last, _)) = oldest.iter().take_while(is_spent).last() else { return Ok(0) };
        Ok(self
            .transaction
            .query(Entity::delete_many().filter(Column::Position.lte(*last)).as_query())
            .await?
            .changed)
    }
}
