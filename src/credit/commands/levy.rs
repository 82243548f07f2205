//! Levies: the fees, and the cash back to take back, that the terms ask for. A levy is recorded as a fact
//! before its transaction posts, and then posted at whatever its cap allows.

use super::draft::{Draft, NewLevy};
use super::state::Halt;
use super::{fee, reward};
use crate::credit::billing::bill::Bill;
use crate::credit::model::activity::CycleDay;
use crate::credit::model::balances::Slice;
use crate::credit::model::charge::{Charge, ChargeId, ChargeKind, Levied, Levy};
use crate::credit::model::entry::{ChainLink, Entry};
use crate::credit::model::fee::{Fee, FeeHistory, FeeRate, FeeType};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

/// A levy that an entry brings.
pub struct LevyRequest {
    pub levied: Levied,
    pub rate: FeeRate,
    /// What a percentage is taken of.
    pub base: Money,
    pub amount: Money,
    pub on: CycleDay,
    pub slice: Slice,
    /// The impact time of the entry, which says whether it is in the first year.
    pub at: Timestamp,
    /// The sequence number of the entry.
    pub sequence: i64,
}

impl FeeType {
    /// Whether it counts toward the first year's cap (12 CFR 1026.52(a)).
    pub fn is_required(self) -> bool {
        use FeeType::*;
        match self {
            Annual | Monthly | Account | CashAdvance | BalanceTransfer | ForeignTransaction
            | MinimumInterest => true,
            LatePayment | ReturnedPayment | OverLimit | CardReplacement | MinimumInterestReversal => false,
        }
    }
}

/// Adds it to a like levy of its day, unless a waiver has come between them.
pub fn record(draft: &mut Draft, asked: &LevyRequest) -> Result<ChargeId, Halt> {
    let FeeHistory { first_year_ends_at, last_waiver_sequence, .. } = draft.account.billing.fees;
    let is_required = matches!(asked.levied, Levied::Fee(fee_type) if fee_type.is_required());
    let empty = Levy {
        day: asked.on.day,
        slice: asked.slice,
        asked: Money::ZERO,
        is_capped: is_required && asked.at < first_year_ends_at,
    };
    let is_like = |charge: &&Charge| {
        matches!(charge.kind, ChargeKind::Levy { sequence, levied } if levied == asked.levied && sequence > last_waiver_sequence)
            && charge.levy.is_some_and(|levy| Levy { asked: Money::ZERO, ..levy } == empty)
    };
    let period = draft.period(asked.on.cycle)?;
    let new = ChargeKind::Levy { sequence: asked.sequence, levied: asked.levied };
    let kind = period.charges.iter().rfind(is_like).map_or(new, |charge| charge.kind);
    period.charge_mut(kind).levy.get_or_insert(empty).asked += asked.amount;

    let charge = ChargeId { cycle: asked.on.cycle, kind };
    draft.levied.push(NewLevy { charge, rate: asked.rate, base: asked.base, asked: asked.amount });
    Ok(charge)
}

/// Posts the levies that `entry` brought.
pub fn post_after(draft: &mut Draft, entry: &Entry) -> Result<(), Halt> {
    // A refund of several clearings can take back cash back in several cycles.
    while let Some(cycle) = draft.levied.first().map(|levy| levy.charge.cycle) {
        let of_other_cycles = draft.levied.extract_if(.., |levy| levy.charge.cycle != cycle).collect();
        let bill = draft.bill(cycle, draft.now)?;
        post_from(draft, &bill, Some(&entry.next_link()), entry.impact_at)?;
        draft.levied = of_other_cycles;
    }
    Ok(())
}

/// Posts the levies that are waiting, which are all of the cycle of `bill`.
pub fn post_from(
    draft: &mut Draft,
    bill: &Bill,
    link: Option<&ChainLink>,
    at: Timestamp,
) -> Result<(), Halt> {
    for levy in std::mem::take(&mut draft.levied) {
        let amount = allowed(draft, bill, &levy)?;
        if !amount.is_positive() {
            continue;
        }
        let entry_token = match levy.charge.kind.fee_type() {
            Some(fee_type) => {
                let fee = Fee {
                    charge: Some(levy.charge),
                    ..fee::new(draft, fee_type, levy.rate, levy.base, amount)
                };
                fee::post(draft, None, fee, link.cloned(), at).body.entry_token
            }
            None => reward::post_taken_back(draft, &levy, amount, link.cloned(), at).token,
        };
        note_posted(draft, levy.charge, amount, entry_token)?;
    }
    Ok(())
}

/// How much of a new levy its cap leaves.
pub fn allowed(draft: &mut Draft, bill: &Bill, levy: &NewLevy) -> Result<Money, Halt> {
    let period = draft.period(levy.charge.cycle)?;
    Ok((bill.amount(period, levy.charge.kind) - period.posted(levy.charge.kind)).min(levy.asked))
}

/// A charge that several entries share names none of them as its own.
pub fn note_posted(draft: &mut Draft, id: ChargeId, amount: Money, entry_token: Token) -> Result<(), Halt> {
    let charge = draft.period(id.cycle)?.charge_mut(id.kind);
    charge.entry = charge.posted.is_zero().then_some(entry_token);
    charge.posted += amount;
    Ok(())
}
