//! Card events: authorizations and what follows them, clearings, refunds and original credits.
//!
//! An event is placed in its chain, checked against what is still open there, and then declined or posted.

use serde::Serialize;
use serde_with::skip_serializing_none;

use super::draft::{Cause, Draft, Posting};
use super::linked_refund::{Chain, apply_refunded_ahead};
use super::state::Halt;
use super::{fee, levy, replay, reward};
use crate::credit::model::account::AccountStatus;
use crate::credit::model::activity::{Flow, Placement};
use crate::credit::model::adjustment::AdjustmentReason;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::card::{Card, CardStatus};
use crate::credit::model::entry::{Detail, Entry};
use crate::credit::model::entry_type::{ChainRole, EntryType, Group, Status};
use crate::credit::model::event::EventKind;
use crate::credit::model::fee::FeeType;
use crate::credit::model::record::Record;
use crate::credit::model::transaction::{
    Authorization, CardDetail, DeclineReason, Merchant, Origin, OriginalCurrency, Transaction,
    TransactionState,
};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::{Refusal, amount_up_to, positive_amount};
use crate::values::text::{Text, Token};

pub const PRECEDING: &str = "preceding_related_transaction_token";

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize)]
pub struct CardEvent {
    pub entry_type: EntryType,
    pub at_atm: bool,
    pub card_token: Option<Token>,
    /// A reversal without one reverses all that is open.
    pub amount: Option<Money>,
    pub impact_at: Option<Timestamp>,
    /// More clearings will follow, so this one releases only its own amount.
    pub partial: bool,
    /// The network has already approved it.
    pub forced: bool,
    pub detail: CardDetail,
}

struct CheckedEvent<'a> {
    token: Token,
    event: &'a CardEvent,
    role: ChainRole,
    amount: Money,
    impact_at: Timestamp,
}

/// Where an event belongs.
struct Place {
    origin: Origin,
    authorization: Option<Record<Authorization>>,
}

struct PostedEvent {
    entry: Entry,
    transaction: Transaction,
    authorization: Option<Record<Authorization>>,
}

/// The type that opens the chain which `entry_type` continues.
fn opener_of(entry_type: EntryType) -> EntryType {
    match entry_type.usual_group() {
        _ if entry_type == EntryType::CreditCaptureReversal => EntryType::CreditCapture,
        Group::Refund => EntryType::RefundAuthorization,
        Group::OriginalCredit => EntryType::CreditAuthorization,
        _ => EntryType::Authorization,
    }
}

impl ChainRole {
    fn needs_open_authorization(self) -> bool {
        matches!(self, Self::Increments | Self::Advises | Self::Reverses | Self::Expires)
    }
}

pub fn record(draft: &mut Draft, token: Option<Token>, event: &CardEvent) -> Result<Transaction, Halt> {
    let role =
        event.entry_type.role().ok_or_else(|| Refusal::invalid("type", "must be a card event type"))?;
    let impact_at = replay::checked_time(draft, "impact_time", event.impact_at)?;
    let place = place(draft, event, card(draft, event)?, role, impact_at)?;
    let amount = checked_amount(event, role, &place)?;
    let token = token.unwrap_or_else(|| draft.new_token());
    let Some(reason) = decline_reason(draft, event, amount, &place.origin.card_token)? else {
        return settle(draft, CheckedEvent { token, event, role, amount, impact_at }, place);
    };
    let declined = Transaction {
        token: token.clone(),
        entry_type: event.entry_type,
        state: TransactionState::Declined(reason),
        is_cash: place.origin.group == Group::CashAdvance,
        amount,
        card_token: place.origin.card_token,
        user_token: place.origin.user_token,
        detail: CardDetail { merchant: place.origin.merchant, ..event.detail.clone() },
        requested_at: impact_at,
        impact_at,
        created_at: draft.now,
    };
    draft.announce(EventKind::Declined, &token);
    Ok(draft.create(Some(token), declined).body)
}

/// Reverses what is left of an authorization whose time is up.
pub fn expire(draft: &mut Draft, authorization: Record<Authorization>, at: Timestamp) {
    let entry_type = match authorization.opened_by {
        EntryType::RefundAuthorization => EntryType::RefundExpiry,
        EntryType::CreditAuthorization => EntryType::CreditExpiry,
        _ => EntryType::AuthorizationExpiry,
    };
    let preceding = authorization.origin.link.as_ref().map(|link| link.related.clone());
    let event =
        CardEvent { detail: CardDetail { preceding, ..CardDetail::default() }, ..CardEvent::new(entry_type) };
    let amount = authorization.open_amount;
    let place = Place { origin: authorization.origin.clone(), authorization: Some(authorization) };
    post(
        draft,
        CheckedEvent {
            token: draft.new_token(),
            event: &event,
            role: ChainRole::Expires,
            amount,
            impact_at: at,
        },
        place,
        None,
    );
}

impl CardEvent {
    /// The event of this name, in the journal's spelling or that of Marqeta's transaction API.
    pub fn named(name: &str) -> Option<Self> {
        let at_atm = name.ends_with(".atm.withdrawal");
        let journal_name = match name.trim_end_matches(".atm.withdrawal") {
            withdrawal if at_atm => withdrawal.to_owned(),
            "pindebit.authorization"
            | "pindebit.authorization.reversal"
            | "pindebit.authorization.reversal.issuerexpiration" => name.replacen("pindebit.", "", 1),
            _ if !name.contains("credit") => name.to_owned(),
            _ => name
                .replace("original.credit", "originalcredit")
                .replace("auth_plus_capture", "authpluscapture"),
        };
        let entry_type: EntryType = journal_name.parse().ok().filter(|it: &EntryType| it.is_card_event())?;
        if at_atm
            && !matches!(entry_type, EntryType::Authorization | EntryType::Clearing | EntryType::PinDebit)
        {
            return None;
        }
        let alias = if journal_name == name { None } else { Some(name.to_owned().try_into().ok()?) };
        Some(Self { at_atm, detail: CardDetail { alias, ..CardDetail::default() }, ..Self::new(entry_type) })
    }

    pub fn new(entry_type: EntryType) -> Self {
        Self {
            entry_type,
            at_atm: false,
            card_token: None,
            amount: None,
            impact_at: None,
            partial: false,
            forced: false,
            detail: CardDetail::default(),
        }
    }
}

/// An event that names only its account is made with the account's first card.
fn card(draft: &Draft, event: &CardEvent) -> Result<Option<Record<Card>>, Halt> {
    match (&event.card_token, &draft.account.profile.first_card) {
        (Some(named), _) => Ok(Some(draft.require("card_token", named)?)),
        (None, Some(first)) if event.detail.preceding.is_none() => draft.find(first),
        (None, _) => Ok(None),
    }
}

fn place(
    draft: &Draft,
    event: &CardEvent,
    card: Option<Record<Card>>,
    role: ChainRole,
    impact_at: Timestamp,
) -> Result<Place, Halt> {
    let fresh = |card_token: &Token, user_token: &Token, merchant: Option<Merchant>, link| Origin {
        group: if event.at_atm { Group::CashAdvance } else { event.entry_type.usual_group() },
        card_token: card_token.clone(),
        user_token: user_token.clone(),
        merchant: event.detail.merchant.clone().or(merchant),
        original_currency: event.detail.original_currency.clone(),
        requested_at: impact_at,
        link,
    };
    let alone = |origin| Ok(Place { origin, authorization: None });

    let Some(preceding) = &event.detail.preceding else {
        return match card {
            _ if role.needs_open_authorization() => {
                Err(Refusal::invalid(PRECEDING, "is required for this type").into())
            }
            Some(card) => alone(fresh(&card.token, &card.user_token, None, None)),
            None => Err(Refusal::invalid("card_token", "is required").into()),
        };
    };
    if let Some(Record { body: declined, .. }) = draft.find_decline(preceding)? {
        // A merchant may clear in spite of a decline. There is no entry to link to.
        return match role {
            ChainRole::Clears => {
                let origin =
                    fresh(&declined.card_token, &declined.user_token, declined.detail.merchant, None);
                let is_cash = declined.is_cash && origin.group == Group::Purchase;
                alone(Origin { group: if is_cash { Group::CashAdvance } else { origin.group }, ..origin })
            }
            _ => Err(Refusal::conflict(
                PRECEDING,
                "names a declined transaction, which only a clearing can follow",
            )
            .into()),
        };
    }

    let entry = draft.entry(PRECEDING, preceding)?;
    let mismatch = || {
        Refusal::invalid(
            PRECEDING,
            format!("names a {} entry, which {} cannot follow", entry.entry_type, event.entry_type),
        )
    };
    let (Detail::Card(detail), Some(card_token)) = (&entry.detail, &entry.card_token) else {
        return Err(mismatch().into());
    };
    let group = event.entry_type.usual_group();
    let earlier_group = entry.entry_type.usual_group();
    if group == Group::Refund && earlier_group == Group::Purchase && !role.needs_open_authorization() {
        let (card_token, user_token) =
            card.as_ref().map_or((card_token, &entry.user_token), |card| (&card.token, &card.user_token));
        return alone(fresh(card_token, user_token, detail.merchant.clone(), Some(entry.next_link())));
    }
    if card.is_some_and(|card| card.token != *card_token) {
        return Err(Refusal::invalid(
            "card_token",
            "must be the card of the preceding transaction, or be left out",
        )
        .into());
    }
    if group != earlier_group || role == ChainRole::Opens {
        return Err(mismatch().into());
    }
    // A chain is cash from the first event that says so.
    let or_cash = |group| if event.at_atm { Group::CashAdvance } else { group };
    match detail.authorization.as_ref().map(|token| draft.find::<Authorization>(token)).transpose()?.flatten()
    {
        Some(authorization) if authorization.opened_by == opener_of(event.entry_type) => {
            let mut origin = authorization.origin.clone();
            origin.group = or_cash(origin.group);
            origin.merchant = origin.merchant.or_else(|| event.detail.merchant.clone());
            Ok(Place { origin, authorization: Some(authorization) })
        }
        None if !role.needs_open_authorization() => {
            let origin =
                fresh(card_token, &entry.user_token, detail.merchant.clone(), Some(entry.next_link()));
            alone(Origin { group: or_cash(entry.group), ..origin })
        }
        _ => Err(mismatch().into()),
    }
}

fn checked_amount(event: &CardEvent, role: ChainRole, place: &Place) -> Result<Money, Refusal> {
    let asked = event.amount.map(positive_amount).transpose()?;
    let open = place.authorization.as_ref().map_or(Money::ZERO, |authorization| authorization.open_amount);
    if role.needs_open_authorization() && !open.is_positive() {
        return Err(Refusal::conflict(
            PRECEDING,
            "names a transaction that is already cleared, reversed or expired",
        ));
    }
    match role {
        ChainRole::Reverses | ChainRole::Expires => amount_up_to(asked.unwrap_or(open), open),
        _ => asked.ok_or_else(|| Refusal::invalid("amount", "is required")),
    }
}

/// Only a request to spend can be declined. Everything else reports what has already happened.
fn decline_reason(
    draft: &Draft,
    event: &CardEvent,
    amount: Money,
    card_token: &Token,
) -> Result<Option<DeclineReason>, Halt> {
    let asks_to_spend = match event.entry_type {
        EntryType::Authorization | EntryType::AuthorizationIncrement => true,
        EntryType::PinDebit => !event.forced && event.detail.preceding.is_none(),
        _ => false,
    };
    Ok(if !asks_to_spend {
        None
    } else if draft.account.status != AccountStatus::Active {
        Some(DeclineReason::AccountNotActive)
    } else if draft.find::<Card>(card_token)?.is_none_or(|card| card.status != CardStatus::Active) {
        Some(DeclineReason::CardNotActive)
    } else {
        (amount > draft.account.available_credit()).then_some(DeclineReason::InsufficientCredit)
    })
}

/// Posts an event with the fees and cash back that follow from it.
fn settle(draft: &mut Draft, checked: CheckedEvent, place: Place) -> Result<Transaction, Halt> {
    let placement = count(draft, &checked, &place)?;
    let PostedEvent { entry, transaction, authorization } = post(draft, checked, place, placement);
    if entry.placement.is_some() {
        draft.cause = Cause::of(&entry, AdjustmentReason::Other);
        levy::post_after(draft, &entry)?;
        reward::post_earned(draft, &entry)?;
        if let Some(mut authorization) = authorization.filter(|_| entry.entry_type.is_clearing()) {
            apply_refunded_ahead(draft, &entry, &mut authorization)?;
        }
    }
    Ok(transaction)
}

/// Records the event as a fact, if it moves the balance. A credit counts from its impact time, however long
/// ago; a debit never reaches back into a cycle that has been billed.
fn count(draft: &mut Draft, checked: &CheckedEvent, place: &Place) -> Result<Option<Placement>, Halt> {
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

fn post(
    draft: &mut Draft,
    CheckedEvent { token, event, role, amount, impact_at }: CheckedEvent,
    Place { origin, mut authorization }: Place,
    placement: Option<Placement>,
) -> PostedEvent {
    let was_open = authorization.as_ref().map_or(Money::ZERO, |authorization| authorization.open_amount);
    let (open_amount, held) = match role {
        ChainRole::Opens | ChainRole::Increments => (was_open + amount, was_open),
        ChainRole::Advises => (amount, was_open),
        ChainRole::Reverses | ChainRole::Expires => (was_open - amount, was_open),
        ChainRole::Clears if event.partial => (was_open - amount.min(was_open), amount.min(was_open)),
        ChainRole::Clears | ChainRole::StandsAlone => (Money::ZERO, was_open),
    };
    let authorization_token = if role == ChainRole::Opens {
        Some(token.clone())
    } else {
        authorization.as_ref().map(|it| it.token.clone())
    };
    let detail = CardDetail {
        authorization: authorization_token,
        merchant: origin.merchant.clone(),
        original_currency: event
            .detail
            .original_currency
            .clone()
            .or_else(|| origin.original_currency.clone().map(|it| it.repeated(amount == was_open))),
        ..event.detail.clone()
    };
    let about = Detail::Card(Box::new(detail.clone()));
    let entry = draft.post(Posting {
        token: Some(token.clone()),
        group: origin.group,
        held,
        placement,
        link: origin.link.clone(),
        card_token: Some(origin.card_token.clone()),
        user_token: Some(origin.user_token.clone()),
        // Marqeta dates a purchase from its authorization, and everything else from its impact.
        requested_at: if event.entry_type.usual_group() == Group::Purchase {
            origin.requested_at
        } else {
            impact_at
        },
        ..Posting::new(event.entry_type, amount, impact_at, memo(&origin), token.clone(), about)
    });

    let origin = Origin { link: Some(entry.next_link()), ..origin };
    if let Some(authorization) = &mut authorization {
        authorization.origin = origin;
        authorization.open_amount = open_amount;
        draft.update(authorization);
        if was_open.is_positive() && !authorization.is_open() && authorization.expires_at.is_some() {
            draft.announce(EventKind::Cleared, &authorization.token);
        }
    } else if role == ChainRole::Opens {
        let expires_at = (event.entry_type != EntryType::CreditCapture)
            .then(|| impact_at.plus_days(draft.policy().authorization_hold_days));
        let opened = Authorization {
            opened_by: event.entry_type,
            origin,
            open_amount,
            expires_at,
            refunded_ahead: Money::ZERO,
        };
        authorization = Some(draft.create(Some(token), opened));
    }
    let transaction =
        Transaction::of(&entry, &detail, authorization.as_deref()).expect("a card event's entry has a card");
    PostedEvent { entry, transaction, authorization }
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
