//! Converting an account that the first release wrote.
//!
//! That release kept results where this one keeps facts, so the facts are read again from the journal and the
//! records, with the functions that commands use. Nothing is posted, and no entry or statement changes. Where
//! the first release charged something other than the computation gives, the difference is noted as
//! [`Charge::misbilled`] and stays owed until `revolve recompute` corrects it.

mod journal;
mod misbilled;
mod rates;
pub mod released;
mod sanctions;

use std::ops::RangeInclusive;
use std::sync::Arc;

use chrono::Datelike;
use strum::IntoEnumIterator;

use self::rates::FirstRate;
use self::released::ReleasedPeriod;
use crate::credit::billing::computation::days;
use crate::credit::commands::draft::Draft;
use crate::credit::commands::state::{AccountState, Context, Halt};
use crate::credit::commands::{recompute, terms};
use crate::credit::model::account::{Account, AccountStatus, BILLING_FORMAT, Upgraded};
use crate::credit::model::amendments::Amendments;
use crate::credit::model::cycle::Cycle;
use crate::credit::model::entry::Entry;
use crate::credit::model::fee::FeeType;
use crate::credit::model::period::{ByDay, CloseTerms, Period};
use crate::credit::model::policy::Policy;
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::{Body, Record};
use crate::credit::model::standing::{FirstYearRoom, Printed};
use crate::credit::model::statement::{Formula, Statement, Totals, YearToDate};
use crate::values::money::Money;

/// All that is stored of one account.
pub struct Stored {
    pub account: Account,
    /// Whether the settings had suspended it during its present arrears.
    pub was_suspended: bool,
    pub first_year_room: Money,
    /// Oldest first, and the open one last. The closed ones come with their records.
    pub periods: Vec<ReleasedPeriod>,
    pub period_records: Vec<Record<()>>,
    /// All other records.
    pub records: Vec<Record>,
    pub entries: Vec<Entry>,
    pub statements: Vec<Statement>,
}

#[derive(Debug, thiserror::Error)]
pub enum UpgradeError {
    #[error("an entry or record is missing: {0}")]
    Incomplete(String),
    #[error("its entries add up to {journal}, but its debits, credits and charges to {facts}")]
    Unbalanced { journal: Money, facts: Money },
}

impl From<Halt> for UpgradeError {
    fn from(halt: Halt) -> Self {
        Self::Incomplete(match halt {
            Halt::Refused(refusal) => refusal.to_string(),
            Halt::Needs(keys) => format!("{keys:?}"),
        })
    }
}

/// Gives the account, and the records that are new or changed.
pub fn upgrade(
    stored: &Stored,
    policy: &Policy,
    index_rates: &[IndexRate],
) -> Result<(Account, Vec<Record>), UpgradeError> {
    if stored.periods.len() != stored.account.billing.period.cycle.number as usize {
        return Err(UpgradeError::Incomplete("a closed period".to_owned()));
    }
    let mut account = stored.account.clone();
    let first_rate = FirstRate::recover(stored, index_rates);
    let terms = Arc::make_mut(&mut account.terms);
    first_rate.restore(terms, account.profile.began_at);
    terms::start_first_rates(terms, account.profile.began_at);
    sum_up_journal(&mut account, stored);

    let state = without_facts(account, stored, policy);
    let new_token = || unreachable!("an upgrade creates only records that have their entries' tokens");
    let context =
        Context { now: stored.account.written_at, policy, index_rates, new_token: &new_token, author: None };
    let mut draft = Draft::new(&state, &context);
    draft.period(1)?;
    let spared = journal::read(&mut draft, &stored.entries, &first_rate)?;
    sanctions::read(&mut draft, stored)?;
    let bills = misbilled::note(&mut draft, &stored.periods, spared)?;

    let open = bills.last().expect("the open cycle has a bill");
    let journal = stored.entries.iter().map(|entry| entry.balance_impact).sum();
    if open.owed != journal {
        return Err(UpgradeError::Unbalanced { journal, facts: open.owed });
    }
    let has_findings = !recompute::findings(&draft.account, &draft.periods(), draft.pricing()).is_empty();
    let is_delinquent = open.history.since.is_some();
    draft.account.billing.upgraded = Some(Upgraded {
        last_sequence: stored.account.last_sequence,
        needs_recompute: has_findings || is_delinquent != stored.account.delinquency.since.is_some(),
    });
    for (released, bill) in stored.periods.iter().zip(bills) {
        let period = draft.period(released.cycle.number)?;
        period.opening = bill.opening;
        period.upgraded_activity = Some(period.activity.clone());
    }
    for (mut period, released) in std::mem::take(&mut draft.reopened).into_iter().zip(&stored.periods) {
        let issued = rates::days_as_issued(stored, released, &first_rate, index_rates);
        period.as_issued = (issued != days(&period, draft.pricing())).then_some(issued);
        draft.store(&period);
    }
    let (account, changes) = draft.finish();
    Ok((account, changes.records.into_values().collect()))
}

/// The running sums that the first release did not keep, or kept by another rule.
fn sum_up_journal(account: &mut Account, stored: &Stored) {
    let totals_of = |sequences: RangeInclusive<i64>| {
        let mut totals = Totals::default();
        let first = stored.entries.partition_point(|entry| entry.sequence < *sequences.start());
        let entries = stored.entries[first..].iter().take_while(|entry| sequences.contains(&entry.sequence));
        entries.for_each(|entry| totals.record(entry, true));
        totals
    };
    let billing = &mut account.billing;
    billing.format = BILLING_FORMAT;
    billing.year_to_date = stored.statements.iter().fold(YearToDate::default(), |so_far, statement| {
        so_far.including(statement.cycle.last_day.year(), &totals_of(statement.sequences()))
    });
    let brought_forward = stored.entries.first().filter(|entry| entry.impact_at < account.profile.began_at);
    billing.after_sequence = match stored.statements.last() {
        Some(statement) => statement.last_sequence,
        None => brought_forward.map_or(0, |entry| entry.sequence),
    };
    billing.totals = totals_of(billing.after_sequence + 1..=account.last_sequence);
    stored.entries.iter().for_each(|entry| billing.funds.record(entry));
    if account.status == AccountStatus::ChargeOff {
        billing.written_off = account.balance;
    }
}

/// The account with its journal and records, and with periods that have their terms but nothing in them yet.
fn without_facts(mut account: Account, stored: &Stored, policy: &Policy) -> AccountState {
    let mut periods: Vec<_> =
        stored.periods.iter().map(|it| empty_period(it, &account, stored, policy)).collect();
    let opening = &mut periods[0].opening;
    opening.printed =
        Printed { balance: opening.balances.total(), minimum: opening.minimum(), past_due: Money::ZERO };
    opening.first_year = first_year_cap(stored);
    account.billing.period = periods.pop().expect("the open period is the last");

    let mut state = AccountState::whole(account);
    stored.entries.iter().cloned().for_each(|entry| state.add_entry(entry));
    for (record, period) in stored.period_records.iter().zip(periods) {
        state.add_record(record.with_body(period.into()));
    }
    for record in &stored.records {
        let mut record = record.clone();
        if let Body::Amendments(amendments) = &mut record.body {
            **amendments =
                Amendments { latest_dispute: amendments.latest_dispute.take(), ..Amendments::default() };
        }
        state.add_record(record);
    }
    state
}

fn empty_period(released: &ReleasedPeriod, account: &Account, stored: &Stored, policy: &Policy) -> Period {
    let Account { terms, billing, .. } = account;
    let Cycle { number, closes_at, .. } = released.cycle;
    let statement = stored.statements.iter().find(|statement| statement.cycle.number == number);
    let options = released.at_close.as_ref().map_or(&terms.interest, |close| &close.interest);
    let at_close = released.at_close.as_ref().map(|close| CloseTerms {
        formula: close.formula.unwrap_or_else(|| Formula::at(closes_at, terms, policy)),
        minimum_interest: terms.fee_at(FeeType::MinimumInterest, closes_at).map(|rate| rate.on(Money::ZERO)),
        is_first_year: closes_at < billing.fees.first_year_ends_at,
        over_limit: close.over_limit,
        next_due: close.next_due,
    });
    Period {
        interest_options: ByDay::all_cycle(options.clone()),
        at_due_date: released.at_due_date.clone(),
        printed: at_close.is_some().then(|| statement.map(Statement::printed).unwrap_or_default()),
        at_close,
        statement_token: released.statement_token.clone(),
        ..Period::new(released.cycle, released.opening.clone())
    }
}

/// The first release kept only the room that was left, and went on lowering it after the first year.
fn first_year_cap(stored: &Stored) -> FirstYearRoom {
    let is_required = |entry: &&Entry| {
        FeeType::iter().any(|fee_type| fee_type.is_required() && fee_type.entry_type() == entry.entry_type)
    };
    let fees = || stored.entries.iter().filter(is_required);
    let ever: Money = fees().map(|entry| entry.amount).sum();
    let first_year_ends_at = stored.account.billing.fees.first_year_ends_at;
    let in_first_year =
        fees().filter(|entry| entry.impact_at < first_year_ends_at).map(|entry| entry.amount).sum();
    let first_limit = stored.statements.first().map_or(stored.account.credit_limit, |it| it.credit_limit);
    let left = match stored.first_year_room {
        Money::ZERO => FirstYearRoom::for_limit(first_limit).left.clamp(in_first_year, ever),
        room => room + ever,
    };
    FirstYearRoom { left, freed: Vec::new() }
}
