//! Where the database is.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use url::{Position, Url};

/// Text that begins with one of these and a colon is meant as an address, even without the two slashes.
const SCHEMES: &str = "file jdbc mysql pg pgsql postgres postgresql sqlite sqlite3";
/// What comes before an `=` in the connection strings of libpq, ODBC and ADO.NET.
const KEYWORDS: &str = "database dbname driver dsn host hostaddr passfile password port pwd server service source sslmode uid user username";

/// The path of a SQLite file, or the URL of a PostgreSQL database.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(String),
}

impl Location {
    /// Whether a path is really a URL or a connection string. That must become neither a file nor a line of the log,
    /// since it may hold a password.
    pub fn is_address(path: &Path) -> bool {
        let text = path.to_string_lossy().trim().to_lowercase();
        let first_segment = text.split(['/', '\\']).next().unwrap_or_default();
        let has_scheme_or_user = first_segment.split_once(':').is_some_and(|(before, _)| {
            // One letter is a drive.
            SCHEMES.split(' ').any(|scheme| scheme == before) || (before.len() > 1 && text.contains('@'))
        });
        text.contains("://") || has_scheme_or_user || has_keyword(&text)
    }
}

fn has_keyword(text: &str) -> bool {
    text.match_indices('=').any(|(at, _)| {
        let word = text[..at].trim_end().rsplit([' ', '\t', '\n', ';', '?', '&', '"', '\'']).next();
        KEYWORDS.split(' ').any(|keyword| Some(keyword) == word)
    })
}

/// No error quotes the text.
impl TryFrom<String> for Location {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const ADVICE: &str = "the database must be a file path or a postgres:// URL, such as \
            postgres://user@host:5432/name; write ./ before a file name that looks like an address";
        match text.split_once("://").map(|(scheme, rest)| (scheme.to_lowercase(), rest)) {
            Some((scheme, rest)) if scheme == "postgres" || scheme == "postgresql" => {
                // The server would quote a parameter that had become a part of the database's name.
                let address = rest.split('?').next().and_then(|it| it.rsplit('@').next()).unwrap_or_default();
                if has_keyword(&address.to_lowercase().replace('/', " ")) {
                    return Err("the parameters of a postgres:// URL must come after a `?`");
                }
                Ok(Self::Postgres(format!("postgres://{rest}")))
            }
            _ if text.is_empty() || text == ":memory:" || Self::is_address(text.as_ref()) => Err(ADVICE),
            _ => Ok(Self::Sqlite(text.into())),
        }
    }
}

/// Leaves out the parts of a URL that can hold a password, so that a location is safe to log.
impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(formatter),
            Self::Postgres(url) => match Url::parse(url) {
                // An `@` further on may be the end of a password that was not escaped, and was read as the host.
                Ok(url) if !url[Position::BeforePath..].contains('@') => {
                    write!(formatter, "postgres://{}", &url[Position::BeforeHost..Position::AfterPath])
                }
                _ => formatter.write_str("postgres://…"),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(text: &str) -> Result<String, &'static str> {
        Location::try_from(text.to_owned()).map(|location| location.to_string())
    }

    #[test]
    fn a_connection_string_or_another_kind_of_url_is_not_a_file() {
        for text in [
            "host=db password=hush",
            " password = 'hush' ",
            "dbname=cards",
            "connect_timeout=5 host=/run/postgresql",
            "Server=db;User Id=me;Password=hush",
            "Data Source=cards.db",
            "cards.db?password=hush",
            "mysql://me:hush@db/cards",
            "jdbc:postgresql://db/cards?password=hush",
            "postgres:/me:hush@db/cards",
            "me:hush@db:5432/cards",
            "me:hu/sh@db",
            "sqlite:cards.db",
            "file:cards.db",
            "postgres://db/cards&password=hush",
            "postgres://db/cards password=hush",
            ":memory:",
            "",
        ] {
            assert!(shown(text).is_err(), "{text}");
        }
    }

    #[test]
    fn an_unusual_file_name_is_still_a_file() {
        for text in
            ["a=b.db", "/data/host=a/cards.db", "./host=a", "me@work.db", "at 12:30.db", r"C:\me@work\a.db"]
        {
            assert_eq!(shown(text).as_deref(), Ok(text));
        }
    }

    #[test]
    fn a_url_is_shown_without_its_password_wherever_that_is() {
        for (text, expected) in [
            ("postgresql://me:hush@db:5433/cards", "postgres://db:5433/cards"),
            ("POSTGRES://me:hu@sh@[::1]/cards", "postgres://[::1]/cards"),
            ("postgres://db/cards?password=hush", "postgres://db/cards"),
            ("postgres://db/cards?password=x@hush", "postgres://…"),
            ("postgres://me:12/hush@db/cards", "postgres://…"),
            ("postgres://me:x@hush#y@db/cards", "postgres://…"),
            ("postgres://me:hush/cards", "postgres://…"),
        ] {
            assert_eq!(shown(text).as_deref(), Ok(expected));
        }
    }
}
