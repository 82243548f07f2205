//! A delivery is one request to an endpoint. These rules pack events into it, schedule its retries, and split it
//! when one account's trouble would hold up the others in it.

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
    RETRY_JITTER_PERCENT_MAX,
};
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::text::Token;

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Delivery {
    pub number: i64,
    /// The number of the delivery that this one is a part of, whose place in the order it keeps.
    pub split_from: Option<i64>,
    /// The `webhook-id`, which is the same on every attempt with these events.
    pub token: Token,
    pub topic: Topic,
    pub events: Vec<OutboxEvent>,
    pub status: DeliveryStatus,
    pub failures: u32,
    pub attempts: Vec<Attempt>,
    pub next_try_at: Option<Timestamp>,
    pub created_at: Timestamp,
    /// Whether later deliveries of its accounts are held until it is finished.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub holds_others: bool,
    /// Why it failed without being sent: what its events name could not be read.
    pub set_aside_reason: Option<String>,
}

/// What came of a delivery's turn.
pub enum Outcome {
    Attempted(Attempt),
    /// Its body could not be written. This has an item for each event, with the cause for those that are damaged.
    Damaged(Vec<Option<String>>),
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
        let number = webhook.next_delivery_number();
        let token = Token::generate();
        let status = DeliveryStatus::Pending;
        Self {
            number,
            split_from: None,
            token,
            topic,
            events: vec![event],
            status,
            failures: 0,
            attempts: Vec::new(),
            next_try_at: Some(now),
            created_at: now,
            holds_others: false,
            set_aside_reason: None,
        }
    }

    /// An account's deliveries are sent in the order of their places, and then of their numbers.
    pub fn place(&self) -> i64 {
        self.split_from.unwrap_or(self.number)
    }

    pub fn accounts(&self) -> impl Iterator<Item = AccountId> {
        self.events.iter().map(|event| event.account)
    }

    /// Whether it has the events of more than one account.
    pub(super) fn is_shared(&self) -> bool {
        self.events.windows(2).any(|pair| pair[0].account != pair[1].account)
    }

    pub(super) fn lane(&self) -> i64 {
        self.accounts().next().map_or(0, lane_of)
    }

    /// Gives the delivery as the outcome leaves it, or the parts that take its place.
    pub fn after(self, outcome: Outcome, webhook: &mut Webhook, policy: &DeliveryPolicy) -> Vec<Self> {
        match outcome {
            Outcome::Attempted(attempt) => self.after_attempt(attempt, webhook, policy),
            Outcome::Damaged(causes) => self.set_aside(&causes, webhook),
        }
    }

    /// A request that fails may have failed for the events of one account, so each account then goes on alone.
    fn after_attempt(
        mut self,
        attempt: Attempt,
        webhook: &mut Webhook,
        policy: &DeliveryPolicy,
    ) -> Vec<Self> {
        // A request without an answer may have been acted on. It is repeated once whole, so that its id shows that.
        let is_refused = attempt.error.is_some() && (attempt.response_status.is_some() || self.failures > 0);
        if !(self.is_shared() && is_refused) {
            self.record(attempt, policy);
            return vec![self];
        }
        self.keep(attempt);
        self.split_off(|_| true, webhook)
    }

    /// Fails the damaged events, which a replay can send again, and leaves the others pending.
    fn set_aside(self, causes: &[Option<String>], webhook: &mut Webhook) -> Vec<Self> {
        let runs: Vec<_> = causes.chunk_by(PartialEq::eq).collect();
        let mut events = self.events.iter().cloned();
        let groups = runs.iter().map(|run| events.by_ref().take(run.len()).collect()).collect();
        let mut parts = self.split(groups, webhook);
        for (part, run) in parts.iter_mut().zip(runs) {
            if let Some(cause) = &run[0] {
                part.status = DeliveryStatus::Failed;
                part.failures += 1;
                part.next_try_at = None;
                part.set_aside_reason = Some(cause.clone());
            }
        }
        parts
    }

    /// Gives each of the chosen accounts a delivery of its own, and keeps the others together.
    pub(super) fn split_off(self, is_chosen: impl Fn(AccountId) -> bool, webhook: &mut Webhook) -> Vec<Self> {
        if !self.accounts().any(&is_chosen) {
            return vec![self];
        }
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for event in &self.events {
            groups.entry(is_chosen(event.account).then_some(event.account)).or_default().push(event.clone());
        }
        self.split(groups.into_values().collect(), webhook)
    }

    /// The first part takes over the number, and so the row. Each has a new id, since a receiver may drop a request
    /// whose id it has seen.
    fn split(self, groups: Vec<Vec<OutboxEvent>>, webhook: &mut Webhook) -> Vec<Self> {
        if groups.len() < 2 {
            return vec![self];
        }
        let part = |(index, events)| Self {
            number: if index == 0 { self.number } else { webhook.next_delivery_number() },
            split_from: Some(self.place()),
            token: Token::generate(),
            events,
            ..self.clone()
        };
        groups.into_iter().enumerate().map(part).collect()
    }

    fn record(&mut self, attempt: Attempt, policy: &DeliveryPolicy) {
        self.failures += u32::from(attempt.error.is_some());
        (self.status, self.next_try_at) = match (&attempt.error, self.failures) {
            (None, _) => (DeliveryStatus::Delivered, None),
            (Some(_), failures @ ..=DELIVERY_RETRIES_MAX) => {
                let wait =
                    Duration::from_millis(policy.first_retry_ms.get().into()) * 4_u32.pow(failures - 1);
                let jitter = wait * fastrand::u32(..=RETRY_JITTER_PERCENT_MAX * 100) / 10_000;
                (DeliveryStatus::Pending, Some(attempt.time.plus(wait + jitter)))
            }
            (Some(_), _) => (DeliveryStatus::Failed, None),
        };
        self.keep(attempt);
    }

    fn keep(&mut self, attempt: Attempt) {
        self.attempts.push(attempt);
        self.attempts.drain(..self.attempts.len().saturating_sub(DELIVERY_ATTEMPTS_KEPT_MAX));
    }

    pub fn retry_now(&mut self, now: Timestamp) {
        self.status = DeliveryStatus::Pending;
        self.failures = 0;
        self.set_aside_reason = None;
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
