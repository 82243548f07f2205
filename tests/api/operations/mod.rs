//! The OpenAPI document, metrics, logs, the hash chain and backups.

mod outages;
mod rollups;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, Books, Database, Receiver, Reply, Server, eventually, text};

fn page(server: &Server, path: &str) -> String {
    server.request(Method::GET, path).send().unwrap().error_for_status().unwrap().text().unwrap()
}

#[test]
fn the_openapi_document_describes_real_replies_and_its_page_loads_nothing() {
    let server = Server::new();
    let account = Account::open(&server);
    account.buy("100");
    account.pay("10");
    server.advance("2026-05-01");
    let document = server.document();
    let operations = server.operations();
    let ids: BTreeSet<_> = operations.iter().map(|(.., operation)| text(&operation["operationId"])).collect();
    assert_eq!(ids.len(), operations.len());

    let statement = text(&account.statements()[1]["token"]);
    let mut checked = 0;
    let resolved = |schema: &Value| {
        schema["$ref"].as_str().and_then(|to| document.pointer(&to[1..])).unwrap_or(schema).clone()
    };
    for (_, path, operation) in
        operations.iter().filter(|(method, path, _)| method == Method::GET && path.contains("/credit/"))
    {
        let path =
            path.replace("{account_token}", &account.token).replace("{statement_summary_token}", &statement);
        if path.contains('{') {
            continue;
        }
        let mut pairs = vec![(
            resolved(&operation["responses"]["200"]["content"]["application/json"]["schema"]),
            server.get(&path).ok(),
        )];
        while let Some((schema, value)) = pairs.pop() {
            pairs.extend(
                value.as_array().into_iter().flatten().map(|item| (resolved(&schema["items"]), item.clone())),
            );
            for required in schema["required"].as_array().into_iter().flatten() {
                assert!(value.get(text(required)).is_some(), "{path} lacks {required}");
            }
            for (name, field) in
                value.as_object().into_iter().flatten().filter(|_| schema.get("properties").is_some())
            {
                pairs.push((
                    resolved(schema["properties"].get(name).unwrap_or_else(|| panic!("{path} has {name}"))),
                    field.clone(),
                ));
                checked += 1;
            }
        }
    }
    assert!(checked > 500, "only {checked} fields were checked");
    let reference = page(&server, "/docs");
    assert!(reference.contains("List journal entries") && reference.contains("running_balance"));
    assert!(!reference.contains("<script") && !reference.contains("//"));
}

#[test]
fn metrics_count_postings_and_show_what_is_behind() {
    let server = Server::new();
    let metric = |name: &str| {
        let found = page(&server, "/metrics")
            .lines()
            .find_map(|line| line.strip_prefix(&format!("revolve_{name} ")).map(str::to_owned));
        found.unwrap_or_else(|| panic!("no metric {name}"))
    };
    let account = Account::open_with(&server, json!({ "token": "damaged" }));
    let receiver = Receiver::healthy();
    let webhook = receiver.subscribe(&server, &["creditjournalentries"]);
    server.put(&webhook, json!({ "config": { "url": format!("{}/v3/accounts", server.url) } })).ok();
    (0..3).for_each(|_| drop(account.buy("1")));
    let names = ["postings_total", "queue_depth", "close_lag_seconds", r#"requests_total{status="201"}"#];
    assert_eq!(names.map(metric), ["3", "0", "0", "6"]);
    assert_ne!(metric("request_duration_seconds_count"), "0");
    eventually("a backlog", || metric("delivery_backlog") == "3");

    server.database.execute("UPDATE accounts SET terms = 'nonsense', stamp = 0, due_at = (SELECT sandbox_clock - 90000000 FROM installation)");
    assert_eq!(metric("close_lag_seconds"), "90");
    assert_eq!(Reply::of(server.without_key(Method::GET, "/ready")).ok()["status"], "ok");
}

#[test]
fn json_logs_carry_the_request_id_that_the_reply_has() {
    let server = Server::with_settings(&[("REVOLVE_LOG_FORMAT", "json"), ("REVOLVE_LOG", "info")]);
    let id = |offered: &str| {
        let response =
            server.request(Method::GET, "/accounts/none").header("x-request-id", offered).send().unwrap();
        response.headers()["x-request-id"].to_str().unwrap().to_owned()
    };
    let ids = [id("from-the-proxy"), id("not \"plain\"")];
    assert_eq!((ids[0].as_str(), ids[1].len()), ("from-the-proxy", 32));
    let lines: Vec<Value> = server.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    for id in ids {
        assert!(lines.iter().any(|line| line["request_id"] == id
            && line["path"] == "/accounts/none"
            && line["status"] == 404));
    }
}

#[test]
fn verify_names_an_entry_that_was_edited_removed_or_inserted() {
    let copy = |to: &str| {
        format!(
            "CREATE TABLE copied AS SELECT * FROM entries WHERE token = 'second-ID';
             UPDATE copied SET token = 'forged-ID', {to}; INSERT INTO entries SELECT * FROM copied; DROP TABLE copied"
        )
    };
    let damages = [
        (
            "UPDATE entries SET memo = 'Other' WHERE token = 'second-ID'".to_owned(),
            "entry second-ID: was edited",
        ),
        (
            "UPDATE entries SET impact_at = impact_at - 1000 WHERE token = 'third-ID'".to_owned(),
            "entry third-ID: was edited",
        ),
        (
            "UPDATE entries SET created_by = 'other' WHERE token = 'first-ID'".to_owned(),
            "entry first-ID: was edited",
        ),
        ("DELETE FROM entries WHERE token = 'first-ID'".to_owned(), "entry first-ID: was removed"),
        ("DELETE FROM entries WHERE token = 'third-ID'".to_owned(), "entry third-ID: was removed"),
        (copy("sequence = 4"), "entry forged-ID: was inserted"),
        (copy("account_id = 999"), "entry forged-ID: its account does not exist"),
    ];
    let server = Server::new();
    for id in 0..damages.len() {
        let account = Account::open(&server);
        for name in ["first", "second", "third"] {
            account
                .send("authorization.clearing", json!({ "token": format!("{name}-{id}"), "amount": 1 }))
                .created();
        }
    }
    Books::open(&server).send("10");
    server.database.assert_verifies();
    damages
        .iter()
        .enumerate()
        .for_each(|(id, (sql, _))| server.database.tamper(&sql.replace("ID", &id.to_string())));
    server.database.tamper("UPDATE lines SET description = 'Other' WHERE change = 1000");

    let (code, output) = server.database.run("verify", &[]);
    for (id, (_, report)) in damages.iter().enumerate() {
        assert!(code == 1 && output.contains(&report.replace("ID", &id.to_string())), "{report}:\n{output}");
    }
    assert_eq!(
        output.matches("was edited").count(),
        4,
        "three entries and a line, and none that is sound:\n{output}"
    );
}

#[test]
fn a_backup_taken_under_load_is_a_whole_database() {
    let server = Server::new();
    if server.database.is_postgres() {
        let (code, output) = server.database.run("backup", &["copy.db"]);
        return assert!(code == 2 && output.contains("pg_dump"), "{output}");
    }
    let account = Account::open(&server);
    let is_done = AtomicBool::new(false);
    let first = || json!({ "token": "first", "amount": 7 });
    let answer = account.send("refund", first());
    let backup = std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..10_000)
                .take_while(|_| !is_done.load(Ordering::Relaxed))
                .for_each(|_| drop(account.event("refund", "1")))
        });
        (server.database.run("backup", &["copy.db"]), is_done.store(true, Ordering::Relaxed)).0
    });
    assert_eq!(backup, (0, "Backed up to copy.db.\n".to_owned()));
    assert!(server.database.run("backup", &["copy.db"]).1.contains("exists already"));

    let restored = Database::new();
    std::fs::copy(server.database.folder.path().join("copy.db"), &restored.location).unwrap();
    restored.assert_verifies();
    let again = Server::on(&restored);
    let kept = account.via(&again).entries("");
    let all = account.entries("");
    assert!(!kept.is_empty() && all.starts_with(&kept));
    assert_eq!(account.via(&again).send("refund", first()), answer);
    account.via(&again).buy("1");
    restored.assert_verifies();
}
