//! Webhooks as pure values and rules: endpoints, deliveries, signatures, and where a request may go.
//! [`crate::delivery`] does the sending.

pub mod delivery;
pub mod endpoint;
pub mod guard;
pub mod outbox_event;
pub mod queue;
pub mod signing;
#[cfg(test)]
mod tests;

use std::num::{NonZeroU16, NonZeroU32};
use std::path::PathBuf;

use serde::Deserialize;

/// The settings for sending webhooks. `config/default.toml` explains each one.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeliveryPolicy {
    pub allow_private_targets: bool,
    pub ca_certificates: Option<PathBuf>,
    pub timeout_ms: NonZeroU32,
    pub first_retry_ms: NonZeroU32,
    pub retention_days: NonZeroU16,
}
