//! Signing in and out. The cookie is a random id, of which the database keeps only a hash. So a session works on every
//! server, cannot be made from a backup, and ends at sign-out or with its key.

use std::sync::Arc;

use axum::body::{Bytes, to_bytes};
use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use cookie::{Cookie, CookieBuilder, SameSite};
use maud::{Markup, html};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use uuid::Uuid;

use super::page;
use crate::api::{ApiError, Authenticator, Optional, Query, Reply};
use crate::engine::Engine;
use crate::keys::{ApiKey, Caller, Role, StoredKey};
use crate::limits::{FORM_BYTES_MAX, SESSION_LIFETIME};
use crate::settings::Settings;
use crate::store::StoredSession;
use crate::values::clock::{self, Timestamp};
use crate::values::text::Token;
use crate::webhooks::signing::hmac_sha256;

const COOKIE: &str = "revolve_session";

/// The user who is signed in. [`admit`] finds it, and a handler takes it as an argument.
#[derive(Clone)]
pub struct Session {
    pub key_id: Token,
    pub role: Role,
    pub now: Timestamp,
    pub is_sandbox: bool,
    id: SessionId,
}

/// The value of the cookie.
#[derive(Clone)]
struct SessionId(String);

#[derive(Deserialize)]
struct CsrfForm {
    csrf_token: Optional<String>,
}

#[derive(Deserialize)]
struct SignInQuery {
    /// The page to open after signing in.
    next: Optional<String>,
}

#[derive(Deserialize)]
struct SignInForm {
    key: Optional<String>,
    next: Optional<String>,
}

impl<S: Sync> FromRequestParts<S> for Session {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        parts
            .extensions
            .remove()
            .ok_or_else(|| ApiError::internal("a page needs a session and is not behind `admit`"))
    }
}

impl Session {
    pub fn require(&self, needed: Role) -> Result<(), ApiError> {
        if self.role >= needed { Ok(()) } else { Err(ApiError::forbidden(self.role, needed)) }
    }

    /// Whether the session has not ended since the request began, for a reply that takes long.
    pub async fn lasts(&self, engine: &Engine, authenticator: &Authenticator) -> Result<bool, ApiError> {
        Ok(self.id.key(engine, authenticator).await?.is_some())
    }

    /// A form with the session's CSRF token. Its field `once` is an idempotency key, so that a second click on
    /// its button repeats the first and does nothing more.
    pub fn form(&self, action: &str, fields: Markup) -> Markup {
        html! {
            form method="post" action=(action) {
                input type="hidden" name="csrf_token" value=(self.id.csrf_token());
                input type="hidden" name="once" value=(Token::generate());
                (fields)
            }
        }
    }
}

impl SessionId {
    fn generate() -> Self {
        Self(format!("{}{}", Uuid::new_v4().simple(), Uuid::new_v4().simple()))
    }

    fn of_request(headers: &HeaderMap) -> Option<Self> {
        let lines = headers.get_all(header::COOKIE).iter().filter_map(|it| it.to_str().ok());
        let cookie = lines.flat_map(Cookie::split_parse).flatten().find(|cookie| cookie.name() == COOKIE)?;
        Some(Self(cookie.value().to_owned()))
    }

    fn hash(&self) -> String {
        URL_SAFE_NO_PAD.encode(Sha256::digest(&self.0))
    }

    fn sign(&self, parts: &[&str]) -> String {
        URL_SAFE_NO_PAD.encode(hmac_sha256(&self.0, parts))
    }

    fn csrf_token(&self) -> String {
        self.sign(&["csrf"])
    }

    /// The hash of the key's secret is not stored itself, since a secret from the settings might be guessed from it.
    fn key_proof(&self, key: &StoredKey) -> String {
        self.sign(&["key ", &key.secret_hash])
    }

    /// The key that signed in, if the session has not ended and the key is in force.
    async fn key(
        &self,
        engine: &Engine,
        authenticator: &Authenticator,
    ) -> Result<Option<StoredKey>, ApiError> {
        let Some(stored) = engine.store().session(&self.hash()).await? else { return Ok(None) };
        let keys = authenticator.keys.in_force().await?;
        let is_its_key =
            |key: &&StoredKey| key.id == stored.key_id && is_same(&self.key_proof(key), &stored.key_proof);
        Ok(keys.iter().find(is_its_key).cloned())
    }
}

fn is_same(one: &str, other: &str) -> bool {
    one.as_bytes().ct_eq(other.as_bytes()).into()
}

fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// Refuses a form that the browser says came from another site. This also guards the sign-in form, which has
/// no CSRF token yet.
fn check_origin(headers: &HeaderMap) -> Result<(), ApiError> {
    let is_own = match (header_text(headers, "sec-fetch-site"), header_text(headers, "origin")) {
        (Some(site), _) => ["same-origin", "none"].contains(&site),
        (None, Some(origin)) => {
            origin.split_once("://").map(|(_, host)| host) == header_text(headers, "host")
        }
        (None, None) => true,
    };
    is_own
        .then_some(())
        .ok_or_else(|| ApiError::new(StatusCode::FORBIDDEN, "This form was sent from another site."))
}

/// The session that the request's cookie proves, if it has not expired and its key is in force.
async fn find(
    engine: &Engine,
    authenticator: &Authenticator,
    headers: &HeaderMap,
) -> Result<Option<Session>, ApiError> {
    let Some(id) = SessionId::of_request(headers) else { return Ok(None) };
    let Some(key) = id.key(engine, authenticator).await? else { return Ok(None) };
    let store = engine.store();
    let now = store.now().await?;
    Ok(Some(Session { key_id: key.id, role: key.role, now, is_sandbox: store.is_sandbox(), id }))
}

/// Sends a stranger to the sign-in page. For a user, checks the rate and the form's CSRF token before the page runs.
pub async fn admit(
    State(engine): State<Engine>,
    State(authenticator): State<Arc<Authenticator>>,
    request: Request,
    next: Next,
) -> Reply {
    let (mut parts, body) = request.into_parts();
    let Some(session) = find(&engine, &authenticator, &parts.headers).await? else {
        let wanted = parts
            .uri
            .path_and_query()
            .map(|it| it.as_str())
            .filter(|it| parts.method == Method::GET && *it != "/");
        let then = wanted.map(|it| format!("?next={}", page::encoded(it))).unwrap_or_default();
        return Ok(Redirect::to(&format!("/console/signin{then}")).into_response());
    };
    let body = to_bytes(body, FORM_BYTES_MAX).await.map_err(ApiError::internal)?;
    let caller = Caller::new(session.key_id.clone(), &parts.method, &format!("/console{}", parts.uri.path()));
    let served = async {
        authenticator.check_rate(&session.key_id)?;
        if !parts.method.is_safe() {
            check_origin(&parts.headers)?;
            let CsrfForm { csrf_token: Optional(csrf_token) } = Query::parse(&body).read()?;
            if !is_same(&csrf_token.unwrap_or_default(), &session.id.csrf_token()) {
                return Err(ApiError::new(
                    StatusCode::FORBIDDEN,
                    "This form has expired. Open its page again.",
                ));
            }
        }
        parts.extensions.insert(session.clone());
        Ok(next.run(Request::from_parts(parts, body.into())).await)
    };
    Ok(page::with_error_shown(Some(&session), Caller::during(Some(caller), served).await.into_response()))
}

fn sign_in_form(next: Option<&str>, refusal: Option<&str>) -> Response {
    page::frame(
        None,
        "Sign in",
        html! {
            form.card.narrow method="post" action="/console/signin" {
                h1 { "Sign in" }
                @if let Some(refusal) = refusal { p.alert role="alert" { (refusal) } }
                label { "API key" input type="password" name="key" placeholder="id:secret" required autofocus autocomplete="current-password"; }
                input type="hidden" name="next" value=[next];
                button.primary { "Sign in" }
                p.hint { code { "revolve demo" } " prints a key, and " code { "revolve keys create" } " makes one." }
            }
        },
    )
}

pub async fn sign_in_page(query: Query) -> Reply {
    let SignInQuery { next: Optional(next) } = query.read()?;
    Ok(sign_in_form(next.as_deref(), None))
}

pub async fn sign_in(
    State(engine): State<Engine>,
    State(authenticator): State<Arc<Authenticator>>,
    State(settings): State<Arc<Settings>>,
    headers: HeaderMap,
    body: Bytes,
) -> Reply {
    check_origin(&headers)?;
    let form: SignInForm = Query::parse(&body).read()?;
    let refuse =
        |status, reason| Ok((status, sign_in_form(form.next.0.as_deref(), Some(reason))).into_response());
    let offered = form.key.0.as_deref().and_then(|key| ApiKey::try_from(key.trim().to_owned()).ok());
    let key = match offered {
        Some(offered) => authenticator.identify(&offered).await?,
        None => None,
    };
    let Some(key) = key else {
        return refuse(StatusCode::UNAUTHORIZED, "That key is wrong, or has been revoked.");
    };
    if !key.role.allows(Role::Read) {
        return refuse(
            StatusCode::FORBIDDEN,
            "That key is for a card processor's gateway, and cannot sign in.",
        );
    }
    // The browser is about to forget the session that it has, and could then never end it.
    if let Some(replaced) = SessionId::of_request(&headers) {
        engine.end_session(&replaced.hash()).await?;
    }
    let id = SessionId::generate();
    let key_proof = id.key_proof(&key);
    let expires_at = clock::system_now().plus(SESSION_LIFETIME);
    engine.start_session(StoredSession { id_hash: id.hash(), key_id: key.id, key_proof, expires_at }).await?;
    let is_https = settings.http.scheme() == "https"
        || settings.public_url.as_ref().is_some_and(|url| url.scheme() == "https")
        || header_text(&headers, "x-forwarded-proto") == Some("https");
    let cookie = session_cookie(id.0).http_only(true).same_site(SameSite::Lax).secure(is_https);
    Ok(([(header::SET_COOKIE, cookie.to_string())], page::back_to(form.next.0.as_deref())).into_response())
}

pub async fn sign_out(State(engine): State<Engine>, session: Session) -> Reply {
    engine.end_session(&session.id.hash()).await?;
    let cookie = session_cookie(String::new()).max_age(cookie::time::Duration::ZERO);
    Ok(([(header::SET_COOKIE, cookie.to_string())], Redirect::to("/console/signin")).into_response())
}

fn session_cookie(value: String) -> CookieBuilder<'static> {
    Cookie::build((COOKIE, value)).path("/console")
}
