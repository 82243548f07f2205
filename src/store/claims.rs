//! The directory of tokens and idempotency keys.

use std::borrow::Cow;
use std::sync::Arc;

use entity::names::TokenKind;
use entity::{entry, token};
use foldhash::{HashMap, HashMapExt, HashSet};
use serde::{Deserialize, Serialize};

use super::{Database, Result, Store, Unsaved, WriteTransaction, bulk, citus, read, rows};
use crate::brokerage::command::BrokerageOutcome;
use crate::credit::commands::command::Outcome;
use crate::credit::model::entry::Detail;
use crate::credit::model::record::Kind;
use crate::credit::model::transaction::Transaction;
use crate::values::ledger::AccountId;
use crate::values::text::{Text, Token};

const BATCH_KEY: &str = "batch_key";

/// A name by which a caller can repeat a request safely.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ClaimKey {
    Token(Kind, Token),
    Header(Text),
    /// Webull's key, which is the sending account and its `client_request_id`.
    ClientRequest(Token, Token),
}

/// The first answer given under a key. It is `None` where the engine generated the token of anything but a card
/// event, so that no request can be a repeat.
pub type Claim = Option<Arc<FirstAnswer>>;

pub struct FirstAnswer {
    pub fingerprint: String,
    pub answer: Answer,
}

/// What a command did.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    /// A credit account's token, and the outcome of the command on it.
    #[serde(rename = "card")]
    Credit(Token, Outcome),
    #[serde(rename = "journal")]
    Brokerage(BrokerageOutcome),
}

impl Answer {
    /// Whether this answers a card event that was not declined, and so made an entry.
    pub fn is_entry(&self) -> bool {
        matches!(self, Self::Credit(_, Outcome::Transaction(it)) if !it.is_declined())
    }

    /// The token of what was made or changed. For a batch of journals, it is that of the first.
    pub fn token(&self) -> Option<&Token> {
        match self {
            Self::Credit(_, Outcome::Record(record)) => Some(&record.token),
            Self::Credit(_, Outcome::Transaction(transaction)) => Some(&transaction.token),
            Self::Credit(account, _) => Some(account),
            Self::Brokerage(outcome) => outcome.token(),
        }
    }
}

impl ClaimKey {
    fn columns(&self) -> (&'static str, Cow<'_, str>) {
        match self {
            Self::Token(kind, token) => (kind.into(), token.as_str().into()),
            Self::Header(key) => ("idempotency_key", key.as_str().into()),
            // A line break separates the two, since no token holds one.
            Self::ClientRequest(sender, id) => ("client_request", format!("{sender}\n{id}").into()),
        }
    }
}

async fn find(connection: &Database, keys: HashSet<ClaimKey>) -> Result<HashMap<ClaimKey, Claim>> {
    let wanted = Vec::from_iter(
        keys.iter().map(ClaimKey::columns).map(|(kind, token)| [kind.into(), token.into_owned().into()]),
    );
    let found = bulk::find::<token::Entity, _>(connection, wanted).await?;
    if found.is_empty() {
        return Ok(HashMap::new());
    }
    let keys: HashMap<_, _> = keys.iter().map(|key| (key.columns(), key)).collect();
    let mut posted = card_transactions(connection, &found).await?;
    let mut claims = HashMap::new();
    for row in found {
        let answer = match (
            row.answer,
            row.position.and_then(|sequence| posted.remove(&(row.account_id, sequence))),
        ) {
            (state, Some((account, transaction))) => {
                let state = state.as_deref().map(rows::from_json).transpose()?.unwrap_or(transaction.state);
                let then = Transaction { state, ..transaction };
                Some(Answer::Credit(account, Outcome::Transaction(Box::new(then))))
            }
            (answer, _) => answer.as_deref().map(rows::from_json).transpose()?,
        };
        // A card event whose token the engine chose has no fingerprint, but can come again by its facts.
        let fingerprint = row.fingerprint.unwrap_or_default();
        let first = answer.map(|answer| Arc::new(FirstAnswer { fingerprint, answer }));
        claims.extend(keys.get(&(&*row.kind, Cow::from(&row.token))).map(|key| ((*key).clone(), first)));
    }
    Ok(claims)
}

/// Loads the transaction of each claim that names a card entry, with its account's token.
async fn card_transactions(
    connection: &Database,
    claims: &[token::Model],
) -> Result<HashMap<(i64, i64), (Token, Transaction)>> {
    let of_entries = claims.iter().filter(|row| &*row.kind == <&str>::from(Kind::Entry));
    let keys: Vec<_> =
        of_entries.filter_map(|row| Some([row.account_id.into(), row.position?.into()])).collect();
    let mut entries = bulk::find::<entry::Entity, _>(connection, keys.clone()).await?;
    // A token's worker may apply a commit before its account's does.
    if entries.len() < keys.len() && connection.is_distributed() {
        citus::await_decided(connection).await?;
        entries = bulk::find::<entry::Entity, _>(connection, keys).await?;
    }
    let accounts =
        read::account_tokens(connection, entries.iter().map(|row| row.account_id).collect()).await?;
    let mut transactions = HashMap::new();
    for row in entries {
        let account_id = AccountId(row.account_id);
        let key = (row.account_id, row.sequence);
        let entry = rows::entry(row)?;
        if let (Detail::Card(detail), Some(account)) = (&entry.detail, accounts.get(&account_id)) {
            transactions.extend(Transaction::of(&entry, detail, None).map(|it| (key, (account.clone(), it))));
        }
    }
    Ok(transactions)
}

impl Store {
    pub async fn first_answer(&self, key: ClaimKey) -> Result<Option<Answer>> {
        Ok(find(&self.reader, HashSet::from_iter([key]))
            .await?
            .into_values()
            .flatten()
            .next()
            .map(|first| first.answer.clone()))
    }
}

impl WriteTransaction {
    /// The caller has locked the accounts. From here on it finds every token that their last holders wrote.
    pub async fn claims(&self, keys: impl Iterator<Item = ClaimKey>) -> Result<HashMap<ClaimKey, Claim>> {
        // An account's worker may apply a commit, and so free the lock, before its tokens' workers do. A repeat of one
        // of its requests would then be decided anew, and could be refused.
        citus::await_decided(&self.transaction).await?;
        find(&self.transaction, keys.collect()).await
    }

    /// Reserves a batch's `Idempotency-Key` unless it is in use, and gives the fingerprint of its first body.
    pub async fn claim_batch_key(&self, key: &Text, fingerprint: &str) -> Result<Option<String>> {
        let row = token::Model {
            kind: TokenKind(BATCH_KEY.to_owned()),
            token: key.as_str().to_owned(),
            fingerprint: Some(fingerprint.to_owned()),
            ..token::Model::default()
        };
        bulk::insert_missing(&self.transaction, vec![row]).await?;
        let stored =
            bulk::find::<token::Entity, _>(&self.transaction, [[BATCH_KEY.into(), key.as_str().into()]])
                .await?;
        Ok(stored.into_iter().next().and_then(|row| row.fingerprint))
    }
}

/// Makes the rows of new tokens and keys. They are sorted, so that two commits that race for the same tokens cannot
/// deadlock. The second list replaces the rows of declines that have been overruled.
pub(super) fn token_rows(unsaved: &Unsaved) -> (Vec<token::Model>, Vec<token::Model>) {
    let row = |(kind, token): (&str, Cow<str>),
               account: AccountId,
               position: Option<i64>,
               first: Option<&FirstAnswer>| {
        let answer = first.map(|first| match &first.answer {
            Answer::Credit(_, Outcome::Transaction(it)) if position.is_some() => rows::to_json(&it.state),
            answer => rows::to_json(answer),
        });
        let kind = TokenKind(kind.to_owned());
        let token = token.into_owned();
        let fingerprint = first.map(|it| it.fingerprint.clone());
        token::Model { kind, token, account_id: account.0, position, fingerprint, answer }
    };
    let of_cards = unsaved.states.iter().flat_map(|(account, changes)| {
        changes.new_tokens().map(|(kind, token, position)| {
            (kind, token, account.id, position, kind == Kind::Entry && changes.takes_over(token))
        })
    });
    let brokerage = &unsaved.brokerage;
    let of_cash = brokerage
        .opened
        .iter()
        .map(|token| (Kind::CashAccount, token, brokerage.changed.accounts[token].id, None, false));
    let mut claims: HashMap<_, _> =
        unsaved.claims.iter().map(|(key, first)| (key.columns(), &**first)).collect();
    let mut tokens = Vec::with_capacity(claims.len());
    let mut taken_over = Vec::new();
    for (kind, token, account, position, is_taken_over) in of_cards.chain(of_cash) {
        let key = (kind.into(), token.as_str().into());
        let first = claims.remove(&key);
        if is_taken_over { &mut taken_over } else { &mut tokens }.push(row(key, account, position, first));
    }
    // A key that is not a token belongs to no account.
    tokens.extend(claims.into_iter().map(|(key, first)| row(key, AccountId(0), None, Some(first))));
    tokens.sort_unstable_by(|one, other| (&one.kind, &one.token).cmp(&(&other.kind, &other.token)));
    (tokens, taken_over)
}
