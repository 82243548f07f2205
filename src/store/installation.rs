//! What belongs to the database as a whole: its clock, its account numbers and its signing secret.

use entity::installation;
use sea_orm::sea_query::Expr;
use sea_orm::{
    ColumnTrait, DatabaseTransaction, EntityTrait, IntoActiveModel, QueryFilter, QuerySelect, QueryTrait,
};

use super::{Database, Opening, Result, Store, StoreError, WriteTransaction, rows};
use crate::values::clock::{self, Timestamp};

const ROW: i64 = 1;

/// Decides, once, whether the database is a sandbox.
pub(super) async fn establish(migrating: &DatabaseTransaction, opening: Opening) -> Result<bool> {
    let stored = installation::Entity::find_by_id(ROW).one(migrating).await?;
    let sandbox_clock = match (stored, opening) {
        (Some(row), Opening::OrCreateSandbox(_)) if row.sandbox_clock.is_none() => {
            return Err(StoreError::Live);
        }
        (Some(row), _) => return Ok(row.sandbox_clock.is_some()),
        (None, Opening::Existing | Opening::ReadOnly) => return Err(StoreError::Missing),
        (None, Opening::OrCreateLive) => None,
        (None, Opening::OrCreateSandbox(now)) => Some(now.micros()),
    };
    let signing_secret = uuid::Uuid::new_v4().simple().to_string();
    let row = installation::Model { id: ROW, sandbox_clock, last_account_id: 0, signing_secret };
    installation::Entity::insert(row.into_active_model()).exec_without_returning(migrating).await?;
    Ok(sandbox_clock.is_some())
}

pub(super) async fn now(connection: &Database, sandbox: bool) -> Result<Timestamp> {
    if !sandbox {
        return Ok(clock::system_now());
    }
    let row = connection.one(installation::Entity::find_by_id(ROW)).await?;
    rows::instant(row.and_then(|row| row.sandbox_clock).ok_or(StoreError::Missing)?)
}

impl Store {
    pub fn is_sandbox(&self) -> bool {
        self.sandbox
    }

    pub async fn now(&self) -> Result<Timestamp> {
        now(&self.reader, self.sandbox).await
    }

    pub async fn signing_secret(&self) -> Result<String> {
        Ok(self
            .reader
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
