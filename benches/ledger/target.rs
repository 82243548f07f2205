//! A new database, and the release binary on it.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use sea_orm::ConnectionTrait;
use tempfile::TempDir;

use crate::http::{KEY, Load, Request};

pub struct Target {
    pub name: &'static str,
    location: String,
    _folder: Option<TempDir>,
}

pub struct Server {
    pub address: String,
    process: Child,
}

impl Target {
    /// SQLite, and PostgreSQL too if `REVOLVE_TEST_POSTGRES` names a server.
    pub async fn all() -> Result<Vec<Self>> {
        // Not the system's temporary folder, which may be in memory, where a sync costs nothing.
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        let location = folder.path().join("bench.db").display().to_string();
        let mut targets = vec![Self { name: "SQLite", location, _folder: Some(folder) }];
        if let Ok(server) = std::env::var("REVOLVE_TEST_POSTGRES") {
            let name = format!("bench_{}", uuid::Uuid::new_v4().simple());
            let connection = sea_orm::Database::connect(format!("{server}/postgres")).await?;
            connection.execute_unprepared(&format!("CREATE DATABASE {name}")).await?;
            targets.push(Self { name: "PostgreSQL", location: format!("{server}/{name}"), _folder: None });
        }
        Ok(targets)
    }

    fn command(&self, verb: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_revolve"));
        command
            .args([verb, "--database", &self.location])
            .env("REVOLVE_API_KEY", KEY)
            .env("REVOLVE_LOG", "error");
        command
    }

    pub fn run(&self, verb: &str) -> Result<()> {
        let output = self.command(verb).output()?;
        ensure!(
            output.status.success(),
            "{verb} failed: {}",
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
        );
        Ok(())
    }

    pub fn serve(&self) -> Result<Server> {
        let mut process =
            self.command("serve").args(["--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).spawn()?;
        let mut line = String::new();
        BufReader::new(process.stdout.take().context("no output")?).read_line(&mut line)?;
        let address =
            line.trim().strip_prefix("Listening on http://").context("the server did not start")?.to_owned();
        Ok(Server { address, process })
    }
}

impl Server {
    /// Accounts `account-0` and up, each with a card `card-0` and up.
    pub async fn open_accounts(&self, count: u64) -> Result<()> {
        let account = |number| {
            let usages = r#"[{"type":"PURCHASE","aprs":[{"type":"GO_TO","schedule":[{"value":19.99}]}]}]"#;
            let body = format!(
                r#"{{"token":"account-{number}","user_token":"user-{number}","credit_limit":1000000,"status":"ACTIVE","usages":{usages}}}"#
            );
            Request { method: "POST", path: "/v3/credit/accounts".to_owned(), body }
        };
        let card = |number| Request {
            method: "POST",
            path: format!("/v3/credit/accounts/account-{number}/cards"),
            body: format!(r#"{{"token":"card-{number}","user_token":"user-{number}"}}"#),
        };
        Load::exactly(count, 256).run(&self.address, account).await?;
        Load::exactly(count, 256).run(&self.address, card).await.map(drop)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

pub fn posting(event: &str, token: &str, account: u64) -> Request {
    let merchant = r#"{"mid":"123456789","name":"Corner Grocery"}"#;
    let body = format!(
        r#"{{"token":"{token}","card_token":"card-{account}","amount":12.34,"card_acceptor":{merchant}}}"#
    );
    Request { method: "POST", path: format!("/v3/cardtransactions/{event}"), body }
}
