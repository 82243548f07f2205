//! The keys that a server accepts, and changes to those that are stored.

use std::sync::Arc;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::Engine;
use crate::keys::{ApiKey, Role, StoredKey};
use crate::limits::KEYS_TRUSTED_FOR;
use crate::store::{Store, StoreError};
use crate::text::Token;

pub struct Keyring {
    store: Store,
    configured: Option<StoredKey>,
    /// Those in force, and when their reading began.
    known: Mutex<Option<(Instant, Arc<[StoredKey]>)>>,
}

impl Keyring {
    pub fn new(store: Store, configured: Option<&ApiKey>) -> Self {
        Self { store, configured: configured.map(|key| key.stored(Role::Admin)), known: Mutex::default() }
    }

    pub async fn in_force(&self) -> Result<Arc<[StoredKey]>, StoreError> {
        let asked_at = Instant::now();
        let mut known = self.known.lock().await;
        if let Some((_, keys)) = known.as_ref().filter(|(read_at, _)| asked_at < *read_at + KEYS_TRUSTED_FOR)
        {
            return Ok(Arc::clone(keys));
        }
        let read_at = Instant::now();
        let stored = self.store.api_keys().await?.into_iter().filter(|key| key.revoked_at.is_none());
        let keys: Arc<[_]> = self.configured.iter().cloned().chain(stored).collect();
        *known = Some((read_at, Arc::clone(&keys)));
        Ok(keys)
    }

    /// `None` if the key is not in force. The configured one needs no database.
    pub async fn role_of(&self, key: &ApiKey) -> Result<Option<Role>, StoreError> {
        Ok(match key.among(self.configured.as_slice()) {
            Some(configured) => Some(configured.role),
            None => key.among(&self.in_force().await?).map(|stored| stored.role),
        })
    }
}

impl Engine {
    /// A new key, unless its id is taken, or `only_first` is set and the database has a key already.
    pub async fn create_api_key(
        &self,
        id: Token,
        role: Role,
        only_first: bool,
    ) -> Result<Option<ApiKey>, StoreError> {
        let (writing, key) = (self.store.begin().await?, ApiKey::generate(id));
        let is_added = writing.add_api_key(&key.stored(role), only_first).await?;
        writing.commit().await.map(|()| is_added.then_some(key))
    }

    /// Whether there is such a key.
    pub async fn revoke_api_key(&self, id: &Token) -> Result<bool, StoreError> {
        let writing = self.store.begin().await?;
        let exists = writing.revoke_api_key(id).await?;
        writing.commit().await.map(|()| exists)
    }
}
