//! The views, constraints and guards of the schema.

mod views;

use std::collections::BTreeMap;

use sea_orm::{ConnectionTrait, Statement};

use crate::harness::{Account, Books, Database, Server};
use crate::stored::{SETTINGS, portfolio};

const MANUAL: &str = include_str!("../../docs/schema.md");
const GUARDED_TABLES: [&str; 6] =
    ["entries", "other_movements", "statements", "statement_hashes", "lines", "settings"];

/// A new ledger and an upgraded one, each with rows in every table that has a guard or a constraint.
fn ledgers() -> [Database; 2] {
    let server = Server::new();
    let account = Account::open(&server);
    account.dispute(&account.buy("100"), "10").created();
    account.pay("5");
    Books::open(&server).send("10");
    server.advance("2026-04-02");
    let (upgraded, _) = portfolio();
    let migration = upgraded.command("migrate").envs(SETTINGS.iter().copied()).output().unwrap();
    assert!(migration.status.success(), "{migration:?}");
    [server.crash(), upgraded]
}

#[track_caller]
fn assert_refused(database: &Database, sql: &str, cause: &str) {
    let outcome = database.connected(async |connection| Ok(connection.execute_unprepared(sql).await));
    let error = outcome.expect_err(sql).to_string();
    assert!(error.contains(cause), "{sql}: {error}");
}

fn columns_of(database: &Database, view: &str) -> Vec<String> {
    database.select(&match database.is_postgres() {
        true => format!(
            "SELECT CAST(attname AS TEXT) FROM pg_attribute WHERE attrelid = CAST('{view}' AS regclass) ORDER BY attnum"
        ),
        false => format!("SELECT name FROM pragma_table_info('{view}') ORDER BY cid"),
    })
}

#[test]
fn final_rows_cannot_be_updated_or_deleted() {
    for database in ledgers() {
        // This also shows that the guards are back after they were lifted.
        database.tamper("UPDATE entries SET memo = memo");
        for table in GUARDED_TABLES {
            let column = columns_of(&database, table).pop().unwrap();
            let refusal = |verb| format!("{verb} of {table} is refused: its rows are final");
            assert_refused(&database, &format!("UPDATE {table} SET {column} = {column}"), &refusal("UPDATE"));
            assert_refused(&database, &format!("DELETE FROM {table}"), &refusal("DELETE"));
            if database.is_postgres() {
                assert_refused(&database, &format!("TRUNCATE {table}"), &refusal("TRUNCATE"));
            } else {
                let replace =
                    format!("PRAGMA recursive_triggers = ON; REPLACE INTO {table} SELECT * FROM {table}");
                assert_refused(&database, &replace, &refusal("DELETE"));
            }
        }
        let upsert = "INSERT INTO settings SELECT * FROM settings WHERE true ON CONFLICT (number) DO UPDATE SET value = ''";
        assert_refused(&database, upsert, "UPDATE of settings is refused");
        database.assert_verifies();
    }
}

#[test]
fn rows_that_make_no_sense_are_refused() {
    let faults = [
        ("accounts", "status = 'active'"),
        ("accounts", "credit_limit = -1"),
        ("entries", "sequence = -sequence"),
        ("entries", "debit = NULL"),
        ("entries", "credit = NULL"),
        ("entries", "moved = NULL"),
        ("entries", "root_token = NULL"),
        ("entries", "related_token = NULL"),
        ("other_movements", "sequence = -sequence"),
        ("other_movements", "leg = -leg"),
        ("statements", "cycle = -cycle"),
        ("statements", "closes_at = opens_at"),
        ("lines", "sequence = -sequence"),
        ("records", "status = 'COMPLETED' WHERE kind = 'card'"),
        ("records", "status = 'SUSPENDED' WHERE kind = 'dispute'"),
        ("records", "status = 'ACTIVE' WHERE kind = 'payment'"),
    ];
    for database in ledgers() {
        for (table, fault) in faults {
            // Each row is changed in a copy and inserted again, since the guards would refuse an update first.
            let key = if table == "accounts" { "id" } else { "account_id" };
            let sql = format!(
                "CREATE TEMPORARY TABLE copied AS SELECT * FROM {table}; UPDATE copied SET {key} = {key} + 1000;
                 UPDATE copied SET {fault}; INSERT INTO {table} SELECT * FROM copied"
            );
            assert_refused(&database, &sql, &format!("{table}_are_valid"));
        }
    }
}

/// Gives each view of the manual's tables with its columns, which are the words in backticks of its last cell.
fn documented_views() -> BTreeMap<String, Vec<String>> {
    let names = |cell: &str| Vec::from_iter(cell.split('`').skip(1).step_by(2).map(str::to_owned));
    let (_, views) = MANUAL.split_once("## Views").unwrap();
    let (views, _) = views.split_once("\n## ").unwrap();
    let rows = views.lines().filter(|line| line.starts_with("| `"));
    let cells = rows.map(|row| Vec::from_iter(row.split(" | ")));
    cells.map(|cells| (names(cells[0]).remove(0), names(cells[2]))).collect()
}

#[test]
fn the_manual_lists_every_view_and_column() {
    let database = Database::new();
    assert_eq!(database.run("migrate", &[]).0, 0);
    let views = database.select(match database.is_postgres() {
        true => {
            "SELECT CAST(viewname AS TEXT) FROM pg_views WHERE schemaname = 'public' AND viewname NOT LIKE 'citus%'"
        }
        false => "SELECT name FROM sqlite_schema WHERE type = 'view'",
    });
    let with_columns = |view: String| (view.clone(), columns_of(&database, &view));
    let existing =
        BTreeMap::from_iter(views.into_iter().filter(|view| view != "movements").map(with_columns));
    assert_eq!(existing, documented_views());
}

#[test]
fn the_manuals_queries_find_rows() {
    let (database, _) = portfolio();
    assert_eq!(database.run("migrate", &[]).0, 0);
    let blocks = MANUAL.split("```sql\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let queries = Vec::from_iter(blocks.filter(|block| block.starts_with("SELECT")));
    assert_eq!(queries.len(), 6);
    for query in queries {
        let query = query.replace("my-account", "right-everyday");
        let rows = database.connected(async |connection| {
            connection.query_all_raw(Statement::from_string(connection.get_database_backend(), &query)).await
        });
        assert!(!rows.is_empty(), "{query}");
    }
}
