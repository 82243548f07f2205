//! Inserting rows into a distributed table with an `ON CONFLICT` clause.
//!
//! Given the rows as arrays, Citus would send them on over a new connection for each shard, which takes far longer
//! than the commit itself. Rows that are listed after `VALUES` go over the one connection that it has to each worker.

use entity::Cell;

use crate::store::Result;
use crate::store::bulk::{self, Insertion};
use crate::store::driver::{Database, Found, Parameters};

pub async fn upsert(connection: &Database, insertion: &Insertion<'_>, values: Vec<Cell>) -> Result<Found> {
    let Insertion { table, columns, width, on_conflict } = *insertion;
    // All the rows may lie in one shard, so it takes this `COPY` of none to make the commit one of two phases.
    connection.run(insertion.copy(), Parameters::Copied(width, Vec::new())).await?;
    let row = |first| format!("({})", bulk::list((first..first + width).map(|at| format!("${at}"))));
    let rows = bulk::list((1..=values.len()).step_by(width).map(row));
    let sql = format!("INSERT INTO {table} ({columns}) VALUES {rows} {on_conflict}");
    connection.run(sql, Parameters::Listed(values)).await
}
