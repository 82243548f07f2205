//! What `pgbench` does on this machine, which every rate is a multiple of.

use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::ratio;
use crate::target::Engine;

const CLIENTS: u32 = 32;

pub struct Yardstick {
    /// T: debit-credit transactions a second.
    pub writes: u32,
    /// S: selects a second.
    reads: u32,
}

fn pgbench(url: &str, arguments: &str) -> Result<String> {
    let output = Command::new("pgbench").args(arguments.split(' ')).arg(url).output().context("pgbench")?;
    ensure!(output.status.success(), "pgbench failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

impl Yardstick {
    pub async fn measure(server: &str) -> Result<Self> {
        let database = Engine::Postgres.new_database(server).await?;
        pgbench(&database.location, "-i -s 32")?;
        database.settle().await?;
        let rate = |script: &str| -> Result<u32> {
            let output = pgbench(&database.location, &format!("-M prepared -c {CLIENTS} -T 10 -b {script}"))?;
            let whole = output.split_once("tps = ").and_then(|(_, rest)| rest.split('.').next());
            Ok(whole.context("pgbench gave no rate")?.parse()?)
        };
        let yardstick = Self { writes: rate("tpcb-like")?, reads: rate("select-only")? };
        let Self { writes, reads } = yardstick;
        println!(
            "pgbench: T = {writes} a second, mean latency {:.1?}; S = {reads} a second",
            yardstick.latency()
        );
        Ok(yardstick)
    }

    /// pgbench's own definition.
    pub fn latency(&self) -> Duration {
        Duration::from_secs(CLIENTS.into()) / self.writes
    }

    pub fn in_writes(&self, rate: u128) -> String {
        format!("{rate:>6} a second {:>6} T", ratio(rate, self.writes.into()))
    }

    pub fn in_reads(&self, rate: u128) -> String {
        format!("{rate:>6} a second {:>6} S", ratio(rate, self.reads.into()))
    }
}
