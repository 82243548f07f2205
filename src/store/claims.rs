//! The directory of tokens and idempotency keys.

use entity::token;
use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::{Commit, Store, Writing};
use super::{Result, bulk, rows};
use crate::credit::command::Outcome;
use crate::credit::record::Kind;
use crate::journals::command::JournalOutcome;
use crate::ledger::AccountId;
use crate::text::{Text, Token};

/// A name by which a caller can repeat a request safely.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ClaimKey {
    Token(Kind, Token),
    Header(Text),
    /// Webull's: the sender, and its `client_request_id`.
    ClientRequest(Token, Token),
}

/// `None` where the engine generated the token, so that no request can be a repeat.
pub type Claim = Option<FirstAnswer>;

#[derive(Clone)]
pub struct FirstAnswer {
    pub fingerprint: String,
    pub answer: Answer,
}

/// What a command did.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    /// With the account's token.
    Card(Token, Outcome),
    Journal(JournalOutcome),
}

impl ClaimKey {
    fn columns(&self) -> (String, String) {
        match self {
            Self::Token(kind, token) => (kind.to_string(), token.to_string()),
            Self::Header(key) => ("idempotency_key".to_owned(), key.as_str().to_owned()),
            // No token holds a line break.
            Self::ClientRequest(sender, id) => ("client_request".to_owned(), format!("{sender}\n{id}")),
        }
    }
}

async fn find(
    connection: &impl sea_orm::ConnectionTrait,
    keys: impl Iterator<Item = ClaimKey>,
) -> Result<HashMap<ClaimKey, Claim>> {
    let mut keys: HashMap<_, _> = keys.map(|key| (key.columns(), key)).collect();
    let wanted: Vec<_> = keys.keys().map(|(kind, token)| [kind.into(), token.into()]).collect();
    let mut claims = HashMap::new();
    for row in bulk::find::<token::Entity, _>(connection, wanted).await? {
        let first = match row.fingerprint.zip(row.answer) {
            Some((fingerprint, answer)) => {
                Some(FirstAnswer { fingerprint, answer: rows::from_json(&answer)? })
            }
            None => None,
        };
        claims.extend(keys.remove(&(row.kind, row.token)).map(|key| (key, first)));
    }
    Ok(claims)
}

impl Store {
    pub async fn first_answer(&self, key: ClaimKey) -> Result<Option<Answer>> {
        Ok(find(&self.reader, [key].into_iter())
            .await?
            .into_values()
            .flatten()
            .next()
            .map(|first| first.answer))
    }
}

impl Writing {
    pub async fn claims(&self, keys: impl Iterator<Item = ClaimKey>) -> Result<HashMap<ClaimKey, Claim>> {
        find(&self.transaction, keys).await
    }
}

/// In key order, so that two commits that race for the same tokens cannot deadlock.
pub(super) fn token_rows(commit: &Commit) -> Vec<token::Model> {
    let blank = |(kind, token): (String, String), account: AccountId, position| token::Model {
        kind,
        token,
        account_id: account.0,
        position,
        fingerprint: None,
        answer: None,
    };
    let of_cards = commit.books.iter().flat_map(|(account, changes)| {
        changes.new_tokens().map(|(kind, token, position)| (kind, token, account.id, position))
    });
    let of_cash = commit
        .desk
        .opened
        .iter()
        .map(|token| (Kind::CashAccount, token, commit.desk.changed.accounts[token].id, None));
    let mut tokens = BTreeMap::new();
    for (kind, token, account, position) in of_cards.chain(of_cash) {
        let key = (kind.to_string(), token.to_string());
        tokens.insert(key.clone(), blank(key, account, position));
    }
    for (key, first) in commit.claims {
        // A key that is not a token belongs to no account.
        let row = tokens.entry(key.columns()).or_insert_with(|| blank(key.columns(), AccountId(0), None));
        (row.fingerprint, row.answer) = (Some(first.fingerprint.clone()), Some(rows::to_json(&first.answer)));
    }
    tokens.into_values().collect()
}
