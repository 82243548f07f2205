//! A webhook endpoint on loopback that answers by what a request holds, and can speak HTTPS.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use rcgen::{CertificateParams, CertifiedIssuer, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tokio_rustls::TlsAcceptor;

use crate::harness::{Server, eventually, text};

type Answer = dyn Fn(&str) -> Option<u16> + Send + Sync;

pub struct Endpoint {
    url: String,
    accepted: Arc<Mutex<Vec<Value>>>,
    _runtime: Runtime,
}

impl Endpoint {
    /// `answer` gives the status for a body, or `None` to leave the request hanging.
    pub fn new(answer: impl Fn(&str) -> Option<u16> + Send + Sync + 'static) -> Self {
        Self::start(Arc::new(answer), None)
    }

    /// Accepts everything, over HTTPS with a certificate for `name`.
    pub fn certified_by(authority: &CertifiedIssuer<KeyPair>, name: &str) -> Self {
        let key = KeyPair::generate().unwrap();
        let certificate =
            CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, authority).unwrap();
        #[allow(deprecated, reason = "it is the provider that the product links")]
        let provider = rustls::crypto::ring::default_provider();
        let config = rustls::ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(
                vec![certificate.der().clone()],
                PrivateKeyDer::Pkcs8(key.serialize_der().into()),
            )
            .unwrap();
        Self::start(Arc::new(|_| Some(200)), Some(Arc::new(config).into()))
    }

    fn start(answer: Arc<Answer>, tls: Option<TlsAcceptor>) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}/", listener.local_addr().unwrap());
        let accepted = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&accepted);
        let service = service_fn(move |request| respond(request, Arc::clone(&answer), Arc::clone(&log)));
        runtime.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let service = service.clone();
                let tls = tls.clone();
                tokio::spawn(async move {
                    let http = http1::Builder::new();
                    match tls {
                        None => http.serve_connection(TokioIo::new(socket), service).await.ok(),
                        Some(tls) => {
                            let secured = tls.accept(socket).await.ok()?;
                            http.serve_connection(TokioIo::new(secured), service).await.ok()
                        }
                    }
                });
            }
        });
        Self { url, accepted, _runtime: runtime }
    }

    /// Creates a webhook for journal entries and brokerage journals, and gives its path.
    pub fn subscribe(&self, server: &Server) -> String {
        let events = ["creditjournalentries", "journals"];
        let body = json!({ "name": "Test", "events": events, "config": { "url": self.url } });
        format!("/v3/webhooks/{}", text(&server.post("/v3/webhooks", body).created()["token"]))
    }

    /// Gives the accepted events, in the order of their arrival, once there are this many.
    #[track_caller]
    pub fn wait_for(&self, count: usize) -> Vec<Value> {
        eventually("events", || self.accepted.lock().unwrap().len() >= count);
        self.accepted.lock().unwrap().clone()
    }
}

async fn respond(
    request: Request<Incoming>,
    answer: Arc<Answer>,
    accepted: Arc<Mutex<Vec<Value>>>,
) -> Result<Response<String>, Infallible> {
    let body = request.into_body().collect().await.unwrap().to_bytes();
    let Some(status) = answer(str::from_utf8(&body).unwrap()) else { return std::future::pending().await };
    if status == 200 {
        let body: Value = serde_json::from_slice(&body).unwrap();
        let entries = body["creditjournalentries"].as_array().into_iter().flatten();
        accepted.lock().unwrap().extend(entries.chain(body.get("payload")).cloned());
    }
    Ok(Response::builder().status(status).body(String::new()).unwrap())
}
