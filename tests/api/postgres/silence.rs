//! Every wait ends: for a lost host, a paused process, a silent server and a slow read.

use std::process::Stdio;
use std::thread;

use reqwest::Method;

use super::relay::{Relay, Silence};
use super::{await_lock_waits, holding, purchase, sessions, shared_database};
use crate::harness::{Account, Reply, Server, eventually};

const BEFORE_COMMIT: Silence = Silence { marker: "COMMIT\0", is_delivered: false };

/// A write waits 15 seconds for a lock, so this allows the holder 30.
#[track_caller]
fn assert_goes_on(account: &Account) {
    assert!((0..2).any(|_| purchase(account, "other").status == 201));
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_host_that_is_lost_before_its_commit_gives_up_its_locks() {
    let database = shared_database();
    let relay = Relay::to(&database);
    let lost = Server::on(&relay.database);
    let other = Server::on(&database);
    let account = Account::open(&lost);
    relay.prepare(BEFORE_COMMIT);
    thread::scope(|scope| {
        let waiting = scope.spawn(|| purchase(&account, "lost"));
        relay.await_silence();
        lost.get("/ready").refused(503, "database");
        assert_goes_on(&account.via(&other));
        waiting.join().unwrap().refused(503, "did not confirm");
    });
    assert_eq!(account.balances(), "1.00 999.00");
    purchase(&account, "lost").created();
    assert_eq!(account.balances(), "2.00 998.00");
    eventually("readiness", || lost.get("/ready").status == 200);
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_commit_whose_answer_is_lost_is_unconfirmed_and_its_retry_posts_nothing() {
    let relay = Relay::to(&shared_database());
    let server = Server::on(&relay.database);
    let account = Account::open(&server);
    relay.prepare(Silence { is_delivered: true, ..BEFORE_COMMIT });
    purchase(&account, "once").refused(503, "did not confirm");
    assert_eq!(account.balances(), "1.00 999.00");
    purchase(&account, "once").created();
    assert_eq!(account.balances(), "1.00 999.00");
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_read_on_a_silent_connection_ends_in_a_server_and_in_a_batch_command() {
    let database = shared_database();
    let [of_server, of_export] = [(); 2].map(|()| Relay::to(&database));
    let server = Server::on(&of_server.database);
    let account = Account::open(&server);
    for relay in [&of_server, &of_export] {
        relay.prepare(Silence { marker: "unheard", is_delivered: false });
    }
    thread::scope(|scope| {
        scope.spawn(|| server.get("/accounts/unheard").refused(503, "database"));
        super::assert_cannot_run(of_export.database.run("export", &["--account", "unheard"]), "no answer");
    });
    account.get("").ok();
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_paused_process_gives_up_its_locks_and_carries_on_when_it_is_resumed() {
    let database = shared_database();
    let paused = Server::on(&database);
    let other = Server::on(&database);
    let account = Account::open(&paused);
    thread::scope(|scope| {
        let waiting = holding(&database, "LOCK TABLE unnumbered_events IN SHARE MODE", || {
            let waiting = scope.spawn(|| purchase(&account, "paused"));
            await_lock_waits(&database, 1);
            paused.signal("STOP");
            waiting
        });
        assert_goes_on(&account.via(&other));
        paused.signal("CONT");
        waiting.join().unwrap().refused(503, "down, full or locked");
    });
    purchase(&account, "paused").created();
    assert_eq!(account.balances(), "2.00 998.00");
    database.assert_verifies();
}

#[test]
#[ignore = "run by .ci/faults"]
fn an_import_that_stops_in_the_middle_of_a_statement_gives_up_its_locks() {
    let database = shared_database();
    let server = Server::on(&database);
    let account = Account::open(&server);
    let relay = Relay::to(&database);
    let rows: String = (0..2000).map(|row| format!("refund,row-{row},{},1\n", account.card)).collect();
    std::fs::write(
        relay.database.folder.path().join("rows.csv"),
        format!("type,token,card_token,amount\n{rows}"),
    )
    .unwrap();
    relay.prepare(Silence { marker: "PGCOPY", is_delivered: false });
    let mut import = relay.database.command("import").arg("rows.csv").stderr(Stdio::null()).spawn().unwrap();
    relay.await_silence();
    import.kill().unwrap();
    import.wait().unwrap();
    assert_eq!(sessions(&database, "query LIKE 'COPY%' AND state = 'active'"), 1);
    assert_goes_on(&account);
    assert!(server.log().contains("ending a session"));
    database.assert_verifies();
}

#[test]
#[ignore = "run by .ci/faults"]
fn reads_that_take_every_connection_end_and_hold_up_neither_keys_nor_readiness() {
    let database = shared_database();
    let server = Server::on(&database);
    holding(&database, "LOCK TABLE writes", || {
        thread::scope(|scope| {
            for _ in 0..12 {
                scope.spawn(|| server.get("/v3/writes").refused(503, "database"));
            }
            await_lock_waits(&database, 8);
            let with_unknown_key = server.without_key(Method::GET, "/accounts").bearer_auth("other:unknown");
            Reply::of(with_unknown_key).refused(401, "Authorization");
            server.get("/ready").ok();
        })
    });
    server.get("/v3/writes").ok();
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_slow_read_is_ended_in_a_server_and_finished_in_a_batch_command() {
    let database = shared_database();
    let server = Server::on(&database);
    Account::open(&server).buy("7");
    for table in ["writes", "movements"] {
        database.execute(&format!(
            "ALTER TABLE {table} RENAME TO quick_{table};
             CREATE VIEW {table} AS SELECT * FROM quick_{table} WHERE (SELECT true FROM pg_sleep(28))"
        ));
    }
    thread::scope(|scope| {
        scope.spawn(|| server.get("/v3/writes").refused(503, "database"));
        let (code, output) = database.run("export", &["--ledger"]);
        assert!(code == 0 && output.contains("7.00"), "{output}");
    });
    assert!(server.log().contains("statement timeout"));
}
