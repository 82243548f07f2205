//! Files as people and processors really send them.

mod ways;
mod workbooks;

use std::fs;

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, Reply, Server, column, fields, text};

const CLEARING: &str = "authorization.clearing";

/// Opens an account on March 1, and moves on to March 20.
fn opened(server: &Server) -> Account<'_> {
    let account = Account::open(server);
    server.advance("2026-03-20");
    account
}

fn import_bytes(server: &Server, bytes: impl AsRef<[u8]>, flags: &[&str]) -> (i32, String) {
    fs::write(server.database.folder.path().join("rows"), bytes).unwrap();
    server.database.run("import", &[flags, &["rows"]].concat())
}

/// `CARD` and `ACCOUNT` in the text stand for the account's tokens, and `BUY` for the type of a purchase.
fn import(account: &Account, text: &str) -> (i32, String) {
    import_with(account, text, &[])
}

fn import_with(account: &Account, text: &str, flags: &[&str]) -> (i32, String) {
    let text =
        text.replace("CARD", &account.card).replace("ACCOUNT", &account.token).replace("BUY", CLEARING);
    import_bytes(account.server, text, flags)
}

fn batch(server: &Server, body: String) -> Reply {
    Reply::of(server.request(Method::POST, "/v3/cardtransactions/batch").body(body))
}

#[track_caller]
fn assert_says((code, output): (i32, String), expected_code: i32, words: &str) {
    assert!(code == expected_code && output.contains(words), "{expected_code} {words}\n{code} {output}");
}

/// The amount and day of each entry that moves the balance.
fn posted(account: &Account) -> Vec<String> {
    let entries = account.entries("types=authorization.clearing,refund,account.payment");
    entries.iter().map(|it| format!("{} {}", it["amount"], &text(&it["impact_time"])[..10])).collect()
}

#[test]
fn peoples_names_are_read_in_tables_and_in_json() {
    let server = Server::new();
    let account = opened(&server);
    let table = "Transaction Type,Card Token,Amount (USD),Transaction Date,Currency,Status,Description\n\
        BUY,CARD,10.00,3/14/2026,usd,Posted,Inn\nBUY,CARD,20.00,3/15/2026,USD,Declined,Inn\n";
    assert_says(import(&account, table), 0, "Posted: 1. Already imported: 0. Declined: 1.");
    let line = r#"{"Type": " account.payment", "cardToken": "CARD", "amount": "$4", "date": "Mar 16, 2026"}"#;
    assert_says(import(&account, line), 0, "Posted: 1.");
    assert_eq!(posted(&account), ["10.00 2026-03-14", "4.00 2026-03-16"]);
}

#[test]
fn an_unread_name_that_could_change_a_posting_stops_it() {
    let server = Server::new();
    let account = opened(&server);
    for name in
        ["Debit", "Posted Date", "amount_eur", "Amount (€)", "txn_ccy", "Auth Status", "impact_tme", "fee"]
    {
        let table = format!("type,card_token,amount,{name}\nBUY,CARD,5.00,7\n");
        assert_says(import(&account, &table), 2, &format!("the column {name:?}"));
        let row = json!({ "type": CLEARING, "card_token": account.card, "amount": 5, name: 7 }).to_string();
        assert_says(import(&account, &row), 1, name);
        assert_eq!(fields(&batch(&server, row).ok(), "rejected data/0/field"), format!("1 {name}"));
    }
    let twice = r#"{"type": "BUY", "card_token": "CARD", "amount": 5, "amount": 50}"#;
    assert_says(import(&account, twice), 1, "gives amount twice");
    let accounts = "user_token,credit_limit,apr,Current Balance\nu,500,20,100\n";
    assert_says(import_bytes(&server, accounts, &["--accounts"]), 2, "Current Balance");
    let accounts = "user_token,credit_limit,apr,Currency\nu,500,20,EUR\n";
    assert_says(import_bytes(&server, accounts, &["--accounts"]), 1, "must be USD");
    assert_eq!(posted(&account), [""; 0]);

    let table = "type,card_token,amount,date,Posted Date\nBUY,CARD,5.00,2026-03-05,2026-03-07\n";
    assert_says(import_with(&account, table, &["--ignore", "posted_date"]), 0, "\"Posted Date\" is not read");
    assert_eq!(posted(&account), ["5.00 2026-03-05"]);
}

#[test]
fn any_other_unread_name_gets_one_notice() {
    let server = Server::new();
    let account = opened(&server);
    let row = json!({
        "type": "refund", "card_token": account.card, "amount": 1, "note": "x", "fees": [],
        "acquirer_fee_amount": 0, "card_acceptor": { "name": "Inn", "floor": 2 },
    });
    let rows = format!("{row}\n{row}\n");
    let ignored = json!(["fees", "note", "acquirer_fee_amount", "card_acceptor.floor"]);
    let (code, output) = import_bytes(&server, &rows, &["--json"]);
    let summary: Value = serde_json::from_str(output.lines().next().unwrap()).unwrap();
    assert_eq!((code, &summary["ignored"], output.matches("The key \"note\"").count()), (0, &ignored, 1));
    assert_eq!(batch(&server, rows).ok()["ignored"], ignored);
}

#[test]
fn envelopes_arrays_and_replies_are_unwrapped_on_one_line_or_many() {
    let server = Server::new();
    let account = opened(&server);
    let row = json!({ "type": CLEARING, "card_token": account.card, "amount": 1 });
    let envelope = json!({ "transactions": [row, row] });
    let files = [
        format!("{envelope}"),
        format!("{envelope:#}"),
        format!("{}", json!([row, row])),
        format!("{:#}\n", json!([row, row])),
        format!("{row:#}\n{row:#}"),
        format!("{}\n{}\n", json!({ "transaction": row }), json!({ "transactions": [row] })),
    ];
    for file in &files {
        assert_says(import(&account, file), 0, "Posted: 2.");
        assert_says(import(&account, file), 0, "Posted: 0. Already imported: 2.");
        assert_eq!(batch(&server, file.clone()).ok()["posted"], 2);
    }
    let whole = format!("{envelope:#}");
    assert_says(import(&account, &whole[..whole.len() - 30]), 2, "cut short");
    let reply = account.send(CLEARING, json!({ "token": "live", "amount": 6 })).created();
    assert_says(import(&account, &reply.to_string()), 0, "Posted: 0. Already imported: 1.");
    assert_eq!(account.balances(), "30.00 970.00");
}

#[test]
fn an_amount_is_never_posted_in_part_or_in_another_currency() {
    let server = Server::new();
    let account = opened(&server);
    for next in ["memo", "token", "method", "date", "note", "payment_source_token", "final"] {
        let amounts = ["$2,400", "1,250", "1,234.50", "12,50", "1.234,50", "1,000", "12,50 €", "1,250 USD"];
        let rows = amounts.map(|it| format!("account.payment,CARD,{it}\nBUY,CARD,{it},\nBUY,CARD,{it},,\n"));
        let table = format!("type,card_token,amount,{next}\n{}", rows.concat());
        assert_says(
            import(&account, &table),
            1,
            "Posted: 0. Already imported: 0. Declined: 0. Rejected: 24.",
        );
        // The rejects file must not make them look whole.
        assert_says(server.database.run("import", &["rows.rejects.csv"]), 1, "Rejected: 24.");
    }
    for amount in ["¥5000", "5000 JPY", "€5", "C$5"] {
        assert_says(import(&account, &format!("type,card_token,amount\nBUY,CARD,{amount}\n")), 1, "amount");
    }
    assert_says(
        import(&account, "type,card_token,amount,memo,method\nBUY,CARD,5.00,Smith, John,\n"),
        1,
        "more cells",
    );
    assert_eq!(posted(&account), [""; 0]);

    for table in [
        "type,card_token,amount,memo\nBUY,CARD,5,\"711\"\n",
        "type,card_token,amount,memo\nBUY,CARD,5.00,711\n",
        "type,card_token,amount,memo\nBUY,CARD,5,7-Eleven,\n",
        "type,card_token,amount,currency_code\nBUY,CARD,5,840\n",
        "type,amount,token,card_token\nBUY,5,101,CARD\n",
        "type,card_token,amount,memo\nBUY,CARD,5,\"Harbor Inn\n1 Main St, Suite 2, Reno, NV, 89501\"\n",
    ] {
        assert_says(import(&account, table), 0, "Posted: 1.");
    }
    assert_eq!(account.balances(), "30.00 970.00");
}

#[test]
fn a_file_that_is_cut_anywhere_in_its_last_row_posts_the_rest_when_it_comes_whole() {
    let server = Server::new();
    let tables = [
        (
            "type,card_token,token,date,amount",
            "BUY,CARD,#a,2026-03-13,10.00",
            "BUY,CARD,#b,2026-03-14,",
            "123.50",
        ),
        (
            "type,card_token,token,amount,date",
            "BUY,CARD,#a,10.00,2026-03-13",
            "BUY,CARD,#b,123.50,",
            "2026-03-14",
        ),
        ("type,card_token,amount,date", "BUY,CARD,10.00,3/13/2026", "BUY,CARD,123.50,3/14/", "2026"),
        (
            "type,card_token,amount,date,memo",
            "BUY,CARD,10.00,3/13/26,",
            "BUY,CARD,123.50,3/14/26,\"",
            "a\nb\"",
        ),
        (
            "",
            r#"{"type":"BUY","card_token":"CARD","date":"2026-03-13","amount":10}"#,
            r#"{"type":"BUY","card_token":"CARD","date":"2026-03-14","amount":12"#,
            "3.5}",
        ),
    ];
    let accounts = tables.map(|_| Account::open(&server));
    server.advance("2026-03-20");
    for (number, (header, first, start, end)) in tables.into_iter().enumerate() {
        let account = &accounts[number];
        let whole = format!("{header}\n{first}\n{start}{end}").replace('#', &number.to_string());
        for missing in 1..=end.len() + 1 {
            // A cut before the opening quote leaves an empty memo, which is a whole row.
            if !(start.ends_with('"') && missing > end.len()) {
                let (code, output) = import(account, &whole[..whole.len() - missing]);
                assert!(code != 0 && output.contains("cut short"), "{whole} less {missing}: {output}");
            }
        }
        assert_says(import(account, &whole), 0, "Rejected: 0.");
        assert_eq!(posted(account), ["10.00 2026-03-13", "123.50 2026-03-14"], "{whole}");
    }
    assert!(!server.database.folder.path().join("rows.rejects.csv").exists());
}

#[test]
fn a_last_row_without_a_line_break_posts_if_it_is_like_the_one_above() {
    let server = Server::new();
    let account = opened(&server);
    assert_says(import(&account, "type,card_token,amount\nBUY,CARD,10\nBUY,CARD,25"), 0, "Posted: 2.");
    assert_says(
        import(&account, "type,card_token,amount,token\nBUY,CARD,1.00,t1\nBUY,CARD,2.00,t2"),
        0,
        "Posted: 2.",
    );
}

#[test]
fn a_row_with_an_error_of_its_own_is_not_charged() {
    let server = Server::new();
    let account = opened(&server);
    let rows = "type,card_token,amount,error\nBUY,CARD,1.00,Insufficient funds\nBUY,CARD,2.00,\nBUY,CARD,3.00,amount: is wrong\n";
    assert_says(import(&account, rows), 1, "says that the row failed");
    assert_says(server.database.run("import", &["rows.rejects.csv"]), 1, "says that the row failed");
    assert_eq!(account.balances(), "5.00 995.00");
}

#[test]
fn a_payment_row_is_held_to_its_state_currency_and_card() {
    let server = Server::new();
    let account = opened(&server);
    let other = Account::open(&server).card;
    let header = "type,token,account_token,card_token,amount,status,currency,method,settlement_date";
    let pay = |rest: &str| import(&account, &format!("{header}\naccount.payment,p,ACCOUNT,{rest}\n"));
    for state in ["DECLINED", "error", "Failed"] {
        assert_says(pay(&format!(",10.00,{state},,,")), 0, "Declined: 1.");
    }
    for (rest, fault) in [
        (",10.00,RETURNED,,,", "column state"),
        (",10.00,PENDING,,,", "column state"),
        (",10.00,,JPY,,", "must be USD"),
        (",10.00,,,,2026-03-05", "column settlement_date"),
        ("no-such-card,10.00,,,,", "no card has the token"),
        (&format!("{other},10.00,,,,"), "belongs to another account"),
    ] {
        assert_says(pay(rest), 1, fault);
    }
    assert_eq!(posted(&account), [""; 0]);
    assert_says(pay("CARD,10.00,Completed,840,CHECK,"), 0, "Posted: 1.");
    assert_says(pay(",10.00,,,,"), 0, "Already imported: 1.");
    assert_says(pay(",10.00,,,CASH,"), 1, "already used");
    assert_says(pay(",11.00,,,,"), 1, "already used");
    assert_says(pay(",10.00,DECLINED,,,"), 1, "has been posted");
    assert_eq!(posted(&account), ["10.00 2026-03-20"]);
}

#[test]
fn an_empty_file_is_reported() {
    let server = Server::new();
    for file in
        ["", " \n\n", "\u{feff}", ",,,\n", "type,card_token,amount\n,,\n", "[]", "{\"transactions\": []}\n"]
    {
        assert_says(import_bytes(&server, file, &[]), 2, "is empty");
    }
    batch(&server, "{\"transactions\": []}".to_owned()).refused(400, "body");
}

#[test]
fn text_that_was_not_decoded_is_never_stored() {
    let server = Server::new();
    let account = opened(&server);
    let table =
        |memo: &str| format!("type,card_token,amount,memo\n{CLEARING},{},5.00,{memo}\n", account.card);
    for memo in ["Caf\u{fffd}", "Joe\u{92}s"] {
        assert_says(import(&account, &table(memo)), 1, "cannot be decoded");
    }
    for escape in ["fffd", "0092", "d800"] {
        let row =
            r#"{"type": "BUY", "card_token": "CARD", "amount": 5, "card_acceptor": {"name": "Caf\u#"}}"#;
        assert_says(import(&account, &row.replace('#', escape)), 1, "cannot be decoded");
    }
    let russian = encoding_rs::WINDOWS_1251.encode(&table("Кафе")).0.into_owned();
    assert_says(import_bytes(&server, &russian, &[]), 2, "--encoding");
    assert_says(import_bytes(&server, &russian, &["--encoding", "windows-1251"]), 0, "Posted: 1.");
    assert_eq!(column(&account.entries(""), "memo"), ["Кафе"]);
}

#[test]
fn an_export_that_is_imported_posts_nothing() {
    let server = Server::new();
    let late_fee = json!([{ "type": "LATE_PAYMENT_FEE", "schedule": [{ "method": "FLAT", "value": 25 }] }]);
    let terms = json!({ "token": "twin", "config": { "fees": late_fee } });
    let account = Account::open_with(&server, terms.clone());
    let purchase = account.follow(&account.event("authorization", "400"), CLEARING, "400");
    account.event("authorization", "9");
    account.pay("30");
    account.dispute(&purchase, "50").created();
    server.advance("2026-06-02");
    let statement = text(&account.statements()[1]["token"]);
    let before = account.entries("");
    for kind in ["account.interest", "account.fee.payment.late", "authorization.reversal.issuerexpiration"] {
        assert!(column(&before, "type").contains(&kind.to_owned()), "{kind}");
    }
    let export = |flags: &[&str]| server.database.run("export", flags).1;
    for format in ["csv", "jsonl"] {
        for subject in [["--account", "twin"], ["--statement", &statement], ["--from", "2026-03-01"]] {
            let file = export(&[&subject[..], &["--format", format]].concat());
            let rows = file.lines().count() - usize::from(format == "csv");
            let calm = format!("Posted: 0. Already imported: {rows}. Declined: 0. Rejected: 0.\n");
            assert_eq!(import_bytes(&server, file, &[]), (0, calm));
        }
    }
    let payment = text(&account.entries("types=account.payment")[0]["token"]);
    let trimmed = format!("type,token,account_token,amount\naccount.payment,{payment},twin,30.00\n");
    assert_says(import(&account, &trimmed), 0, "Already imported: 1.");
    assert_says(import(&account, &trimmed.replace("30.00", "31.00")), 1, "another type, amount or account");
    assert_says(
        import(&account, "type,account_token,amount\naccount.interest,twin,5.00\n"),
        1,
        "not posted from a file",
    );
    assert_eq!(account.entries(""), before);
}

/// Files that were imported long ago may be run again, so these tokens can never change.
#[test]
fn a_row_without_a_token_gets_the_one_that_the_first_release_gave_it() {
    let server = Server::new();
    server.advance("2026-03-20");
    import_bytes(&server, include_str!("../../samples/accounts.csv"), &["--accounts"]);
    for file in [
        "Title\r\n\r\ntype,card_token,amount,memo\r\nrefund,sample-card-2,1.00,\"two\r\nlines\"\r\n\r\nrefund,sample-card-2,2.00,Inn",
        "{\"transactions\": [\n{\"type\": \"refund\", \"card_token\": \"sample-card-2\", \"amount\": 3}\n]}\n",
    ] {
        assert_says(import_bytes(&server, file, &[]), 0, "Rejected: 0.");
    }
    let account = Account { server: &server, token: "sample-2".to_owned(), card: String::new() };
    assert_eq!(
        column(&account.entries(""), "token"),
        [
            "df2b3e20-db52-882f-a497-4d0000000004",
            "df2b3e20-db52-882f-a497-4d0000000007",
            "55148334-73fa-8cfa-8ba7-cf0000000002"
        ]
    );
}
