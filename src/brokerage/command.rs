//! Everything that can be asked of the cash and securities accounts, and what comes back.

use serde::{Deserialize, Serialize};

use super::account::{AccountHolder, Asset, CashAccount};
use super::journal::{BrokerageJournal, NewJournal};
use super::quantity::Quantity;
use crate::values::text::Token;

/// Its serialized form is hashed to recognize a retry, so names here are part of the stored format.
#[derive(Clone, Debug, Serialize)]
pub enum BrokerageCommand {
    OpenAccount(AccountHolder),
    CloseAccount(Token),
    Deposit {
        account: Token,
        asset: Asset,
        price: Option<Quantity>,
    },
    /// Creates all of these brokerage journals, or none of them.
    Create(Vec<NewJournal>),
    Decide(Token, Decision),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Decision {
    Approve,
    Reject,
    Cancel,
    Reverse,
    /// The scheduler sends this to give a pending brokerage journal the outcome that is due.
    Settle,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BrokerageOutcome {
    Account(Box<CashAccount>),
    Deposit { id: Token, account: Box<CashAccount> },
    Journals(Vec<BrokerageJournal>),
}

impl BrokerageOutcome {
    pub fn token(&self) -> Option<&Token> {
        match self {
            Self::Account(account) => Some(&account.token),
            Self::Deposit { id, .. } => Some(id),
            Self::Journals(journals) => journals.first().map(|journal| &journal.token),
        }
    }
}

impl BrokerageCommand {
    /// The accounts that the command names directly. A brokerage journal that it names leads to two more.
    pub fn accounts(&self) -> Vec<&Token> {
        match self {
            Self::CloseAccount(account) | Self::Deposit { account, .. } => vec![account],
            Self::Create(journals) => {
                journals.iter().flat_map(|journal| [&journal.from, &journal.to]).collect()
            }
            Self::OpenAccount(_) | Self::Decide(..) => Vec::new(),
        }
    }

    pub fn journal(&self) -> Option<&Token> {
        if let Self::Decide(journal, _) = self { Some(journal) } else { None }
    }

    pub fn new_journals(&self) -> &[NewJournal] {
        if let Self::Create(journals) = self { journals } else { &[] }
    }
}
