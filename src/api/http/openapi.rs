//! The OpenAPI document, made from the routes and their types.

use axum::http::Method;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::error::Dialect;
use super::events::Events;
use super::ignored;
use super::route::{Content, Route, inlining};
use crate::limits::TEXT_CHARS_MAX;
use crate::values::text::Token;

const INTRODUCTION: &str = "A credit-card account engine. The /v3 prefix is optional, and so is /credit after it. \
    Amounts are exact decimals: do not read them as floats. On a GET under /v3, fields=a,b keeps only those fields. \
    The schema of a stream is that of the data of each of its events.";

pub fn document(routes: &[Route]) -> Value {
    let mut replies = SchemaSettings::draft2020_12()
        .for_serialize()
        .with(|settings| settings.definitions_path = "/components/schemas".into())
        .with_transform(RecursiveTransform(forbid_null))
        .into_generator();
    let mut paths = json!({});
    for route in routes {
        paths[&route.path][route.method.as_str().to_ascii_lowercase()] = operation(route, &mut replies);
    }
    let events = Events::of(routes, &mut replies);
    let mut document = json!({
        "openapi": "3.1.0",
        "info": { "title": "Revolve", "version": env!("CARGO_PKG_VERSION"), "description": INTRODUCTION },
        "security": [{ "basic": [] }, { "bearer": [] }],
        "paths": paths,
        "webhooks": events.webhooks(),
        "components": {
            "schemas": replies.take_definitions(true),
            "headers": {
                "Revolve-Ignored": { "description": ignored::DESCRIPTION, "schema": { "type": "string" } },
            },
            "securitySchemes": {
                "basic": { "type": "http", "scheme": "basic", "description": "The key's id and secret." },
                "bearer": { "type": "http", "scheme": "bearer", "description": "The key, as id:secret." },
            },
        },
    });
    events.describe_feed(&mut document);
    document
}

/// Removes `null` from a schema, because a reply leaves out a field that has no value.
fn forbid_null(schema: &mut Schema) {
    for keyword in ["type", "enum", "anyOf"] {
        if let Some(Value::Array(choices)) = schema.get_mut(keyword) {
            choices.retain(|choice| !(choice.is_null() || choice == "null" || choice["type"] == "null"));
        }
    }
}

fn content(contents: &[Content], generator: &mut SchemaGenerator) -> Map<String, Value> {
    contents
        .iter()
        .map(|(media_type, schema)| (media_type.to_string(), json!({ "schema": schema(generator) })))
        .collect()
}

fn operation(route: &Route, replies: &mut SchemaGenerator) -> Value {
    let words = route.summary.split(|it: char| !it.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let refusal = content(&[Dialect::of(&route.path).content()], replies);
    let done = content(&route.replies, replies);
    let headers = json!({ "Revolve-Ignored": { "$ref": "#/components/headers/Revolve-Ignored" } });
    let mut operation = json!({
        "operationId": words.collect::<Vec<_>>().join("_").to_ascii_lowercase(),
        "summary": route.summary,
        "tags": [route.tag],
        "parameters": parameters(route),
        "responses": {
            route.status.as_str(): { "description": "Done", "headers": headers, "content": done },
            "4XX": { "description": "Refused; nothing was changed", "headers": headers, "content": refusal },
            "500": { "description": "The server failed; its log has the cause", "content": refusal },
            "503": { "description": "The database failed; retry with the same token or key", "content": refusal },
        },
    });
    if let Some((status, meaning)) = route.other_status {
        operation["responses"][status.as_str()] =
            json!({ "description": meaning, "headers": headers, "content": done });
    }
    match route.role {
        Some(role) => operation["x-role"] = role.to_string().into(),
        None => operation["security"] = json!([]),
    }
    if let Some(body) = route.body {
        operation["requestBody"] = json!({ "required": true, "content": content(&[body], &mut inlining()) });
    }
    operation
}

fn parameters(route: &Route) -> Vec<Value> {
    let in_path = route.path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    let of_path = in_path.map(|name| {
        let given = route.path_schemas.iter().find(|(described, _)| *described == name);
        let schema = given.map_or_else(|| inlining().subschema_for::<Token>(), |(_, schema)| schema.clone());
        json!({ "name": name, "in": "path", "required": true, "schema": schema })
    });
    let of_query = route
        .parameters()
        .into_iter()
        .map(|it| json!({ "name": it.name, "in": "query", "required": it.is_required, "schema": it.schema }));
    let idempotency = (route.method == Method::POST && route.body.is_some()).then(|| {
        let schema = json!({ "type": "string", "minLength": 1, "maxLength": TEXT_CHARS_MAX });
        json!({ "name": "Idempotency-Key", "in": "header", "required": false, "schema": schema })
    });
    of_path.chain(of_query).chain(idempotency).collect()
}

#[cfg(test)]
mod tests {
    use std::{env, fs};

    use strum::VariantArray;

    use super::*;
    use crate::webhooks::outbox_event::Topic;

    /// Describes a sandbox, since that has every route.
    fn whole_document() -> Value {
        document(&crate::api::routes(true))
    }

    #[test]
    fn the_checked_in_document_is_current() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/openapi.json");
        let generated = format!("{:#}\n", whole_document());
        if env::var("UPDATE_OPENAPI").is_ok_and(|value| value == "1") {
            fs::write(path, &generated).unwrap();
        }
        let checked_in = fs::read_to_string(path).unwrap_or_default();
        assert!(
            checked_in.lines().eq(generated.lines()),
            "openapi.json is missing or differs from the routes. \
             Rewrite it with `UPDATE_OPENAPI=1 cargo test --lib openapi`, and review the diff."
        );
    }

    #[test]
    fn every_topic_is_described() {
        let document = whole_document();
        for topic in Topic::VARIANTS {
            let is_described = document["webhooks"].get(topic.to_string()).is_some();
            assert!(is_described, "no route says `.announced_as` for {topic}");
        }
    }

    #[test]
    fn a_route_describes_the_query_that_its_handler_takes() {
        let document = whole_document();
        let parameters =
            |path: &str| document["paths"][path]["get"]["parameters"].as_array().unwrap().clone();

        let webhooks = parameters("/v3/credit/webhooks");
        let names: Vec<_> = webhooks.iter().map(|parameter| parameter["name"].as_str().unwrap()).collect();
        assert_eq!(names, ["count", "start_index", "cursor", "sort_by", "active", "fields"]);
        assert!(webhooks.iter().all(|parameter| parameter["required"] == false));
        assert_eq!(webhooks[0]["schema"], json!({ "type": "integer", "minimum": 1, "maximum": 100 }));
        assert_eq!(webhooks[3]["schema"]["enum"][5], "-name");

        let detail = parameters("/openapi/broker/journal/cash/detail");
        assert_eq!(detail[0]["name"], "account_id");
        assert_eq!(detail[0]["required"], true);
        assert_eq!(detail[0]["schema"].get("x-required"), None);
    }
}
