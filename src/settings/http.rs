//! The settings of the HTTP server.

use std::num::{NonZeroU16, NonZeroU32};
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use crate::limits::CONNECTIONS_MAX;

/// The `[http]` table. `config/default.toml` explains each setting.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HttpPolicy {
    client_timeout_ms: NonZeroU32,
    connections_max: Option<NonZeroU16>,
    pub requests_per_second: Option<NonZeroU32>,
    pub tls_certificate: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
}

impl HttpPolicy {
    pub fn client_timeout(&self) -> Duration {
        Duration::from_millis(self.client_timeout_ms.get().into())
    }

    pub fn connections_max(&self) -> usize {
        self.connections_max.map_or(CONNECTIONS_MAX, |count| count.get().into())
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls_key.is_some() { "https" } else { "http" }
    }
}
