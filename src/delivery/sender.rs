//! Sends one signed request to one endpoint.

use std::error::Error;
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use anyhow::{Context, ensure};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::{Client, redirect};
use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use crate::limits::REPLY_BYTES_MAX;
use crate::values::clock;
use crate::values::text::Token;
use crate::webhooks::DeliveryPolicy;
use crate::webhooks::delivery::Attempt;
use crate::webhooks::endpoint::{Secret, Webhook};
use crate::webhooks::guard::Reach;
use crate::webhooks::signing;

#[derive(Clone)]
pub struct Sender {
    pub reach: Reach,
    clients: Arc<RwLock<Clients>>,
}

/// Each scheme has a client, because the allowed addresses depend on it and a resolver is not told the scheme.
struct Clients {
    https: Client,
    http: Client,
}

/// The connection is made to the very addresses that were checked, so a name cannot change in between.
struct GuardedResolver {
    reach: Reach,
    is_https: bool,
}

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let Self { reach, is_https } = *self;
        Box::pin(async move {
            let addresses: Vec<_> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            if !addresses.iter().all(|address| reach.allows(is_https, address.ip())) {
                return Err("the name resolves to an address that is not allowed".into());
            }
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

/// Adds the authorities of a PEM file to `roots`.
fn trust(roots: &mut RootCertStore, file: &Path) -> anyhow::Result<()> {
    // The cause is left out, since it can quote the file.
    let certificates: Vec<_> = CertificateDer::pem_file_iter(file)
        .and_then(Iterator::collect)
        .ok()
        .context("it is missing or not PEM")?;
    ensure!(!certificates.is_empty(), "it has no PEM certificate");
    Ok(certificates.into_iter().try_for_each(|certificate| roots.add(certificate))?)
}

impl Clients {
    fn new(reach: Reach, policy: &DeliveryPolicy) -> anyhow::Result<Self> {
        let timeout = Duration::from_millis(policy.timeout_ms.get().into());
        let mut roots = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() };
        if let Some(file) = &policy.ca_certificates {
            trust(&mut roots, file)
                .with_context(|| format!("cannot read webhooks.ca_certificates from {}", file.display()))?;
        }
        #[allow(
            deprecated,
            reason = "sqlx links this provider already, and a second would lengthen every cold build"
        )]
        let tls =
            rustls::ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
                .with_safe_default_protocol_versions()?
                .with_root_certificates(roots)
                .with_no_client_auth();
        // A proxy or a redirect would take the request past the guard.
        let client = |is_https| {
            let builder = Client::builder()
                .no_proxy()
                .redirect(redirect::Policy::none())
                .dns_resolver(GuardedResolver { reach, is_https });
            builder
                .tls_backend_preconfigured(tls.clone())
                .timeout(timeout)
                .user_agent(concat!("Revolve/", env!("CARGO_PKG_VERSION")))
                .build()
        };
        Ok(Self { https: client(true)?, http: client(false)? })
    }
}

impl Sender {
    pub fn new(reach: Reach, policy: &DeliveryPolicy) -> anyhow::Result<Self> {
        Ok(Self { reach, clients: Arc::new(Clients::new(reach, policy)?.into()) })
    }

    pub fn reload(&self, policy: &DeliveryPolicy) -> anyhow::Result<()> {
        let clients = Clients::new(self.reach, policy)?;
        *self.clients.write().unwrap_or_else(PoisonError::into_inner) = clients;
        Ok(())
    }

    fn client(&self, scheme: &str) -> Client {
        let clients = self.clients.read().unwrap_or_else(PoisonError::into_inner);
        if scheme == "https" { clients.https.clone() } else { clients.http.clone() }
    }

    pub async fn send(&self, webhook: &Webhook, id: &Token, body: String) -> Attempt {
        let (response_status, error) = match self.request(webhook, id, body).await {
            Ok(status) => (
                Some(status.as_u16()),
                (!status.is_success()).then(|| format!("the endpoint answered {status}")),
            ),
            Err(error) => (None, Some(error)),
        };
        Attempt { time: clock::system_now(), response_status, error }
    }

    async fn request(
        &self,
        webhook: &Webhook,
        id: &Token,
        body: String,
    ) -> Result<reqwest::StatusCode, String> {
        let endpoint = &webhook.endpoint;
        let now = clock::system_now();
        // The URL is checked again, because the setting may have changed since the endpoint was made.
        self.reach.check(&endpoint.url).map_err(|rule| format!("the URL {rule}"))?;
        let client = self.client(endpoint.url.scheme());
        let mut request = client.post(endpoint.url.clone()).header("content-type", "application/json");
        if let Some((Secret(username), Secret(password))) = &endpoint.credentials {
            request = request.basic_auth(username.as_str(), Some(password.as_str()));
        }
        let old_secret =
            webhook.old_secret.as_ref().filter(|(_, until)| now < *until).map(|(secret, _)| secret);
        let secrets: Vec<_> = old_secret.into_iter().chain(&endpoint.secret).collect();
        let signatures = signing::headers(&secrets, endpoint.algorithm, id.as_str(), now, &body);
        for (name, value) in
            endpoint.headers.iter().map(|(name, value)| (name.as_str(), value.clone())).chain(signatures)
        {
            request = request.header(name, value);
        }
        let mut response = request.body(body).send().await.map_err(describe)?;
        // The body is read only so that the connection can be used again. The status alone decides the
        // outcome.
        let mut read = 0;
        while let Some(chunk) =
            response.chunk().await.ok().flatten().filter(|chunk| read + chunk.len() <= REPLY_BYTES_MAX)
        {
            read += chunk.len();
        }
        Ok(response.status())
    }
}

/// Describes the innermost cause without the URL, whose query may hold a secret.
fn describe(error: reqwest::Error) -> String {
    let error = error.without_url();
    std::iter::successors(Some(&error as &dyn Error), |error| (*error).source())
        .last()
        .map(ToString::to_string)
        .unwrap_or_default()
}
