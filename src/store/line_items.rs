//! Reads any account as ledger lines: one side of each movement, with a running balance.

use std::collections::{BTreeMap, HashMap};

use chrono::NaiveDate;
use chrono_tz::Tz;
use entity::movement::Column;
use entity::{Cell, entry, line, movement};
use sea_orm::sea_query::{Asterisk, Expr, ExprTrait, Order, SelectStatement, WindowStatement};
use sea_orm::{
    ColumnTrait, Condition, EntityTrait, Iterable, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
};

use super::driver::Row;
use super::entries::quarter_hour;
use super::{Result, Span, Store, StoreError, bulk, rows};
use crate::values::clock::Timestamp;
use crate::values::ledger::{AccountId, Ledger, Movement};
use crate::values::money::Money;
use crate::values::text::Token;

const RECORDED_ORDER: [Column; 4] = [Column::CommitNumber, Column::AccountId, Column::Sequence, Column::Leg];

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

/// The account's lines with their running balances, which are summed before the filter applies.
fn lines(account: LedgerAccount, filter: &LineFilter) -> SelectStatement {
    let name = account.ledger.to_string();
    let signed = Expr::case(Column::Debit.eq(&name), Expr::col(Column::Amount))
        .finally(Expr::val(0).sub(Expr::col(Column::Amount)));
    let mut window = WindowStatement::new();
    for column in RECORDED_ORDER {
        window.order_by(column, Order::Asc);
    }
    let own = Condition::all()
        .add(Column::Debit.eq(&name).or(Column::Credit.eq(&name)))
        .add_option(account.holder.map(|id| Column::AccountId.eq(id.0)));
    let summed = SelectStatement::new()
        .column(Asterisk)
        .expr_window_as(Expr::Case(Box::new(signed)).sum(), window, "net")
        .from(movement::Entity)
        .cond_where(own)
        .take();
    let wanted = Condition::all()
        .add(filter.booked.on(Column::BookedAt))
        .add_option(filter.least.map(|least| Column::Amount.gte(least.cents())))
        .add_option(filter.most.map(|most| Column::Amount.lte(most.cents())))
        .add_option(
            filter
                .is_debit
                .map(|is_debit| if is_debit { Column::Debit.eq(&name) } else { Column::Credit.eq(&name) }),
        )
        .add_option(
            filter.journal.as_ref().map(|journal| Column::Journal.eq(journal.as_str().to_ascii_lowercase())),
        )
        .add_option(filter.movement.map(|(id, sequence, leg)| {
            Column::AccountId.eq(id.0).and(Column::Sequence.eq(sequence)).and(Column::Leg.eq(i64::from(leg)))
        }));
    SelectStatement::new().from_subquery(summed, movement::Entity).cond_where(wanted).take()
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
        let mut page = lines(account, filter);
        page.columns(Column::iter()).expr_as(Expr::col("net").cast_as("BIGINT"), "running").expr_window_as(
            Expr::col(Asterisk).count(),
            WindowStatement::new(),
            "total",
        );
        page.order_by_columns(RECORDED_ORDER.map(|it| (it, Order::Desc))).limit(count).offset(offset);
        let read = |row: &mut Row| Ok((row.model()?, row.take()?, row.take()?));
        let found: Vec<(movement::Model, i64, i64)> = self.reader.query(&page).await?.read(read)?;
        let total = match found.first() {
            Some((.., total)) => *total,
            None => {
                let count = lines(account, filter).expr(Expr::col(Asterisk).count()).take();
                self.reader.query(&count).await?.only(Row::take)?
            }
        };

        let keys: Vec<[Cell; 2]> =
            found.iter().map(|(row, ..)| [row.account_id.into(), row.sequence.into()]).collect();
        let memos = bulk::find::<entry::Entity, _>(&self.reader, keys.clone())
            .await?
            .into_iter()
            .map(|it| ((it.account_id, it.sequence), it.memo));
        let notes = bulk::find::<line::Entity, _>(&self.reader, keys)
            .await?
            .into_iter()
            .map(|it| ((it.account_id, it.sequence), it.description));
        let descriptions: HashMap<_, _> = memos.chain(notes).collect();
        let item = |(row, net, _): (movement::Model, i64, i64)| {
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

    /// Sums every ledger account. It takes one statement, so that all sums are of the same moment.
    pub async fn trial_balance(&self) -> Result<TrialBalance> {
        let sums = movement::Entity::find()
            .select_only()
            .columns([Column::Debit, Column::Credit])
            .expr(Column::Amount.sum().cast_as("BIGINT"));
        let sums = sums.group_by(Column::Debit).group_by(Column::Credit);
        let mut balance = Ledger::all().map(|ledger| (ledger, Default::default())).collect();
        self.reader.query(sums.as_query()).await?.read(|row| add(&mut balance, row))?;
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
