//! Jack Henry's view of the ledger.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, Books, Reply, Server, fields, text, with};

const BASE: &str = "/a/api/acct-svcs/v1/default";

fn search(server: &Server, scope: &str, account: &str, filter: Value) -> Reply {
    server.post(&format!("{BASE}{scope}/transactions/search"), with(json!({ "accountId": account }), filter))
}

/// Gives each line's side, amount and running balance, after checking that it can be read by its id.
fn lines(server: &Server, account: &str, filter: Value) -> String {
    let found = search(server, "", account, filter).ok();
    let line = |line: &Value| {
        assert_eq!(server.get(&format!("{BASE}/transactions/{}", text(&line["id"]))).ok(), *line);
        fields(line, "debitCredit amount/value runningBalance")
    };
    found["transactions"].as_array().unwrap().iter().map(line).collect::<Vec<_>>().join(", ")
}

#[test]
fn every_filter_leaves_the_running_balances_as_they_were() {
    let server = Server::new();
    let books = Books::open(&server);
    books.send("10");
    server.advance("2026-03-03T23:30:00-05:00");
    books.send("20");
    for (filter, expected) in [
        (json!({}), "debit 20.00 4970.00, debit 10.00 4990.00, credit 5000.00 5000.00"),
        (json!({ "operationalPeriod": "2026-03-03T00:00:00Z" }), "debit 20.00 4970.00"),
        (
            json!({ "startDate": "2026-03-02", "endDate": "2026-03-02T00:00:00Z", "debitCredit": "debit" }),
            "debit 10.00 4990.00",
        ),
        (json!({ "amountMin": "10.01", "amountMax": "20.00" }), "debit 20.00 4970.00"),
        (json!({ "journal": "deposit" }), "credit 5000.00 5000.00"),
    ] {
        assert_eq!(lines(&server, &books.firm, filter.clone()), expected, "{filter}");
    }
    for (query, paging) in [
        ("count=2", json!({ "results": 2, "total": 3, "nextOffset": "2" })),
        ("count=2&offset=2", json!({ "results": 1, "total": 3 })),
        ("offset=9", json!({ "results": 0, "total": 3 })),
    ] {
        assert_eq!(
            server
                .post(&format!("{BASE}/transactions/search?{query}"), json!({ "accountId": books.firm }))
                .ok()["paging"],
            paging
        );
    }
}

#[test]
fn credit_and_general_ledger_accounts_show_their_normal_side() {
    let server = Server::new();
    let card = Account::open_with(&server, json!({ "token": "not-a-uuid" }));
    card.buy("100");
    card.pay("30");
    Account::open(&server).buy("5");
    for name in [card.token.clone(), text(&card.get("").ok()["ledger_account_id"])] {
        assert_eq!(lines(&server, &name, json!({})), "credit 30.00 70.00, debit 100.00 100.00");
    }
    let trial = server.get(&format!("{BASE}/trial-balance")).ok();
    assert_eq!(fields(&trial, "totalDebits totalCredits"), "165.00 165.00");
    let general = |name: &str| {
        lines(
            &server,
            &text(
                &trial["accounts"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap()["accountId"],
            ),
            json!({}),
        )
    };
    assert_eq!(general("network_settlement"), "credit 5.00 105.00, credit 100.00 100.00");
    assert_eq!(general("card_receivable"), "debit 5.00 75.00, credit 30.00 70.00, debit 100.00 100.00");
}

#[test]
fn an_enterprise_user_sees_only_their_own_accounts_and_errors_are_problems() {
    let server = Server::new();
    let books = Books::open(&server);
    let card = Account::open(&server);
    card.buy("1");
    let line =
        text(&search(&server, "/enterprise/holder", &card.token, json!({})).ok()["transactions"][0]["id"]);
    server.get(&format!("{BASE}/enterprise/holder/transactions/{line}")).ok();
    search(&server, &format!("/enterprise/{}", books.customer), &books.customer, json!({})).ok();
    for hidden in [
        server.get(&format!("{BASE}/enterprise/other/transactions/{line}")),
        search(&server, "/enterprise/other", &card.token, json!({})),
        search(&server, "/enterprise/holder", &books.firm, json!({})),
        server.get(&format!("{BASE}-other/trial-balance")),
        server.get(&format!("{BASE}/transactions/{}", books.firm)),
    ] {
        assert_eq!(hidden.expect(404)["type"], "acct-svcs/not-found");
    }
    assert_eq!(
        search(&server, "", &card.token, json!({ "amountMin": "x" })).expect(400)["fieldDetails"][0]["field"],
        "amountMin"
    );
    assert_eq!(
        server.without_key(Method::GET, BASE).send().unwrap().headers()["content-type"],
        "application/problem+json"
    );
}
