//! The parts of disputes, returns and changes of terms that depend on the wire.

use serde_json::{Value, json};

use crate::harness::{Account, Server, fields, text};

#[test]
fn an_account_that_is_read_and_sent_back_does_not_change() {
    let server = Server::new();
    server.post("/v3/credit/indexrates", json!({ "value": 7 })).created();
    let variable = |margin| json!({ "type": "GO_TO", "schedule": [{ "type": "VARIABLE", "value": 10, "margin": margin }] });
    let offer =
        json!({ "type": "PROMOTIONAL", "schedule": [{ "value": 0, "end_date": "2026-09-01T00:00:00Z" }] });
    let ahead = |value| json!({ "method": "FLAT", "value": value, "effective_date": "2026-08-01T00:00:00Z" });
    let fees = json!([
        { "type": "LATE_PAYMENT_FEE", "schedule": [{ "method": "FLAT", "value": 20 }, ahead(30)] },
        { "type": "MINIMUM_INTEREST_FEE", "schedule": [ahead(2)] },
    ]);
    let config = json!({ "fees": fees, "minimum_interest": 1, "daily_compounding": true });
    let usages = json!([{ "type": "PURCHASE", "aprs": [variable(20), offer] }]);
    let account =
        Account::open_with(&server, json!({ "usages": usages, "config": config, "apr_upper_limit": 36 }));
    server.advance("2026-03-10");
    account.update(json!({ "usages": [{ "type": "PURCHASE", "aprs": [variable(5)] }] })).ok();

    for day in ["2026-04-10", "2026-10-10"] {
        server.advance(day);
        let mut read = account.get("").ok();
        let answered = account.update(read.clone()).ok();
        read["updated_time"] = answered["updated_time"].clone();
        assert_eq!(answered, read);
    }
    assert_eq!(text(&account.get("").ok()["config"]["minimum_interest"]), "2.00");
}

#[test]
fn a_promotion_without_an_end_lasts_until_the_next_step_of_its_request() {
    let server = Server::new();
    let step =
        |value, month| json!({ "value": value, "effective_date": format!("2026-{month}-01T04:00:00Z") });
    let aprs = json!([
        { "type": "GO_TO", "schedule": [step("73", "06")] },
        { "type": "PROMOTIONAL", "schedule": [{ "value": 0 }, step("36.5", "04")] },
    ]);
    let migration = json!({ "statement_balance": 1000, "revolving": true });
    let account = Account::open_with(
        &server,
        json!({ "usages": [{ "type": "PURCHASE", "aprs": aprs }], "migration": migration }),
    );
    server.advance("2026-05-02");
    assert_eq!(account.balances(), "1030.00 0.00");
}

#[test]
fn a_payment_presented_again_brings_no_second_fee() {
    let server = Server::new();
    let fee = json!({ "type": "RETURNED_PAYMENT_FEE", "schedule": [{ "method": "FLAT", "value": 20 }] });
    let account = Account::open_with(&server, json!({ "config": { "fees": [fee] } }));
    account.buy("500");
    server.advance("2026-04-05");
    let first = account.pay("100");
    let retry = |amount| {
        account.post(
            "/payments",
            json!({ "amount": amount, "method": "CHECK", "retry_of_payment_token": first["token"] }),
        )
    };
    retry(100).refused(400, "retry_of_payment_token returned");
    account.transition("payments", &first, "RETURNED").created();
    retry(99).refused(400, "retry_of_payment_token amount");
    let second = retry(100).created();
    assert_eq!(second["retry_of_payment_token"], first["token"]);
    account.transition("payments", &second, "RETURNED").created();
    assert_eq!(account.balances(), "520.00 480.00");
}

#[test]
fn only_money_that_has_cleared_goes_out_and_it_goes_once() {
    let server = Server::new();
    let account = Account::open(&server);
    let refund = || account.post("/creditbalancerefunds", json!({ "method": "CHECK" }));
    let payment = account.ach("300");
    refund().refused(400, "amount cleared");
    account.transition("payments", &payment, "COMPLETED").created();
    assert_eq!(text(&refund().created()["amount"]), "300.00");
    account.transition("payments", &payment, "REFUNDED").refused(409, "payment_token sent back");
}

#[test]
fn a_payment_whose_refund_fails_stands_again() {
    let server = Server::new();
    let account = Account::open(&server);
    account.buy("500");
    server.advance("2026-04-20");
    let payment = account.pay("500");
    server.advance("2026-05-05");
    let path = format!("/payments/{}", text(&payment["token"]));
    let details = json!({ "method": "CHECK", "description": "Sent in error" });
    account
        .post(&format!("{path}/transitions"), json!({ "status": "REFUNDED", "refund_details": details }))
        .created();
    assert_eq!(account.balances(), "515.00 485.00");
    account.transition("refunds", &account.get("/refunds").items()[0], "CANCELLED").created();
    assert_eq!(account.balances(), "0.00 1000.00");
    assert_eq!(fields(&account.get(&path).ok(), "status refund_details/status"), "COMPLETED CANCELLED");
    server.database.assert_verifies();
}

#[test]
fn the_days_of_a_lost_dispute_are_explained_beside_those_that_were_issued() {
    let server = Server::new();
    let account = Account::open(&server);
    let purchase = account.buy("1000");
    server.advance("2026-05-02");
    let dispute = account.dispute(&purchase, "1000").created();
    server.advance("2026-06-10");
    account.transition("disputes", &dispute, "AH_LOST").created();
    let may: &Value = &account.statements()[2];
    let days = account.get(&format!("/statements/{}/interestcharges/days", text(&may["token"]))).ok();
    assert_eq!(fields(&days, "interest is_corrected corrected/interest"), "0.00 true 31.93");
    assert_eq!(
        fields(&days["corrected"]["data"][1], "grace balance_subject_to_interest_rate"),
        "LOST_DISPUTE 1030.00"
    );
}
