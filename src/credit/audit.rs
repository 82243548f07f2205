//! Rebuilds an account from its journal, and reports where what is stored beside it differs.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Debug;
use std::sync::Arc;

use super::account::{Account, AccountStatus};
use super::activity::{Activity, CycleDay, Placement};
use super::book::Posted;
use super::entry_type::EntryType;
use super::period::{Derived, Period};
use super::pricing::{IndexRate, Pricing};
use super::record::Record;
use super::statement::{Statement, Totals};
use crate::ledger::Ledger;
use crate::money::Money;

/// After one bad entry every later running balance differs too, and the first few say it all.
const DIFFERENCES_MAX: usize = 10;

/// Takes the entries in order and one at a time, so that an account of any size fits in memory.
pub struct Audit {
    account: Account,
    /// Those whose entries have not all been seen, oldest first.
    statements: VecDeque<Statement>,
    sequence: i64,
    balance: Money,
    hold: Money,
    held_by_records: Money,
    receivable: Money,
    charged_off: bool,
    /// Of the statement or open cycle that the entries have reached.
    opening_balance: Money,
    totals: Totals,
    /// By cycle: the entries where they count, and the periods as stored.
    activity: BTreeMap<u32, Activity>,
    periods: BTreeMap<u32, Period>,
    differences: Vec<String>,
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
            receivable: Money::ZERO,
            charged_off: false,
            opening_balance: Money::ZERO,
            totals: Totals::default(),
            activity: BTreeMap::new(),
            periods: BTreeMap::new(),
            differences: Vec::new(),
        };
        audit.check_finished_statements();
        audit
    }

    pub fn entry(&mut self, Posted { entry, movements }: &Posted) {
        let name = |what: &str| format!("entry {}: {what}", entry.token);
        let (entry_type, amount, impact) = (entry.entry_type, entry.amount, entry.balance_impact);
        self.compare(|| name("sequence number"), entry.sequence, self.sequence + 1);
        self.compare(
            || name("balance impact"),
            impact,
            entry_type.balance_impact(amount, -entry.hold_impact),
        );
        self.sequence = entry.sequence;
        self.balance += impact;
        self.hold += entry.hold_impact;
        self.compare(|| name("running balance"), entry.running_balance, self.balance);

        // A charge-off with nothing owed leaves no entry, so the movements say when it happened.
        let recovers = self.account.status == AccountStatus::ChargeOff
            && self.receivable.is_zero()
            && movements.iter().any(|movement| !movement.net(Ledger::ChargeOffs).is_zero());
        self.charged_off |= recovers || entry_type == EntryType::ChargeOff;
        let holder = if self.charged_off { Ledger::ChargeOffs } else { Ledger::CardReceivable };
        self.compare(|| name("ledger movements"), movements, &entry_type.movements(amount, impact, holder));
        self.receivable += movements.iter().map(|movement| movement.net(Ledger::CardReceivable)).sum();

        if let Some(Placement(CycleDay(cycle, day), flow)) = entry.placement {
            self.activity.entry(cycle).or_default().record(day, flow, impact);
        }
        if entry.sequence
            > self.statements.front().map_or(self.account.billing.after_sequence, |next| next.after_sequence)
        {
            self.totals.record(entry.group, impact);
        } else {
            self.opening_balance = self.balance;
            let brought_forward = entry.sequence == 1 && entry_type == EntryType::Adjustment;
            if !brought_forward && self.account.status != AccountStatus::ChargeOff {
                self.report(name("is on no statement"));
            }
        }
        self.check_finished_statements();
    }

    pub fn record(&mut self, record: &Record) {
        self.held_by_records += record.lifecycle().held();
        self.periods.extend(record.typed::<Period>().map(|period| (period.cycle.number, period.body)));
    }

    pub fn finish(mut self, index_rates: &[IndexRate]) -> Vec<String> {
        let Account { balance, hold, last_sequence, billing, .. } = self.account.clone();
        let name = |what: &'static str| move || what.to_owned();
        self.compare(name("number of entries"), last_sequence, self.sequence);
        self.compare(name("balance"), balance, self.balance);
        self.compare(name("hold"), hold, self.hold);
        self.compare(name("hold of open authorizations and payments"), self.held_by_records, self.hold);
        let owed_on_ledger =
            if self.account.holder_ledger() == Ledger::ChargeOffs { Money::ZERO } else { self.balance };
        self.compare(name("card receivable"), self.receivable, owed_on_ledger);
        self.compare(name("totals of the open cycle"), billing.totals, self.totals);
        self.check_periods(index_rates);
        while let Some(statement) = self.statements.pop_front() {
            self.report(format!("statement {}: some of its entries are missing", statement.token));
        }
        self.differences
    }

    /// Computes every cycle's interest and fees again, and follows the chain of them to the balance.
    fn check_periods(&mut self, index_rates: &[IndexRate]) {
        let (terms, open) = (Arc::clone(&self.account.terms), self.account.billing.period.clone());
        let mut opening = None;
        self.compare(
            || "number of closed cycles".to_owned(),
            self.periods.len() + 1,
            open.cycle.number as usize,
        );
        for mut period in std::mem::take(&mut self.periods).into_values().chain([open]) {
            let number = period.cycle.number;
            let name = |what: &str| format!("cycle {number}: {what}");
            let activity = self.activity.remove(&number).unwrap_or_default();
            self.compare(|| name("activity"), &period.activity, &activity);
            if let Some(opening) = opening.take() {
                self.compare(|| name("opening"), &period.opening, &opening);
            }
            let Some(closing) =
                period.at_close.as_ref().map(|it| period.close(it, Pricing { terms: &terms, index_rates }))
            else {
                let owed = period.opening.balances.total() + period.activity.net() + period.late_fee();
                self.compare(|| name("what is owed"), owed, self.balance);
                continue;
            };
            for charge in Derived::ALL {
                self.compare(
                    || name(&format!("{charge:?}")),
                    period.billed(charge).amount,
                    closing.amount(charge),
                );
            }
            opening = Some(closing.next);
        }
    }

    fn check_finished_statements(&mut self) {
        while let Some(statement) = self.statements.pop_front_if(|next| next.last_sequence <= self.sequence) {
            let name = |what: &str| format!("statement {}: {what}", statement.token);
            let totals = std::mem::take(&mut self.totals);
            let charged = statement.charges.iter().map(|charge| charge.amount).sum();
            self.compare(|| name("opening balance"), statement.opening_balance, self.opening_balance);
            self.compare(|| name("totals"), statement.totals, totals);
            self.compare(|| name("interest charges"), charged, totals.interest);
            self.compare(
                || name("closing balance"),
                statement.closing_balance,
                self.opening_balance + totals.net(),
            );
            self.opening_balance = self.balance;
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
