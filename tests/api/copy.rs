//! `revolve copy`, from SQLite to the kind of database that the tests run on, and back.

use std::collections::BTreeMap;
use std::process::Stdio;

use reqwest::Method;
use serde_json::json;

use crate::harness::{Account, Books, Database, KEY, Receiver, Reply, Server, eventually};
use crate::postgres::database_at;
use crate::postgres::relay::{Relay, Silence};

fn sqlite_file() -> Database {
    let database = database_at(String::new());
    Database { location: database.folder.path().join("ledger.db").display().to_string(), ..database }
}

fn sandbox_on(database: &Database) -> Server {
    let mut serve = database.command("serve");
    Server::spawn(database, serve.args(["--clock", "2026-03-01T12:00:00Z"]).env("REVOLVE_API_KEY", KEY))
}

fn copy(from: &Database, to: &Database) -> (i32, String) {
    from.run("copy", &["--to", &to.location])
}

/// Posts more rows than one statement carries.
fn import_many(account: &Account) {
    let database = &account.server.database;
    let rows: String = (0..2100).map(|row| format!("refund,row-{row},{},0.01\n", account.card)).collect();
    std::fs::write(database.folder.path().join("rows.csv"), format!("type,token,card_token,amount\n{rows}"))
        .unwrap();
    assert_eq!(database.run("import", &["rows.csv"]).0, 0);
}

/// Every row of every table of a SQLite file, with the type of each value.
fn contents(file: &Database) -> BTreeMap<String, Vec<String>> {
    let tables =
        file.select("SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> 'seaql_migrations'");
    let rows = |table: String| {
        let values =
            file.select(&format!("SELECT 'quote(\"' || name || '\")' FROM pragma_table_info('{table}')"));
        let rows = file.select(&format!("SELECT {} FROM {table} ORDER BY 1", values.join(" || ',' || ")));
        (table, rows)
    };
    tables.into_iter().map(rows).collect()
}

#[test]
fn a_ledger_goes_there_and_back_whole_and_carries_on() {
    let first = sqlite_file();
    let server = sandbox_on(&first);
    let receiver = Receiver::healthy();
    let webhook = receiver.subscribe(&server, &["creditaccountstatements"]);
    let key = first.create_key("read");
    let account = Account::open(&server);
    let purchase = json!({ "token": "é😀 'first' \\N", "amount": 100 });
    let answer = account.send("authorization.clearing", purchase.clone()).created();
    import_many(&account);
    let books = Books::open(&server);
    books.send("10");
    server.advance("2026-05-02");
    eventually("a delivery", || !first.select("SELECT status FROM deliveries").is_empty());
    let before = (account.balances(), account.statements());
    let Account { token, card, .. } = account;
    server.crash();

    let middle = Database::new();
    let last = sqlite_file();
    for (from, to) in [(&first, &middle), (&middle, &last)] {
        let (code, output) = copy(from, to);
        assert!(code == 0 && output.contains("Differences: 0.") && !output.contains("lacks"), "{output}");
    }
    let original = contents(&first);
    assert!(original["entries"].len() > 2100);
    assert!(original == contents(&last), "the rows differ");

    let moved = Server::on(&middle);
    let account = Account { server: &moved, token, card };
    assert_eq!(account.send("authorization.clearing", purchase).created(), answer);
    assert_eq!((account.balances(), account.statements()), before);
    Reply::of(moved.without_key(Method::GET, "/accounts").bearer_auth(key)).ok();
    moved.get(&webhook).ok();
    Account::open(&moved).buy("1");
    moved.advance("2026-06-02");
    middle.assert_verifies();
}

#[test]
fn a_target_that_is_not_empty_is_refused_and_left_as_it_is() {
    let source = sandbox_on(&sqlite_file()).crash();
    let in_use = Server::new().crash();
    let foreign = Database::new();
    foreign.execute("CREATE TABLE orders (name TEXT)");
    let with_rows = Database::new();
    assert_eq!(with_rows.run("migrate", &[]).0, 0);
    with_rows.execute("INSERT INTO prices (symbol, price) VALUES ('ACME', 1)");
    for (target, cause) in
        [(&source, "a ledger"), (&in_use, "a ledger"), (&foreign, "orders"), (&with_rows, "prices")]
    {
        let (code, output) = copy(&source, target);
        assert!(code == 2 && output.contains("not empty") && output.contains(cause), "{output}");
    }
    assert!(foreign.run("verify", &[]).1.contains("no Revolve database"));
    in_use.assert_verifies();
}

#[test]
fn a_copy_that_stops_leaves_no_ledger_and_can_be_made_again() {
    let server = sandbox_on(&sqlite_file());
    import_many(&Account::open(&server));
    let source = server.crash();
    let target = Database::new();
    if target.is_postgres() {
        let relay = Relay::to(&target);
        relay.prepare(Silence { marker: "row-2099", is_delivered: false });
        let mut command = source.command("copy");
        let mut victim =
            command.args(["--to", &relay.database.location]).stdout(Stdio::null()).spawn().unwrap();
        relay.await_silence();
        victim.kill().unwrap();
        victim.wait().unwrap();
    } else {
        assert_eq!(target.run("migrate", &[]).0, 0);
        target
            .execute("CREATE TRIGGER stop BEFORE INSERT ON outbox BEGIN SELECT RAISE(FAIL, 'stopped'); END");
        assert!(copy(&source, &target).1.contains("stopped"));
        target.execute("DROP TRIGGER stop");
    }
    let (code, output) = target.run("verify", &[]);
    assert!(code == 2 && output.contains("no ledger"), "{output}");
    assert_eq!(target.select("SELECT token FROM entries"), [""; 0]);
    assert_eq!(copy(&source, &target).0, 0);
}

#[test]
fn damage_in_the_source_is_found_in_the_copy() {
    let server = sandbox_on(&sqlite_file());
    Account::open_with(&server, json!({ "token": "damaged" })).buy("5");
    let source = server.crash();
    source.execute("UPDATE accounts SET balance = 1");
    let (code, output) = copy(&source, &Database::new());
    assert!(code == 1 && output.contains("account damaged: "), "{output}");
}
