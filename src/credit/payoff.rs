//! The amount that clears an account on a given day, found by trying payments on a copy of it.

use chrono::NaiveDate;

use super::account::Account;
use super::activity::Flow;
use super::book::{Book, Context};
use super::refusal::{Refusal, within};
use crate::clock::Timestamp;
use crate::limits::PLANNING_MONTHS_MAX;
use crate::money::Money;

pub struct Payoff {
    /// On that day, if nothing else is bought or paid until then.
    pub balance: Money,
    /// The balance, and the interest and fees that the next statement would still bring.
    pub amount: Money,
}

pub fn quote(account: Account, day: NaiveDate, context: &Context) -> Result<Payoff, Refusal> {
    let (zone, now) = (account.zone(), context.now);
    within("date", day, now.day_in(zone), now.plus_months(PLANNING_MONTHS_MAX).day_in(zone))?;
    let at = |account, now| {
        let mut book = Book::new(account);
        book.catch_up(&Context { now, ..*context });
        book.into_account()
    };
    let account = at(account, Timestamp::start_of(day, zone).max(now));
    let cycle = account.billing.period.cycle;
    let left_after = |amount: Money| {
        let mut paid = Account { balance: account.balance - amount, ..account.clone() };
        if amount.is_positive() {
            paid.billing.period.activity.record(
                super::cycle::days_between(cycle.first_day, day),
                Flow::Payment,
                -amount,
            );
        }
        at(paid, cycle.closes_at.next()).balance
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
