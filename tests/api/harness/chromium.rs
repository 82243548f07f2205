//! Headless Chromium, driven through the few WebDriver commands that the test needs.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use base64::Engine as _;
use reqwest::Method;
use reqwest::blocking::Client;
use serde_json::{Value, json};

use super::{eventually, text};

const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";
const ENTER: &str = "\u{e007}";

pub struct Chromium {
    driver: Child,
    client: Client,
    url: String,
}

impl Chromium {
    /// `chromedriver` must be on the PATH.
    pub fn start() -> Self {
        let mut driver = Command::new("chromedriver")
            .arg("--port=0")
            .stdout(Stdio::piped())
            .spawn()
            .expect("chromedriver");
        let port =
            |line: String| Some(line.split_once("successfully on port ")?.1.trim_end_matches('.').to_owned());
        let port = BufReader::new(driver.stdout.as_mut().unwrap())
            .lines()
            .find_map(|line| port(line.unwrap()))
            .unwrap();
        let client = Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .timeout(std::time::Duration::from_secs(120))
            .build()
            .unwrap();
        let mut browser = Self { driver, client, url: format!("http://127.0.0.1:{port}/session") };
        let quiet = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
            --disable-component-update --disable-sync --disable-dev-shm-usage --lang=en-US --hide-scrollbars";
        // Chromium will not start as root with its sandbox.
        let is_root = Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n");
        let flags: Vec<_> = quiet.split_whitespace().chain(is_root.then_some("--no-sandbox")).collect();
        let session = browser.post(
            "",
            json!({ "capabilities": { "alwaysMatch": { "goog:chromeOptions": { "args": flags } } } }),
        );
        browser.url += &format!("/{}", text(&session["sessionId"]));
        browser
    }

    #[track_caller]
    fn call(&self, method: Method, path: &str, body: String) -> Value {
        let response = self.client.request(method, format!("{}{path}", self.url)).body(body).send().unwrap();
        let status = response.status();
        let mut reply = serde_json::from_slice::<Value>(&response.bytes().unwrap()).unwrap();
        assert!(status.is_success(), "{path}: {}", reply["value"]["message"]);
        reply["value"].take()
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        self.call(Method::POST, path, body.to_string())
    }

    #[track_caller]
    fn element(&self, xpath: &str) -> String {
        format!(
            "/element/{}",
            text(&self.post("/element", json!({ "using": "xpath", "value": xpath }))[ELEMENT])
        )
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    pub fn text(&self) -> String {
        text(&self.evaluate("document.body.innerText"))
    }

    /// Replaces what is in the first field with this label.
    #[track_caller]
    pub fn fill(&self, label: &str, keys: &str) {
        let field = self.element(&format!("//label[starts-with(., '{label}')]/input"));
        self.post(&format!("{field}/clear"), json!({}));
        self.post(&format!("{field}/value"), json!({ "text": keys }));
    }

    /// Presses Enter on the first link or button with this text, and waits for the next page.
    #[track_caller]
    pub fn press(&self, name: &str) {
        self.evaluate("window.isOld = true");
        self.post(
            &format!("{}/value", self.element(&format!("//*[self::a or self::button][. = '{name}']"))),
            json!({ "text": ENTER }),
        );
        eventually("the next page", || {
            self.evaluate("!window.isOld && document.readyState == 'complete'") == true
        });
    }

    pub fn resize(&self, width: u64, height: u64) {
        let metrics = json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.post(
            "/goog/cdp/execute",
            json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": metrics }),
        );
    }

    pub fn screenshot(&self) -> Vec<u8> {
        base64::engine::general_purpose::STANDARD
            .decode(text(&self.call(Method::GET, "/screenshot", String::new())))
            .unwrap()
    }
}

impl Drop for Chromium {
    fn drop(&mut self) {
        self.client.delete(&self.url).send().ok();
        self.driver.kill().ok();
        self.driver.wait().ok();
    }
}
