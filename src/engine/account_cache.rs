//! What a writer remembers between commits, so that a busy account is not read and parsed for each.
//!
//! A cached account is used only if its row, once locked, has the stamp that was cached with it. So one that was
//! put back by a commit which then failed is read again.

use std::collections::BTreeMap;

use crate::credit::commands::state::AccountState;
use crate::limits::ACCOUNTS_REMEMBERED_MAX;
use crate::store::{Saved, StoreError, WriteTransaction};
use crate::values::ledger::AccountId;

pub struct AccountCache {
    accounts: BTreeMap<AccountId, (Box<AccountState>, Saved)>,
    capacity: usize,
}

impl AccountCache {
    /// Makes the cache of one writer, with its share of the memory for all `lanes`.
    pub fn for_one_of(lanes: usize) -> Self {
        Self { accounts: BTreeMap::new(), capacity: ACCOUNTS_REMEMBERED_MAX / lanes }
    }

    pub fn clear(&mut self) {
        self.accounts.clear();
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
        if self.accounts.len() >= self.capacity {
            self.accounts.pop_first();
        }
        state.keep_only_cards();
        self.accounts.insert(state.account().id, (state, saved));
    }
}
