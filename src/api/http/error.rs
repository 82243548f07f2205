//! Every failure becomes a status and a body here, and nowhere else.

use axum::Extension;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use schemars::SchemaGenerator;
use serde::Serialize;
use serde_json::value::RawValue;

use super::route::{Content, JSON};
use crate::api::payloads::raw;
use crate::engine::Failure;
use crate::keys::Role;
use crate::store::StoreError;
use crate::values::refusal::{Reason, Refusal};

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct ApiError {
    pub status: StatusCode,
    message: String,
    /// The key is at fault, and not what it asked for.
    is_of_role: bool,
}

impl ApiError {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into(), is_of_role: false }
    }

    pub fn invalid(field: &str, rule: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, format!("{field}: {rule}"))
    }

    pub fn forbidden(role: Role, needed: Role) -> Self {
        let message = format!("Authorization: this needs the role {needed}, and the key has {role}");
        Self { is_of_role: true, ..Self::new(StatusCode::FORBIDDEN, message) }
    }

    /// The cause goes to the log, since it may show what a caller must not see.
    pub fn internal(cause: impl std::fmt::Display) -> Self {
        tracing::error!(%cause, "a request failed");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "the server failed; its log has the cause")
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal.reason {
            Reason::Invalid | Reason::IllegalTransition => StatusCode::BAD_REQUEST,
            Reason::InsufficientFunds | Reason::AccountClosed => StatusCode::FORBIDDEN,
            Reason::NotFound => StatusCode::NOT_FOUND,
            Reason::Conflict | Reason::KeyReused => StatusCode::CONFLICT,
            Reason::NotAllowed => StatusCode::UNPROCESSABLE_ENTITY,
        };
        Self::new(status, refusal.to_string())
    }
}

impl From<Failure> for ApiError {
    fn from(failure: Failure) -> Self {
        // Never 504, which some clients retry without a key.
        let status = match failure {
            Failure::Refused(refusal) => return refusal.into(),
            Failure::Internal(cause) => return Self::internal(cause),
            Failure::Overloaded => StatusCode::TOO_MANY_REQUESTS,
            Failure::Unavailable | Failure::Unconfirmed => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, failure.to_string())
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        Failure::from(error).into()
    }
}

/// Only the status. [`Dialect::write_error`] writes the body, since that depends on whose API was called.
impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let advice = match self.status {
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                Some([(header::RETRY_AFTER, "1")])
            }
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, "Basic realm=\"Revolve\"")]),
            _ => None,
        };
        (self.status, advice, Extension(self), ()).into_response()
    }
}

/// Whose shape an error takes.
#[derive(Clone, Copy)]
pub enum Dialect {
    Marqeta,
    Alpaca,
    Webull,
    JackHenry,
}

/// Marqeta publishes two shapes of error, so this is both.
#[derive(Serialize, JsonSchema)]
struct MarqetaError<'a> {
    error_code: String,
    error_message: &'a str,
    code: u32,
    message: &'a str,
}

#[derive(Serialize, JsonSchema)]
struct AlpacaError<'a> {
    code: u32,
    message: &'a str,
}

#[derive(Serialize, JsonSchema)]
struct WebullError<'a> {
    error_code: String,
    message: &'a str,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Problem<'a> {
    r#type: String,
    title: &'a str,
    details: [&'a str; 1],
    field_details: Vec<FieldProblem<'a>>,
}

#[derive(Serialize, JsonSchema)]
struct FieldProblem<'a> {
    field: &'a str,
    detail: &'a str,
}

impl Dialect {
    pub fn of(path: &str) -> Self {
        match path.split('/').nth(1) {
            Some("v1" | "v2") => Self::Alpaca,
            Some("openapi") => Self::Webull,
            Some("a") => Self::JackHenry,
            _ => Self::Marqeta,
        }
    }

    pub fn content(self) -> Content {
        match self {
            Self::Marqeta => (JSON, SchemaGenerator::subschema_for::<MarqetaError>),
            Self::Alpaca => (JSON, SchemaGenerator::subschema_for::<AlpacaError>),
            Self::Webull => (JSON, SchemaGenerator::subschema_for::<WebullError>),
            Self::JackHenry => ("application/problem+json", SchemaGenerator::subschema_for::<Problem>),
        }
    }

    /// Any other response stays as it is.
    pub fn write_error(self, mut response: Response) -> Response {
        let Some(error) = response.extensions_mut().remove::<ApiError>() else { return response };
        let (status, body) = error.written(self);
        let mut written =
            (status, [(header::CONTENT_TYPE, self.content().0)], body.get().to_owned()).into_response();
        for name in [header::RETRY_AFTER, header::WWW_AUTHENTICATE, header::ALLOW] {
            written.headers_mut().extend(response.headers_mut().remove(&name).map(|value| (name, value)));
        }
        written
    }
}

impl ApiError {
    fn written(&self, dialect: Dialect) -> (StatusCode, Box<RawValue>) {
        let (status, message, title) =
            (self.status, &*self.message, self.status.canonical_reason().unwrap_or("Error"));
        match dialect {
            Dialect::Marqeta => {
                let code = u32::from(status.as_u16()) * 1000 + 1;
                (
                    status,
                    raw(&MarqetaError {
                        error_code: code.to_string(),
                        error_message: message,
                        code,
                        message,
                    }),
                )
            }
            Dialect::Alpaca => {
                let status =
                    if status == StatusCode::CONFLICT { StatusCode::UNPROCESSABLE_ENTITY } else { status };
                (status, raw(&AlpacaError { code: u32::from(status.as_u16()) * 100_000 + 10_000, message }))
            }
            Dialect::Webull => {
                let is_business = matches!(status.as_u16(), 400 | 403 | 404 | 409 | 422) && !self.is_of_role;
                let body =
                    raw(&WebullError { error_code: title.to_ascii_uppercase().replace(' ', "_"), message });
                (if is_business { StatusCode::EXPECTATION_FAILED } else { status }, body)
            }
            Dialect::JackHenry => {
                let r#type = format!("acct-svcs/{}", title.to_ascii_lowercase().replace(' ', "-"));
                let field = message.split_once(": ").map(|(field, detail)| FieldProblem { field, detail });
                (
                    status,
                    raw(&Problem {
                        r#type,
                        title,
                        details: [message],
                        field_details: field.into_iter().collect(),
                    }),
                )
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overload_is_429_with_a_time_to_retry() {
        let response = ApiError::from(Failure::Overloaded).into_response();
        assert_eq!(response.status(), StatusCode::TOO_MANY_REQUESTS);
        assert_eq!(response.headers()[header::RETRY_AFTER], "1");
    }
}
