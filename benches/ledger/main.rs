//! The release binary beside `pgbench` and beside other binaries, on loopback.
//!
//! `docs/performance.md` has the method, and `--help` lists the cases.

mod citus;
mod closes;
mod database;
mod deliveries;
mod figures;
mod http;
mod imports;
mod options;
mod pages;
mod postings;
mod process;
mod requests;
mod target;
mod trial;
mod two_servers;
mod upgrade;
mod yardstick;

use std::process::ExitCode;

use anyhow::Result;

use self::database::Engine;
use self::options::{Case, Options};
use self::trial::{Bench, Trial};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<ExitCode> {
    let bench = Bench::new(Options::read()?);
    for binary in &bench.options.binaries {
        println!("{}: {}", binary.name, binary.path.display());
    }
    if bench.options.scale > 1 {
        println!("Sizes are divided by {}, so these figures are only a quick look.", bench.options.scale);
    }
    let mut failures = 0;
    for &engine in &bench.options.engines {
        for &case in bench.options.cases.iter().filter(|case| case.runs_on(engine)) {
            failures += compare(&bench, engine, case).await;
        }
    }
    if failures > 0 {
        println!("\nFailed: {failures}.");
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}

/// Runs a case for each binary in turn, prints their figures, and gives the number of failures.
async fn compare(bench: &Bench, engine: Engine, case: Case) -> usize {
    println!("\n{case} on {engine}");
    let mut failures = 0;
    let mut columns = Vec::new();
    for binary in bench.options.binaries_for(case) {
        let mut trial = Trial::new(bench, engine, binary);
        if let Err(error) = run(case, &mut trial).await {
            println!("  {} FAILED: {error:#}", binary.name);
            failures += 1;
        }
        columns.push(trial.figures);
    }
    figures::print(&columns);
    failures
}

async fn run(case: Case, trial: &mut Trial<'_>) -> Result<()> {
    match case {
        Case::Clearings => postings::clearings(trial).await,
        Case::OneAccount => postings::one_account(trial).await,
        Case::Authorizations => postings::authorizations(trial).await,
        Case::Import => imports::million(trial).await,
        Case::Pages => pages::pages(trial).await,
        Case::Growth => pages::growth(trial).await,
        Case::Close => closes::idle_and_busy(trial).await,
        Case::Age => closes::with_age(trial).await,
        Case::Deliveries => deliveries::keep_up(trial).await,
        Case::TwoServers => two_servers::share_work(trial).await,
        Case::LongImport => imports::long(trial).await,
        Case::Migration => upgrade::from_released(trial).await,
        Case::Citus => citus::divide_work(trial).await,
    }
}
