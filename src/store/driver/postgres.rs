//! PostgreSQL, through sqlx's connection.

use std::sync::Arc;

use entity::Cell;
use futures_util::TryStreamExt;
use sea_orm::Value;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgConnectOptions, PgConnection, PgValueRef};
use sqlx::{
    Arguments, AssertSqlSafe, Connection, Decode, Either, Executor, Postgres, Row, TypeInfo, ValueRef,
};
use tokio::sync::Mutex;
use tokio::time::timeout;

use super::Parameters;
use super::found::{Found, NULL};

use super::threads::{Reactor, blocking};
use crate::limits::CONNECTION_TIMEOUT;
use crate::store::{Result, StoreError};

pub(super) enum Session {
    /// A reader's connection, whose socket the shared runtime watches.
    Shared(PgConnection),
    /// The writer's connection, whose socket has a runtime of its own.
    Dedicated(Arc<Dedicated>),
}

pub(super) struct Dedicated {
    /// The lock makes a statement wait for one whose caller has gone.
    connection: Mutex<PgConnection>,
    reactor: Reactor,
}

impl Session {
    pub async fn open(options: &PgConnectOptions) -> Result<Self> {
        Ok(Self::Shared(PgConnection::connect_with(options).await?))
    }

    pub async fn open_dedicated(options: Box<PgConnectOptions>) -> Result<Self> {
        blocking(move || {
            let reactor = Reactor::new()?;
            let connection = reactor.wait(in_time(PgConnection::connect_with(&*options)))?;
            Ok(Self::Dedicated(Arc::new(Dedicated { connection: connection.into(), reactor })))
        })
        .await
    }

    pub async fn run(&mut self, sql: String, parameters: Parameters) -> Result<Found> {
        match self {
            Self::Shared(connection) => run(connection, sql, parameters).await,
            Self::Dedicated(dedicated) => {
                let dedicated = Arc::clone(dedicated);
                blocking(move || {
                    dedicated
                        .reactor
                        .wait(async { run(&mut *dedicated.connection.lock().await, sql, parameters).await })
                })
                .await
            }
        }
    }

    pub async fn ping(&mut self) -> Result<()> {
        match self {
            Self::Shared(connection) => Ok(connection.ping().await?),
            Self::Dedicated(dedicated) => {
                let dedicated = Arc::clone(dedicated);
                blocking(move || {
                    dedicated.reactor.wait(in_time(async { dedicated.connection.lock().await.ping().await }))
                })
                .await
            }
        }
    }

    pub async fn close(self) -> Result<()> {
        match self {
            Self::Shared(connection) => in_time(connection.close()).await,
            Self::Dedicated(dedicated) => {
                let Some(Dedicated { connection, reactor }) = Arc::into_inner(dedicated) else {
                    return Ok(());
                };
                blocking(move || reactor.wait(in_time(connection.into_inner().close()))).await
            }
        }
    }
}

/// Applies the connection timeout, because the pool's own cannot interrupt a thread that is blocked.
async fn in_time<T>(work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    let late = |_| StoreError::Unreachable(format!("no answer within {CONNECTION_TIMEOUT:?}"));
    Ok(timeout(CONNECTION_TIMEOUT, work).await.map_err(late)??)
}

async fn run(connection: &mut PgConnection, sql: String, parameters: Parameters) -> Result<Found> {
    let arguments = match parameters {
        Parameters::Once(values) => scalars(&values),
        Parameters::Rows(width, values) => arrays(width, &values),
        Parameters::Copied(width, values) => return copy(connection, &sql, copy_data(width, values)).await,
    };
    // The text is safe: it comes only from this crate, and all outside values are bound as parameters.
    let query = sqlx::query_with(AssertSqlSafe(sql), arguments.map_err(sqlx::Error::Encode)?);
    let mut replies = connection.fetch_many(query);
    let mut found = Found::default();
    while let Some(reply) = replies.try_next().await? {
        match reply {
            Either::Left(summary) => found.changed += summary.rows_affected(),
            Either::Right(row) => {
                found.width = row.len();
                for column in 0..row.len() {
                    let value = owned(row.try_get_raw(column)?);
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

fn owned(value: PgValueRef) -> Result<Value, BoxDynError> {
    Ok(match value.type_info().name() {
        _ if value.is_null() => NULL,
        "INT8" | "INT4" => <i64 as Decode<Postgres>>::decode(value.clone())?.into(),
        "TEXT" => value.as_str()?.into(),
        "BYTEA" => <Vec<u8> as Decode<Postgres>>::decode(value.clone())?.into(),
        other => return Err(format!("a column of type {other}").into()),
    })
}
