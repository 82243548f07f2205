//! What is owed, in slices that each bear one rate, and the order in which credits pay them off.

use std::cmp::Reverse;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::money::{Money, Percent};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum BalanceType {
    Purchase,
    CashAdvance,
    BalanceTransfer,
}

/// In the order that they are paid, where nothing else decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Part {
    Fees,
    Interest,
    Principal,
}

/// A balance type, the step of its APR schedule under which the debt arose, and a part. The step is what
/// protects an older debt from a later increase (12 CFR 1026.55).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Slice(pub BalanceType, pub usize, pub Part);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Balances {
    /// Sorted, and all positive.
    owed: Vec<(Slice, Money)>,
    /// Paid beyond all that was owed.
    #[serde(default, skip_serializing_if = "Money::is_zero")]
    surplus: Money,
}

/// What a credit took from each slice.
pub type Allocation = Vec<(Slice, Money)>;

impl BalanceType {
    pub fn name(self) -> &'static str {
        match self {
            Self::Purchase => "Purchases",
            Self::CashAdvance => "Cash advances",
            Self::BalanceTransfer => "Balance transfers",
        }
    }
}

impl Balances {
    pub fn total(&self) -> Money {
        self.owed.iter().map(|(_, amount)| *amount).sum::<Money>() - self.surplus
    }

    pub fn owed(&self) -> &[(Slice, Money)] {
        &self.owed
    }

    pub fn of(&self, slice: Slice) -> Money {
        amount_of(&self.owed, slice)
    }

    /// A negative amount is a credit, first to this slice.
    pub fn debit(&mut self, slice: Slice, amount: Money) {
        if amount < Money::ZERO {
            self.credit_first_to(slice, -amount);
            return;
        }
        let covered = amount.min(self.surplus);
        self.surplus -= covered;
        match self.owed.binary_search_by_key(&slice, |(slice, _)| *slice) {
            Ok(index) => self.owed[index].1 += amount - covered,
            Err(index) if amount > covered => self.owed.insert(index, (slice, amount - covered)),
            Err(_) => {}
        }
    }

    /// The minimum goes to fees, then interest, then the lowest APR. The rest goes to the highest APR first
    /// (12 CFR 1026.53).
    pub fn pay(
        &mut self,
        toward_minimum: Money,
        above_minimum: Money,
        apr: impl Fn(Slice) -> Percent,
    ) -> Allocation {
        let mut taken = self.credit(toward_minimum, |slice| (slice.2, apr(slice)));
        taken.extend(self.credit(above_minimum, |slice| (Reverse(apr(slice)), slice.2)));
        taken
    }

    /// A refund or other credit goes to the kind of debt that it corrects, and then to the highest APR.
    pub fn correct(
        &mut self,
        amount: Money,
        (kind, part): (BalanceType, Part),
        apr: impl Fn(Slice) -> Percent,
    ) -> Allocation {
        self.credit(amount, |slice| {
            (slice.0 != kind, part != Part::Principal && slice.2 != part, Reverse(apr(slice)), slice.2)
        })
    }

    pub fn credit_first_to(&mut self, first: Slice, amount: Money) {
        self.credit(amount, |slice| (slice != first, slice.0 != first.0));
    }

    fn credit<Rank: Ord>(&mut self, mut amount: Money, rank: impl Fn(Slice) -> Rank) -> Allocation {
        let mut taken = Vec::new();
        while amount.is_positive() {
            let Some((slice, owed)) = self.owed.iter_mut().min_by_key(|(slice, _)| rank(*slice)) else {
                break;
            };
            let share = amount.min(*owed);
            taken.push((*slice, share));
            (*owed, amount) = (*owed - share, amount - share);
            self.owed.retain(|(_, owed)| owed.is_positive());
        }
        self.surplus += amount;
        taken
    }
}

pub fn amount_of(amounts: &[(Slice, Money)], slice: Slice) -> Money {
    amounts.iter().filter(|(it, _)| *it == slice).map(|(_, amount)| *amount).sum()
}
