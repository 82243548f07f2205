//! Locking and loading all that a group of commands names.
//!
//! Locks are taken in one order: the settings, credit accounts, cash accounts, and last the installation.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};

use super::account_cache::AccountCache;
use super::batch::Batch;
use super::owners::Owners;
use super::{AnyCommand, Job, idempotency};
use crate::brokerage::command::BrokerageCommand;
use crate::brokerage::journal::BrokerageJournal;
use crate::brokerage::state::{BrokerageState, Holdings};
use crate::credit::commands::command::{Action, Command};
use crate::credit::model::record::Kind;
use crate::credit::model::record::RecordKey;
use crate::store::{Located, StoreError, WriteTransaction};
use crate::values::ledger::AccountId;
use crate::values::text::Token;

pub type Locations = HashMap<RecordKey, Located>;

/// Finds the account of each token that the jobs name.
pub async fn locate(
    transaction: &WriteTransaction,
    owners: &Owners,
    jobs: &[Job],
) -> Result<Locations, StoreError> {
    let (cards, cash) = commands(jobs);
    let journals = transaction.journals(&journal_tokens(&cash)).await?;
    owners.locate(named(&cards, &cash, &journals), async |unknown| transaction.locate(unknown).await).await
}

impl Batch {
    /// Loads all that the jobs need. The caller has locked their credit accounts, which had these `stamps`.
    pub async fn load(
        transaction: &WriteTransaction,
        cache: &mut AccountCache,
        jobs: &[&Job],
        located: Locations,
        stamps: &HashMap<AccountId, i64>,
    ) -> Result<Self, StoreError> {
        let (cards, cash) = commands(jobs.iter().copied());
        let card_ids = credit_accounts(&located);
        let mut states = BTreeMap::new();
        let mut saved = HashMap::with_capacity(card_ids.len());
        let stamps = card_ids.iter().filter_map(|id| Some((*id, *stamps.get(id)?)));
        for (state, row) in cache.take(transaction, stamps).await? {
            saved.insert(state.account().id, row);
            states.insert(state.account().id, state);
        }
        let accounts = || states.values().map(|state| state.account());
        let cash_accounts = transaction.lock_cash_accounts(&cash_accounts(&located)).await?;
        let openings = cards.iter().filter(|it| matches!(it.action, Action::Open(_))).map(|_| 1).sum::<i64>()
            + cash.iter().filter(|it| matches!(it, BrokerageCommand::OpenAccount(_))).map(|_| 1).sum::<i64>();
        let next_account_id =
            AccountId(if openings > 0 { transaction.reserve_account_ids(openings).await? } else { 0 });

        // These are read under the locks, because the last holder may have moved the clock or served the same
        // request.
        let now = transaction.now().await?;
        let claims = transaction.claims(jobs.iter().flat_map(|job| idempotency::keys(&job.request))).await?;
        let is_indexed = accounts().any(|account| account.terms.has_variable_rate())
            || cards.iter().any(|command| matches!(command.action, Action::Open(_) | Action::Update(_)));
        let index_rates = if is_indexed { transaction.index_rates().await?.into() } else { Arc::default() };
        let symbols = cash
            .iter()
            .flat_map(|command| command.new_journals())
            .filter_map(|new| new.asset.symbol())
            .collect();
        let loaded = Holdings {
            accounts: cash_accounts.into_iter().map(|account| (account.token.clone(), account)).collect(),
            journals: transaction
                .journals(&journal_tokens(&cash))
                .await?
                .into_iter()
                .map(|journal| (journal.token.clone(), journal))
                .collect(),
            prices: transaction.prices(&symbols).await?,
        };
        let payable = accounts()
            .filter(|_| !cash.is_empty())
            .map(|account| (account.token.clone(), (account.id, account.ledger_id())));
        let brokerage = BrokerageState { loaded, cards: payable.collect(), ..BrokerageState::default() };
        let mut batch = Self {
            now,
            is_sandbox: transaction.is_sandbox(),
            index_rates,
            located,
            states,
            saved,
            writes: Vec::new(),
            brokerage,
            claims,
            new_claims: Vec::new(),
            next_account_id,
        };
        batch.fill_states(transaction).await?;
        Ok(batch)
    }

    /// Loads the entries and records that were named, the records that those entries refer to, and the records that
    /// are due.
    async fn fill_states(&mut self, transaction: &WriteTransaction) -> Result<(), StoreError> {
        let mut entries = BTreeSet::new();
        let mut records = BTreeSet::new();
        for (key @ (kind, token), Located { account, position }) in &self.located {
            match (kind, position) {
                (Kind::Account | Kind::CashAccount, _) => false,
                (Kind::Entry, Some(sequence)) => entries.insert((*account, *sequence)),
                (Kind::Entry, None) => records.insert((*account, (Kind::Decline, token.clone()))),
                (Kind::Card, _) if self.states.get(account).is_some_and(|state| state.knows(key)) => false,
                (kind, _) => records.insert((*account, (*kind, token.clone()))),
            };
        }
        // The payments come from the journals as read under the locks, since one may have been executed a moment
        // ago.
        let legs = self
            .brokerage
            .loaded
            .journals
            .values()
            .filter_map(|journal| Some((journal.to_id, journal.card.as_ref()?)));
        records.extend(legs.map(|(account, leg)| (account, (Kind::Payment, leg.payment.clone()))));
        for (account, entry) in transaction.entries(&entries).await? {
            let card = entry.card_token.as_ref().map(|token| (Kind::Card, token));
            records.extend(
                card.into_iter()
                    .chain(entry.record_key())
                    .map(|(kind, token)| (account, (kind, token.clone()))),
            );
            self.states.entry(account).and_modify(|state| state.add_entry(entry));
        }
        let with_due = self.saved.iter().filter(|(_, saved)| saved.may_have_due_records(self.now));
        let due = transaction.due_records(&Vec::from_iter(with_due.map(|(id, _)| *id)), self.now).await?;
        for (account, record) in transaction.records(&records).await?.into_iter().chain(due) {
            self.states.entry(account).and_modify(|state| state.add_record(record));
        }
        Ok(())
    }

    /// Loads what a rule has asked for, which only the rare command that reaches into the past does.
    pub async fn supply(
        &mut self,
        transaction: &WriteTransaction,
        account: AccountId,
        needed: Vec<RecordKey>,
    ) -> Result<(), StoreError> {
        let (entries, records): (BTreeSet<_>, BTreeSet<_>) =
            needed.iter().cloned().partition(|(kind, _)| *kind == Kind::Entry);
        let places =
            transaction.locate(&entries).await?.into_values().filter(|place| place.account == account);
        let entries = transaction
            .entries(&places.filter_map(|place| Some((account, place.position?))).collect())
            .await?;
        let records = transaction.records(&records.into_iter().map(|key| (account, key)).collect()).await?;
        if let Some(state) = self.states.get_mut(&account) {
            entries.into_iter().for_each(|(_, entry)| state.add_entry(entry));
            records.into_iter().for_each(|(_, record)| state.add_record(record));
            state.mark_rest_absent(needed);
        }
        Ok(())
    }
}

fn commands<'a>(jobs: impl IntoIterator<Item = &'a Job>) -> (Vec<&'a Command>, Vec<&'a BrokerageCommand>) {
    let mut cards = Vec::new();
    let mut cash = Vec::new();
    for job in jobs {
        match &job.request.command {
            AnyCommand::Credit(command) => cards.push(command),
            AnyCommand::Brokerage(command) => cash.push(command),
        }
    }
    (cards, cash)
}

fn journal_tokens(cash: &[&BrokerageCommand]) -> BTreeSet<Token> {
    cash.iter().filter_map(|command| command.journal().cloned()).collect()
}

/// The credit accounts that the tokens belong to.
pub fn credit_accounts(located: &Locations) -> BTreeSet<AccountId> {
    located
        .iter()
        .filter(|((kind, _), _)| *kind != Kind::CashAccount)
        .map(|(_, place)| place.account)
        .collect()
}

/// The cash accounts that the tokens name.
pub fn cash_accounts(located: &Locations) -> BTreeSet<AccountId> {
    located
        .iter()
        .filter(|((kind, _), _)| *kind == Kind::CashAccount)
        .map(|(_, place)| place.account)
        .collect()
}

fn named(
    cards: &[&Command],
    cash: &[&BrokerageCommand],
    journals: &[BrokerageJournal],
) -> impl Iterator<Item = RecordKey> {
    let of_cards =
        cards.iter().flat_map(|command| command.references()).map(|it| (it.kind, it.token.clone()));
    let parties = journals
        .iter()
        .flat_map(|it| [&it.asked.from, it.card.as_ref().map_or(&it.asked.to, |leg| &leg.account)]);
    let of_cash = Vec::from_iter(cash.iter().flat_map(|command| command.accounts()).chain(parties).cloned());
    of_cards.chain(of_cash.into_iter().flat_map(|it| [(Kind::CashAccount, it.clone()), (Kind::Account, it)]))
}
