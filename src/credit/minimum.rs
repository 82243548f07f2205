//! The minimum payment.

use serde::{Deserialize, Serialize};

use super::policy::Policy;
use super::terms::Terms;
use crate::clock::Timestamp;
use crate::money::{Money, Percent};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Formula {
    pub floor: Money,
    pub percent: Percent,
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
