//! Reads a form's body or a page's query string into a struct. A browser writes both in the same way.

use serde::de::DeserializeOwned;

use crate::api::{ApiError, Query};

/// Fields that `T` lacks are ignored, so several structs can each read their part of one form.
pub fn read<T: DeserializeOwned>(fields: &Query) -> Result<T, ApiError> {
    let encoded = fields.without(&[]);
    let deserializer = serde_html_form::Deserializer::from_bytes(encoded.as_bytes());
    serde_path_to_error::deserialize(deserializer)
        .map_err(|error| ApiError::invalid(&error.path().to_string(), error.inner()))
}
