//! One group commit's working set: loaded once, changed by each command in turn, saved once.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::{Answer, Job, idempotency};
use crate::clock::Timestamp;
use crate::credit::account::AccountId;
use crate::credit::book::{Book, Context, Halt, RecordKey};
use crate::credit::command::{Action, Command, Outcome, Reference};
use crate::credit::policy::Policy;
use crate::credit::pricing::IndexRate;
use crate::credit::record::Kind;
use crate::credit::refusal::Refusal;
use crate::store::{Claim, ClaimKey, FirstAnswer, Located, StoreError, Writing};
use crate::text::Token;

pub struct Batch {
    now: Timestamp,
    index_rates: Arc<[IndexRate]>,
    located: HashMap<RecordKey, Located>,
    books: BTreeMap<AccountId, Book>,
    claims: HashMap<ClaimKey, Claim>,
    new_claims: Vec<(ClaimKey, Claim)>,
    next_account_id: i64,
}

fn key(reference: &Reference) -> RecordKey {
    (reference.kind, reference.token.clone())
}

impl Batch {
    pub async fn load(writing: &Writing, jobs: &[Job]) -> Result<Self, StoreError> {
        let commands = || jobs.iter().map(|job| &job.request.command);
        let named: BTreeSet<_> = commands().flat_map(Command::references).map(|it| key(&it)).collect();
        let located = writing.locate(&named).await?;

        let ids: BTreeSet<_> = located.values().map(|located| located.account).collect();
        let accounts = writing.lock_accounts(&ids).await?;
        let openings =
            commands().filter(|command| matches!(command.action, Action::Open(_))).map(|_| 1).sum();
        let next_account_id = if openings > 0 { writing.reserve_account_ids(openings).await? } else { 0 };

        // Read under the locks: whoever held them last may have moved the clock or served the same request.
        let now = writing.now().await?;
        let claims = writing.claims(jobs.iter().flat_map(|job| idempotency::keys(&job.request))).await?;
        let is_indexed = accounts.iter().any(|account| account.terms.has_variable_rate())
            || commands().any(|command| matches!(command.action, Action::Open(_) | Action::Update(_)));
        let index_rates = if is_indexed { writing.index_rates().await?.into() } else { Arc::default() };
        let books = accounts.into_iter().map(|account| (account.id, Book::new(account))).collect();
        let mut batch =
            Self { now, index_rates, located, books, claims, new_claims: Vec::new(), next_account_id };
        batch.fill_books(writing, &ids).await?;
        Ok(batch)
    }

    /// Loads the entries and records that were named, the records that those entries lean on, and what is due.
    async fn fill_books(&mut self, writing: &Writing, ids: &BTreeSet<AccountId>) -> Result<(), StoreError> {
        let (mut entries, mut records) = (BTreeSet::new(), BTreeSet::new());
        for ((kind, token), Located { account, position }) in &self.located {
            match (kind, position) {
                (Kind::Account, _) => false,
                (Kind::Entry, Some(sequence)) => entries.insert((*account, *sequence)),
                (Kind::Entry, None) => records.insert((*account, (Kind::Decline, token.clone()))),
                (kind, _) => records.insert((*account, (*kind, token.clone()))),
            };
        }
        for (account, entry) in writing.entries(&entries).await? {
            let card = entry.card_token.as_ref().map(|token| (Kind::Card, token));
            records.extend(
                card.into_iter()
                    .chain(entry.record_key())
                    .map(|(kind, token)| (account, (kind, token.clone()))),
            );
            self.books.entry(account).and_modify(|book| book.add_entry(entry));
        }
        let due = writing.due_records(ids, self.now).await?;
        for (account, record) in writing.records(&records).await?.into_iter().chain(due) {
            self.books.entry(account).and_modify(|book| book.add_record(record));
        }
        Ok(())
    }

    /// Loads what a rule has asked for, which only the rare command that reaches into the past does.
    pub async fn supply(
        &mut self,
        writing: &Writing,
        job: &Job,
        needed: Vec<RecordKey>,
    ) -> Result<(), StoreError> {
        let book =
            self.book(&job.request.command).expect("only a command that found its account asks for more");
        let keys = needed.iter().map(|key| (book.account().id, key.clone())).collect();
        book.supply(needed, writing.records(&keys).await?.into_iter().map(|(_, record)| record));
        Ok(())
    }

    pub fn decide(&mut self, job: &Job, policy: &Policy) -> Result<Answer, Halt> {
        let index_rates = Arc::clone(&self.index_rates);
        let context =
            Context { now: self.now, policy, index_rates: &index_rates, new_token: &Token::generate };
        let (request, command) = (&job.request, &job.request.command);
        let (account, outcome) =
            match idempotency::earlier(&self.claims, request, job.fingerprint.as_deref())? {
                Some((claim, first)) => (claim.account, first.outcome.clone()),
                None => self.execute(command, &context)?,
            };
        if let Some(fingerprint) = &job.fingerprint {
            for key in idempotency::keys(request) {
                if !self.claims.contains_key(&key) {
                    let first = FirstAnswer { fingerprint: fingerprint.clone(), outcome: outcome.clone() };
                    let claim = Claim { account, first: Some(first) };
                    self.claims.insert(key.clone(), claim.clone());
                    self.new_claims.push((key, claim));
                }
            }
        }
        let account_token = match &outcome {
            Outcome::Account(account) => account.token.clone(),
            _ => self.book(command)?.account().token.clone(),
        };
        Ok(Answer { account_token, outcome })
    }

    fn execute(&mut self, command: &Command, context: &Context) -> Result<(AccountId, Outcome), Halt> {
        let (account, outcome) = if let Action::Open(new) = &command.action {
            let id = AccountId(self.next_account_id);
            let mut book = Book::open(id, command.token.clone(), new, context)?;
            let outcome = book.execute(command, context)?;
            self.next_account_id += 1;
            self.books.insert(id, book);
            (id, outcome)
        } else {
            let book = self.book(command)?;
            (book.account().id, book.execute(command, context)?)
        };
        // A later command of this batch can know only the tokens that callers chose.
        if let Some((kind, token)) = command.claim() {
            self.located.insert((kind, token.clone()), Located { account, position: None });
        }
        Ok((account, outcome))
    }

    fn book(&mut self, command: &Command) -> Result<&mut Book, Refusal> {
        let subject = command.subject()?;
        self.located
            .get(&key(&subject))
            .and_then(|located| self.books.get_mut(&located.account))
            .ok_or_else(|| Refusal::not_found(subject.field, subject.kind, subject.token))
    }

    pub async fn save(mut self, writing: &Writing) -> Result<(), StoreError> {
        let changed = self
            .books
            .values_mut()
            .filter_map(|book| book.take_unsaved().map(|changes| (book.account(), changes)));
        writing.save(&changed.collect::<Vec<_>>(), &self.new_claims).await
    }
}
