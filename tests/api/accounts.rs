use serde_json::json;

use crate::harness::{Account, Server, account_body, column, fields, text, with};

#[test]
fn a_new_account_is_unactivated_until_a_transition() {
    let server = Server::new();
    let account = Account::open_with(
        &server,
        json!({ "status": null, "name": "Zoë's <b>card</b>", "novel_field": [1] }),
    );
    assert_eq!(fields(&account.get("").ok(), "status name"), "UNACTIVATED Zoë's <b>card</b>");
    assert_eq!(account.event("authorization", "1")["state"], "DECLINED");

    server.advance("2026-03-02");
    let activation = account.post("/accounttransitions", json!({ "status": "ACTIVE" })).created();
    assert_eq!(fields(&activation, "original_status status"), "UNACTIVATED ACTIVE");
    assert_eq!(account.get(&format!("/accounttransitions/{}", text(&activation["token"]))).ok(), activation);
    assert_eq!(account.get("").ok()["activation_time"], "2026-03-02T17:00:00.000Z");
    assert_eq!(account.event("authorization", "1")["state"], "PENDING");

    account
        .post("/accounttransitions", json!({ "status": "UNACTIVATED" }))
        .refused(400, "status ACTIVE UNACTIVATED");
    account.post("/accounttransitions", json!({ "status": "SUSPENDED" })).created();
    assert_eq!(column(&account.get("/accounttransitions").items(), "status"), ["SUSPENDED", "ACTIVE"]);
}

#[test]
fn every_spelling_of_a_route_is_served() {
    let server = Server::new();
    let account = Account::open(&server);
    for prefix in ["/accounts", "/credit/accounts", "/v3/accounts"] {
        assert_eq!(server.get(&format!("{prefix}/{}/cards/", account.token)), account.get("/cards"));
    }
    for prefix in ["", "/v3", "/simulations", "/v3/simulations"] {
        server
            .post(
                &format!("{prefix}/cardtransactions/refund"),
                json!({ "card_token": account.card, "amount": 1 }),
            )
            .created();
    }
    server.get("/v3/nothing").refused(404, "route");
    server.put("/v3/credit/accounts", json!({})).refused(405, "method");
}

#[test]
fn accounts_are_listed_by_their_last_change_and_found_by_card_or_user() {
    let server = Server::new();
    let [first, _, third] = [("a", "ann"), ("b", "bob"), ("c", "ann")]
        .map(|(token, user)| Account::open_with(&server, json!({ "token": token, "user_token": user })));
    let listed = |query: &str| column(&server.get(&format!("/v3/credit/accounts?{query}")).items(), "token");
    assert_eq!(listed(""), ["c", "b", "a"]);
    server.advance("2026-03-02");
    first.update(json!({ "credit_limit": { "value": 5 } })).ok();
    assert_eq!(listed("sort_by=lastModifiedTime"), ["b", "c", "a"]);
    assert_eq!(listed("user_token=ann"), ["a", "c"]);
    assert_eq!(listed(&format!("card_token={}", third.card)), ["c"]);
    assert_eq!(listed(&format!("card_token={}&user_token=bob", third.card)), [""; 0]);
    assert!(first.get("?light_response=true").ok().get("current_balance").is_none());
}

#[test]
fn an_update_changes_only_what_it_names() {
    let server = Server::new();
    let fee = |value| json!({ "fees": [{ "type": "LATE_PAYMENT_FEE", "schedule": [{ "method": "FLAT", "value": value }] }] });
    let account = Account::open_with(&server, json!({ "config": fee(20) }));
    account.buy("600");
    server.advance("2026-03-05");
    let updated = account.update(json!({ "credit_limit": { "value": "500.50" }, "config": fee(25) })).ok();
    assert_eq!(
        fields(&updated, "credit_limit available_credit usages/0/aprs/0/schedule/0/value"),
        "500.50 0.00 36.5"
    );
    assert_eq!(
        fields(&updated, "config/fees/0/schedule/0/value config/fees/0/schedule/1/value"),
        "20.00 25.00"
    );
    let in_force = account.get("?effective_fee_schedule_only=true").ok();
    assert_eq!(column(in_force["config"]["fees"][0]["schedule"].as_array().unwrap(), "value"), ["25.00"]);

    // A client may send back what it read.
    assert_eq!(account.update(updated.clone()).ok(), updated);
    account
        .update(json!({ "credit_limit": 9, "config": { "billing_cycle_day": 2 } }))
        .refused(400, "billing_cycle_day");
    assert_eq!(account.get("").ok(), updated);
}

#[test]
fn an_update_changes_the_name_the_description_and_the_card_level() {
    let server = Server::new();
    let account = Account::open_with(&server, json!({ "name": "Old", "description": "Kept" }));
    let labels = || fields(&account.get("").ok(), "name description config/card_level");
    assert_eq!(account.update(json!({ "name": "Zoë's" })).ok()["name"], "Zoë's");
    assert_eq!(labels(), "Zoë's Kept NA");
    account.update(json!({ "description": "New", "config": { "card_level": "PREMIUM" } })).ok();
    assert_eq!(labels(), "Zoë's New PREMIUM");
    account.update(json!({ "name": "Lost", "credit_limit": -1 })).refused(400, "credit_limit");
    account.update(json!({ "name": "n".repeat(256) })).refused(400, "name");
    assert_eq!(labels(), "Zoë's New PREMIUM");
}

#[test]
fn an_update_refuses_a_date_that_it_would_not_honour() {
    let server = Server::new();
    let account = Account::open(&server);
    for field in ["effective_date", "impact_time", "apr_upper_limit_effective_date"] {
        account.update(json!({ "credit_limit": 5, field: "2026-03-01T05:00:00Z" })).refused(400, field);
    }
    assert_eq!(account.balances(), "0.00 1000.00");
}

#[test]
fn an_update_may_repeat_the_cycle_type_that_a_new_account_begins_with() {
    let server = Server::new();
    let revolving = json!({ "migration": { "statement_balance": 10, "revolving": true } });
    for (extra, its_own, other) in
        [(json!({}), "TRANSACTING", "REVOLVING"), (revolving, "REVOLVING", "TRANSACTING")]
    {
        let account = Account::open_with(&server, extra);
        let call = |name| account.update(json!({ "credit_limit": 700, "latest_statement_cycle_type": name }));
        call(other).refused(400, "latest_statement_cycle_type");
        assert_eq!(text(&call(its_own).ok()["credit_limit"]), "700.00");
    }
}

#[test]
fn the_billing_cycle_follows_the_accounts_zone_and_days() {
    let server = Server::new();
    let config = json!({ "time_zone": "Asia/Tokyo", "billing_cycle_day": 15, "payment_due_day": 10 });
    let cycle = Account::open_with(&server, json!({ "config": config })).get("/billingcycle").ok();
    assert_eq!(
        fields(&cycle, "current_start_time current_end_time current_payment_due_date"),
        "2026-02-28T15:00:00.000Z 2026-03-14T14:59:59.999Z 2026-04-10T14:59:59.999Z"
    );
    assert_eq!(
        fields(&cycle, "next_start_time next_end_time next_payment_due_date"),
        "2026-03-14T15:00:00.000Z 2026-04-14T14:59:59.999Z 2026-05-10T14:59:59.999Z"
    );
}

#[test]
fn a_takeover_is_an_adjustment_on_no_listed_statement() {
    let server = Server::new();
    let migration = json!({ "migration": { "statement_balance": "400.10", "minimum_payment_due": 25 } });
    let opened = server.post("/accounts", with(account_body(), migration.clone())).created();
    assert_eq!(
        fields(&opened, "current_balance remaining_statement_balance remaining_min_payment_due"),
        "400.10 400.10 25.00"
    );

    let account = Account::open_with(&server, migration);
    let entries = account.entries("expand=detailObject");
    assert_eq!(fields(&entries[0], "type amount detail_object/amount"), "account.adjustment 400.10 400.10");
    assert_eq!(account.statements().len(), 0);
    server.advance("2026-04-01");
    let listed = account
        .get(&format!("/statements/{}/journalentries", text(&account.statements()[0]["token"])))
        .items();
    assert_eq!(column(&listed, "type"), ["account.interest"]);
}

#[test]
fn a_suspended_card_is_declined_and_others_are_not() {
    let server = Server::new();
    let account = Account::open(&server);
    let second = Account { card: account.issue_card("partner"), ..account.clone() };
    let change =
        |state| server.post("/v3/cardtransitions", json!({ "card_token": account.card, "state": state }));
    change("SUSPENDED").created();
    assert_eq!(fields(&account.event("authorization", "1"), "state response/code"), "DECLINED 1003");
    assert_eq!(fields(&second.event("authorization", "1"), "state user_token"), "PENDING partner");
    assert_eq!(column(&account.get("/cards?status=ACTIVE").items(), "token"), [second.card]);
    change("TERMINATED").created();
    change("ACTIVE").refused(400, "TERMINATED ACTIVE");
    assert_eq!(account.get(&format!("/cards/{}", account.card)).ok()["status"], "TERMINATED");
}

#[test]
fn one_account_never_shows_anothers_things() {
    let server = Server::new();
    let mine = Account::open(&server);
    let other = Account::open(&server);
    let purchase = mine.buy("10");
    let payment = mine.pay("1");
    other.buy("20");
    server.advance("2026-04-01");
    for path in [
        format!("/journalentries/{}", text(&purchase["token"])),
        format!("/payments/{}", text(&payment["token"])),
        format!("/statements/{}", text(&mine.statements()[0]["token"])),
        format!("/cards/{}", mine.card),
    ] {
        mine.get(&path).ok();
        other.get(&path).refused(404, "token");
    }
    let body = json!({ "amount": 1, "preceding_related_transaction_token": purchase["token"] });
    other.send("refund", body).refused(404, "preceding_related_transaction_token");
}
