use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Account, Reply, Server, column, fields, text, with};
use crate::stored::restored;

/// Sends a card event under a token that a test can name it by.
#[track_caller]
fn send(account: &Account, token: &str, event: &str, amount: u32, extra: Value) -> Value {
    account.send(event, with(json!({ "token": token, "amount": amount }), extra)).created()["transaction"]
        .take()
}

fn after(token: &str) -> Value {
    json!({ "preceding_related_transaction_token": token })
}

#[track_caller]
fn tokens(server: &Server, path: &str) -> String {
    column(&server.get(path).items(), "token").join(" ")
}

/// Rewrites part of a stored decline, for the states that only a processor's message leads to.
fn rewrite_decline(server: &Server, token: &str, status: &str, from: &str, to: &str) {
    server.database.execute(&format!(
        "UPDATE records SET status = '{status}', body = replace(body, '{from}', '{to}') \
         WHERE kind = 'decline' AND token = '{token}'"
    ));
}

/// An account with a transaction in each state but `ERROR`, a day apart, and entries that are no transactions.
fn every_state(server: &Server) -> Account<'_> {
    let account = Account::open(server);
    let merchant =
        json!({ "card_acceptor": { "name": "Café", "mcc": "5812", "city": "Reno", "country_code": "USA" } });
    let events = [
        ("cleared", "authorization", 10, json!({})),
        ("open", "authorization", 20, merchant),
        ("declined", "authorization", 5000, json!({})),
        ("clearing", "authorization.clearing", 10, after("cleared")),
        ("reversal", "authorization.reversal", 5, after("open")),
    ];
    for (day, (token, event, amount, extra)) in (2..).zip(events) {
        server.advance(&format!("2026-03-{day:02}"));
        send(&account, token, event, amount, extra);
    }
    account.pay("1");
    account
}

#[test]
fn a_list_has_the_states_that_are_asked_for_and_shows_each_as_a_lookup_does() {
    let server = Server::new();
    let account = every_state(&server);
    for owner in [String::new(), format!("card_token={}", account.card), "user_token=holder".to_owned()] {
        for (state, expected) in [
            ("", "clearing open"),
            ("PENDING", "open"),
            ("CLEARED", "reversal cleared"),
            ("COMPLETION,DECLINED", "clearing declined"),
            ("ERROR", ""),
            ("PENDING,ALL", "reversal clearing declined open cleared"),
        ] {
            let path = format!("/v3/transactions?sort_by=-created_time&{owner}&state={state}");
            assert_eq!(tokens(&server, &path), expected, "{path}");
        }
    }
    let all = server.get("/transactions?state=ALL").items();
    // By default a purchase is placed at the time of its authorization.
    assert_eq!(column(&all, "token"), ["declined", "reversal", "open", "clearing", "cleared"]);
    assert_eq!(column(&all, "state"), ["DECLINED", "CLEARED", "PENDING", "COMPLETION", "CLEARED"]);
    assert_eq!(fields(&all[0], "response/code response/memo"), "1016 Not sufficient funds");
    for listed in all {
        assert_eq!(server.get(&format!("/v3/transactions/{}", text(&listed["token"]))).ok(), listed);
    }
    let payment = text(&account.entries("groups=PAYMENT")[0]["token"]);
    for path in [payment.as_str(), "nothing", "nothing/related"] {
        server.get(&format!("/v3/transactions/{path}")).refused(404, "token");
    }
    for (query, field) in [("state=POSTED", "state"), ("type=authorisation", "type"), ("count=101", "count")]
    {
        server.get(&format!("/v3/transactions?{query}")).refused(400, field);
    }
}

#[test]
fn an_account_lists_its_transactions_with_the_status_that_they_were_recorded_with() {
    let server = Server::new();
    let account = every_state(&server);
    Account::open(&server).buy("1");
    let all = account.get("/transactions").items();
    assert_eq!(column(&all, "token"), ["reversal", "clearing", "declined", "open", "cleared"]);
    assert_eq!(column(&all, "status"), ["PENDING", "POSTED", "DECLINED", "PENDING", "PENDING"]);
    assert_eq!(
        fields(
            &all[3],
            "amount merchant/name merchant/mcc merchant/address/city merchant/address/country created_at"
        ),
        "20.00 Café 5812 Reno USA 2026-03-03T17:00:00.000Z"
    );
    for (query, expected) in [
        ("status=PENDING", "reversal open cleared"),
        ("status=POSTED", "clearing"),
        ("status=DECLINED", "declined"),
        ("start_date=2026-03-04&end_date=2026-03-05&sort_by=impactTime", "declined clearing"),
        ("card_token=other", ""),
        ("user_token=other", ""),
    ] {
        assert_eq!(tokens(&server, &account.path(&format!("/transactions?{query}"))), expected, "{query}");
    }
}

#[test]
fn a_card_or_a_user_has_only_its_own_transactions_in_whichever_account() {
    let server = Server::new();
    let first = Account::open(&server);
    let partner = Account { card: first.issue_card("partner"), ..first.clone() };
    let own = Account::open_with(&server, json!({ "user_token": "partner" }));
    let own = Account { card: own.issue_card("partner"), ..own };
    for (day, (account, name)) in (2..).zip([(&first, "first"), (&partner, "partner"), (&own, "own")]) {
        server.advance(&format!("2026-03-{day:02}"));
        send(account, name, "pindebit", 1, json!({}));
        send(account, &format!("{name}!"), "pindebit", 5000, json!({}));
    }
    for (query, expected) in [
        (format!("card_token={}", partner.card), "partner partner!"),
        (format!("account_token={}", first.token), "first first! partner partner!"),
        (format!("account_token={}&card_token={}", first.token, own.card), ""),
        ("user_token=partner".to_owned(), "partner partner! own own!"),
        ("acting_user_token=holder".to_owned(), "first first!"),
        ("acting_user_token=holder&user_token=partner".to_owned(), ""),
        ("card_token=nothing".to_owned(), ""),
        ("account_token=nothing".to_owned(), ""),
        ("business_token=any".to_owned(), ""),
    ] {
        let path = format!("/v3/transactions?state=ALL&sort_by=created_time&{query}");
        assert_eq!(tokens(&server, &path), expected, "{query}");
    }
}

#[test]
fn a_type_matches_the_name_that_was_sent_the_journals_and_marqetas() {
    let server = Server::new();
    let account = Account::open(&server);
    send(&account, "plain", "authorization", 1, json!({}));
    send(&account, "atm", "authorization.atm.withdrawal", 1, json!({}));
    send(&account, "credit", "originalcredit.authpluscapture", 1, json!({}));
    send(&account, "refused", "authorization.atm.withdrawal", 5000, json!({}));
    for (types, expected) in [
        ("authorization", "plain atm refused"),
        ("authorization.atm.withdrawal", "atm refused"),
        ("originalcredit.authpluscapture", "credit"),
        ("original.credit.auth_plus_capture,refund", "credit"),
        ("gpa.credit", ""),
    ] {
        let path = format!("/v3/transactions?state=ALL&sort_by=created_time&type={types}");
        assert_eq!(tokens(&server, &path), expected, "{types}");
    }
    assert_eq!(server.get("/v3/transactions/credit").ok()["type"], "original.credit.auth_plus_capture");
}

#[test]
fn a_list_reaches_back_thirty_days_unless_it_is_given_dates() {
    let server = Server::new();
    let account = Account::open_with(&server, json!({ "config": { "time_zone": "Asia/Tokyo" } }));
    // In Tokyo this is already the 3rd.
    server.advance("2026-03-02T20:00:00.250Z");
    send(&account, "old", "pindebit", 1, json!({}));
    send(&account, "old!", "pindebit", 5000, json!({}));
    server.advance("2026-04-20");
    send(&account, "new", "pindebit", 1, json!({}));
    send(&account, "late!", "pindebit", 5000, json!({ "impact_time": "2026-03-10T00:00:00Z" }));
    let card = format!("card_token={}", account.card);
    for (query, expected) in [
        (String::new(), "new"),
        ("start_date=2026-03-01".to_owned(), "old old! late! new"),
        ("end_date=2026-03-09".to_owned(), "old old! late!"),
        ("end_date=2030-01-01".to_owned(), "new"),
        ("start_date=2026-03-02&end_date=2026-03-02".to_owned(), "old old!"),
        (format!("{card}&start_date=2026-03-02&end_date=2026-03-02"), ""),
        (format!("{card}&start_date=2026-03-03&end_date=2026-03-03"), "old old!"),
        ("start_date=2026-03-02T20:00:00.250Z&end_date=2026-03-02T20:00:00.250Z".to_owned(), "old old!"),
        ("start_date=2026-03-02T20:00:00.251Z".to_owned(), "late! new"),
    ] {
        let path = format!("/v3/transactions?state=ALL&sort_by=user_transaction_time&{query}");
        assert_eq!(tokens(&server, &path), expected, "{query}");
    }
}

#[test]
fn pages_keep_the_order_of_recording_among_entries_and_declines_of_one_instant() {
    let server = Server::new();
    let accounts = [Account::open(&server), Account::open(&server)];
    let mut sent = vec![text(&accounts[0].event("pindebit", "5000")["token"])];
    for account in accounts.iter().cycle().take(7) {
        sent.extend(["1", "5000", "5000"].map(|amount| text(&account.event("pindebit", amount)["token"])));
    }
    assert_eq!(fields(&server.get("/v3/transactions?state=ALL").ok(), "count is_more"), "10 true");
    for sort_by in ["created_time", "-user_transaction_time"] {
        let path = format!("/v3/transactions?state=ALL&count=4&sort_by={sort_by}");
        let mut listed = Vec::new();
        let mut cursor = Some(String::new());
        while let Some(given) = cursor {
            let page = server.get(&format!("{path}&cursor={given}")).ok();
            assert_eq!(server.get(&format!("{path}&start_index={}", listed.len())).ok(), page);
            listed.extend(column(page["data"].as_array().unwrap(), "token"));
            cursor = page.get("next_cursor").map(text);
        }
        assert_eq!(listed, sent, "{sort_by}");
        sent.reverse();
    }
}

#[test]
fn related_gives_the_rest_of_a_chain_from_any_of_its_members() {
    let server = Server::new();
    let account = Account::open(&server);
    send(&account, "hold", "authorization", 100, json!({}));
    send(&account, "other", "authorization", 100, json!({}));
    send(&account, "more!", "authorization.incremental", 5000, after("hold"));
    let clearing = send(&account, "clearing", "authorization.clearing", 100, after("hold"));
    send(&account, "refund", "refund", 10, after("clearing"));
    account.dispute(&clearing, "5").created();
    send(&account, "no!", "authorization", 5000, json!({}));
    // This entry names the decline and has no link, and the refund's chain begins with it.
    send(&account, "anyway", "authorization.clearing", 20, after("no!"));
    send(&account, "back", "refund", 20, after("anyway"));

    for chain in [&["hold", "more!", "clearing", "refund"][..], &["no!", "anyway", "back"], &["other"]] {
        for member in chain {
            let rest: Vec<_> = chain.iter().copied().filter(|it| it != member).collect();
            let path = format!("/v3/transactions/{member}/related?sort_by=created_time");
            assert_eq!(tokens(&server, &path), rest.join(" "), "{member}");
        }
    }
    assert_eq!(tokens(&server, "/v3/transactions/hold/related?state=DECLINED"), "more!");
    assert_eq!(tokens(&server, "/v3/transactions/hold/related?type=refund"), "refund");
}

#[test]
fn what_a_processor_said_is_shown_and_an_overridden_decline_is_only_an_old_event() {
    let server = Server::new();
    let account = Account::open(&server);
    for token in ["failed", "overridden"] {
        send(&account, token, "authorization", 5000, json!({}));
    }
    let cursor = text(&server.get("/v3/transactions?state=ALL&count=1").ok()["next_cursor"]);
    let said = r#""detail":{"response":{"code":"1811","memo":"Down"},"settlement_date":"2026-03-04",
        "standin_approved_by":"NETWORK","request_amount":7.00,"cash_back_amount":2.00"#;
    rewrite_decline(&server, "failed", "ERROR", r#""detail":{"#, said);
    rewrite_decline(&server, "failed", "ERROR", "insufficient_credit", "processor_error");
    rewrite_decline(
        &server,
        "overridden",
        "OVERRIDDEN",
        r#"{"declined":"insufficient_credit"}"#,
        r#""pending""#,
    );

    let listed = server.get("/v3/transactions?state=ERROR").items();
    assert_eq!(
        fields(&listed[0], "state response/code response/memo settlement_date standin_approved_by"),
        "ERROR 1811 Down 2026-03-04T00:00:00.000Z NETWORK"
    );
    assert_eq!(fields(&listed[0], "request_amount cash_back_amount"), "7.00 2.00");
    assert_eq!(tokens(&server, "/v3/transactions?state=ALL"), "failed");
    assert_eq!(tokens(&server, &format!("/v3/transactions?state=ALL&cursor={cursor}")), "failed");
    assert_eq!(tokens(&server, "/v3/transactions?state=DECLINED"), "");
    server.get("/v3/transactions/overridden").refused(404, "token");
    let events = server.get("/v3/events").items();
    let states: Vec<_> = events.iter().map(|it| fields(it, "data/status data/detail_object/state")).collect();
    assert_eq!(states, ["ERROR ERROR", "DECLINED DECLINED"]);
}

#[test]
fn a_transaction_names_its_acting_user_and_has_its_conversion_in_both_places() {
    let server = Server::new();
    let account = Account::open(&server);
    let euros = json!({ "original_currency_code": "978", "original_amount": 10, "conversion_rate": 1.1 });
    let bought =
        send(&account, "abroad", "authorization.clearing", 11, json!({ "currency_conversion": euros }));
    assert_eq!(bought["acting_user_token"], "holder");
    assert_eq!(bought["currency_conversion"], with(euros.clone(), json!({ "network": euros })));
    assert_eq!(account.entry(&bought)["detail_object"], bought);

    account.post("/accounttransitions", json!({ "status": "SUSPENDED" })).created();
    assert_eq!(account.event("authorization", "1")["response"]["code"], "1813");
}

#[test]
fn the_declines_and_cards_of_the_first_format_are_found() {
    let database = restored();
    let odd_card = r#"{"card":{"user_token":"é\\\"\\","status":"TERMINATED"}}"#;
    database.execute(&format!(
        "INSERT INTO records VALUES (1, 'card', 'odd', 0, 'TERMINATED', NULL, NULL, 0, 0, '{odd_card}')"
    ));
    let server = Server::on(&database);
    for owner in ["", "card_token=c", "user_token=u"] {
        let path = format!("/v3/transactions?state=DECLINED&start_date=2026-03-01&{owner}");
        assert_eq!(tokens(&server, &path), "declined", "{owner}");
    }
    assert_eq!(fields(&server.get("/v3/transactions/declined").ok(), "amount response/code"), "9000.00 1016");
    assert_eq!(database.select("SELECT tag FROM records WHERE token = 'odd'"), [r#"é\"\"#]);
}

#[test]
fn a_card_is_found_by_its_token_alone_and_has_no_number() {
    let server = Server::new();
    let account = Account::open(&server);
    let card = server.get(&format!("/v3/cards/{}", account.card)).ok();
    assert_eq!(
        fields(&card, "state user_token account_tokens/0"),
        format!("ACTIVE holder {}", account.token)
    );
    assert_eq!((&card["pan"], &card["last_four"]), (&json!(""), &json!("")));
    server.get(&format!("/v3/cards/{}", account.token)).refused(404, "token");
}

#[test]
fn ping_needs_no_key() {
    let server = Server::new();
    let reply = Reply::of(server.without_key(Method::GET, "/v3/ping")).ok();
    assert_eq!(fields(&reply, "success env timestamp"), "true sandbox 2026-03-01T05:00:00.000Z");
}
