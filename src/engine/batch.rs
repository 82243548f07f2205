//! The working set of a group commit, or of one partition of it. It is loaded once, changed by each command in
//! turn, and saved once.

use std::collections::{BTreeMap, btree_map};
use std::mem;
use std::sync::Arc;

use foldhash::HashMap;

use super::account_cache::AccountCache;
use super::{Answer, AnyCommand, Decided, Failure, Job, Policies, idempotency};
use crate::brokerage::BrokeragePolicy;
use crate::brokerage::command::BrokerageCommand;
use crate::brokerage::state::{BrokerageContext, BrokerageState, CardPayment};
use crate::credit::commands::account;
use crate::credit::commands::card_event::{CardEvent, Channel, Likeness};
use crate::credit::commands::command::{Action, Command, Outcome};
use crate::credit::commands::state::{AccountState, Context, Halt};
use crate::credit::model::payment::{NewPayment, PaymentMethod, PaymentStatus, PaymentTransition};
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::{Kind, RecordKey};
use crate::keys::Caller;
use crate::limits::JIT_QUEUE_WAIT_MAX;
use crate::store::{Claim, ClaimKey, Encoded, FirstAnswer, Located, Saved, Unsaved};
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::refusal::{Reason, Refusal};
use crate::values::text::Token;

pub struct Batch {
    pub(super) now: Timestamp,
    pub(super) is_sandbox: bool,
    pub(super) index_rates: Arc<[IndexRate]>,
    pub(super) located: HashMap<RecordKey, Located>,
    pub(super) states: BTreeMap<AccountId, Box<AccountState>>,
    pub(super) saved: HashMap<AccountId, Saved>,
    pub(super) brokerage: BrokerageState,
    pub(super) claims: HashMap<ClaimKey, Claim>,
    pub(super) new_claims: Vec<(ClaimKey, Arc<FirstAnswer>)>,
    pub(super) writes: Vec<(Caller, Option<Token>)>,
    pub(super) next_account_id: AccountId,
}

pub enum Stop {
    Refused(Failure),
    /// The rules need these records of the account. Load them, and decide the command again.
    Needs(AccountId, Vec<RecordKey>),
}

impl<T: Into<Failure>> From<T> for Stop {
    fn from(refusal: T) -> Self {
        Self::Refused(refusal.into())
    }
}

fn execute(state: &mut AccountState, command: &Command, context: &Context) -> Result<Outcome, Stop> {
    state.execute(command, context).map_err(|halt| match halt {
        Halt::Refused(refusal) => refusal.into(),
        Halt::Needs(records) => Stop::Needs(state.account().id, records),
    })
}

impl Job {
    fn card_event(&self) -> Option<(&Command, &CardEvent)> {
        let command = self.request.credit_command()?;
        let Action::CardEvent(event) = &command.action else { return None };
        Some((command, event))
    }

    /// Whether it is a JIT request whose answer would come after the processor has given up.
    fn is_abandoned(&self) -> bool {
        self.card_event().is_some_and(|(_, event)| event.channel == Channel::Jit)
            && self.queued_at.elapsed() > JIT_QUEUE_WAIT_MAX
    }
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
        let likeness = self.likeness(job)?;
        if let (Some(Likeness::Overruled), AnyCommand::Credit(command)) = (likeness, &job.request.command) {
            return self.overrule(job, command, &context);
        }
        let is_same_event = likeness == Some(Likeness::Same);
        let earlier =
            idempotency::earlier(&self.claims, &job.request, job.fingerprint.as_deref(), is_same_event)?;
        let is_repeat = earlier.is_some();
        let answer = match (earlier, &job.request.command) {
            (Some(earlier), _) => earlier,
            (None, _) if job.is_abandoned() => return Err(Failure::Overloaded.into()),
            (None, AnyCommand::Credit(command)) => self.decide_card(command, &context)?,
            (None, AnyCommand::Brokerage(command)) => {
                self.decide_journal(command, &policies.journals, &context)?
            }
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

    /// Compares a card event with the one that has its token already, unless the two are alike to the letter.
    fn likeness(&mut self, job: &Job) -> Result<Option<Likeness>, Refusal> {
        let Some((command, event)) = job.card_event() else { return Ok(None) };
        let claim =
            command.token.as_ref().and_then(|it| self.claims.get(&ClaimKey::Token(Kind::Entry, it.clone())));
        let Some(first) =
            claim.cloned().flatten().filter(|it| Some(&it.fingerprint) != job.fingerprint.as_ref())
        else {
            return Ok(None);
        };
        let Answer::Credit(owner, Outcome::Transaction(transaction)) = &first.answer else { return Ok(None) };
        let account = self.state(command).ok().map(|state| state.account()).filter(|it| it.token == *owner);
        match account
            .map_or(Likeness::Differs("card_token"), |it| event.compared_with(transaction, it.zone()))
        {
            Likeness::Differs(field) => {
                let rule =
                    format!("was already used for a different request, whose {field} was not the same");
                Err(Refusal::new(Reason::KeyReused, "token", rule))
            }
            likeness => Ok(Some(likeness)),
        }
    }

    /// Follows a processor that has decided otherwise than Revolve did. An approval takes the token over from
    /// its decline, and answers from then on.
    fn overrule(&mut self, job: &Job, command: &Command, context: &Context) -> Result<Decided, Stop> {
        let mut command = command.clone();
        let mut is_approval = false;
        if let Action::CardEvent(event) = &mut command.action {
            event.overrules = true;
            is_approval = event.declined_for().is_none();
        }
        // What has fallen due comes first, so that its entries are not taken for the command's.
        let state = self.state(&command)?;
        let catch_up = Command::on(&state.account().token, Action::CatchUp);
        execute(state, &catch_up, context)?;
        let last_sequence = state.account().last_sequence;
        let answer = self.decide_card(&command, context)?;
        let is_repeat = self.state(&command)?.account().last_sequence == last_sequence;
        if let Some((token, fingerprint)) = command.token.zip(job.fingerprint.clone()).filter(|_| is_approval)
        {
            let key = ClaimKey::Token(Kind::Entry, token);
            let first = Arc::new(FirstAnswer { fingerprint, answer: answer.clone() });
            self.claims.insert(key.clone(), Some(Arc::clone(&first)));
            self.new_claims.push((key, first));
        }
        Ok(Decided { answer, is_repeat })
    }

    fn decide_card(&mut self, command: &Command, context: &Context) -> Result<Answer, Stop> {
        let (id, outcome) = if let Action::Open(new) = &command.action {
            let id = self.next_account_id;
            let mut state = account::open(id, command.token.clone(), new, context)?;
            let outcome = execute(&mut state, command, context)?;
            self.next_account_id.0 += 1;
            self.states.insert(id, Box::new(state));
            (id, outcome)
        } else {
            let state = self.state(command)?;
            (state.account().id, execute(state, command, context)?)
        };
        // A later command of this batch can know only the tokens that callers chose.
        if let Some((kind, token)) = command.claim() {
            self.located.insert((kind, token.clone()), Located { account: id, position: None });
        }
        Ok(Answer::Credit(self.states[&id].account().token.clone(), outcome))
    }

    /// The card payments are made on copies, so that a refusal of any leaves everything as it was.
    fn decide_journal(
        &mut self,
        command: &BrokerageCommand,
        policy: &BrokeragePolicy,
        context: &Context,
    ) -> Result<Answer, Stop> {
        let Self { now, is_sandbox, next_account_id, .. } = *self;
        let (outcome, changes) = self.brokerage.decide(
            command,
            &BrokerageContext { now, policy, is_sandbox, next_account_id, new_token: context.new_token },
        )?;
        let mut paid = BTreeMap::new();
        for payment in &changes.card_payments {
            let command = card_command(payment);
            let state = self.state(&command)?;
            let state = match paid.entry(state.account().id) {
                btree_map::Entry::Occupied(copy) => copy.into_mut(),
                btree_map::Entry::Vacant(slot) => slot.insert(Box::new(state.clone())),
            };
            execute(state, &command, context)?;
        }
        self.states.extend(paid);
        self.next_account_id.0 += i64::from(!changes.opened.is_empty());
        self.brokerage.keep(changes);
        Ok(Answer::Brokerage(outcome))
    }

    fn state(&mut self, command: &Command) -> Result<&mut AccountState, Refusal> {
        let subject = command.subject()?;
        self.located
            .get(&(subject.kind, subject.token.clone()))
            .and_then(|located| self.states.get_mut(&located.account).map(Box::as_mut))
            .ok_or_else(|| Refusal::not_found(subject.field, subject.kind, subject.token))
    }

    /// Gives the rows to write, and leaves the accounts in `cache` as they will be once those are written.
    pub fn finish(mut self, cache: &mut AccountCache) -> Encoded {
        let states = self
            .states
            .values_mut()
            .filter_map(|state| state.take_unsaved().map(|changes| (state.account(), changes)))
            .collect();
        let brokerage = mem::take(&mut self.brokerage.unsaved);
        let writes = mem::take(&mut self.writes);
        let encoded = Unsaved { now: self.now, states, brokerage, claims: &self.new_claims, writes }
            .encode(&mut self.saved);
        for (id, state) in self.states {
            // An account that had due records is not cached, because only reading it again tells when the next is
            // due.
            if let Some(saved) = self.saved.remove(&id).filter(|saved| !saved.may_have_due_records(self.now))
            {
                cache.put_back(state, saved);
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
