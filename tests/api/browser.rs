//! A newcomer's first minute in the console, in Chromium and by keyboard alone.

use std::path::Path;

use serde_json::json;

use crate::harness::{Books, Chromium, KEY, Receiver, Server, eventually};

const MEMO: &str = "<script>document.title = 'ran'</script>";

/// The page says each of `words`, has its style, ran no script, and fits a wide window and a narrow one.
/// Its screenshots are left in Cargo's `target/tmp/console`.
#[track_caller]
fn check(browser: &Chromium, name: &str, words: &[&str]) {
    let text = browser.text();
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("console");
    assert_eq!(words.iter().find(|words| !text.contains(*words)), None, "{name}:\n{text}");
    assert_eq!(
        browser.evaluate("[document.scripts.length, getComputedStyle(document.body).margin]"),
        json!([0, "0px"])
    );
    std::fs::create_dir_all(&folder).unwrap();
    for width in [360, 1200] {
        browser.resize(width, 500);
        let size =
            browser.evaluate("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]");
        assert_eq!(size[0], width, "{name} overflows its window");
        browser.resize(width, size[1].as_u64().unwrap());
        std::fs::write(folder.join(format!("{name}-{width}.png")), browser.screenshot()).unwrap();
    }
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_newcomer_buys_moves_the_clock_and_finds_the_interest_explained() {
    let server = Server::new();
    let browser = Chromium::start();
    let receiver = Receiver::healthy();
    receiver.subscribe(&server, &["creditaccountstatements"]);
    browser.open(&format!("{}/console", server.url));
    browser.fill("API key", "tests:wrong");
    browser.press("Sign in");
    check(&browser, "sign-in", &["That key is wrong"]);
    browser.fill("API key", KEY);
    browser.press("Sign in");
    check(&browser, "empty", &["There are no accounts yet"]);

    browser.press("Open a test account");
    browser.fill("Amount", "400");
    browser.fill("Merchant", MEMO);
    browser.press("Buy");
    browser.press("Move the clock");
    browser.press("Move the clock");
    browser.press("Pay");
    check(&browser, "account", &[MEMO, "$381.57", "May 1, 2026"]);
    browser.press("Journal");
    check(&browser, "journal", &[MEMO, "Interest charge"]);
    browser.press("Interest charge");
    check(&browser, "entry", &["$6.57", "Interest income"]);
    browser.press("Why was this charged?");
    // The interest is that on 400.00 for April's 30 days at 19.99%.
    let sum = "$6.57 was charged on an average daily balance of $400.00, at 19.99% a year for 30 days.";
    check(&browser, "statement", &[sum, "The last statement was not paid in full by its due date."]);
    browser.press("Statements");
    check(&browser, "statements", &["Mar 31, 2026", "Apr 30, 2026"]);
    browser.press("Accounts");
    check(&browser, "accounts", &["Test account"]);

    Books::open_now(&server).journal(json!({ "amount": 750, "description": MEMO })).ok();
    browser.press("Pending journals");
    check(&browser, "journals", &[MEMO, "$750.00"]);
    browser.press("Approve");
    browser.press("Trial balance");
    check(&browser, "ledger", &["Card receivable", "$381.57"]);
    eventually("both statements", || receiver.requests().len() == 2);
    browser.press("Webhooks");
    check(&browser, "webhooks", &["creditaccountstatements"]);
    browser.press("Test");
    check(&browser, "deliveries", &["Resend"]);
    browser.open(&format!("{}/console/accounts/nobody", server.url));
    check(&browser, "error", &["no account has the token nobody"]);
    browser.press("Sign out");
    browser.open(&format!("{}/console/ledger", server.url));
    assert!(browser.text().contains("API key"));
}
