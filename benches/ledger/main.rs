//! Durable postings over HTTP, against the release binary on loopback. `docs/performance.md` has the method.

mod http;
mod target;

use std::time::Duration;

use anyhow::Result;

use self::http::Load;
use self::target::{Target, posting};

const ACCOUNTS: u64 = 10_000;
const RUN: Duration = Duration::from_secs(10);

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    for target in Target::all().await? {
        let server = target.serve()?;
        server.open_accounts(ACCOUNTS).await?;
        println!("\n{}: clearings, each with an idempotency token", target.name);
        let mut alone = None;
        for (run, (name, connections, accounts)) in [
            ("1 connection", 1, ACCOUNTS),
            ("256 connections", 256, ACCOUNTS),
            ("256 connections, one account", 256, 1),
        ]
        .into_iter()
        .enumerate()
        {
            let request = move |number| {
                posting("authorization.clearing", &format!("{run}-{number}"), fastrand::u64(..accounts))
            };
            let result = Load::during(RUN, connections).run(&server.address, request).await?;
            let alone = *alone.get_or_insert(result.per_second());
            let times = rust_decimal::Decimal::new((100 * result.per_second() / alone).try_into()?, 2);
            println!(
                "  {name:<30} {:>7} a second {times:>7} times   p99 {:.1?}",
                result.per_second(),
                result.percentile(99)
            );
        }
        drop(server);
        target.run("verify")?;
    }
    Ok(())
}
