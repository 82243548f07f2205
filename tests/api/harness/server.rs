use std::fs::{self, File};
use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::LazyLock;

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::{CONTENT_TYPE, HeaderMap};
use serde_json::{Value, json};

use super::{CONTRACT, Database, Head};

const LOG: &str = "server.log";
const CLOCK: &str = "2026-03-01T00:00:00-05:00";
pub const KEY: &str = "tests:a-secret-for-tests";

/// A running `revolve`, which is killed when this is dropped.
pub struct Server {
    pub database: Database,
    pub url: String,
    /// What the server printed before its address.
    pub greeting: String,
    pub output: Lines<BufReader<ChildStdout>>,
    process: Child,
    client: Client,
}

#[derive(Debug, PartialEq)]
pub struct Reply {
    pub status: u16,
    pub body: Value,
}

impl Server {
    /// Starts a sandbox whose clock stands at the start of March 2026 in New York.
    pub fn new() -> Self {
        Self::with_settings(&[])
    }

    pub fn with_settings(variables: &[(&str, &str)]) -> Self {
        let database = Database::new();
        let mut command = database.command("serve");
        command.args(["--clock", CLOCK]).env("REVOLVE_API_KEY", KEY).envs(variables.iter().copied());
        Self::spawn(&database, &mut command)
    }

    /// Starts a server on the given database. A new database becomes a live one, not a sandbox.
    pub fn on(database: &Database) -> Self {
        Self::on_with(database, &[])
    }

    pub fn on_with(database: &Database, variables: &[(&str, &str)]) -> Self {
        Self::spawn(
            database,
            database.command("serve").env("REVOLVE_API_KEY", KEY).envs(variables.iter().copied()),
        )
    }

    /// Reads the document from a sandbox, which has every route. The server is one of its own, so that no test
    /// finds this request in its log or its metrics.
    pub(super) fn sandbox_document() -> Value {
        let database = Database::new();
        Self::start(&database, database.command("serve").args(["--clock", CLOCK])).document()
    }

    pub fn spawn(database: &Database, command: &mut Command) -> Self {
        // The schemas are compiled first, so that no test waits for that while a timeout is running.
        LazyLock::force(&CONTRACT);
        Self::start(database, command)
    }

    fn start(database: &Database, command: &mut Command) -> Self {
        let log = File::options().create(true).append(true).open(database.folder.path().join(LOG)).unwrap();
        command.args(["--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).stderr(log);
        let mut process = command.spawn().unwrap();
        let output = BufReader::new(process.stdout.take().unwrap()).lines();
        // The tests speak no TLS, but the client wants to be told how it would.
        #[allow(deprecated, reason = "it is the provider that the product links")]
        rustls::crypto::ring::default_provider().install_default().ok();
        let client = Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .tls_certs_only([])
            .timeout(std::time::Duration::from_secs(120))
            .build()
            .unwrap();
        let mut server = Self {
            database: database.clone(),
            url: String::new(),
            greeting: String::new(),
            output,
            process,
            client,
        };
        while server.url.is_empty() {
            let line = server.output.next().expect("the server ended before it listened").unwrap();
            match line.strip_prefix("Listening on ") {
                Some(url) => server.url = url.to_owned(),
                None => server.greeting += &line,
            }
        }
        server
    }

    /// Kills the server without warning, and gives its database.
    pub fn crash(self) -> Database {
        self.database.clone()
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Gives a column of every event, in order. Reading the feed first has given them all their positions.
    pub fn outbox(&self, column: &str) -> Vec<String> {
        self.get("/v3/events?cursor=now").ok();
        self.database.select(&format!("SELECT {column} FROM outbox ORDER BY position"))
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.database.folder.path().join(LOG)).unwrap_or_default()
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.process.wait().unwrap()
    }

    pub fn without_key(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.url))
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.without_key(method, path).bearer_auth(KEY)
    }

    pub fn get(&self, path: &str) -> Reply {
        Reply::of(self.request(Method::GET, path))
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        Reply::of(self.request(Method::POST, path).body(body.to_string()))
    }

    pub fn put(&self, path: &str, body: Value) -> Reply {
        Reply::of(self.request(Method::PUT, path).body(body.to_string()))
    }

    pub fn document(&self) -> Value {
        serde_json::from_slice(
            &self.without_key(Method::GET, "/openapi.json").send().unwrap().bytes().unwrap(),
        )
        .unwrap()
    }

    /// Lists every route with its entry in the OpenAPI document.
    pub fn operations(&self) -> Vec<(Method, String, Value)> {
        let mut operations = Vec::new();
        for (path, methods) in self.document()["paths"].as_object().unwrap() {
            for (method, operation) in methods.as_object().unwrap() {
                operations.push((method.to_uppercase().parse().unwrap(), path.clone(), operation.clone()));
            }
        }
        operations
    }

    /// Gives the data of each server-sent event as it comes.
    pub fn stream(&self, path: &str, last_event_id: &str) -> impl Iterator<Item = Value> + use<> {
        let request = self
            .request(Method::GET, path)
            .header("Accept", "text/event-stream")
            .header("Last-Event-ID", last_event_id);
        let response = request.send().unwrap().error_for_status().unwrap();
        let url = response.url().clone();
        let media_type = response.headers()[CONTENT_TYPE].to_str().unwrap().to_owned();
        let lines = BufReader::new(response).lines().map(Result::unwrap);
        let events =
            lines.filter_map(|line| Some(serde_json::from_str(line.strip_prefix("data: ")?).unwrap()));
        events.inspect(move |event| {
            CONTRACT.assert_reply(
                &Head { method: &Method::GET, url: &url, status: 200, media_type: &media_type },
                event,
            );
        })
    }

    /// Moves the sandbox's clock. A bare date means 17:00 UTC, around noon in New York.
    pub fn advance(&self, to: &str) {
        let now = if to.contains('T') { to.to_owned() } else { format!("{to}T17:00:00Z") };
        self.post("/sandbox/clock", json!({ "now": now })).ok();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
        if std::thread::panicking() {
            println!("the server's log:\n{}", self.log());
        }
    }
}

impl Reply {
    pub fn of(request: RequestBuilder) -> Self {
        Self::try_of(request).expect("a reply")
    }

    /// Sends the request, and gives `None` if the connection failed.
    pub fn try_of(request: RequestBuilder) -> Option<Self> {
        Self::with_headers(request).map(|(reply, _)| reply)
    }

    /// Like [`Self::try_of`], with the reply's headers. Each reply is checked against the OpenAPI document.
    pub fn with_headers(request: RequestBuilder) -> Option<(Self, HeaderMap)> {
        let (client, request) = request.build_split();
        let request = request.unwrap();
        let method = request.method().clone();
        let response = client.execute(request).ok()?;
        let url = response.url().clone();
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        let body = serde_json::from_slice(&response.bytes().ok()?).expect("every reply is JSON");
        assert!(!has_null(&body), "absent fields are left out, never null: {body}");
        let media_type = headers[CONTENT_TYPE].to_str().unwrap();
        CONTRACT.assert_reply(&Head { method: &method, url: &url, status, media_type }, &body);
        Some((Self { status, body }, headers))
    }

    #[track_caller]
    pub fn ok(self) -> Value {
        self.expect(200)
    }

    #[track_caller]
    pub fn created(self) -> Value {
        self.expect(201)
    }

    #[track_caller]
    pub fn items(self) -> Vec<Value> {
        self.ok()["data"].as_array().unwrap().clone()
    }

    /// Checks both of the error's shapes, and that its message names each of `words`.
    #[track_caller]
    pub fn refused(self, status: u16, words: &str) {
        let body = self.expect(status);
        let message = body["error_message"].as_str().unwrap();
        assert!(words.split(' ').all(|word| message.contains(word)), "{message:?} does not name {words}");
        assert!(body["error_code"].as_str().unwrap().starts_with(&status.to_string()));
        assert_eq!(
            (body["code"].to_string(), &body["message"]),
            (super::text(&body["error_code"]), &body["error_message"])
        );
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.body);
        self.body
    }
}

fn has_null(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_null),
        Value::Object(fields) => fields.values().any(has_null),
        other => other.is_null(),
    }
}
