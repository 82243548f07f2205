//! `/docs`: the OpenAPI document as a page, which loads nothing and runs no script.

use maud::{DOCTYPE, Markup, PreEscaped, html};
use serde_json::Value;

use super::route::JSON;

const STYLE: &str = "
    :root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
    body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
    h2 { margin-top: 2.5rem } h3 { font-size: 1rem; margin: 1rem 0 .25rem }
    details { border-top: 1px solid #8884; padding: .5rem 0 } summary { cursor: pointer }
    summary b { display: inline-block; width: 4rem } code { overflow-wrap: anywhere }
    ul { margin: 0; padding-left: 1.25rem } small { opacity: .75 } nav a { margin-right: 1rem; white-space: nowrap }";

struct Reference<'a>(&'a Value);

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub fn page(document: &Value) -> Markup {
    let operations: Vec<_> = members(&document["paths"])
        .flat_map(|(path, methods)| {
            members(methods).map(move |(method, it)| (text(&it["tags"][0]), method, path, it))
        })
        .collect();
    let sections: Vec<_> = operations.chunk_by(|one, next| one.0 == next.0).collect();
    html! {
        (DOCTYPE)
        html lang="en" {
            meta charset="utf-8";
            meta name="viewport" content="width=device-width, initial-scale=1";
            title { "Revolve API" }
            style { (PreEscaped(STYLE)) }
            h1 { "Revolve API" }
            p { (text(&document["info"]["description"])) " Made from " a href="/openapi.json" { "openapi.json" } "." }
            nav { @for (at, section) in sections.iter().enumerate() { a href={ "#s" (at) } { (section[0].0) } " " } }
            @for (at, section) in sections.iter().enumerate() {
                h2 id={ "s" (at) } { (section[0].0) }
                @for (_, method, path, it) in *section { (Reference(document).operation(method, path, it)) }
            }
            h2 { "What a webhook sends" }
            @for (topic, it) in members(&document["webhooks"]) {
                details {
                    summary { code { (topic) } }
                    (Reference(document).fields(&it["post"]["requestBody"]["content"][JSON]["schema"]))
                }
            }
        }
    }
}

impl Reference<'_> {
    fn operation(&self, method: &str, path: &str, operation: &Value) -> Markup {
        let success = members(&operation["responses"]).next();
        html! {
            details {
                summary { b { (method.to_ascii_uppercase()) } (text(&operation["summary"])) br; small { code { (path) } } }
                p { @match operation["x-role"].as_str() { Some(role) => { "Needs the role " (role) "." } None => "Needs no key." } }
                @if items(&operation["parameters"]).next().is_some() {
                    h3 { "Parameters" }
                    ul { @for it in items(&operation["parameters"]) {
                        (self.field(text(&it["name"]), &it["schema"], it["required"] == true))
                    } }
                }
                @for (media_type, body) in members(&operation["requestBody"]["content"]) {
                    h3 { "Request: " (media_type) } (self.fields(&body["schema"]))
                }
                @for (status, reply) in success.into_iter() {
                    @for (media_type, body) in members(&reply["content"]) {
                        h3 { "Reply " (status) ": " (media_type) } (self.fields(&body["schema"]))
                    }
                }
            }
        }
    }

    /// Follows a `$ref`, or a choice between a value and null, to the schema of the value.
    fn resolved<'s>(&'s self, schema: &'s Value) -> &'s Value {
        match (schema["$ref"].as_str().and_then(|to| self.0.pointer(&to[1..])), schema["anyOf"].get(0)) {
            (Some(target), _) | (_, Some(target)) if schema.get("type").is_none() => self.resolved(target),
            _ => schema,
        }
    }

    fn fields(&self, schema: &Value) -> Markup {
        let schema = self.resolved(schema);
        let schema = schema.get("items").map_or(schema, |items| self.resolved(items));
        html! {
            @if schema.get("properties").is_some() {
                ul { @for (name, field) in members(&schema["properties"]) {
                    (self.field(name, field, items(&schema["required"]).any(|it| it == name)))
                } }
            }
        }
    }

    fn field(&self, name: &str, schema: &Value, is_required: bool) -> Markup {
        let whole = self.resolved(schema);
        let one = whole.get("items").map_or(whole, |items| self.resolved(items));
        let choices = [one].into_iter().chain(items(&one["oneOf"]));
        let values =
            choices.flat_map(|it| items(&it["enum"]).chain(it.get("const"))).filter_map(Value::as_str);
        let kind = whole["format"].as_str().or(whole["type"].as_str()).or(whole["type"][0].as_str());
        let notes: Vec<_> = kind.into_iter().chain(is_required.then_some("required")).chain(values).collect();
        html! { li { code { (name) } " " small { (notes.join(", ")) " " (text(&schema["description"])) } (self.fields(schema)) } }
    }
}
