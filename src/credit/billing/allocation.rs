//! The order in which credits pay off the slices of a balance.

use std::cmp::Reverse;

use crate::credit::model::balances::{BalanceType, Balances, Part, Share, Slice};
use crate::values::money::{Money, Percent};

impl Balances {
    /// Adds `amount` to `slice`. A negative amount is a credit, which pays that slice first.
    pub(super) fn debit(&mut self, slice: Slice, amount: Money) {
        if amount < Money::ZERO {
            self.credit_first_to(slice, -amount);
            return;
        }
        let covered = amount.min(self.surplus);
        self.surplus -= covered;
        match self.owed.binary_search_by_key(&slice, |share| share.slice) {
            Ok(index) => self.owed[index].amount += amount - covered,
            Err(index) if amount > covered => {
                self.owed.insert(index, Share { slice, amount: amount - covered })
            }
            Err(_) => {}
        }
    }

    /// The minimum goes to fees, then interest, then the lowest APR. The rest goes to the highest APR first
    /// (12 CFR 1026.53). Gives what was taken from each slice, as do the other credits.
    pub(super) fn pay(
        &mut self,
        toward_minimum: Money,
        above_minimum: Money,
        apr: impl Fn(Slice) -> Percent,
    ) -> Vec<Share> {
        let mut taken = self.credit(toward_minimum, |slice| (slice.part, apr(slice)));
        taken.extend(self.credit(above_minimum, |slice| (Reverse(apr(slice)), slice.part)));
        taken
    }

    /// A credit that names no entry goes to its type of balance, and there to the highest APR.
    pub(super) fn credit_type(
        &mut self,
        kind: BalanceType,
        part: Part,
        amount: Money,
        apr: impl Fn(Slice) -> Percent,
    ) -> Vec<Share> {
        self.credit(amount, |slice| {
            (
                slice.kind != kind,
                part != Part::Principal && slice.part != part,
                Reverse(apr(slice)),
                slice.part,
            )
        })
    }

    /// A linked credit lowers the slice that its entry raised, then that type of balance, then the highest APR.
    pub(super) fn credit_linked(
        &mut self,
        first: Slice,
        amount: Money,
        apr: impl Fn(Slice) -> Percent,
    ) -> Vec<Share> {
        self.credit(amount, |slice| {
            (slice != first, slice.kind != first.kind, Reverse(apr(slice)), slice.part)
        })
    }

    pub(super) fn credit_first_to(&mut self, first: Slice, amount: Money) {
        self.credit_linked(first, amount, |_| Percent::default());
    }

    fn credit<Rank: Ord>(&mut self, mut amount: Money, rank: impl Fn(Slice) -> Rank) -> Vec<Share> {
        let mut taken = Vec::new();
        while amount.is_positive() {
            let Some(owed) = self.owed.iter_mut().min_by_key(|owed| rank(owed.slice)) else { break };
            let share = Share { slice: owed.slice, amount: amount.min(owed.amount) };
            owed.amount -= share.amount;
            amount -= share.amount;
            taken.push(share);
            self.owed.retain(|owed| owed.amount.is_positive());
        }
        self.surplus += amount;
        taken
    }
}
