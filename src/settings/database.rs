//! Where the database is.

use std::fmt;
use std::path::PathBuf;

use serde::Deserialize;

/// The path of a SQLite file, or the URL of a PostgreSQL database.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(String),
}

impl TryFrom<String> for Location {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match text.split_once("://") {
            Some(("postgres" | "postgresql", rest)) => Ok(Self::Postgres(format!("postgres://{rest}"))),
            None if !text.is_empty() && text != ":memory:" && !text.starts_with("file:") => {
                Ok(Self::Sqlite(text.into()))
            }
            _ => Err("the database must be a file path or a postgres:// URL"),
        }
    }
}

/// Leaves out the parts of a URL that can hold a password, so that a location is safe to log.
impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(formatter),
            Self::Postgres(url) => {
                let address = url.trim_start_matches("postgres://").rsplit('@').next().unwrap_or_default();
                write!(formatter, "postgres://{}", address.split('?').next().unwrap_or_default())
            }
        }
    }
}
