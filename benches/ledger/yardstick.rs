//! What `pgbench` does on this machine, which every rate is a multiple of.
//!
//! It is measured anew before each figure, since a shared machine's speed can halve within a run.

use std::fmt;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::sync::OnceCell;

use crate::database::{Database, Engine};
use crate::figures::ratio;

const CLIENTS: u32 = 32;
const BRANCHES: u64 = 32;
const SECONDS: u64 = 5;
/// pgbench's time includes connecting, which on a busy machine can take up all of a shorter run.
const FEWEST_SECONDS: u64 = 3;

pub struct Pgbench {
    /// It is filled when a case first needs it.
    database: OnceCell<Database>,
    branches: u64,
    seconds: u64,
}

pub struct Yardstick {
    name: char,
    /// Transactions a second.
    pub rate: u32,
}

fn pgbench(url: &str, arguments: &str) -> Result<String> {
    let output = Command::new("pgbench").args(arguments.split(' ')).arg(url).output().context("pgbench")?;
    ensure!(output.status.success(), "pgbench failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

impl Pgbench {
    pub fn new(scale: u64) -> Self {
        Self {
            database: OnceCell::new(),
            branches: BRANCHES.div_ceil(scale),
            seconds: SECONDS.div_ceil(scale).max(FEWEST_SECONDS),
        }
    }

    async fn fill(&self) -> Result<Database> {
        let database = Database::create(Engine::Postgres).await?;
        pgbench(&database.location(), &format!("-i -s {}", self.branches))?;
        Ok(database)
    }

    /// Measures T, the present rate of pgbench's `tpcb-like` script.
    pub async fn writes(&self) -> Result<Yardstick> {
        self.measure("tpcb-like", 'T').await
    }

    /// Measures S, the present rate of pgbench's `select-only` script.
    pub async fn reads(&self) -> Result<Yardstick> {
        self.measure("select-only", 'S').await
    }

    async fn measure(&self, script: &str, name: char) -> Result<Yardstick> {
        let database = self.database.get_or_try_init(|| self.fill()).await?;
        database.settle().await?;
        let arguments = format!("-M prepared -c {CLIENTS} -T {} -b {script}", self.seconds);
        let output = pgbench(&database.location(), &arguments)?;
        let whole = output.split_once("tps = ").and_then(|(_, rest)| rest.split('.').next());
        let rate = whole.with_context(|| format!("pgbench gave no rate: {output}"))?.parse()?;
        database.settle().await.map(|()| Yardstick { name, rate })
    }
}

impl Yardstick {
    /// The average latency, as pgbench defines it.
    pub fn latency(&self) -> Duration {
        Duration::from_secs(CLIENTS.into()) / self.rate.max(1)
    }

    pub fn beside(&self, rate: u128) -> String {
        format!("{} {} = {rate} a second ({self})", ratio(rate, self.rate.into()), self.name)
    }
}

impl fmt::Display for Yardstick {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} = {}", self.name, self.rate)
    }
}
