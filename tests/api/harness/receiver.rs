use std::sync::{Arc, Mutex};

use axum::http::{HeaderMap, StatusCode};
use serde_json::{Value, json};

use super::{CONTRACT, Server, eventually, text};

pub const SECRET: &str = "a-signing-secret-for-tests";

/// A webhook endpoint on loopback, which stops when this is dropped.
pub struct Receiver {
    pub url: String,
    /// The requests that it accepted.
    accepted: Arc<Mutex<Vec<Received>>>,
    _runtime: tokio::runtime::Runtime,
}

#[derive(Clone)]
pub struct Received {
    pub headers: HeaderMap,
    pub body: String,
}

impl Receiver {
    pub fn healthy() -> Self {
        Self::new(|| Some(204))
    }

    /// `answer` gives each request's status, or `None` to leave it hanging.
    pub fn new(answer: impl Fn() -> Option<u16> + Send + Sync + 'static) -> Self {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}/hook", listener.local_addr().unwrap());
        let accepted = Arc::new(Mutex::new(Vec::new()));
        let answer = Arc::new(answer);
        let log = Arc::clone(&accepted);
        let handle = move |headers: HeaderMap, body: String| async move {
            let Some(status) = answer() else { return std::future::pending().await };
            if status < 300 {
                log.lock().unwrap().push(Received { headers, body });
            }
            (StatusCode::from_u16(status).unwrap(), [("location", "/hook")])
        };
        runtime.spawn(async { axum::serve(listener, axum::Router::new().fallback(handle)).await });
        Self { url, accepted, _runtime: runtime }
    }

    /// Creates a webhook that sends these events here, and gives its path.
    pub fn subscribe(&self, server: &Server, events: &[&str]) -> String {
        let config = json!({ "url": self.url, "secret": SECRET, "basic_auth_username": "hook", "basic_auth_password": "a-password-for-the-tests" });
        let webhook = server
            .post("/v3/webhooks", json!({ "name": "Test", "events": events, "config": config }))
            .created();
        format!("/v3/webhooks/{}", text(&webhook["token"]))
    }

    pub fn requests(&self) -> Vec<Received> {
        self.accepted.lock().unwrap().clone()
    }

    /// Gives each event that has arrived so far, with its topic.
    pub fn events(&self) -> Vec<(String, Value)> {
        let of_request = |request: Received| {
            let body: Value = serde_json::from_str(&request.body).unwrap();
            match body.as_object().unwrap().iter().next().unwrap() {
                (topic, Value::Array(events)) => {
                    events.iter().map(|event| (topic.clone(), event.clone())).collect()
                }
                _ => vec![("journals".to_owned(), body)],
            }
        };
        self.requests().into_iter().flat_map(of_request).collect()
    }

    #[track_caller]
    pub fn wait_for(&self, count: usize) -> Vec<Value> {
        eventually("events", || self.events().len() >= count);
        self.events().into_iter().map(|(_, event)| event).collect()
    }
}

/// A panic in the endpoint's own task would fail no test, so its requests are checked when the test is done.
impl Drop for Receiver {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.requests().iter().for_each(|request| CONTRACT.assert_delivery(&request.body));
        }
    }
}

impl Received {
    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }
}
