//! Checks replies and events against the OpenAPI document that the server itself gives.
//!
//! The harness passes everything that it receives through here, so each test also shows that a client which was
//! generated from the document can read what that test was sent.

use std::collections::HashMap;
use std::sync::{LazyLock, OnceLock};

use boon::{Compiler, SchemaIndex, Schemas};
use reqwest::{Method, Url};
use serde_json::{Value, json};

use super::Server;

/// The name under which the schemas are compiled. Nothing is fetched from it.
const RESOURCE: &str = "urn:revolve:openapi";
const JSON: &str = "application/json";

pub static CONTRACT: LazyLock<Contract> = LazyLock::new(|| Contract::of(Server::sandbox_document()));

pub struct Contract {
    document: Value,
    whole: Validator,
    /// For replies that `?fields=` has trimmed, in which no field is required.
    trimmed: OnceLock<Validator>,
}

/// The schemas of all replies and events, each found by its text.
struct Validator {
    schemas: Schemas,
    by_text: HashMap<String, SchemaIndex>,
}

/// What a reply says of itself, apart from its body.
pub struct Head<'a> {
    pub method: &'a Method,
    pub url: &'a Url,
    pub status: u16,
    pub media_type: &'a str,
}

fn values(object: &Value) -> impl Iterator<Item = &Value> {
    object.as_object().into_iter().flat_map(|members| members.values())
}

fn operations(document: &Value) -> impl Iterator<Item = &Value> {
    values(&document["paths"]).flat_map(values)
}

/// The schemas of a request's body or of a response, one for each media type.
fn schemas_of(message: &Value) -> impl Iterator<Item = &Value> {
    values(&message["content"]).map(|content| &content["schema"])
}

/// Makes an undeclared field an error. The document itself allows them, so that later versions can add fields.
/// `is_part` marks a schema that gives only some of its object's fields.
fn close_objects(schema: &mut Value, is_part: bool) {
    let Value::Object(keywords) = schema else { return };
    let has_fields = keywords.contains_key("properties");
    let mut has_parts = keywords.contains_key("$ref");
    for (keyword, inner) in keywords.iter_mut() {
        match (keyword.as_str(), inner) {
            ("properties", Value::Object(fields)) => {
                fields.values_mut().for_each(|it| close_objects(it, false))
            }
            ("items" | "additionalProperties", inner) => close_objects(inner, false),
            ("allOf" | "anyOf" | "oneOf", Value::Array(parts)) => {
                has_parts = true;
                parts.iter_mut().for_each(|part| close_objects(part, is_part || has_fields));
            }
            _ => {}
        }
    }
    if has_fields && !is_part && !keywords.contains_key("additionalProperties") {
        let keyword = if has_parts { "unevaluatedProperties" } else { "additionalProperties" };
        keywords.insert(keyword.to_owned(), false.into());
    }
}

fn require_nothing(schema: &mut Value) {
    match schema {
        Value::Array(items) => items.iter_mut().for_each(require_nothing),
        Value::Object(members) => {
            members.retain(|name, value| name != "required" || !value.is_array());
            members.values_mut().for_each(require_nothing);
        }
        _ => {}
    }
}

impl Validator {
    fn new(document: &Value, amend: fn(&mut Value)) -> Self {
        let replies = operations(document).flat_map(|operation| values(&operation["responses"]));
        let events = values(&document["webhooks"]).map(|webhook| &webhook["post"]["requestBody"]);
        let distinct: HashMap<_, _> = replies
            .chain(events)
            .flat_map(schemas_of)
            .map(|schema| (schema.to_string(), schema.clone()))
            .collect();
        let (texts, mut roots): (Vec<_>, Vec<_>) = distinct.into_iter().unzip();
        let mut shared = document["components"]["schemas"].clone();
        for schema in roots.iter_mut().chain(shared.as_object_mut().unwrap().values_mut()) {
            close_objects(schema, false);
            amend(schema);
        }

        let mut compiler = Compiler::new();
        compiler.enable_format_assertions();
        compiler
            .add_resource(RESOURCE, json!({ "components": { "schemas": shared }, "roots": roots }))
            .unwrap();
        let mut schemas = Schemas::new();
        let compile =
            |(at, text)| (text, compiler.compile(&format!("{RESOURCE}#/roots/{at}"), &mut schemas).unwrap());
        let by_text = texts.into_iter().enumerate().map(compile).collect();
        Self { schemas, by_text }
    }

    fn check(&self, schema: &Value, body: &Value) -> Result<(), String> {
        self.schemas.validate(body, self.by_text[&schema.to_string()]).map_err(|error| format!("{error:#}"))
    }
}

/// If `path` is of `template`, tells which of its parts are fixed. `/v3` is optional, and so is `/credit`.
fn fixed_parts(template: &str, path: &str) -> Option<Vec<bool>> {
    let (template, path) = match template.strip_prefix("/v3") {
        Some(bare) => (bare, path.strip_prefix("/v3").unwrap_or(path)),
        None => (template, path),
    };
    let has_credit = path.starts_with("/credit/");
    let template = template.strip_prefix("/credit").filter(|_| !has_credit).unwrap_or(template);
    let fixed = |(wanted, part): (&str, &str)| match wanted.starts_with('{') {
        true => (!part.is_empty()).then_some(false),
        false => (wanted == part).then_some(true),
    };
    if template.split('/').count() != path.split('/').count() {
        return None;
    }
    template.split('/').zip(path.split('/')).map(fixed).collect()
}

impl Contract {
    fn of(document: Value) -> Self {
        Self { whole: Validator::new(&document, |_| ()), trimmed: OnceLock::new(), document }
    }

    /// Finds the operation as the router does, for which a fixed part of a path comes before a parameter.
    fn operation(&self, method: &Method, path: &str) -> Option<&Value> {
        let path = path.trim_end_matches('/');
        let paths = self.document["paths"].as_object().unwrap().iter();
        let matching = paths.filter_map(|(template, methods)| Some((fixed_parts(template, path)?, methods)));
        let (_, methods) = matching.max_by(|one, other| one.0.cmp(&other.0))?;
        methods.get(method.as_str().to_ascii_lowercase())
    }

    /// Checks a reply's body, or for a stream, the data of one event.
    pub fn check_reply(&self, head: &Head, body: &Value) -> Result<(), String> {
        let Head { method, url, status, media_type } = *head;
        if url.path() == "/openapi.json" && status == 200 {
            return Ok(());
        }
        let Some(operation) = self.operation(method, url.path()) else {
            return self.check_refusal_of_unknown_route(head, body);
        };
        let responses = &operation["responses"];
        let response = responses.get(status.to_string()).or(responses.get(format!("{}XX", status / 100)));
        let response = response.ok_or("the status is not documented")?;
        let content = response["content"].get(media_type).ok_or("the media type is not documented")?;
        let is_trimmed = status == 200 && url.query_pairs().any(|(name, _)| name.starts_with("fields"));
        let validator = match is_trimmed {
            true => self.trimmed.get_or_init(|| Validator::new(&self.document, require_nothing)),
            false => &self.whole,
        };
        validator.check(&content["schema"], body)
    }

    /// A route that is not documented must not be served, and its refusal must be that of some dialect.
    fn check_refusal_of_unknown_route(&self, head: &Head, body: &Value) -> Result<(), String> {
        let reasons =
            ["NOT_FOUND", "METHOD_NOT_ALLOWED", "UNAUTHORIZED", "INSUFFICIENT_ROLE", "RATE_LIMITED"];
        let is_refused = head.status / 100 == 4 && reasons.iter().any(|reason| body["reason"] == *reason);
        let refusals = operations(&self.document).map(|operation| &operation["responses"]["4XX"]);
        let mut shapes = refusals.filter_map(|refusal| refusal["content"].get(head.media_type));
        let is_documented =
            is_refused && shapes.any(|shape| self.whole.check(&shape["schema"], body).is_ok());
        is_documented.then_some(()).ok_or_else(|| "the route is not documented".to_owned())
    }

    /// Checks the body of a request to a webhook's endpoint.
    pub fn check_delivery(&self, body: &Value) -> Result<(), String> {
        // Marqeta's events come in a list under their topic, and Webull's stands alone.
        let first = body.as_object().and_then(|members| members.iter().next());
        let topic = first.filter(|(_, events)| events.is_array()).map_or("journals", |(topic, _)| topic);
        let webhook = self.document["webhooks"].get(topic).ok_or("the topic is not documented")?;
        self.whole.check(&webhook["post"]["requestBody"]["content"][JSON]["schema"], body)
    }

    #[track_caller]
    pub fn assert_reply(&self, head: &Head, body: &Value) {
        if let Err(fault) = self.check_reply(head, body) {
            let Head { method, url, status, .. } = head;
            panic!("the {status} of {method} {} breaks the OpenAPI document: {fault}\n{body}", url.path());
        }
    }

    #[track_caller]
    pub fn assert_delivery(&self, body: &str) {
        if let Err(fault) = self.check_delivery(&serde_json::from_str(body).unwrap()) {
            panic!("a delivery breaks the OpenAPI document: {fault}\n{body}");
        }
    }
}
