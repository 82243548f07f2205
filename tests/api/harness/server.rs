use std::fs::{self, File};
use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use serde_json::{Value, json};

use super::Database;

const LOG: &str = "server.log";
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
        command
            .args(["--clock", "2026-03-01T00:00:00-05:00"])
            .env("REVOLVE_API_KEY", KEY)
            .envs(variables.iter().copied());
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

    pub fn spawn(database: &Database, command: &mut Command) -> Self {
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
        let lines =
            BufReader::new(request.send().unwrap().error_for_status().unwrap()).lines().map(Result::unwrap);
        lines.filter_map(|line| Some(serde_json::from_str(line.strip_prefix("data: ")?).unwrap()))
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
        let response = request.send().ok()?;
        let status = response.status().as_u16();
        let body = serde_json::from_slice(&response.bytes().ok()?).expect("every reply is JSON");
        assert!(!has_null(&body), "absent fields are left out, never null: {body}");
        Some(Self { status, body })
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
