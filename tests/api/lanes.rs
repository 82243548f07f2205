//! Several writers in a process, and several processes. On SQLite, which has one writer, the same must hold.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::{Value, json};

use crate::harness::{Account, RACERS, Server, column, fields, race, text};

const FOUR_WRITERS: &[(&str, &str)] = &[("REVOLVE_WRITERS", "4")];

/// Reads the feed from a cursor to its present end, and moves the cursor there.
fn read_on(server: &Server, cursor: &mut String) -> Vec<Value> {
    let mut events = Vec::new();
    loop {
        let page = server.get(&format!("/v3/events?count=100&cursor={cursor}")).ok();
        events.extend_from_slice(page["data"].as_array().unwrap());
        *cursor = text(&page["next_cursor"]);
        if page["is_more"] == false {
            return events;
        }
    }
}

#[test]
fn a_reader_of_the_feed_misses_nothing_while_eight_writers_race() {
    const PURCHASES: usize = 15;
    let first = Server::with_settings(FOUR_WRITERS);
    let second = Server::on_with(&first.database, FOUR_WRITERS);
    let servers = [&first, &second];
    let accounts = Vec::from_iter((0..RACERS / 2).map(|_| Account::open(&first)));
    let mut start = "0".to_owned();
    read_on(&first, &mut start);

    let buying = AtomicUsize::new(RACERS - 1);
    let mut followed = race(|racer| {
        let mut cursor = start.clone();
        let mut events = Vec::new();
        if racer > 0 {
            let account = accounts[racer / 2].via(servers[racer % 2]);
            (0..PURCHASES).for_each(|_| drop(account.buy("1")));
            buying.fetch_sub(1, Ordering::SeqCst);
            return events;
        }
        for server in servers.into_iter().cycle() {
            let is_last = buying.load(Ordering::SeqCst) == 0;
            events.extend(read_on(server, &mut cursor));
            if is_last {
                break;
            }
        }
        events
    });

    let followed = followed.swap_remove(0);
    let ids = (start.parse::<usize>().unwrap() + 1..).take((RACERS - 1) * PURCHASES);
    assert_eq!(column(&followed, "id"), Vec::from_iter(ids.map(|id| id.to_string())));
    assert_eq!(followed, read_on(&second, &mut start));
    let mut by_account = BTreeMap::<String, Vec<String>>::new();
    for event in &followed {
        by_account.entry(fields(event, "data/account_token")).or_default().push(fields(event, "data/token"));
    }
    for account in &accounts {
        assert_eq!(by_account[&account.token], column(&account.entries(""), "token"));
    }
    first.database.assert_verifies();
}

#[test]
fn what_one_server_has_answered_is_in_the_feed_of_another_at_once() {
    let first = Server::with_settings(FOUR_WRITERS);
    let second = Server::on(&first.database);
    let account = Account::open(&first);
    let mut cursor = "now".to_owned();
    read_on(&second, &mut cursor);
    for _ in 0..10 {
        let token = text(&account.buy("1")["token"]);
        let events = read_on(&second, &mut cursor);
        assert_eq!(Vec::from_iter(events.iter().map(|event| fields(event, "data/token"))), [token]);
    }
}

/// Near the limit, each answer depends on all the rows before it. Some rows name only an earlier one, and some take
/// a token that a row of another account has used, in the same group or long before.
#[test]
fn an_import_gives_the_same_ledger_with_one_writer_as_with_four() {
    const ACCOUNTS: usize = 7;
    let row = |row: usize| {
        let card = format!("card-{}", row % ACCOUNTS);
        match row {
            700 | 2900 => format!("authorization.clearing,row-{},{card},,3\n", row - 1),
            1800 => format!("authorization.clearing,row-3,{card},,3\n"),
            2200..2210 => format!("authorization.reversal,row-{row},,row-{},\n", row - 2100),
            _ if row % 50 == 49 => format!("refund,row-{row},{card},,40\n"),
            _ => format!("authorization,row-{row},{card},,{}\n", 1 + row % 5),
        }
    };
    let rows: String = (0..4000).map(row).collect();
    let [alone, shared] = ["1", "4"].map(|writers| {
        let server = Server::new();
        let accounts = [0, 1, 2, 3, 4, 5, 6].map(|number| {
            let account = Account::open_with(&server, json!({ "token": format!("account-{number}") }));
            account
                .post("/cards", json!({ "token": format!("card-{number}"), "user_token": "holder" }))
                .created();
            account
        });
        let database = &server.database;
        let header = "type,token,card_token,preceding_related_transaction_token,amount";
        std::fs::write(database.folder.path().join("rows.csv"), format!("{header}\n{rows}")).unwrap();
        let import =
            database.command("import").arg("rows.csv").env("REVOLVE_WRITERS", writers).output().unwrap();
        database.assert_verifies();
        let journals = accounts.map(|account| column(&account.entries(""), "token"));
        (String::from_utf8(import.stdout).unwrap(), journals)
    });
    let (summary, journals) = &alone;
    assert!(summary.contains("Rejected: 3.") && !summary.contains("Declined: 0."), "{summary}");
    assert!(journals.iter().all(|journal| journal.len() > 300));
    assert_eq!(alone, shared);
}

#[test]
fn the_number_of_writers_has_bounds() {
    let server = Server::new();
    for writers in ["0", "17"] {
        let close = server.database.command("close").env("REVOLVE_WRITERS", writers).output().unwrap();
        assert!(String::from_utf8(close.stderr).unwrap().contains("writers must be from 1 to 16"));
    }
}
