mod endpoint;
mod isolation;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, AtomicUsize, Ordering};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::Method;
use serde_json::{Value, json};

use self::endpoint::Endpoint;
use crate::harness::{
    Account, Database, RACERS, Received, Receiver, Reply, SECRET, Server, column, eventually, fields, race,
    text, two_servers, with,
};

const QUICK_RETRIES: [(&str, &str); 1] = [("REVOLVE_WEBHOOKS__FIRST_RETRY_MS", "5")];
const ENTRIES: &[&str] = &["creditjournalentries"];

fn standard_signature(request: &Received, secret: &str) -> String {
    let signed =
        format!("{}.{}.{}", request.header("webhook-id"), request.header("webhook-timestamp"), request.body);
    format!(
        "v1,{}",
        STANDARD.encode(
            Hmac::<sha2::Sha256>::new_from_slice(secret.as_bytes())
                .unwrap()
                .chain_update(signed)
                .finalize()
                .into_bytes()
        )
    )
}

fn marqeta_signature(request: &Received, secret: &str) -> String {
    hex::encode(
        Hmac::<sha1::Sha1>::new_from_slice(secret.as_bytes())
            .unwrap()
            .chain_update(&request.body)
            .finalize()
            .into_bytes(),
    )
}

/// An endpoint that answers with whatever status is set.
fn switchable(status: u16) -> (Receiver, Arc<AtomicU16>) {
    let status = Arc::new(AtomicU16::new(status));
    let shared = Arc::clone(&status);
    (Receiver::new(move || Some(shared.load(Ordering::Relaxed))), status)
}

#[test]
fn secrets_are_masked_kept_through_an_update_and_never_logged() {
    let server = Server::with_settings(&[("REVOLVE_LOG", "debug")]);
    let receiver = Receiver::healthy();
    let path = receiver.subscribe(&server, &["*"]);
    let webhook = server.get(&path).ok();
    assert_eq!(
        fields(&webhook["config"], "secret basic_auth_username basic_auth_password"),
        ["************"; 3].join(" ")
    );
    assert_eq!(
        server.put(&path, with(webhook.clone(), json!({ "name": "Renamed" }))).ok()["name"],
        "Renamed"
    );
    server
        .put(
            &path.replace("webhooks/", "webhooks/customheaders/"),
            json!({ "custom_header": { "X-Team": "cards" } }),
        )
        .ok();

    assert_eq!(
        server.post(&format!("{path}/ping"), json!({})).ok(),
        json!({ "pings": [{ "token": "marqeta", "payload": "healthcheck" }] })
    );
    let ping = &receiver.requests()[0];
    assert_eq!(
        (ping.header("x-team"), ping.header("authorization")),
        ("cards", &*format!("Basic {}", STANDARD.encode("hook:a-password-for-the-tests")))
    );
    assert_eq!(ping.header("x-marqeta-signature"), marqeta_signature(ping, SECRET));
    assert_eq!(ping.header("webhook-signature"), standard_signature(ping, SECRET));
    assert!(!server.log().contains(SECRET) && !server.log().contains("a-password"));
}

#[test]
fn a_bad_webhook_names_its_field_and_a_repeat_makes_no_second() {
    let server = Server::new();
    let receiver = Receiver::healthy();
    let body = |config| json!({ "token": "hook", "name": "Test", "events": ["*"], "config": with(json!({ "url": receiver.url }), config) });
    for (config, field) in [
        (json!({ "url": "nonsense" }), "config.url"),
        (json!({ "secret": "short" }), "config.secret"),
        (json!({ "basic_auth_username": "alone" }), "basic_auth_password"),
        (json!({ "signature_algorithm": "MD5" }), "signature_algorithm"),
        (json!({ "custom_header": { "X-Note": "a\r\nHost: elsewhere" } }), "custom_header"),
        (json!({ "custom_header": { "Content-Length": "1" } }), "custom_header"),
    ] {
        server.post("/webhooks", body(config)).refused(400, field);
    }
    server.post("/webhooks", with(body(json!({})), json!({ "events": ["gossip"] }))).refused(400, "events");
    assert_eq!(
        server.post("/webhooks", body(json!({}))).created(),
        server.post("/webhooks", body(json!({}))).created()
    );
    server.post("/webhooks", body(json!({ "secret": SECRET }))).refused(409, "token");
    assert_eq!(server.get("/webhooks").items().len(), 1);
    Server::on(&Database::new()).post("/webhooks", body(json!({}))).refused(400, "config.url HTTPS");
}

#[test]
fn every_kind_of_event_and_notice_arrives_in_order_and_can_be_sent_again() {
    let server = Server::new();
    let receiver = Receiver::healthy();
    let ledger = Receiver::healthy();
    let topics = [
        "creditjournalentries.*",
        "creditaccountstatements",
        "creditaccounttransitions",
        "creditpaymenttransitions",
        "creditdelinquencytransitions",
    ];
    let path = receiver.subscribe(&server, &topics);
    ledger.subscribe(&server, &["creditledgerentries"]);
    let account = Account::open(&server);
    let authorization = account.event("authorization", "100");
    account.follow(&authorization, "authorization.clearing", "100");
    account.event("authorization", "5000");
    account.transition("payments", &account.ach("10"), "CANCELLED").created();
    account.post("/accounttransitions", json!({ "status": "SUSPENDED" })).created();
    server.advance("2026-05-01");

    let events = receiver.wait_for(14);
    let summary = |(topic, event): &(String, Value)| {
        format!("{} {}", &topic[6..], event.get("status").map_or("-".to_owned(), text))
    };
    let expected = "journalentries PENDING, journalentries POSTED, journalentries CLEARED, journalentries DECLINED, journalentries PENDING, \
        paymenttransitions INITIATED, journalentries POSTED, journalentries ERROR, paymenttransitions CANCELLED, accounttransitions SUSPENDED, \
        accountstatements -, delinquencytransitions DELINQUENT, journalentries POSTED, accountstatements -";
    assert_eq!(receiver.events().iter().map(summary).collect::<Vec<_>>().join(", "), expected);
    assert_eq!(events[1], account.entry(&events[1]));
    assert_eq!(
        (fields(&events[2], "token id impact_time created_time"), &events[2]["related_token"]),
        ("   ".to_owned(), &authorization["token"])
    );
    assert_eq!(events[3]["detail_object"]["response"]["code"], "1016");

    ledger.wait_for(8);
    let resends = [
        ("journalentry", 1),
        ("paymenttransition", 5),
        ("accounttransition", 9),
        ("accountstatement", 10),
        ("delinquencytransition", 11),
    ];
    for (count, (event_type, index)) in (15..).zip(resends) {
        let reply = server
            .post(&format!("/v3/credit/webhooks/{event_type}/{}", text(&events[index]["token"])), json!({}))
            .ok();
        assert_eq!(
            (reply.as_object().unwrap().values().next().unwrap(), &receiver.wait_for(count)[count - 1]),
            (&json!([events[index]]), &events[index])
        );
    }
    server.post(&format!("/credit/webhooks/ledgerentry/{}", text(&events[1]["token"])), json!({})).ok();
    server.post(&format!("{path}/transaction/{}", text(&events[1]["token"])), json!({})).ok();
    assert_eq!((&ledger.wait_for(9)[8], &receiver.wait_for(20)[19]), (&events[1], &events[1]));
    server.post("/credit/webhooks/journalentry/nothing", json!({})).refused(404, "resource_token");
}

#[test]
fn every_committed_event_arrives_in_order_despite_a_flaky_receiver_and_a_killed_server() {
    let requests = AtomicUsize::new(0);
    let receiver = Receiver::new(move || {
        Some(if requests.fetch_add(1, Ordering::Relaxed) % 5 == 2 { 500 } else { 200 })
    });
    let doomed = Server::with_settings(&QUICK_RETRIES);
    receiver.subscribe(&doomed, ENTRIES);
    let opened: Vec<_> = (0..RACERS).map(|_| Account::open(&doomed)).collect();
    race(|index| (0..10).for_each(|_| drop(opened[index].buy("1"))));
    // This server holds the lease when it dies, since no other has started yet.
    doomed.signal("KILL");
    let servers = [(); 2].map(|()| Server::on_with(&doomed.database, &QUICK_RETRIES));
    race(|index| (0..10).for_each(|round| drop(opened[index].via(&servers[round % 2]).buy("1"))));

    let first_arrivals = || {
        let mut seen = BTreeSet::new();
        let mut by_account = BTreeMap::<_, Vec<_>>::new();
        for (_, event) in
            receiver.events().into_iter().filter(|(_, event)| seen.insert(text(&event["token"])))
        {
            by_account.entry(text(&event["account_token"])).or_default().push(text(&event["token"]));
        }
        by_account
    };
    eventually("every event", || first_arrivals().values().map(Vec::len).sum::<usize>() == RACERS * 20);
    for account in &opened {
        assert_eq!(first_arrivals()[&account.token], column(&account.via(&servers[0]).entries(""), "token"));
    }
}

#[test]
fn a_hanging_endpoint_delays_no_other_and_a_redirect_is_not_followed() {
    let server = Server::with_settings(&[("REVOLVE_WEBHOOKS__TIMEOUT_MS", "600000")]);
    let hanging = Receiver::new(|| None);
    let healthy = Receiver::healthy();
    let redirecting = Receiver::new(|| Some(307));
    let [stuck, _, moved] =
        [&hanging, &healthy, &redirecting].map(|receiver| receiver.subscribe(&server, ENTRIES));
    let account = Account::open(&server);
    for count in 1..=3 {
        account.buy("1");
        healthy.wait_for(count);
    }
    assert_eq!(server.get(&format!("{stuck}/deliveries")).items()[0]["attempts"], json!([]));
    server.post(&format!("{moved}/ping"), json!({})).refused(400, "config.url 307");
}

#[test]
fn the_log_shows_each_attempt_and_what_failed_or_passed_can_be_replayed() {
    let server = Server::new();
    let (receiver, status) = switchable(503);
    let path = receiver.subscribe(&server, ENTRIES);
    let account = Account::open(&server);
    let log = || server.get(&format!("{path}/deliveries?sort_by=createdTime")).items();
    let first = account.buy("1");
    eventually("an attempt", || log().first().is_some_and(|delivery| delivery["attempts"].get(0).is_some()));
    assert_eq!(
        fields(&log()[0], "status attempts/0/response_status resource_tokens/0"),
        format!("PENDING 503 {}", text(&first["token"]))
    );
    assert!(text(&log()[0]["next_attempt_time"]) > text(&log()[0]["attempts"][0]["time"]));

    // The delivery is marked as failed, as it would be after its ten retries.
    server
        .database
        .execute("UPDATE deliveries SET status = 'FAILED', body = replace(body, 'PENDING', 'FAILED')");
    status.store(200, Ordering::Relaxed);
    server.advance("2026-03-05");
    let second = account.buy("2");
    receiver.wait_for(1);
    assert_eq!(server.post(&format!("{path}/replay"), json!({})).ok()["count"], 1);
    receiver.wait_for(2);
    assert_eq!(receiver.requests()[1].header("webhook-id"), log()[0]["token"]);
    server.post(&format!("{path}/replay"), json!({ "start_time": "2026-03-02T00:00:00Z" })).ok();
    assert_eq!(column(&receiver.wait_for(3), "token"), column(&[second.clone(), first, second], "token"));
}

#[test]
fn during_a_rotation_both_secrets_verify_and_a_disabled_webhook_misses_what_happens() {
    const NEW: &str = "the-next-signing-secret-for-tests";
    let server = Server::new();
    let receiver = Receiver::healthy();
    let path = receiver.subscribe(&server, ENTRIES);
    let account = Account::open(&server);
    server.put(&path, json!({ "active": false })).ok();
    account.buy("1");
    server.put(&path, json!({ "active": true })).ok();
    server.post(&format!("{path}/rotatesecret"), json!({ "secret": NEW })).ok();
    account.buy("2");
    assert_eq!(column(&receiver.wait_for(1), "amount"), ["2.00"]);
    let request = &receiver.requests()[0];
    assert_eq!(
        request.header("webhook-signature"),
        [SECRET, NEW].map(|secret| standard_signature(request, secret)).join(" ")
    );
    assert_eq!(
        ["x-marqeta-signature", "x-marqeta-signature-next"].map(|name| request.header(name)),
        [SECRET, NEW].map(|it| marqeta_signature(request, it))
    );

    server.post(&format!("{path}/rotatesecret"), json!({ "secret": SECRET, "overlap_hours": 0 })).ok();
    server.post(&format!("{path}/ping"), json!({})).ok();
    let ping = &receiver.requests()[1];
    assert_eq!(ping.header("webhook-signature"), standard_signature(ping, SECRET));
}

#[test]
fn the_feed_skips_nothing_while_two_servers_commit_at_once() {
    let servers = two_servers();
    let accounts: Vec<_> = (0..RACERS).map(|index| Account::open(&servers[index % 2])).collect();
    let total = (RACERS - 2) * 15;
    let seen = race(|index| match index {
        0 => servers[0].stream("/v3/events?cursor=0", "").take(total).collect(),
        1 => {
            let mut events = Vec::new();
            let mut cursor = "0".to_owned();
            eventually("the feed", || {
                let page = servers[1].get(&format!("/v3/events?count=37&cursor={cursor}")).ok();
                events.extend_from_slice(page["data"].as_array().unwrap());
                cursor = text(&page["next_cursor"]);
                events.len() >= total
            });
            events
        }
        _ => (0..15).map(|_| accounts[index].buy("1")).collect::<Vec<_>>(),
    });
    assert_eq!(seen[0], seen[1]);
    let fed: BTreeSet<_> = seen[0].iter().map(|event| text(&event["data"]["token"])).collect();
    assert_eq!(fed, column(&seen[2..].concat(), "token").into_iter().collect());
    assert_eq!(servers[1].stream("/events", &text(&seen[0][99]["id"])).next().as_ref(), Some(&seen[0][100]));
    assert_eq!(
        servers[0]
            .get(&format!("/events?account_token={}&events=creditledgerentries", accounts[5].token))
            .items()
            .len(),
        15
    );
}

#[test]
fn old_events_and_deliveries_are_pruned_but_not_entries_or_what_is_still_owed() {
    let server = Server::new();
    let receiver = Receiver::healthy();
    let path = receiver.subscribe(&server, ENTRIES);
    let account = Account::open(&server);
    (0..3).for_each(|_| drop(account.buy("1")));
    eventually("the log", || {
        receiver.events().len() == 3
            && server.get(&format!("{path}/deliveries?statuses=PENDING")).items().is_empty()
    });
    let token = account.token;
    let database = server.crash();
    database.execute(r#"UPDATE outbox SET logged_at = 0; UPDATE deliveries SET updated_at = 0; UPDATE webhooks SET body = replace(replace(body, '"active":true', '"active":false'), '"replays":[]', '"replays":[[2,3]]')"#);

    let mut server = Server::on(&database);
    eventually("pruning", || server.get("/events").ok()["count"] == 1);
    server.get("/events?cursor=1").refused(410, "cursor");
    assert_eq!(server.get(&format!("{path}/deliveries")).items().len(), 0);
    assert_eq!(server.get(&format!("/accounts/{token}/journalentries")).items().len(), 3);

    let open_stream = server.stream("/events?cursor=now", "");
    server.signal("TERM");
    assert!(open_stream.count() == 0 && server.wait().success() && !server.log().contains("still open"));
}

#[test]
fn a_deleted_webhook_takes_its_deliveries_with_it_and_its_token_can_start_afresh() {
    let server = Server::new();
    let (deleted, status) = switchable(503);
    let kept = Receiver::healthy();
    kept.subscribe(&server, ENTRIES);
    let body =
        json!({ "token": "hook", "name": "Test", "events": ENTRIES, "config": { "url": deleted.url } });
    server.post("/webhooks", body.clone()).created();
    let account = Account::open(&server);
    account.buy("1");
    eventually("an attempt", || {
        server.get("/webhooks/hook/deliveries").items().iter().any(|it| it["attempts"].get(0).is_some())
    });
    // These are more than one commit removes.
    server.database.execute(
        "WITH RECURSIVE numbers (n) AS (SELECT 100 UNION ALL SELECT n + 1 FROM numbers WHERE n < 10200)
        INSERT INTO deliveries (webhook_id, number, status, updated_at, body)
        SELECT 2, n, 'DELIVERED', 9000000000000000, '' FROM numbers",
    );

    assert_eq!(server.request(Method::DELETE, "/v3/webhooks/hook").send().unwrap().status(), 204);
    Reply::of(server.request(Method::DELETE, "/v3/webhooks/hook")).refused(404, "token");
    assert_eq!(server.database.select("SELECT body FROM deliveries WHERE webhook_id = 2"), [""; 0]);
    assert_eq!(server.get("/webhooks").items().len(), 1);
    assert_eq!(fields(&server.get("/writes").items()[0], "request token"), "DELETE /v3/webhooks/hook hook");

    status.store(200, Ordering::Relaxed);
    account.buy("2");
    server.post("/webhooks", body).created();
    account.buy("3");
    assert_eq!(column(&kept.wait_for(3), "amount"), ["1.00", "2.00", "3.00"]);
    assert_eq!(column(&deleted.wait_for(1), "amount"), ["3.00"]);
}

fn authority(name: &str) -> rcgen::CertifiedIssuer<'static, rcgen::KeyPair> {
    let mut parameters = rcgen::CertificateParams::default();
    parameters.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    parameters.distinguished_name.push(rcgen::DnType::CommonName, name);
    rcgen::CertifiedIssuer::self_signed(parameters, rcgen::KeyPair::generate().unwrap()).unwrap()
}

#[test]
fn an_endpoint_may_have_a_certificate_of_a_private_authority_that_the_settings_name() {
    let [own, other] = ["Own", "Other"].map(authority);
    let endpoint = Endpoint::certified_by(&own, "127.0.0.1");
    let misnamed = Endpoint::certified_by(&own, "elsewhere.test");
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("authorities.pem");
    std::fs::write(&file, other.pem()).unwrap();
    let setting = [("REVOLVE_WEBHOOKS__CA_CERTIFICATES", file.to_str().unwrap())];
    let server = Server::with_settings(&setting);
    let path = endpoint.subscribe(&server);
    let ping = |path: &str| server.post(&format!("{path}/ping"), json!({}));
    ping(&path).refused(400, "UnknownIssuer");

    std::fs::write(&file, other.pem() + &own.pem()).unwrap();
    server.signal("HUP");
    eventually("the reload", || server.log().contains("reloaded the certificates"));
    let purchase = Account::open(&server).buy("1");
    assert_eq!(endpoint.wait_for(1)[0]["token"], purchase["token"]);
    ping(&misnamed.subscribe(&server)).refused(400, "certificate name");

    std::fs::write(&file, "no certificate").unwrap();
    server.signal("HUP");
    eventually("the complaint", || server.log().contains("keeping the old certificates"));
    ping(&path).ok();
    let mut restart = server.database.command("serve");
    let failed = restart.envs(setting).args(["--listen", "127.0.0.1:0"]).output().unwrap();
    assert!(String::from_utf8_lossy(&failed.stderr).contains("cannot read webhooks.ca_certificates"));
}
