//! API keys and their roles. Only a hash of each secret is kept.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use strum::{Display, EnumString};
use subtle::ConstantTimeEq;
use uuid::Uuid;

use crate::limits::{STRONG_SECRET_CHARS_MIN, STRONG_SECRET_DISTINCT_CHARS_MIN};
use crate::values::clock::{self, Timestamp};
use crate::values::text::Token;

/// A key as a client sends it, with its secret. It has no `Debug`, so that it cannot reach a log by accident.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct ApiKey {
    pub id: Token,
    secret: String,
}

/// From `Read` on, each role may do all that the roles before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Display, EnumString, clap::ValueEnum)]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    /// A card processor's key, which can use the two gateway routes and nothing else.
    Gateway,
    Read,
    Write,
    Admin,
}

#[derive(Clone)]
pub struct StoredKey {
    pub id: Token,
    pub role: Role,
    pub secret_hash: String,
    pub created_at: Timestamp,
    pub revoked_at: Option<Timestamp>,
}

/// The key and the request behind a write, which the record of writes keeps.
#[derive(Clone)]
pub struct Caller {
    pub key_id: Token,
    /// The request's method and path.
    pub request: Arc<str>,
}

tokio::task_local! {
    // The caller travels with the task, like a tracing span, so that no handler can forget to pass it on.
    static CALLER: Option<Caller>;
}

impl Role {
    pub fn allows(self, needed: Self) -> bool {
        match needed {
            // The gateway's routes write, so a key that can only read must not use them.
            Self::Gateway => self != Self::Read,
            _ => self >= needed,
        }
    }
}

impl Caller {
    pub fn new(key_id: Token, method: impl fmt::Display, path: &str) -> Self {
        Self { key_id, request: format!("{method} {path}").into() }
    }

    /// The caller of the running request. The scheduler and the command line have none.
    pub fn current() -> Option<Self> {
        CALLER.try_with(Clone::clone).ok().flatten()
    }

    /// Runs `work` with `caller` as its [`Self::current`] caller.
    pub fn during<F: Future>(caller: Option<Self>, work: F) -> impl Future<Output = F::Output> {
        CALLER.scope(caller, work)
    }
}

impl ApiKey {
    pub fn generate(id: Token) -> Self {
        Self { id, secret: Uuid::new_v4().simple().to_string() }
    }

    /// Whether the secret is plainly too short or too uniform. A generated one is never judged by this.
    pub fn is_weak(&self) -> bool {
        self.secret.chars().count() < STRONG_SECRET_CHARS_MIN
            || BTreeSet::from_iter(self.secret.chars()).len() < STRONG_SECRET_DISTINCT_CHARS_MIN
    }

    pub fn stored(&self, role: Role) -> StoredKey {
        let id = self.id.clone();
        let secret_hash = self.secret_hash();
        StoredKey { id, role, secret_hash, created_at: clock::system_now(), revoked_at: None }
    }

    /// Finds the stored key with this id and secret, comparing the secret in constant time.
    pub fn among<'a>(&self, keys: &'a [StoredKey]) -> Option<&'a StoredKey> {
        let offered = self.secret_hash();
        let is_proved = |key: &StoredKey| key.secret_hash.as_bytes().ct_eq(offered.as_bytes()).into();
        keys.iter().find(|key| key.id == self.id && is_proved(key))
    }

    /// A fast hash is enough, since only generated secrets are stored and they have 122 random bits.
    fn secret_hash(&self) -> String {
        STANDARD_NO_PAD.encode(Sha256::digest(&self.secret))
    }
}

impl TryFrom<String> for ApiKey {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let parts = text.split_once(':').filter(|(_, secret)| !secret.is_empty());
        let key =
            parts.and_then(|(id, secret)| Some(Self { id: id.parse().ok()?, secret: secret.to_owned() }));
        key.ok_or("an API key must have the form id:secret, with an id of at most 36 characters")
    }
}

impl fmt::Display for ApiKey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}:{}", self.id, self.secret)
    }
}
