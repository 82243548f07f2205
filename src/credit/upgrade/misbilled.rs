//! Comparing what the first release charged with what the computation gives.

use std::ops::Range;

use super::released::{Derived, ReleasedPeriod};
use crate::credit::billing::bill::{Bill, Difference};
use crate::credit::commands::draft::Draft;
use crate::credit::commands::state::Halt;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::charge::ChargeKind;
use crate::credit::model::period::Period;
use crate::values::money::Money;

/// The interest that the first release charged in one sum when a dispute was lost, and the cycles it was for.
pub struct SparedInterest {
    pub cycles: Range<u32>,
    pub amount: Money,
}

/// Notes each difference on its charge, and gives the bills. A difference stays in the balance and so changes the
/// cycles after it, which is why those are computed again each time.
pub fn note(
    draft: &mut Draft,
    released: &[ReleasedPeriod],
    mut spared: Vec<SparedInterest>,
) -> Result<Vec<Bill>, Halt> {
    let mut bills = draft.bills(draft.now);
    for (index, released) in released.iter().enumerate() {
        let bill = &bills[index];
        let period = draft.period(released.cycle.number)?;
        let fees = [
            (Derived::LateFee, ChargeKind::LateFee),
            (Derived::MinimumInterestFee, ChargeKind::MinimumInterestFee),
            (Derived::OverLimitFee, ChargeKind::OverLimitFee),
        ];
        for (derived, kind) in fees {
            set_posted(period, kind, released.posted(derived));
        }
        share_out_interest(period, bill, released.posted(Derived::Interest), &mut spared);
        let differences = bill.differences(period);
        for Difference { kind, posted, computed } in &differences {
            period.charge_mut(*kind).misbilled += *posted - *computed;
        }
        if !differences.is_empty() {
            bills = draft.bills(draft.now);
        }
    }
    Ok(bills)
}

fn set_posted(period: &mut Period, kind: ChargeKind, amount: Money) {
    if period.posted(kind) != amount {
        period.charge_mut(kind).posted = amount;
    }
}

/// The first release corrected a cycle's interest as one sum. This shares that sum out among the balance types
/// so that as few as possible differ.
fn share_out_interest(period: &mut Period, bill: &Bill, mut posted: Money, spared: &mut [SparedInterest]) {
    let number = period.cycle.number;
    let mut kinds = BalanceType::ALL.map(ChargeKind::Interest);
    let computed: Money = kinds.iter().map(|kind| bill.amount(period, *kind)).sum();
    for spared in spared.iter_mut().filter(|spared| spared.cycles.contains(&number)) {
        let is_last = spared.cycles.end == number + 1;
        let share =
            if is_last { spared.amount } else { spared.amount.min(computed - posted).at_least_zero() };
        spared.amount -= share;
        posted += share;
    }
    let mut difference = posted - computed;
    // The type whose own entries are furthest off in the same direction comes first.
    kinds.sort_by_key(|kind| {
        let off = period.posted(*kind) - bill.amount(period, *kind);
        if difference.is_positive() { -off } else { off }
    });
    for (index, kind) in kinds.into_iter().enumerate() {
        let amount = bill.amount(period, kind);
        let share = if index + 1 == kinds.len() { difference } else { difference.max(-amount) };
        set_posted(period, kind, amount + share);
        difference -= share;
    }
}
