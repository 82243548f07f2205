//! Ledger lines that are read through roll-ups, against sums over every movement.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, Books, Database, Reply, Server, eventually, fields, text, with};

const BASE: &str = "/a/api/acct-svcs/v1/default";
const DAY_MICROS: i64 = 86_400_000_000;
/// Noon in New York on March 2, 2026, which is day 0 here.
const FIRST_NOON: i64 = 1_772_470_800_000_000;

struct Line {
    is_debit: bool,
    cents: i64,
    journal: String,
    day: i64,
    /// The debits less the credits after it.
    net: i64,
}

fn dollars(cents: i64) -> String {
    format!("{}{}.{:02}", if cents < 0 { "-" } else { "" }, cents.abs() / 100, cents.abs() % 100)
}

/// Reads a ledger account's lines straight from the movements, newest first.
fn all_lines(database: &Database, ledger: &str, of_holder: &str) -> Vec<Line> {
    let rows = database.select(&format!(
        "SELECT debit || ' ' || amount || ' ' || journal || ' ' || booked_at FROM movements
        WHERE '{ledger}' IN (debit, credit) {of_holder} ORDER BY commit_number, account_id, sequence, leg"
    ));
    let mut net = 0;
    let mut lines = Vec::new();
    for row in rows {
        let [debit, cents, journal, booked_at] = Vec::from_iter(row.split(' '))[..] else { panic!("{row}") };
        let is_debit = debit == ledger;
        let cents: i64 = cents.parse().unwrap();
        net += if is_debit { cents } else { -cents };
        let day = (booked_at.parse::<i64>().unwrap() - FIRST_NOON) / DAY_MICROS;
        lines.push(Line { is_debit, cents, journal: journal.to_owned(), day, net });
    }
    lines.reverse();
    lines
}

/// Compares pages at several depths under several filters. `sign` is -1 for an account whose normal side is credit.
fn compare(server: &Server, account: &str, lines: &[Line], sign: i64) {
    type Passes = fn(&Line) -> bool;
    let filters: [(Value, Passes); 6] = [
        (json!({}), |_| true),
        (json!({ "debitCredit": "credit" }), |line| !line.is_debit),
        (json!({ "journal": "payment" }), |line| line.journal == "payment"),
        (json!({ "startDate": "2026-03-03", "endDate": "2026-03-04" }), |line| (1..=2).contains(&line.day)),
        (json!({ "amountMin": "0.20", "amountMax": "0.30" }), |line| (20..=30).contains(&line.cents)),
        (json!({ "amountMin": "0.90", "endDate": "2026-03-02" }), |line| line.cents >= 90 && line.day == 0),
    ];
    for (filter, passes) in filters {
        let matching = Vec::from_iter(lines.iter().filter(|line| passes(line)));
        for offset in [0, matching.len() / 2, matching.len().saturating_sub(3), matching.len()] {
            let path = format!("{BASE}/transactions/search?offset={offset}&count=300");
            let page = server.post(&path, with(json!({ "accountId": account }), filter.clone())).ok();
            let shown = page["transactions"].as_array().unwrap();
            let expected = matching.iter().skip(offset).take(300);
            assert_eq!(
                Vec::from_iter(shown.iter().map(|line| fields(line, "amount/value runningBalance"))),
                Vec::from_iter(expected.map(|line| format!(
                    "{} {}",
                    dollars(line.cents),
                    dollars(sign * line.net)
                ))),
                "{account} {filter} at {offset}"
            );
            assert_eq!(page["paging"]["total"], matching.len(), "{account} {filter} at {offset}");
            if let Some(line) = shown.last() {
                assert_eq!(server.get(&format!("{BASE}/transactions/{}", text(&line["id"]))).ok(), *line);
            }
        }
    }
}

#[test]
fn roll_ups_give_the_same_figures_without_reading_the_history() {
    let server = Server::new();
    let database = &server.database;
    let busy = Account::open_with(&server, json!({ "credit_limit": 100_000 }));
    let quiet = Account::open(&server);
    let books = Books::open(&server);
    let mut random = fastrand::Rng::with_seed(1);
    for day in 2..=5 {
        server.advance(&format!("2026-03-0{day}"));
        // A commit is never split between leaves, so each batch is small.
        for _ in 0..12 {
            let row = |_| {
                let kind = ["refund", "authorization", "authorization.clearing"][random.usize(..9).min(2)];
                let card = if random.u8(..20) == 0 { &quiet.card } else { &busy.card };
                format!(
                    "{}\n",
                    json!({ "type": kind, "card_token": card, "amount": dollars(random.i64(1..100)) })
                )
            };
            let rows: String = (0..130).map(row).collect();
            Reply::of(server.request(Method::POST, "/v3/cardtransactions/batch").body(rows)).ok();
        }
        busy.pay("3");
        books.send("0.25");
    }
    let parents = || database.select("SELECT sums FROM ledger_rollups WHERE level = 1").len();
    eventually("a parent for the ledger and one for the busy account", || parents() == 2);

    let trial_balance = || server.get(&format!("{BASE}/trial-balance")).ok()["accounts"].take();
    let general = |name: &str| {
        trial_balance().as_array().unwrap().iter().find(|it| it["name"] == name).unwrap().clone()
    };
    let of_busy = all_lines(database, "card_receivable", "AND account_id = 1");
    compare(&server, &busy.token, &of_busy, 1);
    for (ledger, sign) in [("card_receivable", 1), ("network_settlement", -1), ("customer_cash", -1)] {
        let lines = all_lines(database, ledger, "");
        compare(&server, &text(&general(ledger)["accountId"]), &lines, sign);
        assert_eq!(text(&general(ledger)["balance"]), dollars(sign * lines[0].net));
    }
    database.assert_verifies();

    // Damage to old movements would change the newest balances if those were still summed from them.
    let receivable = text(&general("card_receivable")["accountId"]);
    let newest = || {
        let search =
            |id| server.post(&format!("{BASE}/transactions/search?count=1"), json!({ "accountId": id })).ok();
        (search(&busy.token), search(&receivable), trial_balance())
    };
    let before = newest();
    database.tamper("UPDATE entries SET moved = moved + 1 WHERE sequence < 10");
    assert_eq!(newest(), before);
    database.tamper("UPDATE entries SET moved = moved - 1 WHERE sequence < 10");

    database.execute("UPDATE ledger_rollups SET sums = '[]' WHERE level = 1 AND account_id = 0");
    let (code, output) = database.run("verify", &[]);
    assert!(code == 1 && output.contains("row (0, 1, 0) differs from the movements"), "{output}");
    database.execute("DELETE FROM ledger_rollups");
    assert_eq!(newest(), before);
    eventually("the roll-ups to be made again", || parents() == 2);
    assert_eq!(newest(), before);
    database.assert_verifies();
}
