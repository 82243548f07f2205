//! Reading a credit account's journal entries.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;

use chrono::NaiveDate;
use entity::entry::{Column, Entity};
use sea_orm::sea_query::{Expr, ExprTrait};
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QuerySelect, QueryTrait, Select, Value};

use super::driver::{Parameters, Row};
use super::page::{self, Page, Paging, Position, Sort, Span};
use super::{Result, Store, rows, write};
use crate::credit::model::account::Account;
use crate::credit::model::amendments::Amendments;
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::{EntryType, Group, Status};
use crate::credit::model::record::{Kind, Record};
use crate::credit::model::statement::{Listed, Statement};
use crate::limits::CHAIN_ENTRIES_MAX;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

/// The conditions that an entry must meet. An empty list matches everything.
#[derive(Clone, Debug, Default, PartialEq)]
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
    /// Sequence numbers to leave out.
    pub gaps: Vec<RangeInclusive<i64>>,
}

impl EntryFilter {
    /// Narrows the filter to the entries that a statement lists, if one is given.
    pub fn on_statement(self, statement: Option<&Statement>) -> Self {
        let Some(Listed { span, gaps }) = statement.map(Statement::listed) else { return self };
        Self { sequences: Some(span), gaps, ..self }
    }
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

/// What finding an entry's details needs to know of its account.
#[derive(Clone, Copy)]
pub(super) struct EntryOwner {
    pub id: AccountId,
    pub has_disputes: bool,
}

impl From<&Account> for EntryOwner {
    fn from(account: &Account) -> Self {
        Self { id: account.id, has_disputes: account.profile.has_disputes }
    }
}

impl Store {
    pub async fn entry(&self, account: AccountId, token: &Token) -> Result<Option<Entry>> {
        let Some(sequence) = self.position(account, Kind::Entry, token).await? else { return Ok(None) };
        self.reader.one(Entity::find_by_id((account.0, sequence))).await?.map(rows::entry).transpose()
    }

    pub async fn entries(
        &self,
        account: AccountId,
        filter: &EntryFilter,
        order: EntryOrder,
        paging: Paging,
    ) -> Result<Page<Entry>> {
        let filter = match order {
            EntryOrder::Created => filter,
            EntryOrder::Impact => &EntryFilter { impact: filter.impact.ahead_of(paging), ..filter.clone() },
        };
        let select = self.select(account, filter).await?.select_only().columns(rows::ENTRY_COLUMNS);
        let mut found = self.reader.query(page::query(select, order.sort(), paging).as_query()).await?;
        let entries = found.read(|row| rows::entry(row.part_of_model(rows::ENTRY_COLUMNS)?))?;
        Ok(Page::of(entries, paging, |entry: &Entry| match order {
            EntryOrder::Created => Position(0, entry.sequence),
            EntryOrder::Impact => Position(entry.impact_at.micros(), entry.sequence),
        }))
    }

    /// Adds each entry's dispute token and, if `expand` is set, its record.
    pub async fn with_details(
        &self,
        account: &Account,
        entries: Vec<Entry>,
        expand: bool,
    ) -> Result<Vec<DetailedEntry>> {
        self.detail(entries.into_iter().map(|entry| (account.into(), entry)).collect(), expand).await
    }

    /// Reads the details with one statement, however many entries and accounts there are.
    pub(super) async fn detail(
        &self,
        entries: Vec<(EntryOwner, Entry)>,
        expand: bool,
    ) -> Result<Vec<DetailedEntry>> {
        let keys = |account: EntryOwner, entry: &Entry| {
            let may_be_disputed = account.has_disputes && entry.entry_type.is_clearing();
            let keys = [
                entry.record_key().filter(|_| expand),
                may_be_disputed.then_some((Kind::Amendments, &entry.token)),
            ];
            keys.map(|key| key.map(|(kind, token)| (account.id, (kind, token.clone()))))
        };
        let wanted = entries.iter().flat_map(|(account, entry)| keys(*account, entry)).flatten().collect();
        let records = write::find_records(&self.reader, &wanted).await?;
        let records: HashMap<_, _> =
            records.into_iter().map(|(account, record)| ((account, record.key()), record)).collect();
        let detailed = |(account, entry): (EntryOwner, Entry)| {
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
        let query = self
            .select(account, filter)
            .await?
            .select_only()
            .expr(sum(Column::BalanceImpact))
            .expr(sum(Column::HoldImpact));
        let money = |cents: Option<i64>| Money::from_cents(cents.unwrap_or(0));
        self.reader.query(query.as_query()).await?.only(|row| Ok((money(row.take()?), money(row.take()?))))
    }

    /// Gives the change in the balance and the amount paid on each day in the account's zone, from an instant on.
    pub async fn impacts_by_day(
        &self,
        account: &Account,
        from: Timestamp,
    ) -> Result<BTreeMap<NaiveDate, (Money, Money)>> {
        let impact = Span { from: Some(from), through: None };
        let sequences = Some(1..=account.last_sequence);
        let sums = select(account.id, &EntryFilter { impact, sequences, ..EntryFilter::default() })
            .select_only()
            .expr(quarter_hour(Column::ImpactAt))
            .column(Column::EntryGroup)
            .expr(Column::BalanceImpact.sum().cast_as("BIGINT"))
            .group_by(quarter_hour(Column::ImpactAt))
            .group_by(Column::EntryGroup);
        let mut days = BTreeMap::<_, (Money, Money)>::new();
        let mut sums = self.reader.query(sums.as_query()).await?;
        for (at, group, cents) in sums.read(|row| Ok((row.take()?, row.take::<String>()?, row.take()?)))? {
            let (net, paid) = days.entry(rows::instant(at)?.day_in(account.zone())).or_default();
            *net += Money::from_cents(cents);
            *paid -=
                Money::from_cents(if rows::parse::<Group>(&group)? == Group::Payment { cents } else { 0 });
        }
        Ok(days)
    }

    /// Gives the root of an entry's chain, and all the entries that follow from it.
    pub async fn chain(&self, account: AccountId, entry: &Entry) -> Result<Page<Entry>> {
        let root = entry.next_link().root;
        let first = self.position(account, Kind::Entry, &root).await?.unwrap_or(entry.sequence);
        let is_linked = Column::Sequence.eq(first).or(Column::RootToken.eq(root.as_str()));
        let select = Entity::find()
            .filter(Column::AccountId.eq(account.0))
            .filter(Column::Sequence.gte(first))
            .filter(is_linked);
        page::fetch(&self.reader, select, EntryOrder::Created.sort(), Paging::first(CHAIN_ENTRIES_MAX))
            .await?
            .try_map(rows::entry)
    }

    /// Builds the query for a filter. The creation time and the detail token are first turned into sequence
    /// numbers, so that the primary key serves them.
    pub(super) async fn select(&self, account: AccountId, filter: &EntryFilter) -> Result<Select<Entity>> {
        let mut select = select(account, filter);
        if let Some(from) = filter.created.from {
            select = select.filter(Column::Sequence.gte(self.first_created_from(account, from).await?));
        }
        if let Some(through) = filter.created.through {
            select =
                select.filter(Column::Sequence.lt(self.first_created_from(account, through.next()).await?));
        }
        if let Some(token) = &filter.detail_token {
            let others = about(account, token).select_only().column(Column::Sequence);
            let mut sequences: Vec<i64> = self.reader.query(others.as_query()).await?.read(Row::take)?;
            sequences.extend(self.position(account, Kind::Entry, token).await?);
            select = select.filter(Column::Sequence.is_in(sequences));
        }
        Ok(select)
    }

    /// Finds the first sequence number created at or after `instant`. It is a binary search, since creation times
    /// never go back within an account.
    async fn first_created_from(&self, account: AccountId, instant: Timestamp) -> Result<i64> {
        const SEARCH: &str = "
            WITH RECURSIVE search (low, high) AS (
                SELECT CAST(1 AS BIGINT), last_sequence + 1 FROM accounts WHERE id = $1
                UNION ALL
                SELECT CASE WHEN created_at < $2 THEN sequence + 1 ELSE low END,
                    CASE WHEN created_at < $2 THEN high ELSE sequence END
                FROM search CROSS JOIN entries WHERE low < high AND account_id = $1 AND sequence = (low + high) / 2
            )
            SELECT MAX(low) FROM search";
        let values = vec![account.0.into(), instant.micros().into()];
        self.reader.run(SEARCH.to_owned(), Parameters::Once(values)).await?.only(Row::take)
    }
}

impl EntryOrder {
    pub(super) fn sort(self) -> Sort<Entity> {
        // Creation times never go back, so the primary key is in that order already.
        (matches!(self, Self::Impact).then_some(Column::ImpactAt), Column::Sequence)
    }
}

/// The entries with this detail token, apart from a card entry, which is its own detail.
pub(super) fn about(account: AccountId, detail: &Token) -> Select<Entity> {
    Entity::find()
        .filter(Column::AccountId.eq(account.0))
        .filter(Column::DetailToken.eq(detail.as_str()))
        .filter(Expr::cust("detail_token <> token"))
}

fn select(account: AccountId, filter: &EntryFilter) -> Select<Entity> {
    let with_status: Vec<_> =
        EntryType::ALL.iter().filter(|it| filter.statuses.contains(&it.status())).collect();
    // A type implies its groups, which are indexed.
    let implied_groups: BTreeSet<_> = filter.types.iter().flat_map(|it| it.groups()).collect();
    let implied_groups = Vec::from_iter(implied_groups);
    let lacks_purchases = [&filter.groups, &implied_groups]
        .iter()
        .any(|groups| !groups.is_empty() && !groups.contains(&Group::Purchase));
    let condition = Condition::all()
        .add(Column::AccountId.eq(account.0))
        // The partial index is used only if the query repeats its condition word for word.
        .add_option(lacks_purchases.then(|| Expr::cust("entry_group <> 'PURCHASE'")))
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
    let gaps = filter.gaps.iter().map(|gap| Column::Sequence.not_between(*gap.start(), *gap.end()));
    let condition = gaps.fold(condition, Condition::add);
    Entity::find().filter(condition).filter(filter.impact.on(Column::ImpactAt))
}

/// The start of an instant's quarter of an hour. Every zone's midnight is one, so sums by day need no zone in SQL.
pub(super) fn quarter_hour(column: impl ColumnTrait) -> Expr {
    let micros = || Expr::Constant((15 * 60 * 1_000_000_i64).into());
    Expr::col(column).div(micros()).mul(micros())
}

/// The column holds the text of one of these values. No values give no condition.
pub(super) fn any_of(column: impl ColumnTrait, values: impl IntoIterator<Item: ToString>) -> Option<Expr> {
    any_value_of(column, values.into_iter().map(|value| value.to_string()))
}

/// The column holds one of these values. No values give no condition.
pub(super) fn any_value_of(
    column: impl ColumnTrait,
    values: impl IntoIterator<Item: Into<Value>>,
) -> Option<Expr> {
    let values: Vec<Value> = values.into_iter().map(Into::into).collect();
    (!values.is_empty()).then(|| column.is_in(values))
}
