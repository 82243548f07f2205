//! Damaging rows that the database's guards protect, as only its owner could.

use super::Database;

const POSTGRES_GUARDED_TABLES: &str = "SELECT CAST(CAST(tgrelid AS regclass) AS TEXT) FROM pg_trigger
    WHERE tgname = CAST(CAST(tgrelid AS regclass) AS TEXT) || '_guard'";
const SQLITE_GUARDS: &str = "FROM sqlite_schema WHERE type = 'trigger' AND name GLOB '*_guard'";

impl Database {
    /// Lifts the guards, runs `sql` and puts them back, all in one transaction.
    pub fn tamper(&self, sql: &str) {
        if self.is_postgres() {
            let tables = self.select(POSTGRES_GUARDED_TABLES);
            let switch = |to: &str| {
                let alter = |table: &String| format!("ALTER TABLE {table} {to} TRIGGER {table}_guard;");
                tables.iter().map(alter).collect::<String>()
            };
            let lift = switch("DISABLE");
            let restore = switch("ENABLE");
            // PostgreSQL accepts this setting without Citus too.
            self.execute(&format!("SET citus.enable_unsafe_triggers = on; {lift} {sql}; {restore}"));
        } else {
            let lift =
                self.select(&format!("SELECT 'DROP TRIGGER ' || name || ';' {SQLITE_GUARDS}")).concat();
            let restore = self.select(&format!("SELECT sql || ';' {SQLITE_GUARDS}")).concat();
            self.execute(&format!("BEGIN IMMEDIATE; {lift} {sql}; {restore} COMMIT"));
        }
    }
}
