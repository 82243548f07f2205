//! Reads and writes many rows in few statements, which is what makes a group commit cheap.
//!
//! The text of a statement does not depend on the number of rows, so each is parsed and planned once. The one
//! exception is [`citus::upsert`].

use entity::{CarriedRow, Cell};
use sea_orm::{DbBackend, EntityName, EntityTrait, IdenStatic, Iterable, ModelTrait, PrimaryKeyToColumn};
use tracing::debug_span;

use super::Result;
use super::citus::{self, DistributedTable};
use super::driver::{self, Database, Found, Parameters};
use super::trace::timed;
use crate::limits::{COPY_ROWS_MIN, ROWS_PER_STATEMENT_MAX};

type ColumnOf<M> = <<M as ModelTrait>::Entity as EntityTrait>::Column;

pub async fn insert<M: CarriedRow>(connection: &Database, rows: Vec<M>) -> Result<()> {
    insert_into(connection, M::Entity::default().table_name(), rows).await
}

/// Inserts into a named table, for rows whose entity is a view.
pub async fn insert_into<M: CarriedRow>(connection: &Database, table: &str, rows: Vec<M>) -> Result<()> {
    write(connection, table, rows, "").await
}

/// Where a row's key exists already, overwrites its `changed` columns.
pub async fn upsert<M: CarriedRow>(
    connection: &Database,
    rows: Vec<M>,
    changed: &[ColumnOf<M>],
) -> Result<()> {
    // A commit has nothing for most tables.
    if rows.is_empty() {
        return Ok(());
    }
    let key = list(key_columns::<M::Entity>().map(|column| column.as_str()));
    let changes = list(changed.iter().map(|column| format!("{0} = excluded.{0}", column.as_str())));
    let on_conflict = format!("ON CONFLICT ({key}) DO UPDATE SET {changes}");
    write(connection, M::Entity::default().table_name(), rows, &on_conflict).await
}

/// Inserts the rows, except those whose keys exist already.
pub async fn insert_missing<M: CarriedRow>(connection: &Database, rows: Vec<M>) -> Result<()> {
    write(connection, M::Entity::default().table_name(), rows, "ON CONFLICT DO NOTHING").await
}

async fn write<M: CarriedRow>(
    connection: &Database,
    table: &str,
    rows: Vec<M>,
    on_conflict: &str,
) -> Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    let width = ColumnOf::<M>::iter().count();
    let columns = columns::<M::Entity>();
    let insertion = Insertion { table, columns: &columns, width, on_conflict };
    let (sql, parameters) = insertion.statement(connection, rows.len());
    let is_distributed = connection.is_distributed() && DistributedTable::named(table).is_some();
    let mut rows = rows.into_iter();
    while rows.len() > 0 {
        let mut values = Vec::with_capacity(width * rows.len().min(ROWS_PER_STATEMENT_MAX));
        for row in rows.by_ref().take(ROWS_PER_STATEMENT_MAX) {
            row.append_to(&mut values);
        }
        let span = debug_span!("write_rows", table, rows = values.len() / width);
        if is_distributed && !on_conflict.is_empty() {
            timed(span, Box::pin(citus::upsert(connection, &insertion, values))).await?;
        } else {
            timed(span, connection.run(sql.clone(), parameters(width, values))).await?;
        }
    }
    Ok(())
}

/// The insertion of rows of `width` values into the listed columns.
pub struct Insertion<'a> {
    pub table: &'a str,
    pub columns: &'a str,
    pub width: usize,
    pub on_conflict: &'a str,
}

/// Makes a statement's parameters from the width of its rows and their values.
type Binding = fn(usize, Vec<Cell>) -> Parameters;

impl Insertion<'_> {
    /// Gives the statement that is cheapest for this many rows, and the way to bind them.
    pub fn statement(&self, connection: &Database, rows: usize) -> (String, Binding) {
        let Self { table, columns, width, on_conflict } = self;
        match connection.backend() {
            // Any failure rolls the transaction back, so SQLite need not keep a journal to undo the one statement.
            DbBackend::Sqlite => {
                let row = "?,".repeat(width - 1);
                (
                    format!("INSERT OR FAIL INTO {table} ({columns}) VALUES ({row}?) {on_conflict}"),
                    Parameters::Rows,
                )
            }
            _ if on_conflict.is_empty() && rows >= COPY_ROWS_MIN => (self.copy(), Parameters::Copied),
            _ => (
                format!("INSERT INTO {table} ({columns}) {} {on_conflict}", unnested(*width)),
                Parameters::Rows,
            ),
        }
    }

    pub fn copy(&self) -> String {
        format!("COPY {} ({}) FROM STDIN (FORMAT BINARY)", self.table, self.columns)
    }
}

/// Finds the rows with these primary keys.
pub async fn find<E: EntityTrait<Model: CarriedRow>, const N: usize>(
    connection: &Database,
    keys: impl IntoIterator<Item = [Cell; N]>,
) -> Result<Vec<E::Model>> {
    let matches = (1..).zip(key_columns::<E>()).map(|(at, column)| format!("{} = ?{at}", column.as_str()));
    find_where::<E, N>(connection, &matches.collect::<Vec<_>>().join(" AND "), keys).await
}

/// Finds the rows that meet `condition` for any of the keys. The condition calls a key's values `?1`, `?2` and so
/// on.
pub async fn find_where<E: EntityTrait<Model: CarriedRow>, const N: usize>(
    connection: &Database,
    condition: &str,
    keys: impl IntoIterator<Item = [Cell; N]>,
) -> Result<Vec<E::Model>> {
    let keys = Vec::from_iter(keys);
    if keys.is_empty() {
        return Ok(Vec::new());
    }
    let lookup =
        Lookup { table: E::default().table_name(), columns: &columns::<E>(), condition, locks: false };
    lookup.run(connection, keys).await?.read(driver::Row::model)
}

/// A query that searches an index once for each key, in the order of the keys. On Citus that order holds within each
/// shard, and the condition must compare a distributed table's distribution column with a value of the key.
pub struct Lookup<'a> {
    pub table: &'a str,
    pub columns: &'a str,
    pub condition: &'a str,
    /// Whether to lock the rows found. SQLite needs no such lock, since a write transaction holds the whole
    /// database.
    pub locks: bool,
}

impl Lookup<'_> {
    pub async fn run<const N: usize>(
        &self,
        connection: &Database,
        keys: impl IntoIterator<Item = [Cell; N]>,
    ) -> Result<Found> {
        let keys = Vec::from_iter(keys);
        if keys.is_empty() {
            return Ok(Found::default());
        }
        let span = debug_span!("find_rows", table = self.table, keys = keys.len(), locks = self.locks);
        if connection.is_distributed()
            && let Some(table) = DistributedTable::named(self.table)
        {
            // It is boxed so that it adds nothing to the size of every other database's look-ups.
            return timed(span, Box::pin(citus::look_up(connection, table, self, keys))).await;
        }
        let sql = match connection.backend() {
            DbBackend::Sqlite => self.search(),
            _ => self.for_each_key(&self.search(), N),
        };
        timed(span, connection.run(sql, Parameters::Rows(N, keys.into_flattened()))).await
    }

    /// The query for one key.
    pub fn search(&self) -> String {
        format!("SELECT {} FROM {} WHERE {}", self.columns, self.table, self.condition)
    }

    /// PostgreSQL's statement that runs a search for each of the keys, which have `width` values.
    pub fn for_each_key(&self, search: &str, width: usize) -> String {
        let search = search.replace('?', "column");
        let lock = if self.locks { "FOR UPDATE" } else { "" };
        // This fixes the order of the join, whatever the planner believes of the table's size.
        format!("SELECT found.* FROM ({}) given, LATERAL ({search} OFFSET 0 {lock}) found", unnested(width))
    }
}

/// Turns PostgreSQL's arrays back into rows of `column1` and up.
fn unnested(width: usize) -> String {
    format!("SELECT {}", list((1..=width).map(|at| format!("unnest(${at}) AS column{at}"))))
}

pub(super) fn list(items: impl Iterator<Item: Into<String>>) -> String {
    items.map(Into::into).collect::<Vec<_>>().join(", ")
}

pub fn columns<E: EntityTrait>() -> String {
    E::Column::iter().map(|column| column.as_str()).collect::<Vec<_>>().join(", ")
}

fn key_columns<E: EntityTrait>() -> impl Iterator<Item = E::Column> {
    E::PrimaryKey::iter().map(PrimaryKeyToColumn::into_column)
}
