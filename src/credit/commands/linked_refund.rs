//! Which clearings a merchant's refund gives back.
//!
//! A refund names one entry of a card chain, but the chain may have several clearings, or none yet.

use super::draft::Draft;
use super::levy;
use super::purchase::{EntryStamp, Purchase};
use super::state::Halt;
use crate::credit::model::activity::{Flow, Placement, Portion};
use crate::credit::model::entry::{ChainLink, Entry};
use crate::credit::model::entry_type::Group;
use crate::credit::model::record::Record;
use crate::credit::model::transaction::Authorization;
use crate::limits::CHAIN_STEPS_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Money;

/// The purchase that a refund is linked to.
#[derive(Default)]
pub struct Chain<'a> {
    /// The one that the refund names comes first, and then the others from the latest back.
    pub clearings: Vec<&'a Entry>,
    authorization: Option<Record<Authorization>>,
}

impl<'a> Chain<'a> {
    /// The link may lead through the refund's own authorization, and may name any entry of the purchase's chain.
    pub fn behind(draft: &Draft<'a>, link: Option<&ChainLink>) -> Result<Self, Halt> {
        let mut chain = Self::default();
        let mut next = link.cloned();
        for _ in 0..CHAIN_STEPS_MAX {
            let Some(entry) = next.map(|link| draft.find_entry(&link.related)).transpose()?.flatten() else {
                break;
            };
            chain.note(entry);
            next = entry.link.clone();
            if entry.entry_type.usual_group() == Group::Purchase && chain.authorization.is_none() {
                let Some((_, token)) = entry.record_key() else { continue };
                chain.authorization = draft.find_authorization(token)?;
                // More clearings may come later in the chain, so go on from its end.
                next = chain.authorization.as_ref().and_then(|it| it.origin.link.clone()).or(next);
            }
        }
        for token in chain.authorization.clone().iter().flat_map(|it| &it.early_clearings) {
            draft.find_entry(token)?.into_iter().for_each(|entry| chain.note(entry));
        }
        Ok(chain)
    }

    fn note(&mut self, entry: &'a Entry) {
        if entry.entry_type.is_clearing() && self.clearings.iter().all(|it| it.token != entry.token) {
            self.clearings.push(entry);
        }
    }

    /// Takes back part of a refund, which had counted as `portion` says, from the clearings that it gave back.
    /// Gives `false` for a refund that is linked to no purchase.
    pub fn unrefund(&mut self, draft: &mut Draft, portion: Portion, at: Timestamp) -> Result<bool, Halt> {
        let stamp = EntryStamp::next(draft, at);
        let mut rest = portion.impact;
        let is_ahead = portion.position.flow == Flow::UNLINKED_CREDIT;
        if let Some(authorization) = self.authorization.as_mut().filter(|_| is_ahead) {
            let share = rest.min(authorization.refunded_ahead);
            authorization.refunded_ahead -= share;
            rest -= share;
            draft.update(authorization);
        }
        let mut purchases = Vec::new();
        for clearing in &self.clearings {
            purchases.push(Purchase::of(draft, clearing)?);
        }
        purchases
            .sort_by_key(|it| !it.amendments.uncancelled.iter().any(|it| it.position == portion.position));
        for mut purchase in purchases {
            let share = rest.min(purchase.amendments.refunded);
            rest -= share;
            if share.is_positive() {
                purchase.unrefund(draft, Portion { impact: share, ..portion }, stamp)?;
            }
        }
        Ok(self.authorization.is_some() || !self.clearings.is_empty())
    }

    /// Counts a refund against each clearing in turn, as far as that has not been given back. What is left waits
    /// for the clearings that are still to come. Gives `None` for a refund that is linked to no purchase.
    pub fn refund(self, draft: &mut Draft, amount: Money, at: Timestamp) -> Result<Option<Placement>, Halt> {
        let stamp = EntryStamp::next(draft, at);
        let mut rest = amount;
        let mut shares = Vec::new();
        for clearing in self.clearings {
            let purchase = Purchase::of(draft, clearing)?;
            let share = rest.min(purchase.refundable());
            rest -= share;
            shares.push((purchase, share));
        }

        let mut counted = Vec::new();
        let may_clear = |it: &Record<Authorization>| it.is_open() || shares.is_empty();
        if let Some(mut authorization) = self.authorization.filter(may_clear).filter(|_| rest.is_positive()) {
            authorization.refunded_ahead += rest;
            draft.update(&mut authorization);
            let position = draft.credit_position(at, Flow::UNLINKED_CREDIT)?;
            counted.push((draft.count(position, -rest)?, rest));
        } else if let Some((_, first_share)) = shares.first_mut() {
            // A merchant's refund is never refused, even if it is more than was charged.
            *first_share += rest;
        }
        for (mut purchase, share) in shares.into_iter().filter(|(_, share)| share.is_positive()) {
            counted.push((purchase.refund(draft, share, stamp)?, share));
        }

        let Some((mut placement, _)) = counted.pop() else { return Ok(None) };
        placement.elsewhere.extend(counted.iter().flat_map(|(other, share)| other.portions(-*share)));
        Ok(Some(placement))
    }
}

/// Sets against a new clearing what its merchant had refunded before it came.
pub fn apply_refunded_ahead(
    draft: &mut Draft,
    clearing: &Entry,
    authorization: &mut Record<Authorization>,
) -> Result<(), Halt> {
    let amount = authorization.refunded_ahead.min(clearing.amount);
    if !amount.is_positive() {
        return Ok(());
    }
    authorization.refunded_ahead -= amount;
    draft.update(authorization);
    let stamp = EntryStamp { at: clearing.impact_at, sequence: clearing.sequence };
    Purchase::just_posted(draft, clearing).note_refunded(draft, amount, stamp)?;
    levy::post_after(draft, clearing)
}
