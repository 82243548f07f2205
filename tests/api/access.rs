//! Keys, roles, the record of writes, TLS, and what stays out of the log.

use std::io::Read;

use reqwest::Method;
use serde_json::json;

use crate::harness::{
    Account, Books, Database, KEY, Receiver, Reply, SECRET, Server, column, eventually, fields,
};

const ROLES: [&str; 3] = ["read", "write", "admin"];

#[test]
fn every_route_refuses_no_key_a_wrong_key_and_too_low_a_role() {
    let server = Server::new();
    let keys = ROLES.map(|role| server.database.create_key(role));
    let gateway = server.database.create_key("gateway");
    let mut open = Vec::new();
    let mut walked = 0;
    for (method, path, operation) in server.operations() {
        // Of these three keys, the processor's routes take those that can write.
        let is_processors = operation["x-role"] == "gateway";
        assert_eq!(is_processors, path.starts_with("/v3/gateway/marqeta/"), "{path}");
        let role =
            ROLES.iter().position(|role| operation["x-role"] == *role || (is_processors && *role == "write"));
        let Some(role) = role else {
            open.push(path);
            continue;
        };
        // The roles come from the code, so the rule that they must follow is stated here.
        let only_reads = method == Method::GET || path.ends_with("/search");
        let is_shared = ["/webhooks", "/writes"].iter().any(|it| path.contains(it))
            || (path.ends_with("/indexrates") && !only_reads);
        assert_eq!(
            ROLES[role],
            if is_shared {
                "admin"
            } else if only_reads {
                "read"
            } else {
                "write"
            },
            "{method} {path}"
        );

        let filled = path.replace(['{', '}'], "");
        for path in [filled.clone(), filled.replace("/v3/credit", ""), filled.replace("/v3/", "/")] {
            let request = || server.without_key(method.clone(), &path);
            let status =
                |request: reqwest::blocking::RequestBuilder| request.send().unwrap().status().as_u16();
            assert_eq!(status(request()), 401, "{method} {path}");
            // So many wrong keys are throttled.
            assert!([401, 429].contains(&status(request().bearer_auth("admin:wrong"))), "{method} {path}");
            assert_eq!(status(request().bearer_auth(&gateway)) == 403, !is_processors, "{method} {path}");
            for (at, key) in keys.iter().enumerate() {
                let status = status(request().bearer_auth(key));
                assert!(
                    status != 401 && status < 500 && (status == 403) == (at < role),
                    "{method} {path} as {key}: {status}"
                );
            }
        }
        walked += 1;
    }
    assert!(walked > 100, "only {walked} routes were walked");
    assert_eq!(open, ["/v3/statementfiles/{token}", "/v3/health", "/v3/ready", "/v3/ping"]);
}

#[test]
fn a_key_works_once_it_is_created_and_stops_once_it_is_revoked() {
    let server = Server::new();
    let with = |key: &str| Reply::of(server.without_key(Method::GET, "/accounts").bearer_auth(key));
    with("read:not-yet").refused(401, "Authorization");
    let key = server.database.create_key("read");
    with(&key).ok();
    assert_eq!(server.database.run("keys", &["revoke", "read"]), (0, "Revoked read.\n".to_owned()));
    with(&key).refused(401, "Authorization");

    let (_, list) = server.database.run("keys", &["list"]);
    let secret = key.strip_prefix("read:").unwrap();
    assert!(list.lines().nth(1).is_some_and(|it| it.starts_with("read ") && it.ends_with('Z')), "{list}");
    assert!(
        !list.contains(secret)
            && !server.database.select("SELECT secret_hash FROM api_keys")[0].contains(secret)
    );
    for (arguments, words) in
        [(&["create", "read", "--role", "admin"][..], "taken"), (&["revoke", "nobody"], "no stored key")]
    {
        let (code, output) = server.database.run("keys", arguments);
        assert!(code == 2 && output.contains(words), "{output}");
    }
}

#[test]
fn a_revoked_key_loses_every_stream_before_any_later_event() {
    let server = Server::new();
    let books = Books::open(&server);
    // The revoked key has the id of the one in the settings, which stays in force.
    let key = server.database.run("keys", &["create", "tests", "--role", "read"]).1;
    let paths = ["/v3/events?cursor=now", "/v1/events/journals/status", "/v2/events/journals/status"];
    let revoked = paths.map(|path| {
        let request = server.without_key(Method::GET, path).header("accept", "text/event-stream");
        request.bearer_auth(key.trim()).send().unwrap().error_for_status().unwrap()
    });
    let kept = paths.map(|path| server.stream(path, ""));
    assert_eq!(server.database.run("keys", &["revoke", "tests"]).0, 0);
    books.send("1");
    for (mut revoked, mut kept) in revoked.into_iter().zip(kept) {
        assert!(kept.next().is_some());
        let mut received = String::new();
        revoked.read_to_string(&mut received).unwrap();
        assert!(!received.contains("data:"), "{received}");
    }
}

#[test]
fn each_write_records_its_key_once() {
    let server = Server::new();
    let account = Account::open_with(&server, json!({ "token": "a" }));
    let key = server.database.create_key("write");
    let post = |path: &str, body: serde_json::Value| {
        Reply::of(server.without_key(Method::POST, path).bearer_auth(&key).body(body.to_string()))
    };
    post("/cardtransactions/authorization.clearing", json!({ "card_token": account.card, "amount": 500 }))
        .created();
    for _ in 0..2 {
        post("/accounts/a/payments", json!({ "token": "paid", "amount": 1, "method": "CASH" })).created();
    }
    post("/accounts/a/payments", json!({ "amount": -1, "method": "CASH" })).refused(400, "amount");
    server.advance("2026-05-01");
    server.post("/v1/firm/accounts", json!({ "name": "Sweep" })).ok();
    Receiver::healthy().subscribe(&server, &["*"]);

    let entries = account.entries("");
    let authors =
        Vec::from_iter(entries.iter().map(|it| (it["group"].as_str().unwrap(), it["created_by"].as_str())));
    let write = Some("write");
    assert_eq!(authors, [("PURCHASE", write), ("PAYMENT", write), ("PAYMENT", write), ("INTEREST", None)]);
    let of_key = server.get("/writes?key_id=write").items();
    assert_eq!(
        Vec::from_iter(of_key.iter().map(|it| fields(it, "request token"))),
        ["POST /accounts/a/payments paid"]
    );
    let mut requests = column(&server.get("/writes?key_id=tests&count=100").items(), "request");
    requests.sort();
    let paths = [
        "/sandbox/clock",
        "/v1/firm/accounts",
        "/v3/credit/accounts",
        "/v3/credit/accounts/a/cards",
        "/v3/webhooks",
    ];
    assert_eq!(requests, paths.map(|path| format!("POST {path}")));
}

#[test]
fn no_secret_reaches_the_log_at_any_level() {
    let server = Server::with_settings(&[("REVOLVE_LOG", "trace")]);
    let receiver = Receiver::healthy();
    receiver.subscribe(&server, &["*"]);
    let account = Account::open(&server);
    server.advance("2026-04-02");
    let url = crate::harness::text(&account.get("/statements/files").items()[0]["signed_url"]);
    server
        .without_key(Method::GET, &url.replace(&server.url, ""))
        .send()
        .unwrap()
        .error_for_status()
        .unwrap();
    server.without_key(Method::GET, "/accounts").bearer_auth("tests:a-wrong-secret").send().unwrap();
    server.without_key(Method::POST, "/console/signin").body(format!("key={KEY}")).send().unwrap();
    eventually("a delivery", || !receiver.requests().is_empty());

    let log = server.log();
    let signing = server.database.select("SELECT signing_secret FROM installation").remove(0);
    assert!(log.contains("/v3/statementfiles/"), "the log is on");
    let own = KEY.split_once(':').unwrap().1;
    for secret in
        [own, "a-wrong-secret", SECRET, "a-password-for-the-tests", &signing, url.rsplit('=').next().unwrap()]
    {
        assert!(!log.contains(secret), "{secret} was logged");
    }
}

#[test]
fn with_a_certificate_the_server_speaks_only_tls() {
    let database = Database::new();
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(database.folder.path().join("certificate.pem"), made.cert.pem()).unwrap();
    std::fs::write(database.folder.path().join("key.pem"), made.signing_key.serialize_pem()).unwrap();
    let settings =
        |key| [("REVOLVE_HTTP__TLS_CERTIFICATE", "certificate.pem"), ("REVOLVE_HTTP__TLS_KEY", key)];
    let server = Server::on_with(&database, &settings("key.pem"));
    let trusted = [reqwest::Certificate::from_der(made.cert.der()).unwrap()];
    let client = reqwest::blocking::Client::builder()
        .no_proxy()
        .tls_certs_only(trusted)
        .redirect(reqwest::redirect::Policy::none());
    let client = client.build().unwrap();
    assert!(server.url.starts_with("https://"));
    Reply::of(client.get(format!("{}/accounts", server.url)).bearer_auth(KEY)).ok();
    assert!(client.get(server.url.replace("https", "http") + "/health").send().is_err());
    let signed_in =
        client.post(format!("{}/console/signin", server.url)).body(format!("key={KEY}")).send().unwrap();
    assert!(signed_in.headers()["set-cookie"].to_str().unwrap().contains("; Secure"));

    let failed = database
        .command("serve")
        .envs(settings("certificate.pem"))
        .args(["--listen", "127.0.0.1:0"])
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&failed.stderr).contains("cannot read a PEM key from certificate.pem"));
}

#[test]
fn sighup_reloads_the_certificate_and_a_bad_file_keeps_the_old_one() {
    let database = Database::new();
    let [old, new] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    let write = |name: &str, pem: String| std::fs::write(database.folder.path().join(name), pem).unwrap();
    write("certificate.pem", old.cert.pem());
    write("key.pem", old.signing_key.serialize_pem());
    let settings =
        [("REVOLVE_HTTP__TLS_CERTIFICATE", "certificate.pem"), ("REVOLVE_HTTP__TLS_KEY", "key.pem")];
    let server = Server::on_with(&database, &settings);
    let presents = |certificate: &rcgen::Certificate| {
        let trusted = [reqwest::Certificate::from_der(certificate.der()).unwrap()];
        let client = reqwest::blocking::Client::builder().no_proxy().tls_certs_only(trusted).build().unwrap();
        client.get(format!("{}/health", server.url)).send().is_ok()
    };

    // The new certificate does not match the old key.
    for (count, bad) in (1..).zip([String::new(), new.cert.pem()[..100].to_owned(), new.cert.pem()]) {
        write("certificate.pem", bad);
        server.signal("HUP");
        eventually("the complaint", || server.log().matches("keeping the old certificates").count() == count);
        assert!(presents(&old.cert) && !presents(&new.cert));
    }
    write("key.pem", new.signing_key.serialize_pem());
    server.signal("HUP");
    eventually("the reload", || server.log().contains("reloaded the certificates"));
    assert!(presents(&new.cert) && !presents(&old.cert));
}
