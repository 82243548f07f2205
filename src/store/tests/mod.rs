//! These run on SQLite, or on the PostgreSQL server that `REVOLVE_TEST_POSTGRES` names.

mod driver;
mod plans;

use sea_orm::ConnectionTrait;

use super::{Location, Opening, Store};

async fn new_store(folder: &tempfile::TempDir) -> Store {
    let location = match std::env::var("REVOLVE_TEST_POSTGRES") {
        Ok(server) => {
            let name = format!("store_{}", uuid::Uuid::new_v4().simple());
            let connection = sea_orm::Database::connect(format!("{server}/postgres")).await.unwrap();
            connection.execute_unprepared(&format!("CREATE DATABASE {name}")).await.unwrap();
            Location::Postgres(format!("{server}/{name}"))
        }
        Err(_) => Location::Sqlite(folder.path().join("store.db")),
    };
    Store::open(&location, Opening::OrCreateLive).await.unwrap()
}
