//! Everything that can be asked of an account, and what comes back.

use serde::{Deserialize, Serialize};

use super::account::{self, Account, AccountChange, AccountStatus, NewAccount};
use super::card::{self, CardStatus};
use super::card_event::{self, CardEvent, PRECEDING};
use super::draft::Draft;
use super::payment::{self, NewPayment};
use super::record::{Kind, Record};
use super::refusal::Refusal;
use super::transaction::Transaction;
use crate::text::Token;

/// Its serialized form is hashed to recognize a retry, so names here are part of the stored format,
/// and a new field must be left out when it is not used.
#[derive(Clone, Debug, Serialize)]
pub struct Command {
    /// Card events and transitions find the account by their card or preceding transaction instead.
    pub account: Option<Token>,
    /// The caller's token for what the command creates.
    pub token: Option<Token>,
    pub action: Action,
}

#[derive(Clone, Debug, Serialize)]
pub enum Action {
    Open(Box<NewAccount>),
    Update(Box<AccountChange>),
    Transition(AccountStatus),
    IssueCard {
        user_token: Token,
    },
    TransitionCard {
        card_token: Token,
        to: CardStatus,
    },
    CardEvent(Box<CardEvent>),
    Pay(Box<NewPayment>),
    /// Only what has fallen due.
    CatchUp,
}

/// Stored with an idempotent request, to answer its retries.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Account(Box<Account>),
    Record(Record),
    Transaction(Box<Transaction>),
    CaughtUp { statements: usize, entries: usize },
}

/// Something that a command names, and the request field that names it.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    pub field: &'static str,
    pub kind: Kind,
    pub token: &'a Token,
}

impl Command {
    pub fn on(account: &Token, action: Action) -> Self {
        Self { account: Some(account.clone()), token: None, action }
    }

    /// The reference that leads to the account.
    pub fn subject(&self) -> Result<Reference<'_>, Refusal> {
        let unnamed = || Refusal::invalid("card_token", format!("is required, unless {PRECEDING} is given"));
        self.references().into_iter().next().ok_or_else(unnamed)
    }

    /// What must be loaded before the command is decided.
    pub fn references(&self) -> Vec<Reference<'_>> {
        let mut named = vec![("account_token", Kind::Account, self.account.as_ref())];
        match &self.action {
            Action::TransitionCard { card_token, .. } => {
                named.push(("card_token", Kind::Card, Some(card_token)))
            }
            Action::CardEvent(event) => named.extend([
                ("card_token", Kind::Card, event.card_token.as_ref()),
                (PRECEDING, Kind::Entry, event.detail.preceding.as_ref()),
            ]),
            _ => {}
        }
        named
            .into_iter()
            .filter_map(|(field, kind, token)| Some(Reference { field, kind, token: token? }))
            .collect()
    }

    /// The caller's token, with the kind of thing that it will name.
    pub fn claim(&self) -> Option<(Kind, &Token)> {
        let kind = match self.action {
            Action::Open(_) => Kind::Account,
            Action::Transition(_) => Kind::AccountTransition,
            Action::IssueCard { .. } => Kind::Card,
            Action::TransitionCard { .. } => Kind::CardTransition,
            Action::CardEvent(_) => Kind::Entry,
            Action::Pay(_) => Kind::Payment,
            Action::Update(_) | Action::CatchUp => return None,
        };
        Some((kind, self.token.as_ref()?))
    }

    pub(super) fn decide(&self, draft: &mut Draft) -> Result<Outcome, Refusal> {
        let token = self.token.clone();
        let record = match &self.action {
            Action::Open(new) => {
                new.takeover.iter().try_for_each(|takeover| account::take_over(draft, takeover))?;
                return Ok(Outcome::Account(Box::new(draft.account.clone())));
            }
            Action::Update(change) => {
                account::update(draft, change)?;
                return Ok(Outcome::Account(Box::new(draft.account.clone())));
            }
            Action::CardEvent(event) => {
                return Ok(Outcome::Transaction(Box::new(card_event::record(draft, token, event)?)));
            }
            Action::CatchUp => return Ok(Outcome::CaughtUp { statements: 0, entries: 0 }),
            Action::Transition(to) => account::transition(draft, token, *to)?.untyped(),
            Action::IssueCard { user_token } => card::issue(draft, token, user_token).untyped(),
            Action::TransitionCard { card_token, to } => {
                card::transition(draft, token, card_token, *to)?.untyped()
            }
            Action::Pay(new) => payment::receive(draft, token, new)?.untyped(),
        };
        Ok(Outcome::Record(record))
    }
}
