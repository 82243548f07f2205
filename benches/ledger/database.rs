//! A database that lasts for one case, and what the benchmark asks of it directly.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use sea_orm::{ConnectionTrait, DatabaseConnection, Statement};
use strum::{Display, EnumIter, EnumString};
use tempfile::TempDir;
use url::Url;

#[derive(Clone, Copy, PartialEq, Display, EnumIter, EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Engine {
    Sqlite,
    Postgres,
}

/// Dropping it deletes the database.
pub struct Database {
    place: Place,
    /// It holds the files to import, and on SQLite the database.
    folder: TempDir,
}

enum Place {
    File(PathBuf),
    Server { server: Url, name: String },
}

fn new_folder() -> Result<TempDir> {
    // The system's temporary folder may be in memory, where a sync costs nothing.
    let parent = env!("CARGO_TARGET_TMPDIR");
    fs::create_dir_all(parent)?;
    Ok(tempfile::tempdir_in(parent)?)
}

pub fn new_name() -> String {
    format!("bench_{}", uuid::Uuid::new_v4().simple())
}

fn url_of(server: &Url, database: &str) -> String {
    let mut url = server.clone();
    url.set_path(database);
    url.into()
}

impl Database {
    pub async fn create(engine: Engine) -> Result<Self> {
        if engine == Engine::Sqlite {
            let folder = new_folder()?;
            return Ok(Self { place: Place::File(folder.path().join("bench.db")), folder });
        }
        let server = std::env::var("REVOLVE_TEST_POSTGRES").context("run this under `.ci/with-postgres`")?;
        Self::create_on(&server.parse()?, &new_name(), "template1").await
    }

    pub async fn create_on(server: &Url, name: &str, template: &str) -> Result<Self> {
        let connection = sea_orm::Database::connect(url_of(server, "postgres")).await?;
        connection.execute_unprepared(&format!("CREATE DATABASE {name} TEMPLATE {template}")).await?;
        connection.close().await?;
        let place = Place::Server { server: server.clone(), name: name.to_owned() };
        Ok(Self { place, folder: new_folder()? })
    }

    /// Copies a database that is settled and not in use.
    pub async fn copy(&self) -> Result<Self> {
        let copy = match &self.place {
            Place::Server { server, name } => Self::create_on(server, &new_name(), name).await?,
            Place::File(path) => {
                let copy = Self::create(Engine::Sqlite).await?;
                fs::copy(path, copy.location())?;
                File::open(copy.location())?.sync_all()?;
                copy
            }
        };
        copy.settle().await?;
        Ok(copy)
    }

    /// The file's path or the URL, as the binary takes it.
    pub fn location(&self) -> String {
        match &self.place {
            Place::File(path) => path.display().to_string(),
            Place::Server { server, name } => url_of(server, name),
        }
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Keeps the writes of a case's set-up from being charged to the case.
    pub async fn settle(&self) -> Result<()> {
        match self.place {
            Place::File(_) => self.execute("PRAGMA wal_checkpoint(TRUNCATE)").await,
            Place::Server { .. } => {
                self.execute("VACUUM ANALYZE").await?;
                self.execute("CHECKPOINT").await
            }
        }
    }

    /// The size on disk. It includes SQLite's log, but not PostgreSQL's, which all databases share.
    pub async fn bytes(&self) -> Result<u64> {
        match &self.place {
            Place::File(path) => {
                let log = fs::metadata(format!("{}-wal", path.display())).map_or(0, |log| log.len());
                Ok(fs::metadata(path)?.len() + log)
            }
            Place::Server { .. } => self.number("SELECT pg_database_size(current_database())").await,
        }
    }

    pub async fn execute(&self, sql: &str) -> Result<()> {
        let connection = self.connect().await?;
        connection.execute_unprepared(sql).await.with_context(|| sql.to_owned())?;
        Ok(connection.close().await?)
    }

    pub async fn number(&self, sql: &str) -> Result<u64> {
        let connection = self.connect().await?;
        let number = number_from(&connection, sql).await?;
        connection.close().await?;
        Ok(number)
    }

    pub async fn connect(&self) -> Result<DatabaseConnection> {
        let scheme = if matches!(self.place, Place::File(_)) { "sqlite:" } else { "" };
        Ok(sea_orm::Database::connect(format!("{scheme}{}", self.location())).await?)
    }
}

pub async fn number_from(connection: &DatabaseConnection, sql: &str) -> Result<u64> {
    let statement = Statement::from_string(connection.get_database_backend(), sql);
    let row = connection.query_one_raw(statement).await.with_context(|| sql.to_owned())?;
    Ok(row.context("no row")?.try_get_by_index::<i64>(0)?.try_into()?)
}

impl Drop for Database {
    /// A database that stayed would fill the disk, and its vacuuming would be charged to later cases.
    fn drop(&mut self) {
        let Place::Server { server, name } = &self.place else { return };
        let sql = format!("DROP DATABASE {name} WITH (FORCE)");
        let dropped = Command::new("psql").args(["-Xq", "-c", &sql, &url_of(server, "postgres")]).output();
        if !dropped.is_ok_and(|output| output.status.success()) {
            eprintln!("The database {name} could not be dropped.");
        }
    }
}
