//! Clients that post to many accounts while something happens to the cluster, and the checks that follow.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::harness::{Account, Server, eventually, text};

const CLIENTS: usize = 8;
const ACCOUNTS: usize = 24;
const POSTINGS_PER_CLIENT_MAX: usize = 5000;

pub struct Load<'a> {
    servers: &'a [Server],
    accounts: Vec<Account<'a>>,
    acknowledged: Mutex<Vec<String>>,
    /// Each request that got a 503, with the number of its account.
    unavailable: Mutex<Vec<(usize, String)>>,
}

/// Stops the clients when it is dropped, so that a failure does not leave them running.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

impl<'a> Load<'a> {
    pub fn on(servers: &'a [Server]) -> Self {
        let accounts = Vec::from_iter((0..ACCOUNTS).map(|_| Account::open(&servers[0])));
        Self { servers, accounts, acknowledged: Mutex::default(), unavailable: Mutex::default() }
    }

    /// Posts a refund of a dollar, and gives whether it was acknowledged. Any other answer must be a 503.
    fn post(&self, account: usize, token: String) -> bool {
        let server = &self.servers[fastrand::usize(..self.servers.len())];
        let reply = self.accounts[account].via(server).send("refund", json!({ "token": token, "amount": 1 }));
        if reply.status == 201 {
            self.acknowledged.lock().unwrap().push(token);
            return true;
        }
        reply.refused(503, "database");
        self.unavailable.lock().unwrap().push((account, token));
        false
    }

    /// What was acknowledged can be read at once, unless the database is unavailable.
    fn post_and_read(&self, token: String) {
        let account = fastrand::usize(..ACCOUNTS);
        if self.post(account, token.clone()) {
            for path in [format!("/journalentries/{token}"), "/transactions".to_owned()] {
                let reply = self.accounts[account].get(&path);
                assert!([200, 503].contains(&reply.status), "{path}: {reply:?}");
            }
        } else {
            thread::sleep(Duration::from_millis(50));
        }
    }

    pub fn await_postings(&self) {
        let count = || self.acknowledged.lock().unwrap().len();
        let before = count();
        eventually("some postings", || count() > before + 2 * CLIENTS);
    }

    /// The clients post before, during and after `work`.
    pub fn during(&self, work: impl FnOnce()) {
        let is_over = &AtomicBool::new(false);
        thread::scope(|scope| {
            let _stop = Stop(is_over);
            for _ in 0..CLIENTS {
                scope.spawn(move || {
                    for _ in (0..POSTINGS_PER_CLIENT_MAX).take_while(|_| !is_over.load(Relaxed)) {
                        self.post_and_read(uuid::Uuid::new_v4().to_string());
                    }
                });
            }
            self.await_postings();
            work();
            self.await_postings();
        });
    }

    /// Repeats the requests that failed, and checks that each request has one entry and one event. Gives how many
    /// had failed.
    pub fn settle(&self) -> usize {
        let failed = std::mem::take(&mut *self.unavailable.lock().unwrap());
        let database = &self.servers[0].database;
        let stored = BTreeSet::from_iter(database.select("SELECT token FROM entries"));
        assert_eq!(self.acknowledged.lock().unwrap().iter().find(|token| !stored.contains(*token)), None);
        for (account, token) in &failed {
            eventually("the cluster to recover", || self.post(*account, token.clone()));
        }
        self.unavailable.lock().unwrap().clear();

        let expected = sorted(self.acknowledged.lock().unwrap().clone());
        assert_eq!(sorted(database.select("SELECT token FROM entries")), expected);
        assert_eq!(sorted(self.entries_in_feed()), expected);
        let owed = database.select("SELECT CAST(-SUM(balance) AS TEXT) FROM accounts");
        assert_eq!(owed, [format!("{}00", expected.len())]);
        database.assert_verifies();
        println!("{} postings, of which {} got a 503 at first", expected.len(), failed.len());
        failed.len()
    }

    fn entries_in_feed(&self) -> Vec<String> {
        let mut tokens = Vec::new();
        let mut cursor = "0".to_owned();
        loop {
            let page = self.servers[0]
                .get(&format!("/events?events=creditledgerentries&count=100&cursor={cursor}"))
                .ok();
            let events = page["data"].as_array().unwrap();
            if events.is_empty() {
                return tokens;
            }
            tokens.extend(events.iter().map(|event| text(&event["data"]["token"])));
            cursor = text(&page["next_cursor"]);
        }
    }
}

fn sorted(mut tokens: Vec<String>) -> Vec<String> {
    tokens.sort_unstable();
    tokens
}
