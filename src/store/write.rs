//! The statements of a group commit: find, lock, load and save, each for many accounts at once.

use std::collections::{BTreeSet, HashMap};

use entity::{account, entry, movement, record, token};
use sea_orm::{
    ColumnTrait, ConnectionTrait, DatabaseTransaction, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
};

use super::{ClaimKey, FirstAnswer, Result, Store, bulk, claims, connect, installation, rows};
use crate::clock::Timestamp;
use crate::credit::account::{Account, AccountId};
use crate::credit::book::{Changes, Posted, RecordKey};
use crate::credit::entry::Entry;
use crate::credit::record::Record;
use crate::journals::desk::DeskChanges;
use crate::limits::SQL_PARAMETERS_MAX;
use crate::text::Token;
use crate::webhooks::logged::{Logged, Subject};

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

/// All that one group commit writes.
pub struct Commit<'a> {
    pub now: Timestamp,
    pub books: Vec<(&'a Account, Changes)>,
    pub desk: &'a DeskChanges,
    pub claims: &'a [(ClaimKey, FirstAnswer)],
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
        locate(&self.transaction, tokens).await
    }

    pub async fn lock_accounts(&self, ids: &BTreeSet<AccountId>) -> Result<Vec<Account>> {
        self.lock::<account::Entity>(account::Column::Id, ids).await?.into_iter().map(rows::account).collect()
    }

    /// In id order, so that two commits cannot deadlock. On SQLite the transaction holds the one lock there is.
    pub(super) async fn lock<E: EntityTrait>(
        &self,
        id: E::Column,
        ids: &BTreeSet<AccountId>,
    ) -> Result<Vec<E::Model>> {
        let (ids, mut locked): (Vec<_>, _) = (ids.iter().map(|id| id.0).collect(), Vec::new());
        for ids in ids.chunks(SQL_PARAMETERS_MAX) {
            locked.extend(
                E::find()
                    .filter(id.is_in(ids.iter().copied()))
                    .order_by_asc(id)
                    .lock_exclusive()
                    .all(&self.transaction)
                    .await?,
            );
        }
        Ok(locked)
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
        let (ids, mut due): (Vec<_>, _) = (ids.iter().map(|id| id.0).collect(), Vec::new());
        for ids in ids.chunks(SQL_PARAMETERS_MAX) {
            let of_accounts =
                record::Entity::find().filter(record::Column::AccountId.is_in(ids.iter().copied()));
            due.extend(
                of_accounts.filter(record::Column::DueAt.lte(now.micros())).all(&self.transaction).await?,
            );
        }
        owned_records(due)
    }

    pub async fn save(&self, commit: &Commit<'_>) -> Result<()> {
        // First, so that a race for a token is lost before anything else is written.
        bulk::insert(&self.transaction, claims::token_rows(commit)).await?;
        self.save_books(&commit.books).await?;
        self.save_holdings(commit.desk).await?;

        // Last, since other processes wait from here to the commit.
        let (mut events, mut movements) = (commit.events(), commit.movements());
        if events.is_empty() && movements.is_empty() {
            return Ok(());
        }
        let number = self.log(&mut events).await?;
        movements.iter_mut().for_each(|row| row.commit_number = number);
        bulk::insert(&self.transaction, movements).await?;
        self.save_journals(commit.desk, &events).await
    }

    async fn save_books(&self, books: &[(&Account, Changes)]) -> Result<()> {
        use account::Column::*;
        let (mut accounts, mut entries, mut records, mut statements) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (account, changes) in books {
            accounts.push(rows::account_row(account));
            entries.extend(changes.entries.iter().map(|posted| rows::entry_row(account.id, &posted.entry)));
            records.extend(changes.records.values().map(|record| rows::record_row(account.id, record)));
            statements.extend(
                changes.statements.iter().map(|statement| rows::statement_row(account.id, statement)),
            );
        }
        let of_account = [
            Status,
            CreditLimit,
            Balance,
            Hold,
            LastSequence,
            LastOrdinal,
            DueAt,
            UpdatedAt,
            WrittenAt,
            Profile,
            Terms,
            Billing,
            Delinquency,
        ];
        let of_record =
            [record::Column::Status, record::Column::DueAt, record::Column::UpdatedAt, record::Column::Body];
        bulk::upsert(&self.transaction, accounts, &of_account).await?;
        bulk::insert(&self.transaction, entries).await?;
        bulk::upsert(&self.transaction, records, &of_record).await?;
        bulk::insert(&self.transaction, statements).await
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

pub(super) async fn locate(
    connection: &impl ConnectionTrait,
    tokens: &BTreeSet<RecordKey>,
) -> Result<HashMap<RecordKey, Located>> {
    let keys = tokens.iter().map(|(kind, token)| [kind.to_string().into(), token.as_str().into()]);
    let found = bulk::find::<token::Entity, _>(connection, keys).await?;
    let located = |row: &token::Model| Located { account: AccountId(row.account_id), position: row.position };
    found.iter().map(|row| Ok(((rows::parse(&row.kind)?, rows::parse(&row.token)?), located(row)))).collect()
}

impl Commit<'_> {
    fn events(&self) -> Vec<Logged> {
        let logged = |account, subject, token: &Token, created_at| Logged {
            position: 0,
            account,
            subject,
            token: token.clone(),
            created_at,
        };
        let of_cards = self.books.iter().flat_map(|(account, changes)| {
            changes
                .events
                .iter()
                .map(|it| logged(account.id, Subject::Card(it.kind), &it.token, it.created_at))
        });
        let journals = &self.desk.changed.journals;
        let of_journals = self.desk.events.iter().map(|(token, change)| {
            logged(journals[token].from_id, Subject::Journal(*change), token, self.now)
        });
        of_cards.chain(of_journals).collect()
    }

    fn movements(&self) -> Vec<movement::Model> {
        let mut movements = Vec::new();
        for (account, changes) in &self.books {
            for Posted { entry, movements: moved } in &changes.entries {
                let journal = entry.group.to_string().to_ascii_lowercase();
                movements.extend(rows::movement_rows(
                    (account.id, entry.sequence),
                    &journal,
                    entry.created_at,
                    moved,
                ));
            }
        }
        for line in &self.desk.lines {
            movements.extend(rows::movement_rows(
                (line.account, line.sequence),
                &line.source.to_string(),
                self.now,
                line.movement().as_slice(),
            ));
        }
        movements
    }
}
