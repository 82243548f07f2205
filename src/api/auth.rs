//! The API key, sent as HTTP Basic or as `Bearer id:secret`.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

use super::{ApiError, Reply};
use crate::engine::Keyring;
use crate::keys::{ApiKey, Caller};

pub async fn require_key(State(keys): State<Arc<Keyring>>, request: Request, next: Next) -> Reply {
    let message = "Authorization: send a valid API key, as HTTP Basic or as `Bearer id:secret`";
    let unknown = || ApiError::new(StatusCode::UNAUTHORIZED, message);
    let key = offered_key(request.headers()).ok_or_else(unknown)?;
    keys.role_of(&key).await?.ok_or_else(unknown)?;
    let caller =
        Caller { key_id: key.id, request: format!("{} {}", request.method(), request.uri().path()).into() };
    Ok(Caller::during(Some(caller), next.run(request)).await)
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
