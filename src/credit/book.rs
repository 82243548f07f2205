//! One account in memory: the part of it that was loaded, and the changes not yet saved.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};

use super::account::{Account, AccountId, AccountStatus, NewAccount};
use super::command::{Action, Command, Outcome};
use super::draft::Draft;
pub use super::draft::Halt;
use super::entry::Entry;
use super::event::Event;
use super::policy::Policy;
use super::pricing::IndexRate;
use super::record::{Kind, Record};
use super::refusal::Refusal;
use super::statement::Statement;
use super::{autopay, billing, card_event, delinquency, payment};
use crate::clock::Timestamp;
use crate::ledger::Movement;
use crate::limits::{BALANCE_MAX, CARDS_REMEMBERED_MAX, ENTRIES_PER_ACCOUNT_MAX};
use crate::text::Token;

pub type RecordKey = (Kind, Token);

/// All that the rules know of the world outside the account.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub now: Timestamp,
    pub policy: &'a Policy,
    pub index_rates: &'a [IndexRate],
    pub new_token: &'a dyn Fn() -> Token,
    /// The id of the API key that is asking.
    pub author: Option<&'a Token>,
}

#[derive(Clone, Debug)]
pub struct Book {
    account: Account,
    entries: HashMap<Token, Entry>,
    records: HashMap<RecordKey, Record>,
    /// Records that were looked for and do not exist.
    absent: HashSet<RecordKey>,
    /// Records that wait for the scheduler, by their time and ordinal.
    waiting: BTreeMap<(Timestamp, i64), RecordKey>,
    unsaved: Option<Changes>,
}

#[derive(Clone, Debug, Default)]
pub struct Changes {
    pub entries: Vec<Posted>,
    /// New and changed records, as they are now.
    pub records: BTreeMap<RecordKey, Record>,
    /// Which of the records are new, and the account itself if it is.
    pub created: Vec<RecordKey>,
    pub statements: Vec<Statement>,
    pub events: Vec<Event>,
}

/// An entry with its side of the general ledger.
#[derive(Clone, Debug, PartialEq)]
pub struct Posted {
    pub entry: Entry,
    pub movements: Vec<Movement>,
}

#[derive(Clone, Copy)]
enum Appointment<'a> {
    Record(&'a Record),
    Sanction(AccountStatus),
    Deadline,
}

impl Changes {
    pub fn extend(&mut self, later: Self) {
        self.entries.extend(later.entries);
        self.records.extend(later.records);
        self.created.extend(later.created);
        self.statements.extend(later.statements);
        self.events.extend(later.events);
    }

    /// The tokens to reserve, each with its entry's sequence number or its statement's cycle.
    pub fn new_tokens(&self) -> impl Iterator<Item = (Kind, &Token, Option<i64>)> {
        let entries =
            self.entries.iter().map(|Posted { entry, .. }| (Kind::Entry, &entry.token, Some(entry.sequence)));
        let statements =
            self.statements.iter().map(|it| (Kind::Statement, &it.token, Some(it.cycle.number.into())));
        let others = self.created.iter().filter_map(|(kind, token)| Some((kind.reserved_as()?, token, None)));
        entries.chain(statements).chain(others)
    }
}

impl Book {
    /// The caller adds what its commands refer to, and every record that is due.
    pub fn new(account: Account) -> Self {
        Self {
            account,
            entries: HashMap::new(),
            records: HashMap::new(),
            absent: HashSet::new(),
            waiting: BTreeMap::new(),
            unsaved: None,
        }
    }

    /// A book for the account that `new` describes. Executing its command completes it.
    pub fn open(
        id: AccountId,
        token: Option<Token>,
        new: &NewAccount,
        context: &Context,
    ) -> Result<Self, Refusal> {
        let account = Account::new(id, token.unwrap_or_else(context.new_token), new, context)?;
        let changes = Changes { created: vec![(Kind::Account, account.token.clone())], ..Changes::default() };
        Ok(Self { unsaved: Some(changes), ..Self::new(account) })
    }

    pub fn add_entry(&mut self, entry: Entry) {
        self.entries.insert(entry.token.clone(), entry);
    }

    pub fn add_record(&mut self, record: Record) {
        let slot = |record: &Record| record.lifecycle().due_at().map(|due_at| (due_at, record.ordinal));
        let key = record.key();
        if let Some(old) = self.records.get(&key).and_then(slot) {
            self.waiting.remove(&old);
        }
        self.waiting.extend(slot(&record).map(|slot| (slot, key.clone())));
        self.records.insert(key, record);
    }

    /// Answers a [`Halt::Needs`] with those of the records that exist.
    pub fn supply(&mut self, needed: Vec<RecordKey>, found: impl IntoIterator<Item = Record>) {
        found.into_iter().for_each(|record| self.add_record(record));
        self.absent.extend(needed.into_iter().filter(|key| !self.records.contains_key(key)));
    }

    pub fn knows(&self, key: &RecordKey) -> bool {
        self.records.contains_key(key) || self.absent.contains(key)
    }

    /// Keeps only what the next posting is sure to need.
    pub fn keep_only_cards(&mut self) {
        let is_crowded = self.records.len() > CARDS_REMEMBERED_MAX;
        self.records.retain(|(kind, _), _| *kind == Kind::Card && !is_crowded);
        self.records.shrink_to_fit();
        (self.entries, self.absent, self.waiting) = Default::default();
    }

    pub(super) fn into_account(self) -> Account {
        self.account
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    pub fn entry(&self, token: &Token) -> Option<&Entry> {
        let mut unsaved =
            self.unsaved.iter().flat_map(|changes| &changes.entries).map(|posted| &posted.entry);
        self.entries.get(token).or_else(|| unsaved.rfind(|entry| entry.token == *token))
    }

    pub fn record(&self, key: &RecordKey) -> Option<&Record> {
        self.records.get(key)
    }

    /// `None` if not even the account has changed.
    pub fn take_unsaved(&mut self) -> Option<Changes> {
        self.unsaved.take()
    }

    pub(super) fn now(&self, context: &Context) -> Timestamp {
        context.now.max(self.account.written_at)
    }

    /// Does what is due, then the command. What was due stays done even if the command is refused.
    pub fn execute(&mut self, command: &Command, context: &Context) -> Result<Outcome, Halt> {
        let caught_up = self.catch_up(context);
        if matches!(command.action, Action::CatchUp) {
            return Ok(caught_up);
        }
        let mut draft = Draft::new(self, context);
        let outcome = command.decide(&mut draft)?;
        let now = draft.now;
        delinquency::review(&mut draft, now, false);
        let (account, changes) = draft.finish();
        self.check_room(&account)?;
        self.keep(account, changes);
        // A backdated authorization may have expired already.
        self.catch_up(context);
        Ok(outcome)
    }

    /// Keeps every appointment up to now, in time order, each as if it had been kept on time.
    pub(super) fn catch_up(&mut self, context: &Context) -> Outcome {
        let (context, mut statements, mut entries) = (&Context { author: None, ..*context }, 0, 0);
        loop {
            let Some((at, appointment)) = self.next_appointment(self.now(context)) else {
                return Outcome::CaughtUp { statements, entries };
            };
            let mut draft = Draft::new(self, context);
            match appointment {
                Appointment::Record(record) => run_due(&mut draft, record, at),
                Appointment::Sanction(status) => delinquency::impose(&mut draft, status, at),
                Appointment::Deadline => billing::pass_deadline(&mut draft),
            }
            delinquency::review(&mut draft, at, matches!(appointment, Appointment::Deadline));
            let (account, changes) = draft.finish();
            statements += changes.statements.len();
            entries += changes.entries.len();
            self.keep(account, changes);
        }
    }

    /// A deadline is kept only once its instant is over, and so after anything else of that instant.
    fn next_appointment(&self, now: Timestamp) -> Option<(Timestamp, Appointment<'_>)> {
        let record = self
            .waiting
            .first_key_value()
            .map(|((at, _), key)| (*at, Appointment::Record(&self.records[key])));
        let sanction =
            self.account.delinquency.sanction.map(|(at, status)| (at, Appointment::Sanction(status)));
        let deadline =
            Some((self.account.billing.next_deadline(), Appointment::Deadline)).filter(|(at, _)| *at < now);
        [record, sanction, deadline]
            .into_iter()
            .flatten()
            .filter(|(at, _)| *at <= now)
            .min_by_key(|(at, _)| *at)
    }

    /// An account at a limit can still be paid down.
    fn check_room(&self, after: &Account) -> Result<(), Refusal> {
        let exposure = |account: &Account| account.balance.abs().max(account.hold);
        if exposure(after) > BALANCE_MAX.max(exposure(&self.account)) {
            return Err(Refusal::conflict(
                "amount",
                format!("would take the balance or hold beyond {BALANCE_MAX}"),
            ));
        }
        if after.last_sequence > ENTRIES_PER_ACCOUNT_MAX.max(self.account.last_sequence) {
            return Err(Refusal::conflict(
                "account_token",
                format!("has its {ENTRIES_PER_ACCOUNT_MAX} entries"),
            ));
        }
        Ok(())
    }

    fn keep(&mut self, account: Account, changes: Changes) {
        self.account = account;
        changes.records.values().for_each(|record| self.add_record(record.clone()));
        match &mut self.unsaved {
            Some(unsaved) => unsaved.extend(changes),
            none => *none = Some(changes),
        }
    }
}

/// Each of these leaves the record with a later time or none, which is what ends the catch-up.
fn run_due(draft: &mut Draft, record: &Record, at: Timestamp) {
    if let Some(authorization) = record.typed() {
        card_event::expire(draft, authorization, at);
    } else if let Some(mut payment) = record.typed() {
        payment::release_hold(draft, &mut payment, at);
    } else if let Some(schedule) = record.typed() {
        autopay::run(draft, schedule, at);
    } else {
        unreachable!("a {} is never due", record.kind().noun());
    }
}
