//! Distributing a new database and a filled one.

use std::process::Stdio;

use serde_json::json;

use super::load::Load;
use super::{cluster, sandbox_on};
use crate::harness::{Account, Cluster, Database, eventually};
use crate::postgres::{assert_cannot_run, database_at, holding};

const DISTRIBUTED: [&str; 7] = [
    "accounts id",
    "entries account_id",
    "other_movements account_id",
    "records account_id",
    "statement_hashes account_id",
    "statements account_id",
    "tokens token",
];

fn distributed_tables(database: &Database) -> Vec<String> {
    database.select(
        "SELECT logicalrelid || ' ' || column_to_column_name(logicalrelid, partkey) FROM pg_dist_partition ORDER BY 1",
    )
}

fn join_cluster(cluster: &Cluster, database: &Database) {
    cluster.extend(database);
    cluster.workers.iter().for_each(|worker| Cluster::add_worker(database, worker));
}

#[track_caller]
fn distribute(database: &Database, words: &str) {
    let (code, output) = database.run("distribute", &[]);
    assert!(code == 0 && output.contains(words), "{code}: {output}");
    assert_eq!(distributed_tables(database), DISTRIBUTED);
    let left_behind = "SELECT CAST(SUM(pg_relation_size(logicalrelid)) AS TEXT) FROM pg_dist_partition";
    assert_eq!(database.select(left_behind), ["0"]);
}

#[test]
fn only_a_coordinator_of_citus_can_be_distributed() {
    let file = database_at("ledger.db".to_owned());
    assert_cannot_run(file.run("distribute", &[]), "revolve copy");
    assert!(!file.folder.path().join("ledger.db").exists());
    let database =
        Cluster::named_by_variables().map_or_else(Database::new, |cluster| cluster.plain_database());
    if database.is_postgres() {
        assert_cannot_run(database.run("distribute", &[]), "CREATE EXTENSION citus");
    }
}

#[test]
#[ignore = "needs a Citus cluster"]
fn processes_that_start_together_distribute_a_new_database_once() {
    let database = cluster().database();
    assert_cannot_run(database.run("distribute", &[]), "no Revolve database");
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(database.run("migrate", &[]).0, 0));
        for _ in 0..3 {
            scope.spawn(|| Account::open(&sandbox_on(&database)).buy("1"));
        }
    });
    distribute(&database, "distributed already");
    assert_cannot_run(
        Cluster::on_worker(&database, &cluster().workers[0]).run("distribute", &[]),
        "coordinator",
    );
    database.assert_verifies();
}

#[test]
#[ignore = "needs a Citus cluster"]
fn a_database_without_workers_serves_until_it_has_some() {
    let cluster = cluster();
    let database = cluster.database_with(&[]);
    let server = sandbox_on(&database);
    let account = Account::open(&server);
    account.buy("1");
    assert!(server.log().contains("revolve distribute"));
    assert_cannot_run(database.run("distribute", &[]), "citus_add_node");
    Cluster::add_worker(&database, &cluster.workers[0]);
    distribute(&database, "Workers: 1.");
    eventually("a posting", || account.send("refund", json!({ "token": "once", "amount": 3 })).status == 201);
    assert_eq!(account.balances(), "-2.00 1002.00");
}

#[test]
#[ignore = "needs a Citus cluster"]
fn a_filled_database_is_distributed_beside_its_servers_even_after_a_kill() {
    let cluster = cluster();
    let database = cluster.plain_database();
    let servers = [sandbox_on(&database), sandbox_on(&database)];
    let load = Load::on(&servers);
    load.during(|| join_cluster(&cluster, &database));

    // It is killed with its work done, as it waits to record the commit.
    holding(&database, "LOCK pg_dist_transaction IN SHARE MODE", || {
        let mut victim = database.command("distribute").stdout(Stdio::null()).spawn().unwrap();
        let waiting = "SELECT query FROM pg_stat_activity
            WHERE datname = current_database() AND wait_event_type = 'Lock' AND query = 'COMMIT'";
        eventually("its commit", || !database.select(waiting).is_empty());
        victim.kill().unwrap();
        victim.wait().unwrap();
        eventually("its session to end", || database.select(waiting).is_empty());
    });
    assert_eq!(distributed_tables(&database), [""; 0]);

    load.during(|| distribute(&database, "Distributed the tables"));
    load.during(|| distribute(&database, "distributed already"));
    load.settle();
}

#[test]
#[ignore = "needs a Citus cluster"]
fn a_database_of_the_first_release_is_distributed_with_its_digest_intact() {
    let cluster = cluster();
    let digest = |database: &Database| {
        let (code, output) = database.run("verify", &[]);
        assert_eq!(code, 0, "{output}");
        output
            .lines()
            .filter(|line| line.starts_with("Accounts") || line.starts_with("Digest"))
            .collect::<String>()
    };
    let [plain, distributed] = [(); 2].map(|()| {
        let database = cluster.plain_database();
        database.execute(include_str!("../../fixtures/format-1-portfolio.postgres.sql"));
        database
    });
    join_cluster(&cluster, &distributed);
    distribute(&distributed, "Distributed the tables");
    assert!(digest(&plain).contains("Digest"));
    assert_eq!(digest(&distributed), digest(&plain));
    assert_eq!(distributed.run("recompute", &[]).0, 0);
    distributed.assert_verifies();
}
