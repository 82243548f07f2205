use std::fs;
use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::{CLEARING, assert_says, import_bytes, opened, posted};
use crate::harness::{Server, column, fields};

const STYLES: &str = r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="0.00 [$€-407]"/></numFmts>
    <cellXfs><xf numFmtId="0"/><xf numFmtId="22"/><xf numFmtId="164"/><xf numFmtId="10"/></cellXfs></styleSheet>"#;
const RELATIONSHIP: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";

pub fn words(text: &str) -> String {
    let escaped = text.replace('&', "&amp;").replace('<', "&lt;");
    format!(r#"<c t="inlineStr"><is><t>{escaped}</t></is></c>"#)
}

pub fn number(stored: &str) -> String {
    styled(0, stored)
}

fn date(serial: &str) -> String {
    styled(1, serial)
}

fn styled(style: u8, stored: &str) -> String {
    format!(r#"<c s="{style}"><v>{stored}</v></c>"#)
}

fn header(names: &str) -> String {
    names.split(',').map(words).collect()
}

/// Writes a workbook of named sheets. Each row is the XML of its cells, or of a `mergeCell`.
pub fn workbook(sheets: &[(&str, &[String])], is_1904: bool) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, xml: &str| {
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(xml.as_bytes()).unwrap();
    };
    let link = |id: &str, kind: &str, target: &str| {
        format!(r#"<Relationship Id="{id}" Type="{RELATIONSHIP}/{kind}" Target="{target}"/>"#)
    };
    let mut listed = String::new();
    let mut links = String::new();
    for (id, (name, rows)) in (1..).zip(sheets) {
        listed += &format!(r#"<sheet name="{name}" sheetId="{id}" r:id="s{id}"/>"#);
        links += &link(&format!("s{id}"), "worksheet", &format!("worksheets/sheet{id}.xml"));
        let (merges, rows): (Vec<_>, Vec<_>) =
            rows.iter().cloned().partition(|it| it.starts_with("<mergeCell"));
        let merges = merges.concat();
        let rows: String = rows.iter().map(|cells| format!("<row>{cells}</row>")).collect();
        add(
            &format!("xl/worksheets/sheet{id}.xml"),
            &format!("<worksheet><sheetData>{rows}</sheetData><mergeCells>{merges}</mergeCells></worksheet>"),
        );
    }
    let settings = format!(r#"<workbookPr date1904="{}"/>"#, u8::from(is_1904));
    add(
        "xl/workbook.xml",
        &format!(r#"<workbook xmlns:r="{RELATIONSHIP}">{settings}<sheets>{listed}</sheets></workbook>"#),
    );
    add("xl/_rels/workbook.xml.rels", &format!("<Relationships>{links}</Relationships>"));
    add(
        "_rels/.rels",
        &format!("<Relationships>{}</Relationships>", link("w", "officeDocument", "xl/workbook.xml")),
    );
    add("xl/styles.xml", STYLES);
    archive.finish().unwrap().into_inner()
}

#[test]
fn dates_and_numbers_are_read_as_the_sheet_shows_them() {
    let server = Server::new();
    let account = opened(&server);
    let start = words(CLEARING) + &words(&account.card);
    for (is_1904, day) in [(false, "46095"), (true, "44633")] {
        let rows = [
            words("March purchases"),
            String::new(),
            header("Type,Card Token,Amount,Date"),
            [&*start, &number("19.989999999999998"), &date(day)].concat(),
            [
                &*start,
                "<c><f>0.1+0.2</f><v>0.30000000000000004</v></c>",
                &date(&format!("{day}.895833333336")),
            ]
            .concat(),
        ];
        let file = workbook(&[("Notes", &[words("See March")]), ("March", &rows)], is_1904);
        // The flag is for numbers that are written as text.
        let (_, output) = import_bytes(&server, file, &["--decimal", "comma"]);
        let expected = if is_1904 { "Posted: 0. Already imported: 2." } else { "Posted: 2." };
        assert!(output.starts_with(expected), "{output}");
    }
    assert_eq!(
        Vec::from_iter(account.entries("").iter().map(|it| fields(it, "amount impact_time"))),
        ["19.99 2026-03-14T04:00:00.000Z", "0.30 2026-03-15T01:30:00.000Z"]
    );
}

#[test]
fn a_cell_that_is_in_doubt_rejects_its_row_into_a_csv_file() {
    let server = Server::new();
    let account = opened(&server);
    let row =
        |token: String, amount: &str| [&words(CLEARING), &words(&account.card), &token, amount].concat();
    let rows = [
        header("type,card_token,token,amount"),
        row(number("12345"), &number("7")),
        row(words("a"), &number("1.234")),
        row(number("4111111111111111"), &number("5")),
        row(words("c"), r#"<c t="e"><f>1/0</f><v>#DIV/0!</v></c>"#),
        row(words("d"), "<c><f>2+3</f><v></v></c>"),
        row(words("e"), &styled(2, "5")),
    ];
    let (code, output) = import_bytes(&server, workbook(&[("March", &rows)], false), &[]);
    for expected in [
        "Posted: 1. Already imported: 0. Declined: 0. Rejected: 5.",
        "line 3, column amount",
        "line 4, column token: 4.11111111111111E+15 has lost digits",
        "line 5, column amount: holds the error #DIV/0!",
        "line 6, column amount: holds a formula without a result",
        "line 7, column amount: \"5 €\" is not a number of US dollars",
    ] {
        assert_says((code, output.clone()), 1, expected);
    }
    let rejects = server.database.folder.path().join("rows.rejects.csv");
    fs::write(&rejects, fs::read_to_string(&rejects).unwrap().replace(",1.234", ",1.23")).unwrap();
    assert_says(
        server.database.run("import", &["rows.rejects.csv"]),
        1,
        "Posted: 1. Already imported: 0. Declined: 0. Rejected: 4.",
    );
    assert_eq!(column(&account.entries(""), "token"), ["12345", "a"]);
}

#[test]
fn a_cell_that_is_merged_with_the_one_above_is_not_taken_as_blank() {
    let server = Server::new();
    let account = opened(&server);
    let row = |amount| words(CLEARING) + &words(&account.card) + &number(amount);
    let merge = r#"<mergeCell ref="D2:D3"/>"#.to_owned();
    let sheet =
        [header("type,card_token,amount,status"), row("1") + &words("DECLINED"), row("2"), row("3"), merge];
    assert_says(
        import_bytes(&server, workbook(&[("Rows", &sheet)], false), &[]),
        1,
        "line 3, column state: is merged",
    );
    assert_eq!(posted(&account), ["3.00 2026-03-20"]);
}

#[test]
fn one_of_several_sheets_must_be_named() {
    let server = Server::new();
    let account = opened(&server);
    let sheet = |amount| {
        [header("type,card_token,amount"), words(CLEARING) + &words(&account.card) + &number(amount)]
    };
    let file = workbook(&[("First", &sheet("1")), ("Second", &sheet("2"))], false);
    assert_says(import_bytes(&server, &file, &[]), 2, r#"["First", "Second"] each have a header"#);
    assert_says(import_bytes(&server, &file, &["--sheet", "Third"]), 2, "no sheet is named");
    assert_says(import_bytes(&server, &file[..file.len() / 2], &[]), 2, "not a readable .xlsx workbook");
    assert_says(import_bytes(&server, workbook(&[("Blank", &[])], false), &[]), 2, "is empty");
    assert_says(import_bytes(&server, &file, &["--sheet", "Second"]), 0, "Posted: 1.");
    assert_eq!(posted(&account), ["2.00 2026-03-20"]);
}

#[test]
fn a_rate_that_is_shown_as_a_percentage_is_that_percentage() {
    let server = Server::new();
    let rows =
        [header("token,user_token,credit_limit,apr"), header("a,u") + &number("5000") + &styled(3, "0.1999")];
    assert_says(
        import_bytes(&server, workbook(&[("Accounts", &rows)], false), &["--accounts"]),
        0,
        "Posted: 1.",
    );
    assert_eq!(
        fields(&server.get("/v3/credit/accounts/a").ok(), "usages/0/aprs/0/schedule/0/value"),
        "19.99"
    );
}
