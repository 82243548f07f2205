//! The gateway's exceptions.

use entity::gateway_exception::{Column, Entity, Model};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter};

use super::{Database, Page, Paging, Result, Store, WriteTransaction, bulk, page, rows};
use crate::processor::{Exception, ExceptionStatus};
use crate::values::clock;
use crate::values::text::Token;

/// Leaves room in a millisecond for a random part, so that two servers all but never choose the same number.
const NUMBERS_PER_MILLISECOND: i64 = 1_000_000;

fn exception(row: Model) -> Result<Exception> {
    rows::from_json(&row.body)
}

async fn find(connection: &Database, token: &Token) -> Result<Option<Exception>> {
    connection.one(Entity::find_by_id(token.as_str())).await?.map(exception).transpose()
}

impl Store {
    pub async fn exception(&self, token: &Token) -> Result<Option<Exception>> {
        find(&self.reader, token).await
    }

    pub async fn exceptions(&self, status: ExceptionStatus, paging: Paging) -> Result<Page<Exception>> {
        let select = Entity::find().filter(Column::Status.eq(status.to_string()));
        page::fetch(&self.reader, select, (None, Column::Number), paging).await?.try_map(exception)
    }

    /// The open exceptions that the posting of these transactions may settle: their own, and those that await them.
    pub async fn exceptions_touched_by(&self, posted: &[Token]) -> Result<Vec<Exception>> {
        let keys = || Vec::from_iter(posted.iter().map(|token| [token.as_str().into()]));
        let mut rows = bulk::find::<Entity, _>(&self.reader, keys()).await?;
        rows.extend(bulk::find_where::<Entity, _>(&self.reader, "awaits = ?1", keys()).await?);
        rows.sort_unstable_by(|one, other| (one.number, &one.token).cmp(&(other.number, &other.token)));
        rows.dedup_by(|one, other| one.token == other.token);
        let open = ExceptionStatus::Open.to_string();
        rows.into_iter().filter(|row| row.status == open).map(exception).collect()
    }
}

impl WriteTransaction {
    pub async fn exception(&self, token: &Token) -> Result<Option<Exception>> {
        find(&self.transaction, token).await
    }

    /// Stores an exception. One that is stored already keeps its place in the list.
    pub async fn put_exception(&self, exception: &Exception) -> Result<()> {
        let milliseconds = clock::system_now().micros() / 1000;
        let is_open = exception.status == ExceptionStatus::Open;
        let row = Model {
            token: exception.token.to_string(),
            number: milliseconds * NUMBERS_PER_MILLISECOND + fastrand::i64(0..NUMBERS_PER_MILLISECOND),
            status: exception.status.to_string(),
            awaits: exception.awaits.as_ref().filter(|_| is_open).map(Token::to_string),
            body: rows::to_json(exception),
        };
        bulk::upsert(&self.transaction, vec![row], &[Column::Status, Column::Awaits, Column::Body]).await
    }
}
