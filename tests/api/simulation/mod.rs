//! Random operations over all the APIs, with clock jumps, retries and kills, checked against [`model`].
//!
//! The seed decides every request and where the kills fall. Only whether a killed request had committed is
//! left to chance, and the retry must hide that.

mod checks;
mod model;
mod operations;

use std::panic::{AssertUnwindSafe, catch_unwind};

use reqwest::Method;
use serde_json::Value;

use self::model::Model;
use crate::harness::{Database, KEY, Reply, Server, setting};

const SETTINGS: [(&str, &str); 2] =
    [("REVOLVE_API_KEY", KEY), ("REVOLVE_JOURNALS__DAILY_LIMIT", "1000000000")];

struct Simulation {
    random: fastrand::Rng,
    server: Server,
    model: Model,
    /// Each accepted request, with its idempotency key and its answer.
    accepted: Vec<(String, Value, String, Reply)>,
    trace: Vec<String>,
}

impl Simulation {
    fn new(seed: u64) -> Self {
        let database = Database::new();
        let server = Server::spawn(
            &database,
            database.command("serve").args(["--clock", "2026-01-01T17:00:00Z"]).envs(SETTINGS),
        );
        Self {
            random: fastrand::Rng::with_seed(seed),
            server,
            model: Model::default(),
            accepted: Vec::new(),
            trace: Vec::new(),
        }
    }

    fn send(&self, path: &str, body: &Value, key: &str) -> Option<Reply> {
        Reply::try_of(
            self.server.request(Method::POST, path).header("Idempotency-Key", key).body(body.to_string()),
        )
    }

    /// Now and then the server is killed while the request is under way, and it is sent again to a new one.
    #[track_caller]
    fn post(&mut self, path: &str, body: Value, status: u16) -> Value {
        let key = format!("key-{}", self.trace.len());
        let mut before_the_kill = None;
        self.trace.push(format!("{path} {body}"));
        if self.random.u8(..40) == 0 {
            self.trace.push("kill".to_owned());
            before_the_kill = std::thread::scope(|scope| {
                let sending = scope.spawn(|| self.send(path, &body, &key));
                self.server.signal("KILL");
                sending.join().unwrap()
            });
            self.server = Server::on_with(&self.server.database, &SETTINGS);
        }
        let reply = self.send(path, &body, &key).unwrap();
        assert!(before_the_kill.is_none_or(|first| first == reply), "the retry got another answer");
        if status < 300 && path != "/sandbox/clock" {
            self.accepted.push((path.to_owned(), body, key, Reply { status, body: reply.body.clone() }));
        }
        reply.expect(status)
    }

    fn retry_an_old_request(&mut self) {
        let (path, body, key, first) = &self.accepted[self.random.usize(..self.accepted.len())];
        self.trace.push(format!("again {key}"));
        let mut again = self.send(path, body, key).unwrap();
        // An account's equity is valued at today's prices.
        if let Some(equity) = first.body.get("last_equity") {
            again.body["last_equity"] = equity.clone();
        }
        assert_eq!(again, *first);
    }

    fn run(&mut self, steps: u64) {
        self.open_accounts();
        for _ in 0..steps {
            self.step();
            self.check_balances();
        }
        self.check_books();
    }
}

#[test]
fn the_server_agrees_with_the_model() {
    let first = setting("SEED", 1);
    for seed in first..first + setting("ROUNDS", 2) {
        let mut simulation = Simulation::new(seed);
        if catch_unwind(AssertUnwindSafe(|| simulation.run(setting("STEPS", 250)))).is_err() {
            panic!(
                "{}\nREVOLVE_TEST_SEED={seed} REVOLVE_TEST_ROUNDS=1 runs this again",
                simulation.trace.join("\n")
            );
        }
    }
}

#[test]
fn a_seed_makes_the_same_requests_again() {
    let [one, other] = [0; 2].map(|_| {
        let mut simulation = Simulation::new(7);
        simulation.run(30);
        let is_random = |word: &&str| uuid::Uuid::try_parse(word).is_ok();
        simulation.trace.join("\n").split(['"', '/']).filter(|word| !is_random(word)).collect::<String>()
    });
    assert_eq!(one, other);
}
