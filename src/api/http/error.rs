//! Every failure becomes a status and a body here, and nowhere else.

use std::borrow::Cow;
use std::fmt::{self, Display};

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Serialize;
use serde_json::value::RawValue;
use serde_with::skip_serializing_none;
use strum::{EnumIter, IntoEnumIterator};

use super::route::{Content, JSON};
use crate::api::payloads::raw;
use crate::engine::Failure;
use crate::keys::Role;
use crate::store::StoreError;
use crate::values::refusal::{Reason, Refusal};

/// Why a request failed, before it is written in the shape of the API that was called.
#[derive(Clone, Debug)]
pub struct ApiError {
    pub status: StatusCode,
    pub reason: ErrorReason,
    /// The field, parameter or header at fault, if there is one.
    pub field: Option<String>,
    /// Words for people, without the field's name. No code reads them.
    message: String,
}

/// The `reason` of an error reply. Callers match on these names, so none may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum ErrorReason {
    Refused(Reason),
    Failed(Fault),
}

/// The reasons that come from HTTP or from the server, and not from the rules of an account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, EnumIter)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Fault {
    /// The request has no valid API key.
    Unauthorized,
    /// The key is valid, but the route needs a higher role.
    InsufficientRole,
    /// A signed link or a console form is wrong or has expired.
    Forbidden,
    MethodNotAllowed,
    /// The body did not arrive in time.
    Timeout,
    /// What was asked for has been pruned.
    Gone,
    /// The body has more bytes than the route takes.
    TooLarge,
    /// The key has made more requests in a second than the settings allow.
    RateLimited,
    /// The server has too much work waiting, or too many open streams.
    Overloaded,
    /// The database is down, full or locked.
    Unavailable,
    /// All or part of the write may have happened, so the request must be repeated with the same token or key.
    Unconfirmed,
    /// A bug, or damaged data.
    Internal,
}

impl ErrorReason {
    /// The most general reason that a status can have.
    fn of_status(status: StatusCode) -> Self {
        match status {
            StatusCode::UNAUTHORIZED => Self::Failed(Fault::Unauthorized),
            StatusCode::FORBIDDEN => Self::Failed(Fault::Forbidden),
            StatusCode::NOT_FOUND => Self::Refused(Reason::NotFound),
            StatusCode::METHOD_NOT_ALLOWED => Self::Failed(Fault::MethodNotAllowed),
            StatusCode::REQUEST_TIMEOUT => Self::Failed(Fault::Timeout),
            StatusCode::CONFLICT => Self::Refused(Reason::Conflict),
            StatusCode::GONE => Self::Failed(Fault::Gone),
            StatusCode::PAYLOAD_TOO_LARGE => Self::Failed(Fault::TooLarge),
            StatusCode::UNPROCESSABLE_ENTITY => Self::Refused(Reason::NotAllowed),
            StatusCode::TOO_MANY_REQUESTS => Self::Failed(Fault::Overloaded),
            StatusCode::SERVICE_UNAVAILABLE => Self::Failed(Fault::Unavailable),
            _ if status.is_server_error() => Self::Failed(Fault::Internal),
            _ => Self::Refused(Reason::Invalid),
        }
    }
}

/// Written by hand so that clients see one flat `enum`, and not a choice between two.
impl JsonSchema for ErrorReason {
    fn schema_name() -> Cow<'static, str> {
        "ErrorReason".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let all: Vec<_> = Reason::iter().map(Self::Refused).chain(Fault::iter().map(Self::Failed)).collect();
        json_schema!({ "type": "string", "enum": all })
    }
}

impl ApiError {
    /// The reason follows from the status. [`Self::at`] adds the field.
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, reason: ErrorReason::of_status(status), field: None, message: message.into() }
    }

    /// Names the field at fault. If the error already names one, that one is taken to lie inside `field`.
    pub fn at(self, field: impl Display) -> Self {
        let path = match &self.field {
            Some(inner) => format!("{field}.{inner}"),
            None => field.to_string(),
        };
        Self { field: Some(path), ..self }
    }

    /// For an error in a body that did not come in a request, such as a row of a file.
    pub fn into_refusal(self) -> Refusal {
        let reason = if let ErrorReason::Refused(reason) = self.reason { reason } else { Reason::Invalid };
        Refusal::new(reason, self.field.unwrap_or_else(|| "body".to_owned()), self.message)
    }

    fn because(self, fault: Fault) -> Self {
        Self { reason: ErrorReason::Failed(fault), ..self }
    }

    pub fn invalid(field: &str, rule: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, rule.to_string()).at(field)
    }

    pub fn forbidden(role: Role, needed: Role) -> Self {
        let message = format!("this needs the role {needed}, and the key has {role}");
        Self::new(StatusCode::FORBIDDEN, message).at("Authorization").because(Fault::InsufficientRole)
    }

    pub fn rate_limited(requests_per_second: u32) -> Self {
        let message = format!("a key may make {requests_per_second} requests a second");
        Self::new(StatusCode::TOO_MANY_REQUESTS, message).because(Fault::RateLimited)
    }

    /// Logs the cause and keeps it out of the reply, since it may show what a caller must not see.
    pub fn internal(cause: impl Display) -> Self {
        log_cause(cause);
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "the server failed; its log has the cause")
    }
}

/// The request's span adds its id to the line. The alternate format prints the whole chain of an `anyhow` error.
fn log_cause(cause: impl Display) {
    tracing::error!(cause = format!("{cause:#}"), "a request failed");
}

impl Display for ApiError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match &self.field {
            Some(field) => write!(formatter, "{field}: {}", self.message),
            None => formatter.write_str(&self.message),
        }
    }
}

impl std::error::Error for ApiError {}

impl From<Refusal> for ApiError {
    fn from(Refusal { reason, field, message }: Refusal) -> Self {
        let status = match reason {
            Reason::Invalid | Reason::IllegalTransition => StatusCode::BAD_REQUEST,
            Reason::InsufficientFunds | Reason::AccountClosed => StatusCode::FORBIDDEN,
            Reason::NotFound => StatusCode::NOT_FOUND,
            Reason::Conflict | Reason::KeyReused => StatusCode::CONFLICT,
            Reason::NotAllowed => StatusCode::UNPROCESSABLE_ENTITY,
        };
        Self { status, reason: ErrorReason::Refused(reason), field: Some(field.into_owned()), message }
    }
}

impl From<Failure> for ApiError {
    fn from(failure: Failure) -> Self {
        // An unconfirmed commit is not a 504, because some clients retry that without an idempotency key.
        let (status, fault) = match failure {
            Failure::Refused(refusal) => return refusal.into(),
            Failure::Internal(cause) => return Self::internal(cause),
            Failure::Overloaded => (StatusCode::TOO_MANY_REQUESTS, Fault::Overloaded),
            Failure::Unavailable => (StatusCode::SERVICE_UNAVAILABLE, Fault::Unavailable),
            Failure::Unconfirmed | Failure::Interrupted => {
                (StatusCode::SERVICE_UNAVAILABLE, Fault::Unconfirmed)
            }
        };
        Self::new(status, failure.to_string()).because(fault)
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        match Failure::of(&error) {
            Failure::Internal(cause) => Self::internal(cause),
            outage => {
                log_cause(error);
                outage.into()
            }
        }
    }
}

/// The response has no body yet. It carries the error to [`Dialect::write_error`] or to the console's error page.
impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let advice = match self.status {
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                Some([(header::RETRY_AFTER, "1")])
            }
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, "Basic realm=\"Revolve\"")]),
            _ => None,
        };
        let mut response = (self.status, advice, ()).into_response();
        response.extensions_mut().insert(self);
        response
    }
}

/// The vendor whose API was called, which decides the shape of an error reply.
#[derive(Clone, Copy)]
pub enum Dialect {
    Marqeta,
    Alpaca,
    Webull,
    JackHenry,
}

/// Marqeta publishes two shapes of error, so this has the fields of both.
#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct MarqetaError<'a> {
    error_code: String,
    error_message: &'a str,
    code: u32,
    message: &'a str,
    reason: ErrorReason,
    field: Option<&'a str>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct AlpacaError<'a> {
    code: u32,
    message: &'a str,
    reason: ErrorReason,
    field: Option<&'a str>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct WebullError<'a> {
    error_code: String,
    message: &'a str,
    reason: ErrorReason,
    field: Option<&'a str>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Problem<'a> {
    r#type: String,
    title: &'a str,
    details: [&'a str; 1],
    field_details: Vec<FieldProblem<'a>>,
    reason: ErrorReason,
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

    /// The media type and the schema of this dialect's error replies.
    pub fn content(self) -> Content {
        match self {
            Self::Marqeta => (JSON, SchemaGenerator::subschema_for::<MarqetaError>),
            Self::Alpaca => (JSON, SchemaGenerator::subschema_for::<AlpacaError>),
            Self::Webull => (JSON, SchemaGenerator::subschema_for::<WebullError>),
            Self::JackHenry => ("application/problem+json", SchemaGenerator::subschema_for::<Problem>),
        }
    }

    /// Gives a body to a response that carries an [`ApiError`]. Any other response stays as it is.
    pub fn write_error(self, mut response: Response) -> Response {
        let Some(error) = response.extensions_mut().remove::<ApiError>() else { return response };
        let status = self.status(&error);
        let body = self.body(status, &error).get().to_owned();
        let content_type = [(header::CONTENT_TYPE, HeaderValue::from_static(self.content().0))];
        let mut written = (status, content_type, body).into_response();
        for name in [header::RETRY_AFTER, header::WWW_AUTHENTICATE, header::ALLOW] {
            written.headers_mut().extend(response.headers_mut().remove(&name).map(|value| (name, value)));
        }
        written
    }

    /// Alpaca answers a conflict with 422, and Webull answers every business error with 417.
    fn status(self, error: &ApiError) -> StatusCode {
        let is_business_error = matches!(error.status.as_u16(), 400 | 403 | 404 | 409 | 422)
            && error.reason != ErrorReason::Failed(Fault::InsufficientRole);
        match self {
            Self::Alpaca if error.status == StatusCode::CONFLICT => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Webull if is_business_error => StatusCode::EXPECTATION_FAILED,
            _ => error.status,
        }
    }

    fn body(self, status: StatusCode, error: &ApiError) -> Box<RawValue> {
        let reason = error.reason;
        let field = error.field.as_deref();
        let message = &error.to_string();
        let title = error.status.canonical_reason().unwrap_or("Error");
        let status = u32::from(status.as_u16());
        match self {
            Self::Marqeta => {
                let code = status * 1000 + 1;
                let error_code = code.to_string();
                raw(&MarqetaError { error_code, error_message: message, code, message, reason, field })
            }
            Self::Alpaca => raw(&AlpacaError { code: status * 100_000 + 10_000, message, reason, field }),
            Self::Webull => {
                let error_code = title.to_ascii_uppercase().replace(' ', "_");
                raw(&WebullError { error_code, message, reason, field })
            }
            Self::JackHenry => raw(&Problem {
                r#type: format!("acct-svcs/{}", title.to_ascii_lowercase().replace(' ', "-")),
                title,
                details: [message],
                field_details: Vec::from_iter(
                    field.map(|field| FieldProblem { field, detail: &error.message }),
                ),
                reason,
            }),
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

    #[test]
    fn errors_with_one_status_differ_in_their_reason() {
        let reason = |error: ApiError| raw(&error.reason).to_string();
        assert_eq!(reason(Failure::Unavailable.into()), "\"UNAVAILABLE\"");
        assert_eq!(reason(Failure::Unconfirmed.into()), "\"UNCONFIRMED\"");
        assert_eq!(reason(Failure::Unavailable.part_way().into()), "\"UNCONFIRMED\"");
        assert_eq!(reason(Failure::Overloaded.into()), "\"OVERLOADED\"");
        assert_eq!(reason(ApiError::rate_limited(1)), "\"RATE_LIMITED\"");
    }

    #[test]
    fn a_field_can_be_placed_inside_another() {
        let error = ApiError::invalid("amount", "is required").at("entries[2]");
        assert_eq!(error.to_string(), "entries[2].amount: is required");
    }
}
