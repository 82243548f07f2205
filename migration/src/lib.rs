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
        // Citus passes a change of a distributed table on to its workers only if it is sent alone.
        let is_split = manager.get_database_backend() == sea_orm_migration::sea_orm::DbBackend::Postgres;
        for part in if is_split { statements(&sql) } else { vec![sql] } {
            manager.get_connection().execute_unprepared(&part).await?;
        }
        Ok(())
    }
}

/// A statement ends with a semicolon at the end of a line, unless that is in the body of a function.
fn statements(script: &str) -> Vec<String> {
    let mut statements = Vec::<String>::new();
    for part in script.split_inclusive(";\n") {
        match statements.last_mut().filter(|last| last.matches("$$").count() % 2 == 1) {
            Some(unfinished) => unfinished.push_str(part),
            None => statements.push(part.to_owned()),
        }
    }
    statements
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_script_is_split_between_statements_and_not_within_a_function() {
        let parts = ["-- One; two.\nSELECT 1;\n", "DO $$ BEGIN\nNULL;\nEND $$;\n", "SELECT 2;"];
        assert_eq!(super::statements(&parts.concat()), parts);
    }
}
