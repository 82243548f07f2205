//! What belongs to the database as a whole: its clock, its account numbers and its signing secret.

use entity::installation;
use sea_orm::sea_query::Expr;
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QuerySelect, QueryTrait};

use super::driver::Row;
use super::{Database, Opening, Result, Store, StoreError, WriteTransaction, bulk, rows};
use crate::values::clock::{self, Timestamp};

const ROW: i64 = 1;

/// Gives `None` if there is no ledger yet. It reads only a column that every release has.
pub(super) async fn is_sandbox(connection: &Database) -> Result<Option<bool>> {
    let clock = installation::Entity::find().select_only().column(installation::Column::SandboxClock);
    let clock = connection.query(clock.as_query()).await?.read(Row::take::<Option<i64>>)?.pop();
    Ok(clock.map(|clock| clock.is_some()))
}

pub(super) async fn now(connection: &Database, sandbox: bool) -> Result<Timestamp> {
    if !sandbox {
        return Ok(clock::system_now());
    }
    let row = connection.one(installation::Entity::find_by_id(ROW)).await?;
    rows::instant(row.and_then(|row| row.sandbox_clock).ok_or(StoreError::Missing)?)
}

impl Store {
    /// Starts the ledger, and gives whether it is a sandbox. Of processes that start together, the first decides.
    pub(super) async fn establish(&self, opening: Opening) -> Result<bool> {
        let sandbox_clock =
            if let Opening::OrCreateSandbox(now) = opening { Some(now.micros()) } else { None };
        let signing_secret = uuid::Uuid::new_v4().simple().to_string();
        let row = installation::Model { id: ROW, sandbox_clock, last_account_id: 0, signing_secret };
        let write = self.begin().await?;
        bulk::insert_missing(&write.transaction, vec![row]).await?;
        let is_sandbox = is_sandbox(&write.transaction).await?.ok_or(StoreError::Missing)?;
        write.commit().await?;
        if sandbox_clock.is_some() && !is_sandbox { Err(StoreError::Live) } else { Ok(is_sandbox) }
    }

    pub fn is_sandbox(&self) -> bool {
        self.sandbox
    }

    pub async fn now(&self) -> Result<Timestamp> {
        now(&self.urgent, self.sandbox).await
    }

    pub async fn signing_secret(&self) -> Result<String> {
        Ok(self
            .urgent
            .one(installation::Entity::find_by_id(ROW))
            .await?
            .ok_or(StoreError::Missing)?
            .signing_secret)
    }
}

impl WriteTransaction {
    /// Moves the clock forward. It never goes back, even if another process is moving it too.
    pub async fn advance_sandbox_clock(&self, to: Timestamp) -> Result<()> {
        self.transaction
            .query(
                installation::Entity::update_many()
                    .col_expr(installation::Column::SandboxClock, Expr::value(to.micros()))
                    .filter(installation::Column::SandboxClock.lt(to.micros()))
                    .as_query(),
            )
            .await?;
        Ok(())
    }

    /// Reserves `count` account ids, and gives the first. Only commits that open accounts take this lock.
    pub async fn reserve_account_ids(&self, count: i64) -> Result<i64> {
        let last = self.lock_installation().await?.last_account_id;
        self.transaction
            .query(
                installation::Entity::update_many()
                    .col_expr(installation::Column::LastAccountId, Expr::value(last + count))
                    .as_query(),
            )
            .await?;
        Ok(last + 1)
    }

    /// Keeps changes to what all accounts share from racing each other.
    pub async fn lock_shared(&self) -> Result<()> {
        self.lock_installation().await.map(drop)
    }

    async fn lock_installation(&self) -> Result<installation::Model> {
        self.transaction
            .one(installation::Entity::find_by_id(ROW).lock_exclusive())
            .await?
            .ok_or(StoreError::Missing)
    }
}
