//! The console's sessions, and the throttling of failed sign-ins there and in the API.

use std::net::IpAddr;

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};

use crate::console::Visitor;
use crate::harness::{Database, KEY, Reply, Server, eventually, two_servers};

fn status(request: RequestBuilder) -> u16 {
    request.send().unwrap().status().as_u16()
}

fn in_console(server: &Server, key: &str) -> RequestBuilder {
    server.without_key(Method::POST, "/console/signin").body(format!("key={key}"))
}

fn in_api(server: &Server, key: &str) -> RequestBuilder {
    server.without_key(Method::GET, "/accounts").bearer_auth(key)
}

fn is_signed_in(server: &Server, cookie: &str) -> bool {
    Visitor { server, cookie: cookie.to_owned() }.get("").status() == 200
}

#[test]
fn a_session_works_on_every_server_and_ends_on_all_at_sign_out_or_expiry() {
    let servers = two_servers();
    let [leaving, staying] = [(); 2].map(|()| Visitor::sign_in(&servers[0], KEY));
    assert!(is_signed_in(&servers[1], &leaving.cookie));
    assert_eq!(leaving.post("/signout", ""), 303);
    assert!(servers.iter().all(|server| !is_signed_in(server, &leaving.cookie)));
    assert!(is_signed_in(&servers[1], &staying.cookie));

    servers[0].database.execute("UPDATE sessions SET expires_at = expires_at - 28800000000");
    assert!(!is_signed_in(&servers[0], &staying.cookie));
    let replaced = Visitor::sign_in(&servers[0], KEY);
    assert_eq!(status(in_console(&servers[0], KEY).header("cookie", &replaced.cookie)), 303);
    assert!(!is_signed_in(&servers[0], &replaced.cookie));
    assert_eq!(servers[0].database.select("SELECT key_id FROM sessions"), ["tests"]);
}

#[test]
fn nothing_stored_is_a_cookie_and_a_changed_secret_ends_its_sessions() {
    let server = Server::new();
    let visitor = Visitor::sign_in(&server, KEY);
    let stored = server.database.select(
        "SELECT id_hash FROM sessions UNION SELECT key_proof FROM sessions UNION SELECT signing_secret FROM installation",
    );
    assert_eq!(stored.len(), 3);
    for value in stored {
        assert!(
            !visitor.cookie.contains(&value) && !is_signed_in(&server, &format!("revolve_session={value}"))
        );
    }
    let rekeyed = Server::on_with(&server.database, &[("REVOLVE_API_KEY", "tests:another-secret-for-tests")]);
    assert!(is_signed_in(&server, &visitor.cookie) && !is_signed_in(&rekeyed, &visitor.cookie));
}

#[test]
fn a_key_has_a_bounded_number_of_sessions() {
    let server = Server::new();
    let other = Visitor::sign_in(&server, &server.database.create_key("read"));
    let oldest = Visitor::sign_in(&server, KEY);
    server.database.execute(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 999)
        INSERT INTO sessions SELECT 'hash-' || n, 'tests', '', 9000000000000000 FROM numbers",
    );
    let newest = Visitor::sign_in(&server, KEY);
    assert_eq!([oldest, newest, other].map(|it| is_signed_in(&server, &it.cookie)), [false, true, true]);
}

#[test]
fn a_gateways_key_cannot_sign_in() {
    let server = Server::new();
    let response = in_console(&server, &server.database.create_key("gateway")).send().unwrap();
    assert_eq!((response.status().as_u16(), response.headers().get("set-cookie")), (403, None));
    assert!(response.text().unwrap().contains("cannot sign in"));
}

#[test]
fn wrong_keys_are_throttled_and_good_ones_still_get_in() {
    for attempt in [in_api, in_console] {
        let server = Server::on(&Database::new());
        let stored = server.database.create_key("read");
        let mut replies =
            (0..1000).map(|guess| attempt(&server, &format!("tests:guess-{guess}")).send().unwrap());
        assert!(replies.by_ref().take(10).all(|reply| reply.status() == 401));
        assert_eq!(replies.find(|reply| reply.status() == 429).unwrap().headers()["retry-after"], "1");
        for key in [KEY, &stored] {
            assert_eq!([status(in_api(&server, key)), status(in_console(&server, key))], [200, 303]);
        }
        assert!(server.log().contains("too many wrong keys") && !server.log().contains("weak"));
        eventually("room for another try", || status(attempt(&server, "tests:wrong")) == 401);
    }
}

#[test]
fn a_weak_key_on_a_live_ledger_gets_a_warning_and_cannot_be_tried_from_a_throttled_address() {
    let weak = [("REVOLVE_API_KEY", "a:b")];
    assert!(!Server::with_settings(&weak).log().contains("weak"));
    let uniform = [("REVOLVE_API_KEY", "a:123412341234123412341234")];
    assert!(Server::on_with(&Database::new(), &uniform).log().contains("REVOLVE_API_KEY is weak"));
    let server = Server::on_with(&Database::new(), &weak);
    assert!(server.log().contains("REVOLVE_API_KEY is weak") && !server.log().contains("a:b"));
    Reply::of(in_api(&server, "a:b")).ok();

    let is_right_guess_hidden =
        || status(in_api(&server, "a:c")) == 429 && status(in_api(&server, "a:b")) == 429;
    assert!((0..1000).any(|_| is_right_guess_hidden()));
    // Only Linux answers on every loopback address. Two are tried, since one may share the stranger's counter.
    if cfg!(target_os = "linux") {
        let from = |address: [u8; 4]| {
            let client = Client::builder().no_proxy().tls_certs_only([]).local_address(IpAddr::from(address));
            status(client.build().unwrap().get(format!("{}/accounts", server.url)).bearer_auth("a:b"))
        };
        assert!([[127, 0, 0, 2], [127, 0, 0, 3]].map(from).contains(&200));
    }
    eventually("the end of the throttling", || status(in_api(&server, "a:b")) == 200);
}
