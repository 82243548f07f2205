//! Finding a route's query parameters from the types of its handler's arguments.
//!
//! A route can be made only from a handler whose arguments all implement [`QueryParameters`], and the untyped
//! [`super::query::Query`] does not. So a handler cannot take a parameter that OpenAPI leaves out.

use axum::body::Bytes;
use axum::extract::State;
use axum::http::HeaderMap;
use schemars::JsonSchema;
use serde_json::Value;

use super::extract::{Json, Owned, Owner, Path, Submitter};
use super::query::Params;
use super::route::inlining;

/// A query parameter, as OpenAPI describes it.
pub struct Parameter {
    pub name: String,
    pub schema: Value,
    pub is_required: bool,
}

/// An extractor that can say which query parameters it reads. Most read none.
pub trait QueryParameters {
    fn parameters() -> Vec<Parameter> {
        Vec::new()
    }
}

/// Each field of `T` is a parameter. One that the handler cannot do without is marked
/// `#[schemars(extend("x-required" = true))]`.
impl<T: JsonSchema> QueryParameters for Params<T> {
    fn parameters() -> Vec<Parameter> {
        let schema = T::json_schema(&mut inlining());
        let fields = schema.get("properties").and_then(Value::as_object).cloned().unwrap_or_default();
        let describe = |(name, mut schema): (String, Value)| {
            let mark = schema.as_object_mut().and_then(|keywords| keywords.shift_remove("x-required"));
            Parameter { name, schema, is_required: mark.is_some() }
        };
        fields.into_iter().map(describe).collect()
    }
}

/// A handler takes a `Result` when it needs the parameters for only some requests.
impl<T: QueryParameters, Rejection> QueryParameters for Result<T, Rejection> {
    fn parameters() -> Vec<Parameter> {
        T::parameters()
    }
}

impl QueryParameters for Bytes {}
impl QueryParameters for HeaderMap {}
impl QueryParameters for Owner {}
impl QueryParameters for Submitter {}
impl<T> QueryParameters for Json<T> {}
impl<T> QueryParameters for Owned<T> {}
impl<T> QueryParameters for State<T> {}
impl<const N: usize> QueryParameters for Path<N> {}

/// axum's `Handler<T, _>` gives a handler's arguments as the tuple `T`, after a marker of its own.
macro_rules! for_arguments {
    () => {
        impl<Marker> QueryParameters for (Marker,) {}
    };
    ($first:ident $($rest:ident)*) => {
        impl<Marker, $first: QueryParameters, $($rest: QueryParameters),*> QueryParameters
            for (Marker, $first, $($rest),*)
        {
            fn parameters() -> Vec<Parameter> {
                [$first::parameters(), $($rest::parameters()),*].into_iter().flatten().collect()
            }
        }
        for_arguments!($($rest)*);
    };
}

for_arguments!(A B C D E F G H);
