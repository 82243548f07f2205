//! PostgreSQL as it is run in production: lost hosts, fail-overs, roles with few rights, poolers and TLS.
//!
//! These tests start clusters or wait out timeouts, so they are ignored here, and run by `.ci/faults`.

mod cluster;
mod connecting;
mod durability;
pub mod relay;
mod rights;
mod sequencer;
mod silence;

use std::sync::{Arc, mpsc};
use std::thread;

use sea_orm::{ConnectionTrait, TransactionTrait};
use serde_json::json;

use crate::harness::{Account, Database, Reply, eventually};

/// A new database on the server that the tests share.
fn shared_database() -> Database {
    let database = Database::new();
    assert!(database.is_postgres(), "run this by .ci/faults");
    database
}

/// The database at this location, with a folder and a log of its own.
pub fn database_at(location: String) -> Database {
    Database { location, folder: Arc::new(tempfile::tempdir().unwrap()) }
}

fn name_of(database: &Database) -> &str {
    database.location.rsplit('/').next().unwrap()
}

fn purchase(account: &Account, token: &str) -> Reply {
    account.send("authorization.clearing", json!({ "token": token, "amount": 1 }))
}

/// Counts the database's sessions that meet a condition on `pg_stat_activity`.
fn sessions(database: &Database, condition: &str) -> usize {
    let own = "SELECT state FROM pg_stat_activity WHERE datname = current_database() AND state IS NOT NULL";
    database.select(&format!("{own} AND {condition}")).len()
}

fn await_lock_waits(database: &Database, count: usize) {
    eventually("sessions to wait for a lock", || sessions(database, "wait_event_type = 'Lock'") >= count);
}

/// Runs `work` while another session holds the locks that `sql` takes.
pub fn holding<T>(database: &Database, sql: &str, work: impl FnOnce() -> T) -> T {
    let (tell_locked, locked) = mpsc::channel();
    let (release, released) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            database.connected(async |connection| {
                let transaction = connection.begin().await?;
                transaction.execute_unprepared(sql).await?;
                tell_locked.send(()).unwrap();
                released.recv().ok();
                transaction.rollback().await
            })
        });
        let _release = release;
        locked.recv().unwrap();
        work()
    })
}

#[track_caller]
pub fn assert_cannot_run((code, output): (i32, String), words: &str) {
    assert!(code == 2 && output.contains(words), "{code}: {output}");
}
