//! Saving decided commands: making their rows, then writing those with one statement for each table.

use std::sync::Arc;

use entity::movement::line_commit;
use entity::{account, entry, movement, record, statement, token};
use foldhash::HashMap;

use super::brokerage::journal_rows;
use super::{ClaimKey, FirstAnswer, Result, WriteTransaction, bulk, chain, claims, rows};
use crate::brokerage::state::BrokerageChanges;
use crate::credit::commands::state::Changes;
use crate::credit::model::account::{Account, AccountStatus, Profile};
use crate::credit::model::entry::Posted;
use crate::credit::model::terms::Terms;
use crate::keys::Caller;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::money::Money;
use crate::values::text::Token;
use crate::webhooks::outbox_event::{OutboxEvent, Subject};

/// What a batch of commands has changed.
pub struct Unsaved<'a> {
    pub now: Timestamp,
    pub states: Vec<(&'a Account, Changes)>,
    pub brokerage: BrokerageChanges,
    pub claims: &'a [(ClaimKey, Arc<FirstAnswer>)],
    /// The caller of each write, and the token of what it made or changed.
    pub writes: Vec<(Caller, Option<Token>)>,
}

/// A batch's changes as rows. They lack only the commit's number, which saving assigns.
#[derive(Default)]
pub struct Encoded {
    tokens: Vec<token::Model>,
    tokens_taken_over: Vec<token::Model>,
    /// Accounts of which only the balances are to be written.
    posted_to: Vec<account::Model>,
    changed: Vec<account::Model>,
    records: Vec<record::Model>,
    statements: Vec<statement::Model>,
    entries: Vec<entry::Model>,
    movements: Vec<movement::Model>,
    events: Vec<OutboxEvent>,
    brokerage: BrokerageChanges,
    writes: Vec<(Caller, Option<Token>)>,
}

pub struct Written {
    pub postings: usize,
    pub statements: usize,
}

/// What the next write of an account needs to know of what is stored.
pub struct Saved {
    pub stamp: i64,
    pub(super) last_hash: Vec<u8>,
    pub(super) rarely_changed: RarelyChanged,
    /// None of the account's records is due before this instant, in microseconds.
    pub(super) earliest_due_at: i64,
}

impl Saved {
    pub fn may_have_due_records(&self, now: Timestamp) -> bool {
        self.earliest_due_at <= now.micros()
    }
}

/// The columns of an account that a posting seldom changes. Leaving them out of an update spares their indexes too.
#[derive(PartialEq)]
pub(super) struct RarelyChanged {
    status: AccountStatus,
    credit_limit: Money,
    due_at: Timestamp,
    updated_at: Timestamp,
    profile: Arc<Profile>,
    terms: Arc<Terms>,
}

impl RarelyChanged {
    pub(super) fn of(account: &Account) -> Self {
        Self {
            status: account.status,
            credit_limit: account.credit_limit,
            due_at: account.due_at(),
            updated_at: account.updated_at,
            profile: account.profile.clone(),
            terms: account.terms.clone(),
        }
    }
}

impl WriteTransaction {
    pub async fn save(&self, encoded: Encoded) -> Result<Written> {
        use account::Column::*;
        let Encoded { tokens, posted_to, changed, records, statements, brokerage, writes, .. } = encoded;
        let Encoded { mut entries, mut movements, events, .. } = encoded;
        let transaction = &self.transaction;
        let written =
            Written { postings: entries.len() + brokerage.lines.len(), statements: statements.len() };
        let of_postings =
            [Balance, Hold, LastSequence, LastOrdinal, WrittenAt, Billing, Delinquency, LastHash, Stamp];
        let all = [&of_postings[..], &[Status, CreditLimit, DueAt, UpdatedAt, Profile, Terms]].concat();
        let of_records =
            [record::Column::Status, record::Column::DueAt, record::Column::UpdatedAt, record::Column::Body];

        // Tokens come first, so that a race for one is lost before anything else is written.
        bulk::insert(transaction, tokens).await?;
        let of_claims = [token::Column::Position, token::Column::Fingerprint, token::Column::Answer];
        bulk::upsert(transaction, encoded.tokens_taken_over, &of_claims).await?;
        bulk::upsert(transaction, posted_to, &of_postings).await?;
        bulk::upsert(transaction, changed, &all).await?;
        bulk::upsert(transaction, records, &of_records).await?;
        let mut statement_hashes = chain::statements::extend(transaction, &statements).await?;
        bulk::insert(transaction, statements).await?;
        self.save_holdings(&brokerage).await?;
        self.record_writes(&writes).await?;

        // The number is drawn late, since the numbers after it are not settled until this commit has ended.
        if events.is_empty() && written.postings == 0 && written.statements == 0 {
            return Ok(written);
        }
        let journals = journal_rows(&brokerage, &events);
        let number = self.log(events).await?;
        entries.iter_mut().for_each(|row| row.commit_number = number);
        movements.iter_mut().for_each(|row| row.commit_number = number);
        statement_hashes.iter_mut().for_each(|row| row.commit_number = number);
        bulk::insert(transaction, entries).await?;
        bulk::insert(transaction, statement_hashes).await?;
        bulk::insert(transaction, line_commits(&brokerage, number)).await?;
        bulk::insert_into(transaction, "other_movements", movements).await?;
        self.save_journals(journals, number).await?;
        Ok(written)
    }
}

fn line_commits(brokerage: &BrokerageChanges, commit_number: i64) -> Vec<line_commit::Model> {
    let without_movement = brokerage.lines.iter().filter(|line| line.movement().is_none());
    without_movement
        .map(|line| line_commit::Model { account_id: line.account.0, sequence: line.sequence, commit_number })
        .collect()
}

impl Encoded {
    /// Adds the rows of one account's changes, and gives what will be stored once they are written.
    fn add(&mut self, account: &Account, changes: &Changes, before: Option<Saved>) -> Saved {
        let rarely_changed = RarelyChanged::of(account);
        let is_only_posted_to = before.as_ref().is_some_and(|before| before.rarely_changed == rarely_changed);
        let mut earliest_due_at = before.as_ref().map_or(i64::MAX, |before| before.earliest_due_at);
        let stamp = fastrand::i64(..);
        let mut last_hash = before.map(|it| it.last_hash).unwrap_or_default();
        for posted in &changes.entries {
            let row = rows::entry_row(account.id, posted, &last_hash);
            last_hash.clone_from(&row.hash);
            self.entries.push(row);
        }
        for record in changes.records.values() {
            let row = rows::record_row(account.id, record);
            earliest_due_at = earliest_due_at.min(row.due_at.unwrap_or(i64::MAX));
            self.records.push(row);
        }
        self.statements.extend(changes.statements.iter().map(|it| rows::statement_row(account.id, it)));
        let (row, list) = if is_only_posted_to {
            (rows::account_balances_row(account), &mut self.posted_to)
        } else {
            (rows::account_row(account), &mut self.changed)
        };
        list.push(account::Model { stamp, last_hash: last_hash.clone(), ..row });
        Saved { stamp, last_hash, rarely_changed, earliest_due_at }
    }
}

impl Unsaved<'_> {
    /// Turns the changes into rows, and updates `saved` to what will be stored once they are written.
    pub fn encode(self, saved: &mut HashMap<AccountId, Saved>) -> Encoded {
        let (tokens, tokens_taken_over) = claims::token_rows(&self);
        let mut encoded = Encoded {
            tokens,
            tokens_taken_over,
            entries: Vec::with_capacity(self.states.iter().map(|(_, changes)| changes.entries.len()).sum()),
            movements: self.other_movements(),
            events: self.events(),
            brokerage: self.brokerage,
            writes: self.writes,
            ..Encoded::default()
        };
        for (account, changes) in self.states {
            let now = encoded.add(account, &changes, saved.remove(&account.id));
            saved.insert(account.id, now);
        }
        encoded
    }

    fn events(&self) -> Vec<OutboxEvent> {
        let logged = |account, subject, token: &Token, created_at| OutboxEvent {
            position: 0,
            account,
            subject,
            token: token.clone(),
            created_at,
        };
        let of_cards = self.states.iter().flat_map(|(account, changes)| {
            changes
                .events
                .iter()
                .map(|it| logged(account.id, Subject::Card(it.kind), &it.token, it.created_at))
        });
        let journals = &self.brokerage.changed.journals;
        let of_journals = self.brokerage.events.iter().map(|(token, change)| {
            logged(journals[token].from_id, Subject::Journal(*change), token, self.now)
        });
        of_cards.chain(of_journals).collect()
    }

    fn other_movements(&self) -> Vec<movement::Model> {
        let mut movements = Vec::new();
        for (account, changes) in &self.states {
            for Posted { entry, movements: moved } in
                changes.entries.iter().filter(|it| it.movements.len() > 1)
            {
                let journal = entry.group.to_string().to_ascii_lowercase();
                let legs =
                    rows::movement_rows((account.id, entry.sequence), &journal, entry.created_at, moved);
                movements.extend(legs.skip(1));
            }
        }
        for line in &self.brokerage.lines {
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
