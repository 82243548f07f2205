//! Opening a database: its pools, and the checks that come before its first use.

use std::path::Path;

use super::checkpoints::Checkpoints;
use super::driver::postgres::Server;
use super::driver::{Connector, Database, Parameters, Row, Target, Usage};
use super::schema::Schema;
use super::writer_lock::WriterFileLock;
use super::{Result, Store, StoreError, file_mode};
use crate::limits::{
    READ_CONNECTIONS_MAX, SQLITE_LOG_PAGES_MAX, SQLITE_READER_CACHE_KIB, SQLITE_WRITER_CACHE_KIB,
    URGENT_CONNECTIONS_MAX, WRITERS_MAX,
};
pub use crate::settings::Location;
use crate::values::clock::Timestamp;

#[derive(Clone, Copy)]
pub enum Opening {
    /// The database must exist, so that a job on a mistyped path cannot report that all is well with an empty
    /// ledger.
    Existing,
    /// The database must exist, and the caller will write nothing. Opening it needs only the right to read, unless
    /// it is of an earlier release and must be upgraded to be read at all.
    ReadOnly,
    /// Creates a live database if there is none. An existing sandbox stays a sandbox.
    OrCreateLive,
    /// Creates a sandbox at this time if there is no database. An existing sandbox keeps its own clock.
    OrCreateSandbox(Timestamp),
}

/// Which statements may take as long as a whole ledger needs.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LongStatements {
    None,
    Reads,
    All,
}

impl Store {
    pub async fn open(location: &Location, opening: Opening) -> Result<Self> {
        // Only batch commands need a database that exists.
        let mut store = match opening {
            Opening::Existing | Opening::ReadOnly => Self::connect(location, LongStatements::Reads).await?,
            Opening::OrCreateLive | Opening::OrCreateSandbox(_) => {
                Self::connect_or_create(location, LongStatements::None).await?
            }
        };
        match store.prepare(opening).await {
            Ok(()) => Ok(store),
            Err(error) => {
                store.close().await;
                Err(error)
            }
        }
    }

    /// Writes one moment of a SQLite database into an empty file, while others go on writing. It upgrades nothing,
    /// so the release that wrote the database can read the backup.
    pub async fn back_up(location: &Location, file: &str) -> Result<()> {
        let store = Self::connect(location, LongStatements::Reads).await?;
        let backed_up = async {
            store.schema().await?.require_ledger()?;
            store.reader.run("VACUUM INTO ?".to_owned(), Parameters::Once(vec![file.into()])).await
        };
        let result = backed_up.await;
        store.close().await;
        result.map(drop)
    }

    /// The last connection to close folds SQLite's log into the database file.
    pub async fn close(&self) {
        let of_checkpoints = self.checkpoints.as_ref().map(|it| &it.database);
        for database in
            of_checkpoints.into_iter().chain([&self.urgent, &self.reader, &self.lanes, &self.writer])
        {
            database.close().await;
        }
    }

    pub(super) async fn connect_or_create(location: &Location, long: LongStatements) -> Result<Self> {
        if let Location::Sqlite(path) = location {
            file_mode::create_private(path)?;
        }
        Self::connect(location, long).await
    }

    /// Makes the pools, and neither reads nor writes a table.
    async fn connect(location: &Location, long: LongStatements) -> Result<Self> {
        let (for_writer, for_readers) = match location {
            Location::Sqlite(path) if !path.exists() => return Err(StoreError::Missing),
            Location::Sqlite(path) => {
                (sqlite(path, SQLITE_WRITER_CACHE_KIB), sqlite(path, SQLITE_READER_CACHE_KIB))
            }
            Location::Postgres(url) => {
                let server = Server::at(url)?;
                server.check().await?;
                (Target::Postgres(server.clone()), Target::Postgres(server))
            }
        };
        // SQLite's writer can only be slowed by its disk, and cutting a commit short would not help that.
        let has_long_writes = long == LongStatements::All || matches!(location, Location::Sqlite(_));
        let writer =
            Connector { target: for_writer, usage: Usage { writes: true, is_batch: has_long_writes } };
        let reader =
            |is_batch| Connector { target: for_readers.clone(), usage: Usage { writes: false, is_batch } };
        let lanes =
            matches!(location, Location::Postgres(_)).then(|| Database::new(writer.clone(), WRITERS_MAX));
        let writer = Database::new(writer, 1);
        Ok(Self {
            reader: Database::new(reader(long != LongStatements::None), READ_CONNECTIONS_MAX),
            urgent: Database::new(reader(false), URGENT_CONNECTIONS_MAX),
            lanes: lanes.unwrap_or_else(|| writer.clone()),
            writer,
            numbers_drawn: Default::default(),
            last_sequencer_run: Default::default(),
            writer_lock: None,
            checkpoints: None,
            sandbox: false,
            is_read_only: false,
        })
    }

    async fn prepare(&mut self, opening: Opening) -> Result<()> {
        let schema = self.schema().await?;
        self.is_read_only = matches!(opening, Opening::ReadOnly);
        // A ledger in another encoding can still be read, so that it can be copied out.
        if !(self.is_read_only && schema.has_ledger()) {
            self.check_encoding().await?;
        }
        match opening {
            Opening::Existing | Opening::ReadOnly => schema.require_ledger()?,
            Opening::OrCreateSandbox(_) if schema.is_sandbox == Some(false) => return Err(StoreError::Live),
            Opening::OrCreateLive | Opening::OrCreateSandbox(_) => self.warn_of_risks().await?,
        }
        if !self.is_read_only || !schema.pending.is_empty() {
            self.prepare_to_write(&schema).await?;
        }
        self.sandbox = match schema.is_sandbox {
            Some(is_sandbox) => is_sandbox,
            None => self.establish(opening).await?,
        };
        if let (Target::Sqlite(path, _), false) = (self.writer.target(), self.is_read_only) {
            self.checkpoints = Some(Checkpoints::new(path)?);
        }
        Ok(())
    }

    /// Gives SQLite its lock file and its log, and applies the migrations that are pending.
    pub(super) async fn prepare_to_write(&mut self, schema: &Schema) -> Result<()> {
        let is_behind = !schema.pending.is_empty();
        if let Target::Sqlite(path, _) = self.writer.target() {
            let writer_lock = WriterFileLock::beside(path).map_err(|error| match self.is_read_only {
                true => StoreError::NeedsMigration(error.cause()),
                false => error,
            })?;
            if self.writer.execute("PRAGMA journal_mode").await?.only(Row::take::<String>)? != "wal" {
                let _turn = writer_lock.wait().await?;
                self.writer.execute("PRAGMA journal_mode = WAL").await?;
            }
            self.writer_lock = Some(writer_lock);
        }
        if is_behind { self.apply_migrations().await } else { Ok(()) }
    }

    /// Another encoding would refuse a name or a memo in the middle of a commit, or count its characters wrongly.
    pub(super) async fn check_encoding(&self) -> Result<()> {
        match self.postgres_setting("server_encoding").await? {
            Some(encoding) if encoding != "UTF8" => Err(StoreError::Unsuitable(format!(
                "the database's encoding is {encoding}, and Revolve needs UTF-8; create one with `CREATE DATABASE \
                 name ENCODING 'UTF8' TEMPLATE template0`, and move any ledger there with `revolve copy`"
            ))),
            _ => Ok(()),
        }
    }

    /// These are the operator's to change, since no session can.
    async fn warn_of_risks(&self) -> Result<()> {
        if let Target::Sqlite(path, _) = self.writer.target() {
            file_mode::warn_if_public(path);
        }
        for name in ["fsync", "full_page_writes"] {
            if self.postgres_setting(name).await?.is_some_and(|value| value == "off") {
                tracing::warn!(
                    "PostgreSQL runs with {name}=off, so a loss of power can lose acknowledged writes"
                );
            }
        }
        Ok(())
    }

    async fn postgres_setting(&self, name: &str) -> Result<Option<String>> {
        if matches!(self.reader.target(), Target::Sqlite(..)) {
            return Ok(None);
        }
        let name = Parameters::Once(vec![name.into()]);
        self.reader.run("SELECT current_setting($1)".to_owned(), name).await?.only(Row::take)
    }
}

fn sqlite(path: &Path, cache_kib: u32) -> Target {
    // The size limit shrinks the log's file again after a long read has let it grow.
    let log_bytes = SQLITE_LOG_PAGES_MAX * 4096;
    let settings = format!(
        "PRAGMA cache_size = -{cache_kib};
         PRAGMA wal_autocheckpoint = {SQLITE_LOG_PAGES_MAX}; PRAGMA journal_size_limit = {log_bytes}"
    );
    Target::Sqlite(path.to_owned(), settings)
}
