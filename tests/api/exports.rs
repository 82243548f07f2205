use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, Reply, Server, fields, text};

/// Opens an account with a purchase in March, and then a refund and an authorization in April.
fn shopper(server: &Server) -> Account<'_> {
    let account = Account::open_with(server, json!({ "token": "../shopper" }));
    account
        .send(
            "authorization.clearing",
            json!({ "amount": "100.50", "card_acceptor": { "name": "=Zoë & <Co>" } }),
        )
        .created();
    server.advance("2026-04-02T23:00:00-04:00");
    account.event("refund", "4.25");
    account.event("authorization", "9");
    account
}

#[track_caller]
fn export(server: &Server, flags: &str) -> String {
    let (code, output) = server.database.run("export", &flags.split(' ').collect::<Vec<_>>());
    assert_eq!(code, 0, "{output}");
    output
}

#[test]
fn entries_are_exported_by_account_statement_or_range() {
    let server = Server::new();
    let statement = text(&shopper(&server).statements()[0]["token"]);
    Account::open(&server).buy("7");
    for (flags, impacts) in [
        ("--account ../shopper", "100.50 -4.25 0.00"),
        (&format!("--statement {statement}"), "100.50"),
        ("--account ../shopper --from 2026-04-02 --to 2026-04-02", "-4.25 0.00"),
        ("--from 2026-04-01", "-4.25 0.00 7.00"),
    ] {
        let lines = export(&server, &format!("{flags} --format jsonl"));
        let rows: Vec<Value> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        assert_eq!(crate::harness::column(&rows, "balance_impact").join(" "), impacts, "{flags}");
    }
    let sheet = export(&server, "--account ../shopper");
    assert!(sheet.contains(",100.50,'=Zoë & <Co>,") && sheet.contains(",4.25,-4.25,96.25,"), "{sheet}");
    let ofx = export(&server, "--account ../shopper --format ofx");
    assert_eq!(ofx.matches("<STMTTRN>").count(), 2);
    for expected in [
        "<DTPOSTED>20260402230000.000[-4:EDT]<",
        "<TRNAMT>-100.50<",
        "<TRNAMT>4.25<",
        "<NAME>=Zoë &amp; &lt;Co&gt;<",
        "<BALAMT>-96.25<",
    ] {
        assert!(ofx.contains(expected), "{expected}\n{ofx}");
    }
    assert_eq!(server.database.run("export", &["--account", "nobody"]).0, 2);
}

#[test]
fn a_days_statements_and_the_general_ledger_are_exported() {
    let server = Server::new();
    shopper(&server);
    let statements = export(&server, "--statements-of 2026-03-31 --format jsonl");
    assert_eq!(
        fields(&serde_json::from_str(&statements).unwrap(), "account_token closing_balance min_payment_due"),
        "../shopper 100.50 25.00"
    );
    assert_eq!(export(&server, "--statements-of 2026-04-01").lines().count(), 1, "only the header");
    let ledger = "date,ledger_account,debits,credits\n2026-04-02,card_receivable,0.00,4.25\n2026-04-02,network_settlement,4.25,0.00\n";
    assert_eq!(export(&server, "--ledger --from 2026-03-02"), ledger);

    assert_eq!(
        export(&server, "--statements-of 2026-03-31 --format pdf --output pdfs"),
        "Statements written: 1.\n"
    );
    assert!(
        std::fs::read(server.database.folder.path().join("pdfs/2026-03-31-1-.._2Fshopper.pdf"))
            .unwrap()
            .starts_with(b"%PDF-")
    );
    let (code, summary) = server.database.run("close", &["--json"]);
    assert_eq!(
        (code, summary.trim()),
        (0, r#"{"accounts":0,"statements":0,"entries":0,"journals":0,"failed":{}}"#)
    );
}

#[test]
fn a_statement_file_runs_over_pages_and_needs_only_its_signature() {
    let server = Server::new();
    let account = Account::open(&server);
    (0..100).for_each(|_| drop(account.buy("1")));
    server.advance("2026-05-01");
    let files = account.get("/statements/files?end_date=2026-04-15").items();
    assert_eq!(files.len(), 1);
    let of_statement =
        account.get(&format!("/statements/{}/files", text(&files[0]["statement_summary_token"]))).items();
    let path = text(&of_statement[0]["signed_url"]).replace(&server.url, "");
    let response = server.without_key(Method::GET, &path).send().unwrap();
    assert_eq!(response.headers()["content-type"], "application/pdf");
    let document = String::from_utf8_lossy(&response.bytes().unwrap()).into_owned();
    let pages: u32 =
        document.split_once("/Pages/Count ").unwrap().1.split('/').next().unwrap().parse().unwrap();
    assert!(document.starts_with("%PDF-") && pages >= 3, "{pages} pages");
    let other = text(&account.statements()[1]["token"]);
    for forged in [path.replace("expires=", "expires=9"), path.replace(&text(&files[0]["token"]), &other)] {
        Reply::of(server.without_key(Method::GET, &forged)).refused(403, "signature");
    }
}
