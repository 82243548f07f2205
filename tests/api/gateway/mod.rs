//! Revolve as the ledger behind a processor: JIT requests, transaction webhooks and exceptions.

mod day;

use hmac::{Hmac, KeyInit, Mac};
use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, RACERS, Reply, Server, column, fields, race, text, two_servers, with};

const JIT: &str = "/v3/gateway/marqeta/jit";
const WEBHOOK: &str = "/v3/gateway/marqeta/webhook";
const EXCEPTIONS: &str = "/v3/gateway/exceptions";

/// A transaction as the processor sends it, both to ask and to report.
fn transaction(card: &str, token: &str, name: &str, amount: &str) -> Value {
    let amount: Value = serde_json::from_str(amount).unwrap();
    let funding = json!({ "token": format!("jit-{token}"), "method": "pgfs.authorization", "user_token": "holder", "amount": amount });
    json!({
        "type": name, "state": "PENDING", "token": token, "card_token": card, "amount": amount, "currency_code": "USD",
        "card_acceptor": { "name": "Harbor Inn", "mcc": "7011" }, "gpa_order": { "jit_funding": funding },
    })
}

fn after(preceding: &str, transaction: Value) -> Value {
    with(transaction, json!({ "preceding_related_transaction_token": preceding }))
}

fn declined(transaction: &Value) -> Value {
    with(
        transaction.clone(),
        json!({ "state": "DECLINED", "response": { "code": "1884", "memo": "Timed out" } }),
    )
}

/// Gives how many of the events were posted, known, ignored and kept as exceptions.
fn notify(server: &Server, events: &[&Value]) -> String {
    fields(&server.post(WEBHOOK, json!({ "transactions": events })).ok(), "posted known ignored exceptions")
}

fn decline_reason(server: &Server, transaction: Value) -> String {
    text(&server.post(JIT, transaction).expect(402)["jit_funding"]["decline_reason"])
}

#[test]
fn the_amount_to_fund_is_held_once_by_whichever_way_it_comes_again() {
    let server = Server::new();
    let account = Account::open(&server);
    let mut asked = transaction(&account.card, "t", "authorization", "102");
    asked["amount"] = 100.into();
    for _ in 0..2 {
        let answer = server.post(JIT, asked.clone()).ok();
        assert_eq!(
            fields(&answer["jit_funding"], "token method user_token amount"),
            "jit-t pgfs.authorization holder 102"
        );
    }
    assert_eq!(
        notify(&server, &[&with(asked.clone(), json!({ "card_acceptor": { "name": "HARBOR INN 7" } }))]),
        "0 1 0 0"
    );
    account.send("authorization", json!({ "token": "t", "amount": 100 })).created();
    assert_eq!(account.balances(), "0.00 898.00");

    assert_eq!(notify(&server, &[&with(asked, json!({ "amount": 130 }))]), "0 0 0 1");
    assert!(text(&server.get(EXCEPTIONS).items()[0]["reason"]).contains("amount"));
    assert_eq!(account.balances(), "0.00 898.00");
}

#[test]
fn each_decline_has_its_reason() {
    let server = Server::new();
    let account = Account::open(&server);
    let ask = |token, amount| transaction(&account.card, token, "authorization", amount);
    assert_eq!(decline_reason(&server, ask("a", "1000.01")), "INSUFFICIENT_FUNDS");
    assert_eq!(decline_reason(&server, ask("a", "5")), "DUPLICATE_TRANSACTION");
    assert_eq!(decline_reason(&server, ask("b", "-5")), "INVALID_AMOUNT");
    assert_eq!(
        decline_reason(&server, with(ask("c", "5"), json!({ "currency_code": "EUR" }))),
        "TRANSACTION_NOT_PERMITTED"
    );
    assert_eq!(decline_reason(&server, transaction("unknown", "d", "pindebit", "5")), "INVALID_CARD");
    server.post("/v3/cardtransitions", json!({ "card_token": account.card, "state": "SUSPENDED" })).created();
    assert_eq!(decline_reason(&server, ask("e", "0")), "CARD_NOT_ACTIVE");
    account.post("/accounttransitions", json!({ "status": "SUSPENDED" })).created();
    assert_eq!(decline_reason(&server, ask("f", "5")), "CARDHOLDER_NOT_ACTIVE");
    server.post(JIT, json!({ "type": "authorization" })).refused(400, "gpa_order");
    assert_eq!(account.entries(""), [Value::Null; 0]);
}

#[test]
fn a_balance_inquiry_gives_the_available_credit_and_records_nothing() {
    let server = Server::new();
    let account = Account::open(&server);
    account.buy("100");
    account.event("authorization", "25");
    let mut asked = transaction(&account.card, "t", "pindebit.balanceinquiry", "0");
    asked["gpa_order"]["jit_funding"]["method"] = "pgfs.balanceinquiry".into();
    let answer = server.post(JIT, asked.clone()).ok();
    assert_eq!(
        fields(&answer["jit_funding"]["balances"]["USD"], "available_balance ledger_balance"),
        "875.00 900.00"
    );
    assert_eq!(notify(&server, &[&asked]), "0 0 1 0");
    let simulated = account.send("pindebit.balanceinquiry", json!({})).created();
    assert_eq!(
        fields(&simulated, "transaction/type transaction/gpa/available_balance"),
        "pindebit.balanceinquiry 875.00"
    );
    assert_eq!(account.entries("").len(), 2);
}

#[test]
fn an_approval_that_the_processor_did_not_wait_for_is_taken_back_once() {
    let server = Server::new();
    let account = Account::open(&server);
    server.post(JIT, transaction(&account.card, "hold", "authorization", "100")).ok();
    for name in [
        "authorization",
        "authorization.incremental",
        "pindebit",
        "refund",
        "original.credit.auth_plus_capture",
    ] {
        let asked = transaction(&account.card, name, name, "40");
        let asked = if name.ends_with("incremental") { after("hold", asked) } else { asked };
        server.post(JIT, asked.clone()).ok();
        assert_ne!(account.balances(), "0.00 900.00", "{name}");
        notify(&server, &[&declined(&asked), &declined(&asked)]);
        notify(&server, &[&declined(&asked)]);
        let batch = server.post("/v3/cardtransactions/batch", declined(&asked)).ok();
        assert_eq!(batch["already_imported"], 1, "{name}");
        server.post(JIT, asked).ok();
        assert_eq!(account.balances(), "0.00 900.00", "{name}");
    }
    assert_eq!(account.entries("").len(), 11);
    assert_eq!(server.get(EXCEPTIONS).items().len(), 0);
}

#[test]
fn an_increment_that_is_approved_is_always_held() {
    let server = Server::new();
    let account = Account::open(&server);
    let follower = |token, name, amount| after("hold", transaction(&account.card, token, name, amount));
    server.post(JIT, transaction(&account.card, "hold", "authorization", "100")).ok();
    notify(&server, &[&follower("advice", "authorization.advice", "90")]);
    server.post(JIT, follower("first", "authorization.incremental", "800")).ok();
    assert_eq!(
        decline_reason(&server, follower("second", "authorization.incremental", "800")),
        "INSUFFICIENT_FUNDS"
    );
    assert_eq!(account.balances(), "0.00 110.00");
    notify(&server, &[&follower("clearing", "authorization.clearing", "5")]);
    assert_eq!(
        decline_reason(&server, follower("third", "authorization.incremental", "1")),
        "TRANSACTION_NOT_PERMITTED"
    );
}

#[test]
fn what_timed_out_leaves_the_hold_that_it_followed_as_it_was() {
    let server = Server::new();
    let account = Account::open(&server);
    server.post(JIT, transaction(&account.card, "hold", "pindebit.authorization", "100")).ok();
    for (name, reversal) in
        [("authorization.incremental", "authorization.reversal"), ("pindebit", "pindebit.reversal")]
    {
        let asked = after("hold", transaction(&account.card, name, name, "50"));
        server.post(JIT, asked.clone()).ok();
        notify(
            &server,
            &[&declined(&asked), &after(name, transaction(&account.card, reversal, reversal, "50"))],
        );
        assert_eq!(account.balances(), "0.00 900.00", "{name}");
    }
    server.database.assert_verifies();
}

#[test]
fn a_whole_reversal_gives_back_all_that_was_funded() {
    let server = Server::new();
    let account = Account::open(&server);
    for (name, reversal) in [("authorization", "authorization.reversal"), ("pindebit", "pindebit.reversal")] {
        server.post(JIT, with(transaction(&account.card, name, name, "103"), json!({ "amount": 100 }))).ok();
        notify(&server, &[&after(name, transaction(&account.card, reversal, reversal, "100"))]);
        assert_eq!(account.balances(), "0.00 1000.00", "{name}");
    }
}

#[test]
fn a_stand_in_overrules_a_decline_and_keeps_its_token() {
    let server = Server::new();
    let account = Account::open(&server);
    let asked = transaction(&account.card, "t", "authorization", "1500");
    decline_reason(&server, asked.clone());
    let approved = with(asked.clone(), json!({ "standin_approved_by": "COMMANDO_AUTO" }));
    assert_eq!(notify(&server, &[&approved, &approved]), "1 1 0 0");
    // The decline and its overruling may also share a commit.
    let other = transaction(&account.card, "u", "pindebit", "7");
    assert_eq!(notify(&server, &[&declined(&other), &other]), "2 0 0 0");

    let server = Server::on(&server.database);
    let account = account.via(&server);
    server.post(JIT, asked).ok();
    assert_eq!(
        notify(
            &server,
            &[&other, &after("t", transaction(&account.card, "c", "authorization.clearing", "10"))]
        ),
        "1 1 0 0"
    );
    assert_eq!(column(&account.entries(""), "token"), ["t", "u", "c"]);
    assert_eq!(account.balances(), "17.00 983.00");
}

#[test]
fn a_request_and_its_decline_that_race_on_two_servers_leave_no_hold() {
    let servers = two_servers();
    let account = Account::open(&servers[0]);
    for round in 0..5 {
        let asked = transaction(&account.card, &format!("t{round}"), "authorization", "10");
        race(|racer| {
            let server = &servers[racer % 2];
            if racer < RACERS / 2 {
                server.post(JIT, asked.clone())
            } else {
                server.post(WEBHOOK, json!({ "transactions": [declined(&asked)] }))
            }
        });
    }
    assert_eq!(account.balances(), "0.00 1000.00");
    assert_eq!(servers[0].get(EXCEPTIONS).items().len(), 0);
}

#[test]
fn exceptions_are_kept_retried_and_dismissed() {
    let server = Server::new();
    let account = Account::open(&server);
    let stray = with(
        transaction("later", "stray", "authorization.clearing", "30"),
        json!({ "card": { "pan": "4111111111111111" } }),
    );
    let chargeback = transaction(&account.card, "back", "authorization.clearing.chargeback", "9");
    let no_money = transaction(&account.card, "wallet", "token.activation-request", "0");
    let sound = transaction(&account.card, "sound", "pindebit", "5");
    assert_eq!(notify(&server, &[&stray, &chargeback, &no_money, &sound, &stray]), "1 0 1 3");
    assert_eq!(
        fields(&server.post(WEBHOOK, json!({ "pings": [{ "token": "marqeta" }] })).ok(), "posted"),
        "0"
    );
    let open = server.get(EXCEPTIONS).items();
    assert!(open.len() == 2 && !json!(open).to_string().contains("4111"));

    let act = |token: &str, action: &str| {
        text(&server.post(&format!("{EXCEPTIONS}/{token}/{action}"), json!({})).ok()["status"])
    };
    assert_eq!(act("stray", "retry"), "OPEN");
    account.post("/cards", json!({ "token": "later", "user_token": "holder" })).created();
    assert_eq!([act("stray", "retry"), act("stray", "retry"), act("stray", "dismiss")], ["RESOLVED"; 3]);
    assert_eq!(act("back", "dismiss"), "DISMISSED");
    notify(&server, &[&chargeback, &stray]);
    assert_eq!(server.get(EXCEPTIONS).items().len(), 0);
    assert_eq!(column(&server.get(&format!("{EXCEPTIONS}?status=DISMISSED")).items(), "token"), ["back"]);
    assert_eq!(account.balances(), "35.00 965.00");
    server.post(&format!("{EXCEPTIONS}/none/retry"), json!({})).refused(404, "none");
}

#[test]
fn a_reversal_of_money_waits_in_sight_for_what_it_reverses() {
    let server = Server::new();
    let account = Account::open(&server);
    notify(&server, &[&after("debit", transaction(&account.card, "undo", "pindebit.reversal", "40"))]);
    assert_eq!(fields(&server.get(EXCEPTIONS).items()[0], "token awaited_token"), "undo debit");
    assert_eq!(account.balances(), "0.00 1000.00");
    notify(&server, &[&transaction(&account.card, "debit", "pindebit", "100")]);
    assert_eq!(account.balances(), "60.00 940.00");
    assert_eq!(server.get(EXCEPTIONS).items().len(), 0);
}

#[test]
fn a_gateway_key_can_use_the_two_routes_and_nothing_else() {
    let server = Server::with_settings(&[("REVOLVE_GATEWAY__WEBHOOK_SECRET", "shared-secret")]);
    let account = Account::open(&server);
    let gateway = server.database.create_key("gateway");
    let reader = server.database.create_key("read");
    let send = |key: &str, method: Method, path: &str| {
        let (id, secret) = key.split_once(':').unwrap();
        server.without_key(method, path).basic_auth(id, Some(secret))
    };
    let asked = transaction(&account.card, "t", "authorization", "5").to_string();
    Reply::of(send(&reader, Method::POST, JIT).body(asked.clone())).expect(403);
    Reply::of(send(&gateway, Method::POST, JIT).body(asked.clone())).ok();
    for (method, path) in [
        (Method::GET, EXCEPTIONS),
        (Method::GET, "/v3/credit/accounts"),
        (Method::POST, "/v3/cardtransactions/refund"),
    ] {
        Reply::of(send(&gateway, method, path)).expect(403);
    }

    let body = format!(r#"{{"transactions": [{asked}]}}"#);
    let signed = |signature: &[u8]| {
        Reply::of(
            send(&gateway, Method::POST, WEBHOOK)
                .header("X-Marqeta-Signature", hex::encode(signature))
                .body(body.clone()),
        )
    };
    let sha1 = |secret: &str| {
        Hmac::<sha1::Sha1>::new_from_slice(secret.as_bytes()).unwrap().chain_update(&body).finalize()
    };
    signed(&sha1("shared-secret").into_bytes()).ok();
    signed(&sha1("another").into_bytes()).refused(401, "X-Marqeta-Signature");
    signed(&[]).expect(401);
    let sha256 =
        Hmac::<sha2::Sha256>::new_from_slice(b"shared-secret").unwrap().chain_update(&body).finalize();
    signed(&sha256.into_bytes()).ok();
}
