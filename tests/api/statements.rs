use serde_json::json;

use crate::harness::{Account, Server, cents, column, fields, text};

/// Buys 500 in March, pays 10 of it in April, and is looked at on May 1.
fn late_payer(server: &Server) -> Account<'_> {
    let fees = json!([{ "type": "LATE_PAYMENT_FEE", "schedule": [{ "method": "FLAT", "value": 35 }] }]);
    let account = Account::open_with(server, json!({ "config": { "fees": fees, "payment_due_day": 25 } }));
    account.buy("500");
    server.advance("2026-04-10");
    account.pay("10");
    server.advance("2026-05-01");
    account
}

#[test]
fn a_statement_and_its_parts_agree() {
    let server = Server::new();
    let account = late_payer(&server);
    let statement = account.get("/statements").items().remove(0);
    assert_eq!(
        fields(
            &statement,
            "cycle_type opening_balance payments fees interest closing_balance past_due_amount min_payment_due"
        ),
        "BEGINNING_REVOLVING 500.00 10.00 25.00 14.70 529.70 15.00 59.60"
    );
    assert_eq!(fields(&statement, "available_credit payment_due_date"), "470.30 2026-05-26T03:59:59.999Z");

    let part = |name: &str| account.get(&format!("/statements/{}{name}", text(&statement["token"])));
    assert_eq!(part("").ok(), statement);
    assert_eq!(
        fields(&part("/interestcharges").items()[0], "apr_value balance_subject_to_interest_rate amount"),
        "36.5 490.00 14.70"
    );
    assert_eq!(fields(&part("/yeartodate").ok(), "total_fees total_interest"), "25.00 14.70");
    let entries = part("/journalentries").items();
    assert_eq!(
        column(&entries, "type"),
        ["account.payment", "account.payment.completed", "account.fee.payment.late", "account.interest"]
    );
    assert_eq!(entries.iter().map(|entry| cents(&entry["balance_impact"])).sum::<i64>(), 2970);
    assert_eq!(
        column(&part("/journalentries?sort_by=-lastModifiedTime&count=1").items(), "type"),
        ["account.interest"]
    );
}

#[test]
fn interest_and_fees_explain_themselves() {
    let server = Server::new();
    let account = late_payer(&server);
    let entries = account.entries("groups=FEE,INTEREST&expand=detailObject");
    let fee = &entries[0]["detail_object"];
    let interest = &entries[1]["detail_object"];
    assert_eq!(fields(fee, "type method value amount"), "LATE_PAYMENT_FEE FLAT 35.00 25.00");
    assert_eq!(
        fields(
            interest,
            "average_daily_balance goto_apr daily_periodic_rate days_in_billing_cycle interest_amount statement_balance"
        ),
        "490.00 36.5 0.00100000 30 14.70 529.70"
    );
    assert_eq!(interest["statement_token"], account.statements()[1]["token"]);
    assert_eq!(column(&entries, "detail_token"), [text(&fee["token"]), text(&interest["token"])]);
    assert_eq!(column(&entries, "impact_time"), ["2026-04-26T03:59:59.999Z", "2026-05-01T03:59:59.999Z"]);
}

#[test]
fn statements_are_found_by_their_dates() {
    let server = Server::new();
    let account = Account::open(&server);
    server.advance("2026-07-01");
    for (query, months) in [
        ("", &["06", "05", "04", "03"][..]),
        ("start_date=2026-04-01", &["04"]),
        ("start_date=2026-04-02", &[]),
        ("end_date=2026-06-01T03:59:59.999Z", &["05"]),
        ("start_date=2026-04-15&end_date=2026-05-31&sort_by=createdTime", &["04", "05"]),
    ] {
        let opened = column(&account.get(&format!("/statements?{query}")).items(), "opening_date");
        assert_eq!(opened.iter().map(|date| &date[5..7]).collect::<Vec<_>>(), months, "{query}");
    }
}

#[test]
fn the_sandbox_clock_only_moves_forward_and_at_most_five_years() {
    let server = Server::new();
    let account = Account::open(&server);
    let set = |now| server.post("/v3/sandbox/clock", json!({ "now": now }));
    set("2026-03-01T05:00:00Z").ok();
    set("2026-03-01T04:59:59.999Z").refused(400, "now");
    set("2031-03-01T05:00:00.001Z").refused(400, "now");
    assert_eq!(account.statements().len(), 0);
    set("2031-03-01T05:00:00Z").ok();
    assert_eq!(account.statements().len(), 60);
    assert_eq!(server.get("/sandbox/clock").ok()["now"], "2031-03-01T05:00:00.000Z");
}

#[test]
fn an_authorization_that_goes_ahead_of_a_close_is_on_the_next_statement() {
    let server = Server::new();
    let account = Account::open(&server);
    account.buy("500");
    server.advance("2026-04-20");
    // The scheduler does not find the account until the authorization has written its row again.
    server.database.execute(&format!("UPDATE accounts SET due_at = {}", i64::MAX));
    server.database.let_time_pass("2026-05-01T04:00:01Z");
    assert_eq!(account.event("authorization", "485")["state"], "PENDING");
    server.database.assert_verifies();
    server.advance("2026-06-01");

    let expiry = "authorization.reversal.issuerexpiration";
    assert_eq!(
        column(&account.entries(""), "type"),
        ["authorization.clearing", "authorization", "account.interest", expiry, "account.interest"]
    );
    let statements = account.statements();
    assert_eq!(fields(&statements[1], "interest closing_balance available_credit"), "15.00 515.00 485.00");
    for (statement, types) in [
        (&statements[1], &["account.interest"][..]),
        (&statements[2], &["authorization", expiry, "account.interest"]),
    ] {
        let token = text(&statement["token"]);
        let entries = account.get(&format!("/statements/{token}/journalentries")).items();
        assert_eq!(column(&entries, "type"), types);
        let (_, exported) = server.database.run("export", &["--statement", &token]);
        assert_eq!(exported.lines().count(), 1 + types.len(), "{exported}");
    }
    server.database.assert_verifies();
}
