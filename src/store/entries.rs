//! Reading the journal.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use entity::entry::{Column, Entity};
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, Select};

use super::page::{self, Page, Paging, Sort, Span};
use super::{Result, Store, rows, write};
use crate::credit::account::AccountId;
use crate::credit::entry::Entry;
use crate::credit::entry_type::{EntryType, Group, Status};
use crate::credit::record::{Kind, Record};
use crate::text::Token;

/// An empty list matches everything.
#[derive(Clone, Debug, Default)]
pub struct EntryFilter {
    pub impact: Span,
    pub created: Span,
    pub statuses: Vec<Status>,
    pub groups: Vec<Group>,
    pub types: Vec<EntryType>,
    pub card_tokens: Vec<Token>,
    pub user_tokens: Vec<Token>,
    pub detail_token: Option<Token>,
    pub sequences: Option<RangeInclusive<i64>>,
}

#[derive(Clone, Copy, Debug)]
pub enum EntryOrder {
    Created,
    Impact,
}

/// An entry, with the record that holds the present state of what it was about.
pub struct DetailedEntry {
    pub entry: Entry,
    pub record: Option<Record>,
}

impl Store {
    pub async fn entry(&self, account: AccountId, token: &Token) -> Result<Option<Entry>> {
        let Some(sequence) = self.position(account, Kind::Entry, token).await? else { return Ok(None) };
        Entity::find_by_id((account.0, sequence)).one(&self.reader).await?.map(rows::entry).transpose()
    }

    pub async fn entries(
        &self,
        account: AccountId,
        filter: &EntryFilter,
        order: EntryOrder,
        paging: Paging,
    ) -> Result<Page<Entry>> {
        page::fetch(&self.reader, select(account, filter), sort(filter, order), paging)
            .await?
            .try_map(rows::entry)
    }

    /// One statement, however many entries.
    pub async fn with_details(&self, account: AccountId, entries: Vec<Entry>) -> Result<Vec<DetailedEntry>> {
        let key = |entry: &Entry| entry.record_key().map(|(kind, token)| (kind, token.clone()));
        let keys = entries.iter().filter_map(key).map(|key| (account, key)).collect();
        let records = write::find_records(&self.reader, &keys).await?;
        let records: HashMap<_, _> = records.into_iter().map(|(_, record)| (record.key(), record)).collect();
        let detailed =
            |entry| DetailedEntry { record: key(&entry).and_then(|key| records.get(&key).cloned()), entry };
        Ok(entries.into_iter().map(detailed).collect())
    }
}

fn sort(filter: &EntryFilter, order: EntryOrder) -> Sort<Entity> {
    let by = match order {
        // Creation times never go back, so a range of the primary key is in that order already.
        EntryOrder::Created if filter.sequences.is_some() => None,
        EntryOrder::Created => Some(Column::CreatedAt),
        EntryOrder::Impact => Some(Column::ImpactAt),
    };
    (by, Column::Sequence)
}

fn select(account: AccountId, filter: &EntryFilter) -> Select<Entity> {
    let with_status: Vec<_> =
        EntryType::ALL.iter().filter(|it| filter.statuses.contains(&it.status())).collect();
    // A type implies its groups, which are indexed.
    let implied_groups: std::collections::BTreeSet<_> =
        filter.types.iter().flat_map(|it| it.groups()).collect();
    let condition = Condition::all()
        .add(Column::AccountId.eq(account.0))
        .add_option(any_of(Column::EntryGroup, &filter.groups))
        .add_option(any_of(Column::EntryGroup, implied_groups))
        .add_option(any_of(Column::EntryType, &filter.types))
        .add_option(any_of(Column::EntryType, with_status))
        .add_option(any_of(Column::CardToken, &filter.card_tokens))
        .add_option(any_of(Column::UserToken, &filter.user_tokens))
        .add_option(any_of(Column::DetailToken, &filter.detail_token))
        .add_option(
            filter.sequences.as_ref().map(|range| Column::Sequence.between(*range.start(), *range.end())),
        );
    Entity::find()
        .filter(condition)
        .filter(filter.impact.on(Column::ImpactAt))
        .filter(filter.created.on(Column::CreatedAt))
}

pub(super) fn any_of(
    column: impl ColumnTrait,
    values: impl IntoIterator<Item: ToString>,
) -> Option<sea_orm::sea_query::Expr> {
    let values: Vec<String> = values.into_iter().map(|value| value.to_string()).collect();
    (!values.is_empty()).then(|| column.is_in(values))
}

#[cfg(test)]
mod tests {
    use sea_orm::{ConnectionTrait, DbBackend, QueryTrait};

    use super::*;
    use crate::store::{Location, Opening, Position};

    async fn plan(store: &Store, filter: &EntryFilter, order: EntryOrder) -> String {
        let paging = Paging { descending: true, ..Paging::first(25) }.after(Position(5, 5));
        let mut statement =
            page::query(select(AccountId(1), filter), sort(filter, order), paging).build(DbBackend::Sqlite);
        statement.sql.insert_str(0, "EXPLAIN QUERY PLAN ");
        let steps = store.reader.query_all_raw(statement).await.unwrap();
        steps.iter().map(|step| step.try_get::<String>("", "detail").unwrap()).collect::<Vec<_>>().join("; ")
    }

    #[tokio::test]
    async fn pages_are_read_from_an_index_in_order() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(&Location::Sqlite(folder.path().join("plans.db")), Opening::OrCreateLive)
            .await
            .unwrap();
        let since = Span { from: Some("2026-01-01T00:00:00Z".parse().unwrap()), through: None };
        let token: Token = "a-token".parse().unwrap();
        let all = EntryFilter::default;
        for (filter, order, index) in [
            (all(), EntryOrder::Created, "entries_by_creation"),
            (all(), EntryOrder::Impact, "entries_by_impact"),
            (EntryFilter { created: since, ..all() }, EntryOrder::Created, "entries_by_creation"),
            (EntryFilter { impact: since, ..all() }, EntryOrder::Impact, "entries_by_impact"),
            (EntryFilter { groups: vec![Group::Interest], ..all() }, EntryOrder::Created, "entries_by_group"),
            (
                EntryFilter { types: vec![EntryType::LateFee], ..all() },
                EntryOrder::Created,
                "entries_by_group",
            ),
            (
                EntryFilter { statuses: vec![Status::Pending], ..all() },
                EntryOrder::Created,
                "entries_by_creation",
            ),
            (
                EntryFilter { card_tokens: vec![token.clone()], ..all() },
                EntryOrder::Impact,
                "entries_by_impact",
            ),
            (EntryFilter { detail_token: Some(token), ..all() }, EntryOrder::Created, "entries_by_detail"),
            (
                EntryFilter { sequences: Some(1..=9), ..all() },
                EntryOrder::Created,
                "sqlite_autoindex_entries_1",
            ),
        ] {
            let plan = plan(&store, &filter, order).await;
            assert!(plan.starts_with(&format!("SEARCH entries USING INDEX {index} ")), "{filter:?}: {plan}");
            assert!(!plan.contains("TEMP B-TREE"), "{filter:?} sorts in memory: {plan}");
        }
    }
}
