use serde_json::{Value, json};

use crate::harness::{Account, Server, column, fields, text, with};

#[test]
fn every_card_event_has_its_group_status_and_effect() {
    let server = Server::new();
    // A chain of events of 10 each, then its last entry, and the balance and available credit after it.
    for (chain, expected) in [
        ("authorization", "authorization PURCHASE PENDING PENDING 0.00 990.00"),
        (
            "authorization authorization.incremental",
            "authorization.incremental PURCHASE PENDING PENDING 0.00 980.00",
        ),
        (
            "authorization authorization.incremental authorization.advice",
            "authorization.advice PURCHASE PENDING PENDING 0.00 990.00",
        ),
        (
            "authorization authorization.reversal",
            "authorization.reversal PURCHASE PENDING CLEARED 0.00 1000.00",
        ),
        (
            "authorization authorization.clearing",
            "authorization.clearing PURCHASE POSTED COMPLETION 10.00 990.00",
        ),
        ("pindebit", "pindebit PURCHASE POSTED COMPLETION 10.00 990.00"),
        ("pindebit.authorization", "authorization PURCHASE PENDING PENDING 0.00 990.00"),
        (
            "pindebit.authorization pindebit.authorization.clearing",
            "pindebit.authorization.clearing PURCHASE POSTED COMPLETION 10.00 990.00",
        ),
        ("pindebit pindebit.refund", "pindebit.refund REFUND POSTED COMPLETION 0.00 1000.00"),
        ("refund", "refund REFUND POSTED COMPLETION -10.00 1010.00"),
        ("refund.authorization", "refund.authorization REFUND PENDING PENDING 0.00 1000.00"),
        (
            "refund.authorization refund.authorization.advice",
            "refund.authorization.advice REFUND PENDING PENDING 0.00 1000.00",
        ),
        (
            "refund.authorization refund.authorization.reversal",
            "refund.authorization.reversal REFUND PENDING CLEARED 0.00 1000.00",
        ),
        (
            "refund.authorization refund.authorization.clearing",
            "refund.authorization.clearing REFUND POSTED COMPLETION -10.00 1010.00",
        ),
        (
            "original.credit.authorization",
            "originalcredit.authorization ORIGINAL_CREDIT PENDING PENDING 0.00 1000.00",
        ),
        (
            "originalcredit.authorization originalcredit.authorization.reversal",
            "originalcredit.authorization.reversal ORIGINAL_CREDIT PENDING CLEARED 0.00 1000.00",
        ),
        (
            "originalcredit.authorization original.credit.authorization.clearing",
            "originalcredit.authorization.clearing ORIGINAL_CREDIT POSTED COMPLETION -10.00 1010.00",
        ),
        (
            "original.credit.auth_plus_capture",
            "originalcredit.authpluscapture ORIGINAL_CREDIT POSTED COMPLETION -10.00 1010.00",
        ),
        (
            "originalcredit.authpluscapture original.credit.auth_plus_capture.reversal",
            "originalcredit.authpluscapture.reversal ORIGINAL_CREDIT POSTED COMPLETION 0.00 1000.00",
        ),
        (
            "authorization.atm.withdrawal authorization.clearing.atm.withdrawal",
            "authorization.clearing CASH_ADVANCE POSTED COMPLETION 10.00 990.00",
        ),
    ] {
        let account = Account::open(&server);
        let mut events = Vec::new();
        for name in chain.split(' ') {
            events.push(
                events
                    .last()
                    .map_or_else(|| account.event(name, "10"), |last| account.follow(last, name, "10")),
            );
        }
        let (last, earlier) = events.split_last().unwrap();
        let entry = account.entry(last);
        assert_eq!(
            format!("{} {}", fields(&entry, "type group status detail_object/state"), account.balances()),
            expected
        );
        assert_eq!(entry["detail_object"], *last);
        assert_eq!(entry.get("related_token"), earlier.last().map(|event| &event["token"]), "{chain}");
        assert_eq!(entry.get("root_token"), earlier.first().map(|event| &event["token"]), "{chain}");
    }
    server.database.assert_verifies();
}

#[test]
fn authorizations_expire_after_the_days_in_the_settings() {
    let server = Server::with_settings(&[("REVOLVE_CREDIT__AUTHORIZATION_HOLD_DAYS", "3")]);
    let account = Account::open(&server);
    let opened = ["authorization", "refund.authorization", "originalcredit.authorization"]
        .map(|name| account.event(name, "10"));
    server.advance("2026-03-20");
    let expiries = &account.entries("")[3..];
    assert_eq!(
        column(expiries, "type"),
        opened.each_ref().map(|it| text(&it["type"]) + ".reversal.issuerexpiration")
    );
    assert_eq!(column(expiries, "root_token"), column(&opened, "token"));
    assert_eq!(
        fields(&expiries[0], "impact_time created_time"),
        "2026-03-04T05:00:00.000Z 2026-03-04T05:00:00.000Z"
    );
    assert_eq!(fields(&account.entry(&opened[0]), "status detail_object/state"), "PENDING CLEARED");

    account.follow(&opened[0], "authorization.clearing", "12");
    assert_eq!(account.balances(), "12.00 988.00");
}

#[test]
fn a_clearing_keeps_the_merchant_and_time_of_its_authorization() {
    let server = Server::new();
    let account = Account::open(&server);
    let merchant = json!({ "name": "Robert'); DROP TABLE entries;--", "mcc": "5411" });
    let authorization =
        account.send("authorization", json!({ "amount": 10, "card_acceptor": merchant })).created();
    server.advance("2026-03-03");
    let entry = account.entry(&account.follow(&authorization["transaction"], "authorization.clearing", "10"));
    assert_eq!((&entry["memo"], &entry["detail_object"]["card_acceptor"]), (&merchant["name"], &merchant));
    assert_eq!(
        fields(&entry, "request_time impact_time"),
        "2026-03-01T05:00:00.000Z 2026-03-03T17:00:00.000Z"
    );
}

#[test]
fn a_payment_writes_its_receipt_and_its_completion() {
    let server = Server::new();
    let account = Account::open(&server);
    account.issue_card("partner");
    account.buy("100");
    let payment = account.pay("40");
    assert_eq!(fields(&payment, "status state transitions/0/status"), "COMPLETED CLEARED COMPLETED");
    assert_eq!(account.balances(), "60.00 940.00");
    assert_eq!(account.get("/payments?statuses=COMPLETED").items(), std::slice::from_ref(&payment));

    let entries = account.entries(&format!("detail_token={}&expand=detailObject", text(&payment["token"])));
    assert_eq!(
        fields(&entries[0], "type status balance_impact running_balance"),
        "account.payment PENDING -40.00 60.00"
    );
    assert_eq!(fields(&entries[1], "type status balance_impact"), "account.payment.completed POSTED 0.00");
    assert_eq!((&entries[1]["root_token"], &entries[1]["detail_object"]), (&entries[0]["token"], &payment));
    assert_eq!(entries[1]["card_token"], account.card.as_str());
}

#[test]
fn each_commit_writes_its_events_to_the_outbox_in_order() {
    let server = Server::new();
    let account = Account::open(&server);
    account.follow(&account.event("authorization", "10"), "authorization.clearing", "10");
    account.event("authorization", "5000");
    account.send("refund", json!({ "amount": 0 })).refused(400, "amount");
    server.advance("2026-04-01");
    let kinds = server.outbox("kind");
    assert_eq!(kinds, ["journal_entry", "journal_entry", "cleared", "declined", "statement"]);
}

#[test]
fn each_of_marqetas_events_posts_under_its_own_name() {
    let server = Server::new();
    for (names, group, balance) in [
        ("authorization.cashback authorization.clearing.cashback", "PURCHASE", "40.00"),
        ("pindebit.cashback", "PURCHASE", "40.00"),
        ("authorization.quasi.cash authorization.clearing.quasi.cash", "CASH_ADVANCE", "40.00"),
        ("pindebit.quasi.cash pindebit.reversal", "CASH_ADVANCE", "0.00"),
        ("account.funding.authorization account.funding.authorization.clearing", "CASH_ADVANCE", "40.00"),
        ("account.funding.authorization account.funding.authorization.reversal", "CASH_ADVANCE", "0.00"),
        (
            "account.funding.auth_plus_capture account.funding.auth_plus_capture.reversal",
            "CASH_ADVANCE",
            "0.00",
        ),
        ("pindebit.refund pindebit.refund.reversal", "REFUND", "0.00"),
    ] {
        let account = Account::open(&server);
        let mut preceding = Value::Null;
        for name in names.split(' ') {
            let body = json!({ "amount": 40, "preceding_related_transaction_token": preceding });
            let transaction = account.send(name, body).created()["transaction"].take();
            assert_eq!([&transaction["type"], &account.entry(&transaction)["group"]], [name, group]);
            preceding = transaction["token"].clone();
        }
        assert_eq!(fields(&account.get("").ok(), "current_balance"), balance, "{names}");
    }
    server.database.assert_verifies();
}

#[test]
fn a_token_comes_again_with_more_or_fewer_facts_but_not_with_other_ones() {
    let server = Server::new();
    let account = Account::open(&server);
    server.advance("2026-03-10");
    let first = json!({ "token": "t", "amount": 20, "impact_time": "2026-03-05T15:00:00Z", "memo": "Inn" });
    let again = |extra| account.send("authorization.clearing", with(first.clone(), extra));
    let answer = again(json!({})).created();
    for extra in [
        json!({ "network": "VISA", "account_token": account.token, "state": "COMPLETION" }),
        json!({ "memo": null, "impact_time": null }),
        json!({ "impact_time": "2026-03-05T05:00:00Z", "card_acceptor": { "name": "Inn", "mcc": 7011 } }),
    ] {
        assert_eq!(again(extra).created(), answer);
    }
    for (extra, field) in [
        (json!({ "amount": 21 }), "amount"),
        (json!({ "memo": "Cafe" }), "card_acceptor"),
        (json!({ "state": "DECLINED" }), "state"),
        (json!({ "impact_time": "2026-03-05T04:59:59Z" }), "impact_time"),
        (json!({ "card_token": Account::open(&server).card }), "card_token"),
    ] {
        again(extra).refused(409, field);
    }
    account.send("authorization.clearing.atm.withdrawal", first.clone()).refused(409, "type");
    assert_eq!(account.balances(), "20.00 980.00");
}

#[test]
fn a_processors_time_is_brought_within_those_that_the_account_allows() {
    let server = Server::new();
    let account = Account::open(&server);
    server.advance("2026-03-10");
    for (sent, counted) in [
        ("2019-02-05T18:02:43Z", "2026-03-01T05:00:00.000Z"),
        ("2026-03-04T10:00:00Z", "2026-03-04T10:00:00.000Z"),
        ("2026-03-10T17:00:02Z", "2026-03-10T17:00:00.000Z"),
    ] {
        let body =
            json!({ "amount": 1, "user_transaction_time": sent, "created_time": "2026-03-09T00:00:00Z" });
        let refund = account.send("refund", body).created()["transaction"].take();
        assert_eq!(account.entry(&refund)["impact_time"], counted);
    }
}

#[test]
fn the_fields_that_are_not_read_are_named() {
    let server = Server::new();
    let body = json!({ "card_token": Account::open(&server).card, "amount": 1, "tip": 2, "card_acceptor": { "poi": {} } });
    let request =
        server.request(reqwest::Method::POST, "/v3/cardtransactions/pindebit").body(body.to_string());
    assert_eq!(request.send().unwrap().headers()["revolve-ignored"], "tip, card_acceptor.poi");
}

#[test]
fn a_forced_clearing_takes_only_the_card_of_its_original_transaction() {
    let server = Server::new();
    let account = Account::open(&server);
    let hold = account.event("authorization", "500");
    let body = json!({ "amount": 40, "force_post": true, "original_transaction_token": hold["token"] });
    let forced =
        server.post("/v3/cardtransactions/authorization.clearing", body).created()["transaction"].take();
    assert_eq!(account.entry(&forced).get("related_token"), None);
    assert_eq!(account.balances(), "40.00 460.00");
}
