//! The check against the OpenAPI document, which the harness applies to every reply and event, can fail.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, CONTRACT, Head, Receiver, Server, with};

fn check(method: Method, path: &str, status: u16, body: &Value) -> Result<(), String> {
    let url = format!("http://localhost{path}").parse().unwrap();
    CONTRACT.check_reply(&Head { method: &method, url: &url, status, media_type: "application/json" }, body)
}

fn changed(body: &Value, object: &str, change: Value) -> Value {
    let mut body = body.clone();
    let object = body.pointer_mut(object).unwrap();
    *object = with(object.take(), change);
    body
}

#[track_caller]
fn assert_names(checked: Result<(), String>, word: &str) {
    let fault = checked.unwrap_err();
    assert!(fault.contains(word), "{fault} does not name {word}");
}

#[test]
fn a_reply_that_differs_from_the_document_is_found() {
    let server = Server::new();
    let account = Account::open(&server).get("").ok();
    let read = |body: &Value| check(Method::GET, "/accounts/a", 200, body);
    assert_eq!(read(&account), Ok(()));
    for (object, change, word) in [
        ("", json!({ "credit_limit": "1000.00" }), "credit_limit"),
        ("", json!({ "status": "ASLEEP" }), "status"),
        ("", json!({ "created_time": "today" }), "created_time"),
        ("", json!({ "name": null }), "name"),
        ("", json!({ "colour": "red" }), "colour"),
        ("/usages/0/aprs/0", json!({ "colour": "red" }), "colour"),
    ] {
        assert_names(read(&changed(&account, object, change)), word);
    }
    let trimmed = json!({ "status": "ACTIVE" });
    assert_names(read(&trimmed), "token");
    assert_eq!(check(Method::GET, "/accounts/a?fields=status", 200, &trimmed), Ok(()));

    assert_names(check(Method::GET, "/accounts/a", 201, &account), "status");
    assert_names(check(Method::GET, "/accounts/a", 404, &account), "error_code");
    assert_names(check(Method::GET, "/accounts/a/secrets", 200, &account), "route");
    assert_names(check(Method::DELETE, "/accounts/a", 200, &account), "route");
}

#[test]
fn an_event_that_differs_from_the_document_is_found() {
    let server = Server::new();
    let receiver = Receiver::healthy();
    receiver.subscribe(&server, &["creditjournalentries"]);
    Account::open(&server).buy("1");
    let delivery = json!({ "creditjournalentries": receiver.wait_for(1) });
    assert_eq!(CONTRACT.check_delivery(&delivery), Ok(()));
    let wrong = changed(&delivery, "/creditjournalentries/0", json!({ "amount": "1.00" }));
    assert_names(CONTRACT.check_delivery(&wrong), "amount");
    assert_names(CONTRACT.check_delivery(&json!({ "gossip": [{}] })), "topic");

    let page = server.get("/events?events=creditjournalentries").ok();
    let read = |page: &Value| check(Method::GET, "/events", 200, page);
    assert_names(read(&changed(&page, "/data/0/data", json!({ "colour": "red" }))), "colour");
    assert_names(
        read(&changed(&page, "/data/0", json!({ "type": "creditaccountstatements" }))),
        "closing_balance",
    );
}
