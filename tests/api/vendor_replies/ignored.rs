//! The `Revolve-Ignored` header.

use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::{Value, json};

use crate::harness::{Account, Books, Reply, Server, account_body, text, with};

/// Gives the reply's status, and after it the header if there is one.
fn ignored(request: RequestBuilder) -> String {
    let (reply, headers) = Reply::with_headers(request).unwrap();
    match headers.get("revolve-ignored") {
        Some(names) => format!("{} {}", reply.status, names.to_str().unwrap()),
        None => reply.status.to_string(),
    }
}

fn posted(server: &Server, path: &str, body: Value) -> String {
    ignored(server.request(Method::POST, path).body(body.to_string()))
}

#[test]
fn unknown_fields_are_named_by_their_paths() {
    let server = Server::new();
    let open = |extra| posted(&server, "/accounts", with(account_body(), extra));
    assert_eq!(open(json!({})), "201");
    let aprs = json!([{ "type": "GO_TO", "schedule": [{ "value": 1.5, "floor": 1 }] }]);
    let usages = json!([{ "type": "PURCHASE", "aprs": aprs }]);
    assert_eq!(
        open(json!({ "usages": usages, "config": { "colour": "red" }, "extra": { "inner": 1 } })),
        "201 usages[0].aprs[0].schedule[0].floor, config.colour, extra"
    );
    let account = Account::open(&server);
    assert_eq!(
        posted(&server, &account.path("/payments"), json!({ "amout": 1, "method": "CASH" })),
        "400 amout"
    );
    let body = json!({ "identity": { "given_name": "Test", "tax_id": "1" } });
    assert_eq!(posted(&server, "/v1/accounts?dry_run=true", body), "200 dry_run, identity.tax_id");
}

#[test]
fn unknown_parameters_are_named_and_those_of_any_extractor_are_not() {
    let server = Server::new();
    let account = Account::open(&server);
    let read = |path: &str| ignored(server.request(Method::GET, path));
    let known = "count=2&sort_by=createdTime&groups[]=FEE&fields=token&cursor=";
    assert_eq!(read(&account.path(&format!("/journalentries?{known}"))), "200");
    assert_eq!(
        read(&account.path(&format!("/journalentries?group=FEE&{known}&group=X&page=2"))),
        "200 group, page"
    );
    assert_eq!(read("/accounts?light_response=true&user_token=holder&count=1"), "200");
    assert_eq!(read("/v1/journals?fields=id"), "200 fields");
}

#[test]
fn every_route_names_an_unknown_parameter() {
    let server = Server::new();
    for (method, template, _) in server.operations() {
        let path = template.replace(['{', '}'], "");
        let response = server.request(method.clone(), &format!("{path}?surplus=1")).send().unwrap();
        let names = response.headers().get("revolve-ignored").map(|names| names.to_str().unwrap());
        assert_eq!(names, Some("surplus"), "{method} {path}");
    }
}

#[test]
fn a_body_is_named_where_the_route_takes_none() {
    let server = Server::new();
    let close = format!("/v1/accounts/{}/actions/close", Books::open(&server).customer);
    assert_eq!(posted(&server, &close, json!({ "reason": "moved" })), "200 reason");
    assert_eq!(posted(&server, "/v1/accounts/nobody/actions/close", json!({})), "404");
    assert_eq!(ignored(server.request(Method::GET, "/accounts").body("count=1")), "200 body");
}

#[test]
fn a_known_field_is_named_where_it_has_no_effect() {
    let server = Server::new();
    let books = Books::open(&server);
    let account = Account::open(&server);
    let payment = text(&account.ach("5")["token"]);
    let dispute = text(&account.dispute(&account.buy("9"), "9").created()["token"]);
    let aprs = json!([{ "type": "GO_TO", "schedule": [{ "value": 1, "margin": 2 }] }]);
    let parties = json!({ "from_account": books.firm, "to_account": books.customer, "amount": 1 });
    let entries = json!([{ "from_account": books.customer, "to_account": books.customer, "amount": 1 }]);
    for (path, body, expected) in [
        (
            account.path("/payments"),
            json!({ "amount": 1, "method": "CASH", "hold_days": 3 }),
            "201 hold_days",
        ),
        (account.path("/payments"), json!({ "amount": 1, "method": "CHECK", "hold_days": 3 }), "201"),
        (
            account.path(&format!("/payments/{payment}/transitions")),
            json!({ "status": "COMPLETED", "refund_details": { "method": "ACH", "description": "Back" } }),
            "201 refund_details",
        ),
        (
            account.path("/paymentschedules"),
            json!({ "frequency": "MONTHLY", "amount_category": "MINIMUM_PAYMENT", "amount": 5 }),
            "201 amount",
        ),
        (
            account.path(&format!("/disputes/{dispute}/transitions")),
            json!({ "status": "AH_LOST", "amount": 4 }),
            "201 amount",
        ),
        (
            "/accounts".to_owned(),
            with(account_body(), json!({ "usages": [{ "type": "PURCHASE", "aprs": aprs }] })),
            "201 usages.aprs.schedule.margin",
        ),
        (
            "/v1/journals".to_owned(),
            with(parties.clone(), json!({ "entry_type": "JNLC", "price": 2 })),
            "200 price",
        ),
        (
            "/v1/journals/batch".to_owned(),
            json!({ "entry_type": "JNLC", "from_account": books.firm, "entries": entries }),
            "200 entries[0].from_account",
        ),
        (
            "/openapi/broker/journal/cash/create".to_owned(),
            with(parties, json!({ "client_request_id": "r", "symbol": "AAPL" })),
            "200 symbol",
        ),
    ] {
        assert_eq!(posted(&server, &path, body), expected, "{path}");
    }
}

#[test]
fn the_names_are_escaped_and_bounded() {
    let server = Server::new();
    let open = |extra| posted(&server, "/accounts", with(account_body(), extra));
    assert_eq!(open(json!({ "a,b\r\nc: 5%": 1, "é": 1, "": 1 })), "201 a%2Cb%0D%0Ac:%205%25, %C3%A9, \"\"");
    let long = format!("x{}", "é".repeat(500));
    assert_eq!(open(json!({ long: 1 })), format!("201 x{}...", "%C3%A9".repeat(63)));

    let many = open((0..5000).map(|number| (format!("field_{number}"), 1)).collect());
    assert!(many.starts_with("201 field_0, field_1, ") && many.ends_with(", ..."), "{many}");
    assert!(many.len() < 2100, "{}", many.len());
}
