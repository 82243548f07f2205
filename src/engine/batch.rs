//! The working set of a group commit, or of one part of it: loaded once, changed by each command in turn, saved once.

use std::collections::{BTreeMap, btree_map};
use std::mem;
use std::sync::Arc;

use foldhash::HashMap;

use super::memory::Memory;
use super::{Answer, Decided, Failure, Job, Order, Policies, idempotency};
use crate::clock::Timestamp;
use crate::credit::commands::account;
use crate::credit::commands::command::{Action, Command, Outcome};
use crate::credit::commands::state::{AccountState, Context, Halt};
use crate::credit::model::payment::{NewPayment, PaymentMethod, PaymentStatus, PaymentTransition};
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::RecordKey;
use crate::credit::model::refusal::Refusal;
use crate::journals::JournalPolicy;
use crate::journals::command::JournalCommand;
use crate::journals::desk::{CardPayment, Desk, DeskContext};
use crate::keys::Caller;
use crate::ledger::AccountId;
use crate::store::{Claim, ClaimKey, Encoded, FirstAnswer, Located, Saved, Unsaved};
use crate::text::Token;

pub struct Batch {
    pub(super) now: Timestamp,
    pub(super) is_sandbox: bool,
    pub(super) index_rates: Arc<[IndexRate]>,
    pub(super) located: HashMap<RecordKey, Located>,
    pub(super) books: BTreeMap<AccountId, Box<AccountState>>,
    pub(super) saved: HashMap<AccountId, Saved>,
    pub(super) desk: Desk,
    pub(super) claims: HashMap<ClaimKey, Claim>,
    pub(super) new_claims: Vec<(ClaimKey, Arc<FirstAnswer>)>,
    pub(super) writes: Vec<(Caller, Option<Token>)>,
    pub(super) next_account_id: AccountId,
}

pub enum Stop {
    Refused(Failure),
    /// Load these, and decide the command again.
    Needs(AccountId, Vec<RecordKey>),
}

impl<T: Into<Failure>> From<T> for Stop {
    fn from(refusal: T) -> Self {
        Self::Refused(refusal.into())
    }
}

fn execute(book: &mut AccountState, command: &Command, context: &Context) -> Result<Outcome, Stop> {
    book.execute(command, context).map_err(|halt| match halt {
        Halt::Refused(refusal) => refusal.into(),
        Halt::Needs(records) => Stop::Needs(book.account().id, records),
    })
}

impl Batch {
    pub fn decide(&mut self, job: &Job, policies: &Policies) -> Result<Decided, Stop> {
        let index_rates = Arc::clone(&self.index_rates);
        let context = Context {
            now: self.now,
            policy: &policies.credit,
            index_rates: &index_rates,
            new_token: &Token::generate,
            author: job.caller.as_ref().map(|caller| &caller.key_id),
        };
        let earlier = idempotency::earlier(&self.claims, &job.request, job.fingerprint.as_deref())?;
        let is_repeat = earlier.is_some();
        let answer = match (earlier, &job.request.order) {
            (Some(earlier), _) => earlier,
            (None, Order::Card(command)) => self.decide_card(command, &context)?,
            (None, Order::Journal(command)) => self.decide_journal(command, &policies.journals, &context)?,
        };
        for key in idempotency::keys(&job.request) {
            if let Some(fingerprint) = job.fingerprint.clone().filter(|_| !self.claims.contains_key(&key)) {
                let first = Arc::new(FirstAnswer { fingerprint, answer: answer.clone() });
                self.claims.insert(key.clone(), Some(Arc::clone(&first)));
                self.new_claims.push((key, first));
            }
        }
        if let Some(caller) = job.caller.as_ref().filter(|_| !is_repeat && !answer.is_entry()) {
            self.writes.push((caller.clone(), answer.token().cloned()));
        }
        Ok(Decided { answer, is_repeat })
    }

    fn decide_card(&mut self, command: &Command, context: &Context) -> Result<Answer, Stop> {
        let (id, outcome) = if let Action::Open(new) = &command.action {
            let id = self.next_account_id;
            let mut book = account::open(id, command.token.clone(), new, context)?;
            let outcome = execute(&mut book, command, context)?;
            self.next_account_id.0 += 1;
            self.books.insert(id, Box::new(book));
            (id, outcome)
        } else {
            let book = self.book(command)?;
            (book.account().id, execute(book, command, context)?)
        };
        // A later command of this batch can know only the tokens that callers chose.
        if let Some((kind, token)) = command.claim() {
            self.located.insert((kind, token.clone()), Located { account: id, position: None });
        }
        Ok(Answer::Card(self.books[&id].account().token.clone(), outcome))
    }

    /// The card payments are made on copies, so that a refusal of any leaves everything as it was.
    fn decide_journal(
        &mut self,
        command: &JournalCommand,
        policy: &JournalPolicy,
        context: &Context,
    ) -> Result<Answer, Stop> {
        let Self { now, is_sandbox, next_account_id, .. } = *self;
        let (outcome, changes) = self.desk.decide(
            command,
            &DeskContext { now, policy, is_sandbox, next_account_id, new_token: context.new_token },
        )?;
        let mut paid = BTreeMap::new();
        for payment in &changes.card_payments {
            let command = card_command(payment);
            let book = self.book(&command)?;
            let book = match paid.entry(book.account().id) {
                btree_map::Entry::Occupied(copy) => copy.into_mut(),
                btree_map::Entry::Vacant(slot) => slot.insert(Box::new(book.clone())),
            };
            execute(book, &command, context)?;
        }
        self.books.extend(paid);
        self.next_account_id.0 += i64::from(!changes.opened.is_empty());
        self.desk.keep(changes);
        Ok(Answer::Journal(outcome))
    }

    fn book(&mut self, command: &Command) -> Result<&mut AccountState, Refusal> {
        let subject = command.subject()?;
        self.located
            .get(&(subject.kind, subject.token.clone()))
            .and_then(|located| self.books.get_mut(&located.account).map(Box::as_mut))
            .ok_or_else(|| Refusal::not_found(subject.field, subject.kind, subject.token))
    }

    /// Gives the rows to write, and leaves the accounts in `memory` as they will then be.
    pub fn finish(mut self, memory: &mut Memory) -> Encoded {
        let books = self
            .books
            .values_mut()
            .filter_map(|book| book.take_unsaved().map(|changes| (book.account(), changes)))
            .collect();
        let (desk, writes) = (mem::take(&mut self.desk.unsaved), mem::take(&mut self.writes));
        let encoded =
            Unsaved { now: self.now, books, desk, claims: &self.new_claims, writes }.encode(&mut self.saved);
        for (id, book) in self.books {
            // Once its due records are dealt with, only reading it again tells when the next is due.
            if let Some(saved) = self.saved.remove(&id).filter(|saved| !saved.may_have_due_records(self.now))
            {
                memory.put_back(book, saved);
            }
        }
        encoded
    }
}

fn card_command(CardPayment { journal, leg, amount, is_reversal }: &CardPayment) -> Command {
    let journal_token = Some(journal.clone());
    if *is_reversal {
        let refund = PaymentTransition {
            journal_token,
            ..PaymentTransition::new(&leg.payment, PaymentStatus::Refunded)
        };
        Command::on(&leg.account, Action::TransitionPayment(Box::new(refund)))
    } else {
        let payment = NewPayment {
            journal_token,
            ..NewPayment::new(*amount, PaymentMethod::Debit, "Payment from a cash account".into())
        };
        Command {
            token: Some(leg.payment.clone()),
            ..Command::on(&leg.account, Action::Pay(Box::new(payment)))
        }
    }
}
