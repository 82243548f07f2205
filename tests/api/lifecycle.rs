use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::harness::{Account, Server, column, fields, text};

fn fee(fee_type: &str, method: &str, value: &str) -> Value {
    json!({ "type": fee_type, "schedule": [{ "method": method, "value": value }] })
}

/// Checks the entries written since the last check. Each line is an entry's type, group, status, amount,
/// balance impact, and how many entries back its `related_token` lies (`-` for none).
struct Journal<'a> {
    account: Account<'a>,
    checked: usize,
}

impl<'a> Journal<'a> {
    fn open(server: &'a Server, extra: Value) -> Self {
        Self { account: Account::open_with(server, extra), checked: 0 }
    }

    #[track_caller]
    fn expect(&mut self, balances: &str, lines: &[&str]) -> Vec<Value> {
        let entries = self.account.entries("expand=detailObject");
        let line = |(index, entry): (usize, &Value)| {
            assert_eq!(entry["detail_object"]["token"], entry["detail_token"], "{entry}");
            let related = entries.iter().position(|it| Some(&it["token"]) == entry.get("related_token"));
            let root = related.map(|at| entries[at].get("root_token").unwrap_or(&entries[at]["token"]));
            assert_eq!(entry.get("root_token"), root, "{entry}");
            let back = related.map_or("-".to_owned(), |at| (index - at).to_string());
            format!("{} {back}", fields(entry, "type group status amount balance_impact"))
        };
        assert_eq!(entries.iter().enumerate().skip(self.checked).map(line).collect::<Vec<_>>(), lines);
        assert_eq!(self.account.balances(), balances);
        entries[std::mem::replace(&mut self.checked, entries.len())..].to_vec()
    }
}

#[test]
fn payments_write_each_of_their_entry_types() {
    let server = Server::new();
    let config = json!({ "fees": [fee("RETURNED_PAYMENT_FEE", "FLAT", "20")], "payment_holds": { "ach_hold_days": 2 } });
    let mut journal = Journal::open(&server, json!({ "config": config }));
    let account = journal.account.clone();
    account.buy("500");
    server.advance("2026-04-05");
    let payment = account.ach("100");
    journal.expect(
        "400.00 500.00",
        &[
            "authorization.clearing PURCHASE POSTED 500.00 500.00 -",
            "account.payment PAYMENT PENDING 100.00 -100.00 -",
        ],
    );
    account.transition("payments", &payment, "COMPLETED").created();
    journal.expect("400.00 500.00", &["account.payment.completed.hold PAYMENT POSTED 100.00 0.00 1"]);
    let release = || account.post(&format!("/payments/{}/releasehold", text(&payment["token"])), json!({}));
    assert_eq!(
        fields(&release().ok(), "on_hold is_manually_released allocations/0/bucket"),
        "false true PRINCIPAL"
    );
    release().refused(400, "payment_token COMPLETED");
    journal
        .expect("400.00 600.00", &["account.payment.completed.hold.released PAYMENT POSTED 100.00 0.00 1"]);
    account.transition("payments", &payment, "RETURNED").created();
    let returned = journal.expect(
        "520.00 480.00",
        &[
            "account.payment.returned PAYMENT POSTED 100.00 100.00 1",
            "account.fee.payment.returned FEE POSTED 20.00 20.00 1",
        ],
    );
    assert_eq!(fields(&returned[0], "detail_object/status detail_object/state"), "RETURNED ERROR");

    account.transition("payments", &account.ach("30"), "CANCELLED").created();
    journal.expect(
        "520.00 480.00",
        &[
            "account.payment PAYMENT PENDING 30.00 -30.00 -",
            "account.payment.canceled PAYMENT POSTED 30.00 30.00 1",
        ],
    );
    let path = format!("/payments/{}", text(&account.pay("40")["token"]));
    let refund =
        json!({ "status": "REFUNDED", "refund_details": { "method": "CHECK", "description": "Paid twice" } });
    account.post(&format!("{path}/transitions"), refund).created();
    account.transition("refunds", &account.get("/refunds").items()[0], "CANCELLED").created();
    assert_eq!(account.get(&path).ok()["refund_details"]["status"], "CANCELLED");
    journal.expect(
        "480.00 520.00",
        &[
            "account.payment PAYMENT PENDING 40.00 -40.00 -",
            "account.payment.completed PAYMENT POSTED 40.00 0.00 1",
            "account.payment.refunded PAYMENT POSTED 40.00 40.00 1",
            "account.balancerefund.reversal BALANCE_REFUND POSTED 40.00 -40.00 1",
        ],
    );
    server.database.assert_verifies();
}

#[test]
fn disputes_write_each_of_their_entry_types() {
    let server = Server::new();
    let mut journal = Journal::open(&server, json!({}));
    let account = journal.account.clone();
    let purchase = account.buy("400");
    let first = account.dispute(&purchase, "100").created();
    let entries = journal.expect(
        "300.00 600.00",
        &[
            "authorization.clearing PURCHASE POSTED 400.00 400.00 -",
            "account.dispute DISPUTE PENDING 100.00 -100.00 1",
        ],
    );
    assert_eq!(column(&entries, "dispute_token"), [text(&first["token"]), text(&first["token"])]);
    account
        .post(
            &format!("/disputes/{}/transitions", text(&first["token"])),
            json!({ "status": "AH_WON", "amount": 70 }),
        )
        .created();
    journal.expect("330.00 670.00", &["account.dispute.won DISPUTE POSTED 70.00 30.00 1"]);
    for (status, back, outcome) in [("REVERSED", 3, "reversal"), ("AH_LOST", 5, "lost.graceperiod")] {
        account.transition("disputes", &account.dispute(&purchase, "100").created(), status).created();
        let opened = format!("account.dispute DISPUTE PENDING 100.00 -100.00 {back}");
        journal.expect(
            "330.00 670.00",
            &[&opened, &format!("account.dispute.{outcome} DISPUTE POSTED 100.00 100.00 1")],
        );
    }

    server.advance("2026-05-02");
    account.dispute(&purchase, "330.01").refused(400, "amount 330.00");
    account.transition("disputes", &account.dispute(&purchase, "100").created(), "AH_LOST").created();
    journal.expect(
        "339.90 660.10",
        &[
            "account.interest INTEREST POSTED 9.90 9.90 -",
            "account.dispute DISPUTE PENDING 100.00 -100.00 8",
            "account.adjustment.interest ADJUSTMENT POSTED -3.00 -3.00 2",
            "account.dispute.lost DISPUTE POSTED 100.00 100.00 2",
            "account.adjustment.interest ADJUSTMENT POSTED 3.00 3.00 4",
        ],
    );
    account.dispute(&account.event("authorization", "5"), "5").refused(400, "ledger_entry_token clearing");
    let listed = account
        .get(&format!("/disputes?statuses=AH_LOST,AH_WON&ledger_entry_tokens={}", text(&purchase["token"])));
    assert_eq!(column(&listed.items(), "status"), ["AH_LOST", "AH_LOST", "AH_WON"]);
    server.database.assert_verifies();
}

#[test]
fn rewards_adjustments_and_refunds_write_each_of_their_entry_types() {
    let server = Server::new();
    let rewards = json!([{ "type": "AUTO_CASH_BACK", "method": "PERCENTAGE", "value": 2 }]);
    let mut journal = Journal::open(&server, json!({ "config": { "rewards": rewards } }));
    let account = journal.account.clone();
    let adjust = |entry: &Value, amount| {
        account.post("/adjustments", json!({ "original_ledger_entry_token": entry["token"], "amount": amount, "description": "Courtesy" }))
    };
    let purchase = account.buy("100");
    account.follow(&purchase, "refund", "50");
    account.post("/rewards", json!({ "amount": 10, "description": "Welcome" })).created();
    let entries = journal.expect(
        "39.00 961.00",
        &[
            "authorization.clearing PURCHASE POSTED 100.00 100.00 -",
            "account.reward.auto.cashback REWARD POSTED 2.00 -2.00 1",
            "refund REFUND POSTED 50.00 -50.00 2",
            "account.reward.auto.cashback.reversal REWARD POSTED 1.00 1.00 1",
            "account.reward.cashback REWARD POSTED 10.00 -10.00 -",
        ],
    );
    assert_eq!(
        fields(&entries[1]["detail_object"], "type method value applied_to_amount"),
        "AUTO_CASH_BACK PERCENTAGE 2 100.00"
    );

    assert_eq!(adjust(&purchase, "-40").created()["type"], "PURCHASE");
    adjust(&purchase, "-10.01").refused(400, "amount -10.00");
    adjust(&entries[4], "10.01").refused(400, "amount 10.00");
    adjust(&entries[4], "4").created();
    adjust(&entries[2], "1").refused(400, "original_ledger_entry_token");
    adjust(&json!({}), "1").refused(400, "amount negative");
    adjust(&json!({}), "-23.80").created();
    let refund = |amount| {
        account.post(
            "/creditbalancerefunds",
            json!({ "amount": amount, "method": "CHECK", "description": "Overpaid" }),
        )
    };
    refund("20.01").refused(400, "amount 20.00");
    refund("20").created();
    journal.expect(
        "0.00 1000.00",
        &[
            "account.adjustment.purchase ADJUSTMENT POSTED -40.00 -40.00 5",
            "account.reward.auto.cashback.reversal REWARD POSTED 0.80 0.80 1",
            "account.adjustment.reward ADJUSTMENT POSTED 4.00 4.00 3",
            "account.adjustment ADJUSTMENT POSTED -23.80 -23.80 -",
            "account.balancerefund BALANCE_REFUND POSTED 20.00 20.00 -",
        ],
    );

    account.post("/accounttransitions", json!({ "status": "SUSPENDED" })).created();
    server.advance("2026-06-01");
    assert_eq!(account.get(&format!("/statements/{}/rewards", text(&account.statements()[1]["token"]))).ok()["previous_billing_cycle_reward"].to_string(), "10.20");
    account.post("/rewards", json!({ "amount": 1, "description": "Late" })).refused(400, "forced SUSPENDED");
    account.post("/rewards", json!({ "amount": 1, "description": "Late", "forced": true })).created();
}

#[test]
fn every_fee_type_arises_from_an_operation() {
    let server = Server::new();
    let usage = |kind, fee| json!({ "type": kind, "aprs": [{ "type": "GO_TO", "schedule": [{ "value": 1 }] }], "fees": [{ "type": fee, "method": "PERCENTAGE", "value": 3 }] });
    let usages = [
        usage("PURCHASE", "FOREIGN_TRANSACTION_FEE"),
        usage("CASH_ADVANCE", "CASH_ADVANCE_FEE"),
        usage("BALANCE_TRANSFER", "BALANCE_TRANSFER_FEE"),
    ];
    let fees = ["ANNUAL_FEE", "MONTHLY_FEE", "LATE_PAYMENT_FEE", "OVER_LIMIT_FEE", "CARD_REPLACEMENT_FEE"]
        .map(|name| fee(name, "FLAT", "10"));
    let config = json!({ "fees": fees, "minimum_interest": "1.50", "over_limit_opt_in": true });
    let mut journal = Journal::open(&server, json!({ "usages": usages, "config": config }));
    let account = journal.account.clone();
    let upcoming = account.get("/periodicfeeschedules").items();
    assert_eq!(
        fields(&upcoming[0], "type amount effective_date next_fee_impact_date"),
        "ANNUAL_FEE 10.00 2026-03-01 2026-03-31"
    );

    account.post("/balancetransfers", json!({ "amount": 100 })).created();
    account.event("authorization.clearing.atm.withdrawal", "200");
    let abroad = json!({ "amount": 800, "currency_conversion": { "original_amount": 700, "original_currency_code": "EUR" } });
    account.send("authorization.clearing", abroad).created();
    account.post("/fees", json!({ "type": "CARD_REPLACEMENT_FEE" })).created();
    account
        .post("/fees", json!({ "type": "ACCOUNT_FEE", "subtype": "UPGRADE_FEE", "amount": 218 }))
        .refused(400, "amount 217.00");
    let upgrade = account
        .post("/fees", json!({ "type": "ACCOUNT_FEE", "subtype": "UPGRADE_FEE", "amount": 5 }))
        .created();
    account.post("/fees", json!({ "type": "LATE_PAYMENT_FEE", "amount": 5 })).refused(400, "type");
    server.advance("2026-04-01");
    let entries = journal.expect(
        "1179.50 0.00",
        &[
            "account.balancetransfer BALANCE_TRANSFER POSTED 100.00 100.00 -",
            "account.fee.balancetransfer FEE POSTED 3.00 3.00 1",
            "authorization.clearing CASH_ADVANCE POSTED 200.00 200.00 -",
            "account.fee.cashadvance FEE POSTED 6.00 6.00 1",
            "authorization.clearing PURCHASE POSTED 800.00 800.00 -",
            "account.fee.foreigntransaction FEE POSTED 24.00 24.00 1",
            "account.fee.cardreplacement FEE POSTED 10.00 10.00 -",
            "account.fee.account FEE POSTED 5.00 5.00 -",
            "account.fee.annual FEE POSTED 10.00 10.00 -",
            "account.fee.monthly FEE POSTED 10.00 10.00 -",
            "account.fee.interest.minimum FEE POSTED 1.50 1.50 -",
            "account.fee.overlimit FEE POSTED 10.00 10.00 -",
        ],
    );
    assert_eq!(
        (&upgrade["journal_tokens"][0], &upgrade),
        (&entries[7]["token"], &entries[7]["detail_object"])
    );

    server.advance("2026-05-01");
    account
        .post("/payments", json!({ "amount": 1200, "method": "CASH", "impact_time": "2026-03-01T12:00:00Z" }))
        .created();
    account.buy("100");
    account.post("/accounttransitions", json!({ "status": "CHARGE_OFF" })).created();
    let types: BTreeSet<_> = column(&account.entries("")[entries.len()..], "type").into_iter().collect();
    for expected in [
        "account.fee.payment.late",
        "account.adjustment.fee",
        "account.fee.interest.minimum.reversal",
        "account.chargeoff",
    ] {
        assert!(types.contains(expected), "{expected} is not in {types:?}");
    }
    server.database.assert_verifies();
}

#[test]
fn autopay_runs_once_though_two_servers_and_a_batch_job_look() {
    let server = Server::new();
    let second = Server::on(&server.database);
    let account = Account::open(&server);
    account.buy("500");
    let body = json!({ "frequency": "MONTHLY", "payment_day": "PAYMENT_DUE_DAY", "amount_category": "REMAINING_STATEMENT_BALANCE", "payment_source_token": "bank" });
    let schedule = account.post("/paymentschedules", body).created();
    account
        .post("/paymentschedules", json!({ "frequency": "ONCE", "amount_category": "CURRENT_BALANCE" }))
        .refused(400, "next_payment_impact_date");
    server.advance("2026-04-30");
    second.advance("2026-04-30");
    assert_eq!(server.database.run("close", &[]).0, 0);
    let payments = account.get("/payments").items();
    assert_eq!(
        payments.iter().map(|it| fields(it, "amount method status")).collect::<Vec<_>>(),
        ["500.00 ACH INITIATED"]
    );
    assert_eq!(payments[0]["payment_schedule_token"], schedule["token"]);
    assert_eq!(
        (
            account.get("/paymentschedules?frequency=MONTHLY").items().len(),
            account.get("/paymentschedules?frequency=ONCE").items().len()
        ),
        (1, 0)
    );
}

#[test]
fn delinquency_has_buckets_newest_first_and_a_transition_each_way() {
    let server = Server::new();
    let usages = json!([{ "type": "PURCHASE", "aprs": [{ "type": "GO_TO", "schedule": [{ "value": 0 }] }] }]);
    let account = Account::open_with(&server, json!({ "usages": usages }));
    account.buy("900");
    server.advance("2026-06-02");
    let state = account.get("/delinquencystate").ok();
    assert_eq!(
        fields(&state, "is_delinquent total_days_past_due total_past_due current_due total_due"),
        "true 33 50.00 25.00 75.00"
    );
    let bucket = |index: usize| {
        fields(
            &state["buckets"][index],
            "bucket_number days_past_due past_due_carried_forward current_due total_due",
        )
    };
    assert_eq!([bucket(0), bucket(1)], ["1 2 25.00 25.00 50.00", "2 33 0.00 25.00 25.00"]);
    account.transition("payments", &account.pay("50"), "RETURNED").created();
    let transitions = account.get("/delinquencystate/transitions?sort_by=impactTime").items();
    let moves: Vec<_> =
        transitions.iter().map(|it| fields(it, "status transition_trigger_reason total_past_due")).collect();
    assert_eq!(
        moves,
        ["DELINQUENT PAST_MIN_PAYMENT_DUE 25.00", "CURRENT PAYMENT 0.00", "DELINQUENT PAYMENT_VOID 50.00"]
    );
}

#[test]
fn ledger_entries_are_the_journal_in_the_older_groups() {
    let server = Server::new();
    let account = Account::open(&server);
    let purchase = account.buy("100");
    account.event("refund", "7");
    account.dispute(&purchase, "5").created();
    assert_eq!(
        column(&account.get("/ledgerentries").items(), "group"),
        ["ADJUSTMENT", "PURCHASE", "PURCHASE"]
    );
    assert_eq!(
        column(&account.get("/ledgerentries?groups=PURCHASE&amount=7.00&description=Refund").items(), "type"),
        ["refund"]
    );
    assert_eq!(
        account.get(&format!("/ledgerentries/{}", text(&purchase["token"]))).ok(),
        account.entry(&purchase)
    );
    server.advance("2026-04-01");
    let on_statement =
        account.get(&format!("/statements/{}/ledgerentries", text(&account.statements()[0]["token"]))).ok();
    assert_eq!(column(on_statement.as_array().unwrap(), "amount"), ["100.00", "7.00", "5.00"]);
}
