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
    /// Brings `saved` up to date. Gives the commit's number, if it has events or movements.
    pub async fn save(
        &self,
        commit: &Commit<'_>,
        saved: &mut HashMap<AccountId, Saved>,
    ) -> Result<Option<i64>> {
        // First, so that a race for a token is lost before anything else is written.
        bulk::insert(&self.transaction, claims::token_rows(commit)).await?;
        let mut entries = self.save_accounts(&commit.books, saved).await?;
        self.save_records_and_statements(&commit.books).await?;
        self.save_holdings(commit.desk).await?;
        self.record_writes(commit.writes).await?;

        // Last, since other processes wait from here to the commit.
        let (mut events, mut movements) = (commit.events(), commit.other_movements());
        if events.is_empty() && movements.is_empty() {
            return Ok(None);
        }
        let number = self.log(&mut events).await?;
        entries.iter_mut().for_each(|row| row.commit_number = number);
        movements.iter_mut().for_each(|row| row.commit_number = number);
        bulk::insert(&self.transaction, entries).await?;
        bulk::insert_into(&self.transaction, "other_movements", movements).await?;
        self.save_journals(commit.desk, &events).await?;
        Ok(Some(number))
    }

    /// Gives the rows of the new entries, whose last hashes the accounts now hold.
    async fn save_accounts(
        &self,
        books: &[(&Account, Changes)],
        saved: &mut HashMap<AccountId, Saved>,
    ) -> Result<Vec<entry::Model>> {
        use account::Column::*;
        let (mut posted_to, mut changed, mut entries) = (Vec::new(), Vec::new(), Vec::new());
        for (account, changes) in books {
            let (before, steady, stamp) = (saved.remove(&account.id), Steady::of(account), fastrand::i64(..));
            let is_steady = before.as_ref().is_some_and(|before| before.steady == steady);
            let mut last_hash = before.map(|before| before.last_hash).unwrap_or_default();
            for posted in &changes.entries {
                let row = rows::entry_row(account.id, posted, &last_hash);
                last_hash.clone_from(&row.hash);
                entries.push(row);
            }
            let (rows, row) = if is_steady {
                (&mut posted_to, rows::account_balances_row(account))
            } else {
                (&mut changed, rows::account_row(account))
            };
            rows.push(account::Model { last_hash: last_hash.clone(), stamp, ..row });
            saved.insert(account.id, Saved { stamp, last_hash, steady });
        }
        let moving =
            [Balance, Hold, LastSequence, LastOrdinal, WrittenAt, Billing, Delinquency, LastHash, Stamp];
        let steady = [Status, CreditLimit, DueAt, UpdatedAt, Profile, Terms];
        bulk::upsert(&self.transaction, posted_to, &moving).await?;
        bulk::upsert(&self.transaction, changed, &[&moving[..], &steady].concat()).await?;
        Ok(entries)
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
