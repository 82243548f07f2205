//! The amount that clears an account on a given day, found by trying payments on a copy of it.

use chrono::NaiveDate;

use super::state::{AccountState, Context};
use crate::credit::model::account::Account;
use crate::credit::model::activity::{Flow, Position};
use crate::credit::model::cycle::days_between;
use crate::limits::PLANNING_MONTHS_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::{Refusal, within};

pub struct Payoff {
    /// The balance on the payoff date, if nothing else is bought or paid until then.
    pub balance: Money,
    /// The balance, and the interest and fees that the next statement would still bring.
    pub amount: Money,
}

pub fn quote(account: Account, day: NaiveDate, context: &Context) -> Result<Payoff, Refusal> {
    let zone = account.zone();
    within("date", day, context.now.day_in(zone), context.now.plus_months(PLANNING_MONTHS_MAX).day_in(zone))?;
    let at = |account, now| {
        let mut state = AccountState::new(account);
        state.catch_up(&Context { now, ..*context });
        state.into_account()
    };
    let account = at(account, Timestamp::start_of(day, zone).max(context.now));
    let period = &account.billing.period;
    let payment = Position {
        at: Some(account.written_at),
        ..period.day(days_between(period.cycle.first_day, day)).with(Flow::Payment)
    };
    let left_after = |amount: Money| {
        let mut paid = Account { balance: account.balance - amount, ..account.clone() };
        paid.billing.period.activity.record(payment, -amount);
        at(paid, period.cycle.closes_at.next()).balance
    };
    // Paying more never leaves more, so the least amount that leaves nothing can be found by halving.
    let mut least = account.balance.at_least_zero();
    let mut most = least + left_after(least).at_least_zero();
    while least < most {
        let middle = Money::from_cents(least.cents().midpoint(most.cents()));
        if left_after(middle).is_positive() { least = middle + Money::from_cents(1) } else { most = middle }
    }
    Ok(Payoff { balance: account.balance, amount: least })
}
