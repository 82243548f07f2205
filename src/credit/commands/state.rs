//! One account in memory: the part of it that was loaded, and the changes not yet saved.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashMapExt, HashSet, HashSetExt};

use crate::credit::model::account::Account;
use crate::credit::model::entry::{Entry, Posted};
use crate::credit::model::event::Event;
use crate::credit::model::policy::Policy;
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::{Kind, Record, RecordKey, Resource};
use crate::credit::model::statement::Statement;
use crate::credit::model::transaction::Transaction;
use crate::limits::CARDS_REMEMBERED_MAX;
use crate::values::clock::Timestamp;
use crate::values::ledger::Ledger;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::Token;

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
pub struct AccountState {
    account: Account,
    entries: HashMap<Token, Entry>,
    records: HashMap<RecordKey, Record>,
    /// Entries and records that were looked for and do not exist.
    absent: HashSet<RecordKey>,
    /// Whether everything has been loaded, so that whatever is not here does not exist.
    is_whole: bool,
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

/// Why a rule stopped.
#[derive(Debug)]
pub enum Halt {
    Refused(Refusal),
    /// These entries and records have not been loaded. The caller is to supply them and try again.
    Needs(Vec<RecordKey>),
}

impl From<Refusal> for Halt {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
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
        // A decline that is overruled before it is saved leaves its token to the entry.
        let others = self
            .created
            .iter()
            .filter(|key| !self.is_overruled(key))
            .filter_map(|(kind, token)| Some((kind.reserved_as()?, token, None)));
        entries.chain(statements).chain(others)
    }

    /// Whether an entry takes over this token from a stored decline, which a processor has overruled.
    pub fn takes_over(&self, token: &Token) -> bool {
        let key = (Kind::Decline, token.clone());
        self.is_overruled(&key) && !self.created.contains(&key)
    }

    fn is_overruled(&self, key: &RecordKey) -> bool {
        let decline = self.records.get(key).and_then(|record| Transaction::from_body(&record.body));
        decline.is_some_and(|it| !it.is_declined())
    }
}

impl AccountState {
    /// The caller adds every record that is due. Adding what its commands name spares it a [`Halt::Needs`].
    pub fn new(account: Account) -> Self {
        Self {
            account,
            entries: HashMap::new(),
            records: HashMap::new(),
            absent: HashSet::new(),
            is_whole: false,
            waiting: BTreeMap::new(),
            unsaved: None,
        }
    }

    /// The caller adds all of the account's entries and records.
    pub fn whole(account: Account) -> Self {
        Self { is_whole: true, ..Self::new(account) }
    }

    /// The state of an account that has not been stored yet.
    pub(super) fn of_new(account: Account) -> Self {
        let changes = Changes { created: vec![(Kind::Account, account.token.clone())], ..Changes::default() };
        Self { unsaved: Some(changes), ..Self::new(account) }
    }

    pub fn add_entry(&mut self, entry: Entry) {
        self.entries.insert(entry.token.clone(), entry);
    }

    pub fn add_record(&mut self, record: Record) {
        let slot = |record: &Record| record.lifecycle().due_at.map(|due_at| (due_at, record.ordinal));
        let key = record.key();
        if let Some(old) = self.records.get(&key).and_then(slot) {
            self.waiting.remove(&old);
        }
        self.waiting.extend(slot(&record).map(|slot| (slot, key.clone())));
        self.records.insert(key, record);
    }

    /// Ends the answer to a [`Halt::Needs`]: those of the keys that have not been added do not exist.
    pub fn mark_rest_absent(&mut self, needed: Vec<RecordKey>) {
        let missing: Vec<_> = needed.into_iter().filter(|key| !self.knows(key)).collect();
        self.absent.extend(missing);
    }

    /// Whether an entry or record has been loaded, or is known not to exist.
    pub fn knows(&self, key: &RecordKey) -> bool {
        let (kind, token) = key;
        let is_loaded =
            if *kind == Kind::Entry { self.entry(token).is_some() } else { self.records.contains_key(key) };
        is_loaded || self.is_whole || self.absent.contains(key)
    }

    /// Keeps only what the next posting is sure to need.
    pub fn keep_only_cards(&mut self) {
        let is_crowded = self.records.len() > CARDS_REMEMBERED_MAX;
        self.records.retain(|(kind, _), _| *kind == Kind::Card && !is_crowded);
        self.records.shrink_to_fit();
        self.entries = HashMap::new();
        self.absent = HashSet::new();
        self.waiting.clear();
    }

    pub(super) fn into_account(self) -> Account {
        self.account
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    pub(super) fn entry(&self, token: &Token) -> Option<&Entry> {
        let mut unsaved =
            self.unsaved.iter().flat_map(|changes| &changes.entries).map(|posted| &posted.entry);
        self.entries.get(token).or_else(|| unsaved.rfind(|entry| entry.token == *token))
    }

    pub(super) fn record(&self, key: &RecordKey) -> Option<&Record> {
        self.records.get(key)
    }

    /// The record that is due first, and when.
    pub(super) fn first_waiting(&self) -> Option<(Timestamp, &Record)> {
        self.waiting.first_key_value().map(|((at, _), key)| (*at, &self.records[key]))
    }

    /// Takes what is waiting to be saved, or gives `None` if nothing has changed.
    pub fn take_unsaved(&mut self) -> Option<Changes> {
        self.unsaved.take()
    }

    pub(super) fn now(&self, context: &Context) -> Timestamp {
        context.now.max(self.account.written_at)
    }

    /// Panics, and so fails the command alone, if the changes do not account for the account's new figures.
    pub(super) fn keep(&mut self, account: Account, changes: Changes) {
        assert_invariants(&self.account, &account, &changes);
        self.account = account;
        changes.records.values().for_each(|record| self.add_record(record.clone()));
        match &mut self.unsaved {
            Some(unsaved) => unsaved.extend(changes),
            none => *none = Some(changes),
        }
    }
}

/// That the facts add up to the balance is asserted where they are computed, in [`super::replay`].
fn assert_invariants(before: &Account, after: &Account, changes: &Changes) {
    let mut sequence = before.last_sequence;
    let mut balance = before.balance;
    let mut hold = before.hold;
    for Posted { entry, movements } in &changes.entries {
        sequence += 1;
        balance += entry.balance_impact;
        hold += entry.hold_impact;
        let booked = movements.iter().map(|it| it.net(Ledger::CardReceivable) + it.net(Ledger::ChargeOffs));
        assert_eq!(entry.sequence, sequence, "entries are numbered without gaps");
        assert_eq!(entry.running_balance, balance, "an entry moves the balance by its impact");
        assert_eq!(entry.balance_impact, booked.sum(), "the ledger books an entry's whole impact");
    }
    assert_eq!(after.last_sequence, sequence, "every entry is kept");
    assert_eq!(after.balance, balance, "only entries move the balance");
    assert_eq!(after.hold, hold, "only entries move the hold");
    assert!((Money::ZERO..=hold).contains(&after.billing.funds.uncleared), "what has not cleared is held");
    for statement in &changes.statements {
        let added_up = statement.opening_balance + statement.totals.net();
        assert_eq!(statement.closing_balance, added_up, "a statement adds up");
        assert!(statement.minimum_payment <= added_up.at_least_zero(), "no more is asked for than is owed");
    }
}
