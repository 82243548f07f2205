//! The first half of a group commit: find, lock and load, each for many accounts at once.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use entity::{account, entry, record};
use foldhash::HashMap;
use tracing::debug_span;

use super::bulk::Lookup;
use super::driver::{Found, Row, Transaction};
use super::save::{RarelyChanged, Saved};
use super::trace::timed;
use super::writer_lock::{self, Turn};
use super::{Database, Result, Store, bulk, installation, rows};
use crate::credit::model::account::Account;
use crate::credit::model::entry::Entry;
use crate::credit::model::record::Record;
use crate::credit::model::record::RecordKey;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;

/// A write transaction. Dropping it rolls it back.
pub struct WriteTransaction {
    pub(super) transaction: Transaction,
    pub(super) numbers_drawn: Arc<AtomicI64>,
    sandbox: bool,
    _turn: Option<Turn>,
}

/// The account that a token belongs to, and its place there.
#[derive(Clone, Copy)]
pub struct Located {
    pub account: AccountId,
    /// An entry's sequence number or a statement's cycle.
    pub position: Option<i64>,
}

impl Store {
    /// The accounts that these tokens belong to.
    pub async fn locate(&self, tokens: &BTreeSet<RecordKey>) -> Result<HashMap<RecordKey, Located>> {
        locate(&self.reader, tokens).await
    }

    /// Whether several write transactions can be under way at once.
    pub fn has_concurrent_writes(&self) -> bool {
        self.writer.backend() == sea_orm::DbBackend::Postgres
    }

    pub async fn begin(&self) -> Result<WriteTransaction> {
        self.begin_on(&self.writer).await
    }

    pub(super) async fn begin_on(&self, pool: &Database) -> Result<WriteTransaction> {
        let _wait = pool.begin_wait();
        let turn =
            timed(debug_span!("writer_file_lock"), writer_lock::turn(self.writer_lock.as_ref())).await?;
        Ok(WriteTransaction {
            transaction: timed(debug_span!("begin"), pool.begin_write()).await?,
            numbers_drawn: Arc::clone(&self.numbers_drawn),
            sandbox: self.sandbox,
            _turn: turn,
        })
    }
}

impl WriteTransaction {
    pub fn is_sandbox(&self) -> bool {
        self.sandbox
    }

    pub async fn now(&self) -> Result<Timestamp> {
        installation::now(&self.transaction, self.sandbox).await
    }

    pub async fn locate(&self, tokens: &BTreeSet<RecordKey>) -> Result<HashMap<RecordKey, Located>> {
        locate(&self.transaction, tokens).await
    }

    /// Locks the accounts, and gives the stamp of each.
    pub async fn lock_accounts(&self, ids: &BTreeSet<AccountId>) -> Result<HashMap<AccountId, i64>> {
        let mut locked = self.lock("accounts", "id, stamp", ids).await?;
        Ok(locked.read(|row| Ok((AccountId(row.take()?), row.take()?)))?.into_iter().collect())
    }

    /// Locks rows in the order of their ids, so that two commits cannot deadlock.
    pub(super) async fn lock(&self, table: &str, columns: &str, ids: &BTreeSet<AccountId>) -> Result<Found> {
        let lookup = Lookup { table, columns, condition: "id = ?1", locks: true };
        lookup.run(&self.transaction, ids.iter().map(|id| [id.0.into()])).await
    }

    pub async fn accounts(&self, ids: &[AccountId]) -> Result<Vec<(Account, Saved)>> {
        const FIRST_DUE: &str =
            "(SELECT MIN(records.due_at) FROM records WHERE account_id = ?1 AND records.due_at IS NOT NULL)";
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let columns = format!("{}, {FIRST_DUE}", bulk::columns::<account::Entity>());
        let lookup = Lookup { table: "accounts", columns: &columns, condition: "id = ?1", locks: false };
        lookup.run(&self.transaction, ids.iter().map(|id| [id.0.into()])).await?.read(|row| {
            let mut model = row.model::<account::Model>()?;
            let earliest_due_at = row.take::<Option<i64>>()?.unwrap_or(i64::MAX);
            let stamp = model.stamp;
            let last_hash = std::mem::take(&mut model.last_hash);
            let account = rows::account(model)?;
            let rarely_changed = RarelyChanged::of(&account);
            Ok((account, Saved { stamp, last_hash, rarely_changed, earliest_due_at }))
        })
    }

    pub async fn entries(&self, keys: &BTreeSet<(AccountId, i64)>) -> Result<Vec<(AccountId, Entry)>> {
        let keys = keys.iter().map(|(account, sequence)| [account.0.into(), (*sequence).into()]);
        let found = bulk::find::<entry::Entity, _>(&self.transaction, keys).await?;
        found.into_iter().map(|row| Ok((AccountId(row.account_id), rows::entry(row)?))).collect()
    }

    pub async fn records(&self, keys: &BTreeSet<(AccountId, RecordKey)>) -> Result<Vec<(AccountId, Record)>> {
        find_records(&self.transaction, keys).await
    }

    pub async fn due_records(&self, ids: &[AccountId], now: Timestamp) -> Result<Vec<(AccountId, Record)>> {
        let keys = ids.iter().map(|id| [id.0.into(), now.micros().into()]);
        let due = "account_id = ?1 AND due_at <= ?2";
        owned_records(bulk::find_where::<record::Entity, _>(&self.transaction, due, keys).await?)
    }

    /// Every failure is one for which [`super::StoreError::is_unconfirmed`] is true.
    pub async fn commit(self) -> Result<()> {
        self.transaction.commit().await
    }
}

pub(super) async fn find_records(
    connection: &Database,
    keys: &BTreeSet<(AccountId, RecordKey)>,
) -> Result<Vec<(AccountId, Record)>> {
    let keys = keys
        .iter()
        .map(|(account, (kind, token))| [account.0.into(), kind.to_string().into(), token.as_str().into()]);
    owned_records(bulk::find::<record::Entity, _>(connection, keys).await?)
}

fn owned_records(found: Vec<record::Model>) -> Result<Vec<(AccountId, Record)>> {
    found.into_iter().map(|row| Ok((AccountId(row.account_id), rows::record(row)?))).collect()
}

pub(super) async fn locate(
    connection: &Database,
    tokens: &BTreeSet<RecordKey>,
) -> Result<HashMap<RecordKey, Located>> {
    let keys = tokens.iter().map(|(kind, token)| [kind.to_string().into(), token.as_str().into()]);
    let columns = "kind, token, account_id, position";
    let condition = "kind = ?1 AND token = ?2";
    let mut found =
        Lookup { table: "tokens", columns, condition, locks: false }.run(connection, keys).await?;
    let located = |row: &mut Row| {
        let key = (rows::parse(&row.take::<String>()?)?, rows::parse(&row.take::<String>()?)?);
        Ok((key, Located { account: AccountId(row.take()?), position: row.take()? }))
    };
    Ok(found.read(located)?.into_iter().collect())
}
