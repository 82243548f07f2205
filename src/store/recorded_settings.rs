//! The history of the settings that decide what holders are billed.

use entity::account;
use entity::setting::{Column, Entity, Model};
use sea_orm::{EntityTrait, QueryOrder, QuerySelect, QueryTrait};

use super::chain::{self, Break, Walk};
use super::driver::Row;
use super::{Database, Result, Store, StoreError, WriteTransaction, bulk, rows};
use crate::settings::{Change, History, Settings};

/// For a recorded value that the settings refuse.
pub fn unreadable(error: anyhow::Error) -> StoreError {
    StoreError::Corrupt(format!("{error:#}"))
}

/// Reads every row, oldest first. Settings change only a few times a year, so they need no paging.
async fn all(connection: &Database) -> Result<Vec<Model>> {
    connection.all(Entity::find().order_by_asc(Column::Number)).await
}

async fn history(connection: &Database) -> Result<History> {
    let change = |row: Model| {
        Ok(Change {
            number: row.number,
            value: rows::from_json(&row.value)?,
            name: row.name,
            at: rows::instant(row.recorded_at)?,
        })
    };
    let changes = all(connection).await?.into_iter().map(change).collect::<Result<_>>()?;
    let any_account = account::Entity::find().select_only().column(account::Column::Id);
    let accounts = connection.first(any_account.into_query(), 1).await?.read(Row::take::<i64>)?;
    Ok(History { changes, is_new_ledger: accounts.is_empty() })
}

async fn history_if_changed(connection: &Database, known: i64) -> Result<Option<History>> {
    let newest = Entity::find().select_only().column(Column::Number).order_by_desc(Column::Number);
    let newest = connection.first(newest.into_query(), 1).await?.read(Row::take::<i64>)?.pop();
    if newest <= Some(known) {
        return Ok(None);
    }
    history(connection).await.map(Some)
}

/// Reports each change that does not fit the hash chain.
pub(super) async fn audit(connection: &Database, report: &mut impl FnMut(&str)) -> Result<()> {
    let mut walk = Walk::default();
    for row in all(connection).await? {
        match walk.step(row.number, &row.hash, |previous| chain::of_setting(previous, &row)) {
            Some(Break::Gap(first)) => {
                report(&format!("the changes {first} to {} were removed", row.number - 1))
            }
            Some(Break::Altered) => {
                report(&format!("change {} of {}: was edited or inserted", row.number, row.name))
            }
            None => {}
        }
    }
    Ok(())
}

impl Store {
    pub async fn settings_history(&self) -> Result<History> {
        history(&self.reader).await
    }

    /// Gives the history if it goes beyond the change with the number `known`.
    pub async fn settings_changed_after(&self, known: i64) -> Result<Option<History>> {
        history_if_changed(&self.reader, known).await
    }

    /// Gives `settings` the recorded value of each that this process does not set. It records nothing.
    pub async fn complete_settings(&self, settings: &Settings) -> Result<()> {
        let mut history = self.settings_history().await?;
        history.apply(&settings.given, self.now().await?).map_err(unreadable)?;
        settings.adopt(&history).map_err(unreadable)
    }
}

impl WriteTransaction {
    pub async fn settings_history(&self) -> Result<History> {
        history(&self.transaction).await
    }

    /// Adds changes to the history. The transaction is one of [`Store::begin_settings_change`].
    pub async fn record_settings(&self, changes: &[Change]) -> Result<()> {
        let last = self.transaction.one(Entity::find().order_by_desc(Column::Number)).await?;
        let mut previous = last.map(|row| row.hash).unwrap_or_default();
        let commit_number = self.log(Vec::new()).await?;
        let mut added = Vec::new();
        for change in changes {
            let row = Model {
                number: change.number,
                name: change.name.clone(),
                value: rows::to_json(&change.value),
                recorded_at: change.at.micros(),
                commit_number,
                hash: Vec::new(),
            };
            previous = chain::of_setting(&previous, &row);
            added.push(Model { hash: previous.clone(), ..row });
        }
        bulk::insert(&self.transaction, added).await
    }
}
