//! Connections: accepting them within bounds, with TLS if it is set up, and letting them end at a stop.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;

use crate::api::Service;
use crate::limits::{ACCEPT_RETRY_WAIT, HEADER_BYTES_MAX, SHUTDOWN_TIMEOUT};
use crate::settings::HttpPolicy;

pub struct Listener {
    pub url: String,
    socket: TcpListener,
    policy: HttpPolicy,
    tls: RwLock<Option<TlsAcceptor>>,
    /// Each open connection holds one.
    permits: Arc<Semaphore>,
    open: GracefulShutdown,
}

tokio::task_local! {
    // A connection's task serves all of its requests, so the address can travel with the task.
    static CLIENT_ADDRESS: IpAddr;
}

/// The address that the running request came from. Behind a proxy, it is the proxy's.
pub(super) fn client_address() -> IpAddr {
    CLIENT_ADDRESS.try_with(|address| *address).unwrap_or(Ipv4Addr::UNSPECIFIED.into())
}

impl HttpPolicy {
    fn tls(&self) -> Result<Option<TlsAcceptor>> {
        let (certificate, key) = match (&self.tls_certificate, &self.tls_key) {
            (Some(certificate), Some(key)) => (certificate, key),
            (None, None) => return Ok(None),
            _ => bail!("the settings http.tls_certificate and http.tls_key go together"),
        };
        let chain = CertificateDer::pem_file_iter(certificate)
            .and_then(Iterator::collect)
            .with_context(|| format!("cannot read a PEM certificate from {}", certificate.display()))?;
        // The cause is left out, since it can quote the file.
        let key = PrivateKeyDer::from_pem_file(key)
            .ok()
            .with_context(|| format!("cannot read a PEM key from {}", key.display()))?;
        #[allow(deprecated, reason = "it builds with no more than a C compiler")]
        let provider = rustls::crypto::ring::default_provider();
        let config = rustls::ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .context("http.tls_certificate and http.tls_key do not make a pair")?;
        Ok(Some(Arc::new(config).into()))
    }
}

impl Listener {
    pub async fn bind(address: &str, policy: &HttpPolicy) -> Result<Self> {
        let tls = RwLock::new(policy.tls()?);
        let permits = Arc::new(Semaphore::new(policy.connections_max()));
        let socket = TcpListener::bind(address)
            .await
            .with_context(|| format!("cannot listen on {address}; --listen picks another address"))?;
        let url = format!("{}://{}", policy.scheme(), socket.local_addr()?);
        Ok(Self { url, socket, policy: policy.clone(), tls, permits, open: GracefulShutdown::new() })
    }

    /// Reads the certificate and its key again, for the connections to come. If that fails, the old ones stay.
    pub fn reload_certificate(&self) -> Result<()> {
        let tls = self.policy.tls()?;
        *self.tls.write().unwrap_or_else(PoisonError::into_inner) = tls;
        Ok(())
    }

    /// Serves until it is dropped. At the bound on connections, further ones wait in the system's queue.
    pub async fn accept(&self, service: Arc<Service>) {
        while let Ok(permit) = Arc::clone(&self.permits).acquire_owned().await {
            let (socket, client) = match self.socket.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    sleep(ACCEPT_RETRY_WAIT).await;
                    continue;
                }
            };
            socket.set_nodelay(true).ok();
            let client_timeout = self.policy.client_timeout();
            let mut socket = TimeoutStream::new(socket);
            socket.set_write_timeout(Some(client_timeout));
            let socket = Box::pin(socket);
            let tls = self.tls.read().unwrap_or_else(PoisonError::into_inner).clone();
            let service = service.clone();
            let watcher = self.open.watcher();
            tokio::spawn(CLIENT_ADDRESS.scope(client.ip(), async move {
                match tls {
                    None => serve_connection(socket, service, watcher, client_timeout).await,
                    Some(tls) => match timeout(client_timeout, tls.accept(socket)).await {
                        Ok(Ok(secured)) => serve_connection(secured, service, watcher, client_timeout).await,
                        _ => tracing::debug!("a TLS handshake failed"),
                    },
                }
                drop(permit);
            }));
        }
    }

    /// Stops accepting connections, and waits a bounded time for the requests that are under way.
    pub async fn close(self) {
        drop(self.socket);
        if timeout(SHUTDOWN_TIMEOUT, self.open.shutdown()).await.is_err() {
            tracing::warn!("stopping with connections still open");
        }
    }
}

async fn serve_connection(
    socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    service: Arc<Service>,
    watcher: Watcher,
    client_timeout: Duration,
) {
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(client_timeout)
        .max_buf_size(HEADER_BYTES_MAX)
        .serve_connection(
            TokioIo::new(socket),
            service_fn(move |request| Arc::clone(&service).answer(request)),
        );
    if let Err(error) = watcher.watch(connection).await {
        tracing::debug!("a connection ended: {error}");
    }
}
