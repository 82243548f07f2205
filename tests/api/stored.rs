//! A database of the first format opens whole. Its two fixtures are never changed: `format-1.db`, and
//! `format-1.jsonl`, which has a key that it stores and then requests with the replies that they got.

use migration::{Migrator, MigratorTrait};
use reqwest::Method;
use serde_json::Value;

use crate::harness::{Account, Database, Reply, Server, text};

/// On PostgreSQL, the same rows in the tables of the first migration.
pub fn restored() -> Database {
    let database = Database::new();
    let file = Database {
        location: database.folder.path().join("test.db").display().to_string(),
        ..database.clone()
    };
    std::fs::write(&file.location, include_bytes!("../fixtures/format-1.db")).unwrap();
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
    include_str!("../fixtures/format-1.jsonl").lines().map(|line| line.parse().unwrap())
}

/// A later version may add fields.
fn has_all_of(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (_, Value::Object(fields)) => fields.iter().all(|(name, value)| has_all_of(&now[name], value)),
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(now, then)| has_all_of(now, then))
        }
        _ => now == then,
    }
}

#[test]
fn the_first_format_gives_the_same_replies_knows_its_retries_and_carries_on() {
    let database = restored();
    database.assert_verifies();
    let server = Server::on(&database);
    let mut lines = requests();
    Reply::of(
        server.without_key(Method::GET, "/accounts").bearer_auth(text(&lines.next().unwrap()["api_key"])),
    )
    .ok();
    // The writes come first, so the reads also show that they posted nothing again.
    for line in lines {
        let path = text(&line["path"]);
        let request = match line.get("body") {
            Some(body) => server.request(Method::POST, &path).body(body.to_string()),
            None => server.request(Method::GET, &path),
        };
        let reply = Reply::of(
            line.get("key")
                .into_iter()
                .fold(request, |request, key| request.header("Idempotency-Key", text(key))),
        );
        assert!(has_all_of(&reply.body, &line["reply"]), "{path} gave {}", reply.body);
    }

    let account = Account { server: &server, token: "a".to_owned(), card: "c".to_owned() };
    account.buy("1");
    server.advance("2026-06-02");
    assert_eq!(
        (account.statements().len(), account.entries("types=authorization.reversal.issuerexpiration").len()),
        (3, 1)
    );
    database.assert_verifies();
}
