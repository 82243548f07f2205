//! Bills follow the settings that are recorded in the database, whichever process runs.

use serde_json::json;

use crate::harness::{Account, Database, KEY, Server, column, eventually, fields, text};

const FLOOR: &str = "REVOLVE_CREDIT__MINIMUM_PAYMENT_FLOOR";
const SUSPEND: &str = "REVOLVE_CREDIT__SUSPEND_AFTER_DAYS";

/// Runs a command with these variables, checks that it succeeds, and gives all that it printed.
#[track_caller]
fn run_with(database: &Database, variables: &[(&str, &str)], words: &str) -> String {
    let mut words = words.split(' ');
    let mut command = database.command(words.next().unwrap());
    let output = command.args(words).envs(variables.iter().copied()).output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{printed}");
    printed
}

/// Gives each recorded change of a setting as its date and its value.
fn changes(database: &Database, name: &str) -> Vec<String> {
    let listed = run_with(database, &[], "verify --settings");
    listed.lines().filter_map(|line| line.strip_prefix(name)).map(|rest| rest.trim().to_owned()).collect()
}

fn owing(server: &Server) -> Account<'_> {
    let account = Account::open_with(server, json!({ "token": "a" }));
    account.buy("500");
    account
}

fn seen_by(server: &Server) -> Account<'_> {
    Account { server, token: "a".to_owned(), card: String::new() }
}

fn minimums(account: &Account) -> Vec<String> {
    column(&account.statements(), "min_payment_due")
}

#[test]
fn a_process_without_the_settings_bills_by_the_recorded_ones() {
    let first = Server::with_settings(&[(FLOOR, "40")]);
    owing(&first);
    assert!(first.log().contains("recorded a setting"), "{}", first.log());
    let database = first.crash();
    database.let_time_pass("2026-04-02T17:00:00Z");
    run_with(&database, &[], "close");

    let second = Server::on(&database);
    let account = seen_by(&second);
    account.pay("40");
    second.advance("2026-05-02");
    assert_eq!(minimums(&account), ["40.00", "40.00"]);

    // The same value in another spelling is no change.
    run_with(&database, &[(FLOOR, "40.00")], "close");
    assert_eq!(changes(&database, "credit.minimum_payment_floor"), ["2026-03-01T05:00:00.000Z 40.00"]);
}

#[test]
fn a_running_server_follows_a_change_and_earlier_cycles_keep_their_values() {
    let server = Server::with_settings(&[(FLOOR, "40")]);
    let account = owing(&server);
    server.advance("2026-04-02");
    account.pay("40");
    run_with(&server.database, &[(FLOOR, "60")], "close");
    server.advance("2026-05-02");
    assert_eq!(minimums(&account), ["40.00", "60.00"]);
    assert!(server.log().contains("another process recorded a setting"), "{}", server.log());

    // This replays both cycles. Had the first one's minimum become 60, the payment of 40 would have left arrears.
    account.send("refund", json!({ "amount": 1, "impact_time": "2026-03-10T12:00:00Z" })).created();
    assert_eq!(fields(&account.get("/delinquencystate").ok(), "is_delinquent"), "false");
    let verified = run_with(&server.database, &[(FLOOR, "99")], "verify");
    assert!(verified.contains("2026-04-02T17:00:00.000Z 60.00"), "{verified}");
}

#[test]
fn a_close_that_is_done_late_uses_the_settings_of_its_own_time() {
    let server = Server::new();
    owing(&server);
    let database = server.crash();
    database.let_time_pass("2026-04-10T17:00:00Z");
    let server = Server::on_with(&database, &[(FLOOR, "60")]);
    let account = seen_by(&server);
    account.pay("25");
    server.advance("2026-05-02");
    assert_eq!(minimums(&account), ["25.00", "60.00"]);
    database.assert_verifies();
}

#[test]
fn an_import_that_is_running_takes_up_a_change() {
    let server = Server::new();
    let card = Account::open(&server).card;
    let database = server.crash();
    let row = |row| format!("{},{card},0.01\n", if row % 200 == 0 { "authorization" } else { "refund" });
    let rows: String = (0..8000).map(row).collect();
    std::fs::write(database.folder.path().join("rows.csv"), format!("type,card_token,amount\n{rows}"))
        .unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| run_with(&database, &[], "import rows.csv"));
        let is_under_way = || !database.select("SELECT token FROM entries WHERE sequence = 600").is_empty();
        eventually("the import to be under way", is_under_way);
        run_with(&database, &[("REVOLVE_CREDIT__AUTHORIZATION_HOLD_DAYS", "2")], "close");
    });
    let holds = database.select(
        "SELECT ((due_at - impact_at) / 86400000000) || ' days '
            || CASE WHEN commit_number > (SELECT MAX(commit_number) FROM settings) THEN 'after' ELSE 'before' END
        FROM records JOIN entries USING (account_id, token) WHERE kind = 'authorization'",
    );
    assert_eq!(holds.len(), 40);
    assert!(holds.iter().all(|hold| hold == "7 days before" || hold == "2 days after"), "{holds:?}");
}

#[test]
fn dry_runs_and_readers_record_nothing_and_jobs_that_bill_do() {
    let server = Server::new();
    let account = owing(&server);
    let database = &server.database;
    let rows = format!("type,card_token,amount\nrefund,{},1\n", account.card);
    std::fs::write(database.folder.path().join("rows.csv"), rows).unwrap();
    for words in
        ["import --dry-run rows.csv", "recompute --dry-run", "verify", "export --account a", "keys list"]
    {
        run_with(database, &[(FLOOR, "99")], words);
    }
    for (floor, words) in [("31", "import rows.csv"), ("32", "recompute"), ("33", "close")] {
        run_with(database, &[(FLOOR, floor)], words);
    }
    let expected =
        ["25.00", "31.00", "32.00", "33.00"].map(|floor| format!("2026-03-01T05:00:00.000Z {floor}"));
    assert_eq!(changes(database, "credit.minimum_payment_floor"), expected);
}

#[test]
fn a_sanction_stays_on_until_it_is_turned_off() {
    let first = Server::with_settings(&[(SUSPEND, "10")]);
    owing(&first);
    let server = Server::on(&first.crash());
    let status = |account: &Account| text(&account.get("").ok()["status"]);
    // These two miss their first due dates, at the end of April and of May.
    let early = seen_by(&server);
    server.advance("2026-04-01");
    let late = Account::open(&server);
    late.buy("500");
    server.advance("2026-06-03");
    assert_eq!([status(&early), status(&late)], ["SUSPENDED", "ACTIVE"]);
    assert_eq!(fields(&late.get("/delinquencystate").ok(), "is_delinquent"), "true");

    // Nothing touches the account between the change and the day on which it would have been suspended.
    run_with(&server.database, &[(SUSPEND, "off")], "close");
    server.advance("2026-06-20");
    assert_eq!([status(&early), status(&late)], ["SUSPENDED", "ACTIVE"]);
    assert_eq!(
        changes(&server.database, "credit.suspend_after_days"),
        ["2026-03-01T05:00:00.000Z 10", "2026-06-03T17:00:00.000Z \"off\""]
    );
    server.database.assert_verifies();
}

#[test]
fn products_are_recorded_and_a_running_server_follows_them() {
    let database = Database::new();
    let write_product = |rate: &str| {
        let usages = format!(
            r#"[{{ type = "PURCHASE", aprs = [{{ type = "GO_TO", schedule = [{{ value = "{rate}" }}] }}] }}]"#
        );
        let product = format!("[[products]]\ntoken = 'Gold'\ncredit_limit = 900\nusages = {usages}\n");
        std::fs::write(database.folder.path().join("settings.toml"), product).unwrap();
    };
    write_product("19.99");
    let mut with_file = database.command("serve");
    Server::spawn(&database, with_file.args(["--config", "settings.toml"]).env("REVOLVE_API_KEY", KEY))
        .crash();
    let server = Server::on(&database);
    let open = || server.post("/accounts", json!({ "user_token": "u", "credit_product_token": "Gold" }));
    let terms = || fields(&open().created(), "credit_limit usages/0/aprs/0/schedule/0/value");
    assert_eq!(terms(), "900.00 19.99");

    run_with(&database, &[], "close --config settings.toml");
    write_product("24.5");
    run_with(&database, &[], "close --config settings.toml");
    eventually("the new rate", || terms() == "900.00 24.5");
    assert_eq!(changes(&database, "products").len(), 2);

    std::fs::write(database.folder.path().join("settings.toml"), "products = []").unwrap();
    run_with(&database, &[], "close --config settings.toml");
    eventually("the product to be withdrawn", || open().status == 400);
}

#[test]
fn a_ledger_of_the_first_release_takes_its_first_recorded_value_for_what_is_overdue() {
    let database = crate::stored::restored();
    run_with(&database, &[], "recompute");
    database.let_time_pass("2026-06-02T17:00:00Z");
    run_with(&database, &[(FLOOR, "41.23")], "close");
    let bodies = database.select("SELECT body FROM statements WHERE cycle = 3");
    assert!(!bodies.is_empty() && bodies.iter().all(|body| body.contains(r#""floor":41.23"#)), "{bodies:?}");
    database.assert_verifies();
}

#[test]
fn an_edited_setting_is_a_difference() {
    let database = Server::new().crash();
    database.tamper("UPDATE settings SET value = 'x' WHERE name = 'credit.minimum_payment_floor'");
    let (code, output) = database.run("verify", &[]);
    assert!(code == 1 && output.contains("credit.minimum_payment_floor: was edited"), "{output}");
    assert_eq!(database.run("close", &[]).0, 2);
}

#[test]
fn a_misspelt_variable_is_named_without_its_value() {
    let server = Server::with_settings(&[
        ("REVOLVE_APIKEY", "hush"),
        ("REVOLVE_SERVICE_HOST", "127.0.0.1"),
        ("REVOLVE_TEST_ROUNDS", "1"),
    ]);
    let log = server.log();
    assert!(log.contains("REVOLVE_APIKEY") && !log.contains("hush"), "{log}");
    assert_eq!(log.matches("is not a setting").count(), 1, "{log}");
}

#[test]
fn an_upgrade_by_migrate_records_the_settings_that_it_is_given() {
    let database = crate::stored::restored();
    run_with(&database, &[(FLOOR, "40")], "migrate");
    let recorded = changes(&database, "credit.minimum_payment_floor");
    assert!(recorded.len() == 1 && recorded[0].contains("40.00"), "{recorded:?}");
}
