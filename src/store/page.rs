//! Sorting and paging, the same for every list.

use entity::CarriedRow;
use sea_orm::sea_query::{Expr, ExprTrait};
use sea_orm::{
    ColumnTrait, Condition, EntityTrait, ModelTrait, Order, QueryFilter, QueryOrder, QuerySelect, QueryTrait,
    Select, Value,
};

use super::{Database, Result};
use crate::values::clock::Timestamp;

#[derive(Clone, Copy, Debug)]
pub struct Paging {
    pub count: u64,
    pub start: Start,
    pub descending: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Start {
    Offset(u64),
    /// Unlike an offset, this does not shift when rows arrive, and costs the same on any page.
    After(Position),
}

/// A row's place in a sort: its sort value, then the recorded order that breaks ties.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position(pub i64, pub i64);

pub struct Page<T> {
    pub items: Vec<T>,
    /// Where the next page starts, if there is one.
    pub next: Option<Position>,
}

/// A range of time. Both ends are inclusive, and either may be open.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Span {
    pub from: Option<Timestamp>,
    pub through: Option<Timestamp>,
}

impl Paging {
    pub fn first(count: u64) -> Self {
        Self { count, start: Start::Offset(0), descending: false }
    }

    /// The page after one that ended at `position`.
    pub fn after(self, position: Position) -> Self {
        Self { start: Start::After(position), ..self }
    }
}

impl Span {
    pub fn within(self, other: Self) -> Self {
        Self { from: self.from.max(other.from), through: self.through.into_iter().chain(other.through).min() }
    }

    /// Leaves out the end that a cursor on the same column has reached. SQLite would start its search at that end
    /// instead of the cursor, and so read all the earlier pages again.
    pub(super) fn ahead_of(self, paging: Paging) -> Self {
        let Start::After(Position(reached, _)) = paging.start else { return self };
        if paging.descending {
            Self { through: self.through.filter(|through| through.micros() < reached), ..self }
        } else {
            Self { from: self.from.filter(|from| from.micros() > reached), ..self }
        }
    }

    pub(super) fn on(self, column: impl ColumnTrait) -> Condition {
        Condition::all()
            .add_option(self.from.map(|from| column.gte(from.micros())))
            .add_option(self.through.map(|through| column.lte(through.micros())))
    }
}

impl<T> Page<T> {
    pub const EMPTY: Self = Self { items: Vec::new(), next: None };

    /// Makes a page from the rows that [`query`] found, leaving out the extra one.
    pub(super) fn of(mut items: Vec<T>, paging: Paging, position: impl FnOnce(&T) -> Position) -> Self {
        let is_more = items.len() as u64 > paging.count && items.pop().is_some();
        Self { next: items.last().filter(|_| is_more).map(position), items }
    }

    pub(super) fn try_map<U>(self, convert: impl FnMut(T) -> Result<U>) -> Result<Page<U>> {
        Ok(Page { items: self.items.into_iter().map(convert).collect::<Result<_>>()?, next: self.next })
    }
}

/// An integer column to sort on, if any, and the unique one that settles ties.
pub(super) type Sort<E> = (Option<<E as EntityTrait>::Column>, <E as EntityTrait>::Column);

/// The query for one page, with one extra row to tell whether there is more.
pub(super) fn query<E: EntityTrait>(mut select: Select<E>, (by, ties): Sort<E>, paging: Paging) -> Select<E> {
    for column in by.into_iter().chain([ties]) {
        select = select.order_by(column, if paging.descending { Order::Desc } else { Order::Asc });
    }
    let select = match paging.start {
        Start::Offset(offset) => select.offset(offset),
        Start::After(Position(value, tie)) => {
            let (row, last) = match by {
                Some(by) => {
                    (Expr::tuple([Expr::col(by), Expr::col(ties)]), Expr::tuple([value.into(), tie.into()]))
                }
                None => (Expr::col(ties), tie.into()),
            };
            select.filter(if paging.descending { row.lt(last) } else { row.gt(last) })
        }
    };
    select.limit(paging.count + 1)
}

pub(super) async fn fetch<E: EntityTrait<Model: CarriedRow>>(
    connection: &Database,
    select: Select<E>,
    (by, ties): Sort<E>,
    paging: Paging,
) -> Result<Page<E::Model>> {
    let items = connection.all(query(select, (by, ties), paging)).await?;
    let integer = |row: &E::Model, column| match row.get(column) {
        Value::BigInt(Some(value)) => value,
        other => unreachable!("lists sort on integers, not {other:?}"),
    };
    Ok(Page::of(items, paging, |row| Position(by.map_or(0, |by| integer(row, by)), integer(row, ties))))
}

/// A row's place in the sort, and its token as it is stored.
pub(super) struct Listed {
    pub position: Position,
    pub token: String,
}

/// Reads only the token of each row, so that damage to another column cannot fail the whole page.
pub(super) async fn fetch_tokens<E: EntityTrait>(
    connection: &Database,
    select: Select<E>,
    token: E::Column,
    (by, ties): Sort<E>,
    paging: Paging,
) -> Result<Page<Listed>> {
    let select = query(select, (by, ties), paging).select_only().columns(by).columns([ties, token]);
    let items = connection.query(select.as_query()).await?.read(|row| {
        let value = if by.is_some() { row.take()? } else { 0 };
        Ok(Listed { position: Position(value, row.take()?), token: row.take()? })
    })?;
    Ok(Page::of(items, paging, |listed: &Listed| listed.position))
}
