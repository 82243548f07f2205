//! What `pgbench` does on this machine, which every rate is a multiple of.
//!
//! It is measured anew before each figure, since a shared machine's speed can halve within a run.

use std::fmt;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::ratio;
use crate::target::{Engine, Target};

const CLIENTS: u32 = 32;
const SECONDS: u32 = 5;

pub struct Pgbench(Target);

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
    pub async fn prepare(server: &str) -> Result<Self> {
        let database = Engine::Postgres.new_database(server).await?;
        pgbench(&database.location, "-i -s 32")?;
        Ok(Self(database))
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
        self.0.settle().await?;
        let output =
            pgbench(&self.0.location, &format!("-M prepared -c {CLIENTS} -T {SECONDS} -b {script}"))?;
        let whole = output.split_once("tps = ").and_then(|(_, rest)| rest.split('.').next());
        let rate = whole.context("pgbench gave no rate")?.parse()?;
        self.0.settle().await.map(|()| Yardstick { name, rate })
    }
}

impl Yardstick {
    /// The average latency, as pgbench defines it.
    pub fn latency(&self) -> Duration {
        Duration::from_secs(CLIENTS.into()) / self.rate
    }

    pub fn beside(&self, rate: u128) -> String {
        format!("{:>5} {} = {rate:>6} a second ({self})", ratio(rate, self.rate.into()), self.name)
    }
}

impl fmt::Display for Yardstick {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} = {}", self.name, self.rate)
    }
}
