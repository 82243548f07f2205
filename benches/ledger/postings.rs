//! Card events over HTTP.

use anyhow::Result;

use crate::figures::times_as_long;
use crate::http::{Load, Measured, POSTING_CONNECTIONS};
use crate::requests;
use crate::target::Server;
use crate::trial::Trial;

/// Posts clearings as fast as the server takes them, and gives their rate.
pub async fn clear(trial: &Trial<'_>, server: &Server, accounts: u64) -> Result<u128> {
    let load = Load::over(POSTING_CONNECTIONS).during(trial.load_time());
    Ok(load.run(&server.address, requests::clearings(accounts)).await?.per_second())
}

/// Asks for authorizations at a steady rate, after a warm-up that keeps the server's start out of the latencies.
pub async fn authorize(trial: &Trial<'_>, server: &Server, accounts: u64, rate: u32) -> Result<Measured> {
    let load = Load::over(POSTING_CONNECTIONS).at(rate);
    load.during(trial.load_time() / 5).run(&server.address, requests::authorizations(accounts)).await?;
    load.during(trial.load_time()).run(&server.address, requests::authorizations(accounts)).await
}

pub async fn clearings(trial: &mut Trial<'_>) -> Result<()> {
    let accounts = trial.accounts();
    measure_clearings(trial, &format!("Clearings, {accounts} accounts"), accounts).await
}

pub async fn one_account(trial: &mut Trial<'_>) -> Result<()> {
    measure_clearings(trial, "Clearings, one account", 1).await
}

async fn measure_clearings(trial: &mut Trial<'_>, name: &str, accounts: u64) -> Result<()> {
    let target = trial.new_portfolio().await?;
    let server = target.serve().await?;
    let yardstick = trial.bench.pgbench.writes().await?;
    let rate = clear(trial, &server, accounts).await?;
    let text = format!("{}, {} MB", yardstick.beside(rate), server.process.megabytes());
    trial.figures.add_rate(name, rate, text);
    target.run("verify").await.map(drop)
}

pub async fn authorizations(trial: &mut Trial<'_>) -> Result<()> {
    let target = trial.new_portfolio().await?;
    let server = target.serve().await?;
    let yardstick = trial.bench.pgbench.writes().await?;
    let slowest = authorize(trial, &server, trial.accounts(), yardstick.rate).await?.percentile(99);
    let share = times_as_long(slowest, yardstick.latency());
    let megabytes = server.process.megabytes();
    let text = format!("{slowest:.1?}, {share} of pgbench's mean ({yardstick}), {megabytes} MB");
    trial.figures.add("Authorizations at 1 T, 99th percentile", text);
    target.run("verify").await.map(drop)
}
