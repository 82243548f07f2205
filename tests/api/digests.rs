//! The hash chain over statements, and the digests that an operator keeps elsewhere.

use serde_json::json;

use crate::harness::{Account, Books, Database, Server};
use crate::stored::restored;

#[track_caller]
pub fn digest_of(database: &Database) -> String {
    let (code, output) = database.run("verify", &[]);
    assert_eq!(code, 0, "{output}");
    output.lines().find_map(|line| line.strip_prefix("Digest: ")).unwrap().to_owned()
}

#[track_caller]
pub fn assert_holds(database: &Database, digest: &str) {
    let (code, output) = database.run("verify", &["--digest", digest]);
    assert!(code == 0 && output.contains(&format!("digest {digest}: holds")), "{output}");
}

/// Checks that only the digest shows the fault.
#[track_caller]
fn assert_only_digest_fails(database: &Database, digest: &str) {
    database.assert_verifies();
    let (code, output) = database.run("verify", &["--digest", digest]);
    assert!(code == 1 && output.contains(&format!("digest {digest}: fails")), "{output}");
}

#[test]
fn verify_notices_any_change_to_a_statement() {
    const SECOND: &str = "account_id = ID AND cycle = 2";
    let update = |change: &str| format!("UPDATE statements SET {change} WHERE {SECOND}");
    let remove = |cycle: u32, tables: &[&str]| {
        tables
            .iter()
            .map(|table| format!("DELETE FROM {table} WHERE account_id = ID AND cycle = {cycle};"))
            .collect()
    };
    let damages = [
        (
            update("body = replace(body, '\"minimum_payment\":0.00', '\"minimum_payment\":9.00')"),
            "was edited",
        ),
        (update("token = 'other'"), "was edited"),
        (update("opens_at = opens_at + 1000"), "was edited"),
        (update("closes_at = closes_at + 1000"), "was edited"),
        (update("cycle = 9"), "cycle 2 was removed"),
        // Citus cannot update a row's account.
        (
            format!(
                "INSERT INTO statements SELECT 999, cycle, token, opens_at, closes_at, body FROM statements
                WHERE {SECOND}; DELETE FROM statements WHERE {SECOND}"
            ),
            "cycle 2 was removed",
        ),
        (
            "UPDATE statements SET cycle = 10 + cycle WHERE account_id = ID AND cycle < 3;
            UPDATE statements SET cycle = 13 - cycle WHERE account_id = ID AND cycle > 10"
                .to_owned(),
            "was edited",
        ),
        (remove(3, &["statements"]), "cycle 3 was removed"),
        (remove(3, &["statements", "statement_hashes"]), "was removed"),
        (remove(3, &["statement_hashes"]), "lost its hash"),
    ];
    // These accounts have no entries, so no balance can show what was done to their statements.
    let server = Server::new();
    let accounts: Vec<_> = damages.iter().map(|_| Account::open(&server)).collect();
    let sound = Account::open(&server);
    server.advance("2026-06-02");
    server.database.assert_verifies();
    for (id, (damage, _)) in (1..).zip(&damages) {
        server.database.tamper(&damage.replace("ID", &format!("{id}")));
    }
    let (code, output) = server.database.run("verify", &[]);
    assert!(code == 1 && !output.contains(&sound.token), "{output}");
    for (account, (damage, report)) in accounts.iter().zip(&damages) {
        let is_reported = output.lines().any(|line| line.contains(&account.token) && line.contains(report));
        assert!(is_reported, "{damage}:\n{output}");
    }
}

#[test]
fn the_statements_of_the_first_release_are_chained_when_it_is_opened() {
    let database = restored();
    database.assert_verifies();
    database.tamper("UPDATE statements SET closes_at = closes_at + 1000 WHERE cycle = 1");
    let (code, output) = database.run("verify", &[]);
    assert!(code == 1 && output.contains("was edited"), "{output}");
}

/// The fixture has the same rows on both databases, so this also shows that a digest survives a copy.
#[test]
fn a_digest_is_the_same_on_each_database_and_in_each_version() {
    assert_eq!(
        digest_of(&restored()),
        "v1-22-1816912b4bb15939ce9c476b92402ee37ff3f448184b9db41a0823e0b1ffa5ed"
    );
}

#[test]
fn a_digest_holds_while_the_ledger_grows() {
    let server = Server::new();
    let database = &server.database;
    let books = Books::open(&server);
    let account = Account::open(&server);
    let deposit = |body| server.post(&format!("/v1/accounts/{}/deposits", books.firm), body).ok();
    let steps: [&dyn Fn(); 6] = [
        &|| drop(account.buy("100")),
        &|| drop(deposit(json!({ "symbol": "ACME", "qty": 2, "price": 5 }))),
        &|| drop(books.send("10")),
        &|| server.advance("2026-05-02"),
        &|| drop(Server::on_with(database, &[("REVOLVE_CREDIT__MINIMUM_PAYMENT_FLOOR", "40")])),
        &|| drop(Account::open(&server).buy("1")),
    ];
    let mut digests = vec![digest_of(database)];
    for step in steps {
        step();
        let digest = digest_of(database);
        assert!(!digests.contains(&digest));
        digests.push(digest);
    }
    let arguments = Vec::from_iter(digests.iter().flat_map(|digest| ["--digest", digest]));
    let (code, output) = database.run("verify", &arguments);
    assert_eq!((code, output.matches(": holds").count()), (0, digests.len()), "{output}");
    assert_eq!(database.run("verify", &["--digest", &digests[0][..40]]).0, 2);
}

#[test]
fn a_digest_fails_on_a_history_that_was_cut_short_or_went_another_way() {
    let buy = |database: &Database, amount| {
        let server = Server::on(database);
        let account = Account { server: &server, token: "a".to_owned(), card: "c".to_owned() };
        account.send("refund", json!({ "token": "last", "amount": amount })).created();
    };
    let real = restored();
    let before = digest_of(&real);
    buy(&real, 1);
    let after = digest_of(&real);

    let older_copy = restored();
    assert_only_digest_fails(&older_copy, &after);
    buy(&older_copy, 2);
    assert_only_digest_fails(&older_copy, &after);
    assert_holds(&older_copy, &before);
}

#[test]
fn a_digest_fails_on_a_statement_that_was_rewritten_with_fresh_hashes() {
    let database = restored();
    let digest = digest_of(&database);
    database.tamper(
        "UPDATE statements SET closes_at = closes_at + 1000 WHERE cycle = 1;
        DELETE FROM statement_hashes; INSERT INTO unchained_accounts SELECT id FROM accounts",
    );
    assert_only_digest_fails(&database, &digest);
}

#[test]
fn marking_an_account_as_not_yet_hashed_hides_no_edit() {
    let database = restored();
    digest_of(&database);
    // The trigger keeps the mark in place, as the lack of a right to write does.
    let keep_mark = if database.is_postgres() {
        "CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'kept'; END $$;
        CREATE TRIGGER keep BEFORE DELETE ON unchained_accounts EXECUTE FUNCTION keep()"
    } else {
        "CREATE TRIGGER keep BEFORE DELETE ON unchained_accounts BEGIN SELECT RAISE(ABORT, 'kept'); END"
    };
    database.tamper(
        "UPDATE statements SET closes_at = closes_at + 1000 WHERE cycle = 1; DELETE FROM statement_hashes WHERE cycle > 1;
        INSERT INTO unchained_accounts SELECT id FROM accounts",
    );
    database.execute(keep_mark);
    let (code, output) = database.run("verify", &[]);
    assert!(code == 1 && output.contains("was edited") && !output.contains("Digest: "), "{output}");
}
