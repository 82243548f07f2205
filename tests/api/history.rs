//! Replay, and the routes that explain a balance.

use serde_json::{Value, json};

use crate::harness::{Account, Database, KEY, Server, cents, column, fields, text};

/// Buys 1,000 in March. A payment of 400 made on April 20 is learned on May 10.
fn learned_late(server: &Server) -> (Account<'_>, Value) {
    let account = Account::open(server);
    account.buy("1000");
    server.advance("2026-05-10");
    let payment = account
        .post("/payments", json!({ "amount": 400, "method": "CASH", "impact_time": "2026-04-20T12:00:00Z" }))
        .created();
    (account, payment)
}

#[test]
fn a_correction_explains_itself_and_the_days_show_both_histories() {
    let server = Server::new();
    let (account, payment) = learned_late(&server);
    let statement = &account.statements()[1];
    let entries = account.entries("groups=INTEREST,ADJUSTMENT&expand=detailObject");
    let correction = &entries[1]["detail_object"];
    assert_eq!(
        fields(
            correction,
            "amount adjustment_detail_object/previous_amount adjustment_detail_object/corrected_amount"
        ),
        "-12.00 30.00 18.00"
    );
    assert_eq!(
        (&entries[1]["related_token"], &correction["related_detail_token"]),
        (&entries[0]["token"], &payment["token"])
    );
    assert_eq!(correction["adjustment_detail_object"]["statement_token"], statement["token"]);

    let days = account.get(&format!("/statements/{}/interestcharges/days", text(&statement["token"]))).ok();
    let total = |history: &Value| {
        history["data"].as_array().unwrap().iter().map(|day| cents(&day["amount"])).sum::<i64>()
    };
    assert_eq!((total(&days), total(&days["corrected"]), cents(&statement["interest"])), (3000, 1800, 3000));
    assert_eq!(
        fields(
            &days["corrected"]["data"][0],
            "date balance balance_subject_to_interest_rate apr_value accrual grace"
        ),
        "2026-04-01 1000.00 600.00 36.5 0.60000000 JUST_LOST"
    );
    server.database.assert_verifies();
}

#[test]
fn the_balance_at_any_instant_as_known_at_any_other() {
    let server = Server::new();
    let (account, _) = learned_late(&server);
    for (query, balance) in [
        ("", "618.00"),
        ("as_of=2026-04-25", "600.00"),
        ("as_of=2026-04-25&known_at=2026-05-09", "1000.00"),
        ("known_at=2026-05-10T16:59:59.999Z", "1030.00"),
        ("as_of=2026-02-01", "0.00"),
    ] {
        assert_eq!(fields(&account.get(&format!("/balances?{query}")).ok(), "balance"), balance, "{query}");
    }
}

#[test]
fn a_payoff_quote_clears_the_account() {
    let server = Server::new();
    let (account, _) = learned_late(&server);
    account.get("/payoff?date=2026-05-09").refused(400, "date");
    let quote = account.get("/payoff?date=2026-05-21").ok();
    assert_eq!(fields(&quote, "balance interest_and_fees amount"), "618.00 12.36 630.36");
    server.advance("2026-05-21");
    account.pay(&text(&quote["amount"]));
    server.advance("2026-08-01");
    assert_eq!(column(&account.statements()[2..], "closing_balance"), ["0.00"; 3]);
}

#[test]
fn payment_info_warns_of_the_minimum_and_shows_three_years() {
    let server = Server::new();
    let usages =
        json!([{ "type": "PURCHASE", "aprs": [{ "type": "GO_TO", "schedule": [{ "value": 18 }] }] }]);
    let account = Account::open_with(&server, json!({ "usages": usages }));
    account.buy("3000");
    server.advance("2026-04-01");
    let info =
        account.get(&format!("/statements/{}/paymentinfo", text(&account.statements()[0]["token"]))).ok();
    let [minimum, three_years] = [&info["warnings"][0], &info["warnings"][1]];
    assert_eq!(fields(minimum, "type period_type"), "MIN_PAYMENT YEAR");
    assert_eq!(
        fields(three_years, "type monthly_payment pay_off_period total_paid interest_paid"),
        "3_YEAR 108.46 36 3904.56 904.56"
    );
    assert_eq!(cents(&info["three_year_savings"]), cents(&minimum["total_paid"]) - 390_456);
}

#[test]
fn variable_and_promotional_rates_and_a_backdated_cap() {
    let server = Server::new();
    let aprs = json!([
        { "type": "GO_TO", "schedule": [{ "type": "VARIABLE", "value": 20, "margin": 30 }] },
        { "type": "PROMOTIONAL", "schedule": [{ "value": 0, "end_date": "2026-03-22T00:00:00-04:00" }] },
    ]);
    let extra = json!({ "usages": [{ "type": "PURCHASE", "aprs": aprs }], "migration": { "statement_balance": 1000, "revolving": true } });
    let account = Account::open_with(&server, extra);
    let record = |value| server.post("/v3/credit/indexrates", json!({ "value": value }));
    assert_eq!(record("6.5").created(), record("6.50").created());
    record("7").refused(409, "effective_date");
    assert_eq!(column(&server.get("/indexrates?index=PRIME").items(), "value"), ["6.5"]);
    assert_eq!(fields(&account.get("").ok(), "usages/0/aprs/0/schedule/0/value"), "36.5");

    server.advance("2026-04-02");
    let charges = account
        .get(&format!("/statements/{}/interestcharges", text(&account.statements()[0]["token"])))
        .items();
    assert_eq!(
        charges.iter().map(|it| fields(it, "apr_type apr_value amount")).collect::<Vec<_>>(),
        ["PROMOTIONAL 0 0.00", "GO_TO 36.5 10.00"]
    );
    account
        .update(
            json!({ "apr_upper_limit": "3.65", "apr_upper_limit_effective_date": "2026-03-01T05:00:00Z" }),
        )
        .ok();
    assert_eq!(account.balances(), "1001.00 0.00");
    server.database.assert_verifies();
}

#[test]
fn a_product_in_the_settings_gives_its_terms_unless_the_request_does() {
    let database = Database::new();
    let product = r#"
        [[products]]
        token = "Everyday"
        credit_limit = "5000"
        usages = [{ type = "PURCHASE", aprs = [{ type = "GO_TO", schedule = [{ value = "19.99" }] }] }]
        config = { billing_cycle_day = 15, fees = [{ type = "LATE_PAYMENT_FEE", schedule = [{ method = "FLAT", value = 25 }] }] }
    "#;
    let settings = database.folder.path().join("settings.toml");
    for (from, to, complaint) in [
        ("billing_cycle_day", "billing_day", "billing_day"),
        ("= 15", "= 31", "billing_cycle_day"),
        ("\"19.99\"", "19.99", "decimal"),
    ] {
        std::fs::write(&settings, product.replace(from, to)).unwrap();
        let (code, output) = database.run("verify", &["--config", "settings.toml"]);
        assert!(code == 2 && output.contains(complaint), "{output}");
    }
    std::fs::write(&settings, product).unwrap();
    let server = Server::spawn(
        &database,
        database.command("serve").args(["--config", "settings.toml"]).env("REVOLVE_API_KEY", KEY),
    );
    let open = |product| {
        server.post(
            "/accounts",
            json!({ "user_token": "u", "credit_product_token": product, "credit_limit": 700 }),
        )
    };
    assert_eq!(
        fields(
            &open("Everyday").created(),
            "credit_limit usages/0/aprs/0/schedule/0/value config/billing_cycle_day config/fees/0/schedule/0/value"
        ),
        "700.00 19.99 15 25.00"
    );
    open("unknown").refused(400, "usages");
}
