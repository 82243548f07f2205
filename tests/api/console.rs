//! The console over plain HTTP: who may see and do what. `browser` follows a user through it.

use reqwest::Method;
use reqwest::blocking::{RequestBuilder, Response};
use serde_json::json;

use crate::harness::{Account, Books, Database, KEY, Receiver, Server, eventually, text};

pub struct Visitor<'a> {
    pub server: &'a Server,
    pub cookie: String,
}

fn location(response: &Response) -> &str {
    response.headers()["location"].to_str().unwrap()
}

impl<'a> Visitor<'a> {
    pub fn sign_in(server: &'a Server, key: &str) -> Self {
        let response =
            server.without_key(Method::POST, "/console/signin").body(format!("key={key}")).send().unwrap();
        let (cookie, attributes) =
            response.headers()["set-cookie"].to_str().unwrap().split_once(';').unwrap();
        assert!(
            attributes.contains("HttpOnly; SameSite=Lax") && !cookie.contains(key.split_once(':').unwrap().1)
        );
        Self { server, cookie: cookie.to_owned() }
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.server.without_key(method, &format!("/console{path}")).header("cookie", &self.cookie)
    }

    pub fn get(&self, path: &str) -> Response {
        self.request(Method::GET, path).send().unwrap()
    }

    #[track_caller]
    pub fn page(&self, path: &str, status: u16) -> String {
        let response = self.get(path);
        assert_eq!(response.status(), status, "{path}");
        assert!(
            response.headers()["content-security-policy"].to_str().unwrap().starts_with("default-src 'none'")
        );
        response.text().unwrap()
    }

    fn form(&self, path: &str, fields: &str) -> RequestBuilder {
        let token = self
            .page("", 200)
            .split_once(r#"name="csrf_token" value=""#)
            .unwrap()
            .1
            .split('"')
            .next()
            .unwrap()
            .to_owned();
        self.request(Method::POST, path).body(format!("csrf_token={token}&{fields}"))
    }

    pub fn post(&self, path: &str, fields: &str) -> u16 {
        self.form(path, fields).send().unwrap().status().as_u16()
    }
}

#[test]
fn pages_need_a_session_which_ends_with_its_key() {
    let server = Server::new();
    let stranger = Visitor { server: &server, cookie: "revolve_session=99999999999999999.forged".to_owned() };
    assert_eq!(location(&stranger.get("/ledger?a=b")), "/console/signin?next=%2Fledger%3Fa%3Db");
    let sign_in = |fields: &str| server.without_key(Method::POST, "/console/signin").body(fields.to_owned());
    assert_eq!(sign_in("key=tests:wrong").send().unwrap().status(), 401);
    assert_eq!(
        sign_in(&format!("key={KEY}")).header("origin", "http://elsewhere.test").send().unwrap().status(),
        403
    );
    for (next, target) in [("/ledger", "/console/ledger"), ("https://elsewhere.test", "/console")] {
        assert_eq!(location(&sign_in(&format!("key={KEY}&next={next}")).send().unwrap()), target);
    }

    let visitor = Visitor::sign_in(&server, &server.database.create_key("read"));
    assert!(visitor.page("", 200).contains("There are no accounts yet"));
    assert!(visitor.page("/no/such/page", 404).contains("There is no such page"));
    let altered = Visitor { server: &server, cookie: format!("{}0", visitor.cookie) };
    assert_eq!(altered.get("").status(), 303);
    server.database.run("keys", &["revoke", "read"]);
    assert_eq!(location(&visitor.get("")), "/console/signin");
}

#[test]
fn a_form_needs_its_token_and_the_role_and_posts_once() {
    let server = Server::new();
    let account = Account::open_with(&server, json!({ "token": "a" }));
    let [reader, writer] =
        ["read", "write"].map(|role| Visitor::sign_in(&server, &server.database.create_key(role)));
    let path = "/sandbox/accounts/a";
    let purchase = "action=purchase&amount=$1,000.50&once=click";
    let of_another_session =
        reader.form(path, purchase).build().unwrap().body().unwrap().as_bytes().unwrap().to_vec();
    for refused in [
        writer.request(Method::POST, path).body(purchase),
        writer.request(Method::POST, path).body(of_another_session),
        writer.form(path, purchase).header("sec-fetch-site", "cross-site"),
        reader.form(path, purchase),
        reader.form("/sandbox/account", ""),
        reader.form("/journals/any", "decision=approve"),
        writer.form("/webhooks/any", ""),
        writer.request(Method::GET, "/webhooks"),
    ] {
        assert_eq!(refused.send().unwrap().status(), 403);
    }
    assert!(!reader.page("/accounts/a", 200).contains("Try it"));
    assert_eq!(
        [purchase, purchase, "action=payment&amount=lots"].map(|fields| writer.post(path, fields)),
        [303, 303, 400]
    );
    assert_eq!(
        account.entries("fields=amount,created_by"),
        [r#"{"amount":1000.50,"created_by":"write"}"#.parse::<serde_json::Value>().unwrap()]
    );

    let live = Server::on(&Database::new());
    Account::open_with(&live, json!({ "token": "a" }));
    let admin = Visitor::sign_in(&live, KEY);
    assert!(admin.post(path, purchase) >= 400 && !admin.page("/accounts/a", 200).contains("Try it"));
}

#[test]
fn any_token_finds_its_account_and_an_entry_shows_its_chain() {
    let server = Server::new();
    let account = Account::open_with(&server, json!({ "token": "a/b c" }));
    let visitor = Visitor::sign_in(&server, KEY);
    let merchant = json!({ "amount": 40, "card_acceptor": { "name": "=1+<b>" } });
    let authorization = account.send("authorization", merchant).created()["transaction"].take();
    let clearing = text(&account.follow(&authorization, "authorization.clearing", "41")["token"]);
    account.buy("7");
    let path = "/accounts/a%2Fb%20c";
    let entry = format!("/accounts/a%2Fb%20c/entries/{clearing}");
    for (token, target) in [("a/b+c", path), (&account.card, path), (&clearing, &entry)] {
        assert_eq!(location(&visitor.get(&format!("?q={token}"))), format!("/console{target}"));
    }
    assert!(visitor.page("?q=holder", 200).contains(path));
    assert!(visitor.page("?q=<i>", 200).contains("Nothing has the token “&lt;i&gt;”"));

    let page = visitor.page(&entry, 200);
    assert!(
        page.contains(&format!("/entries/{}", text(&authorization["token"])))
            && page.contains("Card receivable")
    );
    assert!(page.contains("=1+&lt;b&gt;") && !page.contains("<b>") && !page.contains("$7.00"));
    let first = visitor.page(&format!("{path}/journal?statuses=POSTED&count=1"), 200);
    let next =
        first.split_once(r#"rel="next" href=""#).unwrap().1.split('"').next().unwrap().replace("&amp;", "&");
    assert!(
        first.contains("$7.00") && visitor.page(&format!("{path}/journal{next}"), 200).contains(&clearing)
    );
    assert!(
        visitor.page(&format!("{path}/journal?start_date=soon"), 400).contains("start_date: must be a date")
    );
    let csv = visitor.page(&format!("{path}/journal.csv?statuses=POSTED"), 200);
    assert!(csv.lines().count() == 3 && csv.contains(",41.00,41.00,41.00,'=1+<b>,"), "{csv}");
}

#[test]
fn a_statement_shows_a_later_correction() {
    let server = Server::new();
    let account = Account::open_with(&server, json!({ "token": "a" }));
    let visitor = Visitor::sign_in(&server, KEY);
    account.buy("1000");
    server.advance("2026-05-02");
    let path = format!("/accounts/a/statements/{}", text(&account.statements()[1]["token"]));
    let issued = visitor.page(&path, 200);
    assert!(issued.contains(
        "<b>$30.00</b> was charged on an average daily balance of $1,000.00, at 36.5% a year for 30 days."
    ));
    assert!(
        !issued.contains("As known now")
            && visitor.get(&format!("{path}/pdf")).bytes().unwrap().starts_with(b"%PDF-")
    );
    account
        .post("/payments", json!({ "amount": 1000, "method": "CASH", "impact_time": "2026-04-10T12:00:00Z" }))
        .created();
    assert!(visitor.page(&path, 200).contains("interest is <b>$0.00</b>, not $30.00"));
}

#[test]
fn journals_are_decided_and_deliveries_sent_again() {
    let server = Server::new();
    let books = Books::open(&server);
    let visitor = Visitor::sign_in(&server, KEY);
    for (decision, status) in [("approve", "executed"), ("reject", "rejected")] {
        let journal = books.send("100");
        assert!(visitor.page("/journals", 200).contains("$100.00"));
        assert_eq!(
            visitor.post(&format!("/journals/{}", text(&journal["id"])), &format!("decision={decision}")),
            303
        );
        assert_eq!(books.status(&journal), status);
    }
    assert!(
        visitor.page("/journals", 200).contains("No journal is waiting")
            && visitor.page("/ledger", 200).contains("$5,200.00")
    );

    let receiver = Receiver::healthy();
    let webhook = receiver.subscribe(&server, &["creditjournalentries"]).replace("/v3", "");
    Account::open(&server).buy("1");
    eventually("the delivery", || visitor.page(&webhook, 200).contains("Accepted"));
    assert_eq!(visitor.post(&webhook, "number=1"), 303);
    eventually("the event again", || receiver.requests().len() == 2);
    assert!(!visitor.page("/webhooks", 200).contains(crate::harness::SECRET));
}
