//! Many rows in few statements: what makes a group commit cheap.
//!
//! The text of a statement hardly depends on the number of rows, so each is parsed and planned once.

use sea_orm::sea_query::ArrayType;
use sea_orm::{
    ActiveModelTrait, ConnectionTrait, DbBackend, EntityName, EntityTrait, FromQueryResult, IdenStatic,
    IntoActiveModel, Iterable, ModelTrait, PrimaryKeyToColumn, QueryResult, Statement, Value, Values,
};

use super::Result;
use crate::limits::{POSTGRES_ROWS_PER_STATEMENT_MAX, SQLITE_ROWS_PER_STATEMENT_MAX};

type ColumnOf<M> = <<M as ModelTrait>::Entity as EntityTrait>::Column;
type ActiveOf<M> = <<M as ModelTrait>::Entity as EntityTrait>::ActiveModel;

pub trait Row: ModelTrait + IntoActiveModel<ActiveOf<Self>> + Send {}
impl<M: ModelTrait + IntoActiveModel<ActiveOf<M>> + Send> Row for M {}

/// Made as they are needed, so that the next statement's are built while the database runs this one.
pub trait Rows<M>: IntoIterator<Item = M, IntoIter: Send> + Send {}
impl<M, R: IntoIterator<Item = M, IntoIter: Send> + Send> Rows<M> for R {}

/// Hides an iterator's closures, which the compiler cannot otherwise carry across an await.
pub fn lazily<'a, M>(rows: impl Iterator<Item = M> + Send + 'a) -> Box<dyn Iterator<Item = M> + Send + 'a> {
    Box::new(rows)
}

pub async fn insert<M: Row>(connection: &impl ConnectionTrait, rows: impl Rows<M>) -> Result<()> {
    insert_into(connection, M::Entity::default().table_name(), rows).await
}

/// For rows that are read through a view.
pub async fn insert_into<M: Row>(
    connection: &impl ConnectionTrait,
    table: &str,
    rows: impl Rows<M>,
) -> Result<()> {
    write(connection, table, rows, "").await
}

/// Where a row's key exists already, overwrites its `changed` columns.
pub async fn upsert<M: Row>(
    connection: &impl ConnectionTrait,
    rows: impl Rows<M>,
    changed: &[ColumnOf<M>],
) -> Result<()> {
    // A commit has nothing for most tables.
    let mut rows = rows.into_iter().peekable();
    if rows.peek().is_none() {
        return Ok(());
    }
    let key = list(key_columns::<M::Entity>().map(|column| column.as_str()));
    let changes = list(changed.iter().map(|column| format!("{0} = excluded.{0}", column.as_str())));
    let on_conflict = format!("ON CONFLICT ({key}) DO UPDATE SET {changes}");
    write(connection, M::Entity::default().table_name(), rows, &on_conflict).await
}

/// Leaves alone the rows whose keys exist.
pub async fn insert_missing<M: Row>(connection: &impl ConnectionTrait, rows: impl Rows<M>) -> Result<()> {
    write(connection, M::Entity::default().table_name(), rows, "ON CONFLICT DO NOTHING").await
}

async fn write<M: Row>(
    connection: &impl ConnectionTrait,
    table: &str,
    rows: impl Rows<M>,
    on_conflict: &str,
) -> Result<()> {
    let (backend, mut rows) = (connection.get_database_backend(), rows.into_iter().peekable());
    // Any failure rolls the transaction back, so SQLite need not keep a journal to undo the one statement.
    let insert = if backend == DbBackend::Sqlite { "INSERT OR FAIL" } else { "INSERT" };
    let mut prepare = move || {
        rows.peek()?;
        let (width, most) = (ColumnOf::<M>::iter().count(), rows_per_statement(backend));
        let mut values = Vec::with_capacity(width * rows.size_hint().0.next_power_of_two().min(most));
        for mut row in rows.by_ref().take(most).map(M::into_active_model) {
            values.extend(ColumnOf::<M>::iter().filter_map(|column| row.take(column).into_value()));
        }
        let (given, values) = given(backend, width, values);
        let columns = list(ColumnOf::<M>::iter().map(|column| column.as_str()));
        let sql = format!("{insert} INTO {table} ({columns}) {given} {on_conflict}");
        Some(Statement { sql, values: Some(Values(values)), db_backend: backend })
    };
    let mut next = prepare();
    while let Some(statement) = next {
        let done;
        (done, next) = tokio::join!(biased; connection.execute_raw(statement), async { prepare() });
        done?;
    }
    Ok(())
}

/// The rows with these primary keys.
pub async fn find<E: EntityTrait, const N: usize>(
    connection: &impl ConnectionTrait,
    keys: impl IntoIterator<Item = [Value; N]>,
) -> Result<Vec<E::Model>> {
    let matches =
        (1..).zip(key_columns::<E>()).map(|(at, column)| format!("{} = column{at}", column.as_str()));
    find_where::<E, N>(connection, &matches.collect::<Vec<_>>().join(" AND "), keys).await
}

/// The rows that meet `condition` for any of the keys, whose parts it calls `column1` and up.
pub async fn find_where<E: EntityTrait, const N: usize>(
    connection: &impl ConnectionTrait,
    condition: &str,
    keys: impl IntoIterator<Item = [Value; N]>,
) -> Result<Vec<E::Model>> {
    let lookup = Lookup { table: E::default().table_name(), columns: "stored.*", condition, locks: false };
    lookup.run(connection, keys).await?.iter().map(|row| Ok(E::Model::from_query_result(row, "")?)).collect()
}

/// An index search for each key, in the order of the keys.
pub struct Lookup<'a> {
    pub table: &'a str,
    pub columns: &'a str,
    pub condition: &'a str,
    /// On SQLite a write transaction holds the one lock there is.
    pub locks: bool,
}

impl Lookup<'_> {
    pub async fn run<const N: usize>(
        &self,
        connection: &impl ConnectionTrait,
        keys: impl IntoIterator<Item = [Value; N]>,
    ) -> Result<Vec<QueryResult>> {
        let (Self { table, columns, condition, locks }, backend) = (self, connection.get_database_backend());
        let (mut keys, mut rows) = (keys.into_iter().collect::<Vec<_>>().into_iter(), Vec::new());
        while keys.len() > 0 {
            let (given, values) =
                given(backend, N, keys.by_ref().take(rows_per_statement(backend)).flatten().collect());
            // Both forms fix the order of the join, whatever the planner believes of the table's size.
            let sql = if backend == DbBackend::Sqlite {
                format!("SELECT {columns} FROM ({given}) CROSS JOIN {table} stored WHERE {condition}")
            } else {
                let lock = if *locks { "FOR UPDATE" } else { "" };
                let search =
                    format!("SELECT {columns} FROM {table} stored WHERE {condition} OFFSET 0 {lock}");
                format!("SELECT found.* FROM ({given}) given, LATERAL ({search}) found")
            };
            rows.extend(
                connection.query_all_raw(Statement::from_sql_and_values(backend, sql, values)).await?,
            );
        }
        Ok(rows)
    }
}

fn rows_per_statement(backend: DbBackend) -> usize {
    if backend == DbBackend::Sqlite { SQLITE_ROWS_PER_STATEMENT_MAX } else { POSTGRES_ROWS_PER_STATEMENT_MAX }
}

/// A query that gives `values` back as rows of `column1` and up, and its parameters. No first column is NULL.
fn given(backend: DbBackend, width: usize, values: Vec<Value>) -> (String, Vec<Value>) {
    if backend == DbBackend::Sqlite { padded_rows(width, values) } else { arrays(width, values) }
}

fn padded_rows(width: usize, mut values: Vec<Value>) -> (String, Vec<Value>) {
    let count = (values.len() / width).next_power_of_two();
    values.resize(count * width, Value::BigInt(None));
    let row = format!("({}?)", "?,".repeat(width - 1));
    let rows = format!("{row},").repeat(count - 1) + &row;
    (format!("SELECT * FROM (VALUES {rows}) WHERE column1 IS NOT NULL"), values)
}

/// sea-orm's arrays cannot hold NULL, so a stand-in is sent for it. No column that may be NULL can have that
/// value: they hold tokens and JSON, which have no control characters, and amounts, instants and positions.
fn arrays(width: usize, values: Vec<Value>) -> (String, Vec<Value>) {
    let (count, kinds): (_, Vec<_>) =
        (values.len() / width, values[..width].iter().map(Value::array_type).collect());
    let mut columns: Vec<_> = (0..width).map(|_| (Vec::with_capacity(count), false)).collect();
    for (at, value) in (0..width).cycle().zip(values) {
        let (column, has_null) = &mut columns[at];
        *has_null |= !value.is_some();
        column.push(match value {
            Value::String(None) => "\u{1}".into(),
            Value::BigInt(None) => (-i64::MAX).into(),
            value => value,
        });
    }
    let selected = (1..).zip(columns.iter().zip(&kinds)).map(|(at, ((_, has_null), kind))| match kind {
        ArrayType::String if *has_null => format!("NULLIF(unnest(${at}), E'\\x01') AS column{at}"),
        ArrayType::BigInt if *has_null => format!("NULLIF(unnest(${at}), {}) AS column{at}", -i64::MAX),
        _ => format!("unnest(${at}) AS column{at}"),
    });
    let sql = format!("SELECT {}", list(selected));
    let array = |((values, _), kind)| Value::Array(kind, Some(Box::new(values)));
    (sql, columns.into_iter().zip(kinds).map(array).collect())
}

fn list(items: impl Iterator<Item: Into<String>>) -> String {
    items.map(Into::into).collect::<Vec<_>>().join(", ")
}

fn key_columns<E: EntityTrait>() -> impl Iterator<Item = E::Column> {
    E::PrimaryKey::iter().map(PrimaryKeyToColumn::into_column)
}
