use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, Reply, Server, account_body, text, with};

/// Lists each route that creates something, with a body for it and a change to that body.
fn creates(account: &Account) -> Vec<(String, Value, Value)> {
    let event = json!({ "card_token": account.card, "amount": 10 });
    let to =
        |resource, made: Value| account.path(&format!("/{resource}/{}/transitions", text(&made["token"])));
    let purchase = account.buy("50");
    let amount = || json!({ "amount": 2 });
    account.pay("100");
    let refund = json!({ "amount": 1, "method": "ACH" });
    let schedule = json!({ "frequency": "MONTHLY", "amount_category": "FIXED", "amount": 1 });
    let status = |status| json!({ "status": status });
    vec![
        (
            account.path("/disputes"),
            json!({ "ledger_entry_token": purchase["token"], "amount": 1, "category": "AUTH" }),
            amount(),
        ),
        (to("disputes", account.dispute(&purchase, "3").created()), status("AH_WON"), amount()),
        (to("payments", account.ach("1")), status("PENDING"), status("COMPLETED")),
        (
            to("refunds", account.post("/refunds", refund.clone()).created()),
            status("PENDING"),
            status("COMPLETED"),
        ),
        (
            to("paymentschedules", account.post("/paymentschedules", schedule.clone()).created()),
            status("TERMINATED"),
            status("COMPLETED"),
        ),
        (account.path("/refunds"), refund, amount()),
        (account.path("/paymentschedules"), schedule, amount()),
        (account.path("/adjustments"), json!({ "amount": -1, "description": "Sorry" }), amount()),
        (account.path("/rewards"), json!({ "amount": 1, "description": "Thanks" }), amount()),
        (account.path("/fees"), json!({ "amount": 1, "type": "ACCOUNT_FEE" }), amount()),
        ("/v3/credit/accounts".to_owned(), account_body(), json!({ "credit_limit": 5 })),
        (account.path("/cards"), json!({ "user_token": "partner" }), json!({ "user_token": "other" })),
        (account.path("/payments"), json!({ "amount": 1, "method": "CASH" }), json!({ "amount": 2 })),
        ("/v3/cardtransactions/authorization".to_owned(), event, json!({ "amount": 11 })),
        (
            account.path("/accounttransitions"),
            json!({ "status": "SUSPENDED" }),
            json!({ "status": "ACTIVE" }),
        ),
        (
            "/v3/cardtransitions".to_owned(),
            json!({ "card_token": account.card, "state": "SUSPENDED" }),
            json!({ "state": "ACTIVE" }),
        ),
    ]
}

fn keyed(server: &Server, path: &str, key: &str, body: &Value) -> Reply {
    Reply::of(server.request(Method::POST, path).header("Idempotency-Key", key).body(body.to_string()))
}

#[test]
fn a_repeated_token_gets_the_first_answer_or_409_even_after_a_crash() {
    let server = Server::new();
    let creates = creates(&Account::open(&server));
    let bodies: Vec<_> =
        creates.iter().map(|(_, body, _)| with(body.clone(), json!({ "token": "mine" }))).collect();
    let answers: Vec<_> = creates
        .iter()
        .zip(&bodies)
        .map(|((path, ..), body)| server.post(path, body.clone()).created())
        .collect();
    server.advance("2026-04-02");
    let server = Server::on(&server.crash());
    let events = server.outbox("token");
    for (((path, _, change), body), answer) in creates.into_iter().zip(bodies).zip(answers) {
        assert_eq!(server.post(&path, body.clone()).created(), answer);
        server.post(&path, with(body, change)).refused(409, "token");
    }
    assert_eq!(server.outbox("token").len(), events.len());
}

#[test]
fn an_idempotency_key_does_the_same() {
    let server = Server::new();
    for (path, body, change) in creates(&Account::open(&server)) {
        let first = keyed(&server, &path, &path, &body).created();
        assert_eq!(keyed(&server, &path, &path, &body).created(), first);
        keyed(&server, &path, &path, &with(body, change)).refused(409, "Idempotency-Key");
    }
}

#[test]
fn a_token_that_the_server_made_is_409_and_not_500() {
    let server = Server::new();
    // A refund's transition answers with the refund, not with a token of its own.
    for (path, body, _) in
        creates(&Account::open(&server)).into_iter().filter(|(path, ..)| !path.contains("/refunds/"))
    {
        let made = server.post(&path, body.clone()).created();
        let token = &made.get("transaction").unwrap_or(&made)["token"];
        // A card event is known by its facts, so only one with other facts is a conflict.
        let other = if path.contains("/cardtransactions/") { json!({ "amount": 11 }) } else { json!({}) };
        server.post(&path, with(with(body, other), json!({ "token": token }))).refused(409, "token");
    }
}

#[test]
fn a_retry_may_be_spelled_differently_but_not_be_for_another_account_or_type() {
    let server = Server::new();
    let account = Account::open(&server);
    let first = account.send("refund", json!({ "token": "t", "amount": 10 }));
    let respelled = json!({ "amount": "10.00", "card_token": account.card, "token": "t", "final": null });
    assert_eq!(server.post("/simulations/cardtransactions/refund", respelled), first);
    account.send("pindebit", json!({ "token": "t", "amount": 10 })).refused(409, "token");
    Account::open(&server).send("refund", json!({ "token": "t", "amount": 10 })).refused(409, "token");
    assert_eq!(account.balances(), "-10.00 1010.00");
}

#[test]
fn a_decline_stays_declined_but_a_refusal_does_not_use_up_its_token() {
    let server = Server::new();
    let account = Account::open(&server);
    let large = json!({ "token": "large", "amount": 1500 });
    let declined = account.send("authorization", large.clone()).created();
    account.update(json!({ "credit_limit": 2000 })).ok();
    assert_eq!(account.send("authorization", large).created(), declined);
    assert_eq!(declined["transaction"]["state"], "DECLINED");
    account.get("/journalentries/large").refused(404, "journal_entry_token");

    account.send("refund", json!({ "token": "mended", "amount": 0 })).refused(400, "amount");
    account.send("refund", json!({ "token": "mended", "amount": 1 })).created();
}
