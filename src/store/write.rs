//! The statements of a group commit: find, lock, load and save, each for many accounts at once.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use entity::{account, entry, record, token};
use sea_orm::{
    ColumnTrait, ConnectionTrait, DatabaseTransaction, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
};

use super::{Result, Store, bulk, connect, installation, rows};
use crate::clock::Timestamp;
use crate::credit::account::{Account, AccountId};
use crate::credit::book::{Changes, RecordKey};
use crate::credit::command::Outcome;
use crate::credit::entry::Entry;
use crate::credit::record::{Kind, Record};
use crate::text::{Text, Token};

const IDEMPOTENCY_KEY: &str = "idempotency_key";

/// A write transaction. Dropping it rolls it back.
pub struct Writing {
    pub(super) transaction: DatabaseTransaction,
    sandbox: bool,
}

/// Where a token leads.
#[derive(Clone, Copy)]
pub struct Located {
    pub account: AccountId,
    /// An entry's sequence number or a statement's cycle.
    pub position: Option<i64>,
}

/// A name by which a caller can repeat a request safely.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ClaimKey {
    Token(Kind, Token),
    Header(Text),
}

#[derive(Clone)]
pub struct Claim {
    pub account: AccountId,
    /// `None` where the engine generated the token, so that no request can be a repeat.
    pub first: Option<FirstAnswer>,
}

#[derive(Clone)]
pub struct FirstAnswer {
    pub fingerprint: String,
    pub outcome: Outcome,
}

impl ClaimKey {
    fn columns(&self) -> (String, String) {
        match self {
            Self::Token(kind, token) => (kind.to_string(), token.to_string()),
            Self::Header(key) => (IDEMPOTENCY_KEY.to_owned(), key.as_str().to_owned()),
        }
    }
}

impl Store {
    pub async fn begin(&self) -> Result<Writing> {
        Ok(Writing { transaction: connect::begin_write(&self.writer).await?, sandbox: self.sandbox })
    }
}

impl Writing {
    pub async fn now(&self) -> Result<Timestamp> {
        installation::now(&self.transaction, self.sandbox).await
    }

    pub async fn locate(&self, tokens: &BTreeSet<RecordKey>) -> Result<HashMap<RecordKey, Located>> {
        let keys = tokens.iter().map(|(kind, token)| [kind.to_string().into(), token.as_str().into()]);
        let found = bulk::find::<token::Entity, _>(&self.transaction, keys).await?;
        let located =
            |row: &token::Model| Located { account: AccountId(row.account_id), position: row.position };
        found
            .iter()
            .map(|row| Ok(((rows::parse(&row.kind)?, rows::parse(&row.token)?), located(row))))
            .collect()
    }

    /// In id order, so that two commits cannot deadlock. On SQLite the transaction holds the one lock there is.
    pub async fn lock_accounts(&self, ids: &BTreeSet<AccountId>) -> Result<Vec<Account>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let locked = account::Entity::find()
            .filter(account::Column::Id.is_in(ids.iter().map(|id| id.0)))
            .order_by_asc(account::Column::Id)
            .lock_exclusive()
            .all(&self.transaction)
            .await?;
        locked.into_iter().map(rows::account).collect()
    }

    pub async fn claims(&self, keys: impl Iterator<Item = ClaimKey>) -> Result<HashMap<ClaimKey, Claim>> {
        let mut keys: HashMap<_, _> = keys.map(|key| (key.columns(), key)).collect();
        let wanted: Vec<_> = keys.keys().map(|(kind, token)| [kind.into(), token.into()]).collect();
        let mut claims = HashMap::new();
        for row in bulk::find::<token::Entity, _>(&self.transaction, wanted).await? {
            let first = match row.fingerprint.zip(row.answer) {
                Some((fingerprint, answer)) => {
                    Some(FirstAnswer { fingerprint, outcome: rows::from_json(&answer)? })
                }
                None => None,
            };
            let claim = Claim { account: AccountId(row.account_id), first };
            claims.extend(keys.remove(&(row.kind, row.token)).map(|key| (key, claim)));
        }
        Ok(claims)
    }

    pub async fn entries(&self, keys: &BTreeSet<(AccountId, i64)>) -> Result<Vec<(AccountId, Entry)>> {
        let keys = keys.iter().map(|(account, sequence)| [account.0.into(), (*sequence).into()]);
        let found = bulk::find::<entry::Entity, _>(&self.transaction, keys).await?;
        found.into_iter().map(|row| Ok((AccountId(row.account_id), rows::entry(row)?))).collect()
    }

    pub async fn records(&self, keys: &BTreeSet<(AccountId, RecordKey)>) -> Result<Vec<(AccountId, Record)>> {
        find_records(&self.transaction, keys).await
    }

    pub async fn due_records(
        &self,
        ids: &BTreeSet<AccountId>,
        now: Timestamp,
    ) -> Result<Vec<(AccountId, Record)>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let due = record::Entity::find()
            .filter(record::Column::AccountId.is_in(ids.iter().map(|id| id.0)))
            .filter(record::Column::DueAt.lte(now.micros()))
            .all(&self.transaction)
            .await?;
        owned_records(due)
    }

    pub async fn save(&self, books: &[(&Account, Changes)], claims: &[(ClaimKey, Claim)]) -> Result<()> {
        use {account::Column as A, record::Column as R};
        let (mut accounts, mut entries, mut movements) = (Vec::new(), Vec::new(), Vec::new());
        let (mut records, mut statements, mut events) = (Vec::new(), Vec::new(), Vec::new());
        for (account, changes) in books {
            let id = account.id;
            accounts.push(rows::account_row(account));
            entries.extend(changes.entries.iter().map(|posted| rows::entry_row(id, &posted.entry)));
            movements.extend(changes.entries.iter().flat_map(|posted| rows::movement_rows(id, posted)));
            records.extend(changes.records.values().map(|record| rows::record_row(id, record)));
            statements.extend(changes.statements.iter().map(|statement| rows::statement_row(id, statement)));
            events.extend(changes.events.iter().map(|event| rows::outbox_row(id, event)));
        }
        let account_columns = [
            A::Status,
            A::CreditLimit,
            A::Balance,
            A::Hold,
            A::LastSequence,
            A::LastOrdinal,
            A::LastEvent,
            A::DueAt,
            A::UpdatedAt,
            A::WrittenAt,
            A::Profile,
            A::Terms,
            A::Billing,
            A::Delinquency,
        ];
        let transaction = &self.transaction;
        // First, so that a race for a token is lost before anything else is written.
        bulk::insert(transaction, token_rows(books, claims)).await?;
        bulk::upsert(transaction, accounts, &account_columns).await?;
        bulk::insert(transaction, entries).await?;
        bulk::insert(transaction, movements).await?;
        bulk::upsert(transaction, records, &[R::Status, R::DueAt, R::UpdatedAt, R::Body]).await?;
        bulk::insert(transaction, statements).await?;
        bulk::insert(transaction, events).await
    }

    pub async fn commit(self) -> Result<()> {
        Ok(self.transaction.commit().await?)
    }
}

pub(super) async fn find_records(
    connection: &impl ConnectionTrait,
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

/// In key order, so that two commits that race for the same tokens cannot deadlock.
fn token_rows(books: &[(&Account, Changes)], claims: &[(ClaimKey, Claim)]) -> Vec<token::Model> {
    let blank = |(kind, token): (String, String), account: AccountId, position| token::Model {
        kind,
        token,
        account_id: account.0,
        position,
        fingerprint: None,
        answer: None,
    };
    let mut tokens = BTreeMap::new();
    for (account, changes) in books {
        for (kind, token, position) in changes.new_tokens() {
            let key = (kind.to_string(), token.to_string());
            tokens.insert(key.clone(), blank(key, account.id, position));
        }
    }
    for (key, claim) in claims {
        let row = tokens.entry(key.columns()).or_insert_with(|| blank(key.columns(), claim.account, None));
        row.fingerprint = claim.first.as_ref().map(|first| first.fingerprint.clone());
        row.answer = claim.first.as_ref().map(|first| rows::to_json(&first.outcome));
    }
    tokens.into_values().collect()
}
