//! The steps around a route's handler: checking the key, reading the body and applying `?fields=`. They are
//! one layer, since the router copies every layer for each request.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;

use super::bodies::BodyLimits;
use super::fields;
use crate::api::{Authenticator, Reply};
use crate::keys::{Caller, Role};

#[derive(Default)]
pub struct RouteGuard {
    /// Who checks the key, and the least role that it must have. `None` asks for no key.
    pub access: Option<(Arc<Authenticator>, Role)>,
    /// `None` leaves the body unread.
    pub body: Option<BodyLimits>,
    /// Whether `?fields=` trims the reply.
    pub picks_fields: bool,
}

pub async fn enter(State(guard): State<Arc<RouteGuard>>, mut request: Request, next: Next) -> Reply {
    let mut caller = None;
    if let Some((authenticator, needed)) = &guard.access {
        let key_id = authenticator.admit(request.headers(), *needed).await?;
        caller = Some(Caller::new(key_id, request.method(), request.uri().path()));
    }
    let _permit = match &guard.body {
        Some(limits) => limits.read_whole(&mut request).await?,
        None => None,
    };
    let wanted = if guard.picks_fields { fields::wanted(request.uri())? } else { Vec::new() };
    fields::pick(&wanted, Caller::during(caller, next.run(request)).await).await
}
