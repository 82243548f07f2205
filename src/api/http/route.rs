//! A route with its description. The router and the OpenAPI document are both made from these.

use axum::handler::Handler;
use axum::http::{Method, StatusCode};
use axum::routing::{MethodFilter, MethodRouter, on};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use super::fields::FieldsQuery;
use super::paging::PageOut;
use super::parameters::{Parameter, QueryParameters};
use super::query::Params;
use crate::api::AppState;
use crate::keys::Role;
use crate::webhooks::outbox_event::Topic;

pub const JSON: &str = "application/json";
pub const EVENT_STREAM: &str = "text/event-stream";

/// Makes a schema, adding whatever it refers to to the generator.
pub type Describe = fn(&mut SchemaGenerator) -> Schema;

/// A media type and its schema.
pub type Content = (&'static str, Describe);

#[derive(Clone)]
pub struct Route {
    pub method: Method,
    pub path: String,
    pub summary: String,
    pub tag: &'static str,
    /// The lowest role that may call the route. With `None`, it needs no key.
    pub role: Option<Role>,
    /// Lists the query parameters that the handler takes.
    pub query: fn() -> Vec<Parameter>,
    /// The schemas of those path parameters that are not tokens.
    pub path_schemas: Vec<(&'static str, Schema)>,
    pub body: Option<Content>,
    /// A batch may have a larger body than other requests.
    pub is_batch: bool,
    pub status: StatusCode,
    pub replies: Vec<Content>,
    /// Another status that has the same body as `status`, and what it means.
    pub other_status: Option<(StatusCode, &'static str)>,
    /// The events that tell of this route's resource, each with the schema of its payload.
    pub events: Vec<(Topic, Describe)>,
    pub handler: MethodRouter<AppState>,
}

/// Makes a generator that writes each schema in full, with no `$ref`, as requests are described.
pub fn inlining() -> SchemaGenerator {
    schemars::generate::SchemaSettings::draft2020_12().with(|it| it.inline_subschemas = true).into_generator()
}

impl Route {
    /// A read needs the role `read`, and anything else `write`.
    pub fn new<T: QueryParameters + 'static>(
        method: Method,
        path: &str,
        handler: impl Handler<T, AppState>,
        summary: &str,
    ) -> Self {
        Self {
            handler: on(MethodFilter::try_from(method.clone()).expect("a standard method"), handler),
            role: Some(if method == Method::GET { Role::Read } else { Role::Write }),
            method,
            path: path.to_owned(),
            summary: summary.to_owned(),
            tag: "",
            query: T::parameters,
            path_schemas: Vec::new(),
            body: None,
            is_batch: false,
            status: StatusCode::OK,
            replies: Vec::new(),
            other_status: None,
            events: Vec::new(),
        }
    }

    pub fn get<T: QueryParameters + 'static>(
        path: &str,
        handler: impl Handler<T, AppState>,
        summary: &str,
    ) -> Self {
        Self::new(Method::GET, path, handler, summary)
    }

    pub fn post<T: QueryParameters + 'static>(
        path: &str,
        handler: impl Handler<T, AppState>,
        summary: &str,
    ) -> Self {
        Self::new(Method::POST, path, handler, summary)
    }

    pub fn put<T: QueryParameters + 'static>(
        path: &str,
        handler: impl Handler<T, AppState>,
        summary: &str,
    ) -> Self {
        Self::new(Method::PUT, path, handler, summary)
    }

    pub fn needs(self, role: impl Into<Option<Role>>) -> Self {
        Self { role: role.into(), ..self }
    }

    /// Describes a path parameter that is one of a fixed set of words.
    pub fn path_among(mut self, name: &'static str, values: impl IntoIterator<Item: ToString>) -> Self {
        self.path_schemas.push((name, super::schemas::one_of(values)));
        self
    }

    /// Tells whether `?fields=` applies, as it does to every read of JSON under `/v3`.
    pub fn picks_fields(&self) -> bool {
        let gives_json = self.replies.iter().all(|(media_type, _)| *media_type == JSON);
        self.method == Method::GET && self.path.starts_with("/v3") && gives_json
    }

    /// Lists the query parameters that the handler or its guard reads.
    pub fn parameters(&self) -> Vec<Parameter> {
        let mut parameters = (self.query)();
        if self.picks_fields() {
            parameters.extend(Params::<FieldsQuery>::parameters());
        }
        parameters
    }

    pub fn takes<T: JsonSchema>(self) -> Self {
        Self { body: Some((JSON, SchemaGenerator::subschema_for::<T>)), ..self }
    }

    pub fn in_batches(self) -> Self {
        Self { is_batch: true, ..self }
    }

    pub fn gives<T: JsonSchema>(mut self) -> Self {
        self.replies.push((JSON, SchemaGenerator::subschema_for::<T>));
        self
    }

    pub fn gives_media(mut self, media_type: &'static str) -> Self {
        self.replies.push((media_type, |_| json_schema!({})));
        self
    }

    pub fn creates<T: JsonSchema>(self) -> Self {
        Self { status: StatusCode::CREATED, ..self.gives::<T>() }
    }

    pub fn lists<T: JsonSchema>(self) -> Self {
        self.gives::<PageOut<T>>()
    }

    /// Describes an event of `topic` as a `T`. A topic may have several shapes.
    pub fn announced_as<T: JsonSchema>(mut self, topic: Topic) -> Self {
        self.events.push((topic, SchemaGenerator::subschema_for::<T>));
        self
    }

    pub fn under(self, prefix: &str) -> Self {
        Self { path: format!("{prefix}{}", self.path), ..self }
    }
}

/// Puts routes under a common path and heading.
pub fn section(tag: &'static str, prefix: &str, routes: impl IntoIterator<Item = Route>) -> Vec<Route> {
    routes.into_iter().map(|route| Route { tag, ..route.under(prefix) }).collect()
}
