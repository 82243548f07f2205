//! The values of public indexes, which all variable rates share.

use entity::index_rate::{Column, Entity, Model};
use sea_orm::{EntityTrait, QueryOrder};

use super::{Database, Result, Store, WriteTransaction, bulk, rows};
use crate::credit::model::rates::IndexRate;

/// Reads all values, oldest first. An index changes only a few times a year, so they need no paging.
pub(super) async fn all(connection: &Database) -> Result<Vec<IndexRate>> {
    let rate = |row: Model| {
        Ok(IndexRate {
            index: rows::parse(&row.name)?,
            value: rows::from_json(&row.value)?,
            from: rows::instant(row.effective_at)?,
            recorded_at: rows::instant(row.recorded_at)?,
        })
    };
    connection
        .all(Entity::find().order_by_asc(Column::EffectiveAt).order_by_asc(Column::Name))
        .await?
        .into_iter()
        .map(rate)
        .collect()
}

impl Store {
    pub async fn index_rates(&self) -> Result<Vec<IndexRate>> {
        all(&self.reader).await
    }
}

impl WriteTransaction {
    pub async fn index_rates(&self) -> Result<Vec<IndexRate>> {
        all(&self.transaction).await
    }

    pub async fn add_index_rate(&self, rate: &IndexRate) -> Result<()> {
        let row = Model {
            name: rate.index.to_string(),
            effective_at: rate.from.micros(),
            value: rows::to_json(&rate.value),
            recorded_at: rate.recorded_at.micros(),
        };
        bulk::insert(&self.transaction, vec![row]).await
    }
}
