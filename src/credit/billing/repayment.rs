//! A statement's repayment estimates (12 CFR 1026.7(b)(12) and Appendix M1): equal months, and no new activity.

use rust_decimal::Decimal;
use rust_decimal::RoundingStrategy;

use crate::credit::model::statement::{Debt, Statement};
use crate::limits::BALANCE_MAX;
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::{Money, Percent};

const MONTHS_PER_YEAR: u32 = 12;

const PLAN_MONTHS: u32 = 36;

/// A repayment that takes longer than a lifetime counts as one that never ends.
const MONTHS_MAX: u32 = 100 * MONTHS_PER_YEAR;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plan {
    pub months: u32,
    pub total_paid: Money,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AtMinimum {
    Repaid(Plan),
    /// The interest is at least the payment.
    NeverShrinks,
    NotInALifetime,
}

pub struct Estimates {
    pub at_minimum: AtMinimum,
    /// The level payment for three years, where the statement must show it.
    pub three_years: Option<(Money, Plan)>,
}

impl Plan {
    /// The length in rounded years, or `None` under two years, when a statement gives it in months.
    pub fn years(&self) -> Option<u32> {
        (self.months >= 2 * MONTHS_PER_YEAR).then_some((self.months + MONTHS_PER_YEAR / 2) / MONTHS_PER_YEAR)
    }
}

impl Estimates {
    /// Gives `None` when nothing is owed.
    pub fn of(statement: &Statement) -> Option<Self> {
        let Statement { debts, formula, minimum_payment, .. } = statement;
        let closes_at = statement.cycle.closes_at;
        if debts.is_empty() {
            return None;
        }
        let at_minimum = pay_off(debts, closes_at, *minimum_payment, |balance, interest| {
            formula.minimum(balance, interest, Money::ZERO)
        });
        let payment = level_payment(debts, closes_at, PLAN_MONTHS);
        let is_quick = matches!(at_minimum, AtMinimum::Repaid(plan) if plan.years().is_none_or(|years| years * MONTHS_PER_YEAR <= PLAN_MONTHS));
        let plan = Plan { months: PLAN_MONTHS, total_paid: payment.fraction(PLAN_MONTHS.into(), 1) };
        Some(Self {
            at_minimum,
            three_years: (!is_quick && payment >= *minimum_payment).then_some((payment, plan)),
        })
    }

    pub fn saving(&self) -> Option<Money> {
        let (AtMinimum::Repaid(slow), Some((_, quick))) = (self.at_minimum, self.three_years) else {
            return None;
        };
        Some(slow.total_paid - quick.total_paid)
    }
}

fn apr_in_month(debt: &Debt, closes_at: Timestamp, month: u32) -> Percent {
    debt.then
        .filter(|end| end.at <= closes_at.plus_months(month - 1).next())
        .map_or(debt.apr, |end| end.apr_after)
}

/// Each payment is made at the end of its month, and goes to the lowest rate first. `next_payment` is given
/// the balance after a month and that month's interest.
pub fn pay_off(
    debts: &[Debt],
    closes_at: Timestamp,
    first_payment: Money,
    next_payment: impl Fn(Money, Money) -> Money,
) -> AtMinimum {
    let mut debts = debts.to_vec();
    let mut payment = first_payment;
    let mut total_paid = Money::ZERO;
    let owed = |debts: &[Debt]| debts.iter().map(|debt| debt.amount).sum::<Money>();
    let opening = owed(&debts);
    for month in 1..=MONTHS_MAX {
        let before = owed(&debts);
        debts.sort_by_key(|debt| apr_in_month(debt, closes_at, month));
        for debt in &mut debts {
            debt.amount += apr_in_month(debt, closes_at, month).share_of(debt.amount, MONTHS_PER_YEAR.into());
        }
        let interest = owed(&debts) - before;
        // A payment that would leave only its own month's interest settles that too.
        let mut left = if payment >= before { owed(&debts) } else { payment };
        total_paid += left;
        for debt in &mut debts {
            let share = left.min(debt.amount);
            (debt.amount, left) = (debt.amount - share, left - share);
        }
        match owed(&debts) {
            Money::ZERO => return AtMinimum::Repaid(Plan { months: month, total_paid }),
            balance if balance > BALANCE_MAX => return AtMinimum::NeverShrinks,
            balance => payment = next_payment(balance, interest),
        }
    }
    if owed(&debts) >= opening.fraction(99, 100) {
        AtMinimum::NeverShrinks
    } else {
        AtMinimum::NotInALifetime
    }
}

/// The annuity payment at the debts' rates, weighted by amount and by the months for which each applies.
pub fn level_payment(debts: &[Debt], closes_at: Timestamp, months: u32) -> Money {
    let dollars = |amount: Money| Exact::from(amount).0;
    let owed = dollars(debts.iter().map(|debt| debt.amount).sum());
    let weighted = |debt: &Debt| {
        (1..=months).map(|month| Exact::from(apr_in_month(debt, closes_at, month)).0).sum::<Decimal>()
            * dollars(debt.amount)
    };
    let monthly_rate =
        debts.iter().map(weighted).sum::<Decimal>() / owed / Decimal::from(months * MONTHS_PER_YEAR * 100);
    let discounts =
        std::iter::successors(Some(Decimal::ONE), |discount| Some(discount / (Decimal::ONE + monthly_rate)));
    let payment = owed / discounts.skip(1).take(months as usize).sum::<Decimal>();
    Exact(payment.round_dp_with_strategy(2, RoundingStrategy::MidpointAwayFromZero))
        .try_into()
        .expect("less than twice what is owed")
}
