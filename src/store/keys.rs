//! API keys, and the record of what each of them wrote.

use entity::{api_key, write};
use sea_orm::sea_query::Expr;
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QueryOrder, QueryTrait};

use super::entries::any_of;
use super::{Page, Paging, Result, Span, Store, WriteTransaction, bulk, page, rows};
use crate::keys::{Caller, StoredKey};
use crate::values::clock::{self, Timestamp};
use crate::values::text::Token;

pub struct Write {
    pub key_id: String,
    pub request: String,
    pub token: Option<String>,
    pub created_at: Timestamp,
}

fn key(row: api_key::Model) -> Result<StoredKey> {
    Ok(StoredKey {
        id: rows::parse(&row.id)?,
        role: row.role.into(),
        secret_hash: row.secret_hash,
        created_at: rows::instant(row.created_at)?,
        revoked_at: row.revoked_at.map(rows::instant).transpose()?,
    })
}

impl Store {
    /// Reads all stored keys, including those that are revoked.
    pub async fn api_keys(&self) -> Result<Vec<StoredKey>> {
        self.urgent
            .all(api_key::Entity::find().order_by_asc(api_key::Column::Id))
            .await?
            .into_iter()
            .map(key)
            .collect()
    }

    pub async fn writes(&self, key_id: Option<Token>, span: Span, paging: Paging) -> Result<Page<Write>> {
        use write::Column::{CreatedAt, Id, KeyId};
        let span = span.ahead_of(paging);
        let select = write::Entity::find().filter(span.on(CreatedAt).add_option(any_of(KeyId, key_id)));
        page::fetch(&self.reader, select, (Some(CreatedAt), Id), paging).await?.try_map(|row| {
            let write::Model { key_id, request, token, created_at, .. } = row;
            Ok(Write { key_id, request, token, created_at: rows::instant(created_at)? })
        })
    }
}

impl WriteTransaction {
    /// Stores a key, and gives whether it did. It does not if the id is taken, or if `only_first` is set and there
    /// is any key at all.
    pub async fn add_api_key(&self, key: &StoredKey, only_first: bool) -> Result<bool> {
        self.lock_shared().await?;
        let rival =
            Condition::all().add_option(any_of(api_key::Column::Id, (!only_first).then_some(&key.id)));
        if self.transaction.one(api_key::Entity::find().filter(rival)).await?.is_some() {
            return Ok(false);
        }
        let row = api_key::Model {
            id: key.id.to_string(),
            role: key.role.into(),
            secret_hash: key.secret_hash.clone(),
            created_at: key.created_at.micros(),
            revoked_at: None,
        };
        bulk::insert(&self.transaction, vec![row]).await.map(|()| true)
    }

    /// Revokes a key, and gives whether it exists. Its row stays, so that its id never comes to mean another key.
    pub async fn revoke_api_key(&self, id: &Token) -> Result<bool> {
        use api_key::Column::{Id, RevokedAt};
        let first_time = RevokedAt.if_null(clock::system_now().micros());
        let update = api_key::Entity::update_many()
            .col_expr(RevokedAt, Expr::expr(first_time))
            .filter(Id.eq(id.as_str()));
        Ok(self.transaction.query(update.as_query()).await?.changed > 0)
    }

    /// Records the caller of the request that is being served, for a write outside a group commit.
    pub async fn record_caller(&self, token: Option<&Token>) -> Result<()> {
        self.record_writes(Caller::current().map(|caller| (caller, token.cloned())).as_slice()).await
    }

    pub(super) async fn record_writes(&self, writes: &[(Caller, Option<Token>)]) -> Result<()> {
        let created_at = clock::system_now().micros();
        let first_id = fastrand::i64(..i64::MAX / 2);
        let row = |(id, (caller, token)): (i64, &(Caller, Option<Token>))| write::Model {
            created_at,
            id,
            key_id: caller.key_id.to_string(),
            request: caller.request.to_string(),
            token: token.as_ref().map(Token::to_string),
        };
        bulk::insert(&self.transaction, (first_id..).zip(writes).map(row).collect::<Vec<_>>()).await
    }
}
