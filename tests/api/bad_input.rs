use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, Books, Reply, Server, account_body, fields, with};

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
    assert_eq!(server.outbox("token"), [""; 0]);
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

#[test]
fn every_dialect_gives_a_documented_reason_and_the_field() {
    let server = Server::new();
    let books = Books::open(&server);
    let reader = server.database.create_key("read");
    let documented = server.document()["components"]["schemas"]["ErrorReason"]["enum"].clone();
    let check = |reply: Reply, status: u16, names: &str, expected: &str| {
        let body = reply.expect(status);
        assert_eq!(fields(&body, names), expected);
        assert!(documented.as_array().unwrap().contains(&body["reason"]), "{body}");
    };

    let account = |change| server.post("/accounts", with(account_body(), change));
    account(json!({ "token": "taken" })).created();
    let as_reader = |path| Reply::of(server.without_key(Method::POST, path).bearer_auth(&reader));
    let webull = "/openapi/broker/journal/cash/create";
    let parties =
        json!({ "from_account": books.firm, "to_account": books.customer, "client_request_id": "r" });
    for (reply, status, expected) in [
        (account(json!({ "credit_limit": "lots" })), 400, "INVALID credit_limit"),
        (server.get("/accounts/nobody"), 404, "NOT_FOUND account_token"),
        (Reply::of(server.without_key(Method::GET, "/accounts")), 401, "UNAUTHORIZED Authorization"),
        (as_reader("/accounts"), 403, "INSUFFICIENT_ROLE Authorization"),
        (account(json!({ "name": "n".repeat(1024 * 1024) })), 413, "TOO_LARGE body"),
        (books.journal(json!({ "amount": "lots" })), 400, "INVALID amount"),
        (server.post(webull, with(parties.clone(), json!({ "amount": "lots" }))), 417, "INVALID amount"),
        (as_reader(webull), 403, "INSUFFICIENT_ROLE Authorization"),
    ] {
        check(reply, status, "reason field", expected);
    }
    check(account(json!({ "token": "taken", "name": "Another" })), 409, "reason", "KEY_REUSED");
    check(books.journal(json!({ "amount": 9999 })), 403, "reason", "INSUFFICIENT_FUNDS");
    check(server.post(webull, with(parties, json!({ "amount": 9999 }))), 417, "reason", "INSUFFICIENT_FUNDS");
    check(server.put("/health", json!({})), 405, "reason", "METHOD_NOT_ALLOWED");

    let jack_henry = "/a/api/acct-svcs/v1/default";
    let search = server.post(&format!("{jack_henry}/transactions/search"), json!({ "amountMin": "lots" }));
    check(search, 400, "reason fieldDetails/0/field", "INVALID amountMin");
    let other_bank = server.get(&format!("{jack_henry}-other/trial-balance"));
    check(other_bank, 404, "reason fieldDetails/0/field", "NOT_FOUND InstitutionUniversalId");

    let unknown = server.get("/nowhere").expect(404);
    assert!(unknown["reason"] == "NOT_FOUND" && unknown.get("field").is_none(), "{unknown}");
}

#[test]
fn an_internal_error_logs_its_cause_once_with_the_id_of_the_request() {
    let server = Server::with_settings(&[("REVOLVE_LOG_FORMAT", "json")]);
    let account = Account::open(&server);
    server.database.execute("UPDATE accounts SET terms = 'nonsense', stamp = 0");
    let request = server.request(Method::GET, &format!("/accounts/{}", account.token));
    assert_eq!(Reply::of(request.header("x-request-id", "damaged")).expect(500)["reason"], "INTERNAL");
    let log = server.log();
    let errors: Vec<Value> = log
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
        .filter(|line| line["level"] == "ERROR" && line["span"]["request_id"] == "damaged")
        .collect();
    assert!(errors.len() == 1 && errors[0]["cause"].is_string(), "{log}");
}
