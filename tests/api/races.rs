//! Two servers on one database. On PostgreSQL, only row locks and unique keys keep them apart.

use std::sync::atomic::{AtomicUsize, Ordering};

use reqwest::Method;
use serde_json::json;

use crate::harness::{
    Account, RACERS, Reply, Server, account_body, column, eventually, race, two_servers, with,
};

fn count(replies: &[Reply], status: u16) -> usize {
    replies.iter().filter(|reply| reply.status == status).count()
}

#[test]
fn racing_authorizations_never_pass_the_limit() {
    let servers = two_servers();
    for _ in 0..5 {
        let account = Account::open(&servers[0]);
        let answers = race(|index| account.via(&servers[index % 2]).event("authorization", "99"));
        assert_eq!(answers.iter().filter(|answer| answer["state"] == "PENDING").count(), 10);
        assert_eq!(account.balances(), "0.00 10.00");
    }
    servers[0].database.assert_verifies();
}

#[test]
fn racing_reversals_release_a_hold_once() {
    let servers = two_servers();
    let account = Account::open(&servers[0]);
    account.event("authorization", "500");
    let body =
        json!({ "preceding_related_transaction_token": account.event("authorization", "100")["token"] });
    let replies = race(|index| account.via(&servers[index % 2]).send("authorization.reversal", body.clone()));
    assert_eq!((count(&replies, 201), count(&replies, 409)), (1, RACERS - 1));
    assert_eq!(account.balances(), "0.00 500.00");
}

#[test]
fn simultaneous_retries_all_get_the_one_answer() {
    let servers = two_servers();
    let account = Account::open(&servers[0]);
    let refund = json!({ "card_token": account.card, "amount": 1 });
    for (path, body) in [("/accounts", account_body()), ("/cardtransactions/refund", refund)] {
        let replies =
            race(|index| servers[index % 2].post(path, with(body.clone(), json!({ "token": "once" }))));
        assert!(replies.iter().all(|reply| reply.status == 201 && *reply == replies[0]), "{replies:?}");
    }
    assert_eq!(account.entries("").len(), 1);
}

#[test]
fn one_token_raced_for_by_many_accounts_goes_to_one() {
    let servers = two_servers();
    let accounts: Vec<_> = (0..RACERS).map(|index| Account::open(&servers[index % 2])).collect();
    for round in 0..5 {
        let replies = race(|index| {
            accounts[index].send("refund", json!({ "token": format!("prize-{round}"), "amount": 1 }))
        });
        assert_eq!((count(&replies, 201), count(&replies, 409)), (1, RACERS - 1));
    }
}

#[test]
fn two_servers_never_close_a_cycle_twice() {
    let servers = two_servers();
    let accounts: Vec<_> = (0..RACERS).map(|index| Account::open(&servers[index % 2])).collect();
    race(|index| {
        accounts[index].buy("100");
        servers[index % 2].advance("2026-06-01");
    });
    for account in &accounts {
        assert_eq!(column(&account.statements(), "days_in_billing_cycle"), ["31", "30", "31"]);
    }
    servers[0].database.assert_verifies();
}

#[test]
fn a_damaged_account_does_not_fail_its_neighbours_in_a_commit() {
    let server = Server::new();
    let damaged = Account::open_with(&server, json!({ "token": "damaged" }));
    let sound = Account::open(&server);
    server.database.execute("UPDATE accounts SET terms = 'nonsense', stamp = 0 WHERE token = 'damaged'");
    let replies = race(|index| [&damaged, &sound][index % 2].send("refund", json!({ "amount": 1 })));
    assert_eq!((count(&replies, 201), count(&replies, 500)), (RACERS / 2, RACERS / 2));
    assert_eq!(sound.entries("").len(), RACERS / 2);
}

#[test]
fn a_server_that_is_stopped_under_load_answers_all_that_it_commits() {
    let mut server = Server::new();
    let account = Account::open(&server);
    let answered = AtomicUsize::new(0);
    race(|index| {
        if index == 0 {
            eventually("some postings", || answered.load(Ordering::Relaxed) > 100);
            server.signal("TERM");
        }
        let body = json!({ "card_token": account.card, "amount": 1 }).to_string();
        let post =
            |_| Reply::try_of(server.request(Method::POST, "/cardtransactions/refund").body(body.clone()));
        for reply in (0..2000).map_while(post) {
            reply.created();
            answered.fetch_add(1, Ordering::Relaxed);
        }
    });
    assert!(server.wait().success());
    assert_eq!(server.database.select("SELECT token FROM entries").len(), answered.into_inner());
}
