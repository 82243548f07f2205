use reqwest::Method;
use serde_json::json;

use crate::harness::{Account, Database, KEY, Reply, Server, column, eventually, fields};

#[test]
fn a_key_is_taken_as_basic_or_bearer_and_only_whole() {
    let server = Server::new();
    let (id, secret) = KEY.split_once(':').unwrap();
    let accounts = || server.without_key(Method::GET, "/v3/accounts");
    assert_eq!(Reply::of(server.without_key(Method::GET, "/health")).ok()["status"], "ok");
    Reply::of(accounts().basic_auth(id, Some(secret))).ok();
    for request in [
        accounts(),
        accounts().basic_auth(id, Some("wrong")),
        accounts().basic_auth("other", Some(secret)),
        accounts().bearer_auth(secret),
        server.without_key(Method::POST, "/sandbox/clock"),
        server.without_key(Method::GET, "/no/such/route"),
    ] {
        Reply::of(request).refused(401, "Authorization");
    }
}

#[test]
fn the_first_start_makes_a_key_prints_it_once_and_stores_only_its_hash() {
    let database = Database::new();
    let key = Server::spawn(&database, &mut database.command("serve"))
        .greeting
        .rsplit(' ')
        .next()
        .unwrap()
        .to_owned();
    let server = Server::spawn(&database, &mut database.command("serve"));
    assert_eq!(server.greeting, "");
    Reply::of(server.without_key(Method::GET, "/accounts").bearer_auth(&key)).ok();
    server.get("/accounts").refused(401, "Authorization");
    assert!(!database.select("SELECT secret_hash FROM api_keys")[0].contains(key.split_once(':').unwrap().1));
}

#[test]
fn a_live_database_has_no_clock_and_a_sandbox_keeps_its_own() {
    let live = Server::on(&Database::new());
    live.get("/sandbox/clock").refused(404, "route");
    let (code, output) =
        live.database.run("serve", &["--listen", "127.0.0.1:0", "--clock", "2026-01-01T00:00:00Z"]);
    assert!(code == 2 && output.contains("cannot become a sandbox"), "{output}");

    let database = Server::new().crash();
    let sandbox = Server::spawn(
        &database,
        database.command("serve").args(["--clock", "2030-01-01T00:00:00Z"]).env("REVOLVE_API_KEY", KEY),
    );
    assert_eq!(sandbox.get("/sandbox/clock").ok()["now"], "2026-03-01T05:00:00.000Z");
}

#[test]
fn close_catches_up_after_downtime_and_changes_nothing_the_second_time() {
    let history = |server: &Server| {
        let fees = json!([{ "type": "LATE_PAYMENT_FEE", "schedule": [{ "method": "FLAT", "value": 35 }] }]);
        let account = Account::open_with(server, json!({ "token": "a", "config": { "fees": fees } }));
        account.buy("500");
        account.event("authorization", "20");
    };
    let figures = |server: &Server| {
        let account = Account { server, token: "a".to_owned(), card: String::new() };
        let statements =
            account.all("/statements?fields=closing_date,closing_balance,min_payment_due,available_credit");
        (statements, account.entries("fields=id,type,amount,impact_time"))
    };
    let running = Server::new();
    let stopped = Server::new();
    history(&running);
    history(&stopped);
    running.advance("2026-07-10T00:00:00Z");
    let database = stopped.crash();
    database.let_time_pass("2026-07-10T00:00:00Z");

    assert_eq!(
        database.run("close", &[]),
        (0, "Statements issued: 4. Entries posted: 7. Journals settled: 0.\n".to_owned())
    );
    assert_eq!(
        database.run("close", &[]),
        (0, "Statements issued: 0. Entries posted: 0. Journals settled: 0.\n".to_owned())
    );
    assert_eq!(figures(&Server::on(&database)), figures(&running));
}

#[test]
fn a_live_server_closes_cycles_by_itself() {
    let database = Database::new();
    let past = Server::spawn(
        &database,
        database.command("serve").args(["--clock", "2020-01-01T12:00:00Z"]).env("REVOLVE_API_KEY", KEY),
    );
    let token = Account::open(&past).token;
    past.crash().execute("UPDATE installation SET sandbox_clock = NULL");
    let live = Server::on(&database);
    let account = Account { server: &live, token, card: String::new() };
    eventually("the scheduler", || account.statements().len() > 12);
}

#[test]
fn close_carries_on_past_a_damaged_account_and_names_it() {
    let server = Server::new();
    for token in ["damaged", "sound"] {
        Account::open_with(&server, json!({ "token": token }));
    }
    let database = server.crash();
    database.execute("UPDATE accounts SET terms = 'nonsense' WHERE token = 'damaged'");
    database.let_time_pass("2026-04-02T00:00:00Z");
    let (code, output) = database.run("close", &[]);
    assert!(
        code == 1 && output.contains("Statements issued: 1.") && output.contains("account damaged failed"),
        "{output}"
    );
}

#[test]
fn verify_finds_what_was_tampered_with() {
    let server = Server::new();
    let damages = [
        ("UPDATE accounts SET balance = balance + 1 WHERE id = ID", "balance is"),
        ("UPDATE accounts SET hold = 0 WHERE id = ID", "hold is"),
        ("UPDATE entries SET amount = 1 WHERE sequence = 1 AND account_id = ID", "balance impact"),
        ("DELETE FROM entries WHERE sequence = 1 AND account_id = ID", "sequence number"),
        ("UPDATE entries SET credit = 'cash' WHERE moved > 0 AND account_id = ID", "ledger movements"),
        (
            "UPDATE statements SET body = replace(body, '100.00', '100.01') WHERE account_id = ID",
            "closing balance",
        ),
        ("DELETE FROM statements WHERE account_id = ID", "on no statement"),
        ("DELETE FROM records WHERE kind = 'authorization' AND account_id = ID", "open authorizations"),
        ("UPDATE entries SET entry_type = 'gift' WHERE account_id = ID", "cannot be read"),
    ];
    let accounts: Vec<_> = damages.iter().map(|_| Account::open(&server)).collect();
    accounts.iter().for_each(|account| drop(account.buy("100")));
    server.advance("2026-04-02");
    accounts.iter().for_each(|account| drop(account.event("authorization", "5")));
    server.database.assert_verifies();

    for (id, (damage, _)) in (1..).zip(damages) {
        server.database.tamper(&damage.replace("ID", &format!("{id}")));
    }
    let (code, output) = server.database.run("verify", &[]);
    assert_eq!(code, 1, "{output}");
    for (account, (damage, report)) in accounts.iter().zip(damages) {
        assert!(
            output.lines().any(|line| line.contains(&account.token) && line.contains(report)),
            "{damage}:\n{output}"
        );
    }
}

#[test]
fn batch_commands_refuse_a_database_that_is_missing_or_newer() {
    let database = Database::new();
    for verb in ["close", "verify"] {
        let (code, output) = database.run(verb, &[]);
        assert!(code == 2 && output.contains("no Revolve database"), "{output}");
    }
    Server::on(&database).crash().execute("INSERT INTO seaql_migrations VALUES ('9999_future', 0)");
    let (code, output) = database.run("verify", &[]);
    assert!(code == 2 && output.contains("newer version"), "{output}");
}

#[test]
fn the_demo_prints_a_curl_line_that_shows_interest() {
    let database = Database::new();
    let mut demo = Server::spawn(&database, &mut database.command("demo"));
    let curl = demo.output.by_ref().map(Result::unwrap).find(|line| line.starts_with("curl ")).unwrap();
    let words: Vec<_> = curl.split(' ').collect();
    let key = words[3];
    let path = words[4].trim_matches('\'').strip_prefix(&demo.url).unwrap();
    let get = |path| Reply::of(demo.without_key(Method::GET, path).bearer_auth(key)).items();
    assert_eq!(fields(&get(path)[0], "type detail_object/goto_apr"), "account.interest 24.99");
    let mut cycle_types =
        column(&get("/accounts/demo-recovering/statements?count=100&sort_by=createdTime"), "cycle_type");
    assert_eq!(cycle_types.len(), 12);
    cycle_types.dedup();
    assert_eq!(
        cycle_types,
        ["TRANSACTING", "BEGINNING_REVOLVING", "REVOLVING", "END_REVOLVING", "TRANSACTING"]
    );
    database.assert_verifies();
    assert_eq!(database.run("demo", &["--listen", "127.0.0.1:0"]).0, 2);
}

#[test]
fn migrate_makes_the_tables_and_leaves_the_kind_of_ledger_to_the_first_server() {
    let database = Database::new();
    let (code, output) = database.run("migrate", &[]);
    assert!(code == 0 && output.contains("Applied 0001_credit_ledger."), "{output}");
    let (code, output) = database.run("migrate", &[]);
    assert!(code == 0 && !output.contains("Applied"), "{output}");
    let (code, output) = database.run("verify", &[]);
    assert!(code == 2 && output.contains("no ledger"), "{output}");

    let mut serve = database.command("serve");
    let server =
        Server::spawn(&database, serve.args(["--clock", "2030-01-01T00:00:00Z"]).env("REVOLVE_API_KEY", KEY));
    assert_eq!(server.get("/sandbox/clock").ok()["now"], "2030-01-01T00:00:00.000Z");
    assert_eq!(database.run("migrate", &[]).0, 0);
    database.execute("INSERT INTO seaql_migrations VALUES ('9999_future', 0)");
    let (code, output) = database.run("migrate", &[]);
    assert!(code == 2 && output.contains("newer version"), "{output}");
}

#[test]
fn servers_that_start_together_on_a_new_database_share_one_ledger() {
    let database = Database::new();
    let servers = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(|| Server::on(&database))).map(|starting| starting.join().unwrap())
    });
    let account = Account::open(&servers[0]);
    servers.iter().for_each(|server| drop(account.via(server).buy("1")));
    assert_eq!(account.balances(), "4.00 996.00");
}

fn files_beside(database: &Database) -> Vec<String> {
    let files = std::fs::read_dir(database.folder.path()).unwrap();
    let mut names: Vec<_> = files.map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn an_address_becomes_neither_a_file_nor_a_line_of_output() {
    let empty = Database::new();
    let file = Database { location: "ledger.db".to_owned(), ..empty.clone() };
    assert_eq!(file.run("migrate", &[]).0, 0);
    let before = files_beside(&file);
    for address in ["host=127.0.0.1 password=hush", "mysql://me:hush@127.0.0.1/cards", "me:hush@127.0.0.1"] {
        let named = Database { location: address.to_owned(), ..empty.clone() };
        for (code, output) in [
            named.run("migrate", &[]),
            file.run("backup", &[address]),
            file.run("copy", &["--to", address]),
            file.run("export", &["--ledger", "--output", address]),
        ] {
            assert!(code == 2 && output.contains("URL") && !output.contains("hush"), "{output}");
        }
    }
    assert_eq!(files_beside(&file), before);
}

#[test]
fn only_their_owner_can_read_the_files_of_a_new_sqlite_database_and_its_copies() {
    use std::os::unix::fs::PermissionsExt;

    let database = Database { location: "ledger.db".to_owned(), ..Database::new() };
    let server = Server::on(&database);
    Account::open(&server);
    assert_eq!(database.run("backup", &["backup.db"]).0, 0);
    assert_eq!(database.run("copy", &["--to", "copy.db"]).0, 0);
    let path = |name| database.folder.path().join(name);
    for name in ["ledger.db", "ledger.db-wal", "ledger.db-shm", "ledger.db-lock", "backup.db", "copy.db"] {
        assert_eq!(path(name).metadata().unwrap().permissions().mode() & 0o777, 0o600, "{name}");
    }
    assert!(!server.log().contains("chmod"));
    std::fs::set_permissions(path("ledger.db"), PermissionsExt::from_mode(0o644)).unwrap();
    assert!(Server::on(&database).log().contains("chmod 600"));
}

#[test]
fn verify_and_export_leave_a_backup_as_it_is() {
    let database = Database { location: "ledger.db".to_owned(), ..Database::new() };
    Account::open(&Server::on(&database)).buy("1");
    assert_eq!(database.run("backup", &["backup.db"]).0, 0);
    let backup = Database { location: "backup.db".to_owned(), ..database };
    let state = || (files_beside(&backup), std::fs::read(backup.folder.path().join("backup.db")).unwrap());
    let before = state();
    backup.assert_verifies();
    assert_eq!(backup.run("export", &["--ledger"]).0, 0);
    assert!(state() == before);
}

#[test]
fn a_backup_upgrades_neither_its_source_nor_itself() {
    let folder = Database::new();
    let file =
        |name| Database { location: folder.folder.path().join(name).display().to_string(), ..folder.clone() };
    let old = file("old.db");
    std::fs::write(&old.location, include_bytes!("../fixtures/format-1.db")).unwrap();
    assert_eq!(old.run("backup", &["backup.db"]).0, 0);
    for database in [old, file("backup.db")] {
        assert_eq!(database.select("SELECT version FROM seaql_migrations"), ["0001_credit_ledger"]);
    }
}

#[test]
fn a_server_whose_writer_is_kept_waiting_is_not_ready() {
    let database = Database { location: "ledger.db".to_owned(), ..Database::new() };
    let server = Server::on(&database);
    let account = Account::open(&server);
    let turn = std::fs::File::open(database.folder.path().join("ledger.db-lock")).unwrap();
    turn.lock().unwrap();
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| account.buy("1"));
        eventually("the server to say that it is not ready", || server.get("/ready").status == 503);
        assert!(!waiting.is_finished());
        drop(turn);
    });
    server.get("/ready").ok();
}
