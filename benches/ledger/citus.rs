//! How the same load divides between the nodes of a Citus cluster with 1, 2 and 4 workers.
//!
//! The nodes must run on this machine and serve nothing else, since their processor time is read from `/proc`.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use url::Url;

use crate::database::{Database, new_name, number_from};
use crate::http::{Load, POSTING_CONNECTIONS, READING_CONNECTIONS, Request};
use crate::pages::PAGE_WITH_DETAILS;
use crate::process::{cpu_time, parent_of};
use crate::requests;
use crate::target::{Server, Target};
use crate::trial::Trial;

const WORKER_COUNTS: [usize; 3] = [1, 2, 4];
const CLEARINGS: u64 = 50_000;
const PAGES: u64 = 20_000;

/// A process that is measured together with its children.
struct Node {
    name: String,
    process_id: u32,
}

pub async fn divide_work(trial: &mut Trial<'_>) -> Result<()> {
    let variable = |name| std::env::var(name).with_context(|| format!("{name} is not set"));
    let coordinator = node_url(&variable("REVOLVE_TEST_CITUS")?)?;
    let workers =
        variable("REVOLVE_TEST_CITUS_WORKERS")?.split(',').map(node_url).collect::<Result<Vec<_>>>()?;
    for count in WORKER_COUNTS {
        let chosen = workers.get(..count).with_context(|| format!("fewer than {count} workers are named"))?;
        on_workers(trial, &coordinator, chosen).await?;
    }
    Ok(())
}

/// Turns TLS off unless the URL asks for it, since rustls refuses the certificate that Citus makes for itself.
fn node_url(text: &str) -> Result<Url> {
    let mut url: Url = text.trim().parse().context("a node's address must be a URL")?;
    if !url.query_pairs().any(|(name, _)| name == "sslmode") {
        url.query_pairs_mut().append_pair("sslmode", "disable");
    }
    Ok(url)
}

async fn on_workers(trial: &mut Trial<'_>, coordinator: &Url, workers: &[Url]) -> Result<()> {
    let name = new_name();
    // These are made first so that they are dropped last, when the coordinator has let go of them.
    let mut on_workers = Vec::new();
    for worker in workers {
        on_workers.push(create_with_citus(worker, &name).await?);
    }
    let target = Target::new(trial.binary, create_with_citus(coordinator, &name).await?);
    let database = &target.database;
    database.execute(&format!("SELECT citus_set_coordinator_host({})", host_and_port(coordinator)?)).await?;
    for worker in workers {
        database.execute(&format!("SELECT citus_add_node({})", host_and_port(worker)?)).await?;
    }
    let accounts = trial.accounts();
    target.open_accounts(accounts).await?;
    let holders = "SELECT COUNT(DISTINCT nodeport) FROM pg_dist_shard JOIN pg_dist_shard_placement USING (shardid) \
        WHERE logicalrelid = 'entries'::regclass";
    ensure!(database.number(holders).await? == workers.len() as u64, "the entries are not on every worker");

    let server = target.serve().await?;
    let mut nodes = vec![
        Node { name: "server".to_owned(), process_id: server.process.0.id() },
        Node { name: "coordinator".to_owned(), process_id: postmaster(database).await? },
    ];
    for (number, worker) in (1..).zip(&on_workers) {
        nodes.push(Node { name: format!("worker {number}"), process_id: postmaster(worker).await? });
    }
    let load = Load::over(POSTING_CONNECTIONS).of(trial.scaled(CLEARINGS));
    let title = format!("Workers: {}. Clearings", workers.len());
    measure(trial, &title, &server, &nodes, load, requests::clearings(accounts)).await?;

    database.settle().await?;
    let load = Load::over(READING_CONNECTIONS).of(trial.scaled(PAGES));
    let title = format!("Workers: {}. Pages", workers.len());
    let page = move || requests::entries(fastrand::u64(..accounts), PAGE_WITH_DETAILS);
    measure(trial, &title, &server, &nodes, load, page).await?;
    target.run("verify").await.map(drop)
}

async fn create_with_citus(node: &Url, name: &str) -> Result<Database> {
    let database = Database::create_on(node, name, "template0").await?;
    database.execute("CREATE EXTENSION citus").await?;
    Ok(database)
}

fn host_and_port(node: &Url) -> Result<String> {
    Ok(format!("'{}', {}", node.host_str().context("a node needs a host")?, node.port().unwrap_or(5432)))
}

async fn postmaster(database: &Database) -> Result<u32> {
    let connection = database.connect().await?;
    let backend = number_from(&connection, "SELECT pg_backend_pid()::bigint").await?;
    let postmaster = parent_of(backend.try_into()?)?;
    connection.close().await?;
    Ok(postmaster)
}

async fn measure(
    trial: &mut Trial<'_>,
    title: &str,
    server: &Server,
    nodes: &[Node],
    load: Load,
    request: impl Fn() -> Request + 'static,
) -> Result<()> {
    let cpu_times = || nodes.iter().map(|node| cpu_time(node.process_id)).collect::<Result<Vec<Duration>>>();
    let before = cpu_times()?;
    let measured = load.run(&server.address, request).await?;
    // The work that a load leaves for the background is part of its cost.
    server.process.wait_until_idle().await;
    let after = cpu_times()?;

    let count = u32::try_from(measured.count())?;
    let rate = measured.per_second();
    trial.figures.add_rate(title, rate, format!("{count} requests, {rate} a second"));
    for ((node, before), after) in nodes.iter().zip(before).zip(after) {
        let used = after.saturating_sub(before);
        let text = format!("{used:.2?} of CPU, {} µs a request", (used / count).as_micros());
        trial.figures.add(format!("  {}", node.name), text);
    }
    Ok(())
}
