//! What handlers take from a request. Each refusal names the field at fault.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, RawPathParams, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;

use super::ignored;
use crate::api::{ApiError, AppState};
use crate::brokerage::command::{BrokerageCommand, BrokerageOutcome};
use crate::credit::commands::command::{Action, Command, Outcome};
use crate::credit::model::account::Account;
use crate::credit::model::record::{Kind, Record, Resource};
use crate::engine::{self, Answer, AnyCommand, Engine};
use crate::limits::{NESTING_MAX, TEXT_CHARS_MAX};
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token, TokenError};

/// The body, read as a JSON object whatever its content type says.
///
/// Fields that `T` lacks are named as [`ignored`]. `T` must not use `#[serde(flatten)]` or an untagged enum,
/// since serde drops their unknown fields without a word.
pub struct Json<T>(pub T);

impl<T: DeserializeOwned> FromRequest<AppState> for Json<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &AppState) -> Result<Self, ApiError> {
        parse(&Bytes::from_request(request, state).await.map_err(ApiError::internal)?).map(Self)
    }
}

/// Counts brackets outside strings. serde would not notice deep nesting in a field that it ignores.
fn is_too_deep(json: &[u8]) -> bool {
    let mut depth = 0_usize;
    let mut in_string = false;
    let mut bytes = json.iter();
    while let Some(byte) = bytes.next().filter(|_| depth <= NESTING_MAX) {
        match (byte, in_string) {
            (b'"', _) => in_string = !in_string,
            (b'\\', true) => drop(bytes.next()),
            (b'[' | b'{', false) => depth += 1,
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    depth > NESTING_MAX
}

pub fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, ApiError> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    // serde would also fill a struct from an array, by position.
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err(ApiError::invalid("body", "must be a JSON object"));
    } else if is_too_deep(bytes) {
        return Err(ApiError::invalid("body", format!("must be nested at most {NESTING_MAX} deep")));
    }
    let mut deserializer = serde_json::Deserializer::from_slice(bytes);
    serde_ignored::deserialize(&mut deserializer, ignored::note_path)
        .and_then(|value| deserializer.end().map(|()| value))
        .map_err(|error| invalid_json(path_to_error::<T>(bytes), &error))
}

/// Parses a body again to find where it fails. Tracking the path costs time, so sound bodies go without.
fn path_to_error<T: DeserializeOwned>(bytes: &[u8]) -> Option<String> {
    let mut deserializer = serde_json::Deserializer::from_slice(bytes);
    let error = serde_path_to_error::deserialize::<_, T>(&mut deserializer).err()?;
    let is_known = error.path().iter().any(|segment| !matches!(segment, Segment::Unknown));
    is_known.then(|| error.path().to_string())
}

fn invalid_json(path: Option<String>, error: &serde_json::Error) -> ApiError {
    let text = error.to_string();
    // A position helps to mend bad syntax. For a bad value, the path says more.
    let position = format!(" at line {} column {}", error.line(), error.column());
    let rule = text.strip_suffix(&position).filter(|_| error.is_data()).unwrap_or(&text);
    match (missing_field(rule), path) {
        (Some(field), Some(path)) => ApiError::invalid(field, "is required").at(path),
        (Some(field), None) => ApiError::invalid(field, "is required"),
        (None, path) => ApiError::invalid(path.as_deref().unwrap_or("body"), shortened(rule)),
    }
}

/// The path to a missing field ends at the object that lacks it, and serde_json keeps the field's name only in
/// its text. A test holds that wording.
fn missing_field(rule: &str) -> Option<&str> {
    rule.strip_prefix("missing field `")?.strip_suffix('`')
}

/// Drops the offending value from serde's wording if it is long, since it may be as long as the body.
fn shortened(rule: &str) -> String {
    match rule.rsplit_once(", expected ") {
        Some((found, expected)) if found.len() > TEXT_CHARS_MAX => format!("expected {expected}"),
        _ => rule.to_owned(),
    }
}

/// The first `N` parameters of the path, as tokens.
pub struct Path<const N: usize>(pub [Token; N]);

impl<const N: usize> FromRequestParts<AppState> for Path<N> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, ApiError> {
        let not_found = |message: String| ApiError::new(StatusCode::NOT_FOUND, message);
        let raw = RawPathParams::from_request_parts(parts, state)
            .await
            .map_err(|error| not_found(error.body_text()))?;
        let tokens = raw.iter().take(N).map(|(name, text)| {
            text.parse().map_err(|rule: TokenError| not_found(rule.to_string()).at(name))
        });
        tokens
            .collect::<Result<Vec<_>, _>>()?
            .try_into()
            .map(Self)
            .map_err(|_| ApiError::internal("the route has another number of tokens than its handler takes"))
    }
}

/// The account that the path names.
pub struct Owner(pub Account);

impl Owner {
    pub async fn named(engine: &Engine, token: &Token) -> Result<Self, ApiError> {
        let account = engine.store().account(token).await?;
        Ok(Self(account.ok_or_else(|| Refusal::not_found("account_token", Kind::Account, token))?))
    }
}

impl FromRequestParts<AppState> for Owner {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, ApiError> {
        let Path([token]) = Path::from_request_parts(parts, state).await?;
        Self::named(&state.engine, &token).await
    }
}

/// The account that the path names, and the record that it names next.
pub struct Owned<T>(pub Account, pub Record<T>);

impl<T: Resource + Send> FromRequestParts<AppState> for Owned<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, ApiError> {
        let Owner(account) = Owner::from_request_parts(parts, state).await?;
        let Path([_, token]) = Path::from_request_parts(parts, state).await?;
        let record = state.engine.store().record(account.id, &token).await?;
        Ok(Self(account, record.ok_or_else(|| Refusal::not_found("token", T::KIND, &token))?))
    }
}

/// Sends one command to the engine, with the request's `Idempotency-Key`.
pub struct Submitter {
    engine: Engine,
    pub idempotency_key: Option<Text>,
}

impl FromRequestParts<AppState> for Submitter {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, ApiError> {
        let idempotency_key = parts.headers.get("idempotency-key").map(|value| {
            let key = value
                .to_str()
                .ok()
                .filter(|key| !key.is_empty())
                .and_then(|key| key.to_owned().try_into().ok());
            key.ok_or_else(|| {
                ApiError::invalid(
                    "Idempotency-Key",
                    format!("must be 1 to {TEXT_CHARS_MAX} ASCII characters"),
                )
            })
        });
        Ok(Self { engine: state.engine.clone(), idempotency_key: idempotency_key.transpose()? })
    }
}

impl Submitter {
    async fn submit(self, command: AnyCommand) -> Result<Answer, ApiError> {
        Ok(self.engine.execute(engine::Request { command, idempotency_key: self.idempotency_key }).await?)
    }

    /// Runs a command on a card account, and gives the account's token with the outcome.
    pub async fn execute(
        self,
        account: Option<Token>,
        token: Option<Token>,
        action: Action,
    ) -> Result<(Token, Outcome), ApiError> {
        let Answer::Credit(account, outcome) =
            self.submit(AnyCommand::Credit(Command { account, token, action })).await?
        else {
            return Err(ApiError::internal("a card command was answered with a brokerage outcome"));
        };
        Ok((account, outcome))
    }

    /// Runs a command on cash accounts or on journals between them.
    pub async fn journal(self, command: BrokerageCommand) -> Result<BrokerageOutcome, ApiError> {
        if let Answer::Brokerage(outcome) = self.submit(AnyCommand::Brokerage(command)).await? {
            Ok(outcome)
        } else {
            Err(ApiError::internal("a brokerage command was answered with a card outcome"))
        }
    }

    /// Like [`Self::execute`], for an action whose outcome is a record of type `T`.
    pub async fn record<T: Resource>(
        self,
        account: Option<Token>,
        token: Option<Token>,
        action: Action,
    ) -> Result<(Token, Record<T>), ApiError> {
        match self.execute(account, token, action).await? {
            (account_token, Outcome::Record(record)) => Ok((
                account_token,
                record.typed().ok_or_else(|| {
                    ApiError::internal(format!("the command made a record that is no {}", T::KIND))
                })?,
            )),
            _ => Err(ApiError::internal(format!("the command made no {}", T::KIND))),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    #[derive(Debug, PartialEq, Deserialize)]
    struct Order {
        lines: Vec<Line>,
    }

    #[derive(Debug, PartialEq, Deserialize)]
    struct Line {
        count: u8,
    }

    #[test]
    fn a_bad_body_is_refused_with_the_whole_path_of_its_field() {
        let long = format!(r#"{{"lines": "{}"}}"#, "x".repeat(300));
        for (body, message) in [
            ("{}", "lines: is required"),
            (r#"{"lines": [{}]}"#, "lines[0].count: is required"),
            (&long, "lines: expected a sequence"),
            ("{", "body: EOF while parsing an object at line 1 column 1"),
        ] {
            assert_eq!(parse::<Order>(body.as_bytes()).unwrap_err().to_string(), message);
        }
    }
}
