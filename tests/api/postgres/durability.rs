//! What is acknowledged survives weak defaults, a read-only spell and the loss of the primary.

use std::thread;

use super::cluster::Cluster;
use super::relay::Relay;
use super::{name_of, purchase, sessions, shared_database};
use crate::faults::Clients;
use crate::harness::{Account, Server, eventually};

#[test]
#[ignore = "run by .ci/faults"]
fn a_weak_default_is_raised_a_strong_one_is_kept_and_fsync_off_is_warned_of() {
    let cluster = Cluster::new();
    cluster.set("fsync", "off");
    let database = cluster.database();
    let server = Server::on(&database);
    assert!(server.log().contains("fsync=off"));
    let account = Account::open(&server);
    database.execute(
        "CREATE TABLE seen (token TEXT, setting TEXT);
         CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
            $$ BEGIN INSERT INTO seen VALUES (NEW.token, current_setting('synchronous_commit')); RETURN NULL; END $$;
         CREATE TRIGGER note AFTER INSERT ON entries FOR EACH ROW EXECUTE FUNCTION note()",
    );
    for (default, used) in
        [("off", "on"), ("remote_apply", "remote_apply"), ("local", "on"), ("remote_write", "remote_write")]
    {
        cluster.set("synchronous_commit", default);
        purchase(&account, default).created();
        assert_eq!(database.select(&format!("SELECT setting FROM seen WHERE token = '{default}'")), [used]);
    }
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_read_only_spell_refuses_writes_and_readiness_only_while_it_lasts() {
    let database = shared_database();
    let server = Server::on(&database);
    let account = Account::open(&server);
    let name = name_of(&database);
    let administration = super::database_at(database.location.replace(name, "postgres"));
    administration.execute(&format!("ALTER DATABASE {name} SET default_transaction_read_only = on"));
    administration.execute(&format!(
        "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = '{name}'"
    ));
    eventually("reads to go on", || account.get("").status == 200);
    server.get("/ready").refused(503, "database");
    for _ in 0..2 {
        purchase(&account, "during").refused(503, "down, full or locked");
    }
    administration.execute(&format!("ALTER DATABASE {name} RESET default_transaction_read_only"));
    purchase(&account, "during").created();
    eventually("readiness", || server.get("/ready").status == 200);
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_primary_that_turns_read_only_under_open_connections_is_left_for_the_new_one() {
    let old = Cluster::new();
    let new = old.synchronous_standby();
    let relay = Relay::to(&old.database());
    let server = Server::on(&relay.database);
    let account = Account::open(&server);
    purchase(&account, "before").created();
    old.set("default_transaction_read_only", "on");
    purchase(&account, "after").refused(503, "down, full or locked");
    account.get("").ok();
    new.promote();
    relay.move_to(new.port);
    purchase(&account, "after").created();
    eventually("the readers to follow", || account.balances() == "2.00 998.00");
}

#[test]
#[ignore = "run by .ci/faults"]
fn the_promotion_of_a_synchronous_standby_under_load_loses_nothing() {
    let primary = Cluster::new();
    let standby = primary.synchronous_standby();
    // With this default, a commit would not wait for the standby unless it asked to.
    primary.set("synchronous_commit", "off");
    let relay = Relay::to(&primary.database());
    let server = Server::on(&relay.database);
    let mut clients = Clients::of(&server);
    clients.post_through(&server, || {
        primary.crash();
        relay.move_to(standby.port);
        eventually("a write to meet the standby", || {
            server.post("/v1/firm/accounts", serde_json::json!({ "name": "Early" })).expect(503);
            server.log().contains("the database is read-only")
        });
        server.get("/ready").refused(503, "database");
        standby.promote();
    });
    clients.recover(&server);
    eventually("readiness", || server.get("/ready").status == 200);
    standby.database().assert_verifies();
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_commit_whose_wait_for_the_standby_is_cancelled_is_not_acknowledged_and_nor_is_its_retry() {
    let primary = Cluster::new();
    let mut standby = primary.synchronous_standby();
    let database = primary.database();
    // PostgreSQL's warning must be heard even if neither side is set to show warnings.
    primary.set("client_min_messages", "error");
    let server = Server::on_with(&database, &[("REVOLVE_LOG", "error")]);
    let account = Account::open(&server);
    standby.crash();
    // The sequencer waits for the standby too, but only a group commit holds an advisory lock.
    let is_waiting =
        "wait_event = 'SyncRep' AND pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory')";
    for _ in 0..2 {
        thread::scope(|scope| {
            let waiting = scope.spawn(|| purchase(&account, "unreplicated"));
            eventually("the commit to wait", || sessions(&database, is_waiting) == 1);
            database
                .execute(&format!("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE {is_waiting}"));
            waiting.join().unwrap().refused(503, "did not confirm");
        });
    }
    assert!(server.log().contains("canceling wait for synchronous replication"));
    standby.start();
    eventually("the standby to confirm", || purchase(&account, "unreplicated").status == 201);
    assert_eq!(account.balances(), "1.00 999.00");
}
