use std::path::Path;
use std::process::{Command, Output};
use std::sync::Arc;

use sea_orm::{ConnectionTrait, Statement};
use tempfile::TempDir;

use super::Cluster;

/// A new, empty database.
#[derive(Clone)]
pub struct Database {
    pub location: String,
    pub folder: Arc<TempDir>,
}

impl Database {
    pub fn new() -> Self {
        Self::create(None)
    }

    /// A new database that keeps its tables in `folder`.
    pub fn stored_in(folder: &Path) -> Self {
        Self::create(Some(folder))
    }

    fn create(storage: Option<&Path>) -> Self {
        let folder = Arc::new(tempfile::tempdir().unwrap());
        let Ok(server) = std::env::var("REVOLVE_TEST_POSTGRES") else {
            return Self {
                location: storage.unwrap_or(folder.path()).join("test.db").display().to_string(),
                folder,
            };
        };
        if let Some(cluster) = Cluster::named_by_variables() {
            return cluster.database();
        }
        let name = format!("revolve_{}", uuid::Uuid::new_v4().simple());
        let run = |sql: String| {
            connected(&format!("{server}/postgres"), async |db| db.execute_unprepared(&sql).await)
        };
        if let Some(storage) = storage {
            // The server's own user must make the folder.
            let space = storage.join("space");
            assert!(Command::new("chmod").arg("a+rwx").arg(storage).status().unwrap().success());
            run(format!("COPY (SELECT) TO PROGRAM 'cat >/dev/null; mkdir {}'", space.display()));
            run(format!("CREATE TABLESPACE {name} LOCATION '{}'", space.display()));
        }
        run(format!(
            "CREATE DATABASE {name} TABLESPACE {}",
            if storage.is_some() { &name } else { "DEFAULT" }
        ));
        Self { location: format!("{server}/{name}"), folder }
    }

    /// Creates a key with this role, and uses the role's name as its id.
    pub fn create_key(&self, role: &str) -> String {
        self.run("keys", &["create", role, "--role", role]).1.trim().to_owned()
    }

    /// Moves the sandbox's clock without running the scheduler, as if time had passed with no server up.
    pub fn let_time_pass(&self, to: &str) {
        let micros = chrono::DateTime::parse_from_rfc3339(to).unwrap().timestamp_micros();
        self.execute(&format!("UPDATE installation SET sandbox_clock = {micros}"));
    }

    pub fn is_postgres(&self) -> bool {
        self.location.starts_with("postgres")
    }

    /// A command that runs the binary on this database, with none of the caller's own settings.
    pub fn command(&self, verb: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_revolve"));
        command.args([verb, "--database", &self.location]).current_dir(self.folder.path());
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("REVOLVE_")) {
            command.env_remove(name);
        }
        // Otherwise each command would warn of the certificate that Citus makes for itself.
        if Cluster::named_by_variables().is_some() {
            command.env("PGSSLMODE", "disable");
        }
        command
    }

    /// Runs the binary, and gives its exit code and all that it printed.
    pub fn run(&self, verb: &str, arguments: &[&str]) -> (i32, String) {
        let Output { status, stdout, stderr } = self.command(verb).args(arguments).output().unwrap();
        (status.code().unwrap(), String::from_utf8([stdout, stderr].concat()).unwrap())
    }

    #[track_caller]
    pub fn assert_verifies(&self) {
        let (code, output) = self.run("verify", &[]);
        assert_eq!(code, 0, "{output}");
    }

    /// Runs SQL for what no route can do, such as damaging a row or letting time pass.
    pub fn execute(&self, sql: &str) {
        self.connected(async |db| db.execute_unprepared(sql).await);
    }

    /// Gives the first column of each row, which must be text.
    pub fn select(&self, sql: &str) -> Vec<String> {
        let rows = self.connected(async |db| {
            db.query_all_raw(Statement::from_string(db.get_database_backend(), sql)).await
        });
        rows.iter().map(|row| row.try_get_by_index(0).unwrap()).collect()
    }

    pub fn connected<T>(
        &self,
        work: impl AsyncFnOnce(&sea_orm::DatabaseConnection) -> Result<T, sea_orm::DbErr>,
    ) -> T {
        connected(&self.url(), work)
    }

    fn url(&self) -> String {
        if self.is_postgres() { self.location.clone() } else { format!("sqlite:{}?mode=rwc", self.location) }
    }
}

pub(super) fn connected<T>(
    url: &str,
    work: impl AsyncFnOnce(&sea_orm::DatabaseConnection) -> Result<T, sea_orm::DbErr>,
) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let connection = match sea_orm::Database::connect(url).await {
            // The certificate that Citus makes for itself is of a version that this client refuses.
            Err(error) if error.to_string().contains("UnsupportedCertVersion") => {
                sea_orm::Database::connect(format!("{url}?sslmode=disable")).await.unwrap()
            }
            connection => connection.unwrap(),
        };
        let result = work(&connection).await.unwrap();
        connection.close().await.unwrap();
        result
    })
}
