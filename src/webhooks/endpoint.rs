//! A webhook: where its events go, and how far through the outbox it has come.

use std::fmt;

use std::collections::{BTreeMap, BTreeSet};
use url::Url;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::outbox_event::Topic;
use crate::values::clock::Timestamp;
use crate::values::text::{Text, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Webhook {
    pub id: i64,
    pub token: Token,
    pub endpoint: Endpoint,
    /// The secret from before a rotation, and the time until which it signs too.
    pub old_secret: Option<(Secret, Timestamp)>,
    /// A hash of the request that created the webhook, by which a repeat of that request is recognized.
    pub fingerprint: String,
    pub idempotency_key: Option<Text>,
    pub progress: Progress,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Endpoint {
    pub name: Text,
    pub active: bool,
    pub events: Vec<String>,
    pub url: Url,
    pub credentials: Option<(Secret, Secret)>,
    pub secret: Option<Secret>,
    pub algorithm: Algorithm,
    pub headers: BTreeMap<String, String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Secret(pub Text);

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Algorithm {
    #[default]
    #[serde(rename = "HMAC_SHA_1")]
    Sha1,
    #[serde(rename = "HMAC_SHA_256")]
    Sha256,
}

#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// Events up to this position have been made into deliveries.
    pub cursor: i64,
    /// Ranges of the outbox to send before new events. Each is the position before the range, and its last
    /// position.
    pub replays: Vec<(i64, i64)>,
    pub last_delivery: i64,
    /// When the first waiting delivery can be tried.
    pub wake_at: Option<Timestamp>,
    pub is_backed_up: bool,
    /// The process that is sending, and the time at which its lease ends.
    pub lease: Option<(Token, Timestamp)>,
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("(secret)")
    }
}

impl Endpoint {
    pub fn topics(&self) -> BTreeSet<Topic> {
        self.events.iter().filter_map(|pattern| Topic::matching(pattern)).flatten().collect()
    }
}

impl Webhook {
    /// An inactive webhook misses new events, but still gets those that were committed while it was active.
    pub fn change_endpoint(&mut self, endpoint: Endpoint, head: i64) {
        let progress = &mut self.progress;
        if self.endpoint.active && !endpoint.active && progress.cursor < head {
            progress.replays.push((progress.cursor, head));
        }
        if !self.endpoint.active || !endpoint.active {
            progress.cursor = head;
        }
        if endpoint.secret != self.endpoint.secret {
            self.old_secret = None;
        }
        self.endpoint = endpoint;
    }

    pub fn next_delivery_number(&mut self) -> i64 {
        self.progress.last_delivery += 1;
        self.progress.last_delivery
    }

    /// The next range of the outbox to pack into deliveries.
    pub fn unplanned(&self, head: i64) -> Option<(i64, i64)> {
        let live = (self.progress.cursor < head).then_some((self.progress.cursor, head));
        self.progress.replays.first().copied().or(live).filter(|_| !self.progress.is_backed_up)
    }

    /// Notes that the range from [`Self::unplanned`] is done through `position`.
    pub fn planned_through(&mut self, position: i64) {
        match self.progress.replays.first_mut() {
            Some((_, last)) if position >= *last => drop(self.progress.replays.remove(0)),
            Some((done, _)) => *done = position,
            None => self.progress.cursor = position,
        }
    }

    pub fn has_work(&self, head: i64, now: Timestamp) -> bool {
        self.endpoint.active
            && (self.unplanned(head).is_some() || self.progress.wake_at.is_some_and(|at| at <= now))
    }

    pub fn is_leased_to_another(&self, process: &Token, now: Timestamp) -> bool {
        self.progress.lease.as_ref().is_some_and(|(holder, until)| holder != process && now < *until)
    }

    /// Events after this position must stay in the outbox.
    pub fn needs_after(&self) -> Option<i64> {
        self.progress
            .replays
            .iter()
            .map(|(after, _)| *after)
            .chain(self.endpoint.active.then_some(self.progress.cursor))
            .min()
    }
}
