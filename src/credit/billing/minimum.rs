//! The minimum payment, and how much of the last statement has been paid.

use super::worksheet::Worksheet;
use crate::credit::model::activity::{Flow, FlowTotal};
use crate::credit::model::interest::CycleType;
use crate::credit::model::policy::Policy;
use crate::credit::model::standing::Printed;
use crate::credit::model::statement::Formula;
use crate::credit::model::terms::Terms;
use crate::values::clock::Timestamp;
use crate::values::money::Money;

/// What has come in toward the last statement. All are positive for money that came in.
#[derive(Clone, Copy, Default)]
pub(super) struct Received {
    pub payments: Money,
    credits: Money,
    rewards: Money,
    cash_back: Money,
}

/// What is left to pay of a statement.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Unpaid {
    pub balance: Money,
    pub minimum: Money,
}

impl Received {
    pub fn add(&mut self, total: &FlowTotal) {
        match total.flow {
            Flow::Payment => self.payments -= total.impact,
            Flow::Credit { .. } | Flow::LinkedCredit(_) => self.credits -= total.impact,
            Flow::Reward => self.rewards -= total.impact,
            Flow::CashBack => self.cash_back -= total.impact,
            Flow::Debit(_) | Flow::DebitTakenBack(_) | Flow::Fee(_) | Flow::RewardReversal(_) => {}
        }
    }

    /// Taking back a credit of an earlier cycle is a new debit, and does not make the statement larger.
    pub fn all(&self) -> Money {
        self.payments + self.credits.at_least_zero() + self.rewards + self.cash_back.at_least_zero()
    }

    /// Only payments count toward the minimum, but it is never more than what is left of the balance.
    fn leaves(&self, balance: Money, minimum: Money) -> Unpaid {
        let balance = (balance - self.all()).at_least_zero();
        Unpaid { balance, minimum: (minimum - self.payments).at_least_zero().min(balance) }
    }
}

impl Formula {
    pub fn at(closes_at: Timestamp, terms: &Terms, policy: &Policy) -> Self {
        let in_force = terms.minimum_override.as_ref().filter(|minimum| {
            minimum.from.is_none_or(|from| from <= closes_at)
                && minimum.until.is_none_or(|until| closes_at <= until)
        });
        Self {
            floor: in_force.and_then(|minimum| minimum.floor).unwrap_or(policy.minimum_payment_floor),
            percent: in_force.and_then(|minimum| minimum.percent).unwrap_or(policy.minimum_payment_percent),
        }
    }

    /// A share of the principal plus the cycle's interest and fees, or the floor if that is more; then
    /// what is past due; and never more than is owed.
    pub fn minimum(&self, closing_balance: Money, interest_and_fees: Money, past_due: Money) -> Money {
        let base = self.percent.of((closing_balance - interest_and_fees).at_least_zero()) + interest_and_fees;
        (base.max(self.floor) + past_due).min(closing_balance.at_least_zero())
    }
}

impl Worksheet<'_> {
    pub fn received_through(&self, day: u32) -> Received {
        let mut received = Received::default();
        self.activity
            .totals()
            .iter()
            .take_while(|total| total.day <= day)
            .for_each(|total| received.add(total));
        received
    }

    /// What is left of the last statement at the end of a day, as that statement is known now.
    pub fn unpaid_after(&self, day: u32) -> Unpaid {
        self.received_through(day).leaves(self.standing.balances.total(), self.standing.minimum())
    }

    /// The same, but no more than is left of the figures that the statement printed.
    pub fn unpaid_as_billed_after(&self, day: u32) -> Unpaid {
        let Printed { balance, minimum, .. } = self.standing.printed;
        let printed = self.received_through(day).leaves(balance, minimum);
        let known = self.unpaid_after(day);
        Unpaid { balance: printed.balance.min(known.balance), minimum: printed.minimum.min(known.minimum) }
    }

    /// The last statement's minimum, as the holder can be held to it.
    pub fn minimum_as_billed(&self) -> Money {
        self.standing.minimum().min(self.standing.printed.minimum)
    }

    /// A statement that does not exist counts as paid in full.
    pub fn is_paid_in_full(&self) -> bool {
        let due_day = self.period.due_day();
        let unpaid = if self.is_grace_as_billed {
            self.unpaid_as_billed_after(due_day)
        } else {
            self.unpaid_after(due_day)
        };
        unpaid.balance.is_zero()
    }

    pub fn cycle_type(&self) -> CycleType {
        match (self.is_paid_in_full(), self.standing.one_before_unpaid) {
            (true, false) => CycleType::Transacting,
            (false, false) => CycleType::BeginningRevolving,
            (false, true) => CycleType::Revolving,
            (true, true) => CycleType::EndRevolving,
        }
    }
}
