//! What stands before each route: the API key, its role and its rate.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use tokio::time::Instant;

use super::{ApiError, Reply};
use crate::engine::Keyring;
use crate::keys::{ApiKey, Caller, Role};
use crate::text::Token;

const SECOND: Duration = Duration::from_secs(1);

pub struct Gate {
    pub keys: Keyring,
    requests_per_second: Option<NonZeroU32>,
    /// For each key, when it would have made its requests so far, had they come evenly.
    spent_until: Mutex<HashMap<Token, Instant>>,
}

impl Gate {
    pub fn new(keys: Keyring, requests_per_second: Option<NonZeroU32>) -> Self {
        Self { keys, requests_per_second, spent_until: Mutex::default() }
    }

    /// A key may use a second's worth of requests at once.
    pub fn check_rate(&self, key: &Token) -> Result<(), ApiError> {
        let (Some(rate), now) = (self.requests_per_second, Instant::now()) else { return Ok(()) };
        let mut spent_until = self.spent_until.lock().unwrap_or_else(PoisonError::into_inner);
        let spent_until = spent_until.entry(key.clone()).or_insert(now);
        let with_this = now.max(*spent_until) + SECOND / rate.get();
        if with_this > now + SECOND {
            return Err(ApiError::new(
                StatusCode::TOO_MANY_REQUESTS,
                format!("a key may make {rate} requests a second"),
            ));
        }
        *spent_until = with_this;
        Ok(())
    }
}

pub async fn admit(State((gate, needed)): State<(Arc<Gate>, Role)>, request: Request, next: Next) -> Reply {
    let message = "Authorization: send a valid API key, as HTTP Basic or as `Bearer id:secret`";
    let unknown = || ApiError::new(StatusCode::UNAUTHORIZED, message);
    let key = offered_key(request.headers()).ok_or_else(unknown)?;
    let role = gate.keys.role_of(&key).await?.ok_or_else(unknown)?;
    if role < needed {
        return Err(ApiError::forbidden(role, needed));
    }
    gate.check_rate(&key.id)?;
    Ok(Caller::during(Some(Caller::new(key.id, request.method(), request.uri().path())), next.run(request))
        .await)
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
