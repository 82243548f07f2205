//! Cash accounts, journals and prices.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use entity::{cash_account, enums, journal, line, price, price_at_upgrade};
use sea_orm::{ColumnTrait, Condition, EntityTrait, QueryFilter};

use super::entries::any_value_of;
use super::{Database, Result, bulk, chain, page, rows};
use super::{Page, Paging, Span, Store, WriteTransaction};
use crate::brokerage::account::{CashAccount, Line};
use crate::brokerage::journal::{BrokerageJournal, JournalStatus, JournalType};
use crate::brokerage::quantity::{Quantity, Symbol};
use crate::brokerage::state::BrokerageChanges;
use crate::credit::model::record::Kind;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::text::Token;
use crate::webhooks::outbox_event::{OutboxEvent, Subject};

/// No commit has this many events. So a new journal's number is also above those of the first release, which were
/// positions in the outbox.
const JOURNAL_NUMBERS_PER_COMMIT: i64 = 1 << 26;

#[derive(Default)]
pub struct JournalFilter {
    pub created: Span,
    pub status: Option<JournalStatus>,
    pub journal_type: Option<JournalType>,
    pub from: Option<AccountId>,
    pub to: Option<AccountId>,
}

pub(super) async fn find(connection: &Database, tokens: &BTreeSet<Token>) -> Result<Vec<BrokerageJournal>> {
    let found =
        bulk::find::<journal::Entity, _>(connection, tokens.iter().map(|token| [token.as_str().into()]))
            .await?;
    found.iter().map(|row| rows::from_json(&row.body)).collect()
}

async fn prices(
    connection: &Database,
    symbols: impl Iterator<Item = &Symbol>,
) -> Result<BTreeMap<Symbol, Quantity>> {
    let keys: Vec<_> = symbols.map(|symbol| [symbol.to_string().into()]).collect();
    bulk::find::<price::Entity, _>(connection, keys)
        .await?
        .iter()
        .map(|row| Ok((rows::parse(&row.symbol)?, Quantity(row.price))))
        .collect()
}

pub(super) fn line(row: line::Model) -> Result<Line> {
    Ok(Line {
        account: AccountId(row.account_id),
        sequence: row.sequence,
        source: row.source.into(),
        token: rows::parse(&row.token)?,
        symbol: row.symbol.as_deref().map(rows::parse).transpose()?,
        change: row.change,
        description: row.description,
    })
}

impl Store {
    pub async fn cash_account(&self, token: &Token) -> Result<Option<CashAccount>> {
        let Some(located) = self.owner(Kind::CashAccount, token).await? else { return Ok(None) };
        self.cash_account_by_id(located.account).await
    }

    pub async fn cash_account_by_id(&self, id: AccountId) -> Result<Option<CashAccount>> {
        self.reader
            .one(cash_account::Entity::find_by_id(id.0))
            .await?
            .map(|row| rows::from_json(&row.body))
            .transpose()
    }

    pub async fn prices(&self, symbols: impl Iterator<Item = &Symbol>) -> Result<BTreeMap<Symbol, Quantity>> {
        prices(&self.reader, symbols).await
    }

    pub async fn journal(&self, token: &Token) -> Result<Option<BrokerageJournal>> {
        Ok(self.journals_named(&[token.clone()].into()).await?.pop())
    }

    pub async fn journals_named(&self, tokens: &BTreeSet<Token>) -> Result<Vec<BrokerageJournal>> {
        find(&self.reader, tokens).await
    }

    pub async fn journals(&self, filter: &JournalFilter, paging: Paging) -> Result<Page<BrokerageJournal>> {
        let condition = Condition::all()
            .add(filter.created.on(journal::Column::CreatedAt))
            .add_option(any_value_of(journal::Column::Status, filter.status.map(enums::JournalStatus::from)))
            .add_option(any_value_of(
                journal::Column::EntryType,
                filter.journal_type.map(enums::JournalType::from),
            ))
            .add_option(filter.from.map(|id| journal::Column::FromId.eq(id.0)))
            .add_option(filter.to.map(|id| journal::Column::ToId.eq(id.0)));
        let found = page::fetch(
            &self.reader,
            journal::Entity::find().filter(condition),
            (None, journal::Column::Number),
            paging,
        )
        .await?;
        found.try_map(|row| rows::from_json(&row.body))
    }

    pub async fn due_journals(&self, now: Timestamp, paging: Paging) -> Result<Page<Token>> {
        let due = journal::Entity::find().filter(journal::Column::DueAt.lte(now.micros()));
        let sort = (Some(journal::Column::DueAt), journal::Column::Number);
        page::fetch_tokens(&self.reader, due, journal::Column::Token, sort, paging)
            .await?
            .try_map(|row| rows::parse(&row.token))
    }
}

impl WriteTransaction {
    /// Reads journals without locking them, since a journal changes only under the lock of its sender.
    pub async fn journals(&self, tokens: &BTreeSet<Token>) -> Result<Vec<BrokerageJournal>> {
        find(&self.transaction, tokens).await
    }

    pub async fn lock_cash_accounts(&self, ids: &BTreeSet<AccountId>) -> Result<Vec<CashAccount>> {
        let mut locked = self.lock("cash_accounts", "body", ids).await?;
        let mut accounts: Vec<CashAccount> = locked.read(|row| rows::from_json(&row.take::<String>()?))?;
        let unpriced = accounts.iter().flat_map(|account| {
            account.positions.keys().filter(|symbol| !account.received_prices.contains_key(symbol))
        });
        let keys =
            Vec::from_iter(BTreeSet::from_iter(unpriced).iter().map(|symbol| [symbol.to_string().into()]));
        for row in bulk::find::<price_at_upgrade::Entity, _>(&self.transaction, keys).await? {
            let symbol: Symbol = rows::parse(&row.symbol)?;
            for account in accounts.iter_mut().filter(|account| account.positions.contains_key(&symbol)) {
                account.received_prices.entry(symbol.clone()).or_insert(Quantity(row.price));
            }
        }
        Ok(accounts)
    }

    pub async fn prices(&self, symbols: &BTreeSet<&Symbol>) -> Result<BTreeMap<Symbol, Quantity>> {
        prices(&self.transaction, symbols.iter().copied()).await
    }

    pub(super) async fn save_holdings(&self, brokerage: &BrokerageChanges) -> Result<()> {
        let account = |it: &CashAccount| cash_account::Model {
            id: it.id.0,
            cash: it.cash.total,
            body: rows::to_json(it),
        };
        let price = |(symbol, price): (&Symbol, &Quantity)| price::Model {
            symbol: symbol.to_string(),
            price: price.0,
        };
        let transaction = &self.transaction;
        let changed = &brokerage.changed;
        bulk::upsert(
            transaction,
            changed.accounts.values().map(account).collect::<Vec<_>>(),
            &[cash_account::Column::Cash, cash_account::Column::Body],
        )
        .await?;
        bulk::upsert(
            transaction,
            changed.prices.iter().map(price).collect::<Vec<_>>(),
            &[price::Column::Price],
        )
        .await?;
        self.save_lines(&brokerage.lines).await
    }

    async fn save_lines(&self, lines: &[Line]) -> Result<()> {
        let firsts: HashMap<_, _> = lines.iter().rev().map(|it| (it.account.0, it.sequence)).collect();
        let before = firsts.into_iter().map(|(account, first)| [account.into(), (first - 1).into()]);
        let before = bulk::find::<line::Entity, _>(&self.transaction, before).await?;
        let mut hashes: HashMap<_, _> = before.into_iter().map(|row| (row.account_id, row.hash)).collect();
        let row = |it: &Line| {
            let row = line::Model {
                account_id: it.account.0,
                sequence: it.sequence,
                source: it.source.into(),
                token: it.token.to_string(),
                symbol: it.symbol.as_ref().map(Symbol::to_string),
                change: it.change,
                description: it.description.clone(),
                hash: Vec::new(),
            };
            let hash = hashes.entry(row.account_id).or_default();
            *hash = chain::of_line(hash, &row);
            line::Model { hash: hash.clone(), ..row }
        };
        bulk::insert(&self.transaction, lines.iter().map(row).collect::<Vec<_>>()).await
    }

    /// Numbers the new journals after those of every earlier commit. One that is stored already keeps its number.
    pub(super) async fn save_journals(
        &self,
        mut rows: Vec<journal::Model>,
        commit_number: i64,
    ) -> Result<()> {
        use journal::Column::{Body, DueAt, Status};
        rows.iter_mut().for_each(|row| row.number += commit_number * JOURNAL_NUMBERS_PER_COMMIT);
        bulk::upsert(&self.transaction, rows, &[Status, DueAt, Body]).await
    }
}

/// Makes the rows of the journals that changed, each numbered by the place of its first event in the commit.
pub(super) fn journal_rows(brokerage: &BrokerageChanges, events: &[OutboxEvent]) -> Vec<journal::Model> {
    let mut places = HashMap::new();
    for (place, event) in (0..).zip(events).filter(|(_, it)| matches!(it.subject, Subject::Journal(_))) {
        places.entry(&event.token).or_insert(place);
    }
    let row = |it: &BrokerageJournal| journal::Model {
        token: it.token.to_string(),
        number: places[&it.token],
        entry_type: it.journal_type().into(),
        status: it.status.into(),
        from_id: it.from_id.0,
        to_id: it.to_id.0,
        due_at: it.due.map(|(at, _)| at.micros()),
        created_at: it.created_at.micros(),
        body: rows::to_json(it),
    };
    brokerage.changed.journals.values().map(row).collect()
}
