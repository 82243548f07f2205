//! Upgrades that are stopped part way.
//!
//! A trigger holds the upgrade at a known step, so that the kill does not depend on timing.

use std::fs;
use std::process::{Child, Command, Stdio};

use migration::{Migrator, MigratorTrait};

use crate::harness::{Database, eventually};
use crate::stored::{SETTINGS, portfolio};

/// More than SQLite's cache holds, so that writing it puts uncommitted pages into the log.
const BALLAST_BYTES: u64 = 100_000_000;

/// A process that is killed without warning when this is dropped.
struct Doomed(Child);

impl Drop for Doomed {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

fn migrate(database: &Database) -> Command {
    let mut command = database.command("migrate");
    command.envs(SETTINGS.iter().copied());
    command
}

/// Runs `migrate` until `event` happens to a row of `table` that meets `condition`, and kills it there.
fn kill_at(database: &Database, event: &str, table: &str, condition: &str) {
    let trigger = format!("CREATE TRIGGER stall AFTER {event} ON {table} FOR EACH ROW WHEN ({condition})");
    if database.is_postgres() {
        database.execute(&format!(
            "CREATE TABLE stalled AS SELECT 1 AS mark;
             CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                 WHILE EXISTS (SELECT FROM stalled) LOOP PERFORM pg_sleep(0.05); END LOOP; RETURN NULL;
             END $$;
             {trigger} EXECUTE FUNCTION stall()"
        ));
        let sleepers = "SELECT state FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
        kill_once(database, || !database.select(sleepers).is_empty());
        // The server's side of the connection may carry on until it finds that its client is gone.
        database.execute("DELETE FROM stalled");
        database.execute(&format!("DROP TRIGGER stall ON {table}"));
        database.execute("DROP FUNCTION stall; DROP TABLE stalled");
    } else {
        database.execute(&format!(
            "CREATE TABLE ballast (bytes BLOB);
             CREATE VIEW endless AS WITH RECURSIVE ones (n) AS (SELECT 1 UNION ALL SELECT n FROM ones) SELECT n FROM ones;
             {trigger} BEGIN INSERT INTO ballast VALUES (zeroblob({BALLAST_BYTES})); SELECT max(n) FROM endless; END"
        ));
        let log = format!("{}-wal", database.location);
        kill_once(database, || fs::metadata(&log).is_ok_and(|log| log.len() > BALLAST_BYTES / 10));
        database.execute("DROP TRIGGER stall; DROP VIEW endless; DROP TABLE ballast");
    }
}

fn kill_once(database: &Database, is_stalled: impl Fn() -> bool) {
    let mut process = Doomed(migrate(database).stdout(Stdio::null()).spawn().unwrap());
    eventually("the upgrade to stall", || {
        assert_eq!(process.0.try_wait().unwrap(), None, "the upgrade ended by itself");
        is_stalled()
    });
}

/// Lists the columns, indexes, constraints, triggers and functions.
const POSTGRES_SCHEMA: &str = "
    WITH own AS (SELECT oid, relname FROM pg_class WHERE relnamespace = CAST('public' AS regnamespace))
    SELECT relname || '.' || attname FROM own JOIN pg_attribute ON attrelid = own.oid
    UNION ALL SELECT pg_get_constraintdef(pg_constraint.oid) FROM own JOIN pg_constraint ON conrelid = own.oid
    UNION ALL SELECT pg_get_triggerdef(pg_trigger.oid) FROM own JOIN pg_trigger ON tgrelid = own.oid
    UNION ALL SELECT CAST(proname AS TEXT) FROM pg_proc WHERE pronamespace = CAST('public' AS regnamespace)";

/// Gives the schema and every row as sorted text.
fn contents(database: &Database) -> Vec<String> {
    let (schema, tables) = match database.is_postgres() {
        true => {
            (POSTGRES_SCHEMA, "SELECT CAST(tablename AS TEXT) FROM pg_tables WHERE schemaname = 'public'")
        }
        false => (
            "SELECT coalesce(sql, name) FROM sqlite_schema",
            "SELECT name FROM sqlite_schema WHERE type = 'table'",
        ),
    };
    let mut contents = database.select(schema);
    for table in database.select(tables) {
        let row = match database.is_postgres() {
            true => format!("CAST({table}.* AS TEXT)"),
            false => {
                let columns = format!("SELECT 'quote(' || name || ')' FROM pragma_table_info('{table}')");
                database.select(&columns).join(" || ',' || ")
            }
        };
        contents.extend(database.select(&format!("SELECT '{table} ' || {row} FROM {table}")));
    }
    contents.sort();
    contents
}

#[track_caller]
fn assert_unchanged(database: &Database, before: &[String]) {
    let after = contents(database);
    assert_eq!(after.iter().zip(before).find(|(after, before)| after != before), None);
    assert_eq!(after.len(), before.len());
}

/// Migrates, and gives what `verify` then prints: the trial balance, what is to be recomputed, and the digest.
fn upgraded(database: &Database) -> String {
    let migration = migrate(database).output().unwrap();
    assert!(migration.status.success(), "{migration:?}");
    assert_eq!(waiting(database), [0, 0]);
    let verification = database.command("verify").output().unwrap();
    let report = String::from_utf8(verification.stdout).unwrap();
    assert!(verification.status.success() && report.contains("Digest: "), "{report}");
    report
}

/// Counts the accounts that have yet to be converted, and those whose statements have yet to be hashed.
fn waiting(database: &Database) -> [usize; 2] {
    ["pending_upgrades", "unchained_accounts"]
        .map(|table| database.select(&format!("SELECT '' FROM {table}")).len())
}

#[test]
fn a_migration_that_is_killed_leaves_the_database_as_the_release_wrote_it() {
    let (database, _) = portfolio();
    let released = contents(&database);
    let migrations = Migrator::migrations();
    for migration in [&migrations[3], migrations.last().unwrap()] {
        kill_at(&database, "INSERT", "seaql_migrations", &format!("NEW.version = '{}'", migration.name()));
        assert_unchanged(&database, &released);
    }
    assert_eq!(upgraded(&database), upgraded(&portfolio().0));
}

#[test]
fn an_upgrade_that_is_killed_after_its_migrations_is_finished_by_the_next_start() {
    let (database, _) = portfolio();
    database.connected(async |connection| Migrator::up(connection, None).await);
    let [unconverted, unchained] = waiting(&database);
    assert!(unconverted > 20 && unchained > 20);

    kill_at(&database, "DELETE", "pending_upgrades", "OLD.account_id >= 20");
    assert_eq!(waiting(&database), [unconverted, unchained]);
    kill_at(&database, "DELETE", "unchained_accounts", "OLD.account_id >= 20");
    assert_eq!(waiting(&database), [0, unchained]);
    assert_eq!(upgraded(&database), upgraded(&portfolio().0));
}

#[test]
fn a_table_with_the_name_of_a_view_stops_the_migration_and_nothing_is_changed() {
    let (database, _) = portfolio();
    database.execute("CREATE TABLE payments (note TEXT); INSERT INTO payments VALUES ('ours')");
    let before = contents(&database);
    let (code, output) = database.run("migrate", &[]);
    assert!(code == 2 && output.contains("payments") && output.contains("already exists"), "{output}");
    assert_unchanged(&database, &before);

    database.execute("ALTER TABLE payments RENAME TO our_payments");
    upgraded(&database);
}
