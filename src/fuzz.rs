//! One fuzz target for each parser that this project wrote. None may panic, and what they accept must hold
//! up.
//!
//! `cargo bolero test --sanitizer NONE fuzz::money` drives a target with libFuzzer. `cargo test` gives each a
//! short seeded run, which `REVOLVE_TEST_ROUNDS` lengthens and `REVOLVE_TEST_SEED` varies. No target opens a
//! connection.

mod inputs;

use std::fmt::Debug;
use std::io::Cursor;
use std::net::IpAddr;
use std::panic::AssertUnwindSafe;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono_tz::Tz;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use url::{Host, Url};

use crate::api::{self, Listing, Query};
use crate::brokerage::journal::{JournalStatus, fixture};
use crate::brokerage::quantity::{Quantity, Symbol};
use crate::files::import::columns::Subject;
use crate::files::import::names::Names;
use crate::files::import::source::Source;
use crate::files::import::spelling::{self, DateOrder, DecimalMark};
use crate::limits::{TEXT_CHARS_MAX, TOKEN_CHARS_MAX};
use crate::settings::Settings;
use crate::values::clock::Timestamp;
use crate::values::decimal::{self, Exact};
use crate::values::money::{Money, Percent};
use crate::values::text::{Text, Token};
use crate::webhooks::guard::Reach;
use crate::webhooks::outbox_event::Topic;

/// Makes the enclosing test a fuzz target. It is a macro because bolero names a target after the function
/// that `check!` is in.
///
/// bolero draws its own random inputs from the system, and `BOLERO_RANDOM_SEED` fixes only one of them. So
/// under `cargo test` it only replays saved inputs, and the seeded run follows.
macro_rules! fuzz_bytes {
    ($samples:expr, $property:expr) => {{
        let samples: &[&str] = &$samples;
        let property = $property;
        bolero::check!()
            .with_iterations(0)
            .for_each(|bytes: &[u8]| inputs::check_bytes(samples, bytes, &property));
        inputs::check_seeded(samples, &property);
    }};
}

macro_rules! fuzz_text {
    ($samples:expr, $property:expr) => {{
        let on_text = $property;
        fuzz_bytes!($samples, |bytes: &[u8]| on_text(&String::from_utf8_lossy(bytes)))
    }};
}

const NUMBERS: [&str; 8] =
    ["12.50", "-3", "1.25e2", "$1,234.50", "1.234,50", "(4,25)", "0.000000001", "92233720368547758.07"];
const TIMES: [&str; 6] = [
    "2026-03-01T12:00:00.123456-05:00",
    "2026-03-08 02:30",
    "3/14/26 5:00 PM",
    "14.03.2026",
    "Sat, Mar 14th, 2026",
    "20260314",
];

fn assert_survives_json<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: &T) {
    let json = serde_json::to_string(value).unwrap();
    assert_eq!(&serde_json::from_str::<T>(&json).unwrap(), value);
}

fn significant_digits(text: &str) -> String {
    let mantissa = text.split(['e', 'E']).next().unwrap();
    mantissa.chars().filter(char::is_ascii_digit).collect::<String>().trim_matches('0').to_owned()
}

/// Every number that an import could read from the text, under any setting of `--decimal`.
fn imported_readings(text: &str) -> impl Iterator<Item = Exact> {
    [None, Some(DecimalMark::Point), Some(DecimalMark::Comma)]
        .into_iter()
        .filter_map(|mark| spelling::number(text, mark, None).ok())
}

/// A type that accepts a number must hold it without rounding, and must write JSON that it reads back.
fn assert_held_exactly<T>(text: &str)
where
    T: TryFrom<Exact> + Into<Exact> + Serialize + DeserializeOwned + PartialEq + Debug,
{
    for number in imported_readings(text).chain(decimal::parse(text).map(Exact)) {
        if let Ok(value) = T::try_from(number) {
            assert_survives_json(&value);
            assert_eq!(value.into(), number);
        }
    }
}

fn assert_can_be_stored(instant: Timestamp) {
    assert_eq!(json!(instant), instant.to_string());
    assert_eq!(instant.to_string().parse(), Ok(instant));
    assert_eq!(Timestamp::from_micros(instant.micros()), Some(instant));
}

#[test]
fn decimals() {
    fuzz_text!(NUMBERS, |text: &str| {
        let Some(number) = decimal::parse(text) else { return };
        assert_eq!(significant_digits(&number.to_string()), significant_digits(text));
        assert_eq!(decimal::parse(&number.to_string()), Some(number));
    });
}

#[test]
fn money() {
    fuzz_text!(NUMBERS, assert_held_exactly::<Money>);
}

#[test]
fn percentages() {
    fuzz_text!(NUMBERS, assert_held_exactly::<Percent>);
}

#[test]
fn quantities() {
    fuzz_text!(NUMBERS, assert_held_exactly::<Quantity>);
}

#[test]
fn timestamps() {
    fuzz_text!(TIMES, |text: &str| text.parse().into_iter().for_each(assert_can_be_stored));
}

#[test]
fn tokens() {
    fuzz_text!(["card-1", "0195b2f4-7c1e-7000-8000-0123456789ab", "é ü"], |text: &str| {
        let is_allowed = text.chars().count() <= TOKEN_CHARS_MAX
            && !text.trim().is_empty()
            && !text.contains(char::is_control);
        let token = text.parse::<Token>().ok();
        assert_eq!(token.as_ref().map(Token::as_str), is_allowed.then_some(text));
        assert_survives_json(&token);
    });
}

#[test]
fn texts() {
    let longest = "é".repeat(TEXT_CHARS_MAX);
    fuzz_text!(["Coffee", "", &longest], |text: &str| {
        let Ok(kept) = Text::try_from(text.to_owned()) else { return };
        assert_eq!(kept.as_str(), text);
        assert!(!text.contains('\0') && text.chars().count() <= TEXT_CHARS_MAX);
        assert_survives_json(&kept);
    });
}

#[test]
fn symbols() {
    fuzz_text!(["AAPL", "brk.b", "BTC/USD"], |text: &str| {
        let Ok(symbol) = text.parse::<Symbol>() else { return };
        assert_eq!(symbol.to_string(), text.to_ascii_uppercase());
        assert_survives_json(&symbol);
    });
}

#[test]
fn imported_numbers() {
    fuzz_text!(NUMBERS, |text: &str| {
        for Exact(number) in imported_readings(text) {
            assert_eq!(significant_digits(&number.to_string()), significant_digits(text));
        }
    });
}

#[test]
fn imported_times() {
    fuzz_text!(TIMES, |text: &str| {
        for order in [None, Some(DateOrder::Mdy), Some(DateOrder::Dmy)] {
            let Ok(written) = spelling::time(text, order) else { continue };
            for zone in [Tz::America__New_York, Tz::Pacific__Kiritimati] {
                let Ok(instant) = written.in_zone(zone) else { continue };
                // An offset can carry a time just past the years that can be written. The rules refuse those.
                if matches!(instant.year(), -1 | 10_000) {
                    continue;
                }
                assert_can_be_stored(instant);
            }
        }
    });
}

/// A file is refused, or gives rows in the order of its lines. No two have the same place, and so the same token.
#[test]
fn imported_files() {
    let samples = [
        include_str!("../samples/events.csv"),
        include_str!("../samples/events.jsonl"),
        "Export\r\n\r\nType;Amount;Memo\r\nrefund;\"1.234,50\";\"a\r\nb\"\r\n",
        "{\"transactions\": [\n {\"type\": \"refund\"}, {\"amount\": 1},\n {\"memo\": \"é\"}\n]}",
        "type,amount,memo,date\nrefund,1,250,3/14/26 5:00 PM",
    ];
    fuzz_bytes!(samples, |bytes: &[u8]| {
        let names = Names::new(Subject::Events, &[]);
        let Ok(mut source) = Source::open(Cursor::new(bytes), &names, None, None) else { return };
        let Ok(rows) = source.rows(names) else { return };
        let places: Vec<_> = rows.map_while(Result::ok).map(|row| (row.line, row.place)).collect();
        assert!(places.is_sorted_by(|one, next| one < next), "{places:?}");
        assert!(places.iter().all(|(line, _)| *line <= bytes.len() as u64), "{places:?}");
    });
}

/// A request to open an account goes through the reader that every JSON body does.
#[test]
fn request_bodies() {
    let settings = AssertUnwindSafe(Settings::load(None, [], &[]).unwrap());
    let read = |body: &Value| {
        let command = api::opening(body, &settings.products).ok()?;
        Some(serde_json::to_string(&command).unwrap())
    };
    let sample = r#"{"token":"a-1","user_token":"u-1","credit_limit":5000.50,"config":{"billing_cycle_day":28},
        "usages":[{"type":"PURCHASE","aprs":[{"type":"GO_TO","schedule":[{"value":"19.99"}]}]}]}"#;
    assert!(read(&sample.parse().unwrap()).is_some(), "the sample must be a valid request");
    fuzz_bytes!([sample], |bytes: &[u8]| {
        let Ok(body) = serde_json::from_slice::<Value>(bytes) else { return };
        // The command is hashed to recognize a retry, so the order of the fields must not change it.
        let mut sorted = body.clone();
        sorted.sort_all_objects();
        assert_eq!(read(&body), read(&sorted));
    });
}

/// A cursor is refused, or gives a page.
#[test]
fn cursors() {
    let samples = [r#"["-createdTime",25,0,100]"#, r#"["impactTime",9223372036854775807,-1,-1]"#];
    fuzz_bytes!(samples, |json: &[u8]| {
        let query = Query::parse(format!("cursor={}", URL_SAFE_NO_PAD.encode(json)).as_bytes());
        if let Ok(listing) = Listing::read(&query, &["-createdTime", "impactTime"]) {
            assert!(listing.reply_from_all(vec![1, 2, 3]).status().is_success());
        }
    });
}

/// The guard is held against the standard library's own idea of a private address. It only reads the URL.
#[test]
fn webhook_urls() {
    let samples = [
        "https://example.com/hook",
        "https://a.localhost.",
        "https://172.16.0.1:8443",
        "https://0x7f.1",
        "https://[::ffff:10.0.0.1]",
        "https://[2001:db8::1]",
        "http://user:password@example.com",
    ];
    fuzz_text!(samples, |text: &str| {
        let Ok(url) = text.parse::<Url>() else { return };
        let allowed =
            [Reach::Public, Reach::PublicOrLoopback, Reach::Anywhere].map(|reach| reach.check(&url).is_ok());
        assert!(allowed.is_sorted(), "a wider reach must allow what a narrower one does");
        if allowed[0] {
            assert_eq!((url.scheme(), url.username(), url.password()), ("https", "", None));
            assert!(match url.host().unwrap() {
                Host::Domain(name) => !format!(".{}", name.trim_end_matches('.')).ends_with(".localhost"),
                Host::Ipv4(address) => !is_private(address.into()),
                Host::Ipv6(address) => !is_private(address.to_canonical()),
            });
        }
    });
}

fn is_private(address: IpAddr) -> bool {
    let is_local = match address {
        IpAddr::V4(address) => address.is_private() || address.is_link_local() || address.is_broadcast(),
        IpAddr::V6(address) => address.is_unique_local() || address.is_unicast_link_local(),
    };
    is_local || address.is_loopback() || address.is_unspecified() || address.is_multicast()
}

#[test]
fn webhook_topics() {
    fuzz_text!(["*", "journals", "creditjournalentries.*"], |pattern: &str| {
        for topic in Topic::matching(pattern).into_iter().flatten() {
            let name = pattern.strip_suffix(".*").unwrap_or(pattern);
            let is_marqetas_singular = topic == Topic::CardTransitions && name == "cardtransition";
            assert!(pattern == "*" || name == topic.to_string() || is_marqetas_singular);
        }
    });
}

/// A sandbox's caller can pick only the outcomes that are offered, and only by naming one.
#[test]
fn sandbox_fixtures() {
    let samples = ["/fixtures/status=rejected/fixtures/", "Rent /fixtures/status=pending/fixtures/ for May"];
    fuzz_text!(samples, |text: &str| {
        let Ok(Some(status)) = fixture(text) else { return };
        assert!(matches!(status, JournalStatus::Pending | JournalStatus::Rejected));
        assert!(text.contains("/fixtures/"));
        assert!(text.to_ascii_lowercase().contains(&format!("status={status}")));
    });
}
