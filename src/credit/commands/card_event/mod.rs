//! Card events: authorizations and what follows them, clearings, refunds and original credits.
//!
//! An event is placed in its chain, checked against what is still open there, and then declined or posted.

mod event;
mod hold;
mod place;
mod posting;
mod undo;

pub use self::event::{CardEvent, Channel, Decision, Likeness};
use self::place::{Place, Placing};
pub use self::posting::count_reversed_credit;
use super::draft::Draft;
use super::replay;
use super::state::Halt;
use crate::credit::model::account::AccountStatus;
use crate::credit::model::card::{Card, CardStatus};
use crate::credit::model::entry::{Detail, Entry};
use crate::credit::model::entry_type::{ChainRole, EntryType, Group};
use crate::credit::model::event::EventKind;
use crate::credit::model::record::Record;
use crate::credit::model::transaction::{
    Authorization, CardDetail, DeclineReason, Origin, Transaction, TransactionState,
};
use crate::limits::AMOUNT_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::{Refusal, within};
use crate::values::text::Token;

pub const PRECEDING: &str = "preceding_related_transaction_token";

struct CheckedEvent<'a> {
    token: Token,
    /// Whether the sender chose the token, so that other events may have named it already.
    has_own_token: bool,
    event: &'a CardEvent,
    role: ChainRole,
    amount: Money,
    impact_at: Timestamp,
}

pub fn record(draft: &mut Draft, token: Option<Token>, event: &CardEvent) -> Result<Transaction, Halt> {
    let meant = as_meant(draft, event)?;
    let event = meant.as_ref().unwrap_or(event);
    let role =
        event.entry_type.role().ok_or_else(|| Refusal::invalid("type", "must be a card event type"))?;
    let impact_at = match (event.impact_at, event.occurred_at) {
        (None, Some(occurred_at)) => replay::nearest_allowed_time(draft, occurred_at),
        (asked, _) => replay::checked_time(draft, "impact_time", asked)?,
    };
    let placing = Placing::new(draft, event, role, impact_at)?;
    if let Some(token) = token.as_ref().filter(|_| event.overrules && event.declined_for().is_none()) {
        withdraw_decline(draft, token)?;
    }
    match (&token, event.declined_for()) {
        (Some(token), Some(_)) if event.overrules => undo::declined(draft, token, event),
        (_, Some(reason)) => {
            let amount = within("amount", event.amount.unwrap_or_default(), Money::ZERO, AMOUNT_MAX)?;
            let origin = placing.apart(draft)?.origin;
            let checked = CheckedEvent::new(draft, token, event, role, amount, impact_at);
            Ok(decline(draft, &checked, origin, reason))
        }
        _ if event.is_inquiry => {
            let origin = placing.apart(draft)?.origin;
            let checked = CheckedEvent::new(draft, token, event, role, Money::ZERO, impact_at);
            let declined = decline_reason(draft, &checked, &origin)?.map(TransactionState::Declined);
            Ok(checked.unposted(origin, declined.unwrap_or(TransactionState::Completion), draft.now))
        }
        _ if role == ChainRole::Undoes => undo::named(draft, token, event, impact_at),
        _ => {
            let place = placing.place(draft)?;
            let amount = hold::checked_amount(draft, event, role, &place, impact_at)?;
            decide(draft, &CheckedEvent::new(draft, token, event, role, amount, impact_at), place)
        }
    }
}

/// What a processor means by an event, where that is not what it says. A final clearing of nothing frees the hold,
/// and a reversal of a transaction's whole amount reverses all that was funded for it.
fn as_meant(draft: &Draft, event: &CardEvent) -> Result<Option<CardEvent>, Halt> {
    let Some(named) =
        event.follows().filter(|_| event.channel == Channel::Webhook && event.declined_for().is_none())
    else {
        return Ok(None);
    };
    let restated = |entry_type, amount| {
        let mut restated = CardEvent { amount, ..event.recorded_as(entry_type) };
        restated.detail.request_amount = event.amount;
        restated
    };
    Ok(match event.entry_type.role() {
        Some(ChainRole::Clears) if event.entry_type.is_clearing() && event.amount == Some(Money::ZERO) => {
            Some(restated(EntryType::AuthorizationReversal, event.partial.then_some(Money::ZERO)))
        }
        Some(ChainRole::Reverses | ChainRole::Undoes) if event.amount.is_some() => {
            let is_whole = |entry: &&Entry| matches!(&entry.detail, Detail::Card(it) if it.request_amount == event.amount);
            draft
                .find_entry(named)?
                .filter(is_whole)
                .map(|entry| restated(event.entry_type, Some(entry.amount)))
        }
        _ => None,
    })
}

fn decide(draft: &mut Draft, checked: &CheckedEvent, mut place: Place) -> Result<Transaction, Halt> {
    if let Some(reason) = decline_reason(draft, checked, &place.origin)? {
        return Ok(decline(draft, checked, place.origin, reason));
    }
    let placement = posting::count(draft, checked, &place)?;
    let change = hold::advance(draft, checked, &mut place)?;
    posting::post(draft, checked, place, change, placement)
}

/// Reverses what is left of an authorization whose time is up.
pub fn expire(
    draft: &mut Draft,
    mut authorization: Record<Authorization>,
    at: Timestamp,
) -> Result<(), Halt> {
    let entry_type = match authorization.opened_by {
        EntryType::RefundAuthorization => EntryType::RefundExpiry,
        EntryType::CreditAuthorization => EntryType::CreditExpiry,
        _ => EntryType::AuthorizationExpiry,
    };
    let preceding = authorization.origin.link.as_ref().map(|link| link.related.clone());
    let event =
        CardEvent { detail: CardDetail { preceding, ..CardDetail::default() }, ..CardEvent::new(entry_type) };
    let checked = CheckedEvent::new(draft, None, &event, ChainRole::Expires, authorization.open_amount, at);
    let change = hold::lapse(&mut authorization, at);
    let place = Place { origin: authorization.origin.clone(), authorization: Some(authorization) };
    posting::post(draft, &checked, place, change, None).map(drop)
}

impl<'a> CheckedEvent<'a> {
    fn new(
        draft: &Draft,
        token: Option<Token>,
        event: &'a CardEvent,
        role: ChainRole,
        amount: Money,
        impact_at: Timestamp,
    ) -> Self {
        let has_own_token = token.is_some();
        Self {
            token: token.unwrap_or_else(|| draft.new_token()),
            has_own_token,
            event,
            role,
            amount,
            impact_at,
        }
    }

    /// The transaction of an event that makes no entry.
    fn unposted(&self, origin: Origin, state: TransactionState, now: Timestamp) -> Transaction {
        let preceding = self.event.follows().cloned();
        Transaction {
            token: self.token.clone(),
            entry_type: self.event.entry_type,
            state,
            is_cash: origin.group == Group::CashAdvance,
            amount: self.amount,
            card_token: origin.card_token,
            user_token: origin.user_token,
            detail: CardDetail { merchant: origin.merchant, preceding, ..self.event.detail.clone() },
            requested_at: self.impact_at,
            impact_at: self.impact_at,
            created_at: now,
            after_sequence: None,
        }
    }
}

fn decline(draft: &mut Draft, checked: &CheckedEvent, origin: Origin, reason: DeclineReason) -> Transaction {
    let declined = checked.unposted(origin, TransactionState::Declined(reason), draft.now);
    draft.announce(EventKind::Declined, &checked.token);
    let after_sequence = Some(draft.account.last_sequence);
    draft.create(Some(checked.token.clone()), Transaction { after_sequence, ..declined }).body
}

/// The decline stays, since its event names it, but it no longer is one. The entry takes its token.
fn withdraw_decline(draft: &mut Draft, token: &Token) -> Result<(), Halt> {
    if let Some(mut declined) = draft.find_decline(token)? {
        declined.state = TransactionState::Pending;
        draft.update(&mut declined);
    }
    Ok(())
}

/// Only a request to spend can be declined. Everything else reports what has already happened.
fn decline_reason(
    draft: &Draft,
    checked: &CheckedEvent,
    origin: &Origin,
) -> Result<Option<DeclineReason>, Halt> {
    let event = checked.event;
    let asks_to_spend = match event.entry_type {
        _ if event.decision == Some(Decision::Approved) => false,
        EntryType::Authorization | EntryType::AuthorizationIncrement => true,
        EntryType::PinDebit => event.channel == Channel::Jit || (!event.forced && event.follows().is_none()),
        _ => false,
    };
    if !asks_to_spend {
        return Ok(None);
    }
    if draft.account.status != AccountStatus::Active {
        return Ok(Some(DeclineReason::AccountNotActive));
    }
    let card = event.card_token.as_ref().unwrap_or(&origin.card_token);
    Ok(match draft.find::<Card>(card)?.map(|card| card.status) {
        Some(CardStatus::Active) => {
            (checked.amount > draft.account.available_credit()).then_some(DeclineReason::InsufficientCredit)
        }
        Some(CardStatus::Suspended) => Some(DeclineReason::CardSuspended),
        Some(CardStatus::Terminated) | None => Some(DeclineReason::CardNotActive),
    })
}
