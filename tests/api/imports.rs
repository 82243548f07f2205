use std::fs;
use std::process::Stdio;

use reqwest::Method;
use serde_json::json;

use crate::harness::{Account, Reply, Server, column, eventually, fields};

const ACCOUNTS: &str = include_str!("../../samples/accounts.csv");
const EVENTS: &str = include_str!("../../samples/events.csv");
const EVENT_LINES: &str = include_str!("../../samples/events.jsonl");
const IMPORTED: &str = "Posted: 4. Already imported: 0. Declined: 0. Rejected: 0.\n";

fn import(server: &Server, bytes: impl AsRef<[u8]>, flags: &[&str]) -> (i32, String) {
    fs::write(server.database.folder.path().join("rows.csv"), bytes).unwrap();
    server.database.run("import", &[flags, &["rows.csv"]].concat())
}

fn with_sample_accounts() -> Server {
    let server = Server::new();
    server.advance("2026-03-20");
    assert_eq!(import(&server, ACCOUNTS, &["--accounts"]).0, 0);
    server
}

fn sample<'a>(server: &'a Server, number: u8) -> Account<'a> {
    Account { server, token: format!("sample-{number}"), card: format!("sample-card-{number}") }
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn every_way_of_saving_the_sample_gives_the_same_requests() {
    let server = with_sample_accounts();
    assert_eq!(import(&server, EVENTS, &[]), (0, IMPORTED.to_owned()));
    assert_eq!(
        (sample(&server, 1).balances(), sample(&server, 2).balances()),
        ("2779.73 2220.27".into(), "-4.25 12004.25".into())
    );
    assert_eq!(
        fields(&sample(&server, 1).entries("types=authorization.clearing")[0], "memo root_token"),
        "Hôtel du Lac hotel-1"
    );

    let semicolons = EVENTS
        .replace(',', ";")
        .replace("1200.00", "1.200,00")
        .replace(".50", ",50")
        .replace(".25", ",25")
        .replace("300.00", "300");
    let dated = |days: [&str; 3]| {
        ["13T12", "14T00", "15T00"].iter().zip(days).fold(EVENTS.to_owned(), |text, (was, day)| {
            text.replace(&format!("2026-03-{was}:00:00-04:00"), day)
        })
    };
    let forms: [(&str, Vec<u8>); 16] = [
        ("JSON Lines", EVENT_LINES.into()),
        ("JSON Lines from Windows", format!("\u{feff}{}\r\n", EVENT_LINES.replace('\n', "\r\n")).into()),
        ("a byte-order mark and CRLF", format!("\u{feff}{}", EVENTS.replace('\n', "\r\n")).into()),
        ("bare carriage returns", EVENTS.replace('\n', "\r").into()),
        ("no last line break", EVENTS.trim_end().into()),
        ("UTF-16 with tabs", utf16(&format!("\u{feff}{}", EVENTS.replace(',', "\t")), u16::to_le_bytes)),
        ("UTF-16 without a mark", utf16(EVENTS, u16::to_be_bytes)),
        ("Windows-1252", encoding_rs::WINDOWS_1252.encode(EVENTS).0.into()),
        ("semicolons and decimal commas", semicolons.clone().into()),
        ("a separator hint", format!("sep=;\n{semicolons}").into()),
        ("a title and blank rows", format!("March, so far\n\n{}", EVENTS.replace('\n', "\n,,,\n\n")).into()),
        (
            "typed headers",
            EVENTS
                .replacen(
                    "type,token,card_token,amount,impact_time",
                    " TYPE ,Token,Card Token,Amount ($),Date",
                    1,
                )
                .into(),
        ),
        (
            "dollars and spaces",
            EVENTS
                .replace("1234.50", "\"$1,234.50\"")
                .replace(",refund", ", Refund ")
                .replace("CHECK", "check")
                .into(),
        ),
        ("US dates", dated(["3/13/2026 12:00 PM", "03/14/26", "\"Mar 15, 2026\""]).into()),
        ("European dates", dated(["13.03.2026 12:00", "14/03/2026", "15-Mar-2026"]).into()),
        ("an extra column", EVENTS.replace('\n', ",note\n").into()),
    ];
    // A row counts as already imported only if it means exactly what the clean one did.
    for (form, bytes) in forms {
        let (code, output) = import(&server, bytes, &[]);
        assert!(code == 0 && output.starts_with("Posted: 0. Already imported: 4."), "{form}: {output}");
    }
}

#[test]
fn bad_and_ambiguous_rows_are_named_and_can_be_mended_while_the_good_ones_post() {
    let server = with_sample_accounts();
    let rows = "Title\r\n\r\ntype;card_token;amount;impact_time;memo\r\n\
        refund;sample-card-2;1;;good\r\n\r\n\
        refund;sample-card-2;1,234;;=1+1\r\n\
        refund;sample-card-2;2;03/04/2026;\r\n\
        refund;sample-card-9;3;;\r\n\
        refund;sample-card-2;4;;\"two\r\nlines\";extra\r\n\
        authorization;sample-card-2;99999;;\r\n";
    let (code, output) = import(&server, rows, &[]);
    assert_eq!(code, 1);
    for expected in [
        "Posted: 1. Already imported: 0. Declined: 1. Rejected: 4.",
        "line 6, column amount: \"1,234\" is ambiguous: it could be 1234 or 1.234; pass --decimal",
        "line 7, column impact_time: \"03/04/2026\" is ambiguous",
        "line 8, column card_token: no card has the token sample-card-9",
        "line 9, has more cells than the header",
        "line 11: declined",
    ] {
        assert!(output.contains(expected), "{expected}\n{output}");
    }
    let rejects = server.database.folder.path().join("rows.rejects.csv");
    let written = fs::read_to_string(&rejects).unwrap();
    assert!(written.contains(";'=1+1"), "{written}");
    fs::write(&rejects, written.replace("card-9;3", "card-2;3").replace(";extra", "")).unwrap();
    let flags = ["--decimal", "point", "--date-order", "mdy"];
    assert_eq!(
        server.database.run("import", &[&flags[..], &["rows.rejects.csv"]].concat()),
        (0, IMPORTED.to_owned())
    );
    assert_eq!(
        column(&sample(&server, 2).entries(""), "memo"),
        ["good", "=1+1", "Refund", "Refund", "two\nlines"]
    );
    assert!(
        import(&server, rows, &flags).1.starts_with("Posted: 0."),
        "the first file again posts none of them twice"
    );
}

#[test]
fn a_file_that_cannot_be_read_safely_is_refused_whole_or_by_the_row() {
    let server = with_sample_accounts();
    let header = "type,card_token,amount,memo\n";
    for (bytes, code, message) in [
        (b"PK\x03\x04rest".to_vec(), 2, "workbook"),
        (b"just some words".to_vec(), 2, "no header"),
        (b"[\n{},".to_vec(), 2, "cut short"),
        (b"type,amount,impact_tme\n".to_vec(), 2, "meant to be impact_time"),
        (b"type,amount,Amount\n".to_vec(), 2, "twice"),
        ([header.as_bytes(), "é\n".as_bytes(), b"\xe9\n"].concat(), 2, "--encoding"),
        (format!("{header}refund,sample-card-2,1,\"{}", "x\n".repeat(600_000)).into(), 2, "quote"),
        (format!("{header}refund,sample-card-2,1,\"open\nrefund,sample-card-2,2,x\n").into(), 1, "quote"),
        (format!("{header}refund,sample-card-2,1,234.50\n").into(), 1, "run on"),
        (format!("{header}refund,1.23457E+15,1,\n").into(), 1, "format the column as text"),
    ] {
        let (actual, output) = import(&server, bytes, &[]);
        assert!(actual == code && output.contains(message), "{message}: {output}");
    }
    assert_eq!(sample(&server, 2).entries("").len(), 0);
}

#[test]
fn a_bare_date_is_in_the_accounts_own_zone() {
    let server = with_sample_accounts();
    let account =
        Account::open_with(&server, json!({ "token": "tokyo", "config": { "time_zone": "Asia/Tokyo" } }));
    let rows = "type,token,account_token,amount,impact_time,preceding_related_transaction_token\nauthorization,a,tokyo,5,2026-03-21,\nauthorization.clearing,,,5,2026-03-21 01:00,a\n";
    assert_eq!(import(&server, rows, &[]).0, 0);
    assert_eq!(
        column(&account.entries(""), "impact_time"),
        ["2026-03-20T15:00:00.000Z", "2026-03-20T16:00:00.000Z"]
    );
}

#[test]
fn an_account_row_that_is_refused_issues_no_card() {
    let server = with_sample_accounts();
    let (code, output) =
        import(&server, ACCOUNTS.replace("5000", "6000").replace("card-1", "card-new"), &["--accounts"]);
    assert!(code == 1 && output.contains("Already imported: 1. Declined: 0. Rejected: 1."), "{output}");
    assert_eq!(sample(&server, 1).get("/cards").items().len(), 1);
}

#[test]
fn an_account_row_without_a_rate_is_told_the_column() {
    let (code, output) = import(&Server::new(), "user_token,credit_limit\nu,500\n", &["--accounts"]);
    assert!(code == 1 && output.contains("line 2, column apr: is required"), "{output}");
}

#[test]
fn a_dry_run_decides_every_row_and_changes_nothing() {
    let server = with_sample_accounts();
    let held = sample(&server, 2).event("authorization", "10");
    let mut rows = EVENTS.to_owned() + &"refund,,sample-card-2,1,,,,\n".repeat(3000);
    rows += &format!(
        "authorization.reversal,,,1,,,hotel-1,\nauthorization.reversal,,,10,,,{},\n",
        crate::harness::text(&held["token"])
    );
    let (code, output) = import(&server, &rows, &["--dry-run"]);
    assert!(
        code == 1
            && output.contains("Would post: 3005. Already imported: 0. Declined: 0. Rejected: 1.")
            && output.contains("already cleared"),
        "{output}"
    );
    assert_eq!(
        (
            sample(&server, 2).entries("").len(),
            server.database.folder.path().join("rows.rejects.csv").exists()
        ),
        (1, false)
    );
}

#[test]
fn rows_without_tokens_post_once_after_a_crash_also_from_standard_input() {
    let server = with_sample_accounts();
    let path = server.database.folder.path().join("many.csv");
    fs::write(&path, "type,card_token,amount\n".to_owned() + &"refund,sample-card-2,0.01\n".repeat(12_000))
        .unwrap();
    let start = || {
        server
            .database
            .command("import")
            .arg("--json")
            .stdin(fs::File::open(&path).unwrap())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap()
    };
    let mut first = start();
    eventually("some rows", || !sample(&server, 2).get("/journalentries").items().is_empty());
    first.kill().unwrap();
    first.wait().unwrap();
    let summary: serde_json::Value =
        serde_json::from_slice(&start().wait_with_output().unwrap().stdout).unwrap();
    assert!(summary["already_imported"].as_u64() > Some(0), "{summary}");
    assert_eq!(sample(&server, 2).balances(), "-120.00 12120.00");
}

#[test]
fn the_batch_route_answers_for_each_row() {
    let server = with_sample_accounts();
    let body = format!(
        "{EVENT_LINES}\nnonsense\n{}",
        json!({ "type": "refund", "account_token": "sample-2", "amount": 1 })
    );
    let send = || {
        Reply::of(
            server
                .request(Method::POST, "/v3/cardtransactions/batch")
                .header("Idempotency-Key", "march")
                .body(body.clone()),
        )
    };
    assert_eq!(column(&send().items(), "status").join(" "), "POSTED POSTED POSTED POSTED REJECTED POSTED");
    let again = send().ok();
    assert_eq!(fields(&again, "already_imported rejected data/4/line"), "5 1 6");
    assert_eq!(fields(&again, "data/4/reason data/4/field"), "INVALID row");
    let keyed = server.request(Method::POST, "/v3/cardtransactions/batch").header("Idempotency-Key", "march");
    Reply::of(keyed.body(format!("\n{body}"))).refused(409, "Idempotency-Key");
    Reply::of(server.request(Method::POST, "/v3/cardtransactions/batch").body("{}\n".repeat(10_001)))
        .refused(400, "body 10000");
}

/// A batch job decides a large group account by account, and a server decides each command in its turn.
#[test]
fn a_long_file_gives_what_its_rows_give_one_after_another() {
    let mut random = fastrand::Rng::with_seed(1);
    // This holds each token that was used, with its card. The last five cards do not exist.
    let mut used: Vec<(usize, usize)> = Vec::new();
    let mut row = |at: usize| {
        let earlier = random.choice(&used).copied().unwrap_or((at, 0));
        let card = random.usize(..305);
        let (name, token, card, preceding) = match random.u8(..10) {
            // This row takes a token that a row of another account has used.
            _ if at == 6000 => ("refund", used[0].0, Some((used[0].1 + 1) % 300), None),
            0..4 => ("authorization", at, Some(card), None),
            4..7 => ("authorization.clearing", at, Some(card), None),
            7 => ("refund", earlier.0, Some(earlier.1), None),
            _ => ("authorization.clearing", at, None, Some(earlier.0)),
        };
        used.push((token, card.unwrap_or(earlier.1)));
        let named = |prefix, number: Option<usize>| number.map(|number| format!("{prefix}{number}"));
        let card = named("c", card);
        let preceding = named("e", preceding);
        json!({ "type": name, "token": format!("e{token}"), "card_token": card, "preceding_related_transaction_token": preceding, "amount": 1 + at % 90 })
    };
    let rows: String = (0..6500).map(|at| format!("{}\n", row(at))).collect();
    let accounts: String = (0..300).map(|it| format!("a{it},u,c{it},600,20\n")).collect();
    let [by_job, by_server] = [(); 2].map(|()| {
        let server = Server::new();
        let accounts = format!("token,user_token,card_token,credit_limit,apr\n{accounts}");
        assert_eq!(import(&server, accounts, &["--accounts"]).0, 0);
        server
    });

    let (_, printed) = import(&by_job, &rows, &["--json"]);
    let reply = Reply::of(by_server.request(Method::POST, "/cardtransactions/batch").body(rows)).ok();
    let summary = serde_json::from_str(printed.lines().next().unwrap()).unwrap();
    assert_eq!(fields(&summary, "posted declined rejected"), fields(&reply, "posted declined rejected"));
    assert!(
        ["posted", "declined", "rejected"].iter().all(|count| reply[count].as_u64() > Some(100)),
        "{summary}"
    );
    let [left, right] = [&by_job, &by_server].map(|server| {
        server.database.select(
            "SELECT accounts.token || ' ' || entries.token || ' ' || running_balance || ' ' || hold_impact || ' ' ||
                COALESCE(root_token, '')
            FROM entries JOIN accounts ON id = account_id ORDER BY accounts.token, sequence",
        )
    });
    assert_eq!(left.iter().zip(&right).find(|(left, right)| left != right), None);
    by_job.database.assert_verifies();
}
