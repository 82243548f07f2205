//! Replies as the vendors' own clients expect them, and as the OpenAPI document describes them.

mod connections;
mod contract;
mod ignored;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::Method;
use serde_json::{Value, json};
use sha2::Sha256;

use crate::harness::{Account, Books, Receiver, Reply, Server, account_body, column, fields, text, with};

fn purchases_with_fee(fee_type: &str) -> Value {
    let fees = json!([{ "type": fee_type, "method": "FLAT", "value": 10 }]);
    json!({ "usages": [with(account_body()["usages"][0].clone(), json!({ "fees": fees }))] })
}

#[test]
fn a_statements_ledger_entries_come_whole_unless_a_page_is_named() {
    let server = Server::new();
    let account = Account::open(&server);
    // This is more than one read of the journal gives.
    let row = json!({ "type": "refund", "card_token": account.card, "amount": 1 });
    let rows = format!("{row}\n").repeat(1003);
    Reply::of(server.request(Method::POST, "/cardtransactions/batch").body(rows)).ok();
    server.advance("2026-04-02");
    account.buy("1");
    let statement = text(&account.statements()[0]["token"]);
    let ids = |query: &str| {
        let entries = account.get(&format!("/statements/{statement}/ledgerentries?{query}")).ok();
        column(entries.as_array().unwrap(), "id")
    };
    let all = Vec::from_iter((1..=1003).map(|sequence| format!("{sequence:08}")));
    assert_eq!(ids(""), all);
    assert!(ids("sort_by=-impactTime&fields=id").iter().eq(all.iter().rev()));
    assert_eq!(ids("count=2&start_index=3"), all[3..5]);
    assert_eq!(ids("start_index=5"), all[5..10]);
}

#[test]
fn a_time_in_whole_seconds_covers_that_second() {
    let server = Server::new();
    let account = Account::open(&server);
    account.buy("1000");
    server.advance("2026-05-01T03:59:59.500Z");
    account.pay("1");
    server.advance("2026-05-10");
    for (end, count) in [
        ("2026-05-01T03:59:58Z", 0),
        ("2026-05-01T03:59:59.000Z", 0),
        ("2026-05-01T03:59:59Z", 1),
        ("2026-04-30T23:59:59-04:00", 1),
    ] {
        for bound in ["end_date", "end_impact_time"] {
            assert_eq!(
                account.entries(&format!("groups=INTEREST&{bound}={end}")).len(),
                count,
                "{bound} {end}"
            );
        }
        let window = format!("start_date=2026-04-01T04:00:00Z&end_date={end}");
        for list in ["statements", "statements/files", "payments"] {
            assert_eq!(account.get(&format!("/{list}?{window}")).items().len(), count, "{list} {end}");
        }
    }
    assert_eq!(account.entries("start_date=2026-05-01T04:00:00Z").len(), 0);
    let at_close = account.get("/balances?as_of=2026-05-01T03:59:59Z").ok();
    assert_eq!(at_close["balance"], account.statements()[1]["closing_balance"]);
}

#[test]
fn an_original_currency_is_shown_in_letters() {
    let server = Server::new();
    let account = Account::open(&server);
    for (sent, shown) in [("978", "EUR"), ("036", "AUD"), ("gbp", "GBP")] {
        let conversion = json!({ "original_amount": 10, "original_currency_code": sent });
        let body = json!({ "amount": 11, "currency_conversion": conversion });
        let purchase = account.send("authorization.clearing", body).created();
        assert_eq!(account.entry(&purchase["transaction"])["original_currency"]["code"], shown);
    }
}

#[test]
fn a_reward_that_is_not_automatic_is_refused_in_the_terms() {
    let server = Server::new();
    let terms = json!({ "config": { "rewards": [{ "type": "CASH_BACK", "method": "FLAT", "value": 50 }] } });
    server.post("/accounts", with(account_body(), terms.clone())).refused(400, "config.rewards.type");
    let account = Account::open(&server);
    account.update(terms).refused(400, "config.rewards.type AUTO_CASH_BACK");
    account.buy("100");
    assert_eq!(account.balances(), "100.00 900.00");
}

#[test]
fn a_fee_that_marqetas_config_cannot_hold_stays_under_its_usage() {
    let server = Server::new();
    for fee_type in ["OVER_LIMIT_FEE", "ACCOUNT_FEE", "CARD_REPLACEMENT_FEE"] {
        let shown = Account::open_with(&server, purchases_with_fee(fee_type)).get("").ok();
        assert_eq!(
            fields(&shown["usages"][0]["fees"][0], "type method value"),
            format!("{fee_type} FLAT 10.00")
        );
        assert_eq!(shown["config"]["fees"], json!([]));
    }
    let late = Account::open_with(&server, purchases_with_fee("LATE_PAYMENT_FEE")).get("").ok();
    assert_eq!(late["config"]["fees"][0]["type"], "LATE_PAYMENT_FEE");
    assert_eq!(late["usages"][0].get("fees"), None);

    let account = Account::open_with(&server, purchases_with_fee("CARD_REPLACEMENT_FEE"));
    let replace_card =
        || text(&account.post("/fees", json!({ "type": "CARD_REPLACEMENT_FEE" })).created()["amount"]);
    assert_eq!(replace_card(), "10.00");
    let schedule =
        json!([{ "type": "CARD_REPLACEMENT_FEE", "schedule": [{ "method": "FLAT", "value": 7 }] }]);
    let moved = account.update(json!({ "config": { "fees": schedule } })).ok();
    assert_eq!(moved["config"]["fees"][0]["type"], "CARD_REPLACEMENT_FEE");
    assert_eq!(moved["usages"][0].get("fees"), None);
    assert_eq!(replace_card(), "7.00");
}

#[test]
fn a_ledger_entry_without_a_card_shows_the_nil_uuid() {
    let server = Server::new();
    let token = text(&server.post("/accounts", account_body()).created()["token"]);
    let account = Account { server: &server, token, card: String::new() };
    account
        .post("/fees", json!({ "type": "ACCOUNT_FEE", "subtype": "ACCOUNT_OPENING_FEE", "amount": 10 }))
        .created();
    assert_eq!(account.get("/ledgerentries").items()[0]["card_token"], uuid::Uuid::nil().to_string());
    assert_eq!(account.entries("")[0].get("card_token"), None);
}

#[test]
fn a_lowered_dispute_gives_up_the_rest_and_verifies() {
    let server = Server::new();
    let account = Account::open(&server);
    let dispute = account.dispute(&account.buy("20"), "20").created();
    let path = format!("/disputes/{}", text(&dispute["token"]));
    let lower = |amount: u32| {
        account.post(&format!("{path}/transitions"), json!({ "status": "ACTIVE", "amount": amount }))
    };
    assert_eq!(fields(&lower(12).created(), "status amount"), "ACTIVE 12.00");
    lower(13).refused(400, "amount");
    assert_eq!(fields(&account.get(&path).ok(), "status amount"), "ACTIVE 12.00");
    assert_eq!(account.balances(), "8.00 980.00");
    server.advance("2026-05-10");
    lower(5).created();
    server.database.assert_verifies();
}

/// Gives the newest adjustment, after checking that it is the same in a list and alone.
fn newest_adjustment(account: &Account) -> Value {
    let listed = account.get("/adjustments").items().remove(0);
    assert_eq!(account.get(&format!("/adjustments/{}", text(&listed["token"]))).ok(), listed);
    listed
}

const RECOMPUTED: &str =
    "previous_amount corrected_amount interest_amount average_daily_balance goto_apr days_in_billing_cycle";

#[test]
fn recomputed_interest_shows_its_cause_and_its_charge() {
    let server = Server::new();
    let account = Account::open(&server);
    let purchase = account.buy("1000");
    server.advance("2026-05-10");
    let charge = account.entries("groups=INTEREST").remove(0);
    let backdated = json!({ "amount": 400, "method": "CASH", "impact_time": "2026-04-20T12:00:00Z" });
    let payment = account.post("/payments", backdated).created();

    let adjustment = newest_adjustment(&account);
    let detail = &adjustment["adjustment_detail_object"];
    assert_eq!(fields(detail, RECOMPUTED), "30.00 18.00 18.00 600.00 36.5 30");
    assert_eq!([&adjustment["detail_token"], &detail["token"]], [&charge["detail_token"]; 2]);
    assert_eq!(adjustment["related_detail_object"], payment);

    let dispute = account.dispute(&purchase, "100").created();
    let adjustment = newest_adjustment(&account);
    assert_eq!(
        fields(&adjustment["adjustment_detail_object"], RECOMPUTED),
        "18.00 15.00 15.00 500.00 36.5 30"
    );
    assert_eq!(adjustment["related_detail_object"], dispute);
}

#[test]
fn interest_that_only_a_replay_brings_has_its_figures_too() {
    let server = Server::new();
    let account = Account::open(&server);
    account.buy("1000");
    server.advance("2026-04-20");
    let payment = account.pay("1000");
    server.advance("2026-05-10");
    account.transition("payments", &payment, "RETURNED").created();
    let adjustment = newest_adjustment(&account);
    assert_eq!(
        fields(&adjustment["adjustment_detail_object"], RECOMPUTED),
        "0.00 30.00 30.00 1000.00 36.5 30"
    );
    assert_eq!(adjustment["detail_token"], payment["token"]);
    assert_eq!(adjustment["related_detail_object"]["status"], "RETURNED");
}

#[test]
fn a_secret_in_the_standard_form_also_signs_with_its_decoded_key() {
    let server = Server::new();
    let key = [7; 32];
    let padded = format!("whsec_{}", STANDARD.encode(key));
    for secret in [padded.as_str(), padded.trim_end_matches('=')] {
        let receiver = Receiver::healthy();
        let config = json!({ "url": receiver.url, "secret": secret });
        let webhook =
            server.post("/webhooks", json!({ "name": "Test", "events": ["*"], "config": config })).created();
        server.post(&format!("/webhooks/{}/ping", text(&webhook["token"])), json!({})).ok();
        let ping = receiver.requests().remove(0);
        let signed = [ping.header("webhook-id"), ping.header("webhook-timestamp"), &ping.body].join(".");
        let signature = |key: &[u8]| {
            let mac = Hmac::<Sha256>::new_from_slice(key).unwrap().chain_update(&signed);
            format!("v1,{}", STANDARD.encode(mac.finalize().into_bytes()))
        };
        assert_eq!(ping.header("webhook-signature"), [secret.as_bytes(), &key].map(signature).join(" "));
    }
}

#[test]
fn webull_moves_only_us_equities() {
    let server = Server::new();
    let books = Books::open(&server);
    let shares = json!({ "symbol": "AAPL", "qty": 10, "price": 1 });
    server.post(&format!("/v1/accounts/{}/deposits", books.firm), shares).ok();
    let send = |instrument_type: &str, market: &str| {
        let body = json!({
            "from_account": books.firm, "to_account": books.customer, "client_request_id": "r",
            "instrument_type": instrument_type, "market": market, "symbol": "AAPL", "quantity": "1",
        });
        server.post("/openapi/broker/journal/position/create", body)
    };
    assert_eq!(send("OPTION", "US").expect(417)["field"], "instrument_type");
    assert_eq!(send("EQUITY", "HK").expect(417)["field"], "market");
    assert_eq!(send("EQUITY", "US").ok()["status"], "COMPLETED");
    let held = server.get(&format!("/v1/accounts/{}/balances", books.customer)).ok();
    assert_eq!(held["positions"][0]["qty"], "1");
}

#[test]
fn a_search_refuses_a_filter_that_it_does_not_know() {
    let server = Server::new();
    let books = Books::open(&server);
    let body = json!({ "accountId": books.firm, "amountmin": "9999" });
    let refusal = server.post("/a/api/acct-svcs/v1/default/transactions/search", body).expect(400);
    assert_eq!(refusal["fieldDetails"][0]["field"], "amountmin");
}

#[test]
fn a_uuid_in_capitals_names_the_same_account_or_journal() {
    let server = Server::new();
    let lower = Books::open(&server);
    let books = Books { firm: lower.firm.to_uppercase(), customer: lower.customer.to_uppercase(), ..lower };
    let journal = books.send("51");
    assert_eq!(journal["to_account"], lower.customer);
    let journal = json!({ "id": text(&journal["id"]).to_uppercase() });
    books.decide(&journal, "approve").ok();
    assert_eq!(books.status(&journal), "executed");
    assert_eq!(books.cash(), "4949 4949 51 51");
    let listed = server.get(&format!("/v1/journals?from_account={}", books.firm)).ok();
    assert_eq!(listed.as_array().unwrap().len(), 1);

    let total = |scope: &str, account: &str| {
        let path = format!("/a/api/acct-svcs/v1/default{scope}/transactions/search");
        text(&server.post(&path, json!({ "accountId": account })).ok()["paging"]["total"])
    };
    assert_eq!(total(&format!("/enterprise/{}", books.customer), &books.customer), "1");
    // A credit account's token is its owner's choice, and may itself be in capitals.
    let card =
        Account::open_with(&server, json!({ "token": uuid::Uuid::new_v4().to_string().to_uppercase() }));
    card.buy("5");
    books.journal(json!({ "to_account": card.token, "amount": 5 })).ok();
    assert_eq!(total("", &card.token), "2");
}

#[test]
fn no_journal_has_the_status_correct() {
    let server = Server::new();
    Books::open(&server).send("1");
    for status in ["correct", "JournalStatus.CORRECT"] {
        assert_eq!(server.get(&format!("/v1/journals?status={status}")).ok(), json!([]));
    }
    assert_eq!(server.get("/v1/journals?status=correct&entry_type=none").expect(400)["field"], "entry_type");
    assert_eq!(server.get("/v1/journals?status=right").expect(400)["field"], "status");
}
