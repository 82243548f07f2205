//! The sessions of the console, which all servers of a database share.

use entity::session::{Column, Entity, Model};
use sea_orm::sea_query::Query;
use sea_orm::{ColumnTrait, EntityTrait, Order, QueryFilter, QueryTrait};

use super::{Result, Store, WriteTransaction, bulk, rows};
use crate::limits::SESSIONS_PER_KEY_MAX;
use crate::values::clock::{self, Timestamp};
use crate::values::text::Token;

pub struct StoredSession {
    pub id_hash: String,
    pub key_id: Token,
    /// Ties the session to the key's secret, and can be checked only with the cookie.
    pub key_proof: String,
    pub expires_at: Timestamp,
}

impl Store {
    /// Finds a session that has not expired.
    pub async fn session(&self, id_hash: &str) -> Result<Option<StoredSession>> {
        let current = Entity::find_by_id(id_hash).filter(Column::ExpiresAt.gt(clock::system_now().micros()));
        let Some(row) = self.urgent.one(current).await? else { return Ok(None) };
        Ok(Some(StoredSession {
            id_hash: row.id_hash,
            key_id: rows::parse(&row.key_id)?,
            key_proof: row.key_proof,
            expires_at: rows::instant(row.expires_at)?,
        }))
    }
}

impl WriteTransaction {
    /// Stores a session, and removes those that have expired or are too many for its key.
    pub async fn add_session(&self, session: StoredSession) -> Result<()> {
        // Two sign-ins could otherwise lock the rows that they remove in different orders.
        self.lock_shared().await?;
        let expired = Entity::delete_many().filter(Column::ExpiresAt.lte(clock::system_now().micros()));
        self.transaction.query(expired.as_query()).await?;

        let of_key = Column::KeyId.eq(session.key_id.as_str());
        let newest = Query::select()
            .column(Column::IdHash)
            .from(Entity)
            .and_where(of_key.clone())
            .order_by(Column::ExpiresAt, Order::Desc)
            .limit(SESSIONS_PER_KEY_MAX - 1)
            .take();
        let surplus = Entity::delete_many().filter(of_key).filter(Column::IdHash.not_in_subquery(newest));
        self.transaction.query(surplus.as_query()).await?;

        let row = Model {
            id_hash: session.id_hash,
            key_id: session.key_id.to_string(),
            key_proof: session.key_proof,
            expires_at: session.expires_at.micros(),
        };
        bulk::insert(&self.transaction, vec![row]).await
    }

    pub async fn remove_session(&self, id_hash: &str) -> Result<()> {
        let delete = Entity::delete_many().filter(Column::IdHash.eq(id_hash));
        self.transaction.query(delete.as_query()).await.map(drop)
    }
}
