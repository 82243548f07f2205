use fastrand::Rng;
use serde_json::{Value, json};

use crate::harness::{Account, Server, cents, column, fields, text};

fn amounts(account: &Account, query: &str) -> Vec<i64> {
    account.entries(query).iter().map(|entry| cents(&entry["amount"]) / 100).collect()
}

#[test]
fn a_date_filter_honours_its_offset_and_a_bare_date_is_the_local_day() {
    let server = Server::new();
    let account = Account::open(&server);
    for (amount, time) in [
        ("1", "2026-03-07T23:59:59.999-05:00"),
        ("2", "2026-03-08T00:00:00-05:00"),
        ("3", "2026-03-08T23:59:59.999-04:00"),
        ("4", "2026-03-09T00:00:00-04:00"),
    ] {
        server.advance(time);
        account.buy(amount);
    }
    for (query, expected) in [
        ("start_date=2026-03-08&end_date=2026-03-08", &[2, 3][..]),
        ("start_date=2026-03-08T05:00:00Z", &[2, 3, 4]),
        ("start_date=2026-03-08T05:00:00-05:00", &[3, 4]),
        ("end_date=2026-03-08T14:00:00%2B09:00", &[1, 2]),
        ("end_date=2026-03-08T14:00:00+09:00", &[1, 2]),
        ("start_impact_time=2026-03-08T05:00:00.0001Z", &[3, 4]),
        ("end_created_time=2026-03-08T04:59:59.9999Z", &[1]),
        (
            "start_date=2026-03-08&end_impact_time=2026-03-08&start_created_time=0001-01-01&end_date=9999-12-31",
            &[2, 3],
        ),
    ] {
        assert_eq!(amounts(&account, query), expected, "{query}");
    }
}

#[test]
fn a_page_says_where_it_is() {
    let server = Server::new();
    let account = Account::open(&server);
    (1..=7).for_each(|amount| drop(account.buy(&amount.to_string())));
    for (query, place, has_cursor) in [
        ("", "5 0 4 true", true),
        ("start_index=5", "2 5 6 false", false),
        ("count=7", "7 0 6 false", false),
        ("start_index=50", "0 50 50 false", false),
    ] {
        let page = account.get(&format!("/journalentries?{query}")).ok();
        assert_eq!(
            (fields(&page, "count start_index end_index is_more"), page.get("next_cursor").is_some()),
            (place.to_owned(), has_cursor)
        );
    }
    let cursor = text(&account.get("/journalentries").ok()["next_cursor"]);
    assert_eq!(
        account.get(&format!("/journalentries?cursor={cursor}")),
        account.get("/journalentries?start_index=5")
    );
    account.get(&format!("/journalentries?cursor={cursor}&sort_by=impactTime")).refused(400, "cursor");
}

#[test]
fn a_cursor_neither_repeats_nor_skips_while_entries_with_the_same_time_arrive() {
    let server = Server::new();
    for sort in ["createdTime", "-createdTime", "impactTime", "-impactTime"] {
        let account = Account::open(&server);
        (1..=9).for_each(|amount| drop(account.buy(&amount.to_string())));
        let mut seen = Vec::new();
        let mut cursor = Some(String::new());
        while let Some(current) = cursor {
            let page = account.get(&format!("/journalentries?count=4&sort_by={sort}&cursor={current}")).ok();
            seen.extend(page["data"].as_array().unwrap().iter().map(|entry| cents(&entry["amount"]) / 100));
            cursor = page.get("next_cursor").map(text);
            account.buy("99");
        }
        let expected: &[i64] = if sort.starts_with('-') {
            &[9, 8, 7, 6, 5, 4, 3, 2, 1]
        } else {
            &[1, 2, 3, 4, 5, 6, 7, 8, 9, 99, 99]
        };
        assert_eq!(seen, expected, "{sort}");
    }
}

#[test]
fn expansions_and_fields_shape_an_entry() {
    let server = Server::new();
    let account = Account::open(&server);
    let conversion = json!({ "original_amount": "9.125", "original_currency_code": "KWD" });
    account
        .send("authorization.clearing", json!({ "amount": "29.70", "currency_conversion": conversion }))
        .created();
    let has = |query, field| account.entries(query)[0].get(field).is_some();
    assert!(!has("", "detail_object") && !has("expand=detailObject", "original_currency"));
    let expanded = account.entries("expand=detailObject,originalCurrency").remove(0);
    assert_eq!(fields(&expanded, "original_currency/amount original_currency/code"), "9.125 KWD");
    assert_eq!(account.entry(&expanded), expanded);
    assert_eq!(account.entries("fields=id,amount")[0].to_string(), r#"{"id":"00000001","amount":29.70}"#);
    assert_eq!(account.get("?fields=status").ok(), json!({ "status": "ACTIVE" }));
}

/// A query parameter, with a predicate that keeps the entries it should match.
type Filter = (String, Box<dyn Fn(&Value) -> bool>);

fn random_filter(rng: &mut Rng, entries: &[Value]) -> Filter {
    let sample = |rng: &mut Rng, field: &str| text(&rng.choice(entries).unwrap()[field]);
    let lists = [
        ("statuses", "status"),
        ("groups", "group"),
        ("types", "type"),
        ("card_tokens", "card_token"),
        ("user_tokens", "user_token"),
    ];
    let bounds = [
        ("start_date", "impact_time"),
        ("end_date", "impact_time"),
        ("start_impact_time", "impact_time"),
        ("end_impact_time", "impact_time"),
        ("start_created_time", "created_time"),
        ("end_created_time", "created_time"),
    ];
    match rng.u8(..12) {
        0 => {
            let token = sample(rng, "detail_token");
            (format!("detail_token={token}"), Box::new(move |entry| entry["detail_token"] == token.as_str()))
        }
        1..7 => {
            let (name, field) = rng.choice(lists).unwrap();
            let values = [sample(rng, field), sample(rng, field)];
            let separator = if rng.bool() { ",".to_owned() } else { format!("&{name}=") };
            (
                format!("{name}={}", values.join(&separator)),
                Box::new(move |entry| values.contains(&text(&entry[field]))),
            )
        }
        _ => {
            let (name, field) = rng.choice(bounds).unwrap();
            let bound = sample(rng, field);
            let query = format!("{name}={bound}");
            (
                query,
                Box::new(move |entry| {
                    if name.starts_with("start") {
                        text(&entry[field]) >= bound
                    } else {
                        text(&entry[field]) <= bound
                    }
                }),
            )
        }
    }
}

#[test]
fn paging_returns_each_entry_once_under_any_filter() {
    let server = Server::new();
    let mut rng = Rng::with_seed(1026);
    let account = Account::open_with(&server, json!({ "credit_limit": 100_000 }));
    let cards = [account.card.clone(), account.issue_card("partner"), account.issue_card("partner")];
    for (month, day) in (3..=5).flat_map(|month| [9, 18, 27].map(|day| (month, day))) {
        server.advance(&format!("2026-{month:02}-{day:02}"));
        for _ in 0..7 {
            let event = rng
                .choice([
                    "authorization",
                    "authorization.clearing",
                    "pindebit",
                    "refund",
                    "authorization.atm.withdrawal",
                ])
                .unwrap();
            let impact_time = format!("2026-{month:02}-{:02}T12:00:00Z", day - rng.u8(..3) * 4);
            let card = rng.choice(&cards).unwrap();
            account
                .send(event, json!({ "amount": rng.u8(1..), "card_token": card, "impact_time": impact_time }))
                .created();
        }
        account.pay("5");
    }
    let entries = account.entries("");

    for _ in 0..120 {
        let mut filters: Vec<Filter> = (0..rng.u8(..4)).map(|_| random_filter(&mut rng, &entries)).collect();
        // Keep one filter of each kind. A start and an end could cross, so they count as one kind.
        let name =
            |filter: &Filter| filter.0.split('=').next().unwrap().replace("start_", "").replace("end_", "");
        filters.sort_by_key(name);
        filters.dedup_by_key(|filter| name(filter));
        let (sort, field) =
            rng.choice([("createdTime", "created_time"), ("impactTime", "impact_time")]).unwrap();
        let mut expected: Vec<_> =
            entries.iter().filter(|entry| filters.iter().all(|(_, keeps)| keeps(entry))).cloned().collect();
        expected.sort_by_key(|entry| text(&entry[field]));
        let direction = if rng.bool() { "" } else { "-" };
        if direction == "-" {
            expected.reverse();
        }

        let filters: Vec<_> = filters.into_iter().map(|(query, _)| query).collect();
        let query = format!(
            "/journalentries?sort_by={direction}{sort}&count={}&{}",
            rng.u8(3..40),
            filters.join("&")
        );
        let by_cursor = rng.bool();
        let mut seen = Vec::new();
        let mut place = Some(String::new());
        while let Some(current) = place {
            let page = account.get(&format!("{query}&{current}")).ok();
            seen.extend(column(page["data"].as_array().unwrap(), "id"));
            let next = |cursor| {
                if by_cursor {
                    format!("cursor={}", text(cursor))
                } else {
                    format!("start_index={}", seen.len())
                }
            };
            place = page.get("next_cursor").map(next);
        }
        assert_eq!(seen, column(&expected, "id"), "{query}");
    }
}
