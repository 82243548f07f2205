//! The two deadlines of every cycle: the due date of the last statement, and the close.

use chrono::Datelike;

use super::draft::{Draft, Posting};
use super::state::Halt;
use super::{fee, levy, replay, status};
use crate::credit::billing::bill::{Bill, Closing};
use crate::credit::model::account::{Account, AccountStatus, Billing};
use crate::credit::model::charge::ChargeKind;
use crate::credit::model::entry::Detail;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::{FeeRate, FeeType, Penalty};
use crate::credit::model::interest::{InterestCharge, InterestDetail};
use crate::credit::model::period::{ByDay, CloseTerms, DueTerms, OverLimit, Period};
use crate::credit::model::statement::{Formula, Statement, Totals};
use crate::values::money::Money;
use crate::values::text::Token;

/// Keeps the deadline that [`Period::next_deadline`] names.
pub fn pass_deadline(draft: &mut Draft) -> Result<(), Halt> {
    draft.cause.is_deadline = true;
    let Some(due_at) = draft.account.billing.period.pending_due_date() else { return close(draft) };
    let late_fee = fee::penalty(draft, FeeType::LatePayment, due_at);
    draft.account.billing.period.at_due_date = Some(DueTerms { late_fee });
    if let Some(Penalty { rate, .. }) = late_fee {
        let bill = draft.bill(draft.cycle().number, due_at)?;
        fee::post_computed(draft, &bill, ChargeKind::LateFee, rate, None, due_at);
    }
    Ok(())
}

fn close(draft: &mut Draft) -> Result<(), Halt> {
    let cycle = draft.cycle();
    fee::levy_periodic(draft)?;
    let terms = close_terms(draft);
    draft.account.billing.period.at_close = Some(terms.clone());
    let bill = draft.bill(cycle.number, cycle.closes_at)?;
    let closing = bill.closing.as_ref().expect("a period with its closing terms closes");

    let token = draft.new_token();
    levy::post_from(draft, &bill, None, cycle.closes_at)?;
    post_interest(draft, &closing.interest, &token, bill.owed);
    let minimum_interest = FeeRate::Flat(terms.minimum_interest.unwrap_or_default());
    fee::post_computed(draft, &bill, ChargeKind::MinimumInterestFee, minimum_interest, None, cycle.closes_at);
    if let Some(OverLimit { fee, .. }) = terms.over_limit {
        fee::post_computed(draft, &bill, ChargeKind::OverLimitFee, fee.rate, None, cycle.closes_at);
    }
    replay::settle_open_period(draft, &bill, cycle.closes_at);
    if gets_statement(&draft.account, &bill) {
        issue(draft, token, &bill, closing, &terms);
    }

    let Account { terms, billing, .. } = &mut draft.account;
    billing.ahead_of_close = None;
    let next = Period {
        interest_options: ByDay::all_cycle(terms.interest.clone()),
        sanction_days: ByDay::all_cycle(billing.period.sanction_days.last()),
        ..Period::new(terms.calendar.cycle_after(&cycle), closing.next.clone())
    };
    let closed =
        Period { printed: Some(closing.next.printed), ..std::mem::replace(&mut billing.period, next) };
    draft.create(Some(Period::token(cycle.number)), closed);
    Ok(())
}

fn close_terms(draft: &Draft) -> CloseTerms {
    let Account { terms, billing, credit_limit, .. } = &draft.account;
    let closes_at = billing.period.cycle.closes_at;
    let over_limit_fee =
        fee::penalty(draft, FeeType::OverLimit, closes_at).filter(|_| terms.over_limit_opt_in);
    CloseTerms {
        formula: Formula::at(closes_at, terms, draft.policy()),
        minimum_interest: terms.fee_at(FeeType::MinimumInterest, closes_at).map(|rate| rate.on(Money::ZERO)),
        is_first_year: closes_at < billing.fees.first_year_ends_at,
        over_limit: over_limit_fee.map(|fee| OverLimit { credit_limit: *credit_limit, fee }),
        next_due: terms.calendar.due_after(&billing.period.cycle),
    }
}

/// The entries of a cycle without a statement wait for the next one that is issued.
fn gets_statement(account: &Account, bill: &Bill) -> bool {
    match status::due(account, &bill.history) {
        AccountStatus::Unactivated | AccountStatus::Active | AccountStatus::Suspended => true,
        AccountStatus::Terminated => {
            let Billing { after_sequence, carried_in, .. } = account.billing;
            !account.balance.is_zero() || account.last_sequence > after_sequence || carried_in.is_some()
        }
        AccountStatus::ChargeOff => false,
    }
}

fn post_interest(
    draft: &mut Draft,
    charges: &[InterestCharge],
    statement_token: &Token,
    statement_balance: Money,
) {
    let cycle = draft.cycle();
    for &charge in charges.iter().filter(|charge| charge.amount.is_positive()) {
        let detail =
            InterestDetail { charge, cycle, statement_token: statement_token.clone(), statement_balance };
        let entry = draft.post(Posting::new(
            EntryType::Interest,
            charge.amount,
            cycle.closes_at,
            "Interest charge".into(),
            draft.new_token(),
            Detail::Interest(Box::new(detail)),
        ));
        let interest = draft.account.billing.period.charge_mut(ChargeKind::Interest(charge.slice.kind));
        interest.posted += charge.amount;
        interest.entry.get_or_insert(entry.token);
    }
}

fn issue(
    draft: &mut Draft,
    token: Token,
    bill: &Bill,
    Closing { interest, next, .. }: &Closing,
    terms: &CloseTerms,
) {
    let account = &draft.account;
    let Billing {
        period: Period { cycle, .. }, totals, after_sequence, previous_rewards, year_to_date, ..
    } = account.billing;
    let late_fee = fee::penalty(draft, FeeType::LatePayment, terms.next_due.at);
    let statement = Statement {
        token: token.clone(),
        cycle,
        cycle_type: bill.cycle_type,
        after_sequence,
        last_sequence: account.last_sequence,
        carried_in: account.billing.carried_in,
        carried_out: account.billing.ahead_of_close.map(|ahead| ahead.entries),
        opening_balance: account.balance - totals.net(),
        totals,
        closing_balance: next.printed.balance,
        debts: draft.pricing().debts(&next.balances, cycle.closes_at),
        charges: interest.clone(),
        past_due: next.printed.past_due,
        previous_balance_unpaid: bill.unpaid_balance,
        previous_rewards,
        formula: terms.formula,
        minimum_payment: next.printed.minimum,
        due_at: terms.next_due.at,
        late_fee: late_fee.map(|fee| fee.amount(next.printed.minimum, cycle.number + 1, next.penalties.late)),
        credit_limit: account.credit_limit,
        available_credit: account.available_credit_at_close(),
        year_to_date: year_to_date.including(cycle.last_day.year(), &totals),
        created_at: draft.now,
        counts_adjusted_charges: true,
    };
    let billing = &mut draft.account.billing;
    billing.period.statement_token = Some(token);
    billing.after_sequence = statement.last_sequence;
    billing.carried_in = statement.carried_out;
    billing.totals = Totals::default();
    billing.year_to_date = statement.year_to_date;
    billing.previous_rewards = totals.rewards;
    billing.latest_cycle_type = Some(bill.cycle_type);
    draft.issue(statement);
}
