//! `revolve distribute`: moves the accounts of a database to the workers of its Citus cluster.

use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::settings::Settings;
use crate::store::{Distributed, Store};

pub async fn run(settings: Settings) -> Result<ExitCode> {
    let database = &settings.database;
    let Distributed { tables, shards, workers } =
        Store::distribute(database).await.with_context(|| format!("cannot distribute {database}"))?;
    for (name, rows) in &tables {
        say!("{name:<24} {rows:>12}");
    }
    if tables.is_empty() {
        say!("The tables of {database} are distributed already. Shards: {shards}. Workers: {workers}.");
    } else {
        say!("\nDistributed the tables of {database}. Shards: {shards}. Workers: {workers}.");
        say!("Servers that run under this role go on by themselves. Restart any others.");
    }
    Ok(ExitCode::SUCCESS)
}
