//! An account of cash and securities, which can never be overdrawn.

use std::collections::BTreeMap;
use strum::{Display, EnumString};

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::quantity::{Quantity, Symbol};
use crate::limits::{AMOUNT_MAX, BALANCE_MAX, SYMBOLS_PER_ACCOUNT_MAX};
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::ledger::{Ledger, Movement};
use crate::values::money::Money;
use crate::values::refusal::{Reason, Refusal};
use crate::values::text::{Text, Token};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CashAccount {
    pub id: AccountId,
    pub token: Token,
    pub owner: AccountHolder,
    pub is_closed: bool,
    /// Cash is counted in cents.
    pub cash: Holding,
    /// Positions are counted in billionths of a share.
    pub positions: BTreeMap<Symbol, Holding>,
    /// For each position, the highest price at which shares came into it. No journal values them lower.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub received_prices: BTreeMap<Symbol, Quantity>,
    /// The value that the account has sent instantly on one day, which counts against the daily limit.
    pub sent: Option<(NaiveDate, Money)>,
    pub last_sequence: i64,
    pub created_at: Timestamp,
}

/// The owner of an account. Nothing more of a person's identity is kept.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AccountHolder {
    pub is_firm: bool,
    pub name: Option<Text>,
    pub email: Option<Text>,
    pub user_token: Option<Token>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Holding {
    pub total: i64,
    /// The part of the total that is set aside for pending brokerage journals.
    pub reserved: i64,
}

/// What a brokerage journal or a deposit moves.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Asset {
    Cash(Money),
    Shares(Symbol, Quantity),
}

/// A record of one change to one holding. It is never edited.
#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub account: AccountId,
    pub sequence: i64,
    pub source: Source,
    /// The token of the brokerage journal or the deposit that made the change.
    pub token: Token,
    pub symbol: Option<Symbol>,
    pub change: i64,
    pub description: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Display, EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum Source {
    Deposit,
    Transfer,
    CardPayment,
}

impl Holding {
    pub fn available(self) -> i64 {
        self.total - self.reserved
    }
}

impl Asset {
    pub fn symbol(&self) -> Option<&Symbol> {
        if let Self::Shares(symbol, _) = self { Some(symbol) } else { None }
    }

    /// The size of the asset, in cents or in billionths of a share.
    pub fn units(&self) -> i64 {
        match self {
            Self::Cash(amount) => amount.cents(),
            Self::Shares(_, quantity) => quantity.0,
        }
    }

    pub fn field(&self) -> &'static str {
        if self.symbol().is_some() { "qty" } else { "amount" }
    }

    pub fn check(&self) -> Result<(), Refusal> {
        match self {
            Self::Cash(amount) if *amount > AMOUNT_MAX => {
                Err(Refusal::invalid("amount", format!("must be at most {AMOUNT_MAX}")))
            }
            _ if self.units() <= 0 => {
                Err(Refusal::invalid(self.field(), "must be more than zero".to_owned()))
            }
            _ => Ok(()),
        }
    }
}

impl CashAccount {
    pub fn new(id: AccountId, token: Token, owner: AccountHolder, created_at: Timestamp) -> Self {
        Self {
            id,
            token,
            owner,
            is_closed: false,
            cash: Holding::default(),
            positions: BTreeMap::new(),
            received_prices: BTreeMap::new(),
            sent: None,
            last_sequence: 0,
            created_at,
        }
    }

    pub fn holding(&self, symbol: Option<&Symbol>) -> Holding {
        symbol.map_or(self.cash, |symbol| self.positions.get(symbol).copied().unwrap_or_default())
    }

    pub fn change(&mut self, symbol: Option<&Symbol>, change: impl FnOnce(&mut Holding)) {
        let Some(symbol) = symbol else { return change(&mut self.cash) };
        let holding = self.positions.entry(symbol.clone()).or_default();
        change(holding);
        if holding.total == 0 {
            self.positions.remove(symbol);
        }
    }

    /// Notes the price of shares that came in, and forgets it once the position is empty.
    pub fn note_received(&mut self, symbol: &Symbol, price: Option<Quantity>) {
        if !self.positions.contains_key(symbol) {
            self.received_prices.remove(symbol);
        } else if let Some(price) = price {
            let highest = self.received_prices.entry(symbol.clone()).or_default();
            *highest = price.max(*highest);
        }
    }

    pub fn check_funds(&self, asset: &Asset) -> Result<(), Refusal> {
        let lacking = asset.symbol().map_or("balance".to_owned(), |symbol| format!("assets of {symbol}"));
        let has_enough = self.holding(asset.symbol()).available() >= asset.units();
        has_enough.then_some(()).ok_or_else(|| {
            Refusal::new(
                Reason::InsufficientFunds,
                asset.field(),
                format!("account {} has insufficient {lacking}", self.token),
            )
        })
    }

    pub fn check_can_receive(&self, field: &'static str, asset: &Asset) -> Result<(), Refusal> {
        let held = self.holding(asset.symbol()).total;
        let most = if asset.symbol().is_some() { Quantity::MAX.0 } else { BALANCE_MAX.cents() };
        if self.is_closed {
            Err(Refusal::new(Reason::AccountClosed, field, format!("account {} is closed", self.token)))
        } else if held + asset.units() > most
            || (held == 0 && asset.symbol().is_some() && self.positions.len() >= SYMBOLS_PER_ACCOUNT_MAX)
        {
            Err(Refusal::new(
                Reason::NotAllowed,
                asset.field(),
                format!("is more than account {} can hold", self.token),
            ))
        } else {
            Ok(())
        }
    }
}

impl Line {
    /// Securities are held in custody, and are not on the general ledger.
    pub fn movement(&self) -> Option<Movement> {
        let other = match self.source {
            Source::Deposit => Ledger::OutsideSettlement,
            Source::Transfer => Ledger::JournalClearing,
            // The card's side moves the same amount into cash.
            Source::CardPayment => Ledger::Cash,
        };
        Movement::of(Money::from_cents(self.change), other, Ledger::CustomerCash)
            .filter(|_| self.symbol.is_none())
    }
}

/// Rebuilds an account's holdings from its lines and its pending brokerage journals.
pub struct CashAudit {
    rebuilt: CashAccount,
    differences: Vec<String>,
}

impl CashAudit {
    pub fn new(stored: &CashAccount) -> Self {
        let rebuilt = CashAccount {
            cash: Holding::default(),
            positions: BTreeMap::new(),
            last_sequence: 0,
            ..stored.clone()
        };
        Self { rebuilt, differences: Vec::new() }
    }

    pub fn line(&mut self, line: &Line, movements: &[Movement]) {
        self.rebuilt.last_sequence += 1;
        self.rebuilt.change(line.symbol.as_ref(), |holding| holding.total += line.change);
        let is_sound = line.sequence == self.rebuilt.last_sequence
            && self.rebuilt.holding(line.symbol.as_ref()).total >= 0;
        if (!is_sound || movements != line.movement().as_slice()) && self.differences.is_empty() {
            self.differences.push(format!(
                "line {} is out of sequence, overdraws the account, or differs from its ledger movement",
                line.sequence
            ));
        }
    }

    pub fn pending(&mut self, asset: &Asset) {
        self.rebuilt.change(asset.symbol(), |holding| holding.reserved += asset.units());
    }

    pub fn finish(mut self, stored: &CashAccount) -> Vec<String> {
        let figures = |account: &CashAccount| {
            format!(
                "{} lines, cash {:?}, positions {:?}",
                account.last_sequence, account.cash, account.positions
            )
        };
        if self.rebuilt != *stored {
            self.differences.push(format!(
                "it has {}, but its lines give {}",
                figures(stored),
                figures(&self.rebuilt)
            ));
        }
        self.differences
    }
}
