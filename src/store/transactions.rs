//! Listing card transactions, which are the entries of card events together with the declines.

pub(super) mod queries;

use std::collections::{BTreeSet, HashMap};

use entity::entry;

use self::queries::{Key, key_at, links, page_of_keys, page_of_keys_on_citus};
use super::driver::Row;
use super::{Database, Page, Paging, Result, Span, Start, Store, StoreError, bulk, citus, read, rows, write};
use crate::credit::model::entry::{Detail, Entry};
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::record::{DeclineStatus, Kind, Record};
use crate::credit::model::transaction::{Authorization, Transaction};
use crate::limits::CHAIN_ENTRIES_MAX;
use crate::values::ledger::AccountId;
use crate::values::text::Token;

/// The conditions that a transaction must meet. An empty list matches everything.
#[derive(Clone, Debug, Default)]
pub struct TransactionFilter {
    pub account: Option<AccountId>,
    pub card_token: Option<Token>,
    pub user_token: Option<Token>,
    pub impact: Span,
    pub states: Vec<StateFilter>,
    /// A transaction matches if it has one of these types, or was sent under one of the `aliases`.
    pub types: Vec<EntryType>,
    pub aliases: Vec<String>,
    pub chain: Option<Chain>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StateFilter {
    Pending,
    Cleared,
    Completion,
    Declined,
    Error,
}

#[derive(Clone, Copy, Debug)]
pub enum TransactionOrder {
    Requested,
    Impact,
    Created,
}

/// The rest of one transaction's chain.
#[derive(Clone, Debug)]
pub struct Chain {
    of: Token,
    /// The tokens in the chain, among them any that an event names and that has not arrived.
    tokens: BTreeSet<String>,
}

/// A transaction, with the account that it belongs to.
pub struct OwnedTransaction {
    pub account: AccountId,
    pub account_token: Token,
    pub transaction: Transaction,
}

impl Store {
    /// Finds a transaction by its token, in whichever account it is.
    pub async fn transaction(&self, token: &Token) -> Result<Option<OwnedTransaction>> {
        let mut found = self.find_transaction(token).await?;
        // The workers of the token and of its account may apply a commit in either order.
        if found.is_none() && self.reader.is_distributed() {
            citus::await_decided(&self.reader).await?;
            found = self.find_transaction(token).await?;
        }
        Ok(found)
    }

    async fn find_transaction(&self, token: &Token) -> Result<Option<OwnedTransaction>> {
        let snapshot = self.reader.begin_snapshot().await?;
        let located = write::locate(&snapshot, &[(Kind::Entry, token.clone())].into()).await?;
        let Some(located) = located.into_values().next() else { return Ok(None) };
        let stored = (located.account, located.position, token.clone());
        Ok(load(&snapshot, &[stored]).await?.pop())
    }

    pub async fn transactions(
        &self,
        filter: &TransactionFilter,
        order: TransactionOrder,
        paging: Paging,
    ) -> Result<Page<OwnedTransaction>> {
        let backend = self.reader.backend();
        // A transaction must be shown in the state for which it was picked.
        let snapshot = self.reader.begin_snapshot().await?;
        let mut select = if snapshot.is_distributed() {
            page_of_keys_on_citus(filter, order, paging)
        } else {
            page_of_keys(backend, filter, order, paging)
        };
        if let Start::After(position) = paging.start {
            let mut last = snapshot.query(&key_at(backend, order, position)).await?;
            let Some(last) = last.read(Key::read)?.pop() else { return Ok(Page::EMPTY) };
            select.and_where(last.is_followed(paging));
        }
        let keys = snapshot.query(&select).await?.read(Key::read)?;
        let Page { items, next } = Page::of(keys, paging, Key::position);
        let stored: Vec<_> = items.into_iter().map(Key::stored).collect();
        let items = load(&snapshot, &stored).await?;
        // The snapshot of a shard's new worker can be older than the last rows that came there.
        if items.len() < stored.len() && snapshot.is_distributed() {
            return Err(StoreError::Unreachable("a shard moved while it was read".to_owned()));
        }
        Ok(Page { items, next })
    }

    /// Follows a transaction's links in both directions. A decline, and an event that came before the one that it
    /// follows, are tied to their chain only by the token that they name.
    pub async fn chain_of(&self, member: &OwnedTransaction) -> Result<Chain> {
        let of = member.transaction.token.clone();
        let mut tokens = BTreeSet::from([of.to_string()]);
        let mut unfollowed = tokens.clone();
        while !unfollowed.is_empty() && (tokens.len() as u64) < CHAIN_ENTRIES_MAX {
            let select = links(self.reader.backend(), member.account, &unfollowed);
            let read = |row: &mut Row| Ok([row.take::<Option<String>>()?, row.take()?, row.take()?]);
            let named = self.reader.query(&select).await?.read(read)?;
            unfollowed = named.into_iter().flatten().flatten().filter(|it| !tokens.contains(it)).collect();
            tokens.extend(unfollowed.iter().cloned());
        }
        Ok(Chain { of, tokens })
    }
}

/// Loads transactions by their account, their entry's sequence number if they have one, and their token. Whatever
/// is not a transaction is left out.
async fn load(
    connection: &Database,
    stored: &[(AccountId, Option<i64>, Token)],
) -> Result<Vec<OwnedTransaction>> {
    let posted =
        stored.iter().filter_map(|(account, sequence, _)| Some([account.0.into(), (*sequence)?.into()]));
    let mut entries = HashMap::<Token, Entry>::new();
    for row in bulk::find::<entry::Entity, _>(connection, posted.collect::<Vec<_>>()).await? {
        let entry = rows::entry(row)?;
        entries.insert(entry.token.clone(), entry);
    }
    let record_key = |token: &Token| match entries.get(token) {
        Some(entry) => entry.record_key().map(|(kind, token)| (kind, token.clone())),
        None => Some((Kind::Decline, token.clone())),
    };
    let wanted =
        stored.iter().filter_map(|(account, _, token)| Some((*account, record_key(token)?))).collect();
    let records = write::find_records(connection, &wanted).await?;
    let records: HashMap<_, _> = records.into_iter().map(|(_, record)| (record.key(), record)).collect();
    let accounts = read::account_tokens(connection, stored.iter().map(|(id, ..)| id.0).collect()).await?;

    let mut found = Vec::new();
    for (account, _, token) in stored {
        let record = record_key(token).and_then(|key| records.get(&key));
        let Some(transaction) = transaction(entries.get(token), record) else { continue };
        let missing = || StoreError::Corrupt(format!("transaction {token} has no account"));
        let account_token = accounts.get(account).ok_or_else(missing)?.clone();
        found.push(OwnedTransaction { account: *account, account_token, transaction });
    }
    Ok(found)
}

/// `record` is the entry's authorization, or without an entry, the decline.
fn transaction(entry: Option<&Entry>, record: Option<&Record>) -> Option<Transaction> {
    let Some(entry) = entry else {
        let decline = record?.typed::<Transaction>()?.body;
        return (DeclineStatus::of(&decline) != DeclineStatus::Overridden).then_some(decline);
    };
    let Detail::Card(detail) = &entry.detail else { return None };
    Transaction::of(entry, detail, record.and_then(Record::typed::<Authorization>).as_deref())
}
