//! Two servers on one database. Both post and close cycles, and either may deliver webhooks.

use anyhow::{Result, ensure};

use crate::deliveries::Receiver;
use crate::http::{Load, POSTING_CONNECTIONS};
use crate::requests::{self, move_clock};
use crate::trial::Trial;

const AFTER_FIRST_CYCLE: &str = "2026-02-02T17:00:00Z";

pub async fn share_work(trial: &mut Trial<'_>) -> Result<()> {
    let accounts = trial.accounts();
    let target = trial.new_target().await?;
    target.make_sandbox()?;
    target.open_accounts(accounts).await?;
    let first = target.serve().await?;
    let second = target.serve().await?;
    let half = Load::over(POSTING_CONNECTIONS / 2).during(trial.load_time());
    let yardstick = trial.bench.pgbench.writes().await?;
    let (of_first, of_second) = tokio::try_join!(
        half.run(&first.address, requests::clearings(accounts)),
        half.run(&second.address, requests::clearings(accounts)),
    )?;
    let rate = of_first.per_second() + of_second.per_second();
    trial.figures.add_rate("Clearings through two servers", rate, yardstick.beside(rate));

    // The events of that load must all be in the feed before the webhook starts, or they would be counted too.
    tokio::join!(first.process.wait_until_idle(), second.process.wait_until_idle());
    let receiver = Receiver::start().await?;
    receiver.subscribe(&first).await?;
    let count_entries = || target.database.number("SELECT COUNT(*) FROM entries");
    let before = count_entries().await?;
    tokio::try_join!(move_clock(&first, AFTER_FIRST_CYCLE), move_clock(&second, AFTER_FIRST_CYCLE))?;
    let statements = target.database.number("SELECT COUNT(*) FROM statements").await?;
    ensure!(statements == accounts, "{accounts} cycles gave {statements} statements");
    receiver.wait_for(count_entries().await? - before).await?;
    target.run("verify").await?;
    trial.figures.add("Every cycle closed once, and its entries delivered", "verified".to_owned());
    Ok(())
}
