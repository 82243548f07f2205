//! Reaching a PostgreSQL server: its URL, TLS as libpq chooses it, and what stands between.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Once};

use sqlx::postgres::{PgConnectOptions, PgConnection, PgSslMode};
use sqlx::{ConnectOptions, Connection};
use tokio::time::{Instant, sleep};
use url::Url;

use super::statement::run_unprepared;
use super::{IDENTIFY, citus, within};
use crate::limits::{CONNECT_RETRY_WAIT, CONNECTION_TIMEOUT, STATEMENTS_CACHED_MAX};
use crate::store::{Result, StoreError};

/// Sessions go by this name, unless the URL gives another.
pub(super) const APPLICATION_NAME: &str = "revolve";

/// The parameters of a URL that sqlx reads, beside those that begin with `options`.
const PARAMETERS: &str = "sslmode ssl-mode sslrootcert ssl-root-cert ssl-ca sslcert ssl-cert sslkey ssl-key \
    statement-cache-capacity host hostaddr port dbname user password application_name";

const TLS_ADVICE: &str = "The server needs an X.509 version 3 certificate with an RSA key of 2048 bits or more, or a \
    P-256, P-384 or Ed25519 key. To check it, `sslrootcert` must name the authority that signed it. Set \
    `sslmode=require` to encrypt without that check, or `sslmode=disable` on a network that you trust";

#[derive(Clone)]
pub struct Server {
    options: Arc<PgConnectOptions>,
    generation: Arc<AtomicU64>,
    is_distributed: Arc<AtomicBool>,
}

impl Server {
    pub fn at(url: &str) -> Result<Self> {
        let unreadable = |cause: &dyn ToString| {
            StoreError::Unsuitable(format!("the URL cannot be read: {}", cause.to_string()))
        };
        let url = Url::parse(url).map_err(|error| unreadable(&error))?;
        let mut options = PgConnectOptions::from_url(&without_unknown_parameters(url))
            .map_err(|error| unreadable(&error))?;
        if options.get_application_name().is_none() {
            options = options.application_name(APPLICATION_NAME);
        }
        // No float is ever read, and PgBouncer refuses a client that sets their digits.
        let options = options
            .extra_float_digits(None)
            .disable_statement_logging()
            .statement_cache_capacity(STATEMENTS_CACHED_MAX);
        Ok(Self { options: Arc::new(options), generation: Arc::default(), is_distributed: Arc::default() })
    }

    /// Whether any connection has found the tables distributed on Citus.
    pub fn is_distributed(&self) -> bool {
        self.is_distributed.load(Ordering::Relaxed)
    }

    /// Looks whether the tables have been distributed since the open connections were made.
    pub async fn notice_distribution(&self) -> Result<()> {
        within(CONNECTION_TIMEOUT, async {
            let (mut connection, _) = self.connect().await?;
            self.notice_distribution_on(&mut connection).await?;
            Ok(connection.close().await?)
        })
        .await
    }

    pub(super) async fn notice_distribution_on(&self, connection: &mut PgConnection) -> Result<()> {
        if !self.is_distributed() && citus::has_distributed_tables(connection).await? {
            self.is_distributed.store(true, Ordering::Relaxed);
        }
        Ok(())
    }

    /// Has Citus finish the commits that workers were left with. It takes a connection of its own, since Citus cannot
    /// do that within a transaction. A failure is only logged, because Citus tries again by itself.
    pub async fn recover_commits(&self) {
        let recovery = within(CONNECTION_TIMEOUT, async {
            let (mut connection, _) = self.connect().await?;
            citus::recover_commits(&mut connection).await?;
            Ok(connection.close().await?)
        });
        // It is boxed because it is large and rare.
        if let Err(error) = Box::pin(recovery).await {
            tracing::warn!("cannot finish the commits that workers were left with: {error}");
        }
    }

    /// Counts the times that all connections were retired.
    pub(super) fn generation(&self) -> u64 {
        self.generation.load(Ordering::Relaxed)
    }

    /// Keeps every open connection from being lent again. When one is lost or turns read-only, the others probably
    /// lead to the same server.
    pub fn retire_connections(&self) {
        self.generation.fetch_add(1, Ordering::Relaxed);
    }

    /// Connects, and gives the options that worked. As in libpq, `prefer` and `allow` try the other way too.
    pub(super) async fn connect(&self) -> Result<(PgConnection, PgConnectOptions)> {
        let options = PgConnectOptions::clone(&self.options);
        let error = match PgConnection::connect_with(&options).await {
            Ok(connection) => return Ok((connection, options)),
            Err(error) => error,
        };
        let is_of_tls = is_of_tls(&error);
        let error = StoreError::from(error);
        let is_not_admitted = error.has_postgres_code(&["28000"]);
        let other_mode = match options.get_ssl_mode() {
            PgSslMode::Prefer if is_of_tls || is_not_admitted => Some(PgSslMode::Disable),
            PgSslMode::Allow if is_not_admitted => Some(PgSslMode::Require),
            _ => None,
        };
        let mut cause = error.cause();
        if let Some(options) = other_mode.map(|mode| options.ssl_mode(mode)) {
            match PgConnection::connect_with(&options).await {
                Ok(connection) => {
                    static WARNING: Once = Once::new();
                    if is_of_tls {
                        WARNING.call_once(|| {
                            tracing::warn!(
                                "TLS failed, so the database is reached without it: {cause}. {TLS_ADVICE}"
                            )
                        });
                    }
                    return Ok((connection, options));
                }
                Err(second) if is_of_tls => cause = format!("{cause}, and without it: {second}"),
                Err(_) => {}
            }
        }
        Err(if is_of_tls {
            StoreError::Unreachable(format!("TLS failed: {cause}. {TLS_ADVICE}"))
        } else {
            error
        })
    }

    /// The options with which another client can connect.
    pub async fn working_options(&self) -> Result<PgConnectOptions> {
        within(CONNECTION_TIMEOUT, async {
            let (connection, options) = self.connect().await?;
            connection.close().await?;
            Ok(options)
        })
        .await
    }

    /// Waits for a server that is still starting, and makes sure that each connection gets a session of its own.
    /// It sets nothing, since a shared session would pass that on to other programs.
    pub async fn check(&self) -> Result<()> {
        let first = self.connect_patiently().await?;
        within(CONNECTION_TIMEOUT, async {
            let mut connections = [first, self.connect().await?.0];
            let mut seen = Vec::new();
            // A pooler that lends the session used last gives both the same one. One that takes turns gives the
            // same connection two.
            for at in [0, 0, 1, 1, 0] {
                let mut found = run_unprepared(&mut connections[at], IDENTIFY).await?;
                seen.push((at, found.only(|row| Ok((row.take::<i64>()?, row.take::<i64>()?)))?));
            }
            for connection in connections {
                connection.close().await?;
            }
            let is_own =
                seen.iter().all(|one| seen.iter().all(|other| (one.0 == other.0) == (one.1 == other.1)));
            if is_own { Ok(()) } else { Err(StoreError::SharedSessions) }
        })
        .await
    }

    async fn connect_patiently(&self) -> Result<PgConnection> {
        let deadline = Instant::now() + CONNECTION_TIMEOUT;
        loop {
            match within(CONNECTION_TIMEOUT, self.connect()).await {
                Err(error) if is_starting(&error) && Instant::now() < deadline => {
                    sleep(CONNECT_RETRY_WAIT).await
                }
                other => return other.map(|(connection, _)| connection),
            }
        }
    }
}

/// sqlx would log the value of a parameter that it does not know, and `sslpassword` is one.
fn without_unknown_parameters(mut url: Url) -> Url {
    let is_known =
        |name: &str| name.starts_with("options") || PARAMETERS.split(' ').any(|known| known == name);
    let (known, unknown): (Vec<_>, Vec<_>) =
        url.query_pairs().into_owned().partition(|(name, _)| is_known(name));
    for (name, value) in unknown {
        // Anything else may be the rest of a password that has an `&` in it.
        let is_name = !value.is_empty() && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
        let name = if is_name { name.as_str() } else { "one" };
        tracing::warn!("ignoring {name} among the parameters of the database's URL");
    }
    url.query_pairs_mut().clear().extend_pairs(known);
    url
}

fn is_of_tls(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Tls(_) => true,
        sqlx::Error::Io(error) => error.get_ref().is_some_and(|cause| cause.is::<rustls::Error>()),
        _ => false,
    }
}

fn is_starting(error: &StoreError) -> bool {
    const TOO_MANY_CONNECTIONS: &str = "53300";
    const CANNOT_CONNECT_NOW: &str = "57P03";
    match error {
        StoreError::Postgres(sqlx::Error::Io(error)) => error.kind() == ErrorKind::ConnectionRefused,
        other => other.has_postgres_code(&[TOO_MANY_CONNECTIONS, CANNOT_CONNECT_NOW]),
    }
}
