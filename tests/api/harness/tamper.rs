//! Damaging rows that the database's guards protect, as only its owner could.

use sea_orm::{ConnectionTrait, SqliteTransactionMode, TransactionOptions, TransactionTrait};

use super::Database;

/// The guards, each with the statements that lift and restore it.
const POSTGRES_GUARDS: &str = "
    SELECT 'ALTER TABLE ' || relname || ' DISABLE TRIGGER ' || tgname AS lift,
        'ALTER TABLE ' || relname || ' ENABLE TRIGGER ' || tgname AS restore
    FROM pg_trigger JOIN pg_class ON pg_class.oid = tgrelid WHERE tgname = relname || '_guard'";
const SQLITE_GUARDS: &str = "
    SELECT 'DROP TRIGGER ' || name AS lift, sql AS restore
    FROM sqlite_schema WHERE type = 'trigger' AND name GLOB '*_guard'";

/// PostgreSQL accepts this setting without Citus too.
const ALLOW_TRIGGERS: &str = "SET LOCAL citus.enable_unsafe_triggers = on";

impl Database {
    /// Lifts the guards, runs `sql` and puts them back, all in one transaction.
    pub fn tamper(&self, sql: &str) {
        let guards = if self.is_postgres() { POSTGRES_GUARDS } else { SQLITE_GUARDS };
        let mut statements = Vec::from_iter(self.is_postgres().then(|| ALLOW_TRIGGERS.to_owned()));
        statements.extend(self.select(&format!("SELECT lift FROM ({guards}) guards")));
        statements.push(sql.to_owned());
        statements.extend(self.select(&format!("SELECT restore FROM ({guards}) guards")));
        self.connected(async |connection| {
            // Only a transaction that begins as a writer waits for a server that is writing to SQLite.
            let sqlite_transaction_mode = Some(SqliteTransactionMode::Immediate);
            let options = TransactionOptions { sqlite_transaction_mode, ..Default::default() };
            let transaction = connection.begin_with_options(options).await?;
            // Citus passes a change of a trigger on to its workers only if it is sent alone.
            for statement in statements {
                transaction.execute_unprepared(&statement).await?;
            }
            transaction.commit().await
        });
    }
}
