//! Commits that do not wait for each other, and so end in another order than that of their numbers.

use std::thread;

use serde_json::json;

use super::{await_lock_waits, database_at, holding, purchase, shared_database};
use crate::digests::{assert_holds, digest_of};
use crate::harness::{Account, Server, fields, text};

const BOOKS: &str = "/a/api/acct-svcs/v1/default";
const HOLD_THE_SEQUENCER: &str = "SELECT FROM log_head FOR UPDATE";

/// Gives the id of each entry's event, with the entry's token.
fn feed(server: &Server) -> Vec<String> {
    let events = server.get("/v3/events?count=100&events=creditjournalentries").items();
    events.iter().map(|event| fields(event, "id data/token")).collect()
}

fn receivable_lines(server: &Server) -> Vec<String> {
    let balance = server.get(&format!("{BOOKS}/trial-balance")).ok();
    let ledgers = balance["accounts"].as_array().unwrap();
    let receivable = ledgers.iter().find(|it| it.to_string().contains("card_receivable")).unwrap();
    let search = json!({ "accountId": text(&receivable["accountId"]) });
    let page = server.post(&format!("{BOOKS}/transactions/search"), search).ok();
    page["transactions"].as_array().unwrap().iter().map(|line| fields(line, "runningBalance")).collect()
}

#[test]
#[ignore = "run by .ci/faults"]
fn a_slow_commit_holds_up_no_other_lane_and_is_skipped_by_nothing() {
    let database = shared_database();
    let server = Server::on(&database);
    let accounts = [Account::open(&server), Account::open(&server)];
    let [slow, quick] = &accounts;
    // After these, the server knows the lane of each card.
    purchase(slow, "first").created();
    purchase(quick, "second").created();
    // This takes the place of the first account's next entry, so its commit waits with its number drawn.
    let rival = "CREATE TEMPORARY TABLE rival AS SELECT * FROM entries WHERE token = 'first';
        UPDATE rival SET sequence = 2; INSERT INTO entries SELECT * FROM rival";

    let digest = thread::scope(|scope| {
        let (waiting, digest) = holding(&database, rival, || {
            let waiting = scope.spawn(|| purchase(slow, "slow"));
            await_lock_waits(&database, 1);
            purchase(quick, "quick").created();
            assert_eq!(feed(&server), ["1 first", "2 second", "3 quick"]);
            assert_eq!(receivable_lines(&server), ["2.00", "1.00"]);
            (waiting, digest_of(&database))
        });
        waiting.join().unwrap().created();
        digest
    });
    assert_eq!(feed(&server), ["1 first", "2 second", "3 quick", "4 slow"]);
    assert_eq!(receivable_lines(&server), ["4.00", "3.00", "2.00", "1.00"]);
    assert_holds(&database, &digest);
    assert_ne!(digest_of(&database), digest);
}

#[test]
#[ignore = "run by .ci/faults"]
fn postings_go_on_without_the_sequencer_and_their_events_outlast_a_crash_and_a_copy() {
    let database = shared_database();
    let server = Server::on(&database);
    let account = Account::open(&server);
    let card = account.card.clone();
    purchase(&account, "a").created();
    assert_eq!(feed(&server), ["1 a"]);
    holding(&database, HOLD_THE_SEQUENCER, || {
        purchase(&account.via(&server), "b").created();
        purchase(&account.via(&server), "c").created();
        assert_eq!(feed(&server), ["1 a"]);
        server.signal("KILL");
    });
    assert_eq!(database.select("SELECT events FROM unnumbered_events").len(), 2);

    let folder = tempfile::tempdir().unwrap();
    let copies = [database_at(folder.path().join("copy.db").display().to_string()), shared_database()];
    for copy in &copies {
        assert_eq!(database.run("copy", &["--to", &copy.location]).0, 0);
    }
    for ledger in copies.iter().chain([&database]) {
        let server = Server::on(ledger);
        purchase(&Account { server: &server, token: String::new(), card: card.clone() }, "d").created();
        assert_eq!(feed(&server), ["1 a", "2 b", "3 c", "4 d"]);
        ledger.assert_verifies();
    }
}

#[test]
#[ignore = "run by .ci/faults"]
fn nothing_is_posted_under_a_number_that_the_ledger_has_passed() {
    let database = shared_database();
    let server = Server::on(&database);
    let account = Account::open(&server);
    (0..5).for_each(|_| drop(account.buy("1")));
    assert_eq!(feed(&server).len(), 5);
    database.execute("ALTER TABLE unnumbered_events ALTER COLUMN commit_number RESTART");
    purchase(&account, "late").expect(500);

    let log = server.log();
    let (_, advice) = log.split_once("is behind the ledger").unwrap();
    database.execute(advice.split('`').nth(1).unwrap());
    purchase(&account, "late").created();
    assert_eq!(feed(&server)[5], "6 late");
    database.assert_verifies();
}
