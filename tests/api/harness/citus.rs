//! Databases on an existing Citus cluster, whose coordinator `REVOLVE_TEST_POSTGRES` names.

use std::sync::{Arc, Mutex, Once, PoisonError, Weak};

use reqwest::Url;
use sea_orm::ConnectionTrait;
use tempfile::TempDir;

use super::database::connected;
use super::{Database, setting};

/// Each node has a database of this name with the extension in it, which is far quicker to copy than to make.
const TEMPLATE: &str = "revolve_citus_template";

/// The databases that have been made, each with the folder that lasts as long as it is in use.
static MADE: Mutex<Vec<(Weak<TempDir>, String)>> = Mutex::new(Vec::new());

pub struct Cluster {
    coordinator: String,
    pub workers: Vec<String>,
}

impl Cluster {
    /// Gives `None` unless `REVOLVE_TEST_CITUS_WORKERS` lists the workers' URLs.
    pub fn named_by_variables() -> Option<Self> {
        let workers = std::env::var("REVOLVE_TEST_CITUS_WORKERS").ok().filter(|list| !list.is_empty())?;
        let coordinator = std::env::var("REVOLVE_TEST_POSTGRES").expect("the coordinator's URL");
        Some(Self { coordinator, workers: workers.split(',').map(str::to_owned).collect() })
    }

    /// A new database with all the workers.
    pub fn database(&self) -> Database {
        self.database_with(&self.workers)
    }

    /// A new database with the extension, and with only these of the workers.
    pub fn database_with(&self, workers: &[String]) -> Database {
        let database = self.create(TEMPLATE);
        self.register_coordinator(&database);
        workers.iter().for_each(|worker| Self::add_worker(&database, worker));
        database
    }

    /// A new database that lacks the extension on the coordinator, until [`Self::extend`] adds it.
    pub fn plain_database(&self) -> Database {
        self.create("template0")
    }

    pub fn extend(&self, database: &Database) {
        database.execute("CREATE EXTENSION citus");
        self.register_coordinator(database);
    }

    pub fn add_worker(database: &Database, worker: &str) {
        // Citus rewrites the worker's roles, which all its databases share, and fails if two do so at once.
        static TURN: Mutex<()> = Mutex::new(());
        let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        database.execute(&format!("SELECT citus_add_node({})", address(worker)));
    }

    /// The same database as a worker has it.
    pub fn on_worker(database: &Database, worker: &str) -> Database {
        let name = database.location.rsplit('/').next().unwrap();
        Database { location: format!("{worker}/{name}"), ..database.clone() }
    }

    fn register_coordinator(&self, database: &Database) {
        database.execute(&format!("SELECT citus_set_coordinator_host({})", address(&self.coordinator)));
        // Citus would let a coordinator that has no workers yet hold shards.
        database.execute("UPDATE pg_dist_node SET shouldhaveshards = false");
    }

    fn create(&self, coordinators_template: &str) -> Database {
        static TEMPLATES: Once = Once::new();
        TEMPLATES.call_once(|| self.nodes().for_each(create_template));
        self.drop_unused();
        let name = format!("revolve_{}", uuid::Uuid::new_v4().simple());
        let coordinator = &self.coordinator;
        administer(coordinator, &format!("CREATE DATABASE {name} TEMPLATE {coordinators_template}"));
        for worker in &self.workers {
            administer(worker, &format!("CREATE DATABASE {name} TEMPLATE {TEMPLATE}"));
        }
        let shards = setting("CITUS_SHARDS", 4);
        administer(coordinator, &format!("ALTER DATABASE {name} SET citus.shard_count = {shards}"));
        let folder = Arc::new(tempfile::tempdir().unwrap());
        MADE.lock().unwrap().push((Arc::downgrade(&folder), name.clone()));
        Database { location: format!("{coordinator}/{name}"), folder }
    }

    /// Citus runs a background process for each database, and a server has room for only so many.
    fn drop_unused(&self) {
        let unused =
            Vec::from_iter(MADE.lock().unwrap().extract_if(.., |(folder, _)| folder.strong_count() == 0));
        for (_, name) in unused {
            for node in self.nodes() {
                // A prepared transaction that a test left behind keeps its database from being dropped.
                let sql = format!("DROP DATABASE {name} WITH (FORCE)");
                connected(&format!("{node}/postgres"), async |db| Ok(db.execute_unprepared(&sql).await.ok()));
            }
        }
    }

    fn nodes(&self) -> impl Iterator<Item = &str> {
        [&self.coordinator].into_iter().chain(&self.workers).map(String::as_str)
    }
}

fn create_template(node: &str) {
    let server =
        Database { location: format!("{node}/postgres"), folder: Arc::new(tempfile::tempdir().unwrap()) };
    let finished = format!(
        "SELECT CAST(datname AS TEXT) FROM pg_database WHERE datname = '{TEMPLATE}' AND NOT datallowconn"
    );
    if server.select(&finished).is_empty() {
        server.execute(&format!("DROP DATABASE IF EXISTS {TEMPLATE} WITH (FORCE)"));
        server.execute(&format!("CREATE DATABASE {TEMPLATE}"));
        Database { location: format!("{node}/{TEMPLATE}"), ..server.clone() }
            .execute("CREATE EXTENSION citus");
        // A database cannot be copied while Citus's background process is connected to it.
        server.execute(&format!("ALTER DATABASE {TEMPLATE} ALLOW_CONNECTIONS false"));
        server.execute(&format!(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{TEMPLATE}'"
        ));
    }
}

fn administer(node: &str, sql: &str) {
    connected(&format!("{node}/postgres"), async |db| db.execute_unprepared(sql).await);
}

/// A node's host and port, as arguments in SQL.
fn address(node: &str) -> String {
    let url = Url::parse(node).unwrap();
    format!("'{}', {}", url.host_str().unwrap(), url.port().unwrap_or(5432))
}
