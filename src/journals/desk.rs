//! The accounts, journals and prices in memory, and a command's working copy of them.

use std::collections::BTreeMap;

use super::account::{Asset, CashAccount, Line, Owner, Source};
use super::command::{JournalCommand, JournalOutcome};
use super::journal::{CardLeg, Journal, StatusChange};
use super::quantity::{Quantity, Symbol};
use super::transfer;
use super::{JournalPolicy, JournalRefusal};
use crate::clock::Timestamp;
use crate::ledger::AccountId;
use crate::money::Money;
use crate::text::Token;

#[derive(Clone, Copy)]
pub struct DeskContext<'a> {
    pub now: Timestamp,
    pub policy: &'a JournalPolicy,
    pub is_sandbox: bool,
    /// For an account that the command opens.
    pub next_account_id: AccountId,
    pub new_token: &'a dyn Fn() -> Token,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Holdings {
    pub accounts: BTreeMap<Token, CashAccount>,
    pub journals: BTreeMap<Token, Journal>,
    pub prices: BTreeMap<Symbol, Quantity>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct DeskChanges {
    /// What is new or changed, as it is now.
    pub changed: Holdings,
    pub opened: Vec<Token>,
    pub lines: Vec<Line>,
    pub events: Vec<(Token, StatusChange)>,
    /// For the engine to make on the credit accounts, in the same commit.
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
pub struct Desk {
    pub loaded: Holdings,
    /// The credit accounts that were named, by token, with their ids and UUIDs.
    pub cards: BTreeMap<Token, (AccountId, Token)>,
    pub unsaved: DeskChanges,
}

pub(super) struct Work<'a> {
    pub desk: &'a Desk,
    pub context: &'a DeskContext<'a>,
    pub changes: DeskChanges,
}

impl Holdings {
    fn extend(&mut self, later: Self) {
        self.accounts.extend(later.accounts);
        self.journals.extend(later.journals);
        self.prices.extend(later.prices);
    }
}

impl Desk {
    /// Changes nothing. [`Self::keep`] does, once the card payments have been made too.
    pub fn decide(
        &self,
        command: &JournalCommand,
        context: &DeskContext,
    ) -> Result<(JournalOutcome, DeskChanges), JournalRefusal> {
        let mut work = Work { desk: self, context, changes: DeskChanges::default() };
        let outcome = match command {
            JournalCommand::OpenAccount(owner) => work.open(owner),
            JournalCommand::CloseAccount(account) => work.close(account)?,
            JournalCommand::Deposit { account, asset, price } => work.deposit(account, asset, *price)?,
            JournalCommand::Create(journals) => JournalOutcome::Journals(
                journals.iter().map(|new| transfer::create(&mut work, new)).collect::<Result<_, _>>()?,
            ),
            JournalCommand::Decide(journal, decision) => {
                JournalOutcome::Journals(vec![transfer::decide(&mut work, journal, *decision)?])
            }
        };
        Ok((outcome, work.changes))
    }

    pub fn keep(&mut self, changes: DeskChanges) {
        self.loaded.extend(changes.changed.clone());
        self.unsaved.changed.extend(changes.changed);
        self.unsaved.opened.extend(changes.opened);
        self.unsaved.lines.extend(changes.lines);
        self.unsaved.events.extend(changes.events);
    }
}

impl Work<'_> {
    pub fn account(
        &mut self,
        field: &'static str,
        token: &Token,
    ) -> Result<&mut CashAccount, JournalRefusal> {
        let loaded = self
            .desk
            .loaded
            .accounts
            .get(token)
            .ok_or_else(|| JournalRefusal::NotFound(field, token.clone()))?;
        Ok(self.changes.changed.accounts.entry(token.clone()).or_insert_with(|| loaded.clone()))
    }

    pub fn last_price(&self, symbol: &Symbol) -> Option<Quantity> {
        self.changes.changed.prices.get(symbol).or_else(|| self.desk.loaded.prices.get(symbol)).copied()
    }

    pub fn note_price(&mut self, asset: &Asset, price: Option<Quantity>) -> Result<(), JournalRefusal> {
        if price == Some(Quantity(0)) {
            return Err(JournalRefusal::Invalid("price", "must be more than zero".to_owned()));
        }
        self.changes.changed.prices.extend(asset.symbol().cloned().zip(price));
        Ok(())
    }

    /// Adds `sign` times the asset to an account.
    pub fn book(
        &mut self,
        account: &Token,
        (source, token): (Source, &Token),
        asset: &Asset,
        sign: i64,
        description: &str,
    ) -> Result<(), JournalRefusal> {
        let (account, change) = (self.account("account_id", account)?, sign * asset.units());
        account.change(asset.symbol(), |holding| holding.total += change);
        account.last_sequence += 1;
        let (symbol, description) = (asset.symbol().cloned(), description.to_owned());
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

    fn open(&mut self, owner: &Owner) -> JournalOutcome {
        let account = CashAccount::new(
            self.context.next_account_id,
            (self.context.new_token)(),
            owner.clone(),
            self.context.now,
        );
        self.changes.opened.push(account.token.clone());
        self.changes.changed.accounts.insert(account.token.clone(), account.clone());
        JournalOutcome::Account(Box::new(account))
    }

    fn close(&mut self, token: &Token) -> Result<JournalOutcome, JournalRefusal> {
        let account = self.account("account_id", token)?;
        if account.cash.total != 0 || !account.positions.is_empty() {
            return Err(JournalRefusal::Unprocessable(
                "account_id",
                "names an account that still holds cash or shares".to_owned(),
            ));
        }
        account.is_closed = true;
        Ok(JournalOutcome::Account(Box::new(account.clone())))
    }

    fn deposit(
        &mut self,
        account: &Token,
        asset: &Asset,
        price: Option<Quantity>,
    ) -> Result<JournalOutcome, JournalRefusal> {
        asset.check()?;
        self.account("account_id", account)?.check_can_receive("account_id", asset)?;
        self.note_price(asset, price)?;
        let id = (self.context.new_token)();
        self.book(account, (Source::Deposit, &id), asset, 1, "Deposit")?;
        Ok(JournalOutcome::Deposit { id, account: Box::new(self.account("account_id", account)?.clone()) })
    }
}
