//! Disputes. While one is open, its amount counts as never charged, and its credit stays held.

use std::sync::Arc;

use super::draft::{Cause, Draft, Posting};
use super::levy;
use super::purchase::{EntryStamp, Purchase};
use super::state::Halt;
use crate::credit::model::adjustment::AdjustmentReason;
use crate::credit::model::dispute::{Dispute, DisputeStatus, DisputeTransition, NewDispute};
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::record::{Kind, Record};
use crate::values::money::Money;
use crate::values::refusal::{Refusal, amount_up_to, within};
use crate::values::text::Token;

pub const DISPUTED: &str = "ledger_entry_token";

pub fn open(draft: &mut Draft, token: Option<Token>, asked: &NewDispute) -> Result<Record<Dispute>, Halt> {
    let clearing = draft.entry(DISPUTED, &asked.entry_token)?;
    if !clearing.entry_type.is_clearing() {
        return Err(
            Refusal::invalid(DISPUTED, format!("must name a clearing, not {}", clearing.entry_type)).into()
        );
    }
    let mut purchase = Purchase::of(draft, clearing)?;
    let most = purchase.remainder().min(purchase.charged());
    if !most.is_positive() {
        return Err(
            Refusal::invalid("amount", "exceeds the clearing, of which nothing is left to dispute").into()
        );
    }
    let amount = amount_up_to(asked.amount, most)?;

    let dispute = Dispute {
        asked: asked.clone(),
        status: DisputeStatus::Active,
        resolved_at: None,
        link: clearing.next_link(),
    };
    let mut dispute = draft.create(token, dispute);
    purchase.amendments.latest_dispute = Some(dispute.token.clone());
    let placement = Some(purchase.dispute(draft, amount)?);
    let posting = Posting { placement, ..posting(draft, &dispute, EntryType::Dispute, amount) };
    post(draft, &mut dispute, posting, AdjustmentReason::Dispute);
    Arc::make_mut(&mut draft.account.profile).has_disputes = true;
    Ok(dispute)
}

/// Ends a dispute, or lowers its amount, which gives up the rest.
pub fn transition(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &DisputeTransition,
) -> Result<Record<DisputeTransition>, Halt> {
    let mut dispute = draft.require::<Dispute>("dispute_token", &asked.dispute_token)?;
    let whole = dispute.asked.amount;
    let amount = asked.amount.unwrap_or(whole);
    if dispute.status != DisputeStatus::Active || (asked.status == DisputeStatus::Active && amount == whole) {
        return Err(Refusal::illegal_move(Kind::Dispute, dispute.status, asked.status).into());
    }
    within("amount", amount, Money::ZERO, whole)?;
    let mut purchase = Purchase::of(draft, draft.entry(DISPUTED, &dispute.asked.entry_token)?)?;
    let now = draft.now;
    let stamp = EntryStamp::next(draft, now);
    let (amount, posting) = match asked.status {
        DisputeStatus::Active => {
            let dropped = whole - amount_up_to(amount, whole)?;
            let (placement, _) = purchase.lose(draft, dropped, dispute.created_at, stamp)?;
            dispute.asked.amount = amount;
            let posting = posting(draft, &dispute, EntryType::DisputeReversal, dropped);
            (amount, Posting { held: dropped, placement: Some(placement), ..posting })
        }
        DisputeStatus::AhWon => {
            let won = checked_win(&purchase, amount, whole)?;
            purchase.win(draft, won, stamp)?;
            let lost = (won < whole).then(|| purchase.lose(draft, whole - won, dispute.created_at, stamp));
            let placement = lost.transpose()?.map(|(placement, _)| placement);
            (won, Posting { placement, ..posting(draft, &dispute, EntryType::DisputeWon, won) })
        }
        DisputeStatus::AhLost | DisputeStatus::Reversed => {
            let (placement, in_grace) = purchase.lose(draft, whole, dispute.created_at, stamp)?;
            let entry_type = match asked.status {
                DisputeStatus::Reversed => EntryType::DisputeReversal,
                _ if in_grace => EntryType::DisputeLostInGrace,
                _ => EntryType::DisputeLost,
            };
            (whole, Posting { placement: Some(placement), ..posting(draft, &dispute, entry_type, whole) })
        }
        DisputeStatus::Refunded => {
            let placement = Some(purchase.concede(draft, whole, now)?);
            (whole, Posting { placement, ..posting(draft, &dispute, EntryType::DisputeReversal, whole) })
        }
    };
    dispute.status = asked.status;
    dispute.resolved_at = (asked.status != DisputeStatus::Active).then_some(now);
    let entry = post(draft, &mut dispute, posting, AdjustmentReason::DisputeResolution);
    levy::post_after(draft, &entry)?;
    Ok(draft.create(token, DisputeTransition { amount: Some(amount), ..asked.clone() }))
}

/// A refund may have arrived since the dispute was opened, and a win must not give that back again.
fn checked_win(purchase: &Purchase, asked: Money, whole: Money) -> Result<Money, Refusal> {
    let most = (purchase.amendments.remainder(purchase.entry) + whole).min(whole);
    if amount_up_to(asked, whole)? > most {
        let rule = format!(
            "may be at most {}, since the merchant has refunded the rest of the clearing; \
             end a dispute that was refunded as REFUNDED",
            most.at_least_zero()
        );
        return Err(Refusal::invalid("amount", rule));
    }
    Ok(asked)
}

fn posting(draft: &Draft, dispute: &Record<Dispute>, entry_type: EntryType, amount: Money) -> Posting {
    let posting = Posting::about(dispute, entry_type, amount, draft.now, "Dispute".into());
    Posting { held: dispute.held(), link: Some(dispute.link.clone()), ..posting }
}

fn post(
    draft: &mut Draft,
    dispute: &mut Record<Dispute>,
    posting: Posting,
    reason: AdjustmentReason,
) -> Entry {
    let entry = draft.post(posting);
    dispute.link = entry.next_link();
    draft.update(dispute);
    draft.cause = Cause::of(&entry, reason);
    entry
}
