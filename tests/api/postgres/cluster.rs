//! Clusters and poolers of a test's own, on loopback. `.ci/with-postgres` puts their programs on the path.

use std::fs;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Output, Stdio};

use tempfile::TempDir;
use url::Url;

use super::{database_at, name_of};
use crate::harness::{Database, eventually};

/// Neither program runs as root, so root runs them as this user.
const OWNER: &str = "postgres";

/// A folder in which the servers' user runs commands.
pub struct Home {
    folder: TempDir,
    is_root: bool,
}

pub struct Cluster {
    pub home: Home,
    pub port: u16,
}

pub struct PgBouncer {
    /// The database as it is reached through the pooler.
    pub database: Database,
    process: Child,
}

fn free_port() -> u16 {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap().local_addr().unwrap().port()
}

impl Home {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let is_root = folder.path().metadata().unwrap().uid() == 0;
        if is_root {
            assert!(Command::new("chown").arg(OWNER).arg(folder.path()).status().unwrap().success());
        }
        Self { folder, is_root }
    }

    fn attempt(&self, script: &str) -> Output {
        let as_owner: &[&str] = if self.is_root { &["runuser", "-u", OWNER, "--"] } else { &[] };
        let words = [as_owner, &["sh", "-ec", script]].concat();
        Command::new(words[0]).args(&words[1..]).current_dir(&self.folder).output().unwrap()
    }

    #[track_caller]
    pub fn run(&self, script: &str) {
        let output = self.attempt(script);
        assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    }
}

impl Cluster {
    pub fn new() -> Self {
        Self::made_by(
            "initdb --pgdata data --username revolve --auth trust --encoding UTF8 --no-locale --no-sync",
        )
    }

    /// Starts a standby, and makes every commit of this cluster wait for it.
    pub fn synchronous_standby(&self) -> Self {
        let standby = Self::made_by(&format!(
            "pg_basebackup --pgdata data --dbname {} --write-recovery-conf --checkpoint fast --no-sync",
            self.database().location
        ));
        self.set("synchronous_standby_names", "*");
        let states = || self.database().select("SELECT sync_state FROM pg_stat_replication");
        eventually("the standby to be synchronous", || states() == ["sync"]);
        standby
    }

    fn made_by(script: &str) -> Self {
        let mut cluster = Self { home: Home::new(), port: 0 };
        cluster.home.run(script);
        cluster.start();
        cluster
    }

    /// Starts it on a new port. One that turns out to be taken costs another try.
    pub fn start(&mut self) {
        for _ in 0..5 {
            self.port = free_port();
            let options =
                format!("-c listen_addresses=127.0.0.1 -c port={} -c unix_socket_directories=", self.port);
            let start = format!("pg_ctl --pgdata data --log log --options '{options}' --wait start");
            if self.home.attempt(&start).status.success() {
                return;
            }
        }
        panic!("it did not start: {:?}", fs::read_to_string(self.home.folder.path().join("log")));
    }

    pub fn database(&self) -> Database {
        database_at(format!("postgres://revolve@127.0.0.1:{}/postgres", self.port))
    }

    /// Changes a setting, and waits until new sessions have it.
    pub fn set(&self, name: &str, value: &str) {
        let database = self.database();
        database.execute(&format!("ALTER SYSTEM SET {name} = '{value}'"));
        database.execute("SELECT pg_reload_conf()");
        eventually("the setting", || database.select(&format!("SHOW {name}")) == [value]);
    }

    pub fn crash(&self) {
        self.home.attempt("pg_ctl --pgdata data --mode immediate --wait stop");
    }

    pub fn promote(&self) {
        self.home.run("pg_ctl --pgdata data --wait promote");
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.crash();
    }
}

impl PgBouncer {
    /// Starts one with no settings but these and those that it cannot do without.
    pub fn before(database: &Database, settings: &str) -> Self {
        let home = Home::new();
        let mut url = Url::parse(&database.location).unwrap();
        let port = free_port();
        let configuration = format!(
            "[databases]\n{} = host=127.0.0.1 port={} user={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = any\n{settings}\n",
            name_of(database),
            url.port().unwrap(),
            url.username()
        );
        fs::write(home.folder.path().join("pgbouncer.ini"), configuration).unwrap();
        let process = Command::new("pgbouncer")
            .args(home.is_root.then_some(["--user", OWNER]).into_iter().flatten())
            .arg("pgbouncer.ini")
            .current_dir(&home.folder)
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        url.set_port(Some(port)).unwrap();
        let pooler = Self { database: database_at(url.into()), process };
        eventually("PgBouncer to listen", || TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok());
        pooler
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
