//! The hash chain over each account's statements: adding to it, checking it, and starting it for older statements.

use std::collections::{BTreeMap, BTreeSet};

use entity::statement::{self, hash, unchained};
use foldhash::HashMap;
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter, QueryOrder, QuerySelect, QueryTrait};

use super::of_statement;
use crate::limits::UPGRADE_ACCOUNTS_MAX;
use crate::store::{Database, Result, Store, StoreError, WriteTransaction, bulk};
use crate::values::ledger::AccountId;

/// Reads an account's statements, oldest first.
pub async fn of_account(connection: &Database, account: i64) -> Result<Vec<statement::Model>> {
    let own = statement::Entity::find().filter(statement::Column::AccountId.eq(account));
    connection.all(own.order_by_asc(statement::Column::Cycle)).await
}

/// Hashes statements, of which each account's are in order. `last` has the hash that each account's chain ends in.
/// The commit's number is left at zero.
fn links(statements: &[statement::Model], mut last: HashMap<i64, Vec<u8>>) -> Vec<hash::Model> {
    let link = |row: &statement::Model| {
        let previous = last.entry(row.account_id).or_default();
        *previous = of_statement(previous, row);
        hash::Model { account_id: row.account_id, cycle: row.cycle, commit_number: 0, hash: previous.clone() }
    };
    statements.iter().map(link).collect()
}

/// Gives the rows that add new statements to the chains of their accounts, which the caller has locked.
pub async fn extend(transaction: &Database, statements: &[statement::Model]) -> Result<Vec<hash::Model>> {
    const NEWEST: &str = "account_id = ?1 ORDER BY cycle DESC LIMIT 1";
    let accounts = BTreeSet::from_iter(statements.iter().map(|row| row.account_id));
    let keys = accounts.into_iter().map(|id| [id.into()]);
    let newest = bulk::find_where::<hash::Entity, _>(transaction, NEWEST, keys).await?;
    Ok(links(statements, newest.into_iter().map(|row| (row.account_id, row.hash)).collect()))
}

/// Reports each of an account's statements that does not fit its chain. Gives the cycles of which a statement or its
/// hash is stored.
pub async fn audit(
    snapshot: &Database,
    account: i64,
    statements: &[statement::Model],
    report: &mut impl FnMut(&str),
) -> Result<BTreeSet<i64>> {
    let stored = snapshot.all(hash::Entity::find().filter(hash::Column::AccountId.eq(account))).await?;
    let hashes = BTreeMap::from_iter(stored.into_iter().map(|row| (row.cycle, row.hash)));
    let statements = BTreeMap::from_iter(statements.iter().map(|row| (row.cycle, row)));
    let cycles = BTreeSet::from_iter(hashes.keys().chain(statements.keys()).copied());
    let is_unchained = hashes.len() < statements.len()
        && snapshot.one(unchained::Entity::find_by_id(account)).await?.is_some();
    // The walk goes on from each stored hash, so that one fault is reported once.
    let mut previous = &[][..];
    for cycle in &cycles {
        match (statements.get(cycle), hashes.get(cycle)) {
            (Some(row), Some(hash)) if of_statement(previous, row) == *hash => {}
            (Some(row), Some(_)) => {
                report(&format!("statement {}: was edited, or the one before it was removed", row.token))
            }
            (Some(_), None) if is_unchained => {}
            (Some(row), None) => report(&format!("statement {}: was inserted, or lost its hash", row.token)),
            (None, _) => report(&format!("the statement of cycle {cycle} was removed")),
        }
        previous = hashes.get(cycle).map_or(previous, Vec::as_slice);
    }
    Ok(cycles)
}

impl Store {
    /// Whether any statement is older than the chain and has not been hashed yet.
    pub async fn has_unchained_statements(&self) -> Result<bool> {
        Ok(self.reader.one(unchained::Entity::find()).await?.is_some())
    }

    /// Hashes the statements that are older than the chain. An account leaves `unchained_accounts` in the commit that
    /// hashes it, so a run that is stopped goes on at the next start.
    pub async fn chain_statements(&self) -> Result<()> {
        let mut after = 0;
        loop {
            let waiting = unchained::Entity::find()
                .filter(unchained::Column::AccountId.gt(after))
                .order_by_asc(unchained::Column::AccountId)
                .limit(UPGRADE_ACCOUNTS_MAX);
            let waiting = self.reader.all(waiting).await?;
            let accounts = BTreeSet::from_iter(waiting.iter().map(|row| AccountId(row.account_id)));
            let Some(last) = accounts.last() else { return Ok(()) };
            after = last.0;
            let transaction = self.begin().await?;
            transaction.lock_accounts(&accounts).await?;
            for account in accounts {
                transaction.chain_account(account).await?;
            }
            transaction.commit().await?;
        }
    }
}

impl WriteTransaction {
    async fn chain_account(&self, AccountId(id): AccountId) -> Result<()> {
        let removal = self.transaction.query(unchained::Entity::delete_by_id(id).as_query()).await?;
        // Another process may have hashed it while this one waited for the lock.
        if removal.changed == 0 {
            return Ok(());
        }
        match of_account(&self.transaction, id).await {
            Ok(statements) => {
                bulk::insert_missing(&self.transaction, links(&statements, HashMap::default())).await
            }
            // One damaged account must not keep the database from opening. `verify` reports it.
            Err(error @ StoreError::Corrupt(_)) => {
                tracing::error!(account_id = id, "cannot hash the statements: {error}");
                Ok(())
            }
            Err(error) => Err(error),
        }
    }
}
