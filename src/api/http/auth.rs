//! Checks a request's API key, the key's role and its rate of requests.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, header};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use tokio::time::Instant;

use crate::api::ApiError;
use crate::engine::Keyring;
use crate::keys::{ApiKey, Role};
use crate::values::text::Token;

const SECOND: Duration = Duration::from_secs(1);

pub struct Authenticator {
    pub keys: Keyring,
    requests_per_second: Option<NonZeroU32>,
    /// For each key, the time by which its requests so far would have been made at exactly the allowed rate.
    spent_until: Mutex<HashMap<Token, Instant>>,
}

impl Authenticator {
    pub fn new(keys: Keyring, requests_per_second: Option<NonZeroU32>) -> Self {
        Self { keys, requests_per_second, spent_until: Mutex::default() }
    }

    /// A key may use a second's worth of requests at once.
    pub fn check_rate(&self, key: &Token) -> Result<(), ApiError> {
        let Some(rate) = self.requests_per_second else { return Ok(()) };
        let now = Instant::now();
        let mut spent_until = self.spent_until.lock().unwrap_or_else(PoisonError::into_inner);
        let spent_until = spent_until.entry(key.clone()).or_insert(now);
        let with_this = now.max(*spent_until) + SECOND / rate.get();
        if with_this > now + SECOND {
            return Err(ApiError::rate_limited(rate.get()));
        }
        *spent_until = with_this;
        Ok(())
    }

    /// Gives the key's id if the key is valid, has the needed role and is within its rate.
    pub async fn admit(&self, headers: &HeaderMap, needed: Role) -> Result<Token, ApiError> {
        let message = "send a valid API key, as HTTP Basic or as `Bearer id:secret`";
        let unknown = || ApiError::new(StatusCode::UNAUTHORIZED, message).at("Authorization");
        let key = offered_key(headers).ok_or_else(unknown)?;
        let role = self.keys.role_of(&key).await?.ok_or_else(unknown)?;
        if !role.allows(needed) {
            return Err(ApiError::forbidden(role, needed));
        }
        self.check_rate(&key.id).map(|()| key.id)
    }
}

fn offered_key(headers: &HeaderMap) -> Option<ApiKey> {
    let (scheme, credentials) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let key = match scheme.to_ascii_lowercase().as_str() {
        "basic" => String::from_utf8(STANDARD.decode(credentials.trim()).ok()?).ok()?,
        "bearer" => credentials.trim().to_owned(),
        _ => return None,
    };
    key.try_into().ok()
}
