//! The directory of tokens and idempotency keys.

use std::collections::{BTreeMap, HashMap};

use entity::{entry, token};
use sea_orm::ConnectionTrait;
use serde::{Deserialize, Serialize};

use super::{Commit, Result, Store, Writing, bulk, read, rows};
use crate::credit::command::Outcome;
use crate::credit::entry::Detail;
use crate::credit::record::Kind;
use crate::credit::transaction::{Transaction, TransactionState};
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

impl Answer {
    /// A card event that was not declined.
    pub fn is_entry(&self) -> bool {
        matches!(self, Self::Card(_, Outcome::Transaction(it)) if !matches!(it.state, TransactionState::Declined(_)))
    }

    /// Of what was made or changed. For a batch of journals, of the first.
    pub fn token(&self) -> Option<&Token> {
        match self {
            Self::Card(_, Outcome::Record(record)) => Some(&record.token),
            Self::Card(_, Outcome::Transaction(transaction)) => Some(&transaction.token),
            Self::Card(account, _) => Some(account),
            Self::Journal(outcome) => outcome.token(),
        }
    }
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
    connection: &impl ConnectionTrait,
    keys: impl Iterator<Item = ClaimKey>,
) -> Result<HashMap<ClaimKey, Claim>> {
    let mut keys: HashMap<_, _> = keys.map(|key| (key.columns(), key)).collect();
    let wanted: Vec<_> = keys.keys().map(|(kind, token)| [kind.into(), token.into()]).collect();
    let found = bulk::find::<token::Entity, _>(connection, wanted).await?;
    let (mut posted, mut claims) = (card_transactions(connection, &found).await?, HashMap::new());
    for row in found {
        let answer = match (
            row.answer,
            row.position.and_then(|sequence| posted.remove(&(row.account_id, sequence))),
        ) {
            (Some(state), Some((account, transaction))) => {
                let then = Transaction { state: rows::from_json(&state)?, ..transaction };
                Some(Answer::Card(account, Outcome::Transaction(Box::new(then))))
            }
            (answer, _) => answer.as_deref().map(rows::from_json).transpose()?,
        };
        let first =
            row.fingerprint.zip(answer).map(|(fingerprint, answer)| FirstAnswer { fingerprint, answer });
        claims.extend(keys.remove(&(row.kind, row.token)).map(|key| (key, first)));
    }
    Ok(claims)
}

/// Those of the claims that name a card entry, each with its account's token.
async fn card_transactions(
    connection: &impl ConnectionTrait,
    claims: &[token::Model],
) -> Result<HashMap<(i64, i64), (Token, Transaction)>> {
    let answered = claims.iter().filter(|row| row.answer.is_some());
    let keys: Vec<_> =
        answered.filter_map(|row| Some([row.account_id.into(), row.position?.into()])).collect();
    let entries = bulk::find::<entry::Entity, _>(connection, keys).await?;
    let accounts =
        read::account_tokens(connection, entries.iter().map(|row| row.account_id).collect()).await?;
    let mut transactions = HashMap::new();
    for row in entries {
        let (key, entry) = ((row.account_id, row.sequence), rows::entry(row)?);
        if let (Detail::Card(detail), Some(account)) = (&entry.detail, accounts.get(&AccountId(key.0))) {
            transactions.extend(Transaction::of(&entry, detail, None).map(|it| (key, (account.clone(), it))));
        }
    }
    Ok(transactions)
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
        row.fingerprint = Some(first.fingerprint.clone());
        row.answer = Some(match &first.answer {
            Answer::Card(_, Outcome::Transaction(it)) if row.position.is_some() => rows::to_json(&it.state),
            answer => rows::to_json(answer),
        });
    }
    tokens.into_values().collect()
}
