use std::process::{Command, Output};
use std::sync::Arc;

use sea_orm::{ConnectionTrait, Statement};
use tempfile::TempDir;

/// A new, empty database.
#[derive(Clone)]
pub struct Database {
    pub location: String,
    pub folder: Arc<TempDir>,
}

impl Database {
    pub fn new() -> Self {
        let folder = Arc::new(tempfile::tempdir().unwrap());
        let location = match std::env::var("REVOLVE_TEST_POSTGRES") {
            Ok(server) => {
                let name = format!("revolve_{}", uuid::Uuid::new_v4().simple());
                connected(&format!("{server}/postgres"), async |db| {
                    db.execute_unprepared(&format!("CREATE DATABASE {name}")).await
                });
                format!("{server}/{name}")
            }
            Err(_) => folder.path().join("test.db").display().to_string(),
        };
        Self { location, folder }
    }

    pub fn is_postgres(&self) -> bool {
        self.location.starts_with("postgres")
    }

    /// The binary, on this database, with none of the caller's settings.
    pub fn command(&self, verb: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_revolve"));
        command.args([verb, "--database", &self.location]).current_dir(self.folder.path());
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("REVOLVE_")) {
            command.env_remove(name);
        }
        command
    }

    /// The exit code, and all that was printed.
    pub fn run(&self, verb: &str, arguments: &[&str]) -> (i32, String) {
        let Output { status, stdout, stderr } = self.command(verb).args(arguments).output().unwrap();
        (status.code().unwrap(), String::from_utf8([stdout, stderr].concat()).unwrap())
    }

    #[track_caller]
    pub fn assert_verifies(&self) {
        let (code, output) = self.run("verify", &[]);
        assert_eq!(code, 0, "{output}");
    }

    /// For what no route can do: damage, and the passing of time while nothing runs.
    pub fn execute(&self, sql: &str) {
        connected(&self.url(), async |db| db.execute_unprepared(sql).await);
    }

    /// The first column of each row, which must be text.
    pub fn select(&self, sql: &str) -> Vec<String> {
        let rows = connected(&self.url(), async |db| {
            db.query_all_raw(Statement::from_string(db.get_database_backend(), sql)).await
        });
        rows.iter().map(|row| row.try_get_by_index(0).unwrap()).collect()
    }

    fn url(&self) -> String {
        if self.is_postgres() { self.location.clone() } else { format!("sqlite:{}?mode=rwc", self.location) }
    }
}

fn connected<T>(
    url: &str,
    work: impl AsyncFnOnce(&sea_orm::DatabaseConnection) -> Result<T, sea_orm::DbErr>,
) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let connection = sea_orm::Database::connect(url).await.unwrap();
        let result = work(&connection).await.unwrap();
        connection.close().await.unwrap();
        result
    })
}
