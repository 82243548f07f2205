//! The bounds on requests and on clients.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use reqwest::Method;
use serde_json::json;

use crate::harness::{Account, KEY, Reply, Server, account_body, eventually, with};

const PATIENCE: Duration = Duration::from_secs(60);

fn send_raw(server: &Server, bytes: &str) -> TcpStream {
    let mut socket = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(bytes.as_bytes()).unwrap();
    socket
}

fn head(path: &str, length: usize) -> String {
    format!(
        "POST {path} HTTP/1.1\r\nhost: test\r\nauthorization: Bearer {KEY}\r\ncontent-length: {length}\r\n\r\n"
    )
}

/// Reads all that the server still sends, and fails unless it closes the connection.
fn rest(mut socket: TcpStream) -> String {
    let mut reply = String::new();
    socket.read_to_string(&mut reply).unwrap();
    reply
}

#[test]
fn a_slow_client_is_cut_off() {
    let server = Server::with_settings(&[("REVOLVE_HTTP__CLIENT_TIMEOUT_MS", "800")]);
    assert_eq!(rest(send_raw(&server, "")), "");
    assert_eq!(rest(send_raw(&server, "GET /health HTTP/1.1\r\nhost: te")), "");
    let reply = rest(send_raw(&server, &(head("/accounts", 100) + "{")));
    assert!(reply.starts_with("HTTP/1.1 408") && reply.contains("body: must arrive within 800ms"), "{reply}");
}

#[test]
fn a_client_that_hangs_up_posts_once_or_not_at_all() {
    let server = Server::new();
    let account = Account::open(&server);
    let body = |token: String| json!({ "token": token, "card_token": account.card, "amount": 1 });
    for round in 0..20 {
        let cut = body(format!("cut-{round}")).to_string();
        let whole = body(format!("whole-{round}"));
        // What has arrived is valid JSON, but it is not all that was promised.
        drop(send_raw(&server, &(head("/cardtransactions/refund", cut.len() + 1) + &cut)));
        drop(send_raw(
            &server,
            &(head("/cardtransactions/refund", whole.to_string().len()) + &whole.to_string()),
        ));
        server.post("/cardtransactions/refund", whole).created();
    }
    assert_eq!(account.balances(), "-20.00 1020.00");
    server.database.assert_verifies();
}

#[test]
fn nesting_is_bounded_even_in_a_field_that_is_ignored() {
    let server = Server::new();
    let nested = |depth| (0..depth).fold(json!("[[{{\""), |inner, _| json!([inner]));
    server.post("/accounts", with(account_body(), json!({ "extra": nested(31) }))).created();
    server.post("/accounts", with(account_body(), json!({ "extra": nested(32) }))).refused(400, "nested 32");
}

#[test]
fn the_rate_is_limited_for_each_key_once_it_is_set() {
    let server = Server::with_settings(&[("REVOLVE_HTTP__REQUESTS_PER_SECOND", "1")]);
    let other = server.database.create_key("read");
    let refusal = (0..1000)
        .map(|_| server.request(Method::GET, "/accounts").send().unwrap())
        .find(|it| it.status() == 429);
    assert_eq!(refusal.unwrap().headers()["retry-after"], "1");
    Reply::of(server.without_key(Method::GET, "/accounts").bearer_auth(other)).ok();
    eventually("room for another request", || server.get("/accounts").status == 200);
}

#[test]
fn open_streams_are_bounded() {
    let server = Server::new();
    let open = || server.request(Method::GET, "/events").header("accept", "text/event-stream");
    let streams: Vec<_> = (0..256).map(|_| open().send().unwrap().error_for_status().unwrap()).collect();
    Reply::of(open()).refused(429, "256 streams");
    drop(streams);
    eventually("room for another stream", || open().send().unwrap().status() == 200);
}

#[test]
fn a_stream_outlasts_the_client_timeout_and_huge_headers_are_refused() {
    let server = Server::with_settings(&[("REVOLVE_HTTP__CLIENT_TIMEOUT_MS", "1500")]);
    let mut events = server.stream("/events", "0");
    assert_eq!(rest(send_raw(&server, "")), "", "the timeout has passed");
    let account = Account::open(&server);
    let purchase = account.buy("1");
    assert_eq!(events.next().unwrap()["data"]["token"], purchase["token"]);

    let mut status = [0; 12];
    let line = format!("GET /health HTTP/1.1\r\nfiller: {}", "x".repeat(64 * 1024));
    send_raw(&server, &line).read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 431");
}

/// Whether the server leaves this connection without a word for half a second.
fn is_kept_waiting(socket: &TcpStream) -> bool {
    socket.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
    let is_silent = socket.peek(&mut [0]).is_err();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    is_silent
}

fn status(mut socket: &TcpStream) -> String {
    let mut start = [0; 12];
    socket.read_exact(&mut start).unwrap();
    String::from_utf8_lossy(&start[9..]).into_owned()
}

#[test]
fn a_fifth_batch_waits_unread_for_one_of_four_to_end() {
    let server = Server::new();
    // The server sends `100 Continue` when it begins to read a body.
    let start = head("/cardtransactions/batch", 9).replace("host:", "expect: 100-continue\r\nhost:");
    let mut reading = Vec::from_iter((0..4).map(|_| send_raw(&server, &start)));
    assert_eq!(Vec::from_iter(reading.iter().map(status)), ["100"; 4]);
    let fifth = send_raw(&server, &start);
    assert!(is_kept_waiting(&fifth));
    Account::open(&server);
    reading.pop();
    assert_eq!(status(&fifth), "100");
}

#[test]
fn a_client_that_stops_reading_is_cut_off() {
    let server =
        Server::with_settings(&[("REVOLVE_HTTP__CLIENT_TIMEOUT_MS", "800"), ("REVOLVE_LOG", "debug")]);
    // These replies are far more than the system's buffers hold.
    let _socket = send_raw(&server, &"GET /openapi.json HTTP/1.1\r\nhost: test\r\n\r\n".repeat(500));
    eventually("the cut", || server.log().contains("a connection ended: error writing"));
    assert!(server.log().matches("/openapi.json").count() < 500);
}

const HEALTH: &str = "GET /health HTTP/1.1\r\nhost: test\r\n\r\n";

#[test]
fn a_connection_past_the_bound_waits_for_another_to_close() {
    let server = Server::with_settings(&[
        ("REVOLVE_HTTP__CONNECTIONS_MAX", "8"),
        ("REVOLVE_HTTP__CLIENT_TIMEOUT_MS", "600000"),
    ]);
    let mut open = Vec::from_iter((0..8).map(|_| send_raw(&server, HEALTH)));
    assert_eq!(Vec::from_iter(open.iter().map(status)), ["200"; 8]);
    let ninth = send_raw(&server, HEALTH);
    assert!(is_kept_waiting(&ninth));
    open.pop();
    assert_eq!(status(&ninth), "200");
}

#[test]
fn a_client_that_stops_reading_gives_up_its_connection_to_the_next() {
    let server = Server::with_settings(&[
        ("REVOLVE_HTTP__CONNECTIONS_MAX", "1"),
        ("REVOLVE_HTTP__CLIENT_TIMEOUT_MS", "800"),
    ]);
    let stalled = send_raw(&server, &"GET /openapi.json HTTP/1.1\r\nhost: test\r\n\r\n".repeat(500));
    assert_eq!(status(&stalled), "200");
    assert_eq!(status(&send_raw(&server, HEALTH)), "200");
}

#[test]
fn the_batch_routes_of_all_apis_share_one_bound() {
    let server = Server::new();
    let start = |path| send_raw(&server, &head(path, 9).replace("host:", "expect: 100-continue\r\nhost:"));
    let paths =
        ["/cardtransactions/batch", "/v3/cardtransactions/batch", "/v1/journals/batch", "/v1/journals/batch"];
    let reading = paths.map(start);
    assert_eq!(reading.each_ref().map(status), ["100"; 4]);
    let fifth = start("/v1/journals/reverse_batch");
    assert!(is_kept_waiting(&fifth));
    drop(reading);
    assert_eq!(status(&fifth), "100");
}
