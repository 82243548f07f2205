//! The accounts, brokerage journals and prices in memory, and a command's working copy of them.

use std::collections::BTreeMap;

use super::BrokeragePolicy;
use super::account::{AccountHolder, Asset, CashAccount, Line, Source};
use super::command::{BrokerageCommand, BrokerageOutcome};
use super::journal::{BrokerageJournal, CardLeg, StatusChange};
use super::quantity::{Quantity, Symbol};
use super::transfer;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::money::Money;
use crate::values::refusal::{Reason, Refusal};
use crate::values::text::Token;

#[derive(Clone, Copy)]
pub struct BrokerageContext<'a> {
    pub now: Timestamp,
    pub policy: &'a BrokeragePolicy,
    pub is_sandbox: bool,
    /// The id that an account gets if the command opens one.
    pub next_account_id: AccountId,
    pub new_token: &'a dyn Fn() -> Token,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Holdings {
    pub accounts: BTreeMap<Token, CashAccount>,
    pub journals: BTreeMap<Token, BrokerageJournal>,
    pub prices: BTreeMap<Symbol, Quantity>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct BrokerageChanges {
    /// The latest state of everything that is new or changed.
    pub changed: Holdings,
    pub opened: Vec<Token>,
    pub lines: Vec<Line>,
    pub events: Vec<(Token, StatusChange)>,
    /// The engine makes these payments on the credit accounts, in the same commit.
    pub card_payments: Vec<CardPayment>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CardPayment {
    pub journal: Token,
    pub leg: CardLeg,
    pub amount: Money,
    pub is_reversal: bool,
}

#[derive(Default)]
pub struct BrokerageState {
    pub loaded: Holdings,
    /// The credit accounts that were named, by token, with their ids and UUIDs.
    pub cards: BTreeMap<Token, (AccountId, Token)>,
    pub unsaved: BrokerageChanges,
}

/// The changes that one command has made so far, over the state that it started from.
pub(super) struct WorkingCopy<'a> {
    pub brokerage: &'a BrokerageState,
    pub context: &'a BrokerageContext<'a>,
    pub changes: BrokerageChanges,
}

pub(super) fn check_price(price: Option<Quantity>) -> Result<(), Refusal> {
    if price == Some(Quantity(0)) {
        return Err(Refusal::invalid("price", "must be more than zero".to_owned()));
    }
    Ok(())
}

impl Holdings {
    fn extend(&mut self, later: Self) {
        self.accounts.extend(later.accounts);
        self.journals.extend(later.journals);
        self.prices.extend(later.prices);
    }
}

impl BrokerageState {
    /// Works out what a command changes. [`Self::keep`] applies that, once the card payments have been made
    /// too.
    pub fn decide(
        &self,
        command: &BrokerageCommand,
        context: &BrokerageContext,
    ) -> Result<(BrokerageOutcome, BrokerageChanges), Refusal> {
        let mut work = WorkingCopy { brokerage: self, context, changes: BrokerageChanges::default() };
        let outcome = match command {
            BrokerageCommand::OpenAccount(owner) => work.open(owner),
            BrokerageCommand::CloseAccount(account) => work.close(account)?,
            BrokerageCommand::Deposit { account, asset, price } => work.deposit(account, asset, *price)?,
            BrokerageCommand::Create(journals) => BrokerageOutcome::Journals(
                journals.iter().map(|new| transfer::create(&mut work, new)).collect::<Result<_, _>>()?,
            ),
            BrokerageCommand::Decide(journal, decision) => {
                BrokerageOutcome::Journals(vec![transfer::decide(&mut work, journal, *decision)?])
            }
        };
        Ok((outcome, work.changes))
    }

    pub fn keep(&mut self, changes: BrokerageChanges) {
        self.loaded.extend(changes.changed.clone());
        self.unsaved.changed.extend(changes.changed);
        self.unsaved.opened.extend(changes.opened);
        self.unsaved.lines.extend(changes.lines);
        self.unsaved.events.extend(changes.events);
    }
}

impl WorkingCopy<'_> {
    pub fn account(&mut self, field: &'static str, token: &Token) -> Result<&mut CashAccount, Refusal> {
        let loaded = self
            .brokerage
            .loaded
            .accounts
            .get(token)
            .ok_or_else(|| Refusal::unknown_id(field, token.clone()))?;
        Ok(self.changes.changed.accounts.entry(token.clone()).or_insert_with(|| loaded.clone()))
    }

    pub fn last_price(&self, symbol: &Symbol) -> Option<Quantity> {
        self.changes.changed.prices.get(symbol).or_else(|| self.brokerage.loaded.prices.get(symbol)).copied()
    }

    pub fn set_price(&mut self, symbol: &Symbol, price: Quantity) {
        self.changes.changed.prices.insert(symbol.clone(), price);
    }

    /// Adds `sign` times the asset to an account.
    pub fn book(
        &mut self,
        account: &Token,
        (source, token): (Source, &Token),
        (asset, price): (&Asset, Option<Quantity>),
        sign: i64,
        description: &str,
    ) -> Result<(), Refusal> {
        let account = self.account("account_id", account)?;
        let change = sign * asset.units();
        account.change(asset.symbol(), |holding| holding.total += change);
        if let Some(symbol) = asset.symbol() {
            account.note_received(symbol, price.filter(|_| sign > 0));
        }
        account.last_sequence += 1;
        let symbol = asset.symbol().cloned();
        let description = description.to_owned();
        let line = Line {
            account: account.id,
            sequence: account.last_sequence,
            source,
            token: token.clone(),
            symbol,
            change,
            description,
        };
        self.changes.lines.push(line);
        Ok(())
    }

    fn open(&mut self, owner: &AccountHolder) -> BrokerageOutcome {
        let account = CashAccount::new(
            self.context.next_account_id,
            (self.context.new_token)(),
            owner.clone(),
            self.context.now,
        );
        self.changes.opened.push(account.token.clone());
        self.changes.changed.accounts.insert(account.token.clone(), account.clone());
        BrokerageOutcome::Account(Box::new(account))
    }

    fn close(&mut self, token: &Token) -> Result<BrokerageOutcome, Refusal> {
        let account = self.account("account_id", token)?;
        if account.cash.total != 0 || !account.positions.is_empty() {
            return Err(Refusal::new(
                Reason::NotAllowed,
                "account_id",
                "names an account that still holds cash or shares".to_owned(),
            ));
        }
        account.is_closed = true;
        Ok(BrokerageOutcome::Account(Box::new(account.clone())))
    }

    fn deposit(
        &mut self,
        account: &Token,
        asset: &Asset,
        price: Option<Quantity>,
    ) -> Result<BrokerageOutcome, Refusal> {
        asset.check()?;
        self.account("account_id", account)?.check_can_receive("account_id", asset)?;
        check_price(price)?;
        if let Some((symbol, price)) = asset.symbol().zip(price) {
            self.set_price(symbol, price);
        }
        let id = (self.context.new_token)();
        self.book(account, (Source::Deposit, &id), (asset, price), 1, "Deposit")?;
        Ok(BrokerageOutcome::Deposit { id, account: Box::new(self.account("account_id", account)?.clone()) })
    }
}
