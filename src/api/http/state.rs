//! The one application state, from which a handler takes the parts that it needs.

use std::sync::Arc;

use axum::extract::FromRef;

use super::auth::Authenticator;
use super::stream::Streams;
use crate::delivery::Dispatcher;
use crate::engine::Engine;
use crate::settings::Settings;

#[derive(Clone)]
pub struct AppState {
    pub engine: Engine,
    pub authenticator: Arc<Authenticator>,
    pub dispatcher: Arc<Dispatcher>,
    pub settings: Arc<Settings>,
    pub streams: Arc<Streams>,
}

macro_rules! parts {
    ($($field:ident: $part:ty),*) => {
        $(impl FromRef<AppState> for $part {
            fn from_ref(state: &AppState) -> Self {
                state.$field.clone()
            }
        })*
    };
}

parts!(engine: Engine, authenticator: Arc<Authenticator>, dispatcher: Arc<Dispatcher>, settings: Arc<Settings>, streams: Arc<Streams>);
