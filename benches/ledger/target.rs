//! A new database, and the release binary on it.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use sea_orm::{ConnectionTrait, Statement};
use strum::{EnumIter, EnumString};
use tempfile::TempDir;

use crate::http::KEY;

pub const EVENT_HEADER: &str = "type,token,card_token,amount,memo";

#[derive(Clone, Copy, Debug, PartialEq, EnumIter, EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Engine {
    Sqlite,
    Postgres,
}

pub struct Target {
    pub location: String,
    engine: Engine,
    folder: TempDir,
}

pub struct Server {
    pub address: String,
    process: Child,
}

pub struct Finished {
    pub elapsed: Duration,
    pub megabytes: u64,
    pub output: String,
}

impl Engine {
    pub async fn new_database(self, server: &str) -> Result<Target> {
        // Not the system's temporary folder, which may be in memory, where a sync costs nothing.
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        let location = match self {
            Self::Sqlite => folder.path().join("bench.db").display().to_string(),
            Self::Postgres => {
                let name = format!("bench_{}", uuid::Uuid::new_v4().simple());
                let connection = sea_orm::Database::connect(format!("{server}/postgres")).await?;
                connection.execute_unprepared(&format!("CREATE DATABASE {name}")).await?;
                format!("{server}/{name}")
            }
        };
        Ok(Target { location, engine: self, folder })
    }
}

/// The peak resident memory of a process. Only Linux reports it, so elsewhere this is 0.
fn peak_megabytes(process: &Child) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap_or_default();
    let kilobytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    kilobytes.and_then(|it| it.parse::<u64>().ok()).unwrap_or(0) / 1024
}

impl Target {
    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_revolve"));
        command.args(arguments.split(' ')).current_dir(&self.folder).stdout(Stdio::piped()).envs([
            ("REVOLVE_DATABASE", &*self.location),
            ("REVOLVE_API_KEY", KEY),
            ("REVOLVE_LOG", "error"),
            ("REVOLVE_WEBHOOKS__ALLOW_PRIVATE_TARGETS", "true"),
        ]);
        command
    }

    pub fn run(&self, arguments: &str) -> Result<Finished> {
        let start = Instant::now();
        let mut process = self.command(arguments).spawn()?;
        let mut megabytes = 0;
        while process.try_wait()?.is_none() {
            megabytes = megabytes.max(peak_megabytes(&process));
            std::thread::sleep(Duration::from_millis(5));
        }
        let elapsed = start.elapsed();
        let ended = process.wait_with_output()?;
        let output = String::from_utf8(ended.stdout)?;
        ensure!(ended.status.success(), "{arguments} failed: {output}");
        Ok(Finished { elapsed, megabytes, output })
    }

    pub fn serve(&self, flags: &str) -> Result<Server> {
        let mut process = self.command(format!("serve --listen 127.0.0.1:0 {flags}").trim()).spawn()?;
        let mut line = String::new();
        BufReader::new(process.stdout.take().context("no output")?).read_line(&mut line)?;
        let address = line.trim().strip_prefix("Listening on http://").context("the server did not start")?;
        Ok(Server { address: address.to_owned(), process })
    }

    /// Makes the database a sandbox, early in a cycle that starts on January 1, 2026.
    pub fn make_sandbox(&self) -> Result<()> {
        self.serve("--clock 2026-01-02T17:00:00Z").map(drop)
    }

    /// Moves the sandbox's clock without running the scheduler, as if time had passed with no server up.
    pub async fn let_months_pass(&self, months: u32) -> Result<()> {
        let now =
            "2026-01-02T17:00:00Z".parse::<chrono::DateTime<chrono::Utc>>()? + chrono::Months::new(months);
        let sql = format!("UPDATE installation SET sandbox_clock = {}", now.timestamp_micros());
        Ok(self.connect().await?.execute_unprepared(&sql).await.map(drop)?)
    }

    /// Times the import only, and not the writing of its file.
    pub fn import(
        &self,
        flags: &str,
        header: &str,
        count: u64,
        row: impl Fn(u64) -> String,
    ) -> Result<Finished> {
        let mut file = BufWriter::new(File::create(self.folder.path().join("rows.csv"))?);
        writeln!(file, "{header}")?;
        (0..count).try_for_each(|number| writeln!(file, "{}", row(number)))?;
        file.into_inner()?.sync_all()?;
        let finished = self.run(format!("import rows.csv {flags}").trim())?;
        ensure!(finished.output.starts_with(&format!("Posted: {count}.")), "{}", finished.output);
        Ok(finished)
    }

    /// Opens revolving accounts named `account-0` and up, each with a card named `card-0` and up.
    pub async fn open_accounts(&self, count: u64) -> Result<()> {
        let header =
            "token,user_token,card_token,credit_limit,apr,statement_balance,minimum_payment_due,revolving";
        self.import("--accounts", header, count, |it| {
            format!("account-{it},user-{it},card-{it},1000000,19.99,1500,25,true")
        })?;
        self.settle().await
    }

    /// Keeps the writes of a case's set-up from being charged to the case.
    pub async fn settle(&self) -> Result<()> {
        if self.engine == Engine::Postgres {
            let connection = self.connect().await?;
            connection.execute_unprepared("VACUUM ANALYZE").await?;
            connection.execute_unprepared("CHECKPOINT").await?;
        }
        Ok(())
    }

    pub async fn bytes(&self) -> Result<u64> {
        Ok(match self.engine {
            Engine::Sqlite => fs::metadata(&self.location)?.len(),
            Engine::Postgres => self.number("SELECT pg_database_size(current_database())").await?,
        })
    }

    pub async fn number(&self, sql: &str) -> Result<u64> {
        let connection = self.connect().await?;
        let row =
            connection.query_one_raw(Statement::from_string(connection.get_database_backend(), sql)).await?;
        Ok(row.context("no row")?.try_get_by_index::<i64>(0)?.try_into()?)
    }

    async fn connect(&self) -> Result<sea_orm::DatabaseConnection> {
        let scheme = if self.engine == Engine::Sqlite { "sqlite:" } else { "" };
        Ok(sea_orm::Database::connect(format!("{scheme}{}", self.location)).await?)
    }
}

impl Server {
    pub fn megabytes(&self) -> u64 {
        peak_megabytes(&self.process)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
