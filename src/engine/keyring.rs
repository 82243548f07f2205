//! The keys that a server accepts, and changes to the stored keys and to their sessions.

use std::sync::Arc;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::{Engine, Failure};
use crate::keys::{ApiKey, Role, StoredKey};
use crate::limits::KEYS_TRUSTED_FOR;
use crate::store::{Store, StoreError, StoredSession};
use crate::values::text::Token;

pub struct Keyring {
    store: Store,
    configured: Option<StoredKey>,
    /// Whether the key from the settings is weak and guards a live ledger.
    is_guessable: bool,
    cached: Mutex<CachedKeys>,
}

/// The result of the last reading of the stored keys.
struct CachedKeys {
    /// Whoever asked before this instant gets these keys, and anyone later reads them again.
    expires_at: Instant,
    keys: InForce,
}

type InForce = Result<Arc<[StoredKey]>, Failure>;

impl Keyring {
    pub fn new(store: Store, configured: Option<&ApiKey>) -> Self {
        let cached = Mutex::new(CachedKeys { expires_at: Instant::now(), keys: Err(Failure::Unavailable) });
        let is_guessable = !store.is_sandbox() && configured.is_some_and(ApiKey::is_weak);
        Self { store, configured: configured.map(|key| key.stored(Role::Admin)), is_guessable, cached }
    }

    pub async fn in_force(&self) -> InForce {
        let asked_at = Instant::now();
        let mut cached = self.cached.lock().await;
        if asked_at >= cached.expires_at {
            let read_at = Instant::now();
            *cached = match self.store.api_keys().await {
                Ok(stored) => {
                    let stored = stored.into_iter().filter(|key| key.revoked_at.is_none());
                    let keys = Ok(self.configured.iter().cloned().chain(stored).collect());
                    CachedKeys { expires_at: read_at + KEYS_TRUSTED_FOR, keys }
                }
                // Callers that were already waiting share this failure, so that each need not wait for a timeout of
                // its own.
                Err(error) => CachedKeys { expires_at: Instant::now(), keys: Err(error.into()) },
            };
        }
        cached.keys.clone()
    }

    /// Gives `None` if the key is not in force. The key from the settings is checked without the database.
    pub async fn find(&self, key: &ApiKey) -> Result<Option<StoredKey>, Failure> {
        Ok(match key.among(self.configured.as_slice()) {
            Some(configured) => Some(configured.clone()),
            None => key.among(&self.in_force().await?).cloned(),
        })
    }

    pub async fn is_in_force(&self, key: &ApiKey) -> Result<bool, Failure> {
        Ok(self.find(key).await?.is_some())
    }

    /// The key that could be found by trying secrets, if there is one. Generated secrets cannot.
    pub fn guessable(&self) -> Option<&StoredKey> {
        self.configured.as_ref().filter(|_| self.is_guessable)
    }
}

impl Engine {
    /// Creates a key. Gives `None` if its id is taken, or if `only_first` is set and the database has a key
    /// already.
    pub async fn create_api_key(
        &self,
        id: Token,
        role: Role,
        only_first: bool,
    ) -> Result<Option<ApiKey>, StoreError> {
        let transaction = self.store().begin().await?;
        let key = ApiKey::generate(id);
        let is_added = transaction.add_api_key(&key.stored(role), only_first).await?;
        transaction.commit().await.map(|()| is_added.then_some(key))
    }

    /// Revokes a key, and gives whether it exists.
    pub async fn revoke_api_key(&self, id: &Token) -> Result<bool, StoreError> {
        let transaction = self.store().begin().await?;
        let exists = transaction.revoke_api_key(id).await?;
        transaction.commit().await.map(|()| exists)
    }

    pub async fn start_session(&self, session: StoredSession) -> Result<(), StoreError> {
        let transaction = self.store().begin().await?;
        transaction.add_session(session).await?;
        transaction.commit().await
    }

    pub async fn end_session(&self, id_hash: &str) -> Result<(), StoreError> {
        let transaction = self.store().begin().await?;
        transaction.remove_session(id_hash).await?;
        transaction.commit().await
    }
}
