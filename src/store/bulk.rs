//! Many rows in few statements: what makes a group commit cheap.

use sea_orm::sea_query::OnConflict;
use sea_orm::{
    ConnectionTrait, DbBackend, EntityTrait, IdenStatic, IntoActiveModel, Iterable, ModelTrait,
    PrimaryKeyToColumn, Statement, Value,
};

use super::Result;
use crate::limits::SQL_PARAMETERS_MAX;

type ColumnOf<M> = <<M as ModelTrait>::Entity as EntityTrait>::Column;
type ActiveOf<M> = <<M as ModelTrait>::Entity as EntityTrait>::ActiveModel;

pub async fn insert<M>(connection: &impl ConnectionTrait, rows: Vec<M>) -> Result<()>
where
    M: ModelTrait + IntoActiveModel<ActiveOf<M>>,
{
    write(connection, rows, None).await
}

/// Where a row's key exists already, overwrites its `changed` columns.
pub async fn upsert<M>(connection: &impl ConnectionTrait, rows: Vec<M>, changed: &[ColumnOf<M>]) -> Result<()>
where
    M: ModelTrait + IntoActiveModel<ActiveOf<M>>,
{
    let on_conflict =
        OnConflict::columns(key_columns::<M::Entity>()).update_columns(changed.iter().copied()).to_owned();
    write(connection, rows, Some(on_conflict)).await
}

async fn write<M>(
    connection: &impl ConnectionTrait,
    rows: Vec<M>,
    on_conflict: Option<OnConflict>,
) -> Result<()>
where
    M: ModelTrait + IntoActiveModel<ActiveOf<M>>,
{
    let per_statement = SQL_PARAMETERS_MAX / ColumnOf::<M>::iter().count();
    let mut rows = rows.into_iter();
    while rows.len() > 0 {
        let mut insert = M::Entity::insert_many(rows.by_ref().take(per_statement).map(M::into_active_model));
        if let Some(on_conflict) = on_conflict.clone() {
            insert = insert.on_conflict(on_conflict);
        }
        insert.exec_without_returning(connection).await?;
    }
    Ok(())
}

/// Leaves alone the rows whose keys exist.
pub async fn insert_missing<M>(connection: &impl ConnectionTrait, rows: Vec<M>) -> Result<()>
where
    M: ModelTrait + IntoActiveModel<ActiveOf<M>>,
{
    write(connection, rows, Some(OnConflict::columns(key_columns::<M::Entity>()).do_nothing().to_owned()))
        .await
}

/// The rows with these primary keys, in no order.
pub async fn find<E: EntityTrait, const N: usize>(
    connection: &impl ConnectionTrait,
    keys: impl IntoIterator<Item = [Value; N]>,
) -> Result<Vec<E::Model>> {
    let backend = connection.get_database_backend();
    let keys: Vec<_> = keys.into_iter().collect();
    let mut rows = Vec::new();
    for keys in keys.chunks(SQL_PARAMETERS_MAX / N) {
        let statement =
            Statement::from_sql_and_values(backend, find_sql::<E>(backend, keys.len()), keys.concat());
        rows.extend(E::find().from_raw_sql(statement).all(connection).await?);
    }
    Ok(rows)
}

/// A join, because SQLite scans the whole table for `(a, b) IN (VALUES …)`.
fn find_sql<E: EntityTrait>(backend: DbBackend, count: usize) -> String {
    let columns: Vec<_> = key_columns::<E>().map(|column| column.as_str()).collect();
    let parameter =
        |index| if backend == DbBackend::Postgres { format!("${}", index + 1) } else { "?".to_owned() };
    let tuple =
        |row| (0..columns.len()).map(|at| parameter(row * columns.len() + at)).collect::<Vec<_>>().join(", ");
    let tuples: Vec<_> = (0..count).map(|row| format!("({})", tuple(row))).collect();
    let matches: Vec<_> = columns.iter().map(|column| format!("stored.{column} = wanted.{column}")).collect();
    format!(
        "WITH wanted ({}) AS (VALUES {}) SELECT stored.* FROM wanted CROSS JOIN {} stored WHERE {}",
        columns.join(", "),
        tuples.join(", "),
        E::default().table_name(),
        matches.join(" AND "),
    )
}

fn key_columns<E: EntityTrait>() -> impl Iterator<Item = E::Column> {
    E::PrimaryKey::iter().map(PrimaryKeyToColumn::into_column)
}
