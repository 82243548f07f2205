//! Real faults. Those that need more than a process to kill are ignored here, and run by `.ci/faults`.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use reqwest::Method;
use serde_json::json;

use crate::harness::{Account, Database, KEY, Reply, Server, eventually, race, setting};

/// Clients that each post refunds of a dollar, and remember which of them were acknowledged.
pub struct Clients {
    card: String,
    acknowledged: Vec<String>,
    unanswered: Vec<String>,
    /// How many of the acknowledged requests have been found in the journal.
    checked: usize,
}

impl Clients {
    pub fn of(server: &Server) -> Self {
        let card = Account::open_with(server, json!({ "token": "busy" })).card;
        Self { card, acknowledged: Vec::new(), unanswered: Vec::new(), checked: 0 }
    }

    /// The only other outcomes are no reply, or a 503 that says that the database failed.
    fn is_acknowledged(&self, server: &Server, token: &str) -> bool {
        let body = json!({ "token": token, "card_token": self.card, "amount": 1 });
        match Reply::try_of(server.request(Method::POST, "/cardtransactions/refund").body(body.to_string())) {
            Some(reply) if reply.status == 201 => true,
            Some(reply) => (reply.refused(503, "database"), false).1,
            None => false,
        }
    }

    /// Each client goes on until a request fails or the fault is over.
    pub fn post_through(&mut self, server: &Server, fault: impl Fn() + Sync) {
        let round = self.acknowledged.len();
        let answered = AtomicUsize::new(0);
        let is_over = AtomicBool::new(false);
        let outcomes = race(|client| {
            let mut outcomes = Vec::new();
            if client == 0 {
                let enough = fastrand::usize(1..50);
                eventually("some postings", || answered.load(Relaxed) >= enough);
                fault();
                is_over.store(true, Relaxed);
            }
            while !is_over.load(Relaxed)
                && outcomes.len() < 5000
                && outcomes.last().is_none_or(|(_, is_done)| *is_done)
            {
                let token = format!("{round}-{client}-{}", outcomes.len());
                outcomes.push((token.clone(), self.is_acknowledged(server, &token)));
                answered.fetch_add(1, Relaxed);
            }
            outcomes
        });
        for (token, is_done) in outcomes.concat() {
            if is_done { &mut self.acknowledged } else { &mut self.unanswered }.push(token);
        }
    }

    /// Nothing acknowledged is lost, and after the retries each request has posted exactly once.
    pub fn recover(&mut self, server: &Server) {
        // Only the new entries are read, so that a round costs the same late in a long run. The balance covers all.
        let new = format!("SELECT token FROM entries WHERE account_id = 1 AND sequence > {}", self.checked);
        let stored = BTreeSet::from_iter(server.database.select(&new));
        assert_eq!(self.acknowledged[self.checked..].iter().find(|token| !stored.contains(*token)), None);
        for token in std::mem::take(&mut self.unanswered) {
            eventually("the server to recover", || self.is_acknowledged(server, &token));
            self.acknowledged.push(token);
        }
        let owed = server.database.select("SELECT CAST(-balance AS TEXT) FROM accounts");
        assert_eq!(owed, [format!("{}00", self.acknowledged.len())]);
        self.checked = self.acknowledged.len();
    }
}

#[test]
fn a_server_that_is_killed_under_load_loses_nothing_and_posts_nothing_twice() {
    let mut server = Server::new();
    let mut clients = Clients::of(&server);
    for _ in 0..setting("ROUNDS", 3) {
        clients.post_through(&server, || server.signal("KILL"));
        server = Server::on(&server.crash());
        clients.recover(&server);
    }
    server.database.assert_verifies();
}

#[test]
fn a_close_that_is_killed_is_finished_once_by_two_that_race() {
    const ACCOUNTS: u64 = 600;
    let database = Server::new().crash();
    let rows: String = (0..ACCOUNTS).map(|it| format!("a{it},u,5000,19.99,1000,true\n")).collect();
    let header = "token,user_token,credit_limit,apr,statement_balance,revolving";
    std::fs::write(database.folder.path().join("accounts.csv"), format!("{header}\n{rows}")).unwrap();
    assert_eq!(database.run("import", &["--accounts", "accounts.csv"]).0, 0);

    let count = |sql: &str| {
        database.select(&format!("SELECT CAST(COUNT(*) AS TEXT) FROM {sql}"))[0].parse::<u64>().unwrap()
    };
    let close = || database.command("close").stdout(Stdio::null()).spawn().unwrap();
    let rounds = setting("ROUNDS", 3);
    let mut cut_short = 0;
    for month in 1..=rounds {
        let day = chrono::NaiveDate::from_ymd_opt(2026, 3, 2).unwrap()
            + chrono::Months::new(month.try_into().unwrap());
        database.let_time_pass(&format!("{day}T17:00:00Z"));
        let mut victim = close();
        while count("statements") == (month - 1) * ACCOUNTS && victim.try_wait().unwrap().is_none() {}
        victim.kill().unwrap();
        victim.wait().unwrap();
        cut_short += u64::from(count("statements") < month * ACCOUNTS);
        assert!([close(), close()].iter_mut().all(|it| it.wait().unwrap().success()));
        assert_eq!(
            [count("statements"), count("entries WHERE entry_group = 'INTEREST'")],
            [month * ACCOUNTS; 2]
        );
    }
    println!("{cut_short} of {rounds} closes were killed with accounts still to do");
    database.assert_verifies();
}

#[test]
#[ignore = "restarts the PostgreSQL server that other tests share"]
fn the_server_outlives_a_crash_of_postgres() {
    let restart = std::env::var("REVOLVE_TEST_POSTGRES_RESTART").expect("run this by .ci/faults");
    let server = Server::new();
    let mut clients = Clients::of(&server);
    for _ in 0..setting("ROUNDS", 3) {
        clients.post_through(&server, || assert!(Command::new(&restart).status().unwrap().success()));
        clients.recover(&server);
    }
    assert!(server.log().contains("error communicating with database"), "the crashes went unnoticed");
    eventually("readiness", || server.get("/ready").status == 200);
    server.database.assert_verifies();
}

#[test]
#[ignore = "needs a small file system of its own"]
fn a_full_disk_refuses_writes_until_there_is_room_again() {
    let disk =
        tempfile::tempdir_in(std::env::var("REVOLVE_TEST_SMALL_DISK").expect("run this by .ci/faults"))
            .unwrap();
    let database = Database::stored_in(disk.path());
    let server = Server::spawn(&database, database.command("serve").env("REVOLVE_API_KEY", KEY));
    let mut clients = Clients::of(&server);
    let filler = disk.path().join("filler");
    for _ in 0..setting("ROUNDS", 2) {
        clients.post_through(&server, || {
            let full = std::io::copy(
                &mut std::io::Read::take(std::io::repeat(0), 1 << 28),
                &mut std::fs::File::create(&filler).unwrap(),
            );
            assert_eq!(full.unwrap_err().kind(), std::io::ErrorKind::StorageFull);
            eventually("the server to say that it is not ready", || server.get("/ready").status == 503);
        });
        assert!(!clients.unanswered.is_empty());
        server.get("/accounts/busy/journalentries").ok();
        std::fs::remove_file(&filler).unwrap();
        clients.recover(&server);
        eventually("readiness", || server.get("/ready").status == 200);
    }
    assert!(["disk is full", "No space left"].iter().any(|cause| server.log().contains(cause)));
    database.assert_verifies();
}
