//! SQLite, through rusqlite. Its calls block.

use std::path::Path;

use entity::Cell;
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, OpenFlags};
use sea_orm::Value;

use super::Parameters;
use super::found::{Found, NULL};

use crate::limits::{LOCK_TIMEOUT, STATEMENTS_CACHED_MAX};
use crate::store::{Result, StoreError};

pub(super) fn open(path: &Path, settings: &str) -> Result<Connection> {
    // The migrations have made the file. One that is gone must not come back empty.
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(LOCK_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(STATEMENTS_CACHED_MAX);
    connection.execute_batch(settings)?;
    Ok(connection)
}

pub(super) fn run(connection: &Connection, sql: &str, parameters: &Parameters) -> Result<Found> {
    let mut statement = connection.prepare_cached(sql)?;
    let mut found = Found { width: statement.column_count(), ..Found::default() };
    let mut run_with = |values: &[Cell]| -> Result<()> {
        for (position, value) in (1..).zip(values) {
            statement.raw_bind_parameter(position, ToSqlOutput::Borrowed(bound(value)))?;
        }
        let mut rows = statement.raw_query();
        while let Some(row) = rows.next()? {
            for column in 0..found.width {
                found.values.push(owned(row.get_ref(column)?)?);
            }
        }
        found.changed += connection.changes();
        Ok(())
    };
    match parameters {
        Parameters::Once(values) => run_with(values)?,
        Parameters::Rows(width, values) | Parameters::Copied(width, values) => {
            values.chunks(*width).try_for_each(run_with)?
        }
    }
    Ok(found)
}

fn bound(cell: &Cell) -> ValueRef<'_> {
    match cell {
        Cell::Integer(Some(number)) => ValueRef::Integer(*number),
        Cell::Text(Some(text)) => ValueRef::Text(text.as_bytes()),
        Cell::Bytes(Some(bytes)) => ValueRef::Blob(bytes),
        _ => ValueRef::Null,
    }
}

fn owned(value: ValueRef) -> Result<Value> {
    Ok(match value {
        ValueRef::Null => NULL,
        ValueRef::Integer(number) => number.into(),
        ValueRef::Text(text) => {
            str::from_utf8(text).map_err(|it| StoreError::Corrupt(it.to_string()))?.into()
        }
        ValueRef::Blob(bytes) => bytes.into(),
        ValueRef::Real(_) => return Err(StoreError::Corrupt("a float".to_owned())),
    })
}
