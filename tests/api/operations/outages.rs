//! What callers are told when the writer panics, a commit fails, or the database does not answer.

use reqwest::Method;
use sea_orm::{ConnectionTrait, TransactionTrait};
use serde_json::json;

use super::page;
use crate::harness::{Account, Database, Reply, Server, eventually, fields, race};

/// Makes the `COMMIT` itself fail for any transaction that adds a row with this value.
fn fail_commits_that_add(database: &Database, table: &str, column: &str, value: &str) {
    let when = format!("FOR EACH ROW WHEN (NEW.{column} = '{value}')");
    if !database.is_postgres() {
        return database.execute(&format!(
            "CREATE TABLE orphans (id BIGINT UNIQUE, parent BIGINT REFERENCES orphans (id) DEFERRABLE INITIALLY DEFERRED);
            CREATE TRIGGER orphan AFTER INSERT ON {table} {when} BEGIN INSERT INTO orphans VALUES (1, 2); END"
        ));
    }
    // Citus takes a trigger only with this setting, and only if it is sent alone.
    let statements = [
        "SET LOCAL citus.enable_unsafe_triggers = on",
        "CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'refused'; END $$",
        &format!(
            "CREATE CONSTRAINT TRIGGER fail AFTER INSERT ON {table} INITIALLY DEFERRED {when} EXECUTE FUNCTION fail()"
        ),
    ];
    database.connected(async |connection| {
        let transaction = connection.begin().await?;
        for statement in statements {
            transaction.execute_unprepared(statement).await?;
        }
        transaction.commit().await
    });
}

#[track_caller]
fn assert_unconfirmed(reply: Reply) {
    let body = reply.expect(503);
    assert!(body["reason"] == "UNCONFIRMED" && !body.to_string().contains("nothing was changed"), "{body}");
}

#[test]
fn a_panic_outside_a_rule_fails_one_command_and_the_writer_goes_on() {
    let server = Server::new();
    let account = Account::open(&server);
    // Numbering the next account overflows, which happens while the group is being loaded.
    server.database.execute(&format!("UPDATE installation SET last_account_id = {}", i64::MAX));
    let statuses = race(|racer| match racer {
        0 => server.post("/v3/credit/accounts", crate::harness::account_body()).status,
        _ => account.send("refund", json!({ "amount": 1 })).status,
    });
    assert!(statuses[0] == 500 && statuses[1..].iter().all(|status| *status == 201), "{statuses:?}");
    assert!(server.log().contains("the writer panicked"), "{}", server.log());
    assert!(!page(&server, "/metrics").contains("revolve_task_restarts_total 0"));

    server.database.execute("UPDATE installation SET last_account_id = 1");
    Account::open(&server).buy("1");
    assert_eq!(fields(&account.get("").ok(), "current_balance"), format!("-{}.00", statuses.len() - 1));
    server.database.assert_verifies();
}

#[test]
fn a_commit_that_fails_is_unconfirmed_on_every_path() {
    let server = Server::new();
    let account = Account::open(&server);
    fail_commits_that_add(&server.database, "writes", "key_id", "tests");
    assert_unconfirmed(account.post("/cards", json!({ "user_token": "other" })));
    assert_unconfirmed(server.post("/v3/credit/indexrates", json!({ "value": "6.5" })));
    assert_unconfirmed(server.post("/sandbox/clock", json!({ "now": "2026-05-02T00:00:00Z" })));
    assert_unconfirmed(server.post("/v1/firm/accounts", json!({ "name": "Sweep" })));
    // The clock's last step failed, and the steps before it stay done.
    assert_eq!(account.statements().len(), 2);
}

#[test]
fn a_batch_or_an_import_that_stops_half_way_says_so() {
    let server = Server::new();
    let account = Account::open(&server);
    let database = &server.database;
    fail_commits_that_add(database, "entries", "memo", "last");
    let rows = |prefix: &str| {
        let row = |number| {
            let token = format!("{prefix}-{number}");
            let memo = if number == 600 { "last" } else { "early" };
            json!({ "type": "refund", "token": token, "card_token": account.card, "amount": 1, "memo": memo })
        };
        (0..=600).map(|number| format!("{}\n", row(number))).collect::<String>()
    };
    assert_unconfirmed(Reply::of(
        server.request(Method::POST, "/v3/cardtransactions/batch").body(rows("batch")),
    ));

    std::fs::write(database.folder.path().join("rows.jsonl"), rows("file")).unwrap();
    let (code, output) = database.run("import", &["rows.jsonl"]);
    assert!(code == 2 && output.contains("part of the work may have been done"), "{output}");
    let posted =
        database.select("SELECT token FROM entries WHERE token IN ('batch-0', 'file-0', 'file-600')");
    assert_eq!(posted.len(), 2);
}

#[test]
fn commands_behind_a_database_that_does_not_answer_get_503_and_are_never_applied() {
    let server = Server::new();
    let account = Account::open(&server);
    let refund = || account.send("refund", json!({ "amount": 1 }));
    let meanwhile = || {
        std::thread::scope(|scope| {
            let first = scope.spawn(refund);
            eventually("the server to say that it is not ready", || server.get("/ready").status == 503);
            let queued = refund();
            [first.join().unwrap(), queued]
        })
    };
    let replies = server.database.connected(async |connection| {
        let blocker = connection.begin().await?;
        blocker.execute_unprepared("UPDATE accounts SET stamp = stamp").await?;
        // The blocking client cannot be used on a runtime's thread.
        let replies = std::thread::scope(|scope| scope.spawn(meanwhile).join().unwrap());
        blocker.rollback().await.map(|()| replies)
    });
    for reply in replies {
        assert_eq!(reply.expect(503)["reason"], "UNAVAILABLE");
    }
    account.buy("5");
    assert_eq!(account.balances(), "5.00 995.00");
}
