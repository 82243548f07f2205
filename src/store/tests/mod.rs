//! These run on SQLite, or on the PostgreSQL server that `REVOLVE_TEST_POSTGRES` names.

mod driver;
mod plans;

use sea_orm::ConnectionTrait;

use super::{Location, Opening, Store, copy};
use crate::keys::{ApiKey, Role};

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

#[tokio::test]
async fn a_copy_can_tell_that_a_key_was_made_or_revoked_since_its_snapshot() {
    let folder = tempfile::tempdir().unwrap();
    let store = new_store(&folder).await;
    let key = ApiKey::generate("k".parse().unwrap()).stored(Role::Admin);
    let mut marks = vec![copy::progress_mark(&store.reader).await.unwrap()];
    for is_revoking in [false, true] {
        let write = store.begin().await.unwrap();
        let done = if is_revoking {
            write.revoke_api_key(&key.id).await
        } else {
            write.add_api_key(&key, false).await
        };
        assert!(done.unwrap());
        write.commit().await.unwrap();
        marks.push(copy::progress_mark(&store.reader).await.unwrap());
    }
    assert!(marks.is_sorted_by(|one, next| one < next), "{marks:?}");
}
