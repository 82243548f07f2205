//! A route with its description. The router and the OpenAPI document are both made from these.

use axum::handler::Handler;
use axum::http::{Method, StatusCode};
use axum::routing::{MethodFilter, MethodRouter, on};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use super::paging::PageOut;
use crate::api::AppState;
use crate::keys::Role;
use crate::limits::{FILTER_VALUES_MAX, PAGE_ITEMS_MAX, PAGE_OFFSET_MAX};

pub const JSON: &str = "application/json";
pub const EVENT_STREAM: &str = "text/event-stream";

/// A media type and its schema.
pub type Content = (&'static str, fn(&mut SchemaGenerator) -> Schema);

#[derive(Clone)]
pub struct Route {
    pub method: Method,
    pub path: String,
    pub summary: String,
    pub tag: &'static str,
    /// The least that a key must have. `None` needs no key.
    pub role: Option<Role>,
    pub parameters: Vec<Parameter>,
    pub body: Option<Content>,
    /// Its body may be large.
    pub is_batch: bool,
    pub status: StatusCode,
    pub replies: Vec<Content>,
    pub handler: MethodRouter<AppState>,
}

/// Of the query, or of the path if that has its name.
#[derive(Clone)]
pub struct Parameter {
    pub name: &'static str,
    pub schema: Schema,
    pub is_required: bool,
}

/// A generator whose schemas of requests stand alone.
pub fn inlining() -> SchemaGenerator {
    schemars::generate::SchemaSettings::draft2020_12().with(|it| it.inline_subschemas = true).into_generator()
}

impl Route {
    /// A read needs the role `read`, and anything else `write`.
    pub fn new<T: 'static>(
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
            parameters: Vec::new(),
            body: None,
            is_batch: false,
            status: StatusCode::OK,
            replies: Vec::new(),
        }
    }

    pub fn get<T: 'static>(path: &str, handler: impl Handler<T, AppState>, summary: &str) -> Self {
        Self::new(Method::GET, path, handler, summary)
    }

    pub fn post<T: 'static>(path: &str, handler: impl Handler<T, AppState>, summary: &str) -> Self {
        Self::new(Method::POST, path, handler, summary)
    }

    pub fn put<T: 'static>(path: &str, handler: impl Handler<T, AppState>, summary: &str) -> Self {
        Self::new(Method::PUT, path, handler, summary)
    }

    pub fn needs(self, role: impl Into<Option<Role>>) -> Self {
        Self { role: role.into(), ..self }
    }

    pub fn with(mut self, parameters: impl IntoIterator<Item = Parameter>) -> Self {
        self.parameters.extend(parameters);
        self
    }

    /// Each of these is a date or a time.
    pub fn dated<const N: usize>(self, names: [&'static str; N]) -> Self {
        let when =
            json_schema!({ "type": "string", "anyOf": [{ "format": "date" }, { "format": "date-time" }] });
        self.with(names.map(|name| Parameter::new(name, when.clone())))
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

    pub fn lists<T: JsonSchema>(self, sorts: &[&str]) -> Self {
        self.paged(sorts).gives::<PageOut<T>>()
    }

    pub fn paged(self, sorts: &[&str]) -> Self {
        let fields = sorts.iter().map(|sort| sort.trim_start_matches('-'));
        self.with([
            Parameter::number("count", 1, PAGE_ITEMS_MAX),
            Parameter::number("start_index", 0, PAGE_OFFSET_MAX),
            Parameter::of::<String>("cursor"),
            Parameter::among("sort_by", fields.flat_map(|field| [field.to_owned(), format!("-{field}")])),
        ])
    }

    pub fn under(self, prefix: &str) -> Self {
        Self { path: format!("{prefix}{}", self.path), ..self }
    }
}

/// Puts routes under a common path and heading.
pub fn section(tag: &'static str, prefix: &str, routes: impl IntoIterator<Item = Route>) -> Vec<Route> {
    routes.into_iter().map(|route| Route { tag, ..route.under(prefix) }).collect()
}

impl Parameter {
    fn new(name: &'static str, schema: Schema) -> Self {
        Self { name, schema, is_required: false }
    }

    pub fn of<T: JsonSchema>(name: &'static str) -> Self {
        Self::new(name, inlining().subschema_for::<T>())
    }

    pub fn list<T: JsonSchema>(name: &'static str) -> Self {
        let items = inlining().subschema_for::<T>();
        Self::new(name, json_schema!({ "type": "array", "items": items, "maxItems": FILTER_VALUES_MAX }))
    }

    pub fn number(name: &'static str, least: u64, most: u64) -> Self {
        Self::new(name, json_schema!({ "type": "integer", "minimum": least, "maximum": most }))
    }

    pub fn among(name: &'static str, values: impl IntoIterator<Item: ToString>) -> Self {
        Self::new(name, super::schemas::one_of(values))
    }

    pub fn required(self) -> Self {
        Self { is_required: true, ..self }
    }
}
