//! Saving a group commit, with one statement for each table.

use std::collections::HashMap;
use std::sync::Arc;

use entity::{account, entry, movement, record};

use super::{ClaimKey, FirstAnswer, Result, Writing, bulk, claims, rows};
use crate::clock::Timestamp;
use crate::credit::account::{Account, AccountId, AccountStatus, Profile};
use crate::credit::book::{Changes, Posted};
use crate::credit::terms::Terms;
use crate::journals::desk::DeskChanges;
use crate::keys::Caller;
use crate::money::Money;
use crate::text::Token;
use crate::webhooks::logged::{Logged, Subject};

/// All that one group commit writes.
pub struct Commit<'a> {
    pub now: Timestamp,
    pub books: Vec<(&'a Account, Changes)>,
    pub desk: &'a DeskChanges,
    pub claims: &'a [(ClaimKey, FirstAnswer)],
    /// Who asked, and the token of what they made.
    pub writes: &'a [(Caller, Option<Token>)],
}

pub struct Written {
    /// The commit's, if it has events or movements.
    pub number: Option<i64>,
    pub postings: usize,
    pub statements: usize,
}

/// What the next write of an account needs to know of its row.
pub struct Saved {
    pub stamp: i64,
    pub(super) last_hash: Vec<u8>,
    pub(super) steady: Steady,
}

/// What a posting seldom changes. Leaving these columns out of an update spares their indexes too.
#[derive(PartialEq)]
pub(super) struct Steady(AccountStatus, Money, [Timestamp; 2], Arc<Profile>, Arc<Terms>);

impl Steady {
    pub(super) fn of(account: &Account) -> Self {
        let Account { status, credit_limit, updated_at, .. } = *account;
        Self(
            status,
            credit_limit,
            [account.due_at(), updated_at],
            account.profile.clone(),
            account.terms.clone(),
        )
    }
}

impl Writing {
    /// Brings `saved` up to date.
    pub async fn save(&self, commit: &Commit<'_>, saved: &mut HashMap<AccountId, Saved>) -> Result<Written> {
        // First, so that a race for a token is lost before anything else is written.
        bulk::insert(&self.transaction, claims::token_rows(commit)).await?;
        let (mut entries, last_hashes) = chained_entries(&commit.books, saved);
        self.save_accounts(&commit.books, last_hashes, saved).await?;
        self.save_records_and_statements(&commit.books).await?;
        self.save_holdings(commit.desk).await?;
        self.record_writes(commit.writes).await?;
        let statements = commit.books.iter().map(|(_, changes)| changes.statements.len()).sum();
        let written = Written { number: None, postings: entries.len() + commit.desk.lines.len(), statements };

        // Last, since other processes wait from here to the commit.
        let (mut events, mut movements) = (commit.events(), commit.other_movements());
        if events.is_empty() && movements.is_empty() {
            return Ok(written);
        }
        let number = self.log(&mut events).await?;
        entries.iter_mut().for_each(|row| row.commit_number = number);
        movements.iter_mut().for_each(|row| row.commit_number = number);
        bulk::insert(&self.transaction, entries).await?;
        bulk::insert_into(&self.transaction, "other_movements", movements).await?;
        self.save_journals(commit.desk, &events).await?;
        Ok(Written { number: Some(number), ..written })
    }

    async fn save_accounts(
        &self,
        books: &[(&Account, Changes)],
        last_hashes: Vec<Vec<u8>>,
        saved: &mut HashMap<AccountId, Saved>,
    ) -> Result<()> {
        use account::Column::*;
        let (mut posted_to, mut changed) = (Vec::new(), Vec::new());
        for (&(account, _), last_hash) in books.iter().zip(last_hashes) {
            let now = Saved { stamp: fastrand::i64(..), last_hash, steady: Steady::of(account) };
            let is_steady = saved.get(&account.id).is_some_and(|before| before.steady == now.steady);
            if is_steady { &mut posted_to } else { &mut changed }.push(account);
            saved.insert(account.id, now);
        }
        let moving =
            [Balance, Hold, LastSequence, LastOrdinal, WrittenAt, Billing, Delinquency, LastHash, Stamp];
        let all = [&moving[..], &[Status, CreditLimit, DueAt, UpdatedAt, Profile, Terms]].concat();
        let sealed = |row: account::Model| {
            let Saved { stamp, last_hash, .. } = &saved[&AccountId(row.id)];
            account::Model { stamp: *stamp, last_hash: last_hash.clone(), ..row }
        };
        let posted_to = bulk::lazily(posted_to.into_iter().map(rows::account_balances_row).map(sealed));
        bulk::upsert(&self.transaction, posted_to, &moving).await?;
        bulk::upsert(
            &self.transaction,
            bulk::lazily(changed.into_iter().map(rows::account_row).map(sealed)),
            &all,
        )
        .await
    }

    async fn save_records_and_statements(&self, books: &[(&Account, Changes)]) -> Result<()> {
        use record::Column::{Body, DueAt, Status, UpdatedAt};
        let (mut records, mut statements) = (Vec::new(), Vec::new());
        for (account, changes) in books {
            records.extend(changes.records.values().map(|record| rows::record_row(account.id, record)));
            statements.extend(changes.statements.iter().map(|it| rows::statement_row(account.id, it)));
        }
        bulk::upsert(&self.transaction, records, &[Status, DueAt, UpdatedAt, Body]).await?;
        bulk::insert(&self.transaction, statements).await
    }
}

/// The rows of the new entries, and each account's last hash.
fn chained_entries(
    books: &[(&Account, Changes)],
    saved: &HashMap<AccountId, Saved>,
) -> (Vec<entry::Model>, Vec<Vec<u8>>) {
    let mut entries = Vec::with_capacity(books.iter().map(|(_, changes)| changes.entries.len()).sum());
    let chain = |(account, changes): &(&Account, Changes)| {
        let mut hash = saved.get(&account.id).map(|it| it.last_hash.clone()).unwrap_or_default();
        for posted in &changes.entries {
            let row = rows::entry_row(account.id, posted, &hash);
            hash.clone_from(&row.hash);
            entries.push(row);
        }
        hash
    };
    let last_hashes = books.iter().map(chain).collect();
    (entries, last_hashes)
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

    fn other_movements(&self) -> Vec<movement::Model> {
        let mut movements = Vec::new();
        for (account, changes) in &self.books {
            for Posted { entry, movements: moved } in
                changes.entries.iter().filter(|it| it.movements.len() > 1)
            {
                let journal = entry.group.to_string().to_ascii_lowercase();
                let legs =
                    rows::movement_rows((account.id, entry.sequence), &journal, entry.created_at, moved);
                movements.extend(legs.skip(1));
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
