//! Mutation fuzzing of the parsers that this project wrote: none may panic, and what they accept must hold up.
//!
//! It is seeded, and not guided by coverage. `REVOLVE_TEST_ROUNDS` and `REVOLVE_TEST_SEED` take it further.

use std::io::Cursor;
use std::panic::{RefUnwindSafe, catch_unwind};

use chrono_tz::Tz;

use crate::api::{Listing, Query};
use crate::brokerage::quantity::Quantity;
use crate::files::import::rows::Rows;
use crate::files::import::spelling::{self, DateOrder, DecimalMark};
use crate::files::import::{EVENT_COLUMNS, decode};
use crate::values::clock::Timestamp;
use crate::values::decimal;
use crate::values::money::{Money, Percent};

const PIECES: &str = "0|9|00|99999999999|9223372036854775807|79228162514264337593543950335|-|+|.|,|e|E-128|e127|$|(|)| |\t|\r|\n|\0|\"|\
    ;|/|:|T|Z|+23:59|-23:59|:60|PM|0000|9999|+262142|é|\u{a0}|\u{2212}|\u{feff}|😀|=|&|%|%00|{|}|[|amount|type|/fixtures/";

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(format!("REVOLVE_TEST_{name}")).map_or(usual, |number| number.parse().unwrap())
}

fn fuzz_bytes(samples: &[&str], check: impl Fn(&[u8]) + RefUnwindSafe) {
    let (mut random, pieces) =
        (fastrand::Rng::with_seed(setting("SEED", 1)), Vec::from_iter(PIECES.split('|')));
    for _ in 0..2000 * setting("ROUNDS", 3) {
        let mut input = random.choice(samples).unwrap().as_bytes().to_vec();
        for _ in 0..random.u8(..5) {
            let start = random.usize(..=input.len());
            let end = input.len().min(start + random.usize(..5));
            let new = match random.u8(..6) {
                0 => vec![random.u8(..)],
                1 => input[start..end].repeat(random.usize(..20)),
                2 => random.choice(samples).unwrap().as_bytes().to_vec(),
                3 => vec![random.u8(b'0'..=b'9'); end - start],
                _ => random.choice(&pieces).unwrap().as_bytes().to_vec(),
            };
            input.splice(start..end, new);
        }
        assert!(catch_unwind(|| check(&input)).is_ok(), "on the input \"{}\"", input.escape_ascii());
    }
}

fn fuzz(samples: &[&str], check: impl Fn(&str) + RefUnwindSafe) {
    fuzz_bytes(samples, |bytes| check(&String::from_utf8_lossy(bytes)));
}

fn significant_digits(text: &str) -> String {
    text.chars().filter(char::is_ascii_digit).collect::<String>().trim_matches('0').to_owned()
}

#[test]
fn numbers_keep_every_digit() {
    fuzz(
        &["12.50", "-3", "1.25e2", "$1,234.50", "1.234,50", "(4,25)", "0.000000001", "92233720368547758.07"],
        |text| {
            let spelled = [None, Some(DecimalMark::Point), Some(DecimalMark::Comma)]
                .map(|mark| spelling::number(text, mark, None).ok());
            for number in spelled.into_iter().flatten().chain(decimal::parse(text).map(decimal::Exact)) {
                assert_eq!(
                    significant_digits(&number.0.to_string()),
                    significant_digits(text.split(['e', 'E']).next().unwrap())
                );
                let kept = [
                    Money::try_from(number).ok().map(decimal::Exact::from),
                    Percent::try_from(number).ok().map(decimal::Exact::from),
                    Quantity::try_from(number).ok().map(decimal::Exact::from),
                ];
                assert!(kept.into_iter().flatten().all(|kept| kept == number));
            }
        },
    );
}

#[test]
fn a_time_that_is_accepted_can_be_stored_and_read_back() {
    let samples = [
        "2026-03-01T12:00:00.123456-05:00",
        "2026-03-08 02:30",
        "3/14/26 5:00 PM",
        "14.03.2026",
        "Sat, Mar 14th, 2026",
        "20260314",
    ];
    fuzz(&samples, |text| {
        for zone in [Tz::America__New_York, Tz::Pacific__Kiritimati] {
            let spelled = [None, Some(DateOrder::Dmy)]
                .map(|order| spelling::time(text, order).ok()?.in_zone(zone).ok());
            for instant in spelled.into_iter().flatten().chain(text.parse::<Timestamp>().ok()) {
                assert_eq!(serde_json::json!(instant), instant.to_string());
                assert_eq!(
                    (instant.to_string().parse(), Timestamp::from_micros(instant.micros())),
                    (Ok(instant), Some(instant))
                );
            }
            let query = Query::parse(format!("day={text}").as_bytes());
            drop((query.span("day", "day", zone), query.day("day", zone)));
        }
    });
}

#[test]
fn any_cursor_is_refused_or_gives_a_page() {
    use base64::Engine as _;
    fuzz_bytes(&[r#"["-createdTime",25,0,100]"#, r#"["impactTime",9223372036854775807,-1,-1]"#], |json| {
        let cursor = base64::engine::general_purpose::URL_SAFE_NO_PAD.encode(json);
        let query = Query::parse(format!("cursor={cursor}").as_bytes());
        if let Ok(listing) = Listing::read(&query, &["-createdTime", "impactTime"]) {
            assert!(listing.reply_from_all(vec![1, 2, 3]).status().is_success());
        }
    });
}

#[test]
fn any_file_is_refused_or_gives_rows_in_the_order_of_its_lines() {
    let semicolons = "Export\r\n\r\nType;Amount;Memo\r\nrefund;\"1.234,50\";\"a\r\nb\"\r\n";
    fuzz_bytes(
        &[include_str!("../samples/events.csv"), include_str!("../samples/events.jsonl"), semicolons],
        |bytes| {
            let Ok(survey) = decode::survey(&mut Cursor::new(bytes), None) else { return };
            let Ok(rows) = Rows::new(decode::decoded(bytes, survey.encoding), EVENT_COLUMNS) else { return };
            let lines: Vec<_> = rows.map_while(Result::ok).map(|row| row.line).collect();
            assert!(
                lines.is_sorted_by(|one, next| one < next) && lines.last() <= Some(&(bytes.len() as u64)),
                "{lines:?}"
            );
        },
    );
}

#[test]
fn any_fixture_is_refused_or_read() {
    fuzz(
        &["/fixtures/status=rejected/fixtures/", "Rent /fixtures/status=pending/fixtures/ for May"],
        |text| {
            if let Ok(Some(status)) = crate::brokerage::journal::fixture(text) {
                assert!(
                    text.to_ascii_lowercase().contains(&format!("status={status}"))
                        && text.contains("/fixtures/")
                );
            }
        },
    );
}
