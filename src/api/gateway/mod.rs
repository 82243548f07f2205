//! The routes that a card processor calls, and the exceptions that they leave.

mod exceptions;
mod jit;
mod webhook;

pub use self::jit::{BalanceOut, balance};
use super::http::route::{Route, section};
use crate::keys::Role;

pub fn routes() -> Vec<Route> {
    let of_processor = [jit::route(), webhook::route()].map(|route| route.needs(Role::Gateway));
    section("Gateway", "/v3/gateway", of_processor.into_iter().chain(exceptions::routes()))
}
