//! What a card event does to the amount that its chain has open, and so to the account's hold.

use super::place::{Place, opener_of};
use super::{CardEvent, Channel, CheckedEvent, PRECEDING};
use crate::credit::commands::draft::Draft;
use crate::credit::commands::state::Halt;
use crate::credit::model::entry_type::{ChainRole, EntryType, Status};
use crate::credit::model::record::Record;
use crate::credit::model::step::{self, Effect, Step};
use crate::credit::model::transaction::{Authorization, Awaited, Lapse};
use crate::limits::AMOUNT_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::{Refusal, within};
use crate::values::text::Token;

/// What an event has done to its chain.
#[derive(Clone, Copy, Default)]
pub struct Change {
    pub was_open: Money,
    pub hold_impact: Money,
}

impl CardEvent {
    /// Whether it may have come out of its order, so that what is open now says nothing of what it may do.
    fn may_be_out_of_order(&self) -> bool {
        !self.channel.is_direct() && self.entry_type != EntryType::CreditCaptureReversal
    }

    /// The time by which it falls before or after its chain's expiry.
    fn happened_at(&self, impact_at: Timestamp, now: Timestamp) -> Timestamp {
        match self.channel {
            Channel::Direct => impact_at,
            Channel::Jit => now,
            Channel::Webhook => self.reported_at.unwrap_or(impact_at),
        }
    }
}

fn closed() -> Refusal {
    Refusal::conflict(PRECEDING, "names a transaction that is already cleared, reversed or expired")
}

pub fn checked_amount(
    draft: &Draft,
    event: &CardEvent,
    role: ChainRole,
    place: &Place,
    impact_at: Timestamp,
) -> Result<Money, Refusal> {
    let chain = place.authorization.as_deref();
    let lapse = chain.and_then(|it| it.lapse_after(event.happened_at(impact_at, draft.now)));
    let open = lapse.map(|it| it.amount).or(chain.map(|it| it.open_amount)).unwrap_or_default();
    let is_lenient = event.may_be_out_of_order();
    let is_verification = chain.is_some_and(Authorization::is_verification);
    let may_be_zero = event.entry_type.status() == Status::Pending
        && (is_lenient || is_verification || matches!(role, ChainRole::Opens | ChainRole::Advises));
    let least = Money::from_cents(i64::from(!may_be_zero));
    let asked = event.amount.map(|amount| within("amount", amount, least, AMOUNT_MAX)).transpose()?;
    if role.needs_open_authorization() && !(open.is_positive() || is_lenient || is_verification) {
        return Err(closed());
    }
    match role {
        ChainRole::Reverses | ChainRole::Expires if is_lenient => Ok(asked.unwrap_or(open)),
        ChainRole::Reverses | ChainRole::Expires => within("amount", asked.unwrap_or(open), least, open),
        _ => asked.ok_or_else(|| Refusal::invalid("amount", "is required")),
    }
}

impl CheckedEvent<'_> {
    fn step(&self) -> Step {
        let effect = match self.role {
            ChainRole::Opens => Effect::Opens(self.amount),
            ChainRole::Increments => Effect::Adds(self.amount),
            ChainRole::Advises => Effect::Becomes(self.amount),
            ChainRole::Reverses | ChainRole::Expires if self.event.amount.is_some() => {
                Effect::Frees(self.amount)
            }
            ChainRole::Clears if self.event.partial => Effect::Frees(self.amount),
            _ => Effect::FreesAll,
        };
        let follows = self.event.follows().cloned();
        Step { token: self.token.clone(), effect, follows, reported_at: self.event.reported_at }
    }
}

/// Runs `work` on a chain, and says what that has changed.
fn changed(chain: &mut Record<Authorization>, work: impl FnOnce(&mut Record<Authorization>)) -> Change {
    let was_open = chain.open_amount;
    let was_held = chain.held();
    work(chain);
    Change { was_open, hold_impact: chain.held() - was_held }
}

/// Opens the event's chain or continues it, together with any events that came ahead of this one.
pub fn advance(draft: &mut Draft, checked: &CheckedEvent, place: &mut Place) -> Result<Change, Halt> {
    let is_in_chain = checked.role == ChainRole::Opens || place.authorization.is_some();
    let ahead = if is_in_chain && checked.has_own_token && draft.account.profile.has_early_events {
        draft.find::<Authorization>(&checked.token)?.filter(|it| it.awaited == Some(Awaited::NotYet))
    } else {
        None
    };
    if checked.role == ChainRole::Opens {
        return Ok(open(draft, checked, place, ahead));
    }
    let Some(chain) = &mut place.authorization else { return Ok(Change::default()) };
    let mut change = changed(chain, |chain| follow(draft, checked, chain));
    let is_other = |it: &Record<Authorization>| it.token != chain.token && it.opened_by == chain.opened_by;
    if let Some(mut ahead) = ahead.filter(is_other) {
        change.hold_impact -= ahead.held();
        change.hold_impact += changed(chain, |chain| join(chain, &mut ahead)).hold_impact;
        draft.update(&mut ahead);
    }
    let is_request = checked.event.channel == Channel::Jit && checked.role == ChainRole::Increments;
    if is_request && checked.amount.is_positive() && !chain.is_open() {
        // Approving it would let money be spent that nothing holds.
        return Err(closed().into());
    }
    Ok(change)
}

fn open(
    draft: &mut Draft,
    checked: &CheckedEvent,
    place: &mut Place,
    ahead: Option<Record<Authorization>>,
) -> Change {
    let entry_type = checked.event.entry_type;
    // A hold that is approved now lasts from now, whatever the processor's clock says.
    let from = if checked.event.channel == Channel::Jit { draft.now } else { checked.impact_at };
    let expires_at = (entry_type != EntryType::CreditCapture)
        .then(|| from.plus_days(draft.policy().authorization_hold_days));
    let step = checked.step();
    let was_held = ahead.as_ref().map_or(Money::ZERO, |it| it.held());
    let chain = match ahead {
        Some(mut awaited) if awaited.opened_by == opener_of(entry_type) => {
            awaited.body.revise(&awaited.token, |steps| {
                steps.retain(|it| it.token != step.token || it.effect != Effect::Opens(Money::ZERO));
                steps.push(step);
            });
            awaited.awaited = None;
            awaited.expires_at = expires_at;
            awaited
        }
        of_other_kind => {
            let mut new = Authorization::new(entry_type, place.origin.clone(), expires_at);
            new.continue_with(step.effect);
            new.steps.extend(checked.amount.is_zero().then_some(step));
            match of_other_kind {
                Some(replaced) => replaced.with_body(new),
                None => draft.begin(Some(checked.token.clone()), new),
            }
        }
    };
    let hold_impact = chain.held() - was_held;
    place.authorization = Some(chain);
    // Nothing was announced as pending before this entry, so nothing is announced as cleared by it.
    Change { was_open: Money::ZERO, hold_impact }
}

fn follow(
    draft: &Draft,
    checked: &CheckedEvent,
    Record { token, body: chain, .. }: &mut Record<Authorization>,
) {
    let step = checked.step();
    let is_clearing = matches!(checked.role, ChainRole::Clears | ChainRole::StandsAlone);
    let is_before_lapse =
        chain.lapse_after(checked.event.happened_at(checked.impact_at, draft.now)).is_some();
    if let Some(lapse) = chain.lapse.as_mut().filter(|_| is_before_lapse || is_clearing) {
        lapse.amount = step.effect.on(lapse.amount);
    }
    if is_before_lapse && !is_clearing {
        return;
    }
    if chain.awaited.is_some() && checked.event.entry_type.is_clearing() {
        chain.early_clearings.push(checked.token.clone());
    }
    if checked.event.channel == Channel::Jit && checked.role == ChainRole::Increments {
        chain.revise(token, |steps| step::add_live(steps, step));
    } else if checked.event.may_be_out_of_order() || chain.awaited.is_some() {
        chain.revise(token, |steps| steps.push(step));
    } else {
        chain.continue_with(step.effect);
    }
    // What is approved after the hold's time is a new hold.
    if chain.due_at().is_some_and(|due_at| due_at <= draft.now) && chain.awaited.is_none() {
        chain.expires_at = Some(draft.now.plus_days(draft.policy().authorization_hold_days));
    }
}

/// Moves the events that came ahead of one of a chain's later events into that chain.
fn join(Record { token, body: chain, .. }: &mut Record<Authorization>, ahead: &mut Authorization) {
    let own = ahead.steps.drain(..).filter(|step| step.effect != Effect::Opens(Money::ZERO));
    chain.revise(token, |steps| steps.extend(own));
    chain.early_clearings.append(&mut ahead.early_clearings);
    chain.refunded_ahead += std::mem::take(&mut ahead.refunded_ahead);
    ahead.open_amount = Money::ZERO;
    ahead.awaited = Some(Awaited::JoinedTo(token.clone()));
}

/// Frees all that is open, and remembers how much that was.
pub fn lapse(chain: &mut Record<Authorization>, at: Timestamp) -> Change {
    changed(chain, |chain| {
        chain.lapse = Some(Lapse { at, amount: chain.open_amount });
        chain.continue_with(Effect::FreesAll);
    })
}

/// Takes out of a chain an event that turns out to have been declined. `held` is what it had added to the chain.
pub fn strike_out(chain: &mut Record<Authorization>, declined: &Token, held: Money) -> Change {
    changed(chain, |Record { token, body: chain, .. }| {
        let is_own = |step: &Step| step.token == *declined && !matches!(step.effect, Effect::Opens(_));
        if let Some(lapse) = chain.lapse.as_mut().filter(|_| !chain.steps.iter().any(is_own)) {
            lapse.amount = Effect::Frees(held).on(lapse.amount);
            return;
        }
        chain.revise(token, |steps| {
            // An event that has no step of its own is part of the opening, which sums up all before it.
            if let Some(own) = steps.iter_mut().find(|step| is_own(step) && step.token != *token) {
                own.effect = Effect::Void;
            } else if let Some(Step { effect: Effect::Opens(opened), .. }) =
                steps.iter_mut().rfind(|step| step.token == *token)
            {
                *opened = Effect::Frees(held).on(*opened);
            }
        });
    })
}
