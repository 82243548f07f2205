//! What the writer remembers between commits, so that a busy account is not read and parsed for each.
//!
//! An account is taken out while a commit works on it and is put back only after that commit, and it is
//! believed only if its row, once locked, still has the same stamp. Where a token leads never changes.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::credit::book::{Book, RecordKey};
use crate::credit::record::Kind;
use crate::ledger::AccountId;
use crate::limits::{ACCOUNTS_REMEMBERED_MAX, TOKENS_REMEMBERED_MAX};
use crate::store::{Located, Saved, StoreError, Writing};

#[derive(Default)]
pub struct Memory {
    accounts: BTreeMap<AccountId, (Box<Book>, Saved)>,
    owners: HashMap<RecordKey, Located>,
}

impl Memory {
    pub async fn locate(
        &mut self,
        writing: &Writing,
        tokens: Vec<RecordKey>,
    ) -> Result<HashMap<RecordKey, Located>, StoreError> {
        let (mut located, mut unknown) = (HashMap::new(), BTreeSet::new());
        for key in tokens {
            match self.owners.get(&key) {
                Some(place) => drop(located.insert(key, *place)),
                None => drop(unknown.insert(key)),
            }
        }
        if self.owners.len() >= TOKENS_REMEMBERED_MAX {
            self.owners.clear();
        }
        for (key, place) in writing.locate(&unknown).await? {
            if matches!(key.0, Kind::Account | Kind::Card) {
                self.owners.insert(key.clone(), place);
            }
            located.insert(key, place);
        }
        Ok(located)
    }

    /// Locks the accounts, and gives each as it is now.
    pub async fn take(
        &mut self,
        writing: &Writing,
        ids: &BTreeSet<AccountId>,
    ) -> Result<Vec<(Box<Book>, Saved)>, StoreError> {
        let (mut taken, mut unknown) = (Vec::with_capacity(ids.len()), Vec::new());
        for (id, stamp) in writing.lock_accounts(ids).await? {
            match self.accounts.remove(&id).filter(|remembered| remembered.1.stamp == stamp) {
                Some(remembered) => taken.push(remembered),
                None => unknown.push(id),
            }
        }
        taken.extend(
            writing
                .accounts(&unknown)
                .await?
                .into_iter()
                .map(|(account, saved)| (Book::new(account).into(), saved)),
        );
        Ok(taken)
    }

    pub fn put_back(&mut self, mut book: Box<Book>, saved: Saved) {
        if self.accounts.len() >= ACCOUNTS_REMEMBERED_MAX {
            self.accounts.pop_first();
        }
        book.keep_only_cards();
        self.accounts.insert(book.account().id, (book, saved));
    }
}
