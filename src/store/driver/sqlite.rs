//! SQLite, through rusqlite. Its calls block.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use entity::Cell;
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags};
use sea_orm::Value;

use super::Parameters;
use super::found::{Found, NULL};
use super::interrupter::Interrupter;
use crate::limits::{LOCK_TIMEOUT, STATEMENTS_CACHED_MAX};
use crate::store::{Result, StoreError};

/// On macOS a plain sync leaves the data in the drive's cache, and `fullfsync` does not. Other systems ignore it.
pub const SYNC_DURABLY: &str =
    "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON";

pub(super) struct Session {
    connection: Connection,
    interrupter: Arc<Interrupter>,
    statement_limit: Duration,
}

impl Session {
    pub fn open(path: &Path, settings: &str, statement_limit: Duration) -> Result<Self> {
        // A file that is gone must not come back empty.
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(path, flags)?;
        connection.busy_timeout(LOCK_TIMEOUT)?;
        connection.set_prepared_statement_cache_capacity(STATEMENTS_CACHED_MAX);
        connection.execute_batch(SYNC_DURABLY)?;
        connection.execute_batch(settings)?;
        Ok(Self { interrupter: Interrupter::of(&connection), connection, statement_limit })
    }

    pub fn run(&self, sql: &str, parameters: &Parameters) -> Result<Found> {
        let limit = self.statement_limit;
        self.interrupter.within(limit, || run(&self.connection, sql, parameters)).map_err(|error| match error
        {
            StoreError::Sqlite(cause)
                if cause.sqlite_error_code() == Some(ErrorCode::OperationInterrupted) =>
            {
                StoreError::Unreachable(format!("a statement was ended at its time limit of {limit:?}"))
            }
            other => other,
        })
    }
}

fn run(connection: &Connection, sql: &str, parameters: &Parameters) -> Result<Found> {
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
        Parameters::Unprepared => run_with(&[])?,
        Parameters::Once(values) | Parameters::Listed(values) => run_with(values)?,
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::driver::Row;

    #[test]
    fn a_statement_is_ended_at_its_time_limit_and_the_next_one_runs() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut session = Session::open(file.path(), "", Duration::from_millis(1)).unwrap();
        let endless = "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n FROM numbers) SELECT MAX(n) FROM numbers";
        let error = session.run(endless, &Parameters::Unprepared).err().unwrap();
        assert!(error.is_outage() && error.to_string().contains("time limit"), "{error}");

        session.statement_limit = LOCK_TIMEOUT;
        for (pragma, value) in [("synchronous", 2), ("fullfsync", 1), ("checkpoint_fullfsync", 1)] {
            let mut found = session.run(&format!("PRAGMA {pragma}"), &Parameters::Unprepared).unwrap();
            assert_eq!(found.only(Row::take::<i64>).unwrap(), value, "{pragma}");
        }
    }
}
