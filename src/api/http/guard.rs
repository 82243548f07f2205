//! What stands before a route's handler. It is one layer, since the router copies every layer for each request.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;

use super::bodies::Bounds;
use super::fields;
use crate::api::{Authenticator, Reply};
use crate::keys::{Caller, Role};

#[derive(Default)]
pub struct RouteGuard {
    /// With the least role that a key must have.
    pub access: Option<(Arc<Authenticator>, Role)>,
    pub body: Option<Bounds>,
    pub picks_fields: bool,
}

pub async fn enter(State(guard): State<Arc<RouteGuard>>, mut request: Request, next: Next) -> Reply {
    let mut caller = None;
    if let Some((authenticator, needed)) = &guard.access {
        let key_id = authenticator.admit(request.headers(), *needed).await?;
        caller = Some(Caller::new(key_id, request.method(), request.uri().path()));
    }
    let _turn = match &guard.body {
        Some(bounds) => bounds.read_whole(&mut request).await?,
        None => None,
    };
    let wanted = if guard.picks_fields { fields::wanted(request.uri())? } else { Vec::new() };
    fields::pick(&wanted, Caller::during(caller, next.run(request)).await).await
}
