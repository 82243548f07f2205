//! The API key, sent as HTTP Basic or as `Bearer id:secret`.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use super::{ApiError, Reply};
use crate::keys::{ApiKey, Keyring};

pub async fn require_key(State(keys): State<Arc<Keyring>>, request: Request, next: Next) -> Reply {
    if offered_key(request.headers()).is_some_and(|key| keys.accepts(&key)) {
        Ok(next.run(request).await)
    } else {
        let message = "Authorization: send a valid API key, as HTTP Basic or as `Bearer id:secret`";
        Err(ApiError::new(StatusCode::UNAUTHORIZED, message))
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
