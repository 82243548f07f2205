//! Reads the plans of both databases into one form.

use std::fmt;

use sea_orm::DbBackend;

use crate::store::driver::recording::Query;
use crate::store::driver::{Database, Parameters, Row};

/// The tables that grow with the business. How any other is read does not matter.
const LARGE_TABLES: [&str; 13] = [
    "accounts",
    "deliveries",
    "entries",
    "gateway_exceptions",
    "journals",
    "ledger_rollups",
    "lines",
    "other_movements",
    "outbox",
    "records",
    "statements",
    "tokens",
    "writes",
];

/// What some queries do, taken together.
#[derive(Default)]
pub struct Plan {
    pub reads: Vec<Read>,
    pub sorts: bool,
}

/// One reading of a large table.
#[derive(PartialEq)]
pub struct Read {
    /// A primary key has PostgreSQL's name for it, such as `entries_pkey`. Without an index, this is the table's name.
    pub index: String,
    /// The condition that bounds the part of the index that is read. It is empty if nothing does.
    pub bounds: String,
}

impl Plan {
    pub async fn of(database: &Database, queries: Vec<Query>) -> Self {
        let mut plan = Self::default();
        for Query { sql, parameters } in queries {
            if database.backend() == DbBackend::Sqlite {
                let mut found = database.run(format!("EXPLAIN QUERY PLAN {sql}"), parameters).await.unwrap();
                let detail = |row: &mut Row| {
                    let _ids: [i64; 3] = [row.take()?, row.take()?, row.take()?];
                    row.take::<String>()
                };
                found.read(detail).unwrap().iter().for_each(|step| plan.add_sqlite_step(step));
            } else {
                let mut found = database.run(format!("EXPLAIN (COSTS OFF) {sql}"), parameters).await.unwrap();
                let lines: Vec<String> = found.read(Row::take).unwrap();
                plan.add_postgres_steps(database, &lines.join("\n")).await;
            }
        }
        plan
    }

    /// Takes a step such as `SEARCH entries USING INDEX entries_by_impact (account_id=? AND impact_at>?)`.
    fn add_sqlite_step(&mut self, step: &str) {
        self.sorts |= step.contains("TEMP B-TREE");
        let (way, bounds) = step.split_once(" (").unwrap_or((step, ""));
        let words: Vec<_> = way.split(' ').collect();
        let ["SEARCH" | "SCAN", table, using @ ..] = words.as_slice() else { return };
        let index = match using {
            [.., "INDEX", name] if !name.starts_with("sqlite_autoindex") => (*name).to_owned(),
            _ => format!("{table}_pkey"),
        };
        // To skip through an index, or to build one for the query, is to read all of it.
        let is_bounded = !bounds.starts_with("ANY(") && !using.contains(&"AUTOMATIC");
        let bounds = if is_bounded { bounds.strip_suffix(')').unwrap_or_default() } else { "" };
        let key = if *table == "outbox" { "position" } else { "id" };
        self.add(table, Read { index, bounds: bounds.replace("rowid", key) });
    }

    /// Takes steps such as `Index Scan using entries_pkey on entries`, each with its details on the lines below it.
    async fn add_postgres_steps(&mut self, database: &Database, text: &str) {
        for step in text.split("->  ") {
            let heading = step.lines().next().unwrap();
            self.sorts |= heading.ends_with("Sort");
            let Some(table) = word_after(heading, " on ") else { continue };
            let index = word_after(heading, " using ");
            let condition = step.lines().find_map(|line| line.trim().strip_prefix("Index Cond: "));
            // A condition that leaves out the first column is tested on every row of the index.
            let bounds = match index.zip(condition) {
                Some((index, condition)) if names(condition, &first_column(database, index).await) => {
                    condition
                }
                _ => "",
            };
            self.add(table, Read { index: index.unwrap_or(table).to_owned(), bounds: bounds.to_owned() });
        }
    }

    fn add(&mut self, table: &str, read: Read) {
        if LARGE_TABLES.contains(&table) && !self.reads.contains(&read) {
            self.reads.push(read);
        }
    }
}

fn word_after<'a>(text: &'a str, before: &str) -> Option<&'a str> {
    text.split_once(before)?.1.split(' ').next()
}

async fn first_column(database: &Database, index: &str) -> String {
    let sql = "SELECT btrim(pg_get_indexdef(to_regclass($1), 1, false), '\"')";
    let mut found = database.run(sql.to_owned(), Parameters::Once(vec![index.into()])).await.unwrap();
    found.only(Row::take).unwrap()
}

/// Whether a condition names a column.
pub fn names(condition: &str, column: &str) -> bool {
    condition.split(|it: char| !it.is_alphanumeric() && it != '_').any(|word| word == column)
}

impl fmt::Display for Plan {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        for Read { index, bounds } in &self.reads {
            write!(formatter, "{index} [{bounds}]; ")?;
        }
        formatter.write_str(if self.sorts { "a sort" } else { "no sort" })
    }
}
