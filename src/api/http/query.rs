//! Reading a query string into a struct.
//!
//! A handler that takes `Params<T>` gets its query parsed into `T`, and its route lists the fields of `T`
//! in the OpenAPI document. The fields take their types from [`super::query_values`].

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::Uri;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use crate::api::ApiError;

/// The names and values of a query string or a form, before they are given types.
pub struct Query(pub(super) Vec<(String, String)>);

/// A request's query, parsed into `T`.
pub struct Params<T>(pub T);

impl<S: Sync> FromRequestParts<S> for Query {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self::of(&parts.uri))
    }
}

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Params<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        Query::of(&parts.uri).read().map(Self)
    }
}

impl Query {
    pub fn of(uri: &Uri) -> Self {
        Self::parse(uri.query().unwrap_or_default().as_bytes())
    }

    /// Decodes a query string or the body of a form. A parameter with an empty value counts as absent.
    pub fn parse(encoded: &[u8]) -> Self {
        let mut pairs: Vec<(String, String)> =
            serde_html_form::from_bytes(encoded).expect("any bytes decode to pairs of text");
        pairs.retain(|(_, value)| !value.is_empty());
        // Some clients mark a list by writing `groups[]`.
        for (name, _) in &mut pairs {
            name.truncate(name.trim_end_matches("[]").len());
        }
        Self(pairs)
    }

    /// Encodes the query again, leaving out the named parameters.
    pub fn without(&self, names: &[&str]) -> String {
        let kept = self.0.iter().filter(|(name, _)| !names.contains(&name.as_str()));
        form_urlencoded::Serializer::new(String::new()).extend_pairs(kept).finish()
    }

    /// Parses the parameters that `T` has fields for, and ignores the others.
    ///
    /// `T` must not use `#[serde(flatten)]`, which hides the name of the parameter at fault.
    /// A handler takes one `Params` for each struct instead. Nor may it use an alias, which its schema lacks
    /// and the guard would therefore name as ignored.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T, ApiError> {
        let encoded = self.without(&[]);
        serde_path_to_error::deserialize(serde_html_form::Deserializer::from_bytes(encoded.as_bytes()))
            .map_err(|error| ApiError::invalid(&error.path().to_string(), error.inner()))
    }
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;
    use crate::api::http::query_values::{Flag, List, Number, Optional};

    #[derive(Deserialize)]
    struct Example {
        count: Optional<Number<1, 9>>,
        names: List<String>,
        note: Optional<String>,
        active: Flag,
    }

    fn read(query: &str) -> String {
        match Query::parse(query.as_bytes()).read() {
            Ok(Example { count, names, note, active }) => {
                format!("{} {:?} {:?} {}", count.or(5), names.0, note.0, active.0)
            }
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn repeated_listed_empty_and_unknown_parameters_are_accepted() {
        for (query, expected) in [
            ("", "5 [] None false"),
            ("count=&names=&note=&active=", "5 [] None false"),
            ("other=1&other=2&=3&%ff", "5 [] None false"),
            ("count=2&count=&count[]=2&active=True", "2 [] None true"),
            ("names=a,+b,,&note=x,%26+y&names[]=c&names=a", r#"5 ["a", "b", "c", "a"] Some("x,& y") false"#),
        ] {
            assert_eq!(read(query), expected, "{query}");
        }
    }

    #[test]
    fn a_refusal_begins_with_the_name_of_the_parameter() {
        for (query, expected) in [
            ("count=1&count=2", "count: may be given only once"),
            ("note=x&count=10", "count: must be a whole number from 1 to 9"),
            ("active=on", "active: must be true or false"),
            (&"names[]=a&".repeat(101), "names: may have at most 100 values"),
        ] {
            assert_eq!(read(query), expected, "{query}");
        }
    }
}
