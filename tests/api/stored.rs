//! Databases of the first format open whole. The first release wrote the fixtures, and they are never changed.
//!
//! Each database has a `.jsonl` file: a key that it stores, and then requests with the replies that they got.
//! In the portfolio, the accounts named `right-…` were billed correctly, and each `wrong-…` shows one fault.

use migration::{Migrator, MigratorTrait};
use reqwest::Method;
use rust_decimal::Decimal;
use serde_json::{Number, Value, json};

use crate::harness::{Account, Database, Reply, Server, fields, text};

/// The settings under which the portfolio was written. Its deliveries must not be pruned as real time passes.
pub const SETTINGS: &[(&str, &str)] = &[
    ("REVOLVE_CREDIT__SUSPEND_AFTER_DAYS", "30"),
    ("REVOLVE_CREDIT__CHARGE_OFF_AFTER_DAYS", "180"),
    ("REVOLVE_WEBHOOKS__RETENTION_DAYS", "65535"),
];

/// The balance and status that the rules give each account that was billed wrongly.
const CORRECTED: &[(&str, &str)] = &[
    ("wrong-lost-dispute", "4012.83 ACTIVE"),
    ("wrong-cash-dispute", "818.35 ACTIVE"),
    ("wrong-reversed-dispute", "1492.81 SUSPENDED"),
    ("wrong-won-fee", "0.00 ACTIVE"),
    ("wrong-unbilled-late-fee", "700.00 ACTIVE"),
    ("wrong-two-penalties", "2624.00 ACTIVE"),
    ("wrong-lost-waiver", "850.00 ACTIVE"),
    ("wrong-original-credit", "654.48 ACTIVE"),
    ("wrong-failed-refund", "1050.00 ACTIVE"),
    ("wrong-cash-refund", "441.00 ACTIVE"),
    ("wrong-second-promotion", "5800.00 ACTIVE"),
    ("wrong-first-rate", "6691.74 ACTIVE"),
    ("wrong-cash-terms", "900.00 ACTIVE"),
    ("wrong-suspended", "0.00 ACTIVE"),
    ("wrong-charged-off", "0.00 ACTIVE"),
    ("wrong-recovery", "-60.00 CHARGE_OFF"),
];

fn sqlite_file(beside: &Database, contents: &[u8]) -> Database {
    let location = beside.folder.path().join("test.db").display().to_string();
    std::fs::write(&location, contents).unwrap();
    Database { location, ..beside.clone() }
}

/// The small fixture. On PostgreSQL, the same rows in the tables of the first migration.
pub fn restored() -> Database {
    let database = Database::new();
    let file = sqlite_file(&database, include_bytes!("../fixtures/format-1.db"));
    if !database.is_postgres() {
        return file;
    }
    database.connected(async |connection| Migrator::up(connection, Some(1)).await);
    for table in
        file.select("SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'seaql_migrations'")
    {
        let literal = |name| {
            format!(r"CASE typeof({name}) WHEN 'blob' THEN quote('\x' || hex({name})) ELSE quote({name}) END")
        };
        let values: Vec<_> = file
            .select(&format!("SELECT name FROM pragma_table_info('{table}')"))
            .iter()
            .map(literal)
            .collect();
        let inserts = format!(
            "SELECT 'INSERT INTO {table} VALUES (' || {} || ');' FROM {table}",
            values.join(" || ', ' || ")
        );
        database.execute(&format!("DELETE FROM {table}; {}", file.select(&inserts).concat()));
    }
    database
}

pub fn requests() -> impl Iterator<Item = Value> {
    lines_of(include_str!("../fixtures/format-1.jsonl"))
}

fn lines_of(jsonl: &'static str) -> impl Iterator<Item = Value> {
    jsonl.lines().map(|line| line.parse().unwrap())
}

/// The portfolio as it was written on the database that the tests run on, and its requests.
pub fn portfolio() -> (Database, &'static str) {
    let database = Database::new();
    let (database, requests) = if database.is_postgres() {
        database.execute(include_str!("../fixtures/format-1-portfolio.postgres.sql"));
        (database, include_str!("../fixtures/format-1-portfolio.postgres.jsonl"))
    } else {
        let file = sqlite_file(&database, include_bytes!("../fixtures/format-1-portfolio.db"));
        (file, include_str!("../fixtures/format-1-portfolio.jsonl"))
    };
    // The endpoints' port may now be another program's, so a lease that never ends keeps deliveries from it.
    let leased = r#""progress":{"lease":["fixture","2999-01-01T00:00:00.000Z"],"#;
    database.execute(&format!(r#"UPDATE webhooks SET body = replace(body, '"progress":{{', '{leased}')"#));
    (database, requests)
}

fn exact(number: &Number) -> Decimal {
    number.as_str().parse().unwrap()
}

/// Collects the fields of `then` that `now` lacks or has changed. A later version may add fields.
fn find_changes(path: &str, now: &Value, then: &Value, changes: &mut Vec<String>) {
    match (now, then) {
        (_, Value::Object(fields)) => {
            fields
                .iter()
                .for_each(|(name, then)| find_changes(&format!("{path} {name}"), &now[name], then, changes));
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            now.iter().zip(then).for_each(|(now, then)| find_changes(path, now, then, changes));
        }
        (Value::Number(now), Value::Number(then)) if exact(now) == exact(then) => {}
        _ if now != then => changes.push(path.to_owned()),
        _ => {}
    }
}

/// Sends the requests again, and gives the path and fields of each reply that differs. The writes come first,
/// so the reads also show that those posted nothing again.
fn changed_replies(server: &Server, mut lines: impl Iterator<Item = Value>) -> Vec<String> {
    let stored_key = text(&lines.next().unwrap()["api_key"]);
    Reply::of(server.without_key(Method::GET, "/accounts").bearer_auth(stored_key)).ok();
    let mut changes = Vec::new();
    for line in lines {
        let path = text(&line["path"]);
        let mut request = match line.get("body") {
            Some(body) => server.request(Method::POST, &path).body(body.to_string()),
            None => server.request(Method::GET, &path),
        };
        if let Some(key) = line.get("key") {
            request = request.header("Idempotency-Key", text(key));
        }
        find_changes(&path, &Reply::of(request).body, &line["reply"], &mut changes);
    }
    changes.dedup();
    changes
}

fn account<'a>(server: &'a Server, token: &str, card: &str) -> Account<'a> {
    Account { server, token: token.to_owned(), card: card.to_owned() }
}

#[test]
fn the_first_format_gives_the_same_replies_knows_its_retries_and_carries_on() {
    let database = restored();
    database.assert_verifies();
    let server = Server::on(&database);
    let changes = changed_replies(&server, requests());
    // A payment had been returned after a statement, and the holder is now held only to what that printed.
    assert_eq!(changes, ["/accounts/a remaining_min_payment_due"]);

    let account = account(&server, "a", "c");
    account.buy("1");
    server.advance("2026-06-02");
    assert_eq!(
        (account.statements().len(), account.entries("types=authorization.reversal.issuerexpiration").len()),
        (3, 1)
    );
    database.assert_verifies();
}

#[test]
fn the_portfolio_opens_with_all_that_was_issued_and_posted() {
    let (database, requests) = portfolio();
    let mut changes = changed_replies(&Server::on_with(&database, SETTINGS), lines_of(requests));
    // What is due is computed when it is read, so it follows today's rules at once. Three accounts were charged
    // correctly and showed it wrongly: after a charge-off, a return, and a backdated payment.
    let shown_wrongly = ["wrong-", "right-charged-off", "right-returned-late", "right-revolver"];
    let computed =
        ["remaining_", "/delinquencystate", "days corrected", "days is_corrected", "wrong-first-rate usages"];
    let has_any = |change: &str, parts: &[&str]| parts.iter().any(|part| change.contains(part));
    changes.retain(|change| !(has_any(change, &shown_wrongly) && has_any(change, &computed)));
    assert_eq!(changes, [""; 0]);
}

#[test]
fn what_was_billed_wrongly_is_listed_apart_from_damage_and_corrected_once() {
    let (database, _) = portfolio();
    let (code, listed) = database.run("verify", &[]);
    assert!(
        code == 0 && listed.contains("Differences: 0.") && !listed.contains("account right-"),
        "{listed}"
    );
    assert!(
        CORRECTED.iter().all(|(token, _)| listed.contains(&format!("to recompute, account {token}:"))),
        "{listed}"
    );

    let entries = || database.select("SELECT token FROM entries").len();
    let entries_before = entries();
    let summary = |arguments| {
        let (code, output) = database.run("recompute", arguments);
        assert_eq!(code, 0, "{output}");
        // The log follows the summary, and on a busy machine it warns of a slow commit.
        let summary = output.lines().rfind(|line| line.starts_with('{')).unwrap();
        fields(&summary.parse().unwrap(), "accounts corrections credited charged")
    };
    assert_eq!(summary(&["--json", "--dry-run"]), "16 20 382.73 103.21");
    assert_eq!(entries(), entries_before);
    assert_eq!(summary(&["--json"]), "16 20 382.73 103.21");
    assert_eq!(summary(&["--json"]), "0 0 0.00 0.00");

    let server = Server::on_with(&database, SETTINGS);
    for (token, corrected) in CORRECTED {
        assert_eq!(
            &fields(&account(&server, token, "").get("").ok(), "current_balance status"),
            corrected,
            "{token}"
        );
    }
    let (code, listed) = database.run("verify", &[]);
    assert!(code == 0 && !listed.contains("recompute"), "{listed}");
}

#[test]
fn the_portfolio_carries_on_before_it_is_recomputed() {
    let (database, _) = portfolio();
    let server = Server::on_with(&database, SETTINGS);
    let named = |token: &str| json!({ "token": token });
    account(&server, "right-open-dispute", "")
        .transition("disputes", &named("revolving-dispute"), "AH_LOST")
        .created();
    account(&server, "right-open-cash-dispute", "")
        .transition("disputes", &named("atm-dispute"), "AH_WON")
        .created();
    account(&server, "right-payments", "")
        .transition("payments", &named("payments-check-in-hold"), "RETURNED")
        .created();
    account(&server, "right-everyday", "").follow(
        &named("everyday-open-hold"),
        "authorization.clearing",
        "120",
    );

    // A fee that should never have been charged is given back once, whether by a waiver or by `recompute`.
    let unbilled = account(&server, "wrong-unbilled-late-fee", "");
    let fee = unbilled.entries("types=account.adjustment.fee").remove(0);
    let waiver =
        json!({ "original_ledger_entry_token": fee["token"], "amount": -10, "description": "Courtesy" });
    unbilled.post("/adjustments", waiver).created();
    assert_eq!(database.run("recompute", &["--dry-run"]).0, 0);
    assert_eq!(text(&unbilled.get("").ok()["current_balance"]), "715.00");

    server.advance("2026-12-05");
    database.assert_verifies();
    assert_eq!(database.run("recompute", &[]).0, 0);
    assert_eq!(text(&unbilled.get("").ok()["current_balance"]), "700.00");
    server.advance("2027-03-05");
    database.assert_verifies();
}

#[test]
fn shares_of_the_first_release_keep_their_price_after_a_cheap_deposit() {
    let (database, requests) = portfolio();
    let server = Server::on_with(&database, SETTINGS);
    let deposit = lines_of(requests).find(|line| line["key"] == "key-shares").unwrap();
    let holder = text(&deposit["path"]).replace("/v1/accounts/", "").replace("/deposits", "");
    let other = text(&server.post("/v1/firm/accounts", json!({ "name": "Other" })).ok()["id"]);
    server
        .post(
            &format!("/v1/accounts/{other}/deposits"),
            json!({ "symbol": "ACME", "qty": 1, "price": "0.01" }),
        )
        .ok();
    let journal = json!({
        "entry_type": "JNLS", "from_account": holder, "to_account": other, "symbol": "ACME", "qty": 1,
    });
    assert_eq!(server.post("/v1/journals", journal).ok()["price"], "12");
}

#[test]
fn a_damaged_account_does_not_keep_the_others_from_being_converted() {
    let (database, _) = portfolio();
    let id = "(SELECT id FROM accounts WHERE token = 'right-revolver')";
    database.execute(&format!("DELETE FROM records WHERE kind = 'payment' AND account_id = {id}"));
    let (code, output) = database.run("verify", &[]);
    assert!(
        code == 1 && output.contains("Differences: 1.") && output.contains("account right-revolver:"),
        "{output}"
    );
}
