//! A command's working copy of an account. Every entry, record, statement and event is made here.

use std::collections::VecDeque;

use super::state::{AccountState, Changes, Context, Halt};
use crate::credit::billing::bill::Bill;
use crate::credit::billing::computation::compute;
use crate::credit::billing::rates::Pricing;
use crate::credit::model::account::{Account, AccountStatus};
use crate::credit::model::activity::{CycleDay, Flow, Placement, Portion, Position};
use crate::credit::model::adjustment::AdjustmentReason;
use crate::credit::model::balances::{BalanceType, Part};
use crate::credit::model::charge::ChargeId;
use crate::credit::model::cycle::Cycle;
use crate::credit::model::entry::{ChainLink, Detail, Entry, Posted};
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::event::{Event, EventKind};
use crate::credit::model::fee::FeeRate;
use crate::credit::model::period::Period;
use crate::credit::model::policy::Policy;
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::{Kind, Record, RecordKey, Resource};
use crate::credit::model::statement::Statement;
use crate::credit::model::transaction::{Authorization, Awaited, Transaction};
use crate::limits::TIMED_CREDITS_MAX;
use crate::values::clock::Timestamp;
use crate::values::ledger::Ledger;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};

pub struct Draft<'a> {
    pub account: Account,
    pub now: Timestamp,
    /// What the corrections of this command will name as their cause.
    pub cause: Cause,
    /// The closed periods that have been touched, with all those after them, oldest first.
    pub reopened: VecDeque<Record<Period>>,
    /// Levies that have been recorded and not yet posted.
    pub levied: Vec<NewLevy>,
    state: &'a AccountState,
    context: &'a Context<'a>,
    changes: Changes,
}

/// What set a replay off.
#[derive(Clone, Default)]
pub struct Cause {
    pub reason: AdjustmentReason,
    /// The token of the payment, dispute or card event.
    pub token: Option<Token>,
    /// The link that a correction takes, so that it joins the chain of the cause's entry.
    pub link: Option<ChainLink>,
    /// Whether it was a due date or a close.
    pub is_deadline: bool,
}

/// What one entry added to a levy.
#[derive(Clone, Copy)]
pub struct NewLevy {
    pub charge: ChargeId,
    pub rate: FeeRate,
    /// What a percentage was taken of.
    pub base: Money,
    pub asked: Money,
}

/// An entry as a rule asks for it. Its effects follow from its type.
pub struct Posting {
    pub entry_type: EntryType,
    pub group: Group,
    pub amount: Money,
    /// The part of the hold that this entry's chain is responsible for.
    pub held: Money,
    /// What a card event has changed in the hold of its chain.
    pub chain_impact: Money,
    pub token: Option<Token>,
    pub link: Option<ChainLink>,
    /// If these two are absent, the entry takes the account's first card and its user.
    pub card_token: Option<Token>,
    pub user_token: Option<Token>,
    pub memo: Text,
    pub detail_token: Token,
    pub detail: Detail,
    /// Where [`Draft::count`] has counted it.
    pub placement: Option<Placement>,
    pub requested_at: Timestamp,
    pub impact_at: Timestamp,
}

impl Cause {
    pub fn of(entry: &Entry, reason: AdjustmentReason) -> Self {
        Self {
            reason,
            token: Some(entry.detail_token.clone()),
            link: Some(entry.next_link()),
            is_deadline: false,
        }
    }
}

impl Posting {
    pub fn new(
        entry_type: EntryType,
        amount: Money,
        at: Timestamp,
        memo: Text,
        detail_token: Token,
        detail: Detail,
    ) -> Self {
        Self {
            entry_type,
            group: entry_type.usual_group(),
            amount,
            held: Money::ZERO,
            chain_impact: Money::ZERO,
            token: None,
            link: None,
            card_token: None,
            user_token: None,
            memo,
            detail_token,
            detail,
            placement: None,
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
        Self::new(entry_type, amount, at, memo, record.token.clone(), Detail::Record(T::KIND))
    }
}

impl<'a> Draft<'a> {
    pub fn new(state: &'a AccountState, context: &'a Context<'a>) -> Self {
        let now = state.now(context);
        Self {
            account: Account { written_at: now, ..state.account().clone() },
            now,
            cause: Cause::default(),
            reopened: VecDeque::new(),
            levied: Vec::new(),
            state,
            context,
            changes: Changes::default(),
        }
    }

    pub fn finish(self) -> (Account, Changes) {
        (self.account, self.changes)
    }

    pub fn policy(&self) -> &'a Policy {
        self.context.policy
    }

    pub fn index_rates(&self) -> &'a [IndexRate] {
        self.context.index_rates
    }

    /// The id of the API key that is asking.
    pub fn author(&self) -> Option<&'a Token> {
        self.context.author
    }

    pub fn new_token(&self) -> Token {
        (self.context.new_token)()
    }

    pub fn pricing(&self) -> Pricing<'_> {
        Pricing { terms: &self.account.terms, index_rates: self.context.index_rates }
    }

    /// The rates as they were before this command.
    pub fn earlier_pricing(&self) -> Pricing<'a> {
        Pricing { terms: &self.state.account().terms, index_rates: self.context.index_rates }
    }

    /// The sequence number that the next entry will get.
    pub fn next_sequence(&self) -> i64 {
        self.account.last_sequence + 1
    }

    pub fn first_entry(&self) -> Option<&Entry> {
        self.changes.entries.first().map(|posted| &posted.entry)
    }
}

/// Reading. `None` means that the thing does not exist; one that has only not been loaded halts the command.
impl<'a> Draft<'a> {
    pub fn find_entry(&self, token: &Token) -> Result<Option<&'a Entry>, Halt> {
        let entry = self.state.entry(token);
        if entry.is_none() {
            self.need([(Kind::Entry, token.clone())])?;
        }
        Ok(entry)
    }

    /// An entry that the request names in `field`.
    pub fn entry(&self, field: &'static str, token: &Token) -> Result<&'a Entry, Halt> {
        Ok(self.find_entry(token)?.ok_or_else(|| Refusal::not_found(field, Kind::Entry, token))?)
    }

    /// A decline has the token that its entry would have had. One that a processor has overruled does not count.
    pub fn find_decline(&self, token: &Token) -> Result<Option<Record<Transaction>>, Halt> {
        if self.state.entry(token).is_some() {
            return Ok(None);
        }
        Ok(self.find::<Transaction>(token)?.filter(|it| it.is_declined()))
    }

    /// The chain that has this token, or the one that has taken it over.
    pub fn find_authorization(&self, token: &Token) -> Result<Option<Record<Authorization>>, Halt> {
        let mut found = self.find::<Authorization>(token)?;
        // A chain is joined once, and only to one that has not been, so this ends.
        while let Some(Awaited::JoinedTo(other)) = found.as_ref().and_then(|it| it.awaited.clone()) {
            found = self.find(&other)?;
        }
        Ok(found)
    }

    pub fn find<T: Resource>(&self, token: &Token) -> Result<Option<Record<T>>, Halt> {
        let key = (T::KIND, token.clone());
        let record = self.changes.records.get(&key).or_else(|| self.state.record(&key));
        if record.is_none() {
            self.need([key])?;
        }
        Ok(record.and_then(Record::typed))
    }

    /// A record that the request names in `field`.
    pub fn require<T: Resource>(&self, field: &'static str, token: &Token) -> Result<Record<T>, Halt> {
        Ok(self.find(token)?.ok_or_else(|| Refusal::not_found(field, T::KIND, token))?)
    }

    fn need(&self, keys: impl IntoIterator<Item = RecordKey>) -> Result<(), Halt> {
        let unknown: Vec<_> = keys.into_iter().filter(|key| !self.state.knows(key)).collect();
        if unknown.is_empty() { Ok(()) } else { Err(Halt::Needs(unknown)) }
    }
}

/// The periods, and the facts in them.
impl Draft<'_> {
    /// The open cycle.
    pub fn cycle(&self) -> Cycle {
        self.account.billing.period.cycle
    }

    pub fn cycle_number_at(&self, instant: Timestamp) -> u32 {
        self.account.terms.calendar.number_at(instant, &self.cycle())
    }

    /// The day on which a debit counts: its own, or the open cycle's first if that is later.
    pub fn open_day(&self, instant: Timestamp) -> CycleDay {
        self.account.billing.period.day(self.account.terms.calendar.day_index(&self.cycle(), instant))
    }

    /// The day of `instant`, in whichever cycle that is.
    pub fn day_of(&mut self, instant: Timestamp) -> Result<CycleDay, Halt> {
        let calendar = self.account.terms.calendar;
        let period = self.period(self.cycle_number_at(instant))?;
        Ok(period.day(calendar.day_index(&period.cycle, instant)))
    }

    /// A credit counts from its own instant, however long ago.
    pub fn credit_position(&mut self, instant: Timestamp, flow: Flow) -> Result<Position, Halt> {
        let on = self.day_of(instant)?;
        let has_room = self.period(on.cycle)?.activity.totals().len() < TIMED_CREDITS_MAX;
        Ok(Position { on, flow, at: has_room.then_some(instant) })
    }

    /// A period to read or change. If it is closed, the replay after this command will start there or earlier.
    pub fn period(&mut self, number: u32) -> Result<&mut Period, Halt> {
        let open = self.cycle().number;
        if number == open {
            return Ok(&mut self.account.billing.period);
        }
        let mut from = number;
        loop {
            let first = self.reopened.front().map_or(open, |period| period.cycle.number);
            if first <= from {
                return Ok(&mut self.reopened[(number - first) as usize]);
            }
            self.need((from..first).map(|number| (Kind::Period, Period::token(number))))?;
            for earlier in (from..first).rev() {
                let period =
                    self.find::<Period>(&Period::token(earlier))?.expect("every closed cycle has a period");
                from = from.min(period.replay_from.unwrap_or(from));
                self.reopened.push_front(period);
            }
        }
    }

    /// Records an entry's balance impact as a fact, and gives the placement to post it with.
    pub fn count(&mut self, placement: impl Into<Placement>, impact: Money) -> Result<Placement, Halt> {
        let placement = placement.into();
        for Portion { position, impact } in placement.portions(impact) {
            self.period(position.on.cycle)?.activity.record(position, impact);
        }
        Ok(placement)
    }

    /// Counts a debit that arises at `instant`.
    pub fn count_debit(
        &mut self,
        kind: BalanceType,
        amount: Money,
        instant: Timestamp,
    ) -> Result<Placement, Halt> {
        let slice = self.account.terms.slice(kind, Part::Principal, instant);
        self.count(self.open_day(instant).with(Flow::Debit(slice)), amount)
    }

    /// The periods that have been reopened, and then the open one.
    pub fn periods(&self) -> Vec<&Period> {
        self.reopened.iter().map(|record| &record.body).chain([&self.account.billing.period]).collect()
    }

    /// The bills of [`Self::periods`], with the facts as they now stand.
    pub fn bills(&self, as_of: Timestamp) -> Vec<Bill> {
        compute(&self.periods(), self.pricing(), as_of)
    }

    /// The bill of one cycle, with the facts as they now stand.
    pub fn bill(&mut self, number: u32, as_of: Timestamp) -> Result<Bill, Halt> {
        self.period(number)?;
        let mut bills = self.bills(as_of);
        Ok(bills.swap_remove(bills.len() - 1 - (self.cycle().number - number) as usize))
    }
}

/// Posting entries, and creating and changing records.
impl Draft<'_> {
    pub fn post(&mut self, posting: Posting) -> Entry {
        let Posting { entry_type, amount, held, .. } = posting;
        let balance_impact = entry_type.balance_impact(amount, held);
        let hold_impact = entry_type.hold_impact(amount, held, posting.chain_impact);
        let token = posting.token.unwrap_or_else(|| self.new_token());
        let account = &mut self.account;
        // After a charge-off, what pays the debt is a recovery, and what is paid beyond it is owed to the holder.
        let debt_after = (account.balance + balance_impact).at_least_zero();
        let is_charged_off = account.status == AccountStatus::ChargeOff;
        let written_off =
            if is_charged_off { debt_after - account.balance.at_least_zero() } else { Money::ZERO };
        account.last_sequence += 1;
        account.balance += balance_impact;
        account.hold += hold_impact;
        let entry = Entry {
            sequence: account.last_sequence,
            token,
            entry_type,
            group: posting.group,
            amount,
            balance_impact,
            hold_impact,
            running_balance: account.balance,
            card_token: posting.card_token.or_else(|| account.profile.first_card.clone()),
            user_token: posting.user_token.unwrap_or_else(|| account.user_token.clone()),
            memo: posting.memo,
            link: posting.link,
            detail_token: posting.detail_token,
            detail: posting.detail,
            placement: posting.placement,
            requested_at: posting.requested_at,
            impact_at: posting.impact_at,
            created_at: self.now,
            created_by: self.context.author.cloned(),
        };
        let movements = entry_type.movements(amount, balance_impact, written_off);
        account.billing.totals.record(&entry, true);
        account.billing.funds.record(&entry);
        account.billing.written_off += movements.iter().map(|it| it.net(Ledger::ChargeOffs)).sum();
        self.announce(EventKind::JournalEntry, &entry.token);
        // Most commands post one entry, and a batch holds thousands of these lists.
        self.changes.entries.reserve_exact(1);
        self.changes.entries.push(Posted { entry: entry.clone(), movements });
        entry
    }

    pub fn create<T: Resource>(&mut self, token: Option<Token>, body: T) -> Record<T> {
        let record = self.begin(token, body);
        self.store(&record);
        record
    }

    /// Numbers a new record that is not yet complete. The caller must [`Self::update`] it.
    pub fn begin<T: Resource>(&mut self, token: Option<Token>, body: T) -> Record<T> {
        self.account.last_ordinal += 1;
        let token = token.unwrap_or_else(|| self.new_token());
        self.changes.created.push((T::KIND, token.clone()));
        Record { token, ordinal: self.account.last_ordinal, created_at: self.now, updated_at: self.now, body }
    }

    pub fn update<T: Resource>(&mut self, record: &mut Record<T>) {
        record.updated_at = self.now;
        self.store(record);
    }

    /// Saves a change that callers cannot see, and so leaves the time of its last update alone.
    pub fn store<T: Resource>(&mut self, record: &Record<T>) {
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
