//! Revolve's schema, as migrations that run at start or by `revolve migrate`. A released migration is never edited.
//!
//! Every table needs a primary key, by which `revolve copy` pages through it.

use sea_orm_migration::prelude::*;
use sea_orm_migration::sea_orm::DbBackend;

pub use sea_orm_migration::MigratorTrait;

pub struct Migrator;

impl MigratorTrait for Migrator {
    fn migrations() -> Vec<Box<dyn MigrationTrait>> {
        vec![
            Box::new(Script { name: "0001_credit_ledger", sql: include_str!("0001_credit_ledger.sql") }),
            Box::new(Script { name: "0002_billing_facts", sql: include_str!("0002_billing_facts.sql") }),
            Box::new(Script { name: "0003_gateway", sql: include_str!("0003_gateway.sql") }),
            Box::new(Script { name: "0004_transactions", sql: include_str!("0004_transactions.sql") }),
            Box::new(Script {
                name: "0005_recorded_settings",
                sql: include_str!("0005_recorded_settings.sql"),
            }),
            Box::new(Script { name: "0006_access", sql: include_str!("0006_access.sql") }),
        ]
    }
}

/// SQL that both databases accept once the words in braces are filled in.
struct Script {
    name: &'static str,
    sql: &'static str,
}

impl MigrationName for Script {
    fn name(&self) -> &str {
        self.name
    }
}

#[async_trait::async_trait]
impl MigrationTrait for Script {
    async fn up(&self, manager: &SchemaManager) -> Result<(), DbErr> {
        let words = match manager.get_database_backend() {
            // A strict table refuses a float in an integer column. A narrow one is stored in its own key.
            DbBackend::Sqlite => [
                ("{int}", "INTEGER"),
                ("{token}", "TEXT"),
                ("{bytes}", "BLOB"),
                ("{table}", "STRICT"),
                ("{busy}", "STRICT"),
                ("{narrow}", "STRICT, WITHOUT ROWID"),
            ],
            // Tokens compare as bytes, whatever the database's locale. A busy table's rows are rewritten often,
            // which is cheapest when they are not compressed and their page has room for the new version.
            _ => [
                ("{int}", "BIGINT"),
                ("{token}", "TEXT COLLATE \"C\""),
                ("{bytes}", "BYTEA"),
                ("{table}", ""),
                ("{busy}", "WITH (fillfactor = 40, toast_tuple_target = 8160)"),
                ("{narrow}", ""),
            ],
        };
        let sql = words.iter().fold(self.sql.to_owned(), |sql, (word, text)| sql.replace(word, text));
        manager.get_connection().execute_unprepared(&sql).await.map(drop)
    }
}
