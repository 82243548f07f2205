//! A cycle as it counts: its opening position and its activity, as best known now.
//!
//! Interest, the late fee, the minimum payment and the next cycle's opening are functions of a period. A close
//! computes them for the first time, and a replay computes them again with the same code.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::activity::{Activity, Received};
use super::balances::{BalanceType, Balances, Part};
use super::cycle::{Cycle, days_between};
use super::fee::{FeeRate, Penalty};
use super::interest::{Accrual, Charge, CycleType, DayLine};
use super::minimum::Formula;
use super::pricing::Pricing;
use super::record::Lifecycle;
use super::terms::InterestOptions;
use crate::clock::Timestamp;
use crate::limits::BALANCE_MAX;
use crate::money::Money;
use crate::text::Token;

/// An over-limit fee may be charged for this many cycles in a row (12 CFR 1026.56(j)(1)).
const OVER_LIMIT_CYCLES_MAX: u32 = 3;

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Period {
    pub cycle: Cycle,
    pub opening: Standing,
    pub activity: Activity,
    /// The terms at the due date, once it has passed.
    pub at_due_date: Option<DueTerms>,
    /// The terms at the close, once it has passed.
    pub at_close: Option<CloseTerms>,
    pub billed: Vec<Billed>,
    pub statement_token: Option<Token>,
    /// The days as the statement had them, kept when a replay first changes them.
    pub as_issued: Option<Vec<DayLine>>,
}

impl Lifecycle for Period {}

/// What a cycle inherits from those before it.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Standing {
    pub balances: Balances,
    /// The last statement's minimum payment, by the statement that first asked for each part. Oldest first.
    pub dues: Vec<Due>,
    /// `None` before the first statement.
    pub due: Option<(Timestamp, chrono::NaiveDate)>,
    pub one_before_unpaid: bool,
    pub last_late_fee_cycle: Option<u32>,
    pub over_limit_cycles: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Due {
    pub closed_at: Timestamp,
    pub due_at: Timestamp,
    pub amount: Money,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DueTerms {
    pub late_fee: Option<Penalty>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CloseTerms {
    /// `None` after a charge-off, when nothing more is charged or asked for.
    pub formula: Option<Formula>,
    pub interest: InterestOptions,
    pub minimum_interest: Option<Money>,
    /// The credit limit and the fee, if the holder has opted in.
    pub over_limit: Option<(Money, Penalty)>,
    pub next_due: (Timestamp, chrono::NaiveDate),
}

/// The charges that follow from a period, and so can change when it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Derived {
    LateFee,
    Interest,
    MinimumInterestFee,
    OverLimitFee,
}

/// What stands charged for one of them.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Billed {
    pub charge: Derived,
    pub amount: Money,
    /// Given back by hand, so that a replay does not give it back again.
    pub waived: Money,
    /// The entry that first charged it.
    pub entry: Option<Token>,
}

pub struct Closing {
    pub cycle_type: CycleType,
    pub charges: Vec<Charge>,
    pub minimum_interest_fee: Money,
    pub over_limit_fee: Money,
    pub late_fee: Money,
    pub past_due: Money,
    pub next: Standing,
}

/// A closed cycle's days, as its statement had them and as they are known now.
pub struct Explanation {
    pub issued: Vec<DayLine>,
    pub corrected: Vec<DayLine>,
    pub corrected_type: CycleType,
}

impl Derived {
    pub const ALL: [Self; 4] = [Self::LateFee, Self::Interest, Self::MinimumInterestFee, Self::OverLimitFee];
}

impl Standing {
    pub fn minimum(&self) -> Money {
        self.dues.iter().map(|due| due.amount).sum()
    }

    fn unpaid_balance(&self, received: Received) -> Money {
        (self.balances.total() - received.all_credits).at_least_zero()
    }

    /// Only payments count toward the minimum, but it is never more than what is left of the statement.
    fn unpaid_minimum(&self, received: Received) -> Money {
        (self.minimum() - received.payments).at_least_zero().min(self.unpaid_balance(received))
    }
}

impl Closing {
    pub fn interest(&self) -> Money {
        self.charges.iter().map(|charge| charge.amount).sum()
    }

    pub fn amount(&self, charge: Derived) -> Money {
        match charge {
            Derived::LateFee => self.late_fee,
            Derived::Interest => self.interest(),
            Derived::MinimumInterestFee => self.minimum_interest_fee,
            Derived::OverLimitFee => self.over_limit_fee,
        }
    }
}

impl Period {
    pub fn new(cycle: Cycle, opening: Standing) -> Self {
        let activity = Activity::default();
        Self {
            cycle,
            opening,
            activity,
            at_due_date: None,
            at_close: None,
            billed: Vec::new(),
            statement_token: None,
            as_issued: None,
        }
    }

    /// The token of a closed period's record.
    pub fn token(cycle_number: u32) -> Token {
        format!("{cycle_number:06}").parse().expect("digits are a token")
    }

    pub fn due_at(&self) -> Option<Timestamp> {
        self.opening.due.map(|(instant, _)| instant)
    }

    pub fn due_day(&self) -> u32 {
        days_between(self.cycle.first_day, self.opening.due.map_or(self.cycle.last_day, |(_, day)| day))
    }

    /// A statement that does not exist counts as paid in full.
    pub fn is_paid_in_full(&self) -> bool {
        self.opening.unpaid_balance(self.activity.received_through(self.due_day())).is_zero()
    }

    pub fn cycle_type(&self) -> CycleType {
        CycleType::after(self.is_paid_in_full(), !self.opening.one_before_unpaid)
    }

    pub fn unpaid_balance(&self) -> Money {
        self.opening.unpaid_balance(self.activity.received())
    }

    pub fn unpaid_minimum(&self) -> Money {
        self.opening.unpaid_minimum(self.activity.received())
    }

    /// Oldest first. Payments clear the oldest.
    pub fn unpaid_dues(&self) -> Vec<Due> {
        let mut paid = self.opening.minimum() - self.unpaid_minimum();
        let unpaid = self.opening.dues.iter().map(|due| {
            let share = paid.min(due.amount);
            paid -= share;
            Due { amount: due.amount - share, ..*due }
        });
        unpaid.filter(|due| due.amount.is_positive()).collect()
    }

    /// It may not exceed the minimum payment that was due, even if part of that was paid (12 CFR 1026.52(b)(2)).
    pub fn late_fee(&self) -> Money {
        let is_late =
            self.opening.unpaid_minimum(self.activity.received_through(self.due_day())).is_positive();
        let penalty = self.at_due_date.as_ref().and_then(|terms| terms.late_fee).filter(|_| is_late);
        penalty.map_or(Money::ZERO, |it| {
            it.amount(self.opening.minimum(), self.cycle.number, self.opening.last_late_fee_cycle)
        })
    }

    pub fn billed(&mut self, charge: Derived) -> &mut Billed {
        let position = self.billed.iter().position(|billed| billed.charge == charge).unwrap_or_else(|| {
            self.billed.push(Billed { charge, amount: Money::ZERO, waived: Money::ZERO, entry: None });
            self.billed.len() - 1
        });
        &mut self.billed[position]
    }

    /// Each balance on each day of a closed period.
    pub fn days(&self, pricing: Pricing) -> Vec<DayLine> {
        let mut lines = Vec::new();
        if let Some(terms) = self.at_close.as_ref().filter(|terms| terms.formula.is_some()) {
            Accrual::new(self, pricing, &terms.interest, self.cycle.day_count()).charges(Some(&mut lines));
        }
        lines
    }

    pub fn explain(&self, pricing: Pricing) -> Explanation {
        let corrected = self.days(pricing);
        Explanation {
            issued: self.as_issued.clone().unwrap_or_else(|| corrected.clone()),
            corrected,
            corrected_type: self.cycle_type(),
        }
    }

    pub fn close(&self, terms: &CloseTerms, pricing: Pricing) -> Closing {
        self.close_with(self.late_fee(), terms, pricing)
    }

    pub fn close_with(&self, late_fee: Money, terms: &CloseTerms, pricing: Pricing) -> Closing {
        let accrual = Accrual::new(self, pricing, &terms.interest, self.cycle.day_count());
        let mut balances = accrual.closing_balances();
        let before_charges = balances.total() - self.activity.fees();
        let mut charges = if terms.formula.is_some() { accrual.charges(None) } else { Vec::new() };

        // Interest under the minimum is charged wholly as a fee (12 CFR 1026.7(b)(6)).
        let interest: Money = charges.iter().map(|charge| charge.amount).sum();
        let minimum_interest =
            terms.minimum_interest.filter(|least| interest.is_positive() && interest < *least);
        for charge in &mut charges {
            let room = if minimum_interest.is_some() {
                Money::ZERO
            } else {
                (BALANCE_MAX - balances.total()).at_least_zero()
            };
            charge.amount = charge.amount.min(room);
            balances.debit(charge.slice, charge.amount);
        }
        let (over_limit_fee, over_limit_cycles) = self.over_limit_fee(before_charges, terms);
        let minimum_interest_fee = minimum_interest.unwrap_or_default();
        let fees = pricing.terms.slice(BalanceType::Purchase, Part::Fees, self.cycle.closes_at);
        balances.debit(fees, late_fee + minimum_interest_fee + over_limit_fee);

        let (past_due, mut dues) = (self.unpaid_minimum(), self.unpaid_dues());
        let minimum = terms.formula.map_or(past_due, |formula| {
            formula.minimum(balances.total(), balances.total() - before_charges, past_due)
        });
        if minimum > past_due {
            dues.push(Due {
                closed_at: self.cycle.closes_at,
                due_at: terms.next_due.0,
                amount: minimum - past_due,
            });
        }
        let next = Standing {
            balances,
            dues,
            due: Some(terms.next_due),
            one_before_unpaid: !self.is_paid_in_full(),
            last_late_fee_cycle: if late_fee.is_positive() {
                Some(self.cycle.number)
            } else {
                self.opening.last_late_fee_cycle
            },
            over_limit_cycles,
        };
        Closing {
            cycle_type: self.cycle_type(),
            charges,
            minimum_interest_fee,
            over_limit_fee,
            late_fee,
            past_due,
            next,
        }
    }

    /// At most the excess, leaving out this cycle's own interest and fees (12 CFR 1026.52(b)(2), .56(j)).
    /// Also gives the number of cycles in a row that have closed over the limit.
    fn over_limit_fee(&self, before_charges: Money, terms: &CloseTerms) -> (Money, u32) {
        let Some((limit, penalty)) = terms.over_limit.filter(|(limit, _)| before_charges > *limit) else {
            return (Money::ZERO, 0);
        };
        let (earlier, cycle) = (self.opening.over_limit_cycles, self.cycle.number);
        let fee = penalty.amount(before_charges - limit, cycle, (earlier > 0).then_some(cycle - 1));
        (if earlier < OVER_LIMIT_CYCLES_MAX { fee } else { Money::ZERO }, earlier + 1)
    }

    /// The rate and base to show with a derived fee.
    pub fn fee_basis(&self, charge: Derived, amount: Money) -> (FeeRate, Money) {
        let late = self
            .at_due_date
            .as_ref()
            .and_then(|terms| terms.late_fee)
            .map(|it| (it.rate, self.opening.minimum()));
        let over_limit =
            self.at_close.as_ref().and_then(|terms| terms.over_limit).map(|(_, it)| (it.rate, amount));
        let basis = match charge {
            Derived::LateFee => late,
            Derived::OverLimitFee => over_limit,
            Derived::Interest | Derived::MinimumInterestFee => None,
        };
        basis.unwrap_or((FeeRate::Flat(amount), amount))
    }
}
