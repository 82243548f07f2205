use serde_json::{Value, json};

use crate::harness::{Account, Receiver, Server, column, fields, text, with};

fn feed(server: &Server, topic: &str) -> Vec<Value> {
    let events = server.get(&format!("/v3/events?events={topic}")).items();
    events.iter().map(|event| event["data"].clone()).collect()
}

fn late_fee(value: u32) -> Value {
    json!({ "fees": [{ "type": "LATE_PAYMENT_FEE", "schedule": [{ "method": "FLAT", "value": value }] }] })
}

fn move_card(account: &Account, state: &str, extra: Value) -> crate::harness::Reply {
    let body = json!({ "card_token": account.card, "state": state });
    account.server.post("/v3/cardtransitions", with(body, extra))
}

#[test]
fn a_change_of_the_limit_is_listed_delivered_and_in_the_feed_with_its_author() {
    let server = Server::new();
    let receiver = Receiver::healthy();
    receiver.subscribe(&server, &["*"]);
    let account = Account::open(&server);
    account.update(json!({ "credit_limit": { "value": "2500.50" } })).ok();
    server.advance("2026-03-03");
    account.update(json!({ "credit_limit": 70 })).ok();

    let changes = account.get("/changes?sort_by=createdTime").items();
    let shown: Vec<_> =
        changes.iter().map(|it| fields(it, "before/credit_limit after/credit_limit created_by")).collect();
    assert_eq!(shown, ["1000.00 2500.50 tests", "2500.50 70.00 tests"]);
    assert_eq!(changes[0]["changed"], json!(["credit_limit"]));
    assert_eq!(receiver.wait_for(2), changes);
    assert_eq!(receiver.events()[0].0, "creditaccountchanges");
    assert_eq!(feed(&server, "creditaccountchanges"), changes);
    assert_eq!(account.get("/changes?start_date=2026-03-02").items(), changes[1..]);

    let token = text(&changes[0]["token"]);
    assert_eq!(account.get(&format!("/changes/{token}")).ok(), changes[0]);
    Account::open(&server).get(&format!("/changes/{token}")).refused(404, "token");
    server.post(&format!("/v3/credit/webhooks/accountchange/{token}"), json!({})).ok();
    assert_eq!(receiver.wait_for(3)[2], changes[0]);
    server.database.assert_verifies();
}

#[test]
fn a_change_names_what_differs_and_shows_the_terms_as_the_account_did() {
    let server = Server::new();
    server.post("/v3/credit/indexrates", json!({ "value": 7 })).created();
    let account = Account::open_with(&server, json!({ "config": late_fee(20) }));
    server.advance("2026-03-05");
    let variable =
        json!([{ "type": "GO_TO", "schedule": [{ "type": "VARIABLE", "value": 1, "margin": 5 }] }]);
    for (update, changed) in [
        (json!({ "config": late_fee(25) }), json!(["config.fees"])),
        (json!({ "usages": [{ "type": "PURCHASE", "aprs": variable }] }), json!(["usages"])),
        (json!({ "apr_upper_limit": 30 }), json!(["apr_upper_limit", "apr_upper_limit_effective_date"])),
        (
            json!({ "apr_upper_limit": 30, "effective_date": "2026-03-02T05:00:00Z" }),
            json!(["apr_upper_limit_effective_date"]),
        ),
        (
            json!({ "config": { "payment_holds": { "ach_hold_days": 3 } } }),
            json!(["config.payment_holds.ach_hold_days"]),
        ),
        (json!({ "name": "Travel", "credit_limit": 1000 }), json!(["name"])),
    ] {
        let before = account.get("").ok();
        let after = account.update(update).ok();
        let change = feed(&server, "creditaccountchanges").pop().unwrap();
        assert_eq!(change["changed"], changed);
        for field in ["name", "credit_limit", "usages", "apr_upper_limit", "config"] {
            assert_eq!((&change["before"][field], &change["after"][field]), (&before[field], &after[field]));
        }
    }
}

#[test]
fn an_update_that_changes_nothing_or_is_refused_leaves_no_trace() {
    let server = Server::new();
    let account = Account::open_with(
        &server,
        json!({ "name": "Travel", "apr_upper_limit": 30, "config": with(late_fee(20), json!({ "minimum_interest": 1 })) }),
    );
    let read = account.get("").ok();
    server.advance("2026-03-05");
    for update in [json!({}), json!({ "credit_limit": "1000.00", "config": late_fee(20) }), read.clone()] {
        assert_eq!(account.update(update).ok(), read);
    }
    account.update(json!({ "credit_limit": 5, "config": { "billing_cycle_day": 9 } })).refused(400, "cycle");
    assert_eq!((account.get("/changes").items().len(), feed(&server, "*").len()), (0, 0));
}

#[test]
fn a_card_transition_is_announced_with_both_states_and_its_grounds() {
    let server = Server::new();
    let receiver = Receiver::healthy();
    let webhook = receiver.subscribe(&server, &["cardtransition.*"]);
    let account = Account::open(&server);
    let grounds = json!({ "channel": "FRAUD", "reason": "Odd purchases", "reason_code": "06" });
    let suspension = move_card(&account, "SUSPENDED", grounds).created();
    assert_eq!(fields(&suspension, "channel reason reason_code created_by"), "FRAUD Odd purchases 06 tests");
    let card = || fields(&server.get(&format!("/v3/cards/{}", account.card)).ok(), "state state_reason");
    assert_eq!(card(), "SUSPENDED Odd purchases");

    move_card(&account, "SUSPENDED", json!({})).refused(400, "SUSPENDED");
    move_card(&account, "ACTIVE", json!({ "reason_code": "6" })).refused(400, "reason_code");
    move_card(&account, "ACTIVE", json!({ "channel": "POST" })).refused(400, "channel API");
    move_card(&account, "ACTIVE", json!({})).created();
    assert_eq!(card(), "ACTIVE ");
    move_card(&account, "TERMINATED", json!({ "reason_code": "86" })).created();

    let events = receiver.wait_for(3);
    assert_eq!(
        events.iter().map(|it| fields(it, "type original_state state channel")).collect::<Vec<_>>(),
        [
            "state.suspended ACTIVE SUSPENDED FRAUD",
            "state.reinstated SUSPENDED ACTIVE API",
            "state.terminated ACTIVE TERMINATED API"
        ]
    );
    assert_eq!((receiver.events()[0].0.as_str(), &events[0]), ("cardtransitions", &suspension));
    assert_eq!(feed(&server, "*"), events);
    server.post(&format!("{webhook}/cardtransition/{}", text(&suspension["token"])), json!({})).ok();
    assert_eq!(receiver.wait_for(4)[3], suspension);
}

#[test]
fn a_retried_card_transition_makes_one_event_whether_or_not_it_names_the_usual_channel() {
    let server = Server::new();
    let account = Account::open(&server);
    let first = move_card(&account, "SUSPENDED", json!({ "token": "once" })).created();
    assert_eq!(
        move_card(&account, "SUSPENDED", json!({ "token": "once", "channel": "API" })).created(),
        first
    );
    move_card(&account, "SUSPENDED", json!({ "token": "once", "reason": "Other" })).refused(409, "token");
    assert_eq!(column(&feed(&server, "cardtransitions"), "token"), ["once"]);
}

#[test]
fn a_resend_answers_with_the_events_own_fields_beside_its_topic() {
    let server = Server::new();
    let account = Account::open(&server);
    let entry = account.entry(&account.buy("5.10"));
    let reply =
        server.post(&format!("/v3/credit/webhooks/journalentry/{}", text(&entry["token"])), json!({}));
    assert_eq!(reply.ok(), with(entry.clone(), json!({ "creditjournalentries": [entry] })));
}
