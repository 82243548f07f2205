//! A delivery is one request to an endpoint. These rules pack events into it and schedule its retries.
//!
//! Accounts are spread over a fixed number of lanes. Each lane is sent in order, and lanes do not wait for
//! each other.

use std::collections::BTreeMap;
use std::time::Duration;
use strum::Display;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::DeliveryPolicy;
use super::endpoint::Webhook;
use super::outbox_event::{OutboxEvent, Topic};
use crate::limits::{
    DELIVERY_ATTEMPTS_KEPT_MAX, DELIVERY_LANES, DELIVERY_RETRIES_MAX, EVENTS_PER_DELIVERY_MAX,
};
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::text::Token;

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Delivery {
    /// Within a lane, deliveries are sent in the order of their numbers.
    pub number: i64,
    /// The `webhook-id`, which is the same on every attempt.
    pub token: Token,
    pub topic: Topic,
    pub events: Vec<OutboxEvent>,
    pub status: DeliveryStatus,
    pub failures: u32,
    pub attempts: Vec<Attempt>,
    pub next_try_at: Option<Timestamp>,
    pub created_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum DeliveryStatus {
    Pending,
    Delivered,
    Failed,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Attempt {
    pub time: Timestamp,
    pub response_status: Option<u16>,
    pub error: Option<String>,
}

fn lane_of(account: AccountId) -> i64 {
    account.0 % DELIVERY_LANES
}

impl Delivery {
    pub fn new(webhook: &mut Webhook, topic: Topic, event: OutboxEvent, now: Timestamp) -> Self {
        webhook.progress.last_delivery += 1;
        let number = webhook.progress.last_delivery;
        let token = Token::generate();
        let status = DeliveryStatus::Pending;
        Self {
            number,
            token,
            topic,
            events: vec![event],
            status,
            failures: 0,
            attempts: Vec::new(),
            next_try_at: Some(now),
            created_at: now,
        }
    }

    fn lane(&self) -> i64 {
        self.events.first().map_or(0, |event| lane_of(event.account))
    }

    pub fn record(&mut self, attempt: Attempt, policy: &DeliveryPolicy) {
        self.failures += u32::from(attempt.error.is_some());
        (self.status, self.next_try_at) = match (&attempt.error, self.failures) {
            (None, _) => (DeliveryStatus::Delivered, None),
            (Some(_), failures @ ..=DELIVERY_RETRIES_MAX) => {
                let wait =
                    Duration::from_millis(policy.first_retry_ms.get().into()) * 4_u32.pow(failures - 1);
                (DeliveryStatus::Pending, Some(attempt.time.plus(wait)))
            }
            (Some(_), _) => (DeliveryStatus::Failed, None),
        };
        self.attempts.push(attempt);
        self.attempts.drain(..self.attempts.len().saturating_sub(DELIVERY_ATTEMPTS_KEPT_MAX));
    }

    pub fn retry_now(&mut self, now: Timestamp) {
        self.status = DeliveryStatus::Pending;
        self.failures = 0;
        self.next_try_at = Some(now);
    }
}

/// Packs events into few requests, each of one topic and one lane, without changing any account's order.
pub fn pack(webhook: &mut Webhook, events: &[OutboxEvent], now: Timestamp) -> Vec<Delivery> {
    let wanted = webhook.endpoint.topics();
    let mut deliveries = Vec::<Delivery>::new();
    // This is the delivery that is being filled for each lane and topic.
    let mut filling = BTreeMap::new();
    // This is the last delivery that holds an event of each account. No later event may go into an earlier
    // one.
    let mut latest = BTreeMap::new();
    for (event, topic) in
        events.iter().flat_map(|event| event.subject.topics().iter().map(move |topic| (event, *topic)))
    {
        if !wanted.contains(&topic) {
            continue;
        }
        // Ledger entries repeat journal entries, so they keep an order of their own.
        let slot = (lane_of(event.account), topic);
        let stream = (event.account, topic == Topic::CreditLedgerEntries);
        let room = if topic == Topic::Journals { 1 } else { EVENTS_PER_DELIVERY_MAX };
        let fits = |index: &usize| {
            deliveries[*index].events.len() < room && latest.get(&stream).is_none_or(|last| last <= index)
        };
        let index = match filling.get(&slot).copied().filter(fits) {
            Some(index) => {
                deliveries[index].events.push(event.clone());
                index
            }
            None => {
                deliveries.push(Delivery::new(webhook, topic, event.clone(), now));
                deliveries.len() - 1
            }
        };
        filling.insert(slot, index);
        latest.insert(stream, index);
    }
    deliveries
}

/// Groups pending deliveries by lane, keeping their order. Only the first of a lane may be tried.
pub fn lanes(pending: Vec<Delivery>) -> Vec<Vec<Delivery>> {
    let mut lanes = BTreeMap::<_, Vec<_>>::new();
    pending.into_iter().for_each(|delivery| lanes.entry(delivery.lane()).or_default().push(delivery));
    lanes.into_values().collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::credit::model::event::EventKind;
    use crate::webhooks::endpoint::{Algorithm, Endpoint, Progress};
    use crate::webhooks::outbox_event::Subject;

    fn now() -> Timestamp {
        "2026-03-01T00:00:00Z".parse().unwrap()
    }

    fn packed(events: impl Iterator<Item = (i64, EventKind)>) -> Vec<Delivery> {
        let url = "https://example.com".parse().unwrap();
        let algorithm = Algorithm::Sha1;
        let headers = BTreeMap::new();
        let endpoint = Endpoint {
            name: "".into(),
            active: true,
            events: vec!["*".to_owned()],
            url,
            credentials: None,
            secret: None,
            algorithm,
            headers,
        };
        let token = Token::generate();
        let fingerprint = String::new();
        let progress = Progress::default();
        let mut webhook = Webhook {
            id: 1,
            token,
            endpoint,
            old_secret: None,
            fingerprint,
            idempotency_key: None,
            progress,
            created_at: now(),
            updated_at: now(),
        };
        let outbox_event = |(position, (account, kind))| OutboxEvent {
            position,
            account: AccountId(account),
            subject: Subject::Card(kind),
            token: Token::generate(),
            created_at: now(),
        };
        pack(&mut webhook, &(1..).zip(events).map(outbox_event).collect::<Vec<_>>(), now())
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
        let deliveries = packed((0..2000).map(|_| (random.i64(0..40), random.choice(kinds).unwrap())));
        let mut seen = BTreeMap::new();
        let mut count = 0;
        for delivery in
            lanes(deliveries).into_iter().flatten().filter(|it| it.topic != Topic::CreditLedgerEntries)
        {
            assert!(
                delivery.events.len() <= 10
                    && delivery.events.iter().all(|it| it.subject.topics()[0] == delivery.topic)
            );
            for event in &delivery.events {
                assert!(seen.insert(event.account, event.position) < Some(event.position));
                count += 1;
            }
        }
        assert_eq!(count, 2000);
        assert_eq!(
            packed((0..30).map(|_| (1, EventKind::JournalEntry))).len(),
            6,
            "three full requests on each of two topics"
        );
    }

    #[test]
    fn ten_retries_come_after_4_16_and_64_seconds_and_so_on() {
        let policy = crate::settings::Settings::load(None, [], &[]).unwrap().webhooks;
        let mut delivery = packed([(1, EventKind::Statement)].into_iter()).remove(0);
        let mut waits = Vec::new();
        while delivery.status == DeliveryStatus::Pending {
            delivery.record(
                Attempt { time: now(), response_status: Some(500), error: Some(String::new()) },
                &policy,
            );
            waits.extend(delivery.next_try_at.map(|at| (at.micros() - now().micros()) / 1_000_000));
        }
        assert_eq!(
            (&waits[..3], waits.len(), delivery.status),
            (&[4, 16, 64][..], 10, DeliveryStatus::Failed)
        );
    }
}
