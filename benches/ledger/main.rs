//! The release binary beside `pgbench`, on loopback. `docs/performance.md` has the method.
//!
//! Arguments pick databases (`sqlite`, `postgres`) and cases (see [`Case`]); without any, all run but `long-import`.

mod batch;
mod deliveries;
mod http;
mod postings;
mod target;
mod yardstick;

use std::time::Duration;

use anyhow::{Context, Result};
use strum::{EnumIter, EnumString, IntoEnumIterator};

use self::target::Engine;
use self::yardstick::Pgbench;

const ACCOUNTS: u64 = 10_000;
const CONNECTIONS: usize = 256;
const RUN: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, EnumIter, EnumString)]
#[strum(serialize_all = "kebab-case")]
enum Case {
    Postings,
    Deliveries,
    TwoServers,
    Import,
    Close,
    Age,
    LongImport,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let server = std::env::var("REVOLVE_TEST_POSTGRES")
        .context("run this as `.ci/with-postgres cargo bench --bench ledger`")?;
    let mut engines = Vec::new();
    let mut cases = Vec::new();
    for word in std::env::args().skip(1).filter(|word| word != "--bench") {
        match word.parse::<Engine>() {
            Ok(engine) => engines.push(engine),
            Err(_) => cases.push(word.parse::<Case>().with_context(|| format!("there is no case {word}"))?),
        }
    }
    if cases.is_empty() {
        cases.extend(Case::iter().filter(|case| *case != Case::LongImport));
    }
    let pgbench = Pgbench::prepare(&server).await?;
    for engine in Engine::iter().filter(|engine| engines.is_empty() || engines.contains(engine)) {
        println!("\n{engine:?}");
        let new = async || engine.new_database(&server).await;
        for case in &cases {
            match case {
                Case::Postings => postings::one_server(&new().await?, &pgbench).await?,
                Case::Deliveries => deliveries::keep_up(&new().await?).await?,
                Case::TwoServers if engine == Engine::Sqlite => {}
                Case::TwoServers => postings::two_servers(&new().await?, &pgbench).await?,
                Case::Import => batch::import_and_grow([&new().await?, &new().await?], &pgbench).await?,
                Case::Close => batch::close(&new().await?, &pgbench).await?,
                Case::Age => batch::close_with_age([&new().await?, &new().await?]).await?,
                Case::LongImport => batch::long_import([&new().await?, &new().await?], &pgbench).await?,
            }
        }
    }
    Ok(())
}

fn report(name: &str, figures: &str) {
    println!("  {name:<52} {figures}");
}

fn ratio(part: u128, whole: u128) -> String {
    let hundredths = 100 * part / whole.max(1);
    format!("{}.{:02}", hundredths / 100, hundredths % 100)
}

fn per_second(count: u64, elapsed: Duration) -> u128 {
    u128::from(count) * 1_000_000 / elapsed.as_micros()
}
