//! One account's trouble holds up no other, in webhooks, the feed and streams.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::endpoint::Endpoint;
use crate::console::Visitor;
use crate::harness::{Account, Books, KEY, Server, column, eventually, fields, text};

/// No retry comes by itself while a test runs.
const NO_RETRIES: (&str, &str) = ("REVOLVE_WEBHOOKS__FIRST_RETRY_MS", "3600000");

/// Opens an account with the token `troubled`, and then others, enough for two of them to share its requests.
fn open_accounts(server: &Server) -> Vec<Account<'_>> {
    let troubled = Account::open_with(server, json!({ "token": "troubled" }));
    [troubled].into_iter().chain((0..16).map(|_| Account::open(server))).collect()
}

/// Makes a purchase on each account in turn, as many times as `rounds`.
fn buy(accounts: &[Account], rounds: usize) {
    for account in accounts.iter().cycle().take(rounds * accounts.len()) {
        account.buy("1");
    }
}

/// Sends all past events in one go, so that accounts share requests.
fn send_past_events(server: &Server, webhook: &str) {
    server.post(&format!("{webhook}/replay"), json!({ "start_time": "2026-01-01T00:00:00Z" })).ok();
}

#[track_caller]
fn assert_each_entry_came_once_and_in_order(events: &[Value], accounts: &[Account]) {
    for account in accounts {
        let own: Vec<_> = events.iter().filter(|it| it["account_token"] == account.token).cloned().collect();
        assert_eq!(column(&own, "token"), column(&account.entries(""), "token"), "{}", account.token);
    }
}

#[test]
fn a_damaged_accounts_events_are_set_aside_shown_and_sent_once_it_is_mended() {
    let server = Server::new();
    let accounts = open_accounts(&server);
    buy(&accounts, 2);
    let damaged = column(&accounts[0].entries(""), "token");
    server.database.execute("UPDATE accounts SET terms = '!' || terms WHERE token = 'troubled'");
    let endpoint = Endpoint::new(|_| Some(200));
    let webhook = endpoint.subscribe(&server);
    send_past_events(&server, &webhook);
    endpoint.wait_for(32);
    buy(&accounts[1..], 1);
    assert_each_entry_came_once_and_in_order(&endpoint.wait_for(48), &accounts[1..]);

    let failed = || server.get(&format!("{webhook}/deliveries?statuses=FAILED&sort_by=createdTime")).items();
    assert_eq!(Vec::from_iter(failed().iter().map(|it| fields(it, "resource_tokens/0"))), damaged);
    assert!(failed().iter().all(|it| text(&it["set_aside_reason"]).contains("cannot be read")));
    let page = Visitor::sign_in(&server, KEY).page(&format!("{}?statuses=FAILED", &webhook[3..]), 200);
    assert!(page.contains("Set aside") && page.contains(&damaged[0]), "{page}");
    assert!(server.log().lines().any(|line| line.contains("set aside") && line.contains(&damaged[0])));

    let feed = server.get("/events").ok();
    let set_aside = feed["set_aside"].as_array().unwrap();
    assert_eq!((text(&feed["count"]), column(set_aside, "resource_token")), ("48".to_owned(), damaged));
    assert_eq!(json!(Vec::from_iter(server.stream("/events", "0").take(48))), feed["data"]);

    server.database.execute("UPDATE accounts SET terms = substr(terms, 2) WHERE token = 'troubled'");
    assert_eq!(server.post(&format!("{webhook}/replay"), json!({})).ok()["count"], 2);
    assert_each_entry_came_once_and_in_order(&endpoint.wait_for(50), &accounts);
    assert!(failed().is_empty() && server.get("/events").ok().get("set_aside").is_none());
}

#[test]
fn a_damaged_journal_or_outbox_row_stops_no_webhook_feed_or_stream() {
    let server = Server::new();
    let books = Books::open(&server);
    let ids = [(); 3].map(|()| text(&books.send("1")["id"]));
    assert!(server.outbox("token").contains(&ids[1]));
    server.database.execute(&format!("UPDATE journals SET body = '' WHERE token = '{}'", ids[0]));
    server.database.execute(&format!("UPDATE outbox SET kind = 'nonsense' WHERE token = '{}'", ids[1]));
    let endpoint = Endpoint::new(|_| Some(200));
    send_past_events(&server, &endpoint.subscribe(&server));
    assert_eq!(column(&endpoint.wait_for(1), "journal_id"), ids[2..]);
    assert_eq!(
        fields(&server.get("/events").ok(), "count set_aside/0/resource_token"),
        format!("1 {}", ids[0])
    );
    let streamed: Vec<_> = server.stream("/v1/events/journals/status?since_id=0&until_id=9", "").collect();
    assert_eq!(column(&streamed, "journal_id"), [ids[2].as_str(); 3]);
    assert!(server.log().contains("an event is passed over"));
}

/// An endpoint that refuses the requests that hold `words`, until the flag is set.
fn refusing(words: &str) -> (Endpoint, Arc<AtomicBool>) {
    let words = words.to_owned();
    let is_mended = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&is_mended);
    let status =
        move |body: &str| if body.contains(&words) && !flag.load(Ordering::Relaxed) { 500 } else { 200 };
    (Endpoint::new(move |body| Some(status(body))), is_mended)
}

#[test]
fn a_retry_holds_up_only_its_own_account_even_across_a_restart() {
    let first = Server::with_settings(&[NO_RETRIES]);
    let accounts = open_accounts(&first);
    buy(&accounts, 5);
    let (endpoint, is_mended) = refusing("troubled");
    let webhook = endpoint.subscribe(&first);
    send_past_events(&first, &webhook);
    endpoint.wait_for(80);
    buy(&accounts, 1);
    assert_each_entry_came_once_and_in_order(&endpoint.wait_for(96), &accounts[1..]);
    eventually("an idle worker", || !first.database.select("SELECT body FROM webhooks")[0].contains("lease"));

    first.signal("KILL");
    let second = Server::on_with(&first.database, &[NO_RETRIES]);
    let accounts: Vec<_> = accounts.iter().map(|account| account.via(&second)).collect();
    is_mended.store(true, Ordering::Relaxed);
    buy(&accounts, 1);
    assert!(endpoint.wait_for(112).iter().all(|event| event["account_token"] != "troubled"));
    second.post(&format!("{webhook}/replay"), json!({})).ok();
    assert_each_entry_came_once_and_in_order(&endpoint.wait_for(119), &accounts);
}

#[test]
fn more_than_a_full_backlog_behind_one_retry_keeps_no_other_account_waiting() {
    let server = Server::with_settings(&[NO_RETRIES]);
    let books = Books::open(&server);
    let (endpoint, is_mended) = refusing(&books.firm);
    let webhook = endpoint.subscribe(&server);
    let entries = vec![json!({ "to_account": books.customer, "amount": "0.01" }); 2100];
    let batch = json!({ "entry_type": "JNLC", "from_account": books.firm, "entries": entries });
    let journals = server.post("/v1/journals/batch", batch).ok();
    let purchase = Account::open(&server).buy("1");
    assert_eq!(column(&endpoint.wait_for(1), "token"), [text(&purchase["token"])]);

    is_mended.store(true, Ordering::Relaxed);
    server.post(&format!("{webhook}/replay"), json!({})).ok();
    assert_eq!(
        column(&endpoint.wait_for(2101)[1..], "journal_id"),
        column(journals.as_array().unwrap(), "id")
    );
}

#[test]
fn a_request_that_hangs_holds_up_only_its_own_account() {
    let server = Server::with_settings(&[("REVOLVE_WEBHOOKS__TIMEOUT_MS", "3600000")]);
    let accounts = open_accounts(&server);
    let hung = Arc::new(Mutex::new(0));
    let count = Arc::clone(&hung);
    let endpoint = Endpoint::new(move |body| {
        *count.lock().unwrap() += usize::from(body.contains("troubled"));
        (!body.contains("troubled")).then_some(200)
    });
    endpoint.subscribe(&server);
    buy(&accounts[..1], 1);
    eventually("the request", || *hung.lock().unwrap() == 1);
    buy(&accounts, 2);
    assert_each_entry_came_once_and_in_order(&endpoint.wait_for(32), &accounts[1..]);
    assert_eq!(*hung.lock().unwrap(), 1);
}

#[test]
fn each_account_keeps_its_order_while_shared_requests_fail_and_are_split() {
    let server = Server::with_settings(&[("REVOLVE_WEBHOOKS__FIRST_RETRY_MS", "20")]);
    let accounts = open_accounts(&server);
    buy(&accounts, 15);
    let state = Mutex::new((fastrand::Rng::with_seed(1), HashMap::new()));
    let endpoint = Endpoint::new(move |body| {
        let (random, tries) = &mut *state.lock().unwrap();
        let tries = tries.entry(body.to_owned()).or_insert(0);
        *tries += 1;
        Some(if *tries <= 3 && random.bool() { 503 } else { 200 })
    });
    send_past_events(&server, &endpoint.subscribe(&server));
    buy(&accounts, 5);
    assert_each_entry_came_once_and_in_order(&endpoint.wait_for(17 * 20), &accounts);
}
