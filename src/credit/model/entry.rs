//! A journal entry. Once written it never changes.

use serde::{Deserialize, Serialize};

use super::activity::Placement;
use super::entry_type::{EntryType, Group};
use super::interest::InterestDetail;
use super::record::Kind;
use super::transaction::CardDetail;
use crate::values::clock::Timestamp;
use crate::values::ledger::Movement;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// The entry's place in the order recorded within its account, from 1 and without gaps.
    pub sequence: i64,
    pub token: Token,
    pub entry_type: EntryType,
    pub group: Group,
    pub amount: Money,
    pub balance_impact: Money,
    pub hold_impact: Money,
    pub running_balance: Money,
    pub card_token: Option<Token>,
    pub user_token: Token,
    pub memo: Text,
    pub link: Option<ChainLink>,
    pub detail_token: Token,
    pub detail: Detail,
    /// Where the entry counts in the billing. It is `None` if the entry moves no balance, or if it is part
    /// of a charge, which is computed and not a fact.
    pub placement: Option<Placement>,
    pub requested_at: Timestamp,
    /// When the entry counts for interest and due dates, which may be before it was recorded.
    pub impact_at: Timestamp,
    /// When the entry was recorded.
    pub created_at: Timestamp,
    /// The id of the API key whose request made the entry.
    pub created_by: Option<Token>,
}

/// An entry with its side of the general ledger.
#[derive(Clone, Debug, PartialEq)]
pub struct Posted {
    pub entry: Entry,
    pub movements: Vec<Movement>,
}

/// An entry's place in a chain: the entry before it, and the first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChainLink {
    pub related: Token,
    pub root: Token,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Detail {
    Card(Box<CardDetail>),
    Interest(Box<InterestDetail>),
    /// The record of this kind whose token is the entry's `detail_token`.
    Record(Kind),
}

impl ChainLink {
    /// The link of an entry that follows the first of a chain.
    pub fn to_root(root: Token) -> Self {
        Self { related: root.clone(), root }
    }
}

impl Entry {
    /// The entry's id in the API: eight digits, unique in its account.
    pub fn id(&self) -> String {
        format!("{:08}", self.sequence)
    }

    /// The link of an entry that follows this one.
    pub fn next_link(&self) -> ChainLink {
        let root = self.link.as_ref().map_or(&self.token, |link| &link.root);
        ChainLink { related: self.token.clone(), root: root.clone() }
    }

    /// The record that holds the present state of what this entry was about.
    pub fn record_key(&self) -> Option<(Kind, &Token)> {
        match &self.detail {
            Detail::Card(card) => card.authorization.as_ref().map(|token| (Kind::Authorization, token)),
            Detail::Interest(_) => None,
            Detail::Record(kind) => Some((*kind, &self.detail_token)),
        }
    }
}
