//! Revolve's tables as its migrations make them, read from the catalog of a scratch database.
//!
//! So a new table or column needs no second list, and a table that an operator has added is not taken for one.

use entity::Cell;

use super::connect::LongStatements;
use super::driver::{Database, Parameters, Row};
use super::schema::MIGRATIONS_TABLE;
use super::{Location, Result, Store, StoreError};

pub struct Table {
    pub name: String,
    pub columns: Vec<Column>,
    /// Where the columns of the primary key are among `columns`, in the key's order.
    pub key: Vec<usize>,
    /// How many rows the migrations put into a new database.
    pub initial_rows: u64,
}

pub struct Column {
    /// It is quoted for SQL.
    pub name: String,
    pub read: fn(&mut Row) -> Result<Cell>,
}

/// Gives the tables in the order of their creation.
pub async fn tables() -> Result<Vec<Table>> {
    let folder = tempfile::tempdir().map_err(StoreError::unreachable)?;
    let location = Location::Sqlite(folder.path().join("catalog.db"));
    Store::migrate(&location).await?;
    let scratch = Store::connect_or_create(&location, LongStatements::None).await?;
    let mut tables = Vec::new();
    for name in scratch.schema().await?.tables.into_iter().filter(|name| name != MIGRATIONS_TABLE) {
        tables.push(Table::describe(&scratch.reader, name).await?);
    }
    scratch.close().await;
    Ok(tables)
}

impl Table {
    async fn describe(scratch: &Database, name: String) -> Result<Self> {
        let listing =
            async |sql: &str| scratch.run(sql.to_owned(), Parameters::Once(vec![name.as_str().into()])).await;
        let columns =
            listing("SELECT name, type FROM pragma_table_info(?) ORDER BY cid").await?.read(column)?;
        let key =
            listing("SELECT name FROM pragma_table_info(?) WHERE pk > 0 ORDER BY pk").await?.read(quoted)?;
        let key: Vec<_> =
            key.iter().filter_map(|name| columns.iter().position(|it| it.name == *name)).collect();
        if key.is_empty() {
            return Err(StoreError::Unsupported(format!("the table {name}, which has no primary key")));
        }
        let mut table = Self { name, columns, key, initial_rows: 0 };
        table.initial_rows = table.count(scratch).await?;
        Ok(table)
    }

    pub async fn count(&self, connection: &Database) -> Result<u64> {
        let mut found = connection.execute(&format!("SELECT COUNT(*) FROM {}", self.name)).await?;
        found.only(Row::take).map(i64::unsigned_abs)
    }
}

fn quoted(row: &mut Row) -> Result<String> {
    Ok(format!("\"{}\"", row.take::<String>()?))
}

fn column(row: &mut Row) -> Result<Column> {
    let name = quoted(row)?;
    let read: fn(&mut Row) -> Result<Cell> = match row.take::<String>()?.as_str() {
        "INTEGER" => |row| row.take().map(Cell::Integer),
        "TEXT" => |row| row.take().map(Cell::Text),
        "BLOB" => |row| row.take().map(Cell::Bytes),
        other => return Err(StoreError::Unsupported(format!("the column {name} of type {other}"))),
    };
    Ok(Column { name, read })
}
