//! Alpaca's and Webull's journals.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{
    Account, Books, Database, RACERS, Receiver, Reply, Server, column, fields, race, text, two_servers, with,
};

#[track_caller]
fn assert_refused(reply: Reply, status: u16, word: &str) {
    let body = reply.expect(status);
    assert!(
        text(&body["message"]).contains(word) && text(&body["code"]) == format!("{status}10000"),
        "{body}"
    );
}

fn cancel(books: &Books, journal: &Value) -> u16 {
    books
        .server
        .request(Method::DELETE, &format!("/v1/journals/{}", text(&journal["id"])))
        .send()
        .unwrap()
        .status()
        .as_u16()
}

#[test]
fn all_eight_statuses_are_reached_and_each_outcome_sends_webulls_event() {
    let server = Server::new();
    let receiver = Receiver::healthy();
    let books = Books::open(&server);
    receiver.subscribe(&server, &["journals"]);
    let leaver =
        Books { customer: text(&server.post("/v1/accounts", json!({})).ok()["id"]), ..books.clone() };
    let fixture = |status| {
        books
            .journal(json!({ "amount": 100, "description": format!("/fixtures/status={status}/fixtures/") }))
            .ok()
    };
    let small = books.send("50");
    let [waiting, approved, rejected, canceled] = [(); 4].map(|()| books.send("100"));
    let refused = leaver.send("100");
    let doomed = fixture("rejected");
    let stuck = fixture("pending");
    assert_eq!(books.cash(), "4950 4250 50 50");

    books.decide(&approved, "approve").ok();
    books.decide(&rejected, "reject").ok();
    assert_eq!(
        [cancel(&books, &canceled), cancel(&books, &canceled), cancel(&books, &json!({ "id": "none" }))],
        [204, 422, 404]
    );
    books.decide(&small, "reverse").ok();
    assert_refused(books.decide(&waiting, "reverse"), 422, "pending cannot become deleted");
    assert_refused(
        server.post(&format!("/v1/accounts/{}/actions/close", books.customer), json!({})),
        422,
        "holds",
    );
    assert_eq!(
        server.post(&format!("/v1/accounts/{}/actions/close", leaver.customer), json!({})).ok()["status"],
        "ACCOUNT_CLOSED"
    );
    assert_refused(leaver.journal(json!({ "amount": 1 })), 403, "closed");
    server.advance("2026-03-02T15:59:59.999-05:00");
    assert_eq!(books.status(&waiting), "pending");
    server.advance("2026-03-09");
    let statuses = [&small, &waiting, &approved, &rejected, &canceled, &refused, &doomed, &stuck]
        .map(|journal| books.status(journal));
    assert_eq!(statuses.join(" "), "deleted executed executed rejected canceled refused rejected pending");
    assert_eq!(books.cash(), "4800 4700 200 200");

    let moves = server
        .stream("/v1/events/journals/status?since=2026-03-01&until=2026-03-08", "")
        .filter(|event| event["journal_id"] == small["id"]);
    let moves: Vec<_> = moves.map(|event| fields(&event, "status_from status_to")).collect();
    assert_eq!(
        moves,
        [" queued", "queued sent_to_clearing", "sent_to_clearing executed", "executed deleted"]
    );
    let payloads: Vec<_> = receiver.wait_for(8).iter().map(|event| event["payload"].clone()).collect();
    assert_eq!(
        column(&payloads, "status").join(" "),
        "COMPLETED COMPLETED REJECTED CANCELED CANCELED COMPLETED FAILED REJECTED"
    );
    assert!(
        payloads.iter().all(|payload| payload.get("reason").is_some() != (payload["status"] == "COMPLETED"))
    );
    server.database.assert_verifies();
}

#[test]
fn fixtures_work_only_in_a_sandbox() {
    let server = Server::on(&Database::new());
    let [from, to] = [(); 2].map(|()| text(&server.post("/v1/accounts", json!({})).ok()["id"]));
    server.post(&format!("/v1/accounts/{from}/deposits"), json!({ "amount": 100 })).ok();
    Books { server: &server, firm: from, customer: to }
        .journal(json!({ "amount": 100, "description": "/fixtures/status=rejected/fixtures/" }))
        .ok();
    assert!(server.database.select("SELECT body FROM journals")[0].contains(r#"Z","executed"]"#));
}

#[test]
fn shares_move_exactly_and_at_their_last_price() {
    let server = Server::new();
    let books = Books::open(&server);
    server
        .post(
            &format!("/v1/accounts/{}/deposits", books.firm),
            json!({ "symbol": "AAPL", "qty": 2, "price": "128.23" }),
        )
        .ok();
    let send = |qty: &str| {
        books.journal(json!({ "entry_type": "JNLS", "symbol": "aapl", "qty": serde_json::from_str::<Value>(qty).unwrap() }))
    };
    assert_eq!(fields(&send("1e-05").ok(), "status symbol qty price"), "executed AAPL 0.00001 128.23");
    assert_eq!(send("1.5").ok()["status"], "pending");
    assert_refused(send("0.5"), 403, "AAPL");
    assert_refused(send("1e-10"), 400, "qty");
    server.advance("2026-03-03");
    assert_eq!(
        server.get(&format!("/v1/accounts/{}/balances", books.customer)).ok()["positions"],
        json!([{ "symbol": "AAPL", "qty": "1.50001" }])
    );
    assert_eq!(server.get(&format!("/v1/accounts/{}", books.customer)).ok()["last_equity"], "192.35");
    server.database.assert_verifies();
}

#[test]
fn no_price_of_a_callers_slips_shares_past_review() {
    let server = Server::new();
    let books = Books::open(&server);
    let back = Books { firm: books.customer.clone(), customer: books.firm.clone(), ..books.clone() };
    let deposit = |account: &str, qty: &str, price: &str| {
        let body = json!({ "symbol": "ACME", "qty": qty, "price": price });
        server.post(&format!("/v1/accounts/{account}/deposits"), body).ok();
    };
    let send = |books: &Books, extra| {
        books.journal(with(json!({ "entry_type": "JNLS", "symbol": "ACME", "qty": 1 }), extra)).ok()
    };
    let outcome = |books, extra| fields(&send(books, extra), "status price");
    let equity = || text(&server.get(&format!("/v1/accounts/{}", books.firm)).ok()["last_equity"]);
    deposit(&books.firm, "100", "200");
    assert_eq!(outcome(&books, json!({ "price": "0.01" })), "pending 200");
    assert_eq!((outcome(&books, json!({})), equity()), ("pending 200".to_owned(), "25000".to_owned()));

    // A deposit sets the price of the symbol, but not that of the shares that came in at more.
    deposit(&books.firm, "0.000000001", "0.01");
    let approved = send(&books, json!({}));
    assert_eq!((fields(&approved, "status price"), equity()), ("pending 200".to_owned(), "5001".to_owned()));
    books.decide(&approved, "approve").ok();
    let returned = send(&back, json!({}));
    assert_eq!(fields(&returned, "status price"), "pending 200");
    back.decide(&returned, "approve").ok();

    // An emptied position starts afresh, and a higher price counts at once and from then on.
    deposit(&books.customer, "10", "20");
    let outcomes = [json!({}), json!({ "price": 60 }), json!({})].map(|extra| outcome(&back, extra));
    assert_eq!(outcomes, ["executed 20", "pending 60", "pending 60"]);
    server.database.assert_verifies();
}

#[test]
fn the_list_has_every_filter_and_bad_requests_have_alpacas_errors() {
    let server = Server::new();
    let books = Books::open(&server);
    let sent = books
        .journal(json!({ "amount": 10, "transmitter_name": "Zoë", "description": "d".repeat(1024) }))
        .ok();
    server.advance("2026-03-04");
    books.journal(json!({ "amount": 2, "from_account": books.customer, "to_account": books.firm })).ok();
    books.send("70.5");
    assert_eq!(fields(&sent, "transmitter_name settle_date"), "Zoë 2026-03-02");
    for (query, amounts) in [
        ("", "70.5 2 10"),
        ("limit=1", "70.5"),
        ("after=2026-03-03", "70.5 2"),
        ("before=2026-03-03", "10"),
        ("status=PENDING", "70.5"),
        ("entry_type=jnls", ""),
        (&format!("to_account={}", books.firm), "2"),
        (&format!("from_account={}&status=executed", books.firm), "10"),
        ("from_account=nobody", ""),
    ] {
        assert_eq!(
            column(server.get(&format!("/v1/journals?{query}")).ok().as_array().unwrap(), "net_amount")
                .join(" "),
            amounts,
            "{query}"
        );
    }
    assert_refused(server.get("/v1/journals?status=lost"), 400, "status");
    assert_refused(Reply::of(server.without_key(Method::GET, "/v1/journals")), 401, "Authorization");
    for (change, status, word) in [
        (json!({ "amount": 0 }), 400, "amount"),
        (json!({ "amount": "0.001" }), 400, "amount"),
        (json!({ "entry_type": "JNLS" }), 400, "entry_type"),
        (json!({ "to_account": books.firm }), 400, "to_account"),
        (json!({ "description": "d".repeat(1025) }), 400, "description"),
        (json!({ "to_account": "nobody" }), 404, "to_account"),
        (json!({ "amount": 4922 }), 403, "insufficient"),
    ] {
        assert_refused(books.journal(with(json!({ "amount": 1 }), change)), status, word);
    }
}

#[test]
fn a_batch_of_10_000_is_all_or_nothing_and_a_larger_one_is_refused() {
    let server = Server::new();
    let books = Books::open(&server);
    let card = Account::open(&server);
    let batch = |count: usize, last: Value| {
        let mut entries = vec![json!({ "to_account": books.customer, "amount": "0.05" }); count - 2];
        entries.extend([json!({ "to_account": card.token, "amount": 1 }), last]);
        let body = json!({ "entry_type": "JNLC", "from_account": books.firm, "entries": entries });
        Reply::of(
            server
                .request(Method::POST, "/v1/journals/batch")
                .header("Idempotency-Key", "payday")
                .body(body.to_string()),
        )
    };
    let last = json!({ "to_account": books.customer, "amount": "0.10" });
    assert_refused(batch(10_001, last.clone()), 400, "10000");
    assert_refused(
        batch(10_000, json!({ "to_account": books.customer, "amount": 4500 })),
        403,
        "insufficient",
    );
    assert_refused(batch(3, json!({ "amount": 1 })), 400, "entries[2].to_account");
    assert_eq!(
        (books.cash(), card.balances(), server.outbox("token").len()),
        ("5000 5000 0 0".into(), "0.00 1000.00".into(), 0)
    );

    let made = batch(10_000, last.clone()).ok();
    assert_eq!((made.as_array().unwrap().len(), &made[9999]["error_message"]), (10_000, &json!("")));
    assert_eq!(batch(10_000, last.clone()).ok(), made);
    assert_refused(batch(3, last), 422, "Idempotency-Key");
    let back = json!({ "entry_type": "JNLC", "to_account": books.firm, "entries": [{ "from_account": books.customer, "amount": 7 }] });
    server.post("/v1/journals/reverse_batch", back).ok();
    assert_eq!(books.cash(), "4506 4506 493 493");
    server.database.assert_verifies();
}

#[test]
fn a_cash_journal_pays_a_card_and_only_its_reversal_takes_that_back() {
    let server = Server::new();
    let books = Books::open(&server);
    let card = Account::open_with(&server, json!({ "token": "not-a-uuid" }));
    card.buy("500");
    let ledger_id = card.get("").ok()["ledger_account_id"].clone();
    let small = books.journal(json!({ "amount": 40, "to_account": card.token })).ok();
    books.journal(json!({ "amount": 200, "to_account": ledger_id })).ok();
    assert_eq!((&small["to_account"], card.balances()), (&ledger_id, "460.00 540.00".to_owned()));
    server.advance("2026-05-04");
    let payment = card.get("/payments?sort_by=lastModifiedTime").items().remove(0);
    card.transition("payments", &payment, "RETURNED").refused(409, "journal");
    books.decide(&small, "reverse").ok();
    // The 300 is owed again, with April's interest on it.
    assert_eq!((books.cash(), card.balances()), ("4800 4800 0 0".to_owned(), "309.00 691.00".to_owned()));
    server.database.assert_verifies();
}

#[test]
fn streams_replay_by_either_id_and_go_on_live() {
    let server = Server::new();
    let books = Books::open(&server);
    books.send("1");
    let mut live = server.stream("/v2/events/journals/status", "");
    let pending = books.send("100");
    let newest = live.next().unwrap();
    assert_eq!(
        (&newest["journal_id"], fields(&newest, "entry_type status_to")),
        (&pending["id"], "JNLC pending".to_owned())
    );
    let replayed: Vec<_> = server.stream("/v1/events/journals/status?since_id=1&until_id=4", "").collect();
    assert_eq!(
        (column(&replayed, "event_id"), &replayed[2]["event_ulid"]),
        (vec!["2".into(), "3".into(), "4".into()], &newest["event_id"])
    );
    let by_ulid = format!(
        "/v2/events/journals/status?since_id={}&until_id={}",
        text(&replayed[1]["event_ulid"]),
        text(&newest["event_id"])
    );
    assert_eq!(server.stream(&by_ulid, "").collect::<Vec<_>>(), [newest]);
}

#[test]
fn webull_requests_are_idempotent_and_their_errors_are_417() {
    let server = Server::new();
    let books = Books::open(&server);
    server
        .post(
            &format!("/v1/accounts/{}/deposits", books.firm),
            json!({ "symbol": "BULL", "qty": 100, "price": 10 }),
        )
        .ok();
    let create = |kind: &str, extra| {
        server.post(&format!("/openapi/broker/journal/{kind}/create"), with(json!({ "from_account": books.firm, "to_account": books.customer, "client_request_id": kind }), extra))
    };
    let detail = |kind: &str, id: &str| {
        server.get(&format!(
            "/openapi/broker/journal/{kind}/detail?account_id={}&client_request_id={id}",
            books.firm
        ))
    };
    let cash = create("cash", json!({ "amount": "15.25", "currency": "USD" })).ok();
    assert_eq!(fields(&cash, "amount status client_request_id"), "15.25 COMPLETED cash");
    assert_eq!(
        [create("cash", json!({ "amount": "15.25" })).ok(), detail("cash", "cash").ok()],
        [cash.clone(), cash]
    );
    let shares = json!({ "instrument_type": "EQUITY", "market": "US", "symbol": "BULL", "quantity": "100" });
    assert_eq!(fields(&create("position", shares).ok(), "symbol quantity status"), "BULL 100 SUBMITTED");
    server.advance("2026-03-03");
    assert_eq!(detail("position", "position").ok()["status"], "COMPLETED");
    for refused in [
        create("cash", json!({ "amount": 1 })),
        create("cash", json!({ "amount": 9999, "client_request_id": "big" })),
        detail("cash", "position"),
    ] {
        assert!(refused.expect(417)["error_code"].is_string());
    }
}

#[test]
fn opposing_transfers_neither_deadlock_nor_overdraw() {
    let servers = two_servers();
    let books = Books::open(&servers[0]);
    let card = Account::open(&servers[0]);
    books.send("45");
    let replies = race(|index| {
        let books = Books { server: &servers[index / 2 % 2], ..books.clone() };
        let (from, to) =
            if index % 2 == 0 { (&books.firm, &books.customer) } else { (&books.customer, &books.firm) };
        let send = |round| {
            books.journal(json!({ "from_account": from, "to_account": if round == 0 { &card.token } else { to }, "amount": if index % 2 == 0 { 1 } else { 9 } }))
        };
        (0..10).map(send).collect::<Vec<_>>()
    });
    let replies: Vec<_> = replies.into_iter().flatten().collect();
    assert!(
        replies.iter().all(|reply| [200, 403].contains(&reply.status))
            && replies.iter().filter(|reply| reply.status == 200).count() > RACERS * 5
    );
    let totals: Vec<i64> = books.cash().split(' ').map(|cash| cash.parse().unwrap()).collect();
    assert_eq!(
        totals[0] + totals[2] - crate::harness::cents(&card.get("").ok()["current_balance"]) / 100,
        5000
    );
    servers[0].database.assert_verifies();
}

#[test]
fn verify_finds_cash_that_was_tampered_with() {
    let server = Server::new();
    Books::open(&server).send("10");
    server.database.tamper("UPDATE lines SET change = 1100 WHERE change = 1000");
    let (code, output) = server.database.run("verify", &[]);
    assert!(
        code == 1 && output.contains("its lines give") && output.contains("do not balance, by 100"),
        "{output}"
    );
}
