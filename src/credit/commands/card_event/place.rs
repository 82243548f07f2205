//! Finding where a card event belongs: its card, and the chain that it continues.

use std::sync::Arc;

use super::{CardEvent, PRECEDING};
use crate::credit::commands::draft::Draft;
use crate::credit::commands::state::Halt;
use crate::credit::model::card::Card;
use crate::credit::model::entry::{ChainLink, Detail, Entry};
use crate::credit::model::entry_type::{ChainRole, EntryType, Group, Status};
use crate::credit::model::record::Record;
use crate::credit::model::transaction::{Authorization, Awaited, Merchant, Origin, Transaction};
use crate::values::clock::Timestamp;
use crate::values::refusal::Refusal;
use crate::values::text::Token;

pub struct Place {
    pub origin: Origin,
    pub authorization: Option<Record<Authorization>>,
}

/// An event, with the card that it names and the time from which it counts.
pub struct Placing<'a> {
    event: &'a CardEvent,
    role: ChainRole,
    card: Option<Record<Card>>,
    impact_at: Timestamp,
}

/// The type that opens the chain which `entry_type` continues.
pub fn opener_of(entry_type: EntryType) -> EntryType {
    match entry_type.usual_group() {
        _ if matches!(entry_type, EntryType::CreditCapture | EntryType::CreditCaptureReversal) => {
            EntryType::CreditCapture
        }
        Group::Refund => EntryType::RefundAuthorization,
        Group::OriginalCredit => EntryType::CreditAuthorization,
        _ => EntryType::Authorization,
    }
}

pub fn cannot_follow(entry: &Entry, follower: EntryType) -> Refusal {
    Refusal::invalid(PRECEDING, format!("names a {} entry, which {follower} cannot follow", entry.entry_type))
}

pub fn other_card() -> Refusal {
    Refusal::invalid("card_token", "must be the card of the preceding transaction, or be left out")
}

impl ChainRole {
    pub(super) fn needs_open_authorization(self) -> bool {
        matches!(self, Self::Increments | Self::Advises | Self::Reverses | Self::Expires)
    }
}

impl Place {
    pub fn alone(origin: Origin) -> Self {
        Self { origin, authorization: None }
    }
}

impl<'a> Placing<'a> {
    /// An event that names only its account is made with the account's first card.
    pub fn new(
        draft: &Draft,
        event: &'a CardEvent,
        role: ChainRole,
        impact_at: Timestamp,
    ) -> Result<Self, Halt> {
        let card = match (&event.card_token, &draft.account.profile.first_card) {
            (Some(named), _) => Some(draft.require("card_token", named)?),
            (None, Some(first)) if event.detail.preceding.is_none() => draft.find(first)?,
            (None, _) => None,
        };
        Ok(Self { event, role, card, impact_at })
    }

    pub fn place(&self, draft: &mut Draft) -> Result<Place, Halt> {
        let Some(preceding) = self.event.follows() else {
            if self.role.needs_open_authorization() {
                return Err(Refusal::invalid(PRECEDING, "is required for this type").into());
            }
            return self.apart(draft);
        };
        let declined = draft.find_decline(preceding)?.map(|record| record.body);
        if self.event.channel.is_direct() {
            return match declined {
                Some(declined) => self.after_decline(declined),
                None => self.after(draft, draft.entry(PRECEDING, preceding)?),
            };
        }
        // A decline of Revolve's own may yet be overruled, so it is awaited like an event that has not come.
        let Some(entry) = draft.find_entry(preceding)? else {
            return self.ahead_of(draft, preceding, declined);
        };
        match self.after(draft, entry) {
            // What a processor has posted or opened is not kept back for a link that makes no sense.
            Err(Halt::Refused(_)) if !self.role.needs_open_authorization() => self.apart(draft),
            placed => placed,
        }
    }

    /// The place of an event that joins no chain. Without a card of its own, it has that of what it names.
    pub fn apart(&self, draft: &Draft) -> Result<Place, Halt> {
        let (card_token, user_token) = match (&self.card, &self.event.detail.preceding) {
            (Some(card), _) => (card.token.clone(), card.user_token.clone()),
            (None, None) => return Err(Refusal::invalid("card_token", "is required").into()),
            (None, Some(named)) => match draft.find_decline(named)? {
                Some(declined) => (declined.body.card_token, declined.body.user_token),
                None => {
                    let entry = draft.entry(PRECEDING, named)?;
                    let no_card = || cannot_follow(entry, self.event.entry_type);
                    (entry.card_token.clone().ok_or_else(no_card)?, entry.user_token.clone())
                }
            },
        };
        Ok(Place::alone(self.origin(&card_token, &user_token, None, None)))
    }

    fn origin(
        &self,
        card: &Token,
        user: &Token,
        merchant: Option<Merchant>,
        link: Option<ChainLink>,
    ) -> Origin {
        Origin {
            group: self.or_cash(self.event.entry_type.usual_group()),
            card_token: card.clone(),
            user_token: user.clone(),
            merchant: self.event.detail.merchant.clone().or(merchant),
            original_currency: self.event.detail.original_currency.clone(),
            requested_at: self.impact_at,
            link,
        }
    }

    /// A chain is cash from the first event that says so.
    fn or_cash(&self, group: Group) -> Group {
        if self.event.is_cash { Group::CashAdvance } else { group }
    }

    /// There is no entry to link to, but a withdrawal stays one.
    fn origin_after_decline(&self, declined: Transaction) -> Origin {
        let origin = self.origin(&declined.card_token, &declined.user_token, declined.detail.merchant, None);
        let is_cash = declined.is_cash && origin.group == Group::Purchase;
        Origin { group: if is_cash { Group::CashAdvance } else { origin.group }, ..origin }
    }

    /// A merchant may clear in spite of a decline.
    fn after_decline(&self, declined: Transaction) -> Result<Place, Halt> {
        if self.role != ChainRole::Clears {
            let rule = "names a declined transaction, which only a clearing can follow";
            return Err(Refusal::conflict(PRECEDING, rule).into());
        }
        Ok(Place::alone(self.origin_after_decline(declined)))
    }

    /// Places an event that a processor reports before the one that it follows. It posts at once, in a chain that
    /// is named after the missing event, for that one to find when it comes.
    fn ahead_of(
        &self,
        draft: &mut Draft,
        awaited: &Token,
        declined: Option<Transaction>,
    ) -> Result<Place, Halt> {
        let entry_type = self.event.entry_type;
        if entry_type == EntryType::CreditCaptureReversal {
            // Money that was never credited cannot be taken back.
            draft.entry(PRECEDING, awaited)?;
        }
        let origin = match declined {
            Some(declined) => self.origin_after_decline(declined),
            None => self.apart(draft)?.origin,
        };
        let bears_on_hold = entry_type.is_clearing()
            || (entry_type.status() == Status::Pending && self.role != ChainRole::Opens);
        if !bears_on_hold {
            return Ok(Place::alone(origin));
        }
        let authorization = match draft.find_authorization(awaited)? {
            Some(chain) if chain.opened_by == opener_of(entry_type) => chain,
            Some(_) if entry_type.is_clearing() => return Ok(Place::alone(origin)),
            Some(_) => return Err(Refusal::invalid(PRECEDING, "names a transaction of another kind").into()),
            None => {
                Arc::make_mut(&mut draft.account.profile).has_early_events = true;
                let expires_at = self.impact_at.plus_days(draft.policy().authorization_hold_days);
                let chain = Authorization::new(opener_of(entry_type), origin, Some(expires_at));
                draft.create(Some(awaited.clone()), Authorization { awaited: Some(Awaited::NotYet), ..chain })
            }
        };
        Ok(self.within(authorization))
    }

    fn after(&self, draft: &Draft, entry: &Entry) -> Result<Place, Halt> {
        let mismatch = || cannot_follow(entry, self.event.entry_type);
        let (Detail::Card(detail), Some(card_token)) = (&entry.detail, &entry.card_token) else {
            return Err(mismatch().into());
        };
        let link = Some(entry.next_link());
        let group = self.event.entry_type.usual_group();
        let earlier_group = entry.entry_type.usual_group();
        if group == Group::Refund && earlier_group == Group::Purchase && !self.role.needs_open_authorization()
        {
            let (card_token, user_token) = self
                .card
                .as_ref()
                .map_or((card_token, &entry.user_token), |card| (&card.token, &card.user_token));
            return Ok(Place::alone(self.origin(card_token, user_token, detail.merchant.clone(), link)));
        }
        // A processor may go on with a chain under a card that has replaced the first.
        if self.event.channel.is_direct() && self.card.as_ref().is_some_and(|card| card.token != *card_token)
        {
            return Err(other_card().into());
        }
        if group != earlier_group || self.role == ChainRole::Opens {
            return Err(mismatch().into());
        }
        match detail
            .authorization
            .as_ref()
            .map(|token| draft.find_authorization(token))
            .transpose()?
            .flatten()
        {
            Some(chain) if chain.opened_by == opener_of(self.event.entry_type) => Ok(self.within(chain)),
            None if !self.role.needs_open_authorization() => {
                let origin = self.origin(card_token, &entry.user_token, detail.merchant.clone(), link);
                Ok(Place::alone(Origin { group: self.or_cash(entry.group), ..origin }))
            }
            _ => Err(mismatch().into()),
        }
    }

    fn within(&self, authorization: Record<Authorization>) -> Place {
        let mut origin = authorization.origin.clone();
        origin.group = self.or_cash(origin.group);
        origin.merchant = origin.merchant.or_else(|| self.event.detail.merchant.clone());
        Place { origin, authorization: Some(authorization) }
    }
}
