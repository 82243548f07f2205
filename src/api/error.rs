//! Every failure becomes a status and a body here, and nowhere else.

use axum::Extension;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::credit::refusal::Refusal;
use crate::engine::Failure;
use crate::journals::JournalRefusal;
use crate::store::StoreError;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct ApiError {
    status: StatusCode,
    message: String,
}

impl ApiError {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub fn invalid(field: &str, rule: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, format!("{field}: {rule}"))
    }

    pub fn internal() -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "the server failed; its log has the cause")
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal {
            Refusal::Invalid { .. } | Refusal::IllegalMove { .. } => StatusCode::BAD_REQUEST,
            Refusal::NotFound { .. } => StatusCode::NOT_FOUND,
            Refusal::Conflict { .. } => StatusCode::CONFLICT,
        };
        Self::new(status, refusal.to_string())
    }
}

impl From<JournalRefusal> for ApiError {
    fn from(refusal: JournalRefusal) -> Self {
        let status = match refusal {
            JournalRefusal::Invalid(..) => StatusCode::BAD_REQUEST,
            JournalRefusal::Insufficient(..) | JournalRefusal::Closed(..) => StatusCode::FORBIDDEN,
            JournalRefusal::NotFound(..) => StatusCode::NOT_FOUND,
            JournalRefusal::Unprocessable(..) => StatusCode::UNPROCESSABLE_ENTITY,
        };
        Self::new(status, refusal.to_string())
    }
}

impl From<Failure> for ApiError {
    fn from(failure: Failure) -> Self {
        // Never 504, which some clients retry without a key.
        let status = match failure {
            Failure::Refused(refusal) => return refusal.into(),
            Failure::JournalRefused(refusal) => return refusal.into(),
            Failure::Internal(_) => return Self::internal(),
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

/// Only the status. [`in_dialect`] writes the body, since that depends on whose API was called.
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

pub async fn in_dialect(request: Request, next: Next) -> Response {
    let dialect = match request.uri().path().split('/').nth(1) {
        Some("v1" | "v2") => ApiError::alpaca,
        Some("openapi") => ApiError::webull,
        Some("a") => ApiError::jack_henry,
        _ => ApiError::marqeta,
    };
    let mut response = next.run(request).await;
    let Some(error) = response.extensions_mut().remove::<ApiError>() else { return response };
    let mut written = dialect(error);
    for name in [header::RETRY_AFTER, header::WWW_AUTHENTICATE, header::ALLOW] {
        written.headers_mut().extend(response.headers_mut().remove(&name).map(|value| (name, value)));
    }
    written
}

impl ApiError {
    /// Marqeta publishes two shapes of error, so this is both.
    fn marqeta(self) -> Response {
        let (code, message) = (u32::from(self.status.as_u16()) * 1000 + 1, self.message);
        super::json(
            self.status,
            &json!({ "error_code": code.to_string(), "error_message": message, "code": code, "message": message }),
        )
    }

    fn alpaca(self) -> Response {
        let status =
            if self.status == StatusCode::CONFLICT { StatusCode::UNPROCESSABLE_ENTITY } else { self.status };
        super::json(
            status,
            &json!({ "code": u32::from(status.as_u16()) * 100_000 + 10_000, "message": self.message }),
        )
    }

    fn webull(self) -> Response {
        let is_business = matches!(self.status.as_u16(), 400 | 403 | 404 | 409 | 422);
        let body = json!({ "error_code": self.title().to_ascii_uppercase().replace(' ', "_"), "message": self.message });
        super::json(if is_business { StatusCode::EXPECTATION_FAILED } else { self.status }, &body)
    }

    fn jack_henry(self) -> Response {
        let kind = format!("acct-svcs/{}", self.title().to_ascii_lowercase().replace(' ', "-"));
        let fields: Vec<_> = self
            .message
            .split_once(": ")
            .map(|(field, detail)| json!({ "field": field, "detail": detail }))
            .into_iter()
            .collect();
        let body =
            json!({ "type": kind, "title": self.title(), "details": [self.message], "fieldDetails": fields });
        (self.status, [(header::CONTENT_TYPE, "application/problem+json")], body.to_string()).into_response()
    }

    fn title(&self) -> &'static str {
        self.status.canonical_reason().unwrap_or("Error")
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
