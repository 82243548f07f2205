use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, Reply, Server, account_body, with};

fn number(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn a_bad_account_names_its_field_and_opens_nothing() {
    let server = Server::new();
    let aprs = |aprs| json!({ "usages": [{ "type": "PURCHASE", "aprs": aprs }] });
    let fee = |value| json!({ "config": { "fees": [{ "type": "LATE_PAYMENT_FEE", "schedule": [{ "method": "FLAT", "value": value }] }] } });
    for (change, field) in [
        (json!({ "user_token": null }), "user_token"),
        (json!({ "token": "x".repeat(37) }), "token"),
        (json!({ "token": " " }), "token"),
        (json!({ "name": "nul\u{0}" }), "name"),
        (json!({ "credit_limit": -1 }), "credit_limit"),
        (json!({ "credit_limit": "1000000.01" }), "credit_limit"),
        (json!({ "status": "SUSPENDED" }), "status"),
        (json!({ "usages": [] }), "usages"),
        (aprs(json!([{ "type": "GO_TO", "schedule": [] }])), "schedule"),
        (
            aprs(json!([{ "type": "GO_TO", "schedule": [{ "value": 101 }] }])),
            "usages[0].aprs[0].schedule[0].value",
        ),
        (aprs(json!([{ "type": "GO_TO", "schedule": [{}] }])), "usages[0].aprs[0].schedule[0].value"),
        (fee("-1"), "config.fees"),
        (fee("0.001"), "config.fees"),
        (json!({ "config": { "billing_cycle_day": 29 } }), "billing_cycle_day"),
        (json!({ "config": { "billing_cycle_day": -1 } }), "billing_cycle_day"),
        (json!({ "config": { "payment_due_day": 20 } }), "payment_due_day 21"),
        (json!({ "config": { "payment_due_interval": 5 } }), "payment_due_interval"),
        (json!({ "config": { "time_zone": "Mars/Olympus" } }), "time_zone"),
        (
            json!({ "migration": { "statement_balance": 10, "minimum_payment_due": 11 } }),
            "minimum_payment_due",
        ),
        (json!({ "migration": { "statement_balance": "-92233720368547758.08" } }), "statement_balance"),
    ] {
        server.post("/accounts", with(account_body(), change)).refused(400, field);
    }
    assert_eq!(server.get("/accounts").items().len(), 0);
}

#[test]
fn a_bad_event_or_payment_names_its_field_and_posts_nothing() {
    let server = Server::new();
    let account = Account::open(&server);
    let amounts = [
        "0",
        "-1",
        "0.001",
        "1e30",
        "1e999999",
        "1000000000.01",
        "92233720368547758.07",
        "null",
        "true",
        "\"ten\"",
        "[]",
    ];
    let shared = [
        (json!({ "currency_code": "EUR" }), "currency_code USD"),
        (json!({ "impact_time": "2026-03-01T05:00:01Z" }), "impact_time"),
        (json!({ "impact_time": "2026-02-28T12:00:00Z" }), "impact_time"),
        (json!({ "impact_time": "2026-03-01" }), "impact_time"),
        (json!({ "token": 7 }), "token"),
    ];
    for (change, field) in
        amounts.map(|amount| (json!({ "amount": number(amount) }), "amount")).into_iter().chain(shared)
    {
        account
            .send("authorization.clearing", with(json!({ "amount": 1 }), change.clone()))
            .refused(400, field);
        account.post("/payments", with(json!({ "amount": 1, "method": "CASH" }), change)).refused(400, field);
    }
    account.send("authorization.nonsense", json!({ "amount": 1 })).refused(400, "type");
    account.send("account.interest", json!({ "amount": 1 })).refused(400, "type");
    account.send("refund", json!({ "amount": 1, "card_token": null })).refused(400, "card_token");
    account.send("refund", json!({ "amount": 1, "card_token": "nobody's" })).refused(404, "card_token");
    account
        .send("refund", json!({ "amount": 1, "card_acceptor": { "name": "n".repeat(256) } }))
        .refused(400, "card_acceptor.name");
    account.send("authorization.reversal", json!({})).refused(400, "preceding_related_transaction_token");
    account.post("/payments", json!({ "amount": 1, "method": "GOLD" })).refused(400, "method CASH");
    account
        .post("/payments", json!({ "amount": 1, "method": "CHECK", "hold_days": 31 }))
        .refused(400, "hold_days");
    server
        .post("/accounts/nobody/payments", json!({ "amount": 1, "method": "CASH" }))
        .refused(404, "account_token");
    assert_eq!(server.database.select("SELECT token FROM outbox"), [""; 0]);
}

#[test]
fn a_body_that_is_not_one_json_object_is_refused() {
    let server = Server::new();
    let send = |body: Vec<u8>| Reply::of(server.request(Method::POST, "/accounts").body(body));
    let valid = account_body().to_string();
    for body in ["", "[]", "7", "{", &format!("{valid} trailing")] {
        send(body.into()).refused(400, "body");
    }
    send(b"{\"name\": \"\xff\"}".into()).refused(400, "name");
    send(valid.replacen('{', "{\"credit_limit\": 1,", 1).into()).refused(400, "credit_limit");
    send(format!("{{\"config\": {}", "[".repeat(100_000)).into()).refused(400, "nested");
    send(format!("{{\"name\": \"{}\"}}", "n".repeat(1024 * 1024)).into()).refused(413, "body");
    send(format!("\u{feff}{valid}").into()).created();
}

#[test]
fn a_bad_query_or_path_names_its_field() {
    let server = Server::new();
    let account = Account::open(&server);
    for query in [
        "count=0",
        "count=101",
        "count=five",
        "count=1&count=2",
        "start_index=-1",
        "start_index=99999999999999999999",
        "sort_by=created_time",
        "sort_by=--createdTime",
        "cursor=nonsense",
        "groups=PURCHASE,NOPE",
        "statuses=DECLINED",
        "types=authorisation",
        "expand=everything",
        "card_tokens=%00",
        "detail_token=%00",
        "start_date=2026-02-30",
        "start_date=2026-03-01T00:00:00",
        "start_date=2026-03-05&end_date=2026-03-01",
        "end_created_time=%2B262142-12-31",
        &format!("user_tokens={}", "u,".repeat(101)),
    ] {
        account.get(&format!("/journalentries?{query}")).refused(400, query.split('=').next().unwrap());
    }
    for token in ["nobody", "%00", "%ff", &"x".repeat(300)] {
        server.get(&format!("/accounts/{token}/journalentries")).refused(404, "account_token");
    }
}
