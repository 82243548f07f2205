//! API keys. Only a hash of each secret is kept.

use std::fmt;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use uuid::Uuid;

/// It has no `Debug`, so that it cannot reach a log by accident.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct ApiKey {
    pub id: String,
    secret: String,
}

/// The keys that a server accepts: each an id and the hash of its secret.
#[derive(Default)]
pub struct Keyring(Vec<(String, String)>);

impl ApiKey {
    pub fn generate(id: &str) -> Self {
        Self { id: id.to_owned(), secret: Uuid::new_v4().simple().to_string() }
    }

    /// A fast hash is enough, since only generated secrets are stored and they have 122 random bits.
    pub fn secret_hash(&self) -> String {
        STANDARD_NO_PAD.encode(Sha256::digest(&self.secret))
    }
}

impl TryFrom<String> for ApiKey {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let parts = text.split_once(':').filter(|(id, secret)| !id.is_empty() && !secret.is_empty());
        let (id, secret) = parts.ok_or("an API key must have the form id:secret")?;
        Ok(Self { id: id.to_owned(), secret: secret.to_owned() })
    }
}

impl fmt::Display for ApiKey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}:{}", self.id, self.secret)
    }
}

impl Keyring {
    pub fn new(stored: Vec<(String, String)>, configured: Option<&ApiKey>) -> Self {
        Self(stored.into_iter().chain(configured.map(|key| (key.id.clone(), key.secret_hash()))).collect())
    }

    pub fn accepts(&self, key: &ApiKey) -> bool {
        let offered = key.secret_hash();
        self.0.iter().any(|(id, hash)| *id == key.id && hash.as_bytes().ct_eq(offered.as_bytes()).into())
    }
}
