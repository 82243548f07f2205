//! Rebuilds an account from its journal, and reports where what is stored beside it differs.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Debug;

use super::commands::recompute;
use crate::credit::billing::bill::Difference;
use crate::credit::billing::computation::compute;
use crate::credit::billing::rates::Pricing;
use crate::credit::commands::recompute::Finding;
use crate::credit::model::account::{Account, AheadOfClose, Funds};
use crate::credit::model::activity::{Activity, Portion, Position};
use crate::credit::model::entry::{Entry, Posted};
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::period::Period;
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::Record;
use crate::credit::model::statement::{EntryRun, Statement, Totals};
use crate::values::ledger::Ledger;
use crate::values::money::Money;

/// After one bad entry every later running balance differs too, and the first few say it all.
const DIFFERENCES_MAX: usize = 10;

/// Takes the entries in order and one at a time, so that an account of any size fits in memory.
pub struct Audit {
    account: Account,
    /// The statements whose entries have not all been seen, oldest first.
    statements: VecDeque<Statement>,
    sequence: i64,
    balance: Money,
    hold: Money,
    held_by_records: Money,
    funds: Funds,
    written_off: Money,
    /// These three are of the statement or open cycle that the entries have reached.
    opening_balance: Money,
    totals: Totals,
    interest_charged: Money,
    /// The authorizations that went ahead of the close before, and of the one that comes next.
    carried_in: Option<EntryRun>,
    ahead_of_close: Option<AheadOfClose>,
    /// Each cycle's debits and credits, rebuilt from the journal.
    activity: BTreeMap<u32, Activity>,
    /// The closed periods as stored.
    periods: BTreeMap<u32, Period>,
    differences: Vec<String>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Report {
    /// Where what is stored disagrees with the journal, which is damage.
    pub differences: Vec<String>,
    /// Charges that the first release got wrong. They are not damage.
    pub findings: Vec<Finding>,
}

impl Audit {
    pub fn new(account: Account, statements: Vec<Statement>) -> Self {
        let mut audit = Self {
            account,
            statements: statements.into(),
            sequence: 0,
            balance: Money::ZERO,
            hold: Money::ZERO,
            held_by_records: Money::ZERO,
            funds: Funds::default(),
            written_off: Money::ZERO,
            opening_balance: Money::ZERO,
            totals: Totals::default(),
            interest_charged: Money::ZERO,
            carried_in: None,
            ahead_of_close: None,
            activity: BTreeMap::new(),
            periods: BTreeMap::new(),
            differences: Vec::new(),
        };
        audit.check_finished_statements();
        audit
    }

    pub fn entry(&mut self, Posted { entry, movements }: &Posted) {
        let name = |what: &str| format!("entry {}: {what}", entry.token);
        let Entry { entry_type, amount, balance_impact: impact, .. } = *entry;
        self.compare(|| name("sequence number"), entry.sequence, self.sequence + 1);
        self.compare(
            || name("balance impact"),
            impact,
            entry_type.balance_impact(amount, -entry.hold_impact),
        );
        self.sequence = entry.sequence;
        self.balance += impact;
        self.hold += entry.hold_impact;
        self.funds.record(entry);
        self.compare(|| name("running balance"), entry.running_balance, self.balance);

        // A charge-off can come and go without an entry, so the movements say what was written off. The sum
        // of that is checked at the end.
        let written_off: Money = movements.iter().map(|movement| movement.net(Ledger::ChargeOffs)).sum();
        self.compare(
            || name("ledger movements"),
            movements,
            &entry_type.movements(amount, impact, written_off),
        );
        self.written_off += written_off;

        let is_upgraded = self.account.billing.upgraded.is_some_and(|it| entry.sequence <= it.last_sequence);
        for Portion { position, impact } in
            entry.placement.iter().filter(|_| !is_upgraded).flat_map(|it| it.portions(impact))
        {
            self.activity.entry(position.on.cycle).or_default().record(position, impact);
        }
        let statement = self.statements.front();
        if entry.sequence > statement.map_or(self.account.billing.after_sequence, |next| next.after_sequence)
        {
            self.totals.record(entry, statement.is_none_or(|next| next.counts_adjusted_charges));
            if entry.group == Group::Interest {
                self.interest_charged += impact;
            }
            if !is_upgraded {
                self.check_listing(entry);
            }
        } else {
            self.opening_balance = self.balance;
            let is_brought_forward = entry.sequence == 1 && entry_type == EntryType::Adjustment;
            if !is_brought_forward {
                self.report(name("is on no statement"));
            }
        }
        self.check_finished_statements();
    }

    /// An authorization that was recorded after the end of a cycle belongs to the next, even if it came before
    /// the close.
    fn check_listing(&mut self, entry: &Entry) {
        let statement = self.statements.front();
        let cycle = statement.map_or(self.account.billing.period.cycle, |next| next.cycle);
        let went_ahead = entry.entry_type == EntryType::Authorization && entry.created_at > cycle.closes_at;
        if let Some(is_listed) = statement.map(|next| next.listed().contains(entry.sequence)) {
            let name = || format!("entry {}: being listed in cycle {}", entry.token, cycle.number);
            self.compare(name, is_listed, !went_ahead);
        }
        if went_ahead {
            self.ahead_of_close = Some(AheadOfClose::including(self.ahead_of_close, entry));
        }
    }

    pub fn record(&mut self, record: &Record) {
        self.held_by_records += record.lifecycle().held;
        self.periods.extend(record.typed::<Period>().map(|period| (period.cycle.number, period.body)));
    }

    pub fn finish(mut self, index_rates: &[IndexRate]) -> Report {
        let Account { balance, hold, last_sequence, billing, .. } = self.account.clone();
        let name = |what: &'static str| move || what.to_owned();
        self.compare(name("number of entries"), last_sequence, self.sequence);
        self.compare(name("balance"), balance, self.balance);
        self.compare(name("hold"), hold, self.hold);
        self.compare(name("hold of open authorizations and payments"), self.held_by_records, self.hold);
        self.compare(name("amount charged off"), billing.written_off, self.written_off);
        self.compare(name("funds"), billing.funds, self.funds);
        self.compare(name("totals of the open cycle"), billing.totals, self.totals);
        self.compare(name("authorizations carried in"), billing.carried_in, self.carried_in);
        self.compare(name("authorizations ahead of the close"), billing.ahead_of_close, self.ahead_of_close);
        self.compare(name("number of cycles"), billing.period.cycle.number as usize, self.periods.len() + 1);
        while let Some(statement) = self.statements.pop_front() {
            self.report(format!("statement {}: some of its entries are missing", statement.token));
        }
        let findings = self.check_periods(index_rates);
        Report { differences: self.differences, findings }
    }

    /// Runs the computation over the account's whole life, and compares every cycle with it.
    fn check_periods(&mut self, index_rates: &[IndexRate]) -> Vec<Finding> {
        let account = self.account.clone();
        let closed = std::mem::take(&mut self.periods);
        let periods: Vec<_> = closed.values().chain([&account.billing.period]).collect();
        if !(1..).zip(&periods).all(|(number, period)| period.cycle.number == number) {
            return Vec::new();
        }
        let pricing = Pricing { terms: &account.terms, index_rates };
        let bills = compute(&periods, pricing, account.written_at);
        for (period, bill) in periods.iter().zip(&bills) {
            let name = |what: &str| format!("cycle {}: {what}", period.cycle.number);
            let mut activity = self.activity.remove(&period.cycle.number).unwrap_or_default();
            for total in period.upgraded_activity.iter().flat_map(Activity::totals) {
                activity.record(
                    Position { on: period.day(total.day), flow: total.flow, at: total.at },
                    total.impact,
                );
            }
            self.compare(|| name("activity"), &period.activity, &activity);
            self.compare(|| name("opening"), &period.opening, &bill.opening);
            for Difference { kind, posted, computed } in bill.differences(period) {
                self.compare(|| name(kind.name()), posted, computed);
            }
        }
        let owed = bills.last().map_or(Money::ZERO, |open| open.owed);
        self.compare(|| "what is owed".to_owned(), owed, self.balance);

        if account.billing.upgraded.is_some_and(|upgraded| upgraded.needs_recompute) {
            return recompute::findings(&account, &periods, pricing);
        }
        for finding in bills.last().into_iter().flat_map(|open| recompute::status_findings(&account, open)) {
            self.report(finding.to_string());
        }
        Vec::new()
    }

    fn check_finished_statements(&mut self) {
        while let Some(statement) = self.statements.pop_front_if(|next| next.last_sequence <= self.sequence) {
            let name = |what: &str| format!("statement {}: {what}", statement.token);
            let totals = std::mem::take(&mut self.totals);
            let interest_charged = std::mem::take(&mut self.interest_charged);
            let charges = statement.charges.iter().map(|charge| charge.amount).sum();
            self.compare(|| name("opening balance"), statement.opening_balance, self.opening_balance);
            self.compare(|| name("totals"), statement.totals, totals);
            self.compare(|| name("interest charges"), charges, interest_charged);
            self.compare(
                || name("closing balance"),
                statement.closing_balance,
                self.opening_balance + totals.net(),
            );
            self.compare(|| name("authorizations carried in"), statement.carried_in, self.carried_in);
            self.opening_balance = self.balance;
            self.carried_in = self.ahead_of_close.take().map(|ahead| ahead.entries);
        }
    }

    fn compare<T: PartialEq + Debug>(&mut self, name: impl FnOnce() -> String, stored: T, rebuilt: T) {
        if stored != rebuilt {
            self.report(format!("{} is {stored:?}, but the journal gives {rebuilt:?}", name()));
        }
    }

    fn report(&mut self, difference: String) {
        if self.differences.len() < DIFFERENCES_MAX {
            self.differences.push(difference);
        }
    }
}
