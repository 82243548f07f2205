//! The two appointments of every cycle: the due date of the last statement, and the close.

use chrono::Datelike;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::account::{Account, AccountStatus};
use super::balances::{Balances, Slice};
use super::draft::{Counts, Draft, Posting};
use super::entry::Detail;
use super::entry_type::EntryType;
use super::fee::{self, FeeHistory, FeeType, Penalty};
use super::interest::{CycleType, InterestDetail};
use super::minimum::Formula;
use super::period::{CloseTerms, Closing, Derived, DueTerms, Period};
use super::statement::{Debt, Statement, Totals, YearToDate};
use crate::clock::Timestamp;
use crate::money::Money;
use crate::text::Token;

/// The open cycle, and what it needs to know of those before.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Billing {
    pub period: Period,
    /// The last entry before this cycle's statement, and the totals of those since.
    pub after_sequence: i64,
    pub totals: Totals,
    pub latest_cycle_type: Option<CycleType>,
    pub year_to_date: YearToDate,
    pub previous_rewards: Money,
    /// Automatic cash back, less reversals. Refunds can take back no more than this.
    pub cash_back_earned: Money,
    pub fees: FeeHistory,
}

impl Billing {
    pub fn new(period: Period, fees: FeeHistory) -> Self {
        Self {
            period,
            after_sequence: 0,
            totals: Totals::default(),
            latest_cycle_type: None,
            year_to_date: YearToDate::default(),
            previous_rewards: Money::ZERO,
            cash_back_earned: Money::ZERO,
            fees,
        }
    }

    /// The due date that is still to come in this cycle.
    pub fn pending_due_date(&self) -> Option<Timestamp> {
        self.period.due_at().filter(|_| self.period.at_due_date.is_none())
    }

    /// The last instant before the next appointment is kept: a payment at that instant is still on time.
    pub fn next_deadline(&self) -> Timestamp {
        self.pending_due_date().unwrap_or(self.period.cycle.closes_at)
    }
}

/// Keeps the appointment that [`Billing::next_deadline`] names.
pub fn pass_deadline(draft: &mut Draft) {
    let Some(due_at) = draft.account.billing.pending_due_date() else { return close(draft) };
    let late_fee = Penalty::at(draft, FeeType::LatePayment, due_at);
    let period = &mut draft.account.billing.period;
    period.at_due_date = Some(DueTerms { late_fee });
    let amount = period.late_fee();
    fee::charge_derived(draft, Derived::LateFee, amount, due_at);
}

fn close(draft: &mut Draft) {
    let (calendar, cycle) = (draft.account.terms.calendar, draft.account.billing.period.cycle);
    let next_cycle = calendar.cycle_after(&cycle);
    fee::charge_periodic(draft);
    let terms = close_terms(draft, calendar.due_within(&next_cycle));
    let closing = draft.account.billing.period.close(&terms, draft.pricing());
    draft.account.billing.period.at_close = Some(terms.clone());

    let token = draft.new_token();
    post_interest(draft, &closing, &token);
    for charge in [Derived::MinimumInterestFee, Derived::OverLimitFee] {
        fee::charge_derived(draft, charge, closing.amount(charge), cycle.closes_at);
    }
    if let Some(formula) = terms.formula.filter(|_| has_something_to_report(&draft.account)) {
        issue(draft, token, &closing, formula, terms.next_due.0);
    }

    let billing = &mut draft.account.billing;
    let closed = std::mem::replace(&mut billing.period, Period::new(next_cycle, closing.next));
    (billing.after_sequence, billing.totals) = (draft.account.last_sequence, Totals::default());
    draft.create(Some(Period::token(cycle.number)), closed);
}

fn close_terms(draft: &Draft, next_due_at: Timestamp) -> CloseTerms {
    let Account { terms, billing, status, credit_limit, .. } = &draft.account;
    let closes_at = billing.period.cycle.closes_at;
    let minimum_interest = terms.fee_at(FeeType::MinimumInterest, closes_at).map(|rate| rate.on(Money::ZERO));
    let over_limit_fee =
        Penalty::at(draft, FeeType::OverLimit, closes_at).filter(|_| terms.over_limit_opt_in);
    CloseTerms {
        formula: (*status != AccountStatus::ChargeOff).then(|| Formula::at(closes_at, terms, draft.policy())),
        interest: terms.interest.clone(),
        minimum_interest: minimum_interest.map(|least| billing.fees.within_first_year_cap(least, closes_at)),
        over_limit: over_limit_fee.map(|fee| (*credit_limit, fee)),
        next_due: (next_due_at, next_due_at.day_in(terms.calendar.zone)),
    }
}

/// A terminated account gets statements only while it has a balance or new entries.
fn has_something_to_report(account: &Account) -> bool {
    account.status != AccountStatus::Terminated
        || !account.balance.is_zero()
        || account.last_sequence > account.billing.after_sequence
}

fn post_interest(draft: &mut Draft, closing: &Closing, statement_token: &Token) {
    let (cycle, statement_balance) = (draft.account.billing.period.cycle, closing.next.balances.total());
    for &charge in closing.charges.iter().filter(|charge| charge.amount.is_positive()) {
        let detail =
            InterestDetail { charge, cycle, statement_token: statement_token.clone(), statement_balance };
        let detail = (draft.new_token(), Detail::Interest(Box::new(detail)));
        let posting = Posting::new(
            EntryType::Interest,
            charge.amount,
            cycle.closes_at,
            "Interest charge".into(),
            detail,
        );
        let entry = draft.post(Posting { counts: Counts::Never, ..posting });
        let billed = draft.account.billing.period.billed(Derived::Interest);
        billed.amount += charge.amount;
        billed.entry.get_or_insert(entry.token);
    }
}

fn issue(draft: &mut Draft, token: Token, closing: &Closing, formula: Formula, due_at: Timestamp) {
    let (account, billing) = (&draft.account, &draft.account.billing);
    let (cycle, totals) = (billing.period.cycle, billing.totals);
    let statement = Statement {
        token: token.clone(),
        cycle,
        cycle_type: closing.cycle_type,
        after_sequence: billing.after_sequence,
        last_sequence: account.last_sequence,
        opening_balance: account.balance - totals.net(),
        totals,
        closing_balance: account.balance,
        debts: debts(draft, &closing.next.balances, cycle.closes_at),
        charges: closing.charges.clone(),
        past_due: closing.past_due,
        previous_balance_unpaid: billing.period.unpaid_balance(),
        previous_rewards: billing.previous_rewards,
        formula,
        minimum_payment: closing.next.minimum(),
        due_at,
        late_fee: Penalty::at(draft, FeeType::LatePayment, due_at).map(|fee| {
            fee.amount(closing.next.minimum(), cycle.number + 1, closing.next.last_late_fee_cycle)
        }),
        credit_limit: account.credit_limit,
        available_credit: account.available_credit(),
        year_to_date: billing.year_to_date.including(cycle.last_day.year(), &totals),
        created_at: draft.now,
    };
    let billing = &mut draft.account.billing;
    billing.period.statement_token = Some(token);
    billing.year_to_date = statement.year_to_date;
    billing.previous_rewards = totals.rewards;
    billing.latest_cycle_type = Some(closing.cycle_type);
    draft.issue(statement);
}

fn debts(draft: &Draft, balances: &Balances, closes_at: Timestamp) -> Vec<Debt> {
    let (pricing, mut debts) = (draft.pricing(), Vec::<Debt>::new());
    for &(Slice(balance_type, since, _), amount) in balances.owed() {
        let rate = |instant| pricing.rate(balance_type, since, instant, closes_at);
        let promotion =
            pricing.terms.usages.get(&balance_type).and_then(|usage| usage.promotions.at(closes_at));
        let then =
            promotion.filter(|_| rate(closes_at).promotional).map(|it| (it.ends_at, rate(it.ends_at).apr));
        let debt = Debt { balance_type, amount, apr: rate(closes_at).apr, then };
        match debts.iter_mut().find(|other| Debt { amount, ..**other } == debt) {
            Some(same) => same.amount += amount,
            None => debts.push(debt),
        }
    }
    debts
}
