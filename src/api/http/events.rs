//! The part of the OpenAPI document that describes events, as webhooks and the feed send them.

use std::collections::BTreeMap;

use schemars::SchemaGenerator;
use serde_json::{Map, Value, json};

use super::route::{EVENT_STREAM, JSON, Route};
use crate::limits::EVENTS_PER_DELIVERY_MAX;
use crate::webhooks::outbox_event::Topic;

const FEED: &str = "/v3/events";
/// The name of the schema of one item of the feed.
const FEED_ITEM: &str = "EventOut";

/// The schema of one event of each topic.
pub struct Events(BTreeMap<Topic, Value>);

impl Events {
    pub fn of(routes: &[Route], generator: &mut SchemaGenerator) -> Self {
        let mut shapes = BTreeMap::<Topic, Vec<Value>>::new();
        for (topic, describe) in routes.iter().flat_map(|route| &route.events) {
            shapes.entry(*topic).or_default().push(describe(generator).into());
        }
        let any_of = |mut shapes: Vec<Value>| match shapes.len() {
            1 => shapes.remove(0),
            _ => json!({ "anyOf": shapes }),
        };
        Self(shapes.into_iter().map(|(topic, shapes)| (topic, any_of(shapes))).collect())
    }

    /// The document's `webhooks`: the request that an endpoint gets for each topic, and for a ping.
    pub fn webhooks(&self) -> Map<String, Value> {
        let text = json!({ "type": "string" });
        let ping = json!({
            "type": "object",
            "properties": { "token": text, "payload": text },
            "required": ["token", "payload"],
        });
        let of_topics = self.0.iter().map(|(topic, event)| {
            // Webull's event stands alone, and Marqeta's come in a list under their topic.
            let name = topic.to_string();
            let body = if *topic == Topic::Journals { event.clone() } else { list_under(&name, event) };
            webhook(name, body)
        });
        of_topics.chain([webhook("pings".to_owned(), list_under("pings", &ping))]).collect()
    }

    /// Says what the `data` of the feed's items is for each `type`, in a page and in a stream.
    pub fn describe_feed(&self, document: &mut Value) {
        let of_topic =
            |(topic, event)| json!({ "properties": { "type": { "const": topic }, "data": event } });
        document["components"]["schemas"][FEED_ITEM]["oneOf"] = self.0.iter().map(of_topic).collect();
        document["paths"][FEED]["get"]["responses"]["200"]["content"][EVENT_STREAM]["schema"] =
            json!({ "$ref": format!("#/components/schemas/{FEED_ITEM}") });
    }
}

fn list_under(key: &str, event: &Value) -> Value {
    let list = json!({ "type": "array", "items": event, "minItems": 1, "maxItems": EVENTS_PER_DELIVERY_MAX });
    json!({ "type": "object", "properties": { key: list }, "required": [key] })
}

fn webhook(name: String, body: Value) -> (String, Value) {
    let operation = json!({
        "operationId": format!("receive_{name}"),
        "summary": format!("Receive {name}"),
        "security": [],
        "requestBody": { "required": true, "content": { JSON: { "schema": body } } },
        "responses": { "2XX": { "description": "Received" } },
    });
    (name, json!({ "post": operation }))
}
