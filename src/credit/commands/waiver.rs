//! Adjustments of interest and fees. Each is a fact about its charge, which a replay may change later.

use std::ops::RangeInclusive;

use super::draft::Draft;
use super::purchase::{EntryStamp, Purchase};
use super::state::Halt;
use crate::credit::model::adjustment::Adjustment;
use crate::credit::model::charge::{Charge, ChargeId, ChargeKind, Waiver};
use crate::credit::model::entry::{Detail, Entry};
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::fee::Fee;
use crate::credit::model::record::Kind;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::Token;

/// The charge that an entry is part of, and for a transaction's own fee, that transaction.
pub struct Waived {
    pub charge: ChargeId,
    pub transaction: Option<Token>,
}

/// `None` unless the entry charges interest or a fee, at first or by a replay's correction.
pub fn charge_of(draft: &Draft, entry: &Entry) -> Result<Option<Waived>, Halt> {
    let charge = match &entry.detail {
        _ if !entry.balance_impact.is_positive() => None,
        Detail::Interest(detail) => Some(ChargeId {
            cycle: detail.cycle.number,
            kind: ChargeKind::Interest(detail.charge.slice.kind),
        }),
        Detail::Record(Kind::Fee) => draft.find::<Fee>(&entry.detail_token)?.and_then(|fee| fee.charge),
        Detail::Record(Kind::Adjustment) if entry.entry_type != EntryType::RewardAdjustment => {
            let correction = draft.find::<Adjustment>(&entry.detail_token)?.and_then(|it| it.body.correction);
            correction.and_then(|it| Some(ChargeId { cycle: it.cycle.number, kind: it.charge? }))
        }
        Detail::Record(_) | Detail::Card(_) => None,
    };
    let is_own_fee = |id: &ChargeId| entry.group == Group::Fee && matches!(id.kind, ChargeKind::Levy { .. });
    Ok(charge.map(|charge| {
        let transaction =
            entry.link.as_ref().filter(|_| is_own_fee(&charge)).map(|link| link.related.clone());
        Waived { charge, transaction }
    }))
}

/// The changes that the charge allows as it stands now: down to nothing, and up to its cap.
pub fn allowed(draft: &mut Draft, waived: &Waived) -> Result<RangeInclusive<Money>, Halt> {
    let ChargeId { cycle, kind } = waived.charge;
    let bill = draft.bill(cycle, draft.now)?;
    let room_now = draft.bill(draft.cycle().number, draft.now)?.first_year_room;
    let period = draft.period(cycle)?;
    let charge = period.charge(kind).cloned().unwrap_or_else(|| Charge::new(kind));
    let is_capped = match kind {
        ChargeKind::MinimumInterestFee => period.at_close.as_ref().is_some_and(|terms| terms.is_first_year),
        _ => charge.levy.is_some_and(|levy| levy.is_capped),
    };
    let most = bill.charge(kind).map_or(Money::ZERO, |computed| computed.ceiling - computed.amount);
    let mut standing = charge.posted;
    if let Some(transaction) = &waived.transaction {
        let purchase = Purchase::of(draft, draft.entry("original_ledger_entry_token", transaction)?)?;
        let own = charge.waivers.iter().filter(|waiver| waiver.transaction == waived.transaction);
        let own_left = purchase.fee_left(kind).map(|left| left + own.map(|waiver| waiver.change).sum());
        standing = standing.min(own_left.unwrap_or(standing) + charge.misbilled.at_least_zero());
    }
    Ok(-standing.at_least_zero()..=if is_capped { most.min(room_now) } else { most })
}

pub fn record(draft: &mut Draft, waived: Waived, change: Money, stamp: EntryStamp) -> Result<(), Halt> {
    let on = draft.day_of(stamp.at)?;
    draft.account.billing.fees.last_waiver_sequence = stamp.sequence;
    let charge = draft.period(waived.charge.cycle)?.charge_mut(waived.charge.kind);
    charge.posted += change;
    // What the first release charged by mistake is forgiven first, so that `recompute` does not give it back again.
    let of_mistake = (-change).min(charge.misbilled).at_least_zero();
    charge.misbilled -= of_mistake;
    let EntryStamp { at, sequence } = stamp;
    charge.waivers.push(Waiver {
        on,
        at,
        sequence,
        change: change + of_mistake,
        transaction: waived.transaction,
    });
    Ok(())
}

/// Records a waiver that was asked for. Earlier ones may forgive more than a replay has left of the charge,
/// and then a small raise has nothing to take back.
pub fn record_checked(
    draft: &mut Draft,
    waived: Waived,
    change: Money,
    stamp: EntryStamp,
) -> Result<(), Halt> {
    let ChargeId { cycle, kind } = waived.charge;
    record(draft, waived, change, stamp)?;
    let bill = draft.bill(cycle, draft.now)?;
    let period = draft.period(cycle)?;
    if bill.amount(period, kind) != period.posted(kind) {
        let rule = "cannot change this charge by that much, since earlier adjustments exceed what a replay has left of it";
        return Err(Refusal::invalid("amount", rule).into());
    }
    Ok(())
}
