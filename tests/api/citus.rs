//! A cluster of Citus: distributing, routing, commits that are applied late, and workers that come and go.
//!
//! These tests need a cluster of two workers or more, so they are ignored unless asked for. `docs/citus.md` names the
//! variables.

mod distributing;
mod faults;
mod load;
mod routing;
mod visibility;

use crate::harness::{Cluster, Database, KEY, Server};

fn cluster() -> Cluster {
    Cluster::named_by_variables().expect("REVOLVE_TEST_CITUS_WORKERS must list a cluster's workers")
}

fn sandbox_on(database: &Database) -> Server {
    let mut serve = database.command("serve");
    Server::spawn(database, serve.args(["--clock", "2026-03-01T12:00:00Z"]).env("REVOLVE_API_KEY", KEY))
}

/// One shard, as the table that its worker has for it.
struct Shard {
    name: String,
    worker: Database,
}

/// The shards that meet a condition on `pg_dist_shard`.
fn shards(database: &Database, condition: &str) -> Vec<Shard> {
    let places = database.select(&format!(
        "SELECT shard_name(logicalrelid, shardid) || ' ' || nodename || ':' || nodeport
        FROM pg_dist_shard JOIN pg_dist_shard_placement USING (shardid) WHERE {condition}"
    ));
    let workers = cluster().workers;
    let shard = |place: &String| {
        let (name, address) = place.split_once(' ').unwrap();
        let worker = workers.iter().find(|url| url.ends_with(address)).unwrap();
        Shard { name: name.to_owned(), worker: Cluster::on_worker(database, worker) }
    };
    places.iter().map(shard).collect()
}

/// The shard of a table that holds the rows with this value, which is written in SQL.
fn shard_of(database: &Database, table: &str, value: &str) -> Shard {
    shards(database, &format!("shardid = get_shard_id_for_distribution_column('{table}', {value})")).remove(0)
}

impl Shard {
    /// Runs SQL on the worker, past Citus's protection of shards and the guards on final rows.
    fn execute(&self, sql: &str) {
        self.worker.execute(&format!(
            "SET citus.enable_manual_changes_to_shards = on; SET session_replication_role = replica; {sql}"
        ));
    }
}
