//! Looking up many keys in a distributed table, with one statement for each shard that holds any of them.
//!
//! One statement for all shards would send every key to each of them, and cannot lock rows.

use std::collections::BTreeMap;

use entity::Cell;

use super::DistributedTable;
use crate::store::bulk::Lookup;
use crate::store::driver::{Database, Found, Parameters, Row};
use crate::store::{Result, StoreError};

/// Takes the shards in the order of their ids, and the keys of each in the order given. So commits that lock
/// accounts in the order of their ids cannot deadlock.
pub async fn look_up<const N: usize>(
    connection: &Database,
    table: &DistributedTable,
    lookup: &Lookup<'_>,
    keys: Vec<[Cell; N]>,
) -> Result<Found> {
    let place = distribution_place(table, lookup.condition)?;
    let for_one_key = lookup.search().replace('?', "$");
    let for_keys = for_keys_of_one_shard(table, lookup, N, place);
    let mut found = Found::default();
    for keys in by_shard(connection, table, keys, place).await? {
        let values = keys.into_flattened();
        // Citus plans the statement for one key only once.
        let (sql, parameters) = if values.len() == N && !lookup.locks {
            (&for_one_key, Parameters::Once(values))
        } else {
            (&for_keys, Parameters::Rows(N, values))
        };
        found.append(connection.run(sql.clone(), parameters).await?);
    }
    Ok(found)
}

/// Gives the number, from 1, of the key's value that a condition compares with the distribution column.
fn distribution_place(table: &DistributedTable, condition: &str) -> Result<usize> {
    let words = Vec::from_iter(condition.split_whitespace());
    let place = words.windows(3).find_map(|words| match words {
        [column, "=", value] if *column == table.column => value.strip_prefix('?')?.parse().ok(),
        _ => None,
    });
    place.ok_or_else(|| StoreError::Unsupported(format!("a key of {} without {}", table.name, table.column)))
}

/// Citus sends a statement to one shard if each table in it is restricted to values of that shard. So wherever the
/// search compares a column with the key's value, it also compares it with all the keys' values.
fn for_keys_of_one_shard(table: &DistributedTable, lookup: &Lookup, width: usize, place: usize) -> String {
    let comparison = format!(" = ?{place}");
    let mut search = String::new();
    for part in lookup.search().split_inclusive(&comparison) {
        search += part;
        if let Some(column) = part.strip_suffix(&comparison).and_then(|before| before.rsplit(' ').next()) {
            // The OR keeps this from serving as an index's condition, which would mislead the worker's planner.
            search += &format!(" AND ({column} = ${place}[1] OR {column} = ANY(${place}))");
        }
    }
    let sql = lookup.for_each_key(&search, width);
    if !lookup.locks {
        return sql;
    }
    // A shard's move waits for those who write to it, but not for those who have only locked rows, and their locks
    // would stay behind on the old worker. So this also updates the shard, though it matches no row.
    let DistributedTable { name, column, .. } = table;
    format!(
        "WITH pinned AS (UPDATE {name} SET stamp = stamp WHERE {column} = ${place}[1] AND stamp <> stamp) {sql}"
    )
}

async fn by_shard<const N: usize>(
    connection: &Database,
    table: &DistributedTable,
    keys: Vec<[Cell; N]>,
    place: usize,
) -> Result<Vec<Vec<[Cell; N]>>> {
    let values = Vec::from_iter(keys.iter().map(|key| key[place - 1].clone()));
    if values.iter().all(|value| *value == values[0]) {
        return Ok(vec![keys]);
    }
    let sql = format!("SELECT get_shard_id_for_distribution_column('{}', unnest($1))", table.name);
    let shards = connection.run(sql, Parameters::Rows(1, values)).await?.read(Row::take::<i64>)?;
    let mut grouped = BTreeMap::<_, Vec<_>>::new();
    for (shard, key) in shards.into_iter().zip(keys) {
        grouped.entry(shard).or_default().push(key);
    }
    Ok(grouped.into_values().collect())
}
