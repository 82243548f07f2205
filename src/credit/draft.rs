//! A rule's working copy of an account. Every entry, record, statement and event is made here.

use super::account::Account;
use super::book::{Book, Changes, Context, Posted};
use super::entry::{Detail, Entry, Link};
use super::entry_type::{EntryType, Group};
use super::event::{Event, EventKind};
use super::policy::Policy;
use super::record::{Record, Resource};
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
    pub requested_at: Timestamp,
    pub impact_at: Timestamp,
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

    pub fn entry(&self, token: &Token) -> Option<&'a Entry> {
        self.book.entry(token)
    }

    pub fn find<T: Resource>(&self, token: &Token) -> Option<Record<T>> {
        let key = (T::KIND, token.clone());
        self.changes.records.get(&key).or_else(|| self.book.record(&key))?.typed()
    }

    pub fn require<T: Resource>(&self, field: &'static str, token: &Token) -> Result<Record<T>, Refusal> {
        self.find(token).ok_or_else(|| Refusal::not_found(field, T::KIND, token))
    }

    /// When a request counts: now, unless it names an earlier time that is still open to change.
    pub fn impact_time(&self, asked: Option<Timestamp>) -> Result<Timestamp, Refusal> {
        let (earliest, now) = (self.account.billing.earliest_impact(), self.now);
        match asked {
            None => Ok(now),
            Some(instant) if (earliest..=now).contains(&instant) => Ok(instant),
            Some(_) => Err(Refusal::invalid(
                "impact_time",
                format!(
                    "must be from {earliest} to {now}: in the open cycle, after any due date that has passed"
                ),
            )),
        }
    }

    pub fn post(&mut self, posting: Posting) -> Entry {
        let Posting { entry_type, amount, held, .. } = posting;
        let token = posting.token.unwrap_or_else(|| self.new_token());
        let account = &mut self.account;
        let (balance_impact, hold_impact) =
            (entry_type.balance_impact(amount, held), entry_type.hold_impact(amount, held));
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
            requested_at: posting.requested_at,
            impact_at: posting.impact_at,
            created_at: self.now,
        };
        account.billing.activity.record(&entry, &account.terms.calendar, &account.billing.cycle);
        let movements = entry_type.movements(amount, balance_impact, account.holder_ledger());
        self.announce(EventKind::JournalEntry, &entry.token);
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
        self.account.last_event += 1;
        let event =
            Event { sequence: self.account.last_event, kind, token: token.clone(), created_at: self.now };
        self.changes.events.push(event);
    }
}
