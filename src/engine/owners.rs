//! Remembers the account that each card and account token belongs to, which never changes.

use std::collections::BTreeSet;
use std::sync::{PoisonError, RwLock};

use foldhash::{HashMap, HashMapExt};

use super::loading::Locations;
use crate::credit::model::record::{Kind, RecordKey};
use crate::limits::TOKENS_REMEMBERED_MAX;
use crate::store::{Located, StoreError};

#[derive(Default)]
pub struct Owners(RwLock<Locations>);

impl Owners {
    pub fn remembered(&self, key: &RecordKey) -> Option<Located> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).get(key).copied()
    }

    /// Finds the account of each token. `look_up` is given those that are not remembered.
    pub async fn locate(
        &self,
        tokens: impl Iterator<Item = RecordKey>,
        look_up: impl AsyncFnOnce(&BTreeSet<RecordKey>) -> Result<Locations, StoreError>,
    ) -> Result<Locations, StoreError> {
        let (mut located, unknown) = self.recall(tokens);
        if !unknown.is_empty() {
            let found = look_up(&unknown).await?;
            self.remember(&found);
            located.extend(found);
        }
        Ok(located)
    }

    /// Gives the tokens that are remembered, and the others.
    fn recall(&self, tokens: impl Iterator<Item = RecordKey>) -> (Locations, BTreeSet<RecordKey>) {
        let owners = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let mut located = HashMap::new();
        let mut unknown = BTreeSet::new();
        for key in tokens {
            match owners.get(&key) {
                Some(place) => drop(located.insert(key, *place)),
                None => drop(unknown.insert(key)),
            }
        }
        (located, unknown)
    }

    fn remember(&self, found: &Locations) {
        let mut owners = self.0.write().unwrap_or_else(PoisonError::into_inner);
        if owners.len() >= TOKENS_REMEMBERED_MAX {
            owners.clear();
        }
        let lasting = found.iter().filter(|((kind, _), _)| matches!(kind, Kind::Account | Kind::Card));
        owners.extend(lasting.map(|(key, place)| (key.clone(), *place)));
    }
}
