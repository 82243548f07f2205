//! Copying a whole ledger into an empty database of either kind.
//!
//! The rows are read a page at a time from one snapshot, and written in one transaction. So a copy that is stopped
//! leaves tables without a ledger, which no command takes for one, and into which it can be made again.

use entity::Cell;
use sea_orm::DbBackend;

use super::bulk::Insertion;
use super::catalog::{self, Table};
use super::commits::LATEST;
use super::connect::LongStatements;
use super::driver::{Database, Parameters, Row};
use super::schema::MIGRATIONS_TABLE;
use super::{Location, Result, Store, StoreError, citus};
use crate::limits::ROWS_PER_STATEMENT_MAX;

/// How far a copy has come.
pub enum CopyProgress<'a> {
    /// This many rows are to be copied in all.
    Counted(u64),
    /// This many more have been written.
    Written(u64),
    /// A table has been copied, and has as many rows as in the source.
    Table { name: &'a str, rows: u64 },
}

pub struct Copied {
    pub rows: u64,
    /// Whether the source has taken writes since the snapshot, which the copy therefore lacks.
    pub is_behind: bool,
}

impl Store {
    pub async fn copy_ledger(&self, to: &Location, mut progress: impl FnMut(CopyProgress)) -> Result<Copied> {
        let tables = catalog::tables().await?;
        let mut target = Self::connect_or_create(to, LongStatements::All).await?;
        let copied = async {
            target.prepare_to_receive(&tables).await?;
            self.copy_tables(&target, &tables, &mut progress).await
        };
        let result = copied.await;
        target.close().await;
        result
    }

    /// A database that is refused is left as it was, and is not even migrated.
    async fn prepare_to_receive(&mut self, tables: &[Table]) -> Result<()> {
        self.check_encoding().await?;
        let schema = self.schema().await?;
        if schema.has_ledger() {
            return Err(StoreError::NotEmpty("it holds a ledger".to_owned()));
        }
        if let Some(name) = schema.tables.first().filter(|_| !schema.has_table(MIGRATIONS_TABLE)) {
            return Err(StoreError::NotEmpty(format!("it has the table {name}")));
        }
        for table in tables.iter().filter(|table| schema.has_table(&table.name)) {
            if table.count(&self.reader).await? > table.initial_rows {
                return Err(StoreError::NotEmpty(format!("the table {} has rows", table.name)));
            }
        }
        self.prepare_to_write(&schema).await
    }

    async fn copy_tables(
        &self,
        target: &Self,
        tables: &[Table],
        progress: &mut impl FnMut(CopyProgress),
    ) -> Result<Copied> {
        let (snapshot, stillness) = citus::begin_still_snapshot(&self.reader).await?;
        let copied_mark = progress_mark(&snapshot).await?;
        let mut counts = Vec::new();
        for table in tables {
            counts.push(table.count(&snapshot).await?);
        }
        let total = counts.iter().sum();
        progress(CopyProgress::Counted(total));

        // The first table has the one row that makes a ledger. Its key keeps out a server or another copy that
        // starts on the target meanwhile.
        let write = target.begin().await?;
        // This changes nothing yet. It lets a role without the right to it fail before the rows are copied.
        write.restart_numbers().await?;
        for (table, rows) in tables.iter().zip(counts) {
            if table.initial_rows > 0 {
                write.transaction.execute(&format!("DELETE FROM {}", table.name)).await?;
            }
            copy_rows(table, &snapshot, &write.transaction, progress).await?;
            stillness.confirm(&self.reader).await?;
            let arrived = table.count(&write.transaction).await?;
            if arrived != rows {
                let name = &table.name;
                return Err(StoreError::Unsuitable(format!(
                    "the table {name} has {rows} rows, and its copy {arrived}"
                )));
            }
            progress(CopyProgress::Table { name: &table.name, rows });
        }
        drop(snapshot);
        write.continue_numbers().await?;
        if target.writer.backend() == DbBackend::Postgres {
            // Without this, the first statements would be planned as if the tables were empty.
            let names = Vec::from_iter(tables.iter().map(|table| table.name.as_str()));
            write.transaction.execute(&format!("ANALYZE {}", names.join(", "))).await?;
        }
        write.commit().await?;
        Ok(Copied { rows: total, is_behind: progress_mark(&self.reader).await? != copied_mark })
    }
}

/// A number that rises with every write. Those that post nothing take no commit number, but each adds one of these.
pub(super) async fn progress_mark(connection: &Database) -> Result<i64> {
    // The events are counted too, since a commit may end after one with a higher number.
    let sql = format!(
        "SELECT {LATEST} + last_position + (SELECT CAST(COALESCE(SUM(event_count), 0) AS BIGINT) FROM unnumbered_events)
            + (SELECT last_account_id FROM installation) + (SELECT COUNT(*) FROM writes)
            + (SELECT COUNT(*) + COUNT(revoked_at) FROM api_keys) + (SELECT COUNT(*) FROM gateway_exceptions)
        FROM log_head"
    );
    connection.execute(&sql).await?.only(Row::take)
}

async fn copy_rows(
    table: &Table,
    from: &Database,
    to: &Database,
    progress: &mut impl FnMut(CopyProgress),
) -> Result<()> {
    let width = table.columns.len();
    let columns = Vec::from_iter(table.columns.iter().map(|column| column.name.as_str())).join(", ");
    let insertion = Insertion { table: &table.name, columns: &columns, width, on_conflict: "" };
    let mut last_key = Vec::new();
    loop {
        let values = page(table, &columns, from, last_key).await?;
        let Some(last_row) = values.chunks(width).last() else { return Ok(()) };
        last_key = table.key.iter().map(|at| last_row[*at].clone()).collect();
        let rows = values.len() / width;
        let (sql, parameters) = insertion.statement(to, rows);
        to.run(sql, parameters(width, values)).await?;
        progress(CopyProgress::Written(rows as u64));
    }
}

/// Gives the values of the next rows after a key, end to end. An empty key is the start of the table.
async fn page(table: &Table, columns: &str, from: &Database, after: Vec<Cell>) -> Result<Vec<Cell>> {
    let key = Vec::from_iter(table.key.iter().map(|at| table.columns[*at].name.as_str())).join(", ");
    let places = Vec::from_iter((1..=after.len()).map(|at| format!("${at}"))).join(", ");
    let later = if after.is_empty() { String::new() } else { format!("WHERE ({key}) > ({places})") };
    let sql =
        format!("SELECT {columns} FROM {} {later} ORDER BY {key} LIMIT {ROWS_PER_STATEMENT_MAX}", table.name);
    let mut values = Vec::new();
    from.run(sql, Parameters::Once(after)).await?.read(|row| {
        for column in &table.columns {
            values.push((column.read)(row)?);
        }
        Ok(())
    })?;
    Ok(values)
}
