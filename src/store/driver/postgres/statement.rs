//! One statement on one connection: its values on the way in, and its rows on the way out.

use entity::Cell;
use futures_util::TryStreamExt;
use sea_orm::Value;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgColumn, PgConnection, PgValueRef};
use sqlx::{Arguments, AssertSqlSafe, Column, Decode, Either, Executor, Postgres, Row, TypeInfo, ValueRef};

use crate::store::driver::Parameters;
use crate::store::driver::found::{Found, NULL};
use crate::store::{Result, StoreError};

type Reader = fn(PgValueRef) -> Result<Value, BoxDynError>;

pub async fn run_unprepared(connection: &mut PgConnection, sql: impl Into<String>) -> Result<Found> {
    run(connection, sql.into(), Parameters::Unprepared).await
}

pub async fn run(connection: &mut PgConnection, sql: String, parameters: Parameters) -> Result<Found> {
    let is_kept = !matches!(parameters, Parameters::Listed(_));
    let arguments = match parameters {
        Parameters::Unprepared => None,
        Parameters::Once(values) | Parameters::Listed(values) => Some(scalars(&values)),
        Parameters::Rows(width, values) => Some(arrays(width, &values)),
        Parameters::Copied(width, values) => return copy(connection, &sql, copy_data(width, values)).await,
    };
    // The text is safe: it comes only from this crate, and all outside values are bound as parameters.
    let sql = AssertSqlSafe(sql);
    let mut replies = match arguments.transpose().map_err(sqlx::Error::Encode)? {
        Some(arguments) => connection.fetch_many(sqlx::query_with(sql, arguments).persistent(is_kept)),
        None => connection.fetch_many(sqlx::raw_sql(sql)),
    };
    let mut found = Found::default();
    let mut readers = Vec::new();
    while let Some(reply) = replies.try_next().await? {
        match reply {
            Either::Left(summary) => {
                found.changed += summary.rows_affected();
                readers.clear();
            }
            Either::Right(row) => {
                found.width = row.len();
                if readers.is_empty() {
                    readers.extend(row.columns().iter().map(reader_of));
                }
                for (column, read) in readers.iter().enumerate() {
                    let value = row.try_get_raw(column)?;
                    let value = if value.is_null() { Ok(NULL) } else { read(value) };
                    found.values.push(value.map_err(|error| StoreError::Corrupt(error.to_string()))?);
                }
            }
        }
    }
    Ok(found)
}

fn scalars(values: &[Cell]) -> Result<PgArguments, BoxDynError> {
    let mut arguments = PgArguments::default();
    for value in values {
        match value {
            Cell::Integer(number) => arguments.add(number)?,
            Cell::Text(text) => arguments.add(text)?,
            Cell::Bytes(bytes) => arguments.add(bytes)?,
        }
    }
    Ok(arguments)
}

/// Binds each column of the rows as one array, of the type that its first value has.
fn arrays(width: usize, values: &[Cell]) -> Result<PgArguments, BoxDynError> {
    let mut arguments = PgArguments::default();
    for column in 0..width {
        let cells = values[column..].iter().step_by(width);
        match values[column] {
            Cell::Integer(_) => arguments.add(array(cells, |cell| match cell {
                Cell::Integer(number) => Some(*number),
                _ => None,
            })?)?,
            Cell::Text(_) => arguments.add(array(cells, |cell| match cell {
                Cell::Text(text) => Some(text.as_deref()),
                _ => None,
            })?)?,
            Cell::Bytes(_) => arguments.add(array(cells, |cell| match cell {
                Cell::Bytes(bytes) => Some(bytes.as_deref()),
                _ => None,
            })?)?,
        }
    }
    Ok(arguments)
}

fn array<'a, T>(
    cells: impl ExactSizeIterator<Item = &'a Cell>,
    element: impl Fn(&'a Cell) -> Option<T>,
) -> Result<Vec<T>, BoxDynError> {
    let mut array = Vec::with_capacity(cells.len());
    for cell in cells {
        array.push(element(cell).ok_or("a column has values of two types")?);
    }
    Ok(array)
}

async fn copy(connection: &mut PgConnection, sql: &str, data: Vec<u8>) -> Result<Found> {
    let mut copying = connection.copy_in_raw(sql).await?;
    copying.send(data).await?;
    Ok(Found { changed: copying.finish().await?, ..Found::default() })
}

/// Encodes rows for a binary `COPY`: a header, each row as its width and its values with their lengths, and -1 for
/// the end.
fn copy_data(width: usize, values: Vec<Cell>) -> Vec<u8> {
    fn put(data: &mut Vec<u8>, bytes: Option<impl AsRef<[u8]>>) {
        let bytes = bytes.as_ref().map(AsRef::as_ref);
        let length = bytes.map_or(Ok(-1), |it| i32::try_from(it.len())).expect("`limits` bounds every value");
        data.extend_from_slice(&length.to_be_bytes());
        data.extend_from_slice(bytes.unwrap_or_default());
    }
    let mut data = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0".to_vec();
    data.reserve(values.len() * 24);
    for row in values.chunks(width) {
        data.extend_from_slice(&i16::try_from(width).expect("no table is so wide").to_be_bytes());
        for value in row {
            match value {
                Cell::Integer(number) => put(&mut data, number.map(i64::to_be_bytes)),
                Cell::Text(text) => put(&mut data, text.as_deref()),
                Cell::Bytes(bytes) => put(&mut data, bytes.as_deref()),
            }
        }
    }
    data.extend_from_slice(&(-1_i16).to_be_bytes());
    data
}

/// Gives the way to read a column, which is chosen once for all rows.
fn reader_of(column: &PgColumn) -> Reader {
    match column.type_info().name() {
        "INT8" | "INT4" => |value| Ok(<i64 as Decode<Postgres>>::decode(value)?.into()),
        "TEXT" => |value| Ok(value.as_str()?.into()),
        "BYTEA" => |value| Ok(<Vec<u8> as Decode<Postgres>>::decode(value)?.into()),
        _ => |value| Err(format!("a column of type {}", value.type_info().name()).into()),
    }
}
