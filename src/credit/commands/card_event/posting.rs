//! Posting a card event that has been placed and checked, with the fees and cash back that follow from it.

use super::CheckedEvent;
use super::hold::Change;
use super::place::Place;
use crate::credit::commands::draft::{Cause, Draft, Posting};
use crate::credit::commands::linked_refund::{Chain, apply_refunded_ahead};
use crate::credit::commands::state::Halt;
use crate::credit::commands::{fee, levy, reward};
use crate::credit::model::activity::{Flow, Placement};
use crate::credit::model::adjustment::AdjustmentReason;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::entry::{Detail, Entry};
use crate::credit::model::entry_type::{EntryType, Group, Status};
use crate::credit::model::event::EventKind;
use crate::credit::model::fee::FeeType;
use crate::credit::model::transaction::{Authorization, CardDetail, Origin, OriginalCurrency, Transaction};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

/// Records the event as a fact, if it moves the balance. A credit counts from its impact time, however long
/// ago; a debit never reaches back into a cycle that has been billed.
pub fn count(draft: &mut Draft, checked: &CheckedEvent, place: &Place) -> Result<Option<Placement>, Halt> {
    let CheckedEvent { event, amount, impact_at, .. } = *checked;
    let origin = &place.origin;
    if event.entry_type.status() == Status::Pending {
        return Ok(None);
    }
    if event.entry_type.is_clearing() {
        let mut placement = draft.count_debit(origin.group.balance_type(), amount, impact_at)?;
        if origin.group == Group::CashAdvance {
            fee::levy_on(draft, FeeType::CashAdvance, &mut placement, amount, impact_at)?;
        } else if let Some(rate) = reward::cash_back_rate(&draft.account, impact_at) {
            placement.cash_back = rate.on(amount);
        }
        let currency = event.detail.original_currency.as_ref().or(origin.original_currency.as_ref());
        if currency.is_some_and(OriginalCurrency::is_foreign) {
            fee::levy_on(draft, FeeType::ForeignTransaction, &mut placement, amount, impact_at)?;
        }
        return Ok(Some(placement));
    }
    if event.entry_type == EntryType::CreditCaptureReversal {
        let capture = place.authorization.as_ref().map(|capture| &capture.token);
        return count_reversed_credit(draft, capture, amount, impact_at).map(Some);
    }
    if origin.group == Group::Refund
        && let Some(placement) =
            Chain::behind(draft, origin.link.as_ref())?.refund(draft, amount, impact_at)?
    {
        return Ok(Some(placement));
    }
    let position = draft.credit_position(impact_at, Flow::UNLINKED_CREDIT)?;
    if origin.group == Group::Refund {
        reward::levy_on_unlinked_refund(draft, amount, position.on, impact_at)?;
    }
    draft.count(position, -amount).map(Some)
}

/// An original credit that is reversed never counted.
pub fn count_reversed_credit(
    draft: &mut Draft,
    capture: Option<&Token>,
    amount: Money,
    at: Timestamp,
) -> Result<Placement, Halt> {
    let capture = capture.map(|token| draft.find_entry(token)).transpose()?.flatten();
    match capture.and_then(|capture| capture.placement.as_ref()) {
        Some(placement) => draft.count(placement.position(), amount),
        // The dry run of an import has only the entries that its rows name.
        None => draft.count_debit(BalanceType::Purchase, amount, at),
    }
}

/// Posts the entry, saves its chain as `change` has left it, and posts what the entry brings.
pub fn post(
    draft: &mut Draft,
    checked: &CheckedEvent,
    mut place: Place,
    change: Change,
    placement: Option<Placement>,
) -> Result<Transaction, Halt> {
    let entry = post_entry(draft, checked, &place, change, placement);
    if let Some(chain) = &mut place.authorization {
        chain.origin = Origin { link: Some(entry.next_link()), ..place.origin };
        draft.update(chain);
        let is_announced = chain.expires_at.is_some() && chain.awaited.is_none();
        if change.was_open.is_positive() && !chain.is_open() && is_announced {
            draft.announce(EventKind::Cleared, &chain.token);
        }
    }
    if entry.placement.is_some() {
        draft.cause = Cause::of(&entry, AdjustmentReason::Other);
        levy::post_after(draft, &entry)?;
        reward::post_earned(draft, &entry)?;
        if let Some(chain) = place.authorization.as_mut().filter(|_| entry.entry_type.is_clearing()) {
            apply_refunded_ahead(draft, &entry, chain)?;
        }
    }
    Ok(transaction_of(&entry, place.authorization.as_deref()).expect("a card event's entry has a card"))
}

/// The transaction behind an entry, or `None` if the entry is not a card event's.
pub fn transaction_of(entry: &Entry, chain: Option<&Authorization>) -> Option<Transaction> {
    if let Detail::Card(detail) = &entry.detail { Transaction::of(entry, detail, chain) } else { None }
}

fn post_entry(
    draft: &mut Draft,
    checked: &CheckedEvent,
    Place { origin, authorization }: &Place,
    change: Change,
    placement: Option<Placement>,
) -> Entry {
    let CheckedEvent { event, amount, impact_at, .. } = *checked;
    let inherited = || origin.original_currency.clone().map(|it| it.repeated(amount == change.was_open));
    let detail = CardDetail {
        preceding: event.follows().cloned(),
        authorization: authorization.as_ref().map(|it| it.token.clone()),
        merchant: origin.merchant.clone(),
        original_currency: event.detail.original_currency.clone().or_else(inherited),
        ..event.detail.clone()
    };
    let about = Detail::Card(Box::new(detail));
    let is_purchase = event.entry_type.usual_group() == Group::Purchase;
    draft.post(Posting {
        token: Some(checked.token.clone()),
        group: origin.group,
        chain_impact: change.hold_impact,
        placement,
        link: origin.link.clone(),
        card_token: Some(origin.card_token.clone()),
        user_token: Some(origin.user_token.clone()),
        // Marqeta dates a purchase from its authorization, and everything else from its impact.
        requested_at: if is_purchase { origin.requested_at } else { impact_at },
        ..Posting::new(event.entry_type, amount, impact_at, memo(origin), checked.token.clone(), about)
    })
}

fn memo(origin: &Origin) -> Text {
    origin.merchant.as_ref().and_then(|merchant| merchant.name.clone()).unwrap_or_else(|| {
        Text::from(match origin.group {
            Group::CashAdvance => "Cash advance",
            Group::Refund => "Refund",
            Group::OriginalCredit => "Original credit",
            _ => "Purchase",
        })
    })
}
