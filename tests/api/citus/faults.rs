//! Workers that are lost or added while two servers take postings.

use std::process::Command;
use std::thread;

use super::load::Load;
use super::{cluster, sandbox_on, shards};
use crate::harness::{Books, Cluster, Database, Server, eventually, setting};
use crate::postgres::database_at;

fn two_servers_on(database: &Database) -> [Server; 2] {
    [sandbox_on(database), sandbox_on(database)]
}

#[test]
#[ignore = "crashes a worker of the cluster that other tests share"]
fn a_worker_that_is_killed_under_load_loses_nothing() {
    let restart =
        std::env::var("REVOLVE_TEST_CITUS_RESTART").expect("a command that crashes and restarts a worker");
    let servers = two_servers_on(&cluster().database());
    let load = Load::on(&servers);
    for _ in 0..setting("ROUNDS", 3) {
        load.during(|| assert!(Command::new("sh").args(["-c", &restart]).status().unwrap().success()));
        assert!(load.settle() > 0, "the crash went unnoticed");
    }
    eventually("readiness", || servers[0].get("/ready").status == 200);
}

#[test]
#[ignore = "needs a Citus cluster"]
fn a_worker_is_added_and_shards_are_rebalanced_under_load() {
    let cluster = cluster();
    let (added, first) = cluster.workers.split_last().unwrap();
    let database = cluster.database_with(first);
    let servers = two_servers_on(&database);
    let load = Load::on(&servers);
    let on_added =
        || shards(&database, "true").iter().filter(|it| it.worker.location.starts_with(added)).count();
    assert_eq!(on_added(), 0);
    load.during(|| {
        Cluster::add_worker(&database, added);
        thread::scope(|scope| {
            let rebalancing = scope.spawn(|| {
                database.execute("SELECT rebalance_table_shards(rebalance_strategy => 'by_shard_count')");
            });
            // A shard that moves may stop it from running, but must not look like damage.
            while !rebalancing.is_finished() {
                let (code, output) = database.run("verify", &[]);
                assert!(code == 0 || output.contains("the database failed"), "{output}");
            }
        });
    });
    assert!(on_added() > 0);
    load.settle();

    let account = database.select("SELECT CAST(MIN(account_id) AS TEXT) FROM entries").remove(0);
    let removal = format!("DELETE FROM entries WHERE account_id = {account}");
    let refusal =
        database.connected(async |db| Ok(sea_orm::ConnectionTrait::execute_unprepared(db, &removal).await));
    assert!(refusal.unwrap_err().to_string().contains("its rows are final"));
}

#[test]
#[ignore = "needs a Citus cluster"]
fn verify_raises_no_false_alarm_and_no_copy_is_torn_under_load() {
    let database = cluster().database();
    let servers = two_servers_on(&database);
    let books = Books::open(&servers[0]);
    let load = Load::on(&servers);
    let copy = || {
        let file = database_at(String::new());
        database.run("copy", &["--to", &file.folder.path().join("copy.db").display().to_string()])
    };
    load.during(|| {
        for _ in 0..setting("ROUNDS", 3) {
            thread::scope(|scope| {
                let verifying = scope.spawn(|| database.assert_verifies());
                for _ in (0..2000).take_while(|_| !verifying.is_finished()) {
                    books.send("0.01");
                }
            });
            let (code, output) = copy();
            assert!(code == 0 || code == 2 && output.contains("stop its servers"), "{output}");
        }
    });
    assert_eq!(load.settle(), 0);
    drop(servers);
    let (code, output) = copy();
    assert_eq!(code, 0, "{output}");
}
