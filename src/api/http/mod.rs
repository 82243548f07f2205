//! What the vendors' APIs and the console share: access, parsing, paging, errors and the OpenAPI document.

pub mod auth;
pub mod bodies;
pub mod error;
mod events;
pub mod extract;
pub mod fields;
mod form;
pub mod guard;
pub mod ignored;
pub mod listener;
pub mod openapi;
pub mod paging;
pub mod parameters;
pub mod query;
pub mod query_values;
pub mod reference;
pub mod route;
pub mod schemas;
pub mod service;
pub mod state;
pub mod stream;
