//! Sums over stretches of movements, so that a running balance or a count need not read the history behind it.
//!
//! The whole ledger has a tree of roll-ups, and so has each account with a long history. A leaf sums a few hundred
//! movements, and a parent sums its children. A roll-up covers only settled commits, so it never changes, and any
//! process would make the same one. None is needed: what no roll-up covers is read from the movements.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use entity::Cell;
use entity::movement::{self, Column, rollup};
use sea_orm::sea_query::{Asterisk, Expr, ExprTrait};
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait};
use serde::Deserialize;
use serde_tuple::Serialize_tuple;

use crate::limits::{ROLLUP_MOVEMENTS_MAX, VERIFY_ROWS_MAX};
use crate::store::driver::{Parameters, Row};
use crate::store::{Database, Result, Store, StoreError, bulk, rows};
use crate::values::ledger::AccountId;

/// A leaf covers this many of an account's sequence numbers, or the fewest commits that have this many movements.
/// It is part of the stored format, as is [`CHILDREN`].
const LEAF_SIZE: u16 = 256;
const CHILDREN: i64 = 16;
/// Movements that were recorded one after another. They are keyed by sequence number within an account, and by commit
/// number in the whole ledger.
#[derive(Clone, Copy, PartialEq)]
pub struct Stretch {
    pub holder: Option<AccountId>,
    pub first: i64,
    pub last: i64,
}

/// The movements of a stretch that have the same two ledger accounts and the same journal.
#[derive(Clone, PartialEq, Serialize_tuple, Deserialize)]
pub struct Sum {
    pub debit: String,
    pub credit: String,
    pub journal: String,
    pub count: i64,
    pub cents: i64,
    pub least_cents: i64,
    pub most_cents: i64,
    pub earliest_at: i64,
    pub latest_at: i64,
}

#[derive(PartialEq)]
pub struct Rollup {
    pub stretch: Stretch,
    /// A leaf has level 0.
    pub level: i64,
    /// Its place among those of its level, from 0.
    number: i64,
    pub sums: Vec<Sum>,
}

/// The fewest roll-ups that cover all that has been rolled up.
pub struct Tree {
    holder: Option<AccountId>,
    /// Oldest first.
    pub roots: Vec<Rollup>,
}

fn stored_id(holder: Option<AccountId>) -> i64 {
    holder.map_or(0, |AccountId(id)| id)
}

impl Stretch {
    pub fn condition(self) -> Condition {
        let key = if self.holder.is_some() { Column::Sequence } else { Column::CommitNumber };
        Condition::all()
            .add_option(self.holder.map(|AccountId(id)| Column::AccountId.eq(id)))
            .add(key.between(self.first, self.last))
    }

    pub fn contains(self, key: i64) -> bool {
        (self.first..=self.last).contains(&key)
    }

    pub async fn sums(self, connection: &Database) -> Result<Vec<Sum>> {
        let groups = movement::Entity::find()
            .filter(self.condition())
            .select_only()
            .columns([Column::Debit, Column::Credit, Column::Journal])
            .expr(Expr::col(Asterisk).count())
            .expr(Column::Amount.sum().cast_as("BIGINT"))
            .exprs([Column::Amount, Column::BookedAt].into_iter().flat_map(extremes))
            .group_by(Column::Debit)
            .group_by(Column::Credit)
            .group_by(Column::Journal);
        Ok(merged(connection.query(groups.as_query()).await?.read(Sum::read)?))
    }
}

fn extremes(column: Column) -> [Expr; 2] {
    [ExprTrait::min(Expr::col(column)), ExprTrait::max(Expr::col(column))]
}

impl Sum {
    fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            debit: row.take()?,
            credit: row.take()?,
            journal: row.take()?,
            count: row.take()?,
            cents: row.take()?,
            least_cents: row.take()?,
            most_cents: row.take()?,
            earliest_at: row.take()?,
            latest_at: row.take()?,
        })
    }

    fn include(&mut self, other: &Self) {
        self.count += other.count;
        self.cents += other.cents;
        self.least_cents = Ord::min(self.least_cents, other.least_cents);
        self.most_cents = Ord::max(self.most_cents, other.most_cents);
        self.earliest_at = Ord::min(self.earliest_at, other.earliest_at);
        self.latest_at = Ord::max(self.latest_at, other.latest_at);
    }
}

/// Joins the sums of each kind, in an order that does not depend on the database.
fn merged(sums: impl IntoIterator<Item = Sum>) -> Vec<Sum> {
    let mut kinds = BTreeMap::new();
    for sum in sums {
        match kinds.entry((sum.debit.clone(), sum.credit.clone(), sum.journal.clone())) {
            Entry::Vacant(kind) => drop(kind.insert(sum)),
            Entry::Occupied(kind) => kind.into_mut().include(&sum),
        }
    }
    kinds.into_values().collect()
}

impl Rollup {
    fn of_row(row: &rollup::Model) -> Result<Self> {
        let holder = (row.account_id != 0).then_some(AccountId(row.account_id));
        Ok(Self {
            stretch: Stretch { holder, first: row.first_key, last: row.last_key },
            level: row.level,
            number: row.number,
            sums: rows::from_json(&row.sums)?,
        })
    }

    fn row(&self) -> rollup::Model {
        rollup::Model {
            account_id: stored_id(self.stretch.holder),
            level: self.level,
            number: self.number,
            first_key: self.stretch.first,
            last_key: self.stretch.last,
            sums: rows::to_json(&self.sums),
        }
    }

    /// Gives `None` unless these are a full set of siblings, oldest first.
    fn parent_of(children: &[Self]) -> Option<Self> {
        let (oldest, newest) = children.first().zip(children.last())?;
        let is_full = oldest.level == newest.level && i64::try_from(children.len()) == Ok(CHILDREN);
        is_full.then(|| Self {
            stretch: Stretch { last: newest.stretch.last, ..oldest.stretch },
            level: oldest.level + 1,
            number: oldest.number / CHILDREN,
            sums: merged(children.iter().flat_map(|child| child.sums.iter().cloned())),
        })
    }

    /// Gives its children, oldest first, or `None` if it is a leaf or any of them is missing.
    pub async fn children(&self, connection: &Database) -> Result<Option<Vec<Self>>> {
        if self.level == 0 {
            return Ok(None);
        }
        let numbers = self.number * CHILDREN..(self.number + 1) * CHILDREN;
        let places = Vec::from_iter(numbers.map(|number| (self.level - 1, number)));
        let children = find(connection, self.stretch.holder, &places).await?;
        Ok((children.len() == places.len()).then_some(children))
    }

    /// Whether it equals the sum of what is below it.
    async fn is_right(&self, connection: &Database) -> Result<bool> {
        match self.children(connection).await? {
            Some(children) => Ok(Self::parent_of(&children).as_ref() == Some(self)),
            None => Ok(self.stretch.sums(connection).await? == self.sums),
        }
    }
}

/// Reads the roll-ups with these levels and numbers, in that order, up to the first that is missing.
async fn find(
    connection: &Database,
    holder: Option<AccountId>,
    places: &[(i64, i64)],
) -> Result<Vec<Rollup>> {
    let key = |(level, number): &(i64, i64)| [stored_id(holder), *level, *number].map(Cell::from);
    let found = bulk::find::<rollup::Entity, _>(connection, Vec::from_iter(places.iter().map(key))).await?;
    let by_place = BTreeMap::from_iter(found.iter().map(|row| ((row.level, row.number), row)));
    places.iter().map_while(|place| by_place.get(place)).map(|row| Rollup::of_row(row)).collect()
}

/// Reads the newest leaf of each of these trees that has one.
async fn newest_leaves(connection: &Database, ids: Vec<i64>) -> Result<Vec<rollup::Model>> {
    const NEWEST: &str = "account_id = ?1 AND level = 0 ORDER BY number DESC LIMIT 1";
    bulk::find_where::<rollup::Entity, _>(connection, NEWEST, ids.into_iter().map(|id| [id.into()])).await
}

/// The levels and numbers of the roots above this many leaves, oldest first.
fn root_places(leaves: i64) -> Vec<(i64, i64)> {
    let mut places = Vec::new();
    let mut level = 0;
    let mut count = leaves;
    while count > 0 {
        places.extend((count - count % CHILDREN..count).rev().map(|number| (level, number)));
        level += 1;
        count /= CHILDREN;
    }
    places.reverse();
    places
}

impl Tree {
    pub async fn load(connection: &Database, holder: Option<AccountId>) -> Result<Self> {
        let newest = newest_leaves(connection, vec![stored_id(holder)]).await?.pop();
        let places = root_places(newest.map_or(0, |leaf| leaf.number + 1));
        Ok(Self { holder, roots: find(connection, holder, &places).await? })
    }

    /// The movements that no roll-up covers yet.
    pub fn rest(&self) -> Stretch {
        let first = self.roots.last().map_or(1, |newest| newest.stretch.last + 1);
        Stretch { holder: self.holder, first, last: i64::MAX }
    }

    /// Adds a leaf that ends at the key `last`, and each parent that it completes. Their rows go to `added`.
    async fn grow(&mut self, connection: &Database, last: i64, added: &mut Vec<rollup::Model>) -> Result<()> {
        let stretch = Stretch { last, ..self.rest() };
        let leaves_below = |root: &Rollup| (0..root.level).fold(1, |leaves, _| leaves * CHILDREN);
        let number = self.roots.iter().map(leaves_below).sum();
        let mut next = Some(Rollup { stretch, level: 0, number, sums: stretch.sums(connection).await? });
        while let Some(rollup) = next {
            added.push(rollup.row());
            let first_sibling = self.roots.partition_point(|root| root.level > rollup.level);
            self.roots.push(rollup);
            next = Rollup::parent_of(&self.roots[first_sibling..]);
            if next.is_some() {
                self.roots.truncate(first_sibling);
            }
        }
        Ok(())
    }
}

/// Gives the commit number of each of the first movements in a stretch of the whole ledger, in order.
async fn first_commits(connection: &Database, Stretch { first, last, .. }: Stretch) -> Result<Vec<i64>> {
    let mut commits = Vec::new();
    // The two tables behind the view are read apart, because sorting the view would read all of the stretch.
    for source in ["entries WHERE moved IS NOT NULL AND", "other_movements WHERE"] {
        let sql = format!(
            "SELECT commit_number FROM {source} commit_number BETWEEN $1 AND $2
            ORDER BY commit_number LIMIT {ROLLUP_MOVEMENTS_MAX}"
        );
        let range = Parameters::Once(vec![first.into(), last.into()]);
        commits.extend(connection.run(sql, range).await?.read(Row::take::<i64>)?);
    }
    commits.sort_unstable();
    commits.truncate(ROLLUP_MOVEMENTS_MAX);
    Ok(commits)
}

/// Grows the tree of each account that filled a leaf within a stretch of the whole ledger.
async fn grow_accounts(
    connection: &Database,
    stretch: Stretch,
    added: &mut Vec<rollup::Model>,
) -> Result<()> {
    let leaf_size = i64::from(LEAF_SIZE);
    let long = movement::Entity::find()
        .filter(stretch.condition().add(Column::Sequence.gte(leaf_size)))
        .select_only()
        .columns([Column::AccountId, Column::Sequence]);
    let mut reached = BTreeMap::<i64, i64>::new();
    let mut found = connection.query(long.as_query()).await?;
    for (account, sequence) in found.read(|row| Ok((row.take()?, row.take()?)))? {
        let highest = reached.entry(account).or_default();
        *highest = Ord::max(*highest, sequence);
    }
    let newest = newest_leaves(connection, reached.keys().copied().collect()).await?;
    let covered = BTreeMap::from_iter(newest.iter().map(|leaf| (leaf.account_id, leaf.last_key)));
    for (account, sequence) in reached {
        if sequence < covered.get(&account).unwrap_or(&0) + leaf_size {
            continue;
        }
        let mut tree = Tree::load(connection, Some(AccountId(account))).await?;
        while let Some(last) = Some(tree.rest().first + leaf_size - 1).filter(|last| *last <= sequence) {
            tree.grow(connection, last, added).await?;
        }
    }
    Ok(())
}

impl Store {
    /// Rolls up some of the movements that are not covered yet, and gives whether more may be waiting. It holds the
    /// writer's connection only to insert the rows.
    pub async fn roll_up_ledger(&self) -> Result<bool> {
        let mut ledger = Tree::load(&self.reader, None).await?;
        let waiting = Stretch { last: self.settled_commit().await?, ..ledger.rest() };
        let commits = first_commits(&self.reader, waiting).await?;
        let mut added = Vec::new();
        let mut rest = commits.as_slice();
        while let Some(last) = rest.get(usize::from(LEAF_SIZE) - 1) {
            ledger.grow(&self.reader, *last, &mut added).await?;
            rest = &rest[rest.partition_point(|commit| commit <= last)..];
        }
        if added.is_empty() {
            return Ok(false);
        }
        grow_accounts(&self.reader, Stretch { last: ledger.rest().first - 1, ..waiting }, &mut added).await?;

        // Two processes that insert the same rows in the same order cannot deadlock.
        added.sort_unstable_by_key(|row| (row.account_id, row.level, row.number));
        let transaction = self.begin().await?;
        bulk::insert_missing(&transaction.transaction, added).await?;
        transaction.commit().await?;
        Ok(commits.len() == ROLLUP_MOVEMENTS_MAX)
    }
}

/// Reports each roll-up that differs from what it sums, or does not begin where the one before it ends.
pub async fn audit(connection: &Database, report: &mut impl FnMut(&str)) -> Result<()> {
    let key = [rollup::Column::AccountId, rollup::Column::Level, rollup::Column::Number];
    let mut previous = rollup::Model { account_id: i64::MIN, ..rollup::Model::default() };
    loop {
        let after = [previous.account_id, previous.level, previous.number];
        let later = Expr::tuple(key.map(Expr::col)).gt(Expr::tuple(after.map(Expr::val)));
        let page = key.into_iter().fold(rollup::Entity::find().filter(later), QueryOrder::order_by_asc);
        let found = connection.all(page.limit(VERIFY_ROWS_MAX)).await?;
        if found.is_empty() {
            return Ok(());
        }
        for row in found {
            let first = if row.number == 0 { 1 } else { previous.last_key.saturating_add(1) };
            let is_right = match async { Rollup::of_row(&row)?.is_right(connection).await }.await {
                Err(StoreError::Corrupt(_)) => false,
                checked => checked?,
            };
            if !is_right || row.first_key != first {
                let rollup::Model { account_id, level, number, .. } = &row;
                report(&format!(
                    "row ({account_id}, {level}, {number}) differs from the movements; if those are sound, empty \
                    the table ledger_rollups, which a server fills again"
                ));
            }
            previous = row;
        }
    }
}
