//! A reply that comes before its request's body has been read.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::harness::{KEY, Server};

fn connect(server: &Server) -> BufReader<TcpStream> {
    let socket = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    BufReader::new(socket)
}

/// Sends a request, reads its whole reply, and gives the reply's status line and headers in lower case.
fn exchange(connection: &mut BufReader<TcpStream>, request: &str) -> String {
    connection.get_mut().write_all(request.as_bytes()).unwrap();
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        assert_ne!(connection.read_line(&mut head).unwrap(), 0, "the connection was closed");
    }
    let head = head.to_ascii_lowercase();
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
    connection.read_exact(&mut vec![0; length.parse().unwrap()]).unwrap();
    head
}

fn head(target: &str, key: &str, length: usize) -> String {
    format!(
        "{target} HTTP/1.1\r\nhost: test\r\nauthorization: Bearer {key}\r\ncontent-length: {length}\r\n\r\n"
    )
}

#[test]
fn an_early_reply_keeps_the_connection_for_the_next_request() {
    let server = Server::new();
    let reader = server.database.create_key("read");
    let mut connection = connect(&server);
    // The body is larger than the server reads with the headers.
    let body = " ".repeat(200_000);
    for (target, key, status) in [
        ("POST /nothing", KEY, 404),
        ("POST /accounts", "tests:wrong", 401),
        ("POST /accounts", &reader, 403),
        ("DELETE /accounts", KEY, 405),
        ("GET /accounts", KEY, 200),
    ] {
        let reply = exchange(&mut connection, &(head(target, key, body.len()) + &body));
        // A machine that is too busy to pass the body on in time may close, but must then say so.
        if reply.contains("connection: close") {
            connection = connect(&server);
        }
        assert!(reply.starts_with(&format!("http/1.1 {status}")), "{target}: {reply}");
    }
    let short = exchange(&mut connection, &(head("POST /nothing", KEY, 2) + "{}"));
    assert!(!short.contains("connection: close"), "{short}");
    assert!(exchange(&mut connection, &head("GET /health", KEY, 0)).starts_with("http/1.1 200"));
}

#[test]
fn an_early_reply_says_that_it_closes_when_the_body_is_late_large_or_held_back() {
    let server = Server::new();
    for request in [
        head("POST /nothing", KEY, 2),
        head("PUT /health", KEY, 2),
        head("POST /accounts", "tests:wrong", 50_000_000),
        head("POST /accounts", "tests:wrong", 2).replace("host:", "expect: 100-continue\r\nhost:"),
    ] {
        let reply = exchange(&mut connect(&server), &request);
        assert!(reply.starts_with("http/1.1 4") && reply.contains("connection: close"), "{request}{reply}");
    }
}
