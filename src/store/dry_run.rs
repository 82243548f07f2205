//! Copying what a dry run touches into a scratch database, so that it takes no lock on the real one.

use std::collections::BTreeSet;

use entity::{account, entry, index_rate, installation, record, token};
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter};

use super::{Database, Location, Opening, Store};
use super::{Result, bulk, citus};
use crate::credit::model::record::Kind;
use crate::credit::model::record::RecordKey;

impl Store {
    /// Creates a database at `location` with this one's clock, index rates and next account id.
    pub async fn scratch(&self, location: &Location) -> Result<Self> {
        let scratch = Self::open(location, Opening::OrCreateSandbox(self.now().await?)).await?;
        let installation = self.reader.all(installation::Entity::find()).await?;
        bulk::upsert(&scratch.writer, installation, &[installation::Column::LastAccountId]).await?;
        bulk::insert(&scratch.writer, self.reader.all(index_rate::Entity::find()).await?).await?;
        Ok(scratch)
    }

    /// Copies these tokens, the entries that they name, and their accounts, unless the scratch has them already.
    pub async fn copy_to(&self, scratch: &Self, tokens: &BTreeSet<RecordKey>) -> Result<()> {
        let from = self.reader.begin_snapshot().await?;
        let to = scratch.writer.begin_write().await?;
        // A cluster's snapshot of a worker begins with its first statement there, which must come after the tokens.
        let directory: &Database = if from.is_distributed() { &self.reader } else { &from };
        let tokens = bulk::find::<token::Entity, _>(
            directory,
            tokens.iter().map(|(kind, token)| [kind.to_string().into(), token.as_str().into()]),
        )
        .await?;
        citus::await_decided(directory).await?;
        let mut ids: BTreeSet<_> = tokens.iter().map(|row| row.account_id).collect();
        for copied in bulk::find::<account::Entity, _>(&to, ids.iter().map(|id| [(*id).into()])).await? {
            ids.remove(&copied.id);
        }
        let entries = tokens
            .iter()
            .filter(|row| *row.kind == Kind::Entry.to_string())
            .filter_map(|row| Some([row.account_id.into(), row.position?.into()]));
        bulk::insert_missing(&to, bulk::find::<entry::Entity, _>(&from, entries.collect::<Vec<_>>()).await?)
            .await?;
        bulk::insert_missing(&to, tokens).await?;
        bulk::insert(
            &to,
            bulk::find::<account::Entity, _>(&from, ids.iter().map(|id| [(*id).into()])).await?,
        )
        .await?;
        for id in ids {
            bulk::insert(
                &to,
                from.all(record::Entity::find().filter(record::Column::AccountId.eq(id))).await?,
            )
            .await?;
        }
        to.commit().await
    }
}
