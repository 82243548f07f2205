//! What belongs to the database as a whole: its clock, its account numbers and its signing secret.

use entity::installation;
use sea_orm::sea_query::Expr;
use sea_orm::{ColumnTrait, ConnectionTrait, EntityTrait, QueryFilter, QuerySelect};

use super::{Opening, Result, Store, StoreError, Writing, bulk, rows};
use crate::clock::{self, Timestamp};

const ROW: i64 = 1;

/// Decides, once, whether the database is a sandbox.
pub(super) async fn establish(connection: &impl ConnectionTrait, opening: Opening) -> Result<bool> {
    let stored = installation::Entity::find_by_id(ROW).one(connection).await?;
    let sandbox_clock = match (stored, opening) {
        (Some(row), Opening::OrCreateSandbox(_)) if row.sandbox_clock.is_none() => {
            return Err(StoreError::Live);
        }
        (Some(row), _) => return Ok(row.sandbox_clock.is_some()),
        (None, Opening::Existing) => return Err(StoreError::Missing),
        (None, Opening::OrCreateLive) => None,
        (None, Opening::OrCreateSandbox(now)) => Some(now.micros()),
    };
    bulk::insert(
        connection,
        vec![installation::Model {
            id: ROW,
            sandbox_clock,
            last_account_id: 0,
            signing_secret: uuid::Uuid::new_v4().simple().to_string(),
        }],
    )
    .await?;
    Ok(sandbox_clock.is_some())
}

pub(super) async fn now(connection: &impl ConnectionTrait, sandbox: bool) -> Result<Timestamp> {
    if !sandbox {
        return Ok(clock::system_now());
    }
    let row = installation::Entity::find_by_id(ROW).one(connection).await?;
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
        Ok(installation::Entity::find_by_id(ROW)
            .one(&self.reader)
            .await?
            .ok_or(StoreError::Missing)?
            .signing_secret)
    }
}

impl Writing {
    /// Never moves it back, even if another process is moving it too.
    pub async fn advance_sandbox_clock(&self, to: Timestamp) -> Result<()> {
        installation::Entity::update_many()
            .col_expr(installation::Column::SandboxClock, Expr::value(to.micros()))
            .filter(installation::Column::SandboxClock.lt(to.micros()))
            .exec(&self.transaction)
            .await?;
        Ok(())
    }

    /// The first of `count` new account ids. Only commits that open accounts take this lock.
    pub async fn reserve_account_ids(&self, count: i64) -> Result<i64> {
        let last = self.lock_installation().await?.last_account_id;
        installation::Entity::update_many()
            .col_expr(installation::Column::LastAccountId, Expr::value(last + count))
            .exec(&self.transaction)
            .await?;
        Ok(last + 1)
    }

    /// Keeps changes to what all accounts share from racing each other.
    pub async fn lock_shared(&self) -> Result<()> {
        self.lock_installation().await.map(drop)
    }

    async fn lock_installation(&self) -> Result<installation::Model> {
        installation::Entity::find_by_id(ROW)
            .lock_exclusive()
            .one(&self.transaction)
            .await?
            .ok_or(StoreError::Missing)
    }
}
