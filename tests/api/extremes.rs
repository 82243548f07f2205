//! Extreme values in every documented field and parameter of requests that are otherwise sound.

use reqwest::Method;
use serde_json::{Value, json};

use crate::harness::{Reply, Server, text};
use crate::stored::{requests, restored};

const EXTREMES: &str = r#"[
    0, -1, 4294967295, 9223372036854775807, -9223372036854775808, 999999999.99, 1e28, 0.000000001,
    "", "\u0000", "\u0001", "0000-01-01", "9999-12-31", "0000-01-01T00:00:00Z", "9999-12-31T23:59:59.999Z", [], {}
]"#;

/// Lists the places where a body has a value, and those beside them where its schema allows one.
fn places(schema: &Value, body: &Value, at: &str) -> Vec<(String, String)> {
    let schema = schema["anyOf"].get(0).unwrap_or(schema);
    if let Some(first) = body.get(0) {
        return places(&schema["items"], first, &format!("{at}/0"));
    }
    let fields = schema["properties"].as_object().filter(|_| body.is_object()).into_iter().flatten();
    let within = |(name, field): (&String, _)| {
        [vec![(at.to_owned(), name.clone())], places(field, &body[name], &format!("{at}/{name}"))].concat()
    };
    fields.flat_map(within).collect()
}

fn is_of(template: &str, path: &str) -> bool {
    let template =
        Vec::from_iter(template.trim_start_matches("/v3").trim_start_matches("/credit").split('/'));
    template.len() == path.split('/').count()
        && template
            .iter()
            .zip(path.split('/'))
            .all(|(wanted, part)| *wanted == part || (wanted.starts_with('{') && *wanted != "{event_type}"))
}

#[test]
fn no_value_causes_a_server_error() {
    let server = Server::on(&restored());
    let extremes = serde_json::from_str::<Vec<Value>>(EXTREMES).unwrap();
    let operations = server.operations();
    let mut sent = 0;
    let mut send = |method, path: &str, body: String| {
        let request = server.request(method, path).body(body.clone());
        // A stream does not end, so only its status is read.
        let is_stream = path.contains("/events/journals");
        let status =
            if is_stream { request.send().unwrap().status().as_u16() } else { Reply::of(request).status };
        assert!(status < 500, "{path} {body}: {status}");
        sent += 1;
    };
    for line in requests().filter(|line| line.get("body").is_some() && line["path"] != "/webhooks") {
        let path = text(&line["path"]);
        let mut sound = line["body"].clone();
        let is_its = |(method, template, _): &&(Method, String, Value)| {
            method == Method::POST && is_of(template, &path) && !template.ends_with("batch")
        };
        let schema = &operations.iter().find(is_its).unwrap().2["requestBody"]["content"]["application/json"]
            ["schema"];
        sound.as_object_mut().unwrap().remove("token");
        for (parent, name) in places(schema, &sound, "") {
            for extreme in &extremes {
                let mut body = sound.clone();
                body.pointer_mut(&parent).unwrap()[&name] = extreme.clone();
                send(Method::POST, &path, body.to_string());
            }
        }
    }
    for (_, path, operation) in operations.iter().filter(|(method, ..)| method == Method::GET) {
        let path = path.replace("{account_token}", "a");
        for parameter in operation["parameters"].as_array().unwrap().iter().filter(|it| it["in"] == "query") {
            for extreme in extremes.iter().map(|it| it.as_str().map_or(it.to_string(), str::to_owned)) {
                let value: String = form_urlencoded::byte_serialize(extreme.as_bytes()).collect();
                send(Method::GET, &format!("{path}?{}={value}", text(&parameter["name"])), String::new());
            }
        }
    }
    assert!(sent > 5000, "only {sent} requests were sent");
    // What was accepted must not trouble the scheduler either.
    server.post("/sandbox/clock", json!({ "now": "2026-08-01T00:00:00Z" })).ok();
    server.database.assert_verifies();
}
