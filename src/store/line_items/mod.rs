//! Reads any account as ledger lines: one side of each movement, with a running balance.

pub(super) mod rollups;
mod search;

use std::collections::{BTreeMap, HashMap};

use chrono::NaiveDate;
use chrono_tz::Tz;
use entity::movement::Column;
use entity::{Cell, entry, line, movement};
use sea_orm::sea_query::ExprTrait;
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait};

use self::rollups::Tree;
use self::search::{Line, Search};
use super::driver::Row;
use super::entries::quarter_hour;
use super::{Result, Span, Store, StoreError, bulk, rows};
use crate::values::clock::Timestamp;
use crate::values::ledger::{AccountId, Ledger, Movement};
use crate::values::money::Money;
use crate::values::text::Token;

/// A ledger account, or one holder's part of it.
#[derive(Clone, Copy)]
pub struct LedgerAccount {
    pub ledger: Ledger,
    pub holder: Option<AccountId>,
}

#[derive(Default)]
pub struct LineFilter {
    pub booked: Span,
    pub least: Option<Money>,
    pub most: Option<Money>,
    pub is_debit: Option<bool>,
    pub journal: Option<Token>,
    /// One movement: its account, sequence number and leg.
    pub movement: Option<(AccountId, i64, u8)>,
}

pub struct LineItem {
    pub account: AccountId,
    pub sequence: i64,
    pub leg: u8,
    pub is_debit: bool,
    pub amount: Money,
    /// The balance after this line, which is positive on the account's normal side.
    pub running_balance: Money,
    pub journal: String,
    pub description: String,
    pub booked_at: Timestamp,
}

impl Store {
    /// Reads the movements of one entry or cash line, in the order of their legs.
    pub async fn movements_of(&self, account: AccountId, sequence: i64) -> Result<Vec<Movement>> {
        let own = movement::Entity::find()
            .filter(Column::AccountId.eq(account.0).and(Column::Sequence.eq(sequence)));
        self.reader.all(own.order_by_asc(Column::Leg)).await?.iter().map(rows::movement).collect()
    }

    /// A page of lines, newest first, and how many match in all.
    pub async fn line_items(
        &self,
        account: LedgerAccount,
        filter: &LineFilter,
        offset: u64,
        count: u64,
    ) -> Result<(Vec<LineItem>, i64)> {
        // A line of an unsettled commit could yet get another before it, which would change its running balance.
        let last_key = if account.holder.is_some() { i64::MAX } else { self.settled_commit().await? };
        let (found, total) = Search::new(&self.reader, account, filter, offset, count).run(last_key).await?;
        let key = |line: &Line| [line.movement.account_id, line.movement.sequence].map(Cell::from);
        let keys = Vec::from_iter(found.iter().map(key));
        let memos = bulk::find::<entry::Entity, _>(&self.reader, keys.clone())
            .await?
            .into_iter()
            .map(|it| ((it.account_id, it.sequence), it.memo));
        let notes = bulk::find::<line::Entity, _>(&self.reader, keys)
            .await?
            .into_iter()
            .map(|it| ((it.account_id, it.sequence), it.description));
        let descriptions: HashMap<_, _> = memos.chain(notes).collect();
        let item = |Line { movement: row, net }| {
            Ok(LineItem {
                account: AccountId(row.account_id),
                sequence: row.sequence,
                leg: row.leg.try_into().map_err(|_| StoreError::Corrupt(format!("leg {}", row.leg)))?,
                is_debit: rows::movement(&row)?.debit == account.ledger,
                amount: Money::from_cents(row.amount),
                running_balance: Money::from_cents(if account.ledger.is_debit_normal() { net } else { -net }),
                description: descriptions.get(&(row.account_id, row.sequence)).cloned().unwrap_or_default(),
                journal: row.journal,
                booked_at: rows::instant(row.booked_at)?,
            })
        };
        Ok((found.into_iter().map(item).collect::<Result<_>>()?, total))
    }

    /// Sums every ledger account. One statement reads all that is not rolled up, so all sums are of the same moment.
    pub async fn trial_balance(&self) -> Result<TrialBalance> {
        let tree = Tree::load(&self.reader, None).await?;
        let rest = tree.rest().sums(&self.reader).await?;
        let mut balance = Ledger::all().map(|ledger| (ledger, Default::default())).collect();
        for sum in tree.roots.iter().flat_map(|root| &root.sums).chain(&rest) {
            let debit = rows::parse(&sum.debit)?;
            let credit = rows::parse(&sum.credit)?;
            book(&mut balance, Movement { debit, credit, amount: Money::from_cents(sum.cents) });
        }
        Ok(balance)
    }

    /// What was booked on each day in `zone`.
    pub async fn ledger_by_day(&self, booked: Span, zone: Tz) -> Result<BTreeMap<NaiveDate, TrialBalance>> {
        let quarter = || quarter_hour(Column::BookedAt);
        let sums = movement::Entity::find()
            .filter(booked.on(Column::BookedAt))
            .select_only()
            .expr(quarter())
            .columns([Column::Debit, Column::Credit]);
        let sums = sums
            .expr(Column::Amount.sum().cast_as("BIGINT"))
            .group_by(quarter())
            .group_by(Column::Debit)
            .group_by(Column::Credit);
        let mut days = BTreeMap::new();
        let mut sums = self.reader.query(sums.as_query()).await?;
        sums.read(|row| add(days.entry(rows::instant(row.take()?)?.day_in(zone)).or_default(), row))?;
        Ok(days)
    }
}

/// The debits and the credits of each ledger account.
pub type TrialBalance = BTreeMap<Ledger, (Money, Money)>;

/// Books a row that holds the debited ledger account, the credited one and the cents.
fn add(balance: &mut TrialBalance, row: &mut Row) -> Result<()> {
    let debit = rows::parse(&row.take::<String>()?)?;
    let credit = rows::parse(&row.take::<String>()?)?;
    let amount = Money::from_cents(row.take()?);
    book(balance, Movement { debit, credit, amount });
    Ok(())
}

/// Adds a movement to the debits of one ledger account and to the credits of the other.
pub(super) fn book(balance: &mut TrialBalance, movement: Movement) {
    let (debits, _) = balance.entry(movement.debit).or_default();
    *debits += movement.amount;
    let (_, credits) = balance.entry(movement.credit).or_default();
    *credits += movement.amount;
}
