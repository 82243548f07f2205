//! Locking and loading all that a group of commands names.
//!
//! Locks are taken in one order: credit accounts, cash accounts, the installation, and last the outbox.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::batch::Batch;
use super::memory::Memory;
use super::{Job, Order, idempotency};
use crate::credit::book::RecordKey;
use crate::credit::command::{Action, Command};
use crate::credit::record::Kind;
use crate::journals::command::JournalCommand;
use crate::journals::desk::{Desk, Holdings};
use crate::journals::journal::Journal;
use crate::ledger::AccountId;
use crate::store::{Located, StoreError, Writing};

impl Batch {
    pub async fn load(
        writing: &Writing,
        memory: &mut Memory,
        jobs: &[Job],
        is_sandbox: bool,
    ) -> Result<Self, StoreError> {
        let (mut cards, mut cash) = (Vec::new(), Vec::new());
        for job in jobs {
            match &job.request.order {
                Order::Card(command) => cards.push(command),
                Order::Journal(command) => cash.push(command),
            }
        }
        let journal_tokens: BTreeSet<_> =
            cash.iter().filter_map(|command| command.journal().cloned()).collect();
        let named = named(&cards, &cash, &writing.journals(&journal_tokens).await?);
        let located = memory.locate(writing, named).await?;
        let ids = |is_cash| {
            located
                .iter()
                .filter(|((kind, _), _)| (*kind == Kind::CashAccount) == is_cash)
                .map(|(_, it)| it.account)
                .collect()
        };
        let card_ids: BTreeSet<_> = ids(false);
        let (mut books, mut saved) = (BTreeMap::new(), HashMap::with_capacity(card_ids.len()));
        for (book, row) in memory.take(writing, &card_ids).await? {
            saved.insert(book.account().id, row);
            books.insert(book.account().id, book);
        }
        let accounts = || books.values().map(|book| book.account());
        let cash_accounts = writing.lock_cash_accounts(&ids(true)).await?;
        let openings = cards.iter().filter(|it| matches!(it.action, Action::Open(_))).map(|_| 1).sum::<i64>()
            + cash.iter().filter(|it| matches!(it, JournalCommand::OpenAccount(_))).map(|_| 1).sum::<i64>();
        let next_account_id =
            AccountId(if openings > 0 { writing.reserve_account_ids(openings).await? } else { 0 });

        // Read under the locks: whoever held them last may have moved the clock or served the same request.
        let now = writing.now().await?;
        let claims = writing.claims(jobs.iter().flat_map(|job| idempotency::keys(&job.request))).await?;
        let is_indexed = accounts().any(|account| account.terms.has_variable_rate())
            || cards.iter().any(|command| matches!(command.action, Action::Open(_) | Action::Update(_)));
        let index_rates = if is_indexed { writing.index_rates().await?.into() } else { Arc::default() };
        let symbols = cash
            .iter()
            .flat_map(|command| command.new_journals())
            .filter_map(|new| new.asset.symbol())
            .collect();
        let loaded = Holdings {
            accounts: cash_accounts.into_iter().map(|account| (account.token.clone(), account)).collect(),
            journals: writing
                .journals(&journal_tokens)
                .await?
                .into_iter()
                .map(|journal| (journal.token.clone(), journal))
                .collect(),
            prices: writing.prices(&symbols).await?,
        };
        let payable = accounts()
            .filter(|_| !cash.is_empty())
            .map(|account| (account.token.clone(), (account.id, account.ledger_id())));
        let desk = Desk { loaded, cards: payable.collect(), ..Desk::default() };
        let mut batch = Self {
            now,
            is_sandbox,
            index_rates,
            located,
            books,
            saved,
            writes: Vec::new(),
            desk,
            claims,
            new_claims: Vec::new(),
            next_account_id,
        };
        batch.fill_books(writing, &card_ids).await?;
        Ok(batch)
    }

    /// Loads the entries and records that were named, the records that those entries lean on, and what is due.
    async fn fill_books(&mut self, writing: &Writing, ids: &BTreeSet<AccountId>) -> Result<(), StoreError> {
        let (mut entries, mut records) = (BTreeSet::new(), BTreeSet::new());
        for (key @ (kind, token), Located { account, position }) in &self.located {
            match (kind, position) {
                (Kind::Account | Kind::CashAccount, _) => false,
                (Kind::Entry, Some(sequence)) => entries.insert((*account, *sequence)),
                (Kind::Entry, None) => records.insert((*account, (Kind::Decline, token.clone()))),
                (Kind::Card, _) if self.books.get(account).is_some_and(|book| book.knows(key)) => false,
                (kind, _) => records.insert((*account, (*kind, token.clone()))),
            };
        }
        // From the journals as read under the locks, since one may have been executed a moment ago.
        let legs = self
            .desk
            .loaded
            .journals
            .values()
            .filter_map(|journal| Some((journal.to_id, journal.card.as_ref()?)));
        records.extend(legs.map(|(account, leg)| (account, (Kind::Payment, leg.payment.clone()))));
        for (account, entry) in writing.entries(&entries).await? {
            let card = entry.card_token.as_ref().map(|token| (Kind::Card, token));
            records.extend(
                card.into_iter()
                    .chain(entry.record_key())
                    .map(|(kind, token)| (account, (kind, token.clone()))),
            );
            self.books.entry(account).and_modify(|book| book.add_entry(entry));
        }
        let due = writing.due_records(ids, self.now).await?;
        for (account, record) in writing.records(&records).await?.into_iter().chain(due) {
            self.books.entry(account).and_modify(|book| book.add_record(record));
        }
        Ok(())
    }

    /// Loads what a rule has asked for, which only the rare command that reaches into the past does.
    pub async fn supply(
        &mut self,
        writing: &Writing,
        account: AccountId,
        needed: Vec<RecordKey>,
    ) -> Result<(), StoreError> {
        let found = writing.records(&needed.iter().map(|key| (account, key.clone())).collect()).await?;
        self.books
            .entry(account)
            .and_modify(|book| book.supply(needed, found.into_iter().map(|(_, record)| record)));
        Ok(())
    }
}

fn named(cards: &[&Command], cash: &[&JournalCommand], journals: &[Journal]) -> Vec<RecordKey> {
    let mut named: Vec<_> =
        cards.iter().flat_map(|command| command.references()).map(|it| (it.kind, it.token.clone())).collect();
    let parties = journals
        .iter()
        .flat_map(|it| [&it.asked.from, it.card.as_ref().map_or(&it.asked.to, |leg| &leg.account)]);
    for account in cash.iter().flat_map(|command| command.accounts()).chain(parties) {
        named.extend([(Kind::CashAccount, account.clone()), (Kind::Account, account.clone())]);
    }
    named
}
