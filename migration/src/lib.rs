//! Revolve's schema, as migrations that run at start or by `revolve migrate`. A released migration is never edited.
//!
//! Every table needs a primary key, by which `revolve copy` pages through it.

mod placeholders;

use sea_orm_migration::prelude::*;

pub use sea_orm_migration::MigratorTrait;

/// The migration in the file of this name.
macro_rules! script {
    ($name:literal) => {
        Box::new(Script { name: $name, sql: include_str!(concat!($name, ".sql")) })
    };
}

pub struct Migrator;

impl MigratorTrait for Migrator {
    fn migrations() -> Vec<Box<dyn MigrationTrait>> {
        vec![
            script!("0001_credit_ledger"),
            script!("0002_billing_facts"),
            script!("0003_gateway"),
            script!("0004_transactions"),
            script!("0005_recorded_settings"),
            script!("0006_access"),
            script!("0007_sequencer"),
            script!("0008_guards"),
            script!("0008_views"),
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
        let sql = placeholders::expand(self.sql, manager.get_database_backend())?;
        manager.get_connection().execute_unprepared(&sql).await.map(drop)
    }
}
