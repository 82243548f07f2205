//! Adjustments by request: of a purchase, a charge or a reward, or of the balance as a whole.

use super::draft::{Cause, Draft, Posting};
use super::purchase::{EntryStamp, Purchase};
use super::state::Halt;
use super::{levy, purchase, replay, waiver};
use crate::credit::model::activity::{CycleDay, Flow, Placement};
use crate::credit::model::adjustment::{Adjustment, AdjustmentReason};
use crate::credit::model::balances::{BalanceType, Part};
use crate::credit::model::charge::ChargeKind;
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::record::Record;
use crate::limits::MANUAL_AMOUNT_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::{Refusal, within};
use crate::values::text::Token;

pub const ORIGINAL: &str = "original_ledger_entry_token";

/// `asked` gets its entry type from the entry that it adjusts.
pub fn adjust(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &Adjustment,
) -> Result<Record<Adjustment>, Halt> {
    let change = within("amount", asked.amount, -MANUAL_AMOUNT_MAX, MANUAL_AMOUNT_MAX)?;
    let stamp = EntryStamp::next(draft, replay::checked_time(draft, "impact_time", asked.impact_at)?);
    let original = asked.original_entry.as_ref().map(|token| draft.entry(ORIGINAL, token)).transpose()?;
    let (entry_type, placement) = match original {
        _ if change.is_zero() => return Err(Refusal::invalid("amount", "must not be zero").into()),
        None if change.is_positive() => {
            return Err(Refusal::invalid("amount", format!("must be negative without an {ORIGINAL}")).into());
        }
        None => {
            let position = draft.credit_position(stamp.at, Flow::UNLINKED_CREDIT)?;
            (EntryType::Adjustment, Some(draft.count(position, change)?))
        }
        Some(entry) => adjust_entry(draft, entry, change, stamp)?,
    };
    let adjustment = draft.create(token, Adjustment { entry_type, ..asked.clone() });
    let posting = Posting::about(&adjustment, entry_type, change, stamp.at, adjustment.description.clone());
    let entry = draft.post(Posting { link: original.map(Entry::next_link), placement, ..posting });
    draft.cause = Cause::of(&entry, AdjustmentReason::Other);
    levy::post_after(draft, &entry)?;
    Ok(adjustment)
}

/// Together, an entry's adjustments take back no more than is left of it, and add no more than its amount.
fn adjust_entry(
    draft: &mut Draft,
    entry: &Entry,
    change: Money,
    stamp: EntryStamp,
) -> Result<(EntryType, Option<Placement>), Halt> {
    if let Some(waived) = waiver::charge_of(draft, entry)? {
        let allowed = waiver::allowed(draft, &waived)?;
        let mut amendments = purchase::amendments_of(draft, entry)?;
        let least = (-amendments.remainder(entry)).max(*allowed.start());
        within("amount", change, least, (entry.amount - amendments.adjusted).min(*allowed.end()))?;
        amendments.adjusted += change;
        draft.update(&mut amendments);
        let is_interest = matches!(waived.charge.kind, ChargeKind::Interest(_));
        waiver::record_checked(draft, waived, change, stamp)?;
        return Ok((
            if is_interest { EntryType::InterestAdjustment } else { EntryType::FeeAdjustment },
            None,
        ));
    }
    let today = draft.open_day(stamp.at);
    if entry.entry_type.is_clearing() || entry.entry_type == EntryType::BalanceTransfer {
        let mut purchase = Purchase::of(draft, entry)?;
        within("amount", change, -purchase.remainder(), entry.amount - purchase.amendments.adjusted)?;
        return Ok((EntryType::PurchaseAdjustment, Some(purchase.adjust(draft, change, today, stamp)?)));
    }
    if entry.group == Group::Reward && !entry.balance_impact.is_positive() {
        let amendments = purchase::amendments_of(draft, entry)?;
        let left = match earned_by(draft, entry)? {
            Some(purchase) => amendments.remainder(entry) - purchase.amendments.cash_back_taken,
            None => amendments.remainder(entry),
        };
        within("amount", change, amendments.adjusted - entry.amount, left)?;
        return Ok((
            EntryType::RewardAdjustment,
            Some(adjust_reward(draft, entry, change, today, stamp.at)?),
        ));
    }
    let rule =
        format!("must name a posted purchase, fee, interest charge or reward, not {}", entry.entry_type);
    Err(Refusal::invalid(ORIGINAL, rule).into())
}

/// The purchase that earned automatic cash back.
fn earned_by<'a>(draft: &mut Draft<'a>, reward: &Entry) -> Result<Option<Purchase<'a>>, Halt> {
    let clearing = reward.link.as_ref().map(|link| draft.entry(ORIGINAL, &link.related)).transpose()?;
    clearing.map(|clearing| Purchase::of(draft, clearing)).transpose()
}

/// A positive change takes a reward back. In the reward's own cycle it then never counted.
pub fn adjust_reward(
    draft: &mut Draft,
    reward: &Entry,
    change: Money,
    today: CycleDay,
    at: Timestamp,
) -> Result<Placement, Halt> {
    let mut amendments = purchase::amendments_of(draft, reward)?;
    let left_as_given = reward.amount + amendments.adjusted.min(Money::ZERO);
    amendments.adjusted -= change;
    draft.update(&mut amendments);
    let purchase = earned_by(draft, reward)?;
    let is_automatic = purchase.is_some();
    if let Some(mut purchase) = purchase {
        purchase.amendments.cash_back_adjusted += change;
        draft.update(&mut purchase.amendments);
    }
    let given =
        reward.placement.as_ref().map(Placement::position).filter(|given| given.on.cycle == today.cycle);
    let position = match given {
        _ if !change.is_positive() => draft.credit_position(at, Flow::Reward)?,
        Some(given) if change <= left_as_given && !is_automatic => given,
        Some(_) if is_automatic => today.with(Flow::CashBack),
        _ => today.with(Flow::RewardReversal(draft.account.terms.slice(
            BalanceType::Purchase,
            Part::Principal,
            at,
        ))),
    };
    draft.count(position, change)
}
