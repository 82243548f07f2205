//! PostgreSQL, through sqlx's connection.
//!
//! Every wait is bounded on both sides. The server ends a statement that takes too long and a transaction whose
//! client has gone quiet, and the client gives up on a server that has.

mod citus;
mod server;
mod statement;
mod warnings;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use sqlx::Connection;
use sqlx::postgres::PgConnection;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

pub use self::citus::{HAS_CITUS, end_other_sessions};
pub use self::server::Server;
use self::statement::run_unprepared;
pub use self::watch::{IDENTIFY, Watch};
use super::threads::{Reactor, blocking};
use super::{Found, Parameters, Row, Usage};
use crate::limits::{
    CONNECTION_TIMEOUT, POSTGRES_LOCK_TIMEOUT, READ_ONLY_CONNECTION_LASTS, SILENT_CLIENT_TIMEOUT,
};
use crate::store::{Result, StoreError};

/// Makes the transaction's commit wait for the disk and for any synchronous standby. The choices `remote_write` and
/// `remote_apply` do both already, and are kept. Each transaction does this, because a reload can change the default.
pub const COMMIT_DURABLY: &str = "SELECT set_config('synchronous_commit', \
    CASE WHEN wanted IN ('off', 'local') THEN 'on' ELSE wanted END, true) \
    FROM current_setting('synchronous_commit') AS wanted";

pub(super) enum Step {
    Run(String, Parameters),
    Commit,
    /// Asks for any answer within this time.
    Ping(Duration),
}

pub(super) struct Session {
    socket: Socket,
    /// The [`Server::generation`] in which it was opened.
    generation: u64,
    expires_at: Option<Instant>,
}

enum Socket {
    /// A reader's connection, whose socket the shared runtime watches.
    Shared(Link),
    /// The writer's connection, whose socket has a runtime of its own.
    Dedicated(Arc<Dedicated>),
}

struct Dedicated {
    /// The lock makes a statement wait for one whose caller has gone.
    link: Mutex<Link>,
    reactor: Reactor,
}

struct Link {
    connection: PgConnection,
    watch: Watch,
}

impl Session {
    pub async fn open(server: &Server, usage: Usage) -> Result<Self> {
        let generation = server.generation();
        let server = server.clone();
        if usage.writes {
            return blocking(move || {
                let reactor = Reactor::new()?;
                let (link, is_read_only) =
                    reactor.wait(within(CONNECTION_TIMEOUT, Link::open(&server, usage)))?;
                if is_read_only {
                    server.retire_connections();
                    return Err(StoreError::ReadOnly);
                }
                let socket = Socket::Dedicated(Arc::new(Dedicated { link: link.into(), reactor }));
                Ok(Self { socket, generation, expires_at: None })
            })
            .await;
        }
        let (link, is_read_only) = Link::open(&server, usage).await?;
        let expires_at =
            (is_read_only && !usage.is_batch).then(|| Instant::now() + READ_ONLY_CONNECTION_LASTS);
        Ok(Self { socket: Socket::Shared(link), generation, expires_at })
    }

    /// Whether it may lead to a server that the address has left.
    pub fn is_retired(&self, server: &Server) -> bool {
        self.generation != server.generation() || self.expires_at.is_some_and(|at| at <= Instant::now())
    }

    pub async fn perform(&mut self, step: Step) -> Result<Found> {
        let dedicated = match &mut self.socket {
            Socket::Shared(link) => return link.perform(step).await,
            Socket::Dedicated(dedicated) => Arc::clone(dedicated),
        };
        blocking(move || {
            dedicated.reactor.wait(async {
                let turn = within(CONNECTION_TIMEOUT, async { Ok(dedicated.link.lock().await) });
                turn.await?.perform(step).await
            })
        })
        .await
    }

    pub async fn close(self) -> Result<()> {
        match self.socket {
            Socket::Shared(link) => link.close().await,
            Socket::Dedicated(dedicated) => {
                let Some(Dedicated { link, reactor }) = Arc::into_inner(dedicated) else { return Ok(()) };
                blocking(move || reactor.wait(link.into_inner().close())).await
            }
        }
    }
}

impl Link {
    /// Also gives whether the session is read-only.
    async fn open(server: &Server, usage: Usage) -> Result<(Self, bool)> {
        let (mut connection, _) = server.connect().await?;
        let set_up = format!("{}; {IDENTIFY}, current_setting('transaction_read_only')", settings(usage));
        let read = |row: &mut Row| Ok((row.take()?, row.take()?, row.take::<String>()? == "on"));
        let (process, started_at, is_read_only) =
            run_unprepared(&mut connection, set_up).await?.only(read)?;
        // This ends a statement whose client has left. Servers before version 14, and those on Windows, refuse it.
        match run_unprepared(&mut connection, "SET client_connection_check_interval = '2s'").await {
            Err(error) if error.ends_connection() => return Err(error),
            _ => {}
        }
        server.notice_distribution_on(&mut connection).await?;
        Ok((Self { connection, watch: Watch::new(server.clone(), usage, process, started_at) }, is_read_only))
    }

    async fn perform(&mut self, step: Step) -> Result<Found> {
        let Self { connection, watch } = self;
        match step {
            Step::Run(sql, parameters) => watch.over(statement::run(connection, sql, parameters)).await,
            Step::Ping(limit) => {
                within(limit, async { Ok(connection.ping().await?) }).await.map(|()| Found::default())
            }
            // If the wait for a synchronous standby is cancelled, the commit succeeds, and only a warning tells that
            // the standby may lack it.
            Step::Commit => match watch.over(warnings::during(run_unprepared(connection, "COMMIT"))).await? {
                (_, Some(warning)) => Err(StoreError::Unreachable(warning)),
                (found, None) => Ok(found),
            },
        }
    }

    async fn close(self) -> Result<()> {
        within(CONNECTION_TIMEOUT, async { Ok(self.connection.close().await?) }).await
    }
}

/// The statements that set a session up. They are not options of the connection, which a pooler would refuse.
pub fn settings(usage: Usage) -> String {
    let milliseconds = |duration: Duration| duration.as_millis().to_string();
    let settings = [
        ("statement_timeout", &*milliseconds(usage.statement_limit())),
        ("lock_timeout", &milliseconds(POSTGRES_LOCK_TIMEOUT)),
        ("idle_in_transaction_session_timeout", &milliseconds(SILENT_CLIENT_TIMEOUT)),
        // These find a lost host whatever its session was doing.
        ("tcp_keepalives_idle", &SILENT_CLIENT_TIMEOUT.as_secs().to_string()),
        ("tcp_keepalives_interval", "2"),
        ("tcp_keepalives_count", "5"),
        ("tcp_user_timeout", &milliseconds(2 * SILENT_CLIENT_TIMEOUT)),
        // A commit must hear its warnings.
        ("client_min_messages", "warning"),
        // What is read after a lock must include its last holder's work.
        ("default_transaction_isolation", "read committed"),
        // A cached plan outlives the size of the table that it was made for, so it must use the index even on a
        // small one. The cost that this puts on an unavoidable scan would trigger JIT compilation, so that is off
        // too.
        ("enable_seqscan", "off"),
        ("enable_bitmapscan", "off"),
        ("jit", "off"),
    ];
    let statements =
        settings.iter().chain(&citus::SETTINGS).map(|(name, value)| format!("SET {name} = '{value}'"));
    Vec::from_iter(statements).join("; ")
}

/// The pool's own timeout cannot interrupt a thread that is blocked, so each wait has one too.
pub async fn within<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(limit, work).await.map_err(|_| StoreError::silent(limit))?
}
