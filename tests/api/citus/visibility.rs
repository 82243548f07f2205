//! Commits that the coordinator has decided and a worker has yet to apply, as after the worker was lost in between.

use serde_json::json;

use super::{cluster, sandbox_on, shard_of};
use crate::harness::{Account, Books, Database};

/// The name of a transaction, as Citus makes one, whose session has ended.
const PREPARED: &str = "citus_0_1_4000000000_";

/// Takes rows of a shard back to where they are prepared, and their commit is decided.
fn withhold(database: &Database, table: &str, value: &str, condition: &str) {
    let shard = shard_of(database, table, value);
    let name = &shard.name;
    let prepared = format!("{PREPARED}{}", fastrand::u32(..));
    let group = shard.worker.select("SELECT CAST(groupid AS TEXT) FROM pg_dist_local_group").remove(0);
    shard.execute(&format!(
        "SET citus.enable_ddl_propagation = off;
        BEGIN; CREATE TABLE withheld AS SELECT * FROM {name} WHERE {condition}; DELETE FROM {name} WHERE {condition}; COMMIT;
        BEGIN; INSERT INTO {name} SELECT * FROM withheld; PREPARE TRANSACTION '{prepared}'"
    ));
    assert_eq!(shard.worker.select("SELECT 'row' FROM withheld").len(), 1);
    database.execute(&format!("INSERT INTO pg_dist_transaction VALUES ({group}, '{prepared}')"));
}

#[test]
#[ignore = "needs a Citus cluster"]
fn a_repeat_whose_token_is_not_visible_yet_gets_its_first_answer() {
    let database = cluster().database();
    let server = sandbox_on(&database);
    let account = Account::open(&server);
    let authorization = account.event("authorization", "100");
    let reversal = json!({ "token": "once", "preceding_related_transaction_token": authorization["token"] });
    let first = account.send("authorization.reversal", reversal.clone()).created();
    withhold(&database, "tokens", "CAST('once' AS TEXT)", "token = 'once'");
    assert_eq!(account.send("authorization.reversal", reversal).created(), first);
}

#[test]
#[ignore = "needs a Citus cluster"]
fn a_transaction_whose_entry_is_not_visible_yet_is_found() {
    let database = cluster().database();
    let server = sandbox_on(&database);
    Account::open(&server).send("refund", json!({ "token": "once", "amount": 1 })).created();
    withhold(&database, "entries", "1", "token = 'once'");
    server.get("/transactions/once").ok();
}

#[test]
#[ignore = "needs a Citus cluster"]
fn a_line_whose_movement_is_not_visible_yet_is_no_damage() {
    let database = cluster().database();
    let server = sandbox_on(&database);
    Books::open(&server).send("10");
    drop(server);
    withhold(&database, "other_movements", "2", "account_id = 2");
    database.assert_verifies();
}

#[test]
#[ignore = "needs a Citus cluster"]
fn a_role_that_can_only_read_verifies_or_says_that_it_must_wait() {
    let database = cluster().database();
    Account::open(&sandbox_on(&database)).send("refund", json!({ "token": "once", "amount": 1 })).created();
    let role = format!("reader_{}", fastrand::u32(..));
    database.execute(&format!("CREATE ROLE {role} LOGIN"));
    database.execute(&format!("GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}"));
    let (_, address) = database.location.split_once('@').unwrap();
    let reader = Database { location: format!("postgres://{role}@{address}"), ..database.clone() };
    reader.assert_verifies();

    withhold(&database, "entries", "1", "token = 'once'");
    // Citus may recover the commit by itself meanwhile.
    let (code, output) = reader.run("verify", &[]);
    assert!(code == 0 || code == 2 && output.contains("has yet to apply"), "{output}");
    database.assert_verifies();
}

#[test]
#[ignore = "needs a Citus cluster"]
fn the_locks_of_a_commit_that_was_never_decided_are_freed() {
    let database = cluster().database();
    let server = sandbox_on(&database);
    let account = Account::open(&server);
    let shard = shard_of(&database, "accounts", "1");
    let prepared = format!("{PREPARED}{}", fastrand::u32(..));
    shard.execute(&format!("BEGIN; UPDATE {} SET balance = 7; PREPARE TRANSACTION '{prepared}'", shard.name));
    account.buy("1");
    assert_eq!(account.balances(), "1.00 999.00");
}

/// In one phase Citus would commit the worker first, and a failure of the coordinator would leave half a commit.
#[test]
#[ignore = "needs a Citus cluster"]
fn a_commit_that_writes_to_only_one_worker_has_two_phases() {
    let cluster = cluster();
    let database = cluster.database_with(&cluster.workers[..1]);
    let server = sandbox_on(&database);
    let account = Account::open(&server);
    let decided = || database.select("SELECT gid FROM pg_dist_transaction");
    let before = decided();
    account.update(json!({ "credit_limit": { "value": 2000 } })).ok();
    assert!(decided().iter().any(|name| !before.contains(name)));
}
