//! The lists of events, deliveries, the gateway's exceptions and the keys' writes.

use super::expectation::{search, walk};
use super::fill::{DELIVERIES, EVENTS, EXCEPTIONS, WRITES};
use super::{ACCOUNT, pages, second, seconds, token, with_rows};
use crate::processor::ExceptionStatus;
use crate::store::{EventFilter, Position, Span, rows};
use crate::webhooks::delivery::DeliveryStatus::{Delivered, Failed, Pending};
use crate::webhooks::endpoint::Webhook;

const WEBHOOK: &str = r#"{
    "id": 1, "token": "webhook", "fingerprint": "",
    "endpoint": {
        "name": "Books", "active": true, "events": ["*"], "url": "https://example.com/",
        "algorithm": "HMAC_SHA_1", "headers": {}
    },
    "progress": { "cursor": 0, "replays": [], "last_delivery": 2000, "is_backed_up": false },
    "created_at": "2026-01-01T00:00:00.000Z", "updated_at": "2026-01-01T00:00:00.000Z"
}"#;

#[tokio::test]
async fn events() {
    let all = EventFilter::default();
    let created = seconds(2000, 8000);
    let in_range = || search("outbox_pkey", &["position"]);
    let of_journals = || search("outbox_of_journals", &["position"]);
    let cases = [
        ("all", all, in_range()),
        ("journals", EventFilter { only_journals: true, ..all }, of_journals()),
        ("journals by creation", EventFilter { only_journals: true, created, ..all }, of_journals()),
        // An index for either of these would burden every posting, so they walk the range of positions.
        ("account", EventFilter { account: Some(ACCOUNT), ..all }, in_range()),
        ("created", EventFilter { created, ..all }, in_range()),
    ];
    with_rows(&[EVENTS], async |store, planner| {
        for (name, filter, expected) in &cases {
            for range in [(0, 10_000), (5000, 10_000)] {
                planner.check((name, range), store.events(range, *filter, 25), expected.clone()).await;
            }
        }
    })
    .await;
}

#[tokio::test]
async fn deliveries() {
    let webhook: Webhook = rows::from_json(WEBHOOK).unwrap();
    let by_number = || search("deliveries_pkey", &["webhook_id"]);
    let by_status = || search("deliveries_by_status", &["webhook_id", "status"]);
    let cases = [
        (vec![], by_number()),
        (vec![Pending], by_status()),
        (vec![Failed], by_status()),
        // Nearly all have this status, so either index finds them at once.
        (vec![Delivered], by_number().or("deliveries_by_status")),
        // The index orders each status by itself, so two must be sorted together or found by a walk.
        (vec![Pending, Failed], by_number().or("deliveries_by_status").with_sort()),
    ];
    with_rows(&[DELIVERIES], async |store, planner| {
        for (statuses, expected) in &cases {
            for paging in pages(Position(0, 1000)) {
                let expected = expected.clone().resuming(paging, "number");
                planner
                    .check((statuses, paging), store.deliveries(&webhook, statuses, paging), expected)
                    .await;
            }
        }
        let write = store.begin().await.unwrap();
        let expected = search("deliveries_queued", &["webhook_id", "held_for"]);
        planner.check("queued", write.queued_deliveries(&webhook, 5), expected).await;
        write.commit().await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn gateway_exceptions() {
    with_rows(&[EXCEPTIONS], async |store, planner| {
        for status in [ExceptionStatus::Open, ExceptionStatus::Resolved, ExceptionStatus::Dismissed] {
            for paging in pages(Position(0, 2500)) {
                let expected = search("gateway_exceptions_by_status", &["status"]).resuming(paging, "number");
                planner.check((status, paging), store.exceptions(status, paging), expected).await;
            }
        }
        let expected =
            search("gateway_exceptions_pkey", &["token"]).and("gateway_exceptions_awaiting", &["awaits"]);
        planner.check("touched", store.exceptions_touched_by(&[super::token("awaited-20")]), expected).await;
    })
    .await;
}

#[tokio::test]
async fn writes() {
    let spans = [
        (Span::default(), walk("writes_pkey")),
        (seconds(1000, 4000), search("writes_pkey", &["created_at"])),
    ];
    with_rows(&[WRITES], async |store, planner| {
        // There are few keys and they have no index, so one key's writes are found by walking the span.
        for key in [None, Some("key-1")] {
            for (span, expected) in &spans {
                for paging in pages(Position(second(2500).micros(), 2500)) {
                    let expected = expected.clone().resuming(paging, "id");
                    planner
                        .check((key, span, paging), store.writes(key.map(token), *span, paging), expected)
                        .await;
                }
            }
        }
    })
    .await;
}
