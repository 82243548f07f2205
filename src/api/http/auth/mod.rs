//! Checks a request's API key, the key's role and its rate of requests.

mod throttle;

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, header};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use tokio::time::Instant;

use self::throttle::Throttle;
use super::error::{ErrorReason, Fault};
use super::listener;
use crate::api::ApiError;
use crate::engine::Keyring;
use crate::keys::{ApiKey, Role, StoredKey};
use crate::values::text::Token;

const SECOND: Duration = Duration::from_secs(1);

pub struct Authenticator {
    pub keys: Keyring,
    requests_per_second: Option<NonZeroU32>,
    /// For each key, the time by which its requests so far would have been made at exactly the allowed rate.
    spent_until: Mutex<HashMap<Token, Instant>>,
    throttle: Throttle,
}

impl Authenticator {
    pub fn new(keys: Keyring, requests_per_second: Option<NonZeroU32>) -> Self {
        Self { keys, requests_per_second, spent_until: Mutex::default(), throttle: Throttle::new() }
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

    /// Finds the offered key, or gives `None` for a wrong one. An address that has sent too many wrong keys gets 429
    /// instead.
    ///
    /// A strong key is accepted even from such an address, so that a stranger cannot lock it out. A guessable one is
    /// not, since telling a right guess from a wrong one is what the throttle must prevent.
    pub async fn identify(&self, offered: &ApiKey) -> Result<Option<StoredKey>, ApiError> {
        let address = listener::client_address();
        let has_room = self.throttle.has_room(address, Instant::now());
        let guessable = self.keys.guessable().filter(|key| key.id == offered.id);
        let is_guessable = |key: &StoredKey| guessable.is_some_and(|it| it.secret_hash == key.secret_hash);
        let found = match self.keys.find(offered).await {
            Ok(Some(key)) if has_room || !is_guessable(&key) => return Ok(Some(key)),
            Err(outage) if guessable.is_none() => return Err(outage.into()),
            // The right guess needs no database, so a wrong one counts during an outage too.
            found => found,
        };
        if !has_room {
            let mut error =
                ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too many wrong keys came from this address");
            error.reason = ErrorReason::Failed(Fault::RateLimited);
            return Err(error);
        }
        let now = Instant::now();
        self.throttle.count_failure(address, now);
        if !self.throttle.has_room(address, now) {
            tracing::warn!(%address, "too many wrong keys came from an address, so it is throttled");
        }
        Ok(found?)
    }

    /// Gives the key's id if the key is valid, has the needed role and is within its rate.
    pub async fn admit(&self, headers: &HeaderMap, needed: Role) -> Result<Token, ApiError> {
        let message = "send a valid API key, as HTTP Basic or as `Bearer id:secret`";
        let unknown = || ApiError::new(StatusCode::UNAUTHORIZED, message).at("Authorization");
        let key = offered_key(headers).ok_or_else(unknown)?;
        let role = self.identify(&key).await?.ok_or_else(unknown)?.role;
        if !role.allows(needed) {
            return Err(ApiError::forbidden(role, needed));
        }
        self.check_rate(&key.id).map(|()| key.id)
    }
}

pub(super) fn offered_key(headers: &HeaderMap) -> Option<ApiKey> {
    let (scheme, credentials) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let key = match scheme.to_ascii_lowercase().as_str() {
        "basic" => String::from_utf8(STANDARD.decode(credentials.trim()).ok()?).ok()?,
        "bearer" => credentials.trim().to_owned(),
        _ => return None,
    };
    key.try_into().ok()
}
