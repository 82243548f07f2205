//! `?fields=token,amount` keeps only those fields of a resource, or of each item of a list.

use axum::body::to_bytes;
use axum::http::{StatusCode, Uri};
use axum::response::Response;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::query::Query;
use super::query_values::List;
use crate::api::{ApiError, Reply};

#[derive(Deserialize, JsonSchema)]
pub struct FieldsQuery {
    /// Keeps only these fields of the resource, or of each item of a list.
    fields: List<String>,
}

pub fn wanted(uri: &Uri) -> Result<Vec<String>, ApiError> {
    Ok(Query::of(uri).read::<FieldsQuery>()?.fields.0)
}

pub async fn pick(fields: &[String], response: Response) -> Reply {
    if fields.is_empty() || response.status() != StatusCode::OK {
        return Ok(response);
    }
    // The body is a reply of this server, so the page size bounds it.
    let bytes = to_bytes(response.into_body(), usize::MAX).await.map_err(ApiError::internal)?;
    let mut body: Value = serde_json::from_slice(&bytes).map_err(ApiError::internal)?;
    let resources = if body["data"].is_array() { &mut body["data"] } else { &mut body };
    let resources = match resources {
        Value::Array(items) => items.as_mut_slice(),
        one => std::slice::from_mut(one),
    };
    for resource in resources.iter_mut().filter_map(Value::as_object_mut) {
        resource.retain(|name, _| fields.contains(name));
    }
    Ok(crate::api::ok(&body))
}
