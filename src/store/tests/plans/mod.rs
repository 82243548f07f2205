//! Tests the query plan of every list.
//!
//! Each case calls a method of the store on a filled database, and has the database explain the queries that the method
//! ran. The plans must use the expected indexes, read no other large table whole, and not sort unless the case says why.

mod accounts;
mod books;
mod expectation;
mod fill;
mod journal;
mod operations;
mod plan;

use std::fmt::Debug;
use std::fs;
use std::path::Path;

use sea_orm::DbBackend;

use self::expectation::Expected;
use self::fill::Rows;
use self::plan::Plan;
use crate::store::driver::recording;
use crate::store::{Paging, Position, Result, Span, Start, Store, StoreError};
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::text::Token;

/// One of the accounts that have a long history.
const ACCOUNT: AccountId = AccountId(1);

/// Gathers the faults of a test's cases, so that one run shows them all.
struct Planner {
    store: Store,
    has_statistics: bool,
    faults: Vec<String>,
}

impl Planner {
    async fn check<T>(
        &mut self,
        case: impl Debug,
        list: impl Future<Output = Result<T>>,
        expected: Expected,
    ) {
        let (listed, queries) = recording::record(list).await;
        // The rows hold only what a plan depends on, so they need not decode.
        if let Err(error) = listed {
            assert!(matches!(error, StoreError::Corrupt(_)), "{case:?}: {error}");
        }
        let plan = Plan::of(&self.store.reader, queries).await;
        if let Some(fault) = expected.fault_in(&plan) {
            let statistics = if self.has_statistics { "with" } else { "without" };
            self.faults.push(format!("{case:?}, {statistics} statistics, {fault}:\n    {plan}"));
        }
    }
}

/// Runs the cases on a new database with these rows. PostgreSQL gathers statistics by itself. SQLite has them only if
/// an operator asks, so it is tried both ways.
async fn with_rows(tables: &[Rows], cases: impl AsyncFn(&Store, &mut Planner)) {
    let folder = tempfile::tempdir().unwrap();
    let mut store = super::new_store(&folder).await;
    fill::insert(&store, tables).await;
    let mut planner = Planner { store: store.clone(), has_statistics: false, faults: Vec::new() };
    let is_sqlite = store.reader.backend() == DbBackend::Sqlite;
    if is_sqlite {
        cases(&store, &mut planner).await;
    }
    store.writer.execute("ANALYZE").await.unwrap();
    if is_sqlite {
        // A connection reads the statistics only when it opens.
        store.close().await;
        store = super::new_store(&folder).await;
        planner.store = store.clone();
    }
    planner.has_statistics = true;
    cases(&store, &mut planner).await;
    store.close().await;
    assert!(planner.faults.is_empty(), "{}", planner.faults.join("\n"));
}

/// The first page, one at an offset and one after a cursor, each in both directions.
fn pages(cursor: Position) -> impl Iterator<Item = Paging> {
    let starts = [Start::Offset(0), Start::Offset(5), Start::After(cursor)];
    starts
        .into_iter()
        .flat_map(|start| [false, true].map(|descending| Paging { count: 5, start, descending }))
}

/// Chooses the column that must show a cursor in the bounds of a search. PostgreSQL names the one that settles ties.
/// SQLite may name only the sorted one, as it does if the other is the row's id.
fn cursor_column(store: &Store, sorted: &'static str, ties: &'static str) -> &'static str {
    if store.reader.backend() == DbBackend::Sqlite { sorted } else { ties }
}

/// The rows' times are whole seconds since 1970.
fn second(number: i64) -> Timestamp {
    Timestamp::from_micros(number * 1_000_000).unwrap()
}

fn seconds(from: i64, through: i64) -> Span {
    Span { from: Some(second(from)), through: Some(second(through)) }
}

fn token(text: &str) -> Token {
    text.parse().unwrap()
}

/// Joins the sources in a folder and those below it, apart from any folder of tests.
fn sources(folder: &Path) -> String {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: &Path| if path.is_dir() { sources(path) } else { fs::read_to_string(path).unwrap() };
    paths.filter(|path| !path.ends_with("tests")).map(|path| read(&path)).collect()
}

#[test]
fn every_method_that_pages_has_a_case() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/store");
    let store = sources(&folder);
    let cases = sources(&folder.join("tests/plans"));
    let signatures = store.split("pub async fn ").skip(1).map(|rest| rest.split('{').next().unwrap());
    let paged =
        signatures.filter(|it| it.contains("&self") && (it.contains("Paging") || it.contains("Page<")));
    let names: Vec<_> = paged.map(|signature| signature.split(['(', '<']).next().unwrap()).collect();
    assert!(names.contains(&"entries"), "the methods were not found: {names:?}");
    for name in names {
        let is_called = ["(", "::<"].iter().any(|opening| cases.contains(&format!(".{name}{opening}")));
        assert!(is_called, "no test checks the plan of `{name}`");
    }
}
