//! The two appointments of every cycle: the due date of the last statement, and the close.

use std::ops::RangeInclusive;

use chrono::Datelike;
use serde::{Deserialize, Serialize};

use super::account::{Account, AccountStatus};
use super::activity::{Activity, Day, Totals};
use super::cycle::Cycle;
use super::draft::{Draft, Posting};
use super::entry::Detail;
use super::entry_type::EntryType;
use super::fee;
use super::interest::{Accrual, Charge, CycleType, InterestDetail};
use super::minimum::Formula;
use crate::clock::Timestamp;
use crate::limits::BALANCE_MAX;
use crate::money::Money;
use crate::text::Token;

/// An issued statement. It never changes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Statement {
    pub token: Token,
    pub cycle: Cycle,
    pub cycle_type: CycleType,
    /// Its entries are those after this sequence number, through `last_sequence`.
    pub after_sequence: i64,
    pub last_sequence: i64,
    pub opening_balance: Money,
    pub totals: Totals,
    pub closing_balance: Money,
    pub charges: Vec<Charge>,
    pub past_due: Money,
    /// What was still unpaid of the statement before.
    pub previous_balance_unpaid: Money,
    pub minimum_payment: Money,
    pub due_at: Timestamp,
    pub credit_limit: Money,
    pub available_credit: Money,
    pub year_to_date: YearToDate,
    pub created_at: Timestamp,
}

/// Totals of the statements that closed in one calendar year.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct YearToDate {
    pub year: i32,
    pub fees: Money,
    pub interest: Money,
}

/// The open cycle, and what it needs to know of those before.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Billing {
    pub cycle: Cycle,
    /// The last entry before this cycle.
    pub after_sequence: i64,
    pub activity: Activity,
    pub bill: Option<Bill>,
    pub latest_cycle_type: Option<CycleType>,
    pub last_late_fee_cycle: Option<u32>,
    pub year_to_date: YearToDate,
}

/// What the last statement asked for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bill {
    pub balance: Money,
    pub minimum: Money,
    pub due_at: Timestamp,
    pub due_date_passed: bool,
    pub one_before_paid_in_full: bool,
}

impl Statement {
    pub fn sequences(&self) -> RangeInclusive<i64> {
        self.after_sequence + 1..=self.last_sequence
    }
}

impl Bill {
    fn unpaid_balance(&self, received: &Day) -> Money {
        (self.balance - received.all_credits()).at_least_zero()
    }

    /// Only payments count toward the minimum, but it is never more than what is left of the statement.
    fn unpaid_minimum(&self, received: &Day) -> Money {
        (self.minimum - received.payments).at_least_zero().min(self.unpaid_balance(received))
    }
}

impl YearToDate {
    fn including(self, cycle: &Cycle, totals: &Totals) -> Self {
        let year = cycle.last_day.year();
        let before = if self.year == year { self } else { Self::default() };
        Self { year, fees: before.fees + totals.fees, interest: before.interest + totals.interest }
    }
}

impl Billing {
    pub fn new(cycle: Cycle) -> Self {
        Self {
            cycle,
            after_sequence: 0,
            activity: Activity::default(),
            bill: None,
            latest_cycle_type: None,
            last_late_fee_cycle: None,
            year_to_date: YearToDate::default(),
        }
    }

    /// The last instant before the next appointment is kept: a payment at that instant is still on time.
    pub fn next_deadline(&self) -> Timestamp {
        self.bill.filter(|bill| !bill.due_date_passed).map_or(self.cycle.closes_at, |bill| bill.due_at)
    }

    /// Anything earlier would change a statement that was issued or a due date that was judged.
    pub fn earliest_impact(&self) -> Timestamp {
        self.bill.filter(|bill| bill.due_date_passed).map_or(self.cycle.opens_at, |bill| bill.due_at.next())
    }

    pub fn unpaid_minimum(&self) -> Money {
        self.bill.map_or(Money::ZERO, |bill| bill.unpaid_minimum(&self.activity.so_far()))
    }

    pub fn unpaid_statement_balance(&self) -> Money {
        self.bill.map_or(Money::ZERO, |bill| bill.unpaid_balance(&self.activity.so_far()))
    }
}

/// Keeps the appointment that [`Billing::next_deadline`] names.
pub fn pass_deadline(draft: &mut Draft) {
    match &mut draft.account.billing.bill {
        Some(bill) if !bill.due_date_passed => {
            bill.due_date_passed = true;
            let bill = *bill;
            if draft.account.billing.unpaid_minimum().is_positive() && is_billed(&draft.account) {
                fee::charge_late_fee(draft, &bill);
            }
        }
        _ => close(draft),
    }
}

/// A terminated account is billed while it has a balance or entries to report; a charged-off one never.
fn is_billed(account: &Account) -> bool {
    match account.status {
        AccountStatus::ChargeOff => false,
        AccountStatus::Terminated => {
            !account.balance.is_zero() || account.last_sequence > account.billing.after_sequence
        }
        _ => true,
    }
}

fn close(draft: &mut Draft) {
    let next_cycle = draft.account.terms.calendar.cycle_after(&draft.account.billing.cycle);
    let due_at = draft.account.terms.calendar.due_within(&next_cycle);
    let bill = is_billed(&draft.account).then(|| issue(draft, due_at));
    let account = &mut draft.account;
    account.billing = Billing {
        cycle: next_cycle,
        after_sequence: account.last_sequence,
        activity: Activity::default(),
        bill,
        ..account.billing
    };
}

fn issue(draft: &mut Draft, due_at: Timestamp) -> Bill {
    let Account { billing, terms, .. } = &draft.account;
    let cycle = billing.cycle;
    // A statement that does not exist counts as paid in full.
    let paid_in_full = billing.bill.is_none_or(|bill| {
        let by_due_date = billing.activity.through(terms.calendar.day_index(&cycle, bill.due_at));
        bill.unpaid_balance(&by_due_date).is_zero()
    });
    let accrual = Accrual {
        cycle: &cycle,
        cycle_type: CycleType::after(
            paid_in_full,
            billing.bill.is_none_or(|bill| bill.one_before_paid_in_full),
        ),
        opening_balance: billing.bill.map_or(Money::ZERO, |bill| bill.balance),
        due_at: billing.bill.map_or(cycle.closes_at, |bill| bill.due_at),
        activity: &billing.activity,
    };
    let (cycle_type, opening_balance, mut charges) =
        (accrual.cycle_type, accrual.opening_balance, accrual.charges(terms));
    let token = draft.new_token();
    post_interest(draft, &mut charges, &token);

    let account = &draft.account;
    let (totals, past_due) = (account.billing.activity.totals, account.billing.unpaid_minimum());
    let formula = Formula::at(cycle.closes_at, &account.terms, draft.policy());
    let statement = Statement {
        token,
        cycle,
        cycle_type,
        after_sequence: account.billing.after_sequence,
        last_sequence: account.last_sequence,
        opening_balance,
        totals,
        closing_balance: account.balance,
        charges,
        past_due,
        previous_balance_unpaid: account.billing.unpaid_statement_balance(),
        minimum_payment: formula.minimum(account.balance, &totals, past_due),
        due_at,
        credit_limit: account.credit_limit,
        available_credit: account.available_credit(),
        year_to_date: account.billing.year_to_date.including(&cycle, &totals),
        created_at: draft.now,
    };
    let (balance, minimum) = (statement.closing_balance, statement.minimum_payment);
    draft.account.billing.year_to_date = statement.year_to_date;
    draft.account.billing.latest_cycle_type = Some(cycle_type);
    draft.issue(statement);
    Bill { balance, minimum, due_at, due_date_passed: false, one_before_paid_in_full: paid_in_full }
}

fn post_interest(draft: &mut Draft, charges: &mut [Charge], statement_token: &Token) {
    let cycle = draft.account.billing.cycle;
    let mut statement_balance = draft.account.balance;
    for charge in charges.iter_mut() {
        charge.amount = charge.amount.min((BALANCE_MAX - statement_balance).at_least_zero());
        statement_balance += charge.amount;
    }
    for &charge in charges.iter().filter(|charge| charge.amount.is_positive()) {
        let detail =
            InterestDetail { charge, cycle, statement_token: statement_token.clone(), statement_balance };
        let detail = (draft.new_token(), Detail::Interest(Box::new(detail)));
        draft.post(Posting::new(
            EntryType::Interest,
            charge.amount,
            cycle.closes_at,
            "Interest charge".into(),
            detail,
        ));
    }
}
