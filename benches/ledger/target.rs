//! A binary on a database: its commands, its server and the files that it imports.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, Utc};

use crate::database::Database;
use crate::http::KEY;
use crate::options::Binary;
use crate::process::Process;
use crate::requests::random_token;

/// Where a sandbox's clock starts, which is early in a cycle.
pub const SANDBOX_START: &str = "2026-01-02T17:00:00Z";

pub struct Target {
    program: PathBuf,
    pub database: Database,
}

pub struct Server {
    pub address: String,
    pub process: Process,
}

pub struct Finished {
    pub elapsed: Duration,
    pub megabytes: u64,
    pub output: String,
}

impl Target {
    pub fn new(binary: &Binary, database: Database) -> Self {
        Self { program: binary.path.clone(), database }
    }

    fn start(&self, arguments: &str, output: impl Into<Stdio>) -> Result<Process> {
        let mut command = Command::new(&self.program);
        command.args(arguments.split_whitespace()).current_dir(self.database.folder()).stdout(output);
        command.envs([
            ("REVOLVE_DATABASE", &*self.database.location()),
            ("REVOLVE_API_KEY", KEY),
            ("REVOLVE_LOG", "error"),
            ("REVOLVE_WEBHOOKS__ALLOW_PRIVATE_TARGETS", "true"),
        ]);
        // A binary may take these for misspelled settings.
        command.env_remove("REVOLVE_TEST_CITUS").env_remove("REVOLVE_TEST_CITUS_WORKERS");
        Ok(Process(command.spawn().with_context(|| format!("cannot start {}", self.program.display()))?))
    }

    pub async fn run(&self, arguments: &str) -> Result<Finished> {
        // A pipe that nobody reads would stop a command that has much to say.
        let output_path = self.database.folder().join("output.txt");
        let start = Instant::now();
        let mut process = self.start(arguments, File::create(&output_path)?)?;
        let mut megabytes = 0;
        while process.0.try_wait()?.is_none() {
            megabytes = megabytes.max(process.megabytes());
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        let elapsed = start.elapsed();
        let output = fs::read_to_string(output_path)?;
        let status = process.0.wait()?;
        ensure!(status.success(), "{arguments} ended with {status}: {output:.2000}");
        Ok(Finished { elapsed, megabytes, output })
    }

    /// Starts a server, and lets it finish the background work that the set-up has left it.
    pub async fn serve(&self) -> Result<Server> {
        let server = self.listen("")?;
        server.process.wait_until_idle().await;
        Ok(server)
    }

    fn listen(&self, flags: &str) -> Result<Server> {
        let mut process = self.start(&format!("serve --listen 127.0.0.1:0 {flags}"), Stdio::piped())?;
        let mut line = String::new();
        BufReader::new(process.0.stdout.as_mut().context("no output")?).read_line(&mut line)?;
        let address = line.trim().strip_prefix("Listening on http://").context("the server did not start")?;
        Ok(Server { address: address.to_owned(), process })
    }

    pub fn make_sandbox(&self) -> Result<()> {
        self.listen(&format!("--clock {SANDBOX_START}")).map(drop)
    }

    /// Moves the sandbox's clock without running the scheduler, as if time had passed with no server up.
    pub async fn set_clock(&self, now: DateTime<Utc>) -> Result<()> {
        let sql = format!("UPDATE installation SET sandbox_clock = {}", now.timestamp_micros());
        self.database.execute(&sql).await
    }

    /// Times the import only, and not the writing of its file.
    pub async fn import(
        &self,
        flags: &str,
        header: &str,
        count: u64,
        row: impl Fn(u64) -> String,
    ) -> Result<Finished> {
        let path = self.database.folder().join("rows.csv");
        let mut file = BufWriter::new(File::create(&path)?);
        writeln!(file, "{header}")?;
        (0..count).try_for_each(|number| writeln!(file, "{}", row(number)))?;
        file.into_inner()?.sync_all()?;
        let finished = self.run(&format!("import rows.csv {flags}")).await?;
        ensure!(finished.output.starts_with(&format!("Posted: {count}.")), "{}", finished.output);
        fs::remove_file(path)?;
        Ok(finished)
    }

    /// Imports clearings with random tokens. `account` gives the number of each row's account.
    pub async fn import_clearings(&self, count: u64, account: impl Fn(u64) -> u64) -> Result<Finished> {
        let row = |number| {
            format!("authorization.clearing,{},card-{},12.34,Corner Grocery", random_token(), account(number))
        };
        self.import("", "type,token,card_token,amount,memo", count, row).await
    }

    /// Opens revolving accounts named `account-0` and up, each with a card named `card-0` and up.
    pub async fn open_accounts(&self, count: u64) -> Result<()> {
        let header =
            "token,user_token,card_token,credit_limit,apr,statement_balance,minimum_payment_due,revolving";
        let row = |it| format!("account-{it},user-{it},card-{it},1000000,19.99,1500,25,true");
        self.import("--accounts", header, count, row).await?;
        self.database.settle().await
    }
}
