//! A rule's working copy of an account. Every entry, record, statement and event is made here.

use super::account::Account;
use super::activity::{CycleDay, Flow, Placement};
use super::balances::{BalanceType, Part};
use super::book::{Book, Changes, Context, Posted, RecordKey};
use super::cycle::Cycle;
use super::entry::{Detail, Entry, Link};
use super::entry_type::{EntryType, Group};
use super::event::{Event, EventKind};
use super::period::Period;
use super::policy::Policy;
use super::pricing::Pricing;
use super::record::{Kind, Record, Resource};
use super::refusal::Refusal;
use super::statement::Statement;
use crate::clock::Timestamp;
use crate::money::Money;
use crate::text::{Text, Token};

pub struct Draft<'a> {
    pub account: Account,
    pub now: Timestamp,
    book: &'a Book,
    context: &'a Context<'a>,
    changes: Changes,
}

/// An entry as a rule asks for it. Its effects follow from its type.
pub struct Posting {
    pub entry_type: EntryType,
    pub group: Group,
    pub amount: Money,
    /// The part of the hold that this entry's chain is responsible for.
    pub held: Money,
    pub token: Option<Token>,
    pub link: Option<Link>,
    /// The card and its user.
    pub card: Option<(Token, Token)>,
    pub memo: Text,
    pub detail: (Token, Detail),
    pub counts: Counts,
    pub requested_at: Timestamp,
    pub impact_at: Timestamp,
}

/// How an entry enters a period.
#[derive(Clone, Copy)]
pub enum Counts {
    /// As its group and sign say, on its own day, or the open cycle's first if that is later.
    Usually,
    /// On that same day, as this flow.
    Like(Flow),
    /// In a closed period, this needs a replay.
    As(Placement),
    Never,
}

/// Why a rule stopped.
#[derive(Debug)]
pub enum Halt {
    Refused(Refusal),
    /// The caller is to load these records and try again.
    Needs(Vec<RecordKey>),
}

impl From<Refusal> for Halt {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl Posting {
    pub fn new(
        entry_type: EntryType,
        amount: Money,
        at: Timestamp,
        memo: Text,
        detail: (Token, Detail),
    ) -> Self {
        Self {
            entry_type,
            group: entry_type.usual_group(),
            amount,
            held: Money::ZERO,
            token: None,
            link: None,
            card: None,
            memo,
            detail,
            counts: Counts::Usually,
            requested_at: at,
            impact_at: at,
        }
    }

    /// An entry whose detail is `record`.
    pub fn about<T: Resource>(
        record: &Record<T>,
        entry_type: EntryType,
        amount: Money,
        at: Timestamp,
        memo: Text,
    ) -> Self {
        Self::new(entry_type, amount, at, memo, (record.token.clone(), Detail::Record(T::KIND)))
    }
}

impl<'a> Draft<'a> {
    pub fn new(book: &'a Book, context: &'a Context<'a>) -> Self {
        let now = book.now(context);
        let account = Account { written_at: now, ..book.account().clone() };
        Self { account, now, book, context, changes: Changes::default() }
    }

    pub fn finish(self) -> (Account, Changes) {
        (self.account, self.changes)
    }

    pub fn policy(&self) -> &'a Policy {
        self.context.policy
    }

    pub fn new_token(&self) -> Token {
        (self.context.new_token)()
    }

    pub fn pricing(&self) -> Pricing<'_> {
        Pricing { terms: &self.account.terms, index_rates: self.context.index_rates }
    }

    /// The open cycle.
    pub fn cycle(&self) -> Cycle {
        self.account.billing.period.cycle
    }

    pub fn cycle_number_at(&self, instant: Timestamp) -> u32 {
        self.account.terms.calendar.number_at(instant, &self.cycle())
    }

    /// The day of the open cycle on which `instant` counts.
    pub fn open_day(&self, instant: Timestamp) -> CycleDay {
        CycleDay(self.cycle().number, self.account.terms.calendar.day_index(&self.cycle(), instant))
    }

    /// An entry that the command names.
    pub fn entry(&self, field: &'static str, token: &Token) -> Result<&'a Entry, Refusal> {
        self.book.entry(token).ok_or_else(|| Refusal::not_found(field, Kind::Entry, token))
    }

    pub fn first_entry(&self) -> Option<&Entry> {
        self.changes.entries.first().map(|posted| &posted.entry)
    }

    /// A record that the command names, or that an entry it names leans on.
    pub fn find<T: Resource>(&self, token: &Token) -> Option<Record<T>> {
        let key = (T::KIND, token.clone());
        self.changes.records.get(&key).or_else(|| self.book.record(&key))?.typed()
    }

    pub fn require<T: Resource>(&self, field: &'static str, token: &Token) -> Result<Record<T>, Refusal> {
        self.find(token).ok_or_else(|| Refusal::not_found(field, T::KIND, token))
    }

    /// Any record, which may have to be loaded first.
    pub fn fetch<T: Resource>(&self, token: &Token) -> Result<Option<Record<T>>, Halt> {
        Ok(self.fetch_all([token.clone()])?.pop().flatten())
    }

    pub fn fetch_all<T: Resource>(
        &self,
        tokens: impl IntoIterator<Item = Token>,
    ) -> Result<Vec<Option<Record<T>>>, Halt> {
        let keys: Vec<_> = tokens.into_iter().map(|token| (T::KIND, token)).collect();
        let unknown: Vec<_> = keys.iter().filter(|key| !self.book.knows(key)).cloned().collect();
        if unknown.is_empty() {
            Ok(keys.iter().map(|(_, token)| self.find(token)).collect())
        } else {
            Err(Halt::Needs(unknown))
        }
    }

    pub fn load_period(&self, cycle: u32) -> Result<(), Halt> {
        self.fetch_all::<Period>((cycle != self.cycle().number).then(|| Period::token(cycle))).map(drop)
    }

    /// The open period, or a closed one that has been loaded.
    pub fn change_period<T>(&mut self, cycle: u32, change: impl FnOnce(&mut Period) -> T) -> T {
        if cycle == self.cycle().number {
            return change(&mut self.account.billing.period);
        }
        let mut period = self.find::<Period>(&Period::token(cycle)).expect("every closed cycle has a period");
        let result = change(&mut period);
        self.update(&mut period);
        result
    }

    fn placement(&self, posting: &Posting, impact: Money) -> Option<Placement> {
        let slice = |part| self.account.terms.slice(posting.group.balance_type(), part, posting.impact_at);
        let flow = match (posting.counts, posting.group, impact.is_positive()) {
            _ if impact.is_zero() => return None,
            (Counts::Never, ..) => return None,
            (Counts::As(placement), ..) => return Some(placement),
            (Counts::Like(flow), ..) => flow,
            (_, Group::Fee, _) => Flow::Fee(slice(Part::Fees)),
            (_, Group::Reward, false) => Flow::Reward,
            (_, _, true) => Flow::Debit(slice(Part::Principal)),
            (_, _, false) => Flow::Credit(BalanceType::Purchase, Part::Principal),
        };
        Some(self.open_day(posting.impact_at).with(flow))
    }

    pub fn post(&mut self, posting: Posting) -> Entry {
        let Posting { entry_type, amount, held, .. } = posting;
        let (balance_impact, hold_impact) =
            (entry_type.balance_impact(amount, held), entry_type.hold_impact(amount, held));
        let placement = self.placement(&posting, balance_impact);
        if let Some(Placement(CycleDay(cycle, day), flow)) = placement {
            self.change_period(cycle, |period| period.activity.record(day, flow, balance_impact));
        }
        let token = posting.token.unwrap_or_else(|| self.new_token());
        let account = &mut self.account;
        account.last_sequence += 1;
        account.balance += balance_impact;
        account.hold += hold_impact;
        let (card_token, user_token) = posting.card.unzip();
        let entry = Entry {
            sequence: account.last_sequence,
            token,
            entry_type,
            group: posting.group,
            amount,
            balance_impact,
            hold_impact,
            running_balance: account.balance,
            card_token: card_token.or_else(|| account.profile.first_card.clone()),
            user_token: user_token.unwrap_or_else(|| account.user_token.clone()),
            memo: posting.memo,
            link: posting.link,
            detail_token: posting.detail.0,
            detail: posting.detail.1,
            placement,
            requested_at: posting.requested_at,
            impact_at: posting.impact_at,
            created_at: self.now,
            created_by: self.context.author.cloned(),
        };
        account.billing.totals.record(entry.group, balance_impact);
        let movements = entry_type.movements(amount, balance_impact, account.holder_ledger());
        self.announce(EventKind::JournalEntry, &entry.token);
        // Most commands post one entry, and a batch holds thousands of these lists.
        self.changes.entries.reserve_exact(1);
        self.changes.entries.push(Posted { entry: entry.clone(), movements });
        entry
    }

    pub fn create<T: Resource>(&mut self, token: Option<Token>, body: T) -> Record<T> {
        self.account.last_ordinal += 1;
        let mut record = Record {
            token: token.unwrap_or_else(|| self.new_token()),
            ordinal: self.account.last_ordinal,
            created_at: self.now,
            updated_at: self.now,
            body,
        };
        self.changes.created.push((T::KIND, record.token.clone()));
        self.update(&mut record);
        record
    }

    pub fn update<T: Resource>(&mut self, record: &mut Record<T>) {
        record.updated_at = self.now;
        self.changes.records.insert((T::KIND, record.token.clone()), record.untyped());
    }

    pub fn issue(&mut self, statement: Statement) {
        self.announce(EventKind::Statement, &statement.token);
        self.changes.statements.push(statement);
    }

    pub fn announce(&mut self, kind: EventKind, token: &Token) {
        self.changes.events.push(Event { kind, token: token.clone(), created_at: self.now });
    }
}
