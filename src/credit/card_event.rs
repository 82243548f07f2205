//! Card events: authorizations and what follows them, clearings, refunds and original credits.
//!
//! An event is placed in its chain, checked against what is still open there, and then declined or posted.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::account::AccountStatus;
use super::activity::Flow;
use super::adjustment::AdjustmentReason;
use super::balances::{BalanceType, Part};
use super::card::{Card, CardStatus};
use super::draft::{Counts, Draft, Halt, Posting};
use super::entry::{Detail, Entry, Link};
use super::entry_type::{EntryType, Group};
use super::event::EventKind;
use super::fee::{self, FeeType};
use super::record::{Lifecycle, Record};
use super::refusal::{Refusal, amount_up_to, positive_amount};
use super::replay::{self, Cause, Replay};
use super::reward;
use super::transaction::{
    CardDetail, DeclineReason, Merchant, OriginalCurrency, Transaction, TransactionState,
};
use crate::clock::Timestamp;
use crate::money::Money;
use crate::text::{Text, Token};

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

/// What is still open of a card chain. It has the token of the chain's opening entry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Authorization {
    pub opened_by: EntryType,
    pub origin: Origin,
    pub open_amount: Money,
    /// A capture has no expiry: it is kept only so that it is not reversed beyond its amount.
    pub expires_at: Option<Timestamp>,
}

/// What an event takes over from the one it follows.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub group: Group,
    pub card_token: Token,
    pub user_token: Token,
    pub merchant: Option<Merchant>,
    pub original_currency: Option<OriginalCurrency>,
    pub requested_at: Timestamp,
    pub link: Option<Link>,
}

/// The part that an entry type plays in a card chain.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Opens,
    Increments,
    Advises,
    Reverses,
    Clears,
    /// Authorized and cleared in one message.
    StandsAlone,
}

impl Role {
    fn of(entry_type: EntryType) -> Option<Self> {
        use EntryType::*;
        Some(match entry_type {
            Authorization | RefundAuthorization | CreditAuthorization | CreditCapture => Self::Opens,
            AuthorizationIncrement => Self::Increments,
            AuthorizationAdvice | RefundAdvice => Self::Advises,
            AuthorizationReversal | RefundReversal | CreditReversal | CreditCaptureReversal => Self::Reverses,
            AuthorizationExpiry | RefundExpiry | CreditExpiry => Self::Reverses,
            Clearing | PinDebitClearing | RefundClearing | CreditClearing => Self::Clears,
            PinDebit | Refund | PinDebitRefund => Self::StandsAlone,
            _ => return None,
        })
    }

    fn needs_open_authorization(self) -> bool {
        matches!(self, Self::Increments | Self::Advises | Self::Reverses)
    }
}

pub fn is_card_event(entry_type: EntryType) -> bool {
    Role::of(entry_type).is_some()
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

impl Authorization {
    pub fn is_open(&self) -> bool {
        self.open_amount.is_positive()
    }
}

impl Lifecycle for Authorization {
    fn due_at(&self) -> Option<Timestamp> {
        self.expires_at.filter(|_| self.is_open())
    }

    fn held(&self) -> Money {
        self.opened_by.hold_impact(self.open_amount, Money::ZERO)
    }
}

/// An event that has been checked.
struct Step<'a> {
    token: Token,
    event: &'a CardEvent,
    role: Role,
    amount: Money,
    impact_at: Timestamp,
}

/// Where an event belongs.
struct Place {
    origin: Origin,
    authorization: Option<Record<Authorization>>,
}

pub fn record(draft: &mut Draft, token: Option<Token>, event: &CardEvent) -> Result<Transaction, Halt> {
    let role =
        Role::of(event.entry_type).ok_or_else(|| Refusal::invalid("type", "must be a card event type"))?;
    let impact_at = replay::checked_time(draft, "impact_time", event.impact_at)?;
    let place = place(draft, event, card(draft, event)?, role, impact_at)?;
    let amount = checked_amount(event, role, &place)?;
    let token = token.unwrap_or_else(|| draft.new_token());
    let Some(reason) = decline_reason(draft, event, amount, &place.origin.card_token) else {
        return settle(draft, Step { token, event, role, amount, impact_at }, place);
    };
    let declined = Transaction {
        token: token.clone(),
        entry_type: event.entry_type,
        state: TransactionState::Declined(reason),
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
        Step { token: draft.new_token(), event: &event, role: Role::Reverses, amount, impact_at: at },
        place,
        Counts::Never,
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
        let entry_type: EntryType = journal_name.parse().ok().filter(|it| is_card_event(*it))?;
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
        (None, Some(first)) if event.detail.preceding.is_none() => draft.fetch(first),
        (None, _) => Ok(None),
    }
}

fn place(
    draft: &Draft,
    event: &CardEvent,
    card: Option<Record<Card>>,
    role: Role,
    impact_at: Timestamp,
) -> Result<Place, Refusal> {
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
                Err(Refusal::invalid(PRECEDING, "is required for this type"))
            }
            Some(card) => alone(fresh(&card.token, &card.user_token, None, None)),
            None => Err(Refusal::invalid("card_token", "is required")),
        };
    };
    if let Some(Record { body: declined, .. }) = draft.find::<Transaction>(preceding) {
        // A merchant may clear in spite of a decline. There is no entry to link to.
        return match role {
            Role::Clears => {
                alone(fresh(&declined.card_token, &declined.user_token, declined.detail.merchant, None))
            }
            _ => Err(Refusal::conflict(
                PRECEDING,
                "names a declined transaction, which only a clearing can follow",
            )),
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
        return Err(mismatch());
    };
    let (group, earlier_group) = (event.entry_type.usual_group(), entry.entry_type.usual_group());
    if group == Group::Refund && earlier_group == Group::Purchase && !role.needs_open_authorization() {
        let (card_token, user_token) =
            card.as_ref().map_or((card_token, &entry.user_token), |card| (&card.token, &card.user_token));
        return alone(fresh(card_token, user_token, detail.merchant.clone(), Some(entry.next_link())));
    }
    if card.is_some_and(|card| card.token != *card_token) {
        return Err(Refusal::invalid(
            "card_token",
            "must be the card of the preceding transaction, or be left out",
        ));
    }
    if group != earlier_group || role == Role::Opens {
        return Err(mismatch());
    }
    match detail.authorization.as_ref().and_then(|token| draft.find::<Authorization>(token)) {
        Some(authorization) if authorization.opened_by == opener_of(event.entry_type) => {
            let mut origin = authorization.origin.clone();
            origin.merchant = origin.merchant.or_else(|| event.detail.merchant.clone());
            Ok(Place { origin, authorization: Some(authorization) })
        }
        None if !role.needs_open_authorization() => {
            let origin =
                fresh(card_token, &entry.user_token, detail.merchant.clone(), Some(entry.next_link()));
            alone(Origin { group: entry.group, ..origin })
        }
        _ => Err(mismatch()),
    }
}

fn checked_amount(event: &CardEvent, role: Role, place: &Place) -> Result<Money, Refusal> {
    let asked = event.amount.map(positive_amount).transpose()?;
    let open = place.authorization.as_ref().map_or(Money::ZERO, |authorization| authorization.open_amount);
    if role.needs_open_authorization() && !open.is_positive() {
        return Err(Refusal::conflict(
            PRECEDING,
            "names a transaction that is already cleared, reversed or expired",
        ));
    }
    match role {
        Role::Reverses => amount_up_to(asked.unwrap_or(open), open),
        _ => asked.ok_or_else(|| Refusal::invalid("amount", "is required")),
    }
}

/// Only a request to spend can be declined. Everything else reports what has already happened.
fn decline_reason(
    draft: &Draft,
    event: &CardEvent,
    amount: Money,
    card_token: &Token,
) -> Option<DeclineReason> {
    let asks_to_spend = match event.entry_type {
        EntryType::Authorization | EntryType::AuthorizationIncrement => true,
        EntryType::PinDebit => !event.forced && event.detail.preceding.is_none(),
        _ => false,
    };
    if !asks_to_spend {
        None
    } else if draft.account.status != AccountStatus::Active {
        Some(DeclineReason::AccountNotActive)
    } else if draft.find::<Card>(card_token).is_none_or(|card| card.status != CardStatus::Active) {
        Some(DeclineReason::CardNotActive)
    } else {
        (amount > draft.account.available_credit()).then_some(DeclineReason::InsufficientCredit)
    }
}

/// Posts an event with the fees and cash back that follow from it. A credit counts from its impact time,
/// however long ago; a debit never reaches back into a cycle that has been billed.
fn settle(draft: &mut Draft, step: Step, place: Place) -> Result<Transaction, Halt> {
    let is_credit = step.event.entry_type.balance_impact(step.amount, Money::ZERO) < Money::ZERO;
    let (replay, counts) = if is_credit {
        let (replay, day) = Replay::from_instant(draft, step.impact_at)?;
        (Some(replay), Counts::As(day.with(Flow::Credit(BalanceType::Purchase, Part::Principal))))
    } else {
        // Cash back on a backdated purchase is a credit, and can excuse this cycle's late fee.
        ((step.impact_at < draft.now).then(|| Replay::of_open_cycle(draft)), Counts::Usually)
    };
    let (entry, transaction) = post(draft, step, place, counts);
    if entry.balance_impact.is_positive() && entry.group != Group::OriginalCredit {
        if entry.group == Group::CashAdvance {
            fee::charge_on(draft, FeeType::CashAdvance, &entry);
        }
        if transaction.detail.original_currency.as_ref().is_some_and(OriginalCurrency::is_foreign) {
            fee::charge_on(draft, FeeType::ForeignTransaction, &entry);
        }
    }
    reward::follow(draft, &entry);
    if let Some(replay) = replay {
        replay.settle(draft, &Cause::of(&entry, AdjustmentReason::Other));
    }
    Ok(transaction)
}

fn post(
    draft: &mut Draft,
    Step { token, event, role, amount, impact_at }: Step,
    Place { origin, mut authorization }: Place,
    counts: Counts,
) -> (Entry, Transaction) {
    let was_open = authorization.as_ref().map_or(Money::ZERO, |authorization| authorization.open_amount);
    let (open_amount, held) = match role {
        Role::Opens | Role::Increments => (was_open + amount, was_open),
        Role::Advises => (amount, was_open),
        Role::Reverses => (was_open - amount, was_open),
        Role::Clears if event.partial => (was_open - amount.min(was_open), amount.min(was_open)),
        Role::Clears | Role::StandsAlone => (Money::ZERO, was_open),
    };
    let authorization_token = if role == Role::Opens {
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
    let about = (token.clone(), Detail::Card(Box::new(detail.clone())));
    let entry = draft.post(Posting {
        token: Some(token.clone()),
        group: origin.group,
        held,
        counts,
        link: origin.link.clone(),
        card: Some((origin.card_token.clone(), origin.user_token.clone())),
        // Marqeta dates a purchase from its authorization, and everything else from its impact.
        requested_at: if event.entry_type.usual_group() == Group::Purchase {
            origin.requested_at
        } else {
            impact_at
        },
        ..Posting::new(event.entry_type, amount, impact_at, memo(&origin), about)
    });

    let origin = Origin { link: Some(entry.next_link()), ..origin };
    if let Some(authorization) = &mut authorization {
        (authorization.origin, authorization.open_amount) = (origin, open_amount);
        draft.update(authorization);
        if was_open.is_positive() && !authorization.is_open() && authorization.expires_at.is_some() {
            draft.announce(EventKind::Cleared, &authorization.token);
        }
    } else if role == Role::Opens {
        let expires_at = (event.entry_type != EntryType::CreditCapture)
            .then(|| impact_at.plus_days(draft.policy().authorization_hold_days));
        let opened = Authorization { opened_by: event.entry_type, origin, open_amount, expires_at };
        authorization = Some(draft.create(Some(token), opened));
    }
    let transaction =
        Transaction::of(&entry, &detail, authorization.as_deref()).expect("a card event's entry has a card");
    (entry, transaction)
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
