//! Each view shows what the API shows, to the cent.

use std::collections::{BTreeMap, BTreeSet};

use chrono::DateTime;
use chrono_tz::Tz;
use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::columns_of;
use crate::harness::{Account, Books, Database, Server, cents, fields, text, with};
use crate::stored::{SETTINGS, portfolio, restored};

/// A view, the API's items that its rows must match, and how to match them.
struct Comparison {
    view: &'static str,
    items: fn(&Account) -> Vec<Value>,
    /// Each is `column=path`, or one name if the API's field has the column's. The first tells the rows apart.
    columns: &'static str,
}

const COMPARISONS: &[Comparison] = &[
    Comparison {
        view: "credit_accounts",
        items: |account| vec![whole_account(account)],
        columns: "account_token=token user_token status name credit_limit_cents=credit_limit \
            balance_cents=current_balance hold_cents=hold available_credit_cents=available_credit \
            time_zone=config/time_zone cycle_day=config/billing_cycle_day due_day=config/payment_due_day \
            next_closing_date activated_at=activation_time created_at=created_time updated_at=updated_time",
    },
    Comparison {
        view: "journal_entries",
        items: |account| entries(account, ""),
        columns: "token sequence=id entry_type=type entry_group=group amount_cents=amount \
            balance_impact_cents=balance_impact running_balance_cents=running_balance memo user_token related_token \
            root_token detail_token created_by merchant_name=detail_object/card_acceptor/name \
            merchant_category=detail_object/card_acceptor/mcc merchant_city=detail_object/card_acceptor/city \
            merchant_country=detail_object/card_acceptor/country_code requested_at=request_time \
            impact_at=impact_time created_at=created_time",
    },
    Comparison {
        view: "statement_summaries",
        items: statements,
        columns: "token cycle_type opening_date=first_day closing_date=last_day due_date=due_day \
            opening_balance_cents=opening_balance purchases_cents=purchases fees_cents=fees interest_cents=interest \
            payments_cents=payments credits_cents=credits closing_balance_cents=closing_balance \
            minimum_payment_cents=min_payment_due past_due_cents=past_due_amount credit_limit_cents=credit_limit \
            available_credit_cents=available_credit opens_at=opening_date closes_at=closing_date \
            due_at=payment_due_date created_at=created_time",
    },
    Comparison {
        view: "interest_charges",
        items: |account| entries(account, "groups=INTEREST"),
        columns: "token statement_token=detail_object/statement_token balance_type=detail_object/balance_type \
            apr=detail_object/goto_apr amount_cents=amount created_at=created_time",
    },
    Comparison {
        view: "authorizations",
        items: |account| {
            entries(account, "types=authorization,refund.authorization,originalcredit.authorization")
        },
        columns: "token entry_type=type card_token user_token amount_cents=amount \
            merchant_name=detail_object/card_acceptor/name merchant_category=detail_object/card_acceptor/mcc \
            created_at=created_time",
    },
    Comparison {
        view: "declines",
        items: declines,
        columns: "token status=state entry_type=type card_token user_token amount_cents=amount \
            merchant_name=card_acceptor/name merchant_category=card_acceptor/mcc created_at=created_time",
    },
    Comparison {
        view: "cards",
        items: |account| account.all("/cards?"),
        columns: "token status user_token created_at=created_time updated_at=updated_time",
    },
    Comparison {
        view: "payments",
        items: |account| account.all("/payments?"),
        columns: "token status method amount_cents=amount description source_token=payment_source_token \
            schedule_token=payment_schedule_token hold_ends_at=hold_end_time impact_at=impact_time \
            created_at=created_time updated_at=updated_time",
    },
    Comparison {
        view: "payment_schedules",
        items: |account| account.all("/paymentschedules?"),
        columns: "token status frequency amount_category amount_cents=amount source_token=payment_source_token \
            created_at=created_time updated_at=updated_time",
    },
    Comparison {
        view: "disputes",
        items: |account| account.all("/disputes?"),
        columns: "token status category amount_cents=amount entry_token=ledger_entry_token resolved_at \
            created_at=created_time updated_at=updated_time",
    },
    Comparison {
        view: "fees",
        items: |account| entries(account, "groups=FEE"),
        columns: "entry_token=token token=detail_object/token fee_type=detail_object/type \
            amount_cents=balance_impact description=detail_object/description created_at=detail_object/created_time",
    },
    Comparison {
        view: "rewards",
        items: rewards,
        columns: "entry_token=token token=detail_object/token entry_type=type amount_cents=given \
            description=detail_object/description created_at=created_time",
    },
    Comparison {
        view: "adjustments",
        items: |account| account.all("/adjustments?"),
        columns: "token reason amount_cents=amount description original_entry_token=original_ledger_entry_token \
            created_at=created_time",
    },
    Comparison {
        view: "refunds",
        items: |account| account.all("/refunds?"),
        columns: "token status method amount_cents=amount payment_token created_at=created_time \
            updated_at=updated_time",
    },
    Comparison {
        view: "balance_transfers",
        items: |account| account.all("/balancetransfers?"),
        columns: "token amount_cents=amount description created_at=created_time",
    },
];

fn entries(account: &Account, query: &str) -> Vec<Value> {
    account.entries(&format!("expand=detailObject&{query}"))
}

fn declines(account: &Account) -> Vec<Value> {
    let query = format!("account_token={}&state=DECLINED,ERROR&start_date=2026-01-01", account.token);
    account.server.get(&format!("/v3/transactions?{query}")).items()
}

fn local_day(account: &Value, instant: &Value) -> String {
    let zone: Tz = text(&account["config"]["time_zone"]).parse().unwrap();
    DateTime::parse_from_rfc3339(&text(instant)).unwrap().with_timezone(&zone).date_naive().to_string()
}

fn whole_account(account: &Account) -> Value {
    let shown = account.get("").ok();
    let next_closing_date = local_day(&shown, &account.get("/billingcycle").ok()["current_end_time"]);
    with(
        shown,
        json!({ "hold": account.get("/balances").ok()["hold"], "next_closing_date": next_closing_date }),
    )
}

fn statements(account: &Account) -> Vec<Value> {
    let shown = account.get("").ok();
    let with_days = |statement: Value| {
        let [first_day, last_day, due_day] = ["opening_date", "closing_date", "payment_due_date"]
            .map(|name| local_day(&shown, &statement[name]));
        with(statement, json!({ "first_day": first_day, "last_day": last_day, "due_day": due_day }))
    };
    account.statements().into_iter().map(with_days).collect()
}

fn rewards(account: &Account) -> Vec<Value> {
    let with_given = |entry: Value| {
        let given = Decimal::new(-cents(&entry["balance_impact"]), 2).to_string().parse::<Value>().unwrap();
        with(entry, json!({ "given": given }))
    };
    entries(account, "groups=REWARD").into_iter().map(with_given).collect()
}

/// Reads a view as JSON, in which a float would show as one.
fn rows(database: &Database, view: &str) -> Vec<Value> {
    let pairs = Vec::from_iter(columns_of(database, view).iter().map(|name| format!("'{name}', {name}")));
    let function = if database.is_postgres() { "json_build_object" } else { "json_object" };
    let sql = format!("SELECT CAST({function}({}) AS TEXT) FROM {view}", pairs.join(", "));
    database.select(&sql).iter().map(|row| row.parse().unwrap()).collect()
}

fn row(database: &Database, view: &str, column: &str, value: &Value) -> Value {
    rows(database, view).into_iter().find(|row| row[column] == *value).unwrap()
}

fn instant(value: &Value) -> String {
    DateTime::parse_from_rfc3339(&text(value)).unwrap().to_utc().to_rfc3339()
}

/// Whether a column holds what the API gave for it.
fn is_same(column: &str, stored: &Value, shown: &Value) -> bool {
    match stored {
        _ if stored.is_null() || shown.is_null() => stored == shown,
        _ if column.ends_with("_cents") => stored.as_i64() == Some(cents(shown)),
        _ if column.ends_with("_at") => instant(stored) == instant(shown),
        Value::Number(_) => text(stored).parse::<Decimal>().unwrap() == text(shown).parse().unwrap(),
        _ => stored == shown,
    }
}

impl Comparison {
    fn pairs(&self) -> Vec<(&'static str, &'static str)> {
        self.columns.split_whitespace().map(|pair| pair.split_once('=').unwrap_or((pair, pair))).collect()
    }

    /// Compares every row, and gives the columns that no row had a value for.
    fn run(&self, database: &Database, accounts: &[Account]) -> Vec<String> {
        let view = self.view;
        let pairs = self.pairs();
        let (key, key_field) = pairs[0];
        let rows = rows(database, view);
        let by_key = BTreeMap::from_iter(rows.iter().map(|row| (text(&row[key]), row)));
        let mut compared = 0;
        for account in accounts {
            for item in (self.items)(account) {
                let row =
                    by_key.get(&text(&item[key_field])).unwrap_or_else(|| panic!("{view} lacks {item}"));
                assert_eq!(row["account_token"], account.token);
                for (column, path) in &pairs {
                    let shown = item.pointer(&format!("/{path}")).unwrap_or(&Value::Null);
                    assert!(is_same(column, &row[column], shown), "{view}.{column}: {row} against {item}");
                }
                compared += 1;
            }
        }
        assert_eq!(rows.len(), compared, "{view}");
        let is_empty = |column: &String| rows.iter().all(|row| row[column].is_null());
        columns_of(database, view)
            .into_iter()
            .filter(is_empty)
            .map(|column| format!("{view}.{column}"))
            .collect()
    }
}

fn assert_ledger_matches(server: &Server) {
    let trial = server.get("/a/api/acct-svcs/v1/default/trial-balance").ok();
    let figures =
        |it: &Value| ["debits", "credits", "balance"].map(|name| cents(&text(&it[name]).parse().unwrap()));
    let shown = trial["accounts"].as_array().unwrap().iter().map(|it| (text(&it["name"]), figures(it)));
    let shown = BTreeMap::from_iter(shown.filter(|(_, figures)| *figures != [0; 3]));
    let sums =
        |row: &Value| ["debit_cents", "credit_cents", "balance_cents"].map(|it| row[it].as_i64().unwrap());
    let balances = rows(&server.database, "ledger_balances");
    assert_eq!(
        BTreeMap::from_iter(balances.iter().map(|row| (text(&row["ledger_account"]), sums(row)))),
        shown
    );
}

/// Sums that tie one view to another. Each query gives the accounts for which its sum is wrong.
const RECONCILIATIONS: [&str; 4] = [
    "SELECT a.account_token FROM credit_accounts a JOIN journal_entries e ON e.account_id = a.account_id
     GROUP BY a.account_token, a.hold_cents HAVING sum(e.hold_impact_cents) <> a.hold_cents",
    "SELECT s.account_token FROM statement_summaries s JOIN journal_entries e ON e.account_id = s.account_id
     WHERE e.sequence BETWEEN s.first_sequence AND s.last_sequence
     GROUP BY s.account_token, s.cycle
     HAVING sum(e.balance_impact_cents) <> min(s.closing_balance_cents - s.opening_balance_cents)",
    "SELECT a.account_token FROM credit_accounts a JOIN general_ledger g ON g.account_id = a.account_id
     WHERE g.ledger_account IN ('card_receivable', 'charge_offs')
     GROUP BY a.account_token, a.balance_cents HAVING sum(g.debit_cents - g.credit_cents) <> a.balance_cents",
    "SELECT e.account_token FROM journal_entries e JOIN general_ledger g ON g.account_id = e.account_id
     WHERE g.sequence = e.sequence AND (g.booked_at <> e.created_at OR g.account_token <> e.account_token)",
];

/// Compares all views with the API, and gives the columns that were empty throughout.
fn assert_views_match(server: &Server) -> BTreeSet<String> {
    let listed = server.get("/v3/credit/accounts?count=100").items();
    let accounts = Vec::from_iter(listed.iter().map(|it| Account {
        server,
        token: text(&it["token"]),
        card: String::new(),
    }));
    assert_ledger_matches(server);
    for query in RECONCILIATIONS {
        assert_eq!(server.database.select(query), [""; 0], "{query}");
    }
    COMPARISONS.iter().flat_map(|comparison| comparison.run(&server.database, &accounts)).collect()
}

/// An account that does one of everything, in amounts that a float would not hold.
fn busy_account(server: &Server) -> Account<'_> {
    let apr = json!([{ "type": "GO_TO", "schedule": [{ "value": "19.99" }] }]);
    let usages = ["PURCHASE", "BALANCE_TRANSFER"].map(|kind| json!({ "type": kind, "aprs": apr }));
    let config = json!({
        "payment_due_day": 25, "payment_holds": { "ach_hold_days": 3 },
        "rewards": [{ "type": "AUTO_CASH_BACK", "method": "PERCENTAGE", "value": 2 }],
    });
    let account =
        Account::open_with(server, json!({ "name": "Zoë \"Z\" \\", "usages": usages, "config": config }));
    let merchant =
        json!({ "name": "Café 1.10, [null]", "mcc": "5812", "city": "Montréal", "country_code": "CAN" });
    for amount in ["19.99", "5000.07"] {
        account.send("authorization", json!({ "amount": amount, "card_acceptor": merchant })).created();
    }
    let purchases = ["0.07", "1.10", "290.29"].map(|amount| account.buy(amount));
    account.follow(&purchases[2], "refund", "100.58");
    account.dispute(&purchases[0], "0.07").created();
    let dispute = account.dispute(&purchases[1], "1.10").created();
    account.transition("disputes", &dispute, "AH_WON").created();
    account.post("/balancetransfers", json!({ "amount": "100.10" })).created();
    account.post("/rewards", json!({ "amount": "0.57", "description": "Welcome" })).created();
    account
        .post("/fees", json!({ "type": "ACCOUNT_FEE", "subtype": "UPGRADE_FEE", "amount": "4.35" }))
        .created();
    for amount in ["-0.07", "-19.99", "1.10"] {
        let adjustment = json!({ "original_ledger_entry_token": purchases[2]["token"], "amount": amount, "description": "Price" });
        account.post("/adjustments", adjustment).created();
    }
    account.transition("payments", &account.ach("8.20"), "COMPLETED").created();
    let refunded = format!("/payments/{}/transitions", text(&account.pay("1.15")["token"]));
    let refund =
        json!({ "status": "REFUNDED", "refund_details": { "method": "CHECK", "description": "Back" } });
    account.post(&refunded, refund).created();
    let autopay = json!({
        "frequency": "MONTHLY", "amount_category": "FIXED", "amount": "64.10", "payment_source_token": "bank",
    });
    account.post("/paymentschedules", autopay).created();
    account
}

#[test]
fn the_views_of_a_new_ledger_match_the_api_and_fill_every_column() {
    let server = Server::new();
    busy_account(&server);
    let variable =
        json!([{ "type": "GO_TO", "schedule": [{ "type": "VARIABLE", "value": 10, "margin": 5 }] }]);
    let terms = json!({
        "usages": [{ "type": "PURCHASE", "aprs": variable }], "credit_product_token": "gold",
        "config": { "time_zone": "Pacific/Auckland", "billing_cycle_day": 15 },
    });
    Account::open_with(&server, terms).buy("999999999.99");
    let overpaid = Account::open(&server);
    overpaid.buy("0.07");
    overpaid.post("/rewards", json!({ "amount": "0.14", "description": "Welcome" })).created();
    let late = Account::open(&server);
    late.buy("19.99");
    Books::open(&server).send("0.07");
    server.advance("2026-05-05");
    late.pay("30");
    server.advance("2026-06-02");

    assert_eq!(assert_views_match(&server), BTreeSet::new());
    let balances = rows(&server.database, "statement_summaries");
    for closing in [99_999_999_999_i64, -7] {
        assert!(balances.iter().any(|row| row["closing_balance_cents"] == closing), "{closing}");
    }
    assert!(rows(&server.database, "rewards").iter().any(|row| row["amount_cents"].as_i64() < Some(0)));
}

#[test]
fn the_views_of_the_first_format_match_the_api() {
    assert_views_match(&Server::on(&restored()));
    let empty = assert_views_match(&Server::on_with(&portfolio().0, SETTINGS));
    assert!(!empty.iter().any(|column| column.ends_with(".token")), "{empty:?}");
}

#[test]
fn an_account_shows_its_latest_rate_and_its_arrears() {
    let server = Server::new();
    let account = Account::open(&server);
    let stored = || row(&server.database, "credit_accounts", "account_token", &json!(account.token));
    account.buy("100");
    assert_eq!(text(&stored()["purchase_apr"]), "36.5");

    server.advance("2026-05-05");
    let step = json!({ "type": "VARIABLE", "value": "12.345678", "margin": "4.1", "effective_date": "2026-08-01T04:00:00Z" });
    account
        .update(
            json!({ "usages": [{ "type": "PURCHASE", "aprs": [{ "type": "GO_TO", "schedule": [step] }] }] }),
        )
        .ok();
    assert_eq!(
        fields(&stored(), "purchase_apr purchase_apr_index purchase_apr_margin"),
        "12.345678 PRIME 4.1"
    );
    assert_eq!(instant(&stored()["purchase_apr_effective_at"]), instant(&step["effective_date"]));

    let state = || account.get("/delinquencystate").ok();
    assert_eq!(instant(&stored()["delinquent_since"]), instant(&state()["date_account_delinquent"]));
    account.pay("100");
    assert!(stored()["delinquent_since"].is_null());
    assert_eq!(instant(&stored()["cured_at"]), instant(&state()["date_account_current"]));
}

#[test]
fn an_authorization_shows_what_is_still_open_and_a_decline_its_reason() {
    let server = Server::new();
    let account = Account::open(&server);
    let authorization = account.event("authorization", "19.99");
    let stored = || row(&server.database, "authorizations", "token", &authorization["token"]);
    account.follow(&authorization, "authorization.incremental", "1.10");
    assert_eq!(fields(&stored(), "amount_cents open_amount_cents"), "1999 2109");
    assert_eq!(instant(&stored()["expires_at"]), "2026-03-08T05:00:00+00:00");
    account.follow(&authorization, "authorization.clearing", "21.09");
    assert_eq!(fields(&stored(), "amount_cents open_amount_cents"), "1999 0");

    let decline = account.event("authorization", "1000");
    assert_eq!(
        row(&server.database, "declines", "token", &decline["token"])["reason"],
        "insufficient_credit"
    );
}
