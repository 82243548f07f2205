//! Users' text, checked once on the way in so that both databases can hold it.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_with::DeserializeFromStr;
use uuid::Uuid;

use crate::limits::{NOTE_CHARS_MAX, TEXT_CHARS_MAX, TOKEN_CHARS_MAX};
use crate::values::clock;

/// The public name of an account, card, entry or other resource.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, DeserializeFromStr)]
pub struct Token(Arc<str>);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("must be 1 to {TOKEN_CHARS_MAX} characters, not blank and without control characters")]
pub struct TokenError;

impl Token {
    pub fn generate() -> Self {
        clock::time_ordered_uuid().into()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<Uuid> for Token {
    fn from(uuid: Uuid) -> Self {
        Self((&*uuid.hyphenated().encode_lower(&mut Uuid::encode_buffer())).into())
    }
}

impl FromStr for Token {
    type Err = TokenError;

    fn from_str(text: &str) -> Result<Self, TokenError> {
        let is_plain =
            (1..=TOKEN_CHARS_MAX).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic());
        let fits = || text.chars().count() <= TOKEN_CHARS_MAX && !text.trim().is_empty();
        (is_plain || (fits() && !text.contains(char::is_control)))
            .then(|| Self(text.into()))
            .ok_or(TokenError)
    }
}

impl fmt::Display for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

/// Text of at most `CHARS_MAX` characters.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Limited<const CHARS_MAX: usize>(Arc<str>);

/// A name, memo or description.
pub type Text = Limited<TEXT_CHARS_MAX>;
pub type Note = Limited<NOTE_CHARS_MAX>;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("must be at most {0} characters, without NUL")]
pub struct TextError(usize);

impl<const CHARS_MAX: usize> Limited<CHARS_MAX> {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl<const CHARS_MAX: usize> TryFrom<String> for Limited<CHARS_MAX> {
    type Error = TextError;

    fn try_from(text: String) -> Result<Self, TextError> {
        // PostgreSQL text cannot hold NUL.
        let fits = text.chars().count() <= CHARS_MAX && !text.contains('\0');
        fits.then(|| Self(text.into())).ok_or(TextError(CHARS_MAX))
    }
}

/// The product's own wording is known to fit, so it is not checked.
impl From<&'static str> for Text {
    fn from(text: &'static str) -> Self {
        Self(text.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_are_in_characters() {
        assert!("é".repeat(36).parse::<Token>().is_ok());
        assert_eq!("é".repeat(37).parse::<Token>(), Err(TokenError));
        assert!(Text::try_from("é".repeat(255)).is_ok());
        assert_eq!(Text::try_from("é".repeat(256)), Err(TextError(255)));
    }

    #[test]
    fn blank_tokens_and_nul_are_refused() {
        for text in ["", "  ", "a\0", "a\nb"] {
            assert_eq!(text.parse::<Token>(), Err(TokenError), "{text:?}");
        }
        assert_eq!(Text::try_from("a\0".to_owned()), Err(TextError(255)));
    }
}
