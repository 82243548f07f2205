use std::collections::{BTreeMap, BTreeSet};

use super::DeliveryPolicy;
use super::delivery::{Attempt, Delivery, DeliveryStatus, Outcome, pack};
use super::endpoint::{Algorithm, Endpoint, Progress, Webhook};
use super::outbox_event::{OutboxEvent, Subject, Topic};
use super::queue::Queue;
use crate::credit::model::event::EventKind;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::text::Token;

fn now() -> Timestamp {
    "2026-03-01T00:00:00Z".parse().unwrap()
}

fn policy() -> DeliveryPolicy {
    crate::settings::Settings::load(None, [], &[]).unwrap().webhooks
}

fn webhook() -> Webhook {
    let endpoint = Endpoint {
        name: "".into(),
        active: true,
        events: vec!["*".to_owned()],
        url: "https://example.com".parse().unwrap(),
        credentials: None,
        secret: None,
        algorithm: Algorithm::Sha1,
        headers: BTreeMap::new(),
    };
    Webhook {
        id: 1,
        token: Token::generate(),
        endpoint,
        old_secret: None,
        fingerprint: String::new(),
        idempotency_key: None,
        progress: Progress::default(),
        created_at: now(),
        updated_at: now(),
    }
}

fn packed(webhook: &mut Webhook, events: impl Iterator<Item = (i64, EventKind)>) -> Vec<Delivery> {
    let outbox_event = |(position, (account, kind))| OutboxEvent {
        position,
        account: AccountId(account),
        subject: Subject::Card(kind),
        token: Token::generate(),
        created_at: now(),
    };
    pack(webhook, &(1..).zip(events).map(outbox_event).collect::<Vec<_>>(), now())
}

/// One delivery with a statement for each of these accounts, which must share a lane.
fn delivery_of(webhook: &mut Webhook, accounts: &[i64]) -> Delivery {
    let mut deliveries = packed(webhook, accounts.iter().map(|account| (*account, EventKind::Statement)));
    assert_eq!(deliveries.len(), 1);
    deliveries.remove(0)
}

fn failure(response_status: Option<u16>) -> Outcome {
    Outcome::Attempted(Attempt { time: now(), response_status, error: Some(String::new()) })
}

fn accounts<'a>(deliveries: impl IntoIterator<Item = &'a Delivery>) -> Vec<Vec<i64>> {
    deliveries.into_iter().map(|it| it.accounts().map(|account| account.0).collect()).collect()
}

#[test]
fn packing_keeps_every_event_and_each_accounts_order() {
    let mut random = fastrand::Rng::with_seed(1);
    let kinds = [
        EventKind::JournalEntry,
        EventKind::JournalEntry,
        EventKind::Statement,
        EventKind::PaymentTransition,
    ];
    let mut webhook = webhook();
    let deliveries =
        packed(&mut webhook, (0..2000).map(|_| (random.i64(0..40), random.choice(kinds).unwrap())));
    let mut queue = Queue::new(now());
    queue.add_new(deliveries, &mut webhook);
    let mut seen = BTreeMap::new();
    let mut count = 0;
    for delivery in queue.into_lanes().iter().flatten().filter(|it| it.topic != Topic::CreditLedgerEntries) {
        assert!(delivery.events.len() <= 10);
        for event in &delivery.events {
            assert_eq!(event.subject.topics()[0], delivery.topic);
            assert!(seen.insert(event.account, event.position) < Some(event.position));
            count += 1;
        }
    }
    assert_eq!(count, 2000);
    assert_eq!(
        packed(&mut webhook, (0..30).map(|_| (1, EventKind::JournalEntry))).len(),
        6,
        "three full requests on each of two topics"
    );
}

#[test]
fn ten_retries_come_after_4_16_and_64_seconds_and_so_on_and_up_to_a_quarter_more() {
    let mut webhook = webhook();
    let policy = policy();
    let mut first_waits = BTreeSet::new();
    for _ in 0..100 {
        let mut delivery = delivery_of(&mut webhook, &[1]);
        let mut waits = Vec::new();
        while delivery.status == DeliveryStatus::Pending {
            delivery = delivery.after(failure(Some(500)), &mut webhook, &policy).remove(0);
            waits.extend(delivery.next_try_at.map(|at| (at.micros() - now().micros()) / 1000));
        }
        assert_eq!((waits.len(), delivery.status), (10, DeliveryStatus::Failed));
        for (retry, wait) in (0..).zip(&waits) {
            assert!((4000 * 4_i64.pow(retry)..=5000 * 4_i64.pow(retry)).contains(wait), "{waits:?}");
        }
        first_waits.insert(waits[0]);
    }
    assert!(first_waits.len() > 50, "{first_waits:?}");
}

#[test]
fn a_shared_delivery_is_split_when_it_is_refused_or_goes_unanswered_twice() {
    let mut webhook = webhook();
    let shared = delivery_of(&mut webhook, &[1, 9, 1]);
    let parts = shared.clone().after(failure(Some(400)), &mut webhook, &policy());
    assert_eq!(accounts(&parts), [vec![1, 1], vec![9]]);
    for part in &parts {
        assert_eq!((part.place(), part.next_try_at, part.attempts.len()), (shared.number, Some(now()), 1));
        assert_ne!(part.token, shared.token);
    }

    let unanswered = shared.clone().after(failure(None), &mut webhook, &policy()).remove(0);
    assert_eq!((&unanswered.token, &unanswered.events), (&shared.token, &shared.events));
    assert_eq!(unanswered.after(failure(None), &mut webhook, &policy()).len(), 2);
}

#[test]
fn only_the_damaged_events_of_a_delivery_are_set_aside() {
    let mut webhook = webhook();
    let causes = vec![None, Some("unreadable".to_owned()), None, None];
    let parts =
        delivery_of(&mut webhook, &[1, 9, 17, 1]).after(Outcome::Damaged(causes), &mut webhook, &policy());
    assert_eq!(accounts(&parts), [vec![1], vec![9], vec![17, 1]]);
    assert_eq!(
        Vec::from_iter(parts.iter().map(|it| (it.number, it.status, it.set_aside_reason.as_deref()))),
        [
            (1, DeliveryStatus::Pending, None),
            (2, DeliveryStatus::Failed, Some("unreadable")),
            (3, DeliveryStatus::Pending, None)
        ]
    );
}

#[test]
fn a_retry_holds_its_own_account_and_nothing_overtakes_what_it_holds() {
    let mut webhook = webhook();
    let retry = delivery_of(&mut webhook, &[1]).after(failure(Some(500)), &mut webhook, &policy()).remove(0);
    let shared = delivery_of(&mut webhook, &[9, 1, 17]);
    let mut queue = Queue::new(now());
    queue.add_stored(vec![retry, shared], &BTreeSet::new(), &mut webhook);
    assert_eq!((accounts(queue.held()), queue.backlog()), (vec![vec![1]], 2));
    let retry = queue.unsaved().find(|it| it.holds_others).unwrap().clone();
    assert_eq!(accounts(&queue.into_lanes().concat()), [[9, 17]]);

    let latest = delivery_of(&mut webhook, &[1]);
    let mut queue = Queue::new(now().plus_days(1));
    queue.add_stored(vec![retry.clone(), latest], &BTreeSet::new(), &mut webhook);
    assert_eq!(queue.into_lanes(), [[retry]]);
}

#[test]
fn a_request_under_way_is_not_made_again_and_its_account_waits_for_it() {
    let mut webhook = webhook();
    let stored = [&[1][..], &[1], &[9]].map(|accounts| delivery_of(&mut webhook, accounts));
    let mut queue = Queue::new(now());
    queue.add_stored(stored.to_vec(), &[stored[0].number].into(), &mut webhook);
    assert_eq!(queue.held().count(), 0);
    assert_eq!(accounts(&queue.into_lanes().concat()), [[9]]);
}
