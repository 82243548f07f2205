//! One account in memory, with a clock to move and everything it has written.

use std::cell::Cell;

use chrono::NaiveDate;
use chrono::NaiveDateTime;
use chrono_tz::Tz;
use serde::de::DeserializeOwned;

use crate::credit::audit::Audit;
use crate::credit::billing::arrears::Arrears;
use crate::credit::billing::bill::Bill;
use crate::credit::billing::computation::{compute, open_bill};
use crate::credit::billing::rates::Pricing;
use crate::credit::commands::account::{AccountChange, NewAccount, Takeover};
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::command::{Action, Command, Outcome};
use crate::credit::commands::payoff;
use crate::credit::commands::schedule::NewStep;
use crate::credit::commands::state::{AccountState, Changes, Context, Halt};
use crate::credit::commands::terms::TermsChange;
use crate::credit::model::account::{Account, AccountStatus, Labels};
use crate::credit::model::adjustment::Adjustment;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::delinquency::Delinquency;
use crate::credit::model::dispute::{DisputeCategory, DisputeStatus, DisputeTransition, NewDispute};
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::{FeeRate, FeeType};
use crate::credit::model::interest::CycleType;
use crate::credit::model::payment::{NewPayment, PaymentMethod, PaymentStatus, PaymentTransition};
use crate::credit::model::period::Period;
use crate::credit::model::policy::Policy;
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::{Kind, Record, RecordKey, Resource};
use crate::credit::model::standing::PenaltyHistory;
use crate::credit::model::statement::Statement;
use crate::credit::model::transaction::{OriginalCurrency, Transaction};
use crate::settings::default_policy;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::money::{Money, Percent};
use crate::values::refusal::Refusal;
use crate::values::text::Token;

pub fn number<T: DeserializeOwned>(text: &str) -> T {
    serde_json::from_str(text).unwrap()
}

pub fn money(text: &str) -> Money {
    number(text)
}

/// A time in New York. A bare date is its noon.
pub fn at(local: &str) -> Timestamp {
    let local = if local.contains('T') { local.to_owned() } else { format!("{local}T12:00:00") };
    let local: NaiveDateTime = local.parse().unwrap();
    Timestamp::at_or_before(local.and_local_timezone(Tz::America__New_York).earliest().unwrap().to_utc())
}

pub fn account(apr: &str) -> NewAccount {
    NewAccount {
        user_token: "holder".parse().unwrap(),
        credit_limit: money("10000"),
        active: true,
        labels: Labels::default(),
        time_zone: None,
        cycle_day: None,
        due_day: None,
        terms: TermsChange::default(),
        takeover: None,
    }
    .with_apr(BalanceType::Purchase, apr)
}

impl NewAccount {
    pub fn with_fee(mut self, fee_type: FeeType, amount: &str) -> Self {
        let rate = amount
            .strip_suffix('%')
            .map_or_else(|| FeeRate::Flat(money(amount)), |it| FeeRate::Percentage(number(it)));
        self.terms.fees.insert(fee_type, NewStep::from_now(rate));
        self
    }

    pub fn with_apr(mut self, kind: BalanceType, apr: &str) -> Self {
        self.terms.aprs.insert(kind, NewStep::from_now(number::<Percent>(apr).into()));
        self
    }

    pub fn with_terms(mut self, change: impl FnOnce(&mut TermsChange)) -> Self {
        change(&mut self.terms);
        self
    }

    pub fn with_cash_back(self, percent: &str) -> Self {
        self.with_terms(|terms| terms.cash_back = Some(Some(FeeRate::Percentage(number(percent)))))
    }

    pub fn limited_to(self, limit: &str) -> Self {
        Self { credit_limit: money(limit), ..self }
    }

    pub fn revolving(self, balance: &str) -> Self {
        let takeover =
            Takeover { statement_balance: money(balance), minimum_payment_due: Money::ZERO, revolving: true };
        Self { takeover: Some(takeover), ..self }
    }

    pub fn due_on(self, day: u32) -> Self {
        Self { due_day: Some(day), ..self }
    }
}

/// All that an account's future depends on, apart from its terms.
#[derive(Debug, PartialEq)]
pub struct Situation {
    balance: Money,
    status: AccountStatus,
    cycle_type: CycleType,
    unpaid_balance: Money,
    arrears: Arrears,
    delinquency: Delinquency,
    first_year_room: Money,
    penalties: PenaltyHistory,
}

#[derive(Clone)]
pub struct Rig {
    account: Account,
    pub now: Timestamp,
    pub policy: Policy,
    pub index_rates: Vec<IndexRate>,
    pub card: Token,
    pub written: Changes,
    /// What the last command had to ask for.
    pub loaded: Vec<RecordKey>,
    pub opening_limit: Money,
    tokens: Cell<u32>,
}

impl Rig {
    pub fn open(local: &str, new: NewAccount) -> Self {
        Self::open_at(at(local), new)
    }

    pub fn open_at(now: Timestamp, new: NewAccount) -> Self {
        Self::open_under(now, new, default_policy())
    }

    pub fn open_under(now: Timestamp, new: NewAccount, policy: Policy) -> Self {
        let context = Context {
            author: None,
            now,
            policy: &policy,
            index_rates: &[],
            new_token: &|| "account".parse().unwrap(),
        };
        let state = crate::credit::commands::account::open(AccountId(1), None, &new, &context).unwrap();
        let card: Token = "card".parse().unwrap();
        let mut rig = Self {
            account: state.account().clone(),
            now,
            policy,
            index_rates: Vec::new(),
            card: card.clone(),
            written: Changes::default(),
            loaded: Vec::new(),
            opening_limit: new.credit_limit,
            tokens: Cell::new(0),
        };
        let user_token = new.user_token.clone();
        rig.run(Action::Open(Box::new(new))).unwrap();
        rig.execute(Some(card), Action::IssueCard { user_token }).unwrap();
        rig
    }

    pub fn execute(&mut self, token: Option<Token>, action: Action) -> Result<Outcome, Refusal> {
        let new_token = || format!("t{}", self.tokens.replace(self.tokens.get() + 1)).parse().unwrap();
        let context = Context {
            author: None,
            now: self.now,
            policy: &self.policy,
            index_rates: &self.index_rates,
            new_token: &new_token,
        };
        let command = Command { account: None, token, action };
        // As in the engine, a command starts with only what is due, and must ask for the rest.
        let mut state = AccountState::new(self.account.clone());
        let due = self.written.records.values().filter(|record| record.lifecycle().due_at.is_some());
        due.for_each(|record| state.add_record(record.clone()));
        let mut loaded = Vec::new();
        let result = loop {
            match state.execute(&command, &context) {
                Ok(outcome) => break Ok(outcome),
                Err(Halt::Refused(refusal)) => break Err(refusal),
                Err(Halt::Needs(keys)) => {
                    loaded.extend(keys.clone());
                    self.supply(&mut state, keys);
                }
            }
        };
        self.loaded = loaded;
        self.account = state.account().clone();
        self.written.extend(state.take_unsaved().unwrap_or_default());
        result
    }

    fn supply(&self, state: &mut AccountState, keys: Vec<RecordKey>) {
        for key @ (kind, token) in &keys {
            let entry = self.entries().rfind(|entry| *kind == Kind::Entry && entry.token == *token);
            entry.into_iter().for_each(|entry| state.add_entry(entry.clone()));
            self.written.records.get(key).into_iter().for_each(|record| state.add_record(record.clone()));
        }
        state.mark_rest_absent(keys);
    }

    pub fn run(&mut self, action: Action) -> Result<Outcome, Refusal> {
        self.execute(None, action)
    }

    /// Runs an action that makes a record, and gives the record's token.
    pub fn make(&mut self, action: Action) -> Result<Token, Refusal> {
        match self.run(action)? {
            Outcome::Record(record) => Ok(record.token),
            other => panic!("not a record: {other:?}"),
        }
    }

    pub fn on(&mut self, local: &str) -> &mut Self {
        self.wait_until(at(local));
        self
    }

    pub fn wait_until(&mut self, now: Timestamp) {
        self.now = now;
        self.run(Action::CatchUp).unwrap();
    }

    pub fn send(&mut self, event: CardEvent) -> Result<Transaction, Refusal> {
        match self.run(Action::CardEvent(Box::new(event)))? {
            Outcome::Transaction(transaction) => Ok(*transaction),
            other => panic!("not a transaction: {other:?}"),
        }
    }

    pub fn event(&self, name: &str, amount: &str) -> CardEvent {
        CardEvent {
            card_token: Some(self.card.clone()),
            amount: Some(money(amount)),
            ..CardEvent::named(name).unwrap()
        }
    }

    pub fn start(&mut self, name: &str, amount: &str) -> Transaction {
        self.send(self.event(name, amount)).unwrap()
    }

    pub fn follow(
        &mut self,
        preceding: &Transaction,
        name: &str,
        amount: &str,
    ) -> Result<Transaction, Refusal> {
        self.send(self.event(name, amount).after(preceding))
    }

    pub fn buy(&mut self, amount: &str) -> Transaction {
        self.start("authorization.clearing", amount)
    }

    pub fn buy_abroad(&mut self, amount: &str) -> Transaction {
        let mut event = self.event("authorization.clearing", amount);
        event.detail.original_currency = Some(euros());
        self.send(event).unwrap()
    }

    pub fn pay(&mut self, amount: &str) -> Token {
        self.make(Action::Pay(Box::new(payment(money(amount), PaymentMethod::Cash)))).unwrap()
    }

    pub fn pay_as_of(&mut self, amount: &str, local: &str) -> Token {
        let late = NewPayment { impact_at: Some(at(local)), ..payment(money(amount), PaymentMethod::Cash) };
        self.make(Action::Pay(Box::new(late))).unwrap()
    }

    pub fn move_payment(&mut self, token: &Token, status: PaymentStatus) {
        self.run(Action::TransitionPayment(Box::new(PaymentTransition::new(token, status)))).unwrap();
    }

    pub fn dispute(&mut self, clearing: &Token, amount: &str) -> Result<Token, Refusal> {
        self.make(dispute(clearing, money(amount)))
    }

    pub fn resolve(&mut self, dispute: &Token, status: DisputeStatus, amount: Option<&str>) {
        self.run(resolution(dispute, status, amount.map(money))).unwrap();
    }

    pub fn update(&mut self, change: impl FnOnce(&mut TermsChange)) -> Result<Outcome, Refusal> {
        let mut update = AccountChange::default();
        change(&mut update.terms);
        self.run(Action::Update(Box::new(update)))
    }

    pub fn payoff(&self, day: NaiveDate) -> Money {
        let context = Context {
            author: None,
            now: self.now,
            policy: &self.policy,
            index_rates: &self.index_rates,
            new_token: &Token::generate,
        };
        payoff::quote(self.account().clone(), day, &context).unwrap().amount
    }

    pub fn record<T: Resource>(&self, token: &Token) -> Record<T> {
        self.written.records[&(T::KIND, token.clone())].typed().unwrap()
    }

    pub fn first_of(&self, entry_type: EntryType) -> Token {
        self.entries().find(|entry| entry.entry_type == entry_type).unwrap().token.clone()
    }

    pub fn become_(&mut self, status: AccountStatus) {
        self.run(Action::Transition(status)).unwrap();
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    pub fn records<T: Resource>(&self) -> impl Iterator<Item = Record<T>> {
        self.written.records.values().filter_map(Record::typed)
    }

    /// Oldest first, and the open one last.
    pub fn periods(&self) -> Vec<Period> {
        self.records::<Period>()
            .map(|record| record.body)
            .chain([self.account.billing.period.clone()])
            .collect()
    }

    pub fn bills(&self) -> Vec<Bill> {
        let pricing = Pricing { terms: &self.account.terms, index_rates: &self.index_rates };
        compute(&Vec::from_iter(&self.periods()), pricing, self.now)
    }

    /// The entries that move the balance, for the message of a failure.
    pub fn journal(&self) -> String {
        let line = |it: &Entry| {
            let Entry { created_at, impact_at, entry_type, balance_impact, token, .. } = it;
            let related = it.link.as_ref().map_or("", |link| link.related.as_str());
            format!(
                "{created_at} {impact_at} {entry_type} {balance_impact} {token} {related} {}\n",
                it.memo.as_str()
            )
        };
        self.entries().filter(|entry| !entry.balance_impact.is_zero()).map(line).collect()
    }

    pub fn situation(&self) -> Situation {
        let Account { balance, status, delinquency, .. } = self.account;
        let Bill { cycle_type, unpaid_balance, arrears, first_year_room, opening, .. } = self.bill();
        Situation {
            balance,
            status,
            cycle_type,
            unpaid_balance,
            arrears,
            delinquency,
            first_year_room,
            penalties: opening.penalties,
        }
    }

    /// The open cycle's bill.
    pub fn bill(&self) -> Bill {
        open_bill(&self.account)
    }

    #[track_caller]
    pub fn assert_balance_and_hold(&self, balance: &str, hold: &str) {
        assert_eq!((self.account().balance, self.account().hold), (money(balance), money(hold)));
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.written.entries.iter().map(|posted| &posted.entry)
    }

    pub fn last_entry(&self) -> &Entry {
        self.entries().next_back().unwrap()
    }

    pub fn amounts(&self, entry_type: EntryType) -> Vec<String> {
        self.entries()
            .filter(|entry| entry.entry_type == entry_type)
            .map(|entry| entry.amount.to_string())
            .collect()
    }

    pub fn last_statement(&self) -> &Statement {
        self.written.statements.last().unwrap()
    }

    pub fn audit(&self) -> Vec<String> {
        let mut audit = Audit::new(self.account().clone(), self.written.statements.clone());
        self.written.entries.iter().for_each(|posted| audit.entry(posted));
        self.written.records.values().for_each(|record| audit.record(record));
        audit.finish(&self.index_rates).differences
    }
}

pub fn euros() -> OriginalCurrency {
    OriginalCurrency { code: "EUR".into(), amount: None, conversion_rate: None }
}

pub fn payment(amount: Money, method: PaymentMethod) -> NewPayment {
    NewPayment::new(amount, method, "Payment".into())
}

pub fn dispute(clearing: &Token, amount: Money) -> Action {
    Action::OpenDispute(Box::new(NewDispute {
        entry_token: clearing.clone(),
        amount,
        category: DisputeCategory::Fraud,
        notes: None,
    }))
}

pub fn resolution(dispute: &Token, status: DisputeStatus, amount: Option<Money>) -> Action {
    Action::ResolveDispute(Box::new(DisputeTransition {
        dispute_token: dispute.clone(),
        status,
        amount,
        notes: None,
    }))
}

pub fn adjustment(entry: Option<&Token>, amount: Money) -> Action {
    let adjustment = Adjustment::new(EntryType::Adjustment, amount, "Courtesy".into());
    Action::Adjust(Box::new(Adjustment { original_entry: entry.cloned(), ..adjustment }))
}

impl CardEvent {
    pub fn after(mut self, preceding: &Transaction) -> Self {
        self.detail.preceding = Some(preceding.token.clone());
        self
    }
}
