//! Reading the journal.

use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;

use entity::entry::{Column, Entity};
use sea_orm::sea_query::{Expr, ExprTrait};
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QuerySelect, Select};

use super::page::{self, Page, Paging, Sort, Span};
use super::{Result, Store, rows, write};
use crate::credit::account::{Account, AccountId};
use crate::credit::adjustment::Amendments;
use crate::credit::dispute;
use crate::credit::entry::Entry;
use crate::credit::entry_type::{EntryType, Group, Status};
use crate::credit::record::{Kind, Record};
use crate::money::Money;
use crate::text::{Text, Token};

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
    pub memo: Option<Text>,
    pub amount: Option<Money>,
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
    pub dispute_token: Option<Token>,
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

    /// Records are read only if `expand` is set.
    pub async fn with_details(
        &self,
        account: &Account,
        entries: Vec<Entry>,
        expand: bool,
    ) -> Result<Vec<DetailedEntry>> {
        self.detail(entries.into_iter().map(|entry| (account, entry)).collect(), expand).await
    }

    /// One statement, however many entries and accounts.
    pub(super) async fn detail(
        &self,
        entries: Vec<(&Account, Entry)>,
        expand: bool,
    ) -> Result<Vec<DetailedEntry>> {
        let keys = |account: &Account, entry: &Entry| {
            let may_be_disputed = account.profile.has_disputes && dispute::is_disputable(entry.entry_type);
            let keys = [
                entry.record_key().filter(|_| expand),
                may_be_disputed.then_some((Kind::Amendments, &entry.token)),
            ];
            keys.map(|key| key.map(|(kind, token)| (account.id, (kind, token.clone()))))
        };
        let wanted = entries.iter().flat_map(|(account, entry)| keys(account, entry)).flatten().collect();
        let records = write::find_records(&self.reader, &wanted).await?;
        let records: HashMap<_, _> =
            records.into_iter().map(|(account, record)| ((account, record.key()), record)).collect();
        let detailed = |(account, entry): (&Account, Entry)| {
            let [record, amendments] = keys(account, &entry).map(|key| records.get(&key?));
            let own_dispute = (entry.group == Group::Dispute).then(|| entry.detail_token.clone());
            let dispute_token =
                own_dispute.or_else(|| amendments?.typed::<Amendments>()?.body.latest_dispute);
            DetailedEntry { record: record.cloned(), dispute_token, entry }
        };
        Ok(entries.into_iter().map(detailed).collect())
    }

    /// The sums of the balance impacts and the hold impacts of the entries that match.
    pub async fn sum_impacts(&self, account: AccountId, filter: &EntryFilter) -> Result<(Money, Money)> {
        // PostgreSQL's sum is of a wider type.
        let sum = |column: Column| column.sum().cast_as("BIGINT");
        let query = select(account, filter)
            .select_only()
            .expr(sum(Column::BalanceImpact))
            .expr(sum(Column::HoldImpact));
        let sums: Option<(Option<i64>, Option<i64>)> = query.into_tuple().one(&self.reader).await?;
        let (balance, hold) = sums.unwrap_or_default();
        Ok((Money::from_cents(balance.unwrap_or(0)), Money::from_cents(hold.unwrap_or(0))))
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
    let implied_groups: BTreeSet<_> = filter.types.iter().flat_map(|it| it.groups()).collect();
    let condition = Condition::all()
        .add(Column::AccountId.eq(account.0))
        .add_option(any_of(Column::EntryGroup, &filter.groups))
        .add_option(any_of(Column::EntryGroup, implied_groups))
        .add_option(any_of(Column::EntryType, &filter.types))
        .add_option(any_of(Column::EntryType, with_status))
        .add_option(any_of(Column::CardToken, &filter.card_tokens))
        .add_option(any_of(Column::UserToken, &filter.user_tokens))
        .add_option(filter.memo.as_ref().map(|memo| Column::Memo.eq(memo.as_str())))
        .add_option(filter.amount.map(|amount| Column::Amount.eq(amount.cents())))
        .add_option(any_of(Column::DetailToken, &filter.detail_token))
        .add_option(
            filter.sequences.as_ref().map(|range| Column::Sequence.between(*range.start(), *range.end())),
        );
    Entity::find()
        .filter(condition)
        .filter(filter.impact.on(Column::ImpactAt))
        .filter(filter.created.on(Column::CreatedAt))
}

pub(super) fn any_of(column: impl ColumnTrait, values: impl IntoIterator<Item: ToString>) -> Option<Expr> {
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
