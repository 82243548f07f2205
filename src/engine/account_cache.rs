//! What the writer remembers between commits, so that a busy account is not read and parsed for each.
//!
//! A cached account is used only if its row, once locked, has the stamp that was cached with it. So one that was
//! put back by a commit which then failed is read again. The account that a token belongs to never changes.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashMapExt};

use crate::credit::commands::state::AccountState;
use crate::credit::model::record::Kind;
use crate::credit::model::record::RecordKey;
use crate::limits::{ACCOUNTS_REMEMBERED_MAX, TOKENS_REMEMBERED_MAX};
use crate::store::{Located, Saved, StoreError, WriteTransaction};
use crate::values::ledger::AccountId;

#[derive(Default)]
pub struct AccountCache {
    accounts: BTreeMap<AccountId, (Box<AccountState>, Saved)>,
    owners: HashMap<RecordKey, Located>,
}

impl AccountCache {
    pub async fn locate(
        &mut self,
        transaction: &WriteTransaction,
        tokens: impl Iterator<Item = RecordKey>,
    ) -> Result<HashMap<RecordKey, Located>, StoreError> {
        let mut located = HashMap::new();
        let mut unknown = BTreeSet::new();
        for key in tokens {
            match self.owners.get(&key) {
                Some(place) => drop(located.insert(key, *place)),
                None => drop(unknown.insert(key)),
            }
        }
        if self.owners.len() >= TOKENS_REMEMBERED_MAX {
            self.owners.clear();
        }
        for (key, place) in transaction.locate(&unknown).await? {
            let (kind, _) = &key;
            if matches!(kind, Kind::Account | Kind::Card) {
                self.owners.insert(key.clone(), place);
            }
            located.insert(key, place);
        }
        Ok(located)
    }

    /// Gives the current state of each locked account: from the cache if its stamp matches, or else from the
    /// database.
    pub async fn take(
        &mut self,
        transaction: &WriteTransaction,
        stamps: impl Iterator<Item = (AccountId, i64)>,
    ) -> Result<Vec<(Box<AccountState>, Saved)>, StoreError> {
        let mut taken = Vec::new();
        let mut unknown = Vec::new();
        for (id, stamp) in stamps {
            match self.accounts.remove(&id).filter(|(_, saved)| saved.stamp == stamp) {
                Some(remembered) => taken.push(remembered),
                None => unknown.push(id),
            }
        }
        taken.extend(
            transaction
                .accounts(&unknown)
                .await?
                .into_iter()
                .map(|(account, saved)| (AccountState::new(account).into(), saved)),
        );
        Ok(taken)
    }

    pub fn put_back(&mut self, mut state: Box<AccountState>, saved: Saved) {
        if self.accounts.len() >= ACCOUNTS_REMEMBERED_MAX {
            self.accounts.pop_first();
        }
        state.keep_only_cards();
        self.accounts.insert(state.account().id, (state, saved));
    }
}
