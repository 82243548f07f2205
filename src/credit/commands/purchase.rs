//! The facts that follow a purchase, a withdrawal or a transfer: its refunds, reversals, adjustments and disputes.
//!
//! They all go through here, so that together they give it back once, with its fees and its cash back.

use super::draft::Draft;
use super::levy::LevyRequest;
use super::state::Halt;
use super::{levy, loss};
use crate::credit::billing::apart::keeps_grace;
use crate::credit::model::activity::{CycleDay, Flow, Placement, Portion, Position};
use crate::credit::model::amendments::Amendments;
use crate::credit::model::balances::Slice;
use crate::credit::model::charge::{ChargeKind, Levied};
use crate::credit::model::dispute::{CreditAfterLoss, Loss};
use crate::credit::model::entry::Entry;
use crate::credit::model::fee::FeeRate;
use crate::credit::model::record::Record;
use crate::values::clock::Timestamp;
use crate::values::money::Money;

pub struct Purchase<'a> {
    pub entry: &'a Entry,
    pub placement: Placement,
    pub amendments: Record<Amendments>,
    slice: Slice,
}

/// The entry that states a fact: its impact time and its sequence number.
#[derive(Clone, Copy)]
pub struct EntryStamp {
    pub at: Timestamp,
    pub sequence: i64,
}

impl EntryStamp {
    /// The stamp of the entry that is about to be posted.
    pub fn next(draft: &Draft, at: Timestamp) -> Self {
        Self { at, sequence: draft.next_sequence() }
    }
}

pub fn amendments_of(draft: &mut Draft, entry: &Entry) -> Result<Record<Amendments>, Halt> {
    let found = draft.find(&entry.token)?;
    Ok(found.unwrap_or_else(|| draft.create(Some(entry.token.clone()), Amendments::default())))
}

impl<'a> Purchase<'a> {
    /// `entry` must be a clearing or a transfer.
    pub fn of(draft: &mut Draft, entry: &'a Entry) -> Result<Self, Halt> {
        Ok(Self::with(entry, amendments_of(draft, entry)?))
    }

    /// For a clearing that this command has posted, of which nothing can be stored yet.
    pub fn just_posted(draft: &mut Draft, entry: &'a Entry) -> Self {
        Self::with(entry, draft.create(Some(entry.token.clone()), Amendments::default()))
    }

    fn with(entry: &'a Entry, amendments: Record<Amendments>) -> Self {
        let placement = amendments.placement.clone().or_else(|| entry.placement.clone());
        let placement = placement.expect("a purchase is placed");
        let slice = placement.flow.debited().expect("a purchase is a debit");
        Self { entry, placement, amendments, slice }
    }

    /// What can still be disputed or adjusted away.
    pub fn remainder(&self) -> Money {
        self.amendments.remainder(self.entry).at_least_zero()
    }

    /// What has not been given back for good, which leaves out its open disputes.
    pub fn refundable(&self) -> Money {
        (self.entry.amount - self.amendments.given_back()).at_least_zero()
    }

    /// Sets against it a refund that is already counted, because it came first.
    pub fn note_refunded(&mut self, draft: &mut Draft, amount: Money, stamp: EntryStamp) -> Result<(), Halt> {
        self.give_back(draft, self.placement.on, stamp, |amendments| amendments.refunded += amount)
    }

    /// A merchant's refund is never refused. It first cancels the reversals of disputes that it ended.
    pub fn refund(&mut self, draft: &mut Draft, amount: Money, stamp: EntryStamp) -> Result<Placement, Halt> {
        let position = self.credit_position(draft, stamp.at)?;
        let placement = self.count_cancelling(draft, position, -amount)?;
        self.note_credit_after_loss(draft, position, amount, stamp.at)?;
        self.give_back(draft, position.on, stamp, |amendments| amendments.refunded += amount)?;
        Ok(placement)
    }

    /// Takes back a refund that had counted at `position`. The caller counts its reversal there.
    pub fn unrefund(
        &mut self,
        draft: &mut Draft,
        Portion { position, impact: amount }: Portion,
        stamp: EntryStamp,
    ) -> Result<(), Halt> {
        let uncancelled = &mut self.amendments.uncancelled;
        if let Some(portion) = uncancelled.iter_mut().rfind(|it| it.position == position) {
            portion.impact += amount.min(-portion.impact).at_least_zero();
        } else if self.amendments.conceded.is_positive() {
            // The refund had cancelled the reversal of a conceded dispute, which stands again.
            self.amendments.uncancelled.push(Portion { position, impact: amount });
        }
        self.amendments.uncancelled.retain(|portion| !portion.impact.is_zero());
        let credits = &mut draft.period(position.on.cycle)?.credits_after_loss;
        if let Some(credit) =
            credits.iter_mut().rfind(|it| it.clearing == self.entry.sequence && it.position == position)
        {
            credit.amount = (credit.amount - amount).at_least_zero();
        }
        credits.retain(|credit| credit.amount.is_positive());
        self.give_back(draft, position.on.max(self.placement.on), stamp, |it| it.refunded -= amount)
    }

    /// The network has undone the amount, so it was never charged, and neither was its share of the fees. Its
    /// cash back is taken back from the reversal's day, as that of a dispute that is won.
    pub fn reverse(
        &mut self,
        draft: &mut Draft,
        amount: Money,
        stamp: EntryStamp,
    ) -> Result<Placement, Halt> {
        self.drop_fees(draft, amount)?;
        let today = draft.day_of(stamp.at)?.max(self.placement.on);
        self.give_back(draft, today, stamp, |amendments| amendments.reversed += amount)?;
        self.limit_losses(draft)?;
        draft.count(self.placement.position(), -amount)
    }

    /// `today` is where a debit counts. An adjustment first undoes those of its cycle that went the other way,
    /// so that the two together pay nothing toward the last statement, and take nothing from what was paid.
    pub fn adjust(
        &mut self,
        draft: &mut Draft,
        change: Money,
        today: CycleDay,
        stamp: EntryStamp,
    ) -> Result<Placement, Halt> {
        let position = if change.is_positive() {
            today.with(Flow::Debit(self.slice))
        } else {
            self.credit_position(draft, stamp.at)?
        };
        self.note_credit_after_loss(draft, position, -change, stamp.at)?;
        let mut placement = Placement::from(position);
        if position.on.cycle > self.placement.on.cycle {
            let so_far = self.amendments.adjusted_by_cycle.entry(position.on.cycle).or_default();
            let (flow, impact) = if change.is_positive() {
                (Flow::LinkedCredit(self.slice), change.min(-*so_far).at_least_zero())
            } else {
                (Flow::DebitTakenBack(self.slice), -(-change).min(*so_far).at_least_zero())
            };
            *so_far += change;
            let position = Position { flow, at: Some(stamp.at), ..position };
            placement.elsewhere.extend((!impact.is_zero()).then_some(Portion { position, impact }));
        }
        self.give_back(draft, position.on, stamp, |amendments| amendments.adjusted += change)?;
        draft.count(placement, change)
    }

    /// While a dispute is open, its amount counts as never charged.
    pub fn dispute(&mut self, draft: &mut Draft, amount: Money) -> Result<Placement, Halt> {
        self.change_disputed(draft, amount)?;
        draft.count(self.placement.position(), -amount)
    }

    /// The amount stays as never charged, and so does its share of the fees. Its cash back is taken back only
    /// from today, or a win would leave unpaid a statement that the holder had paid in full.
    pub fn win(&mut self, draft: &mut Draft, amount: Money, stamp: EntryStamp) -> Result<(), Halt> {
        self.amendments.disputed -= amount;
        self.drop_fees(draft, amount)?;
        let today = draft.day_of(stamp.at)?;
        self.give_back(draft, today, stamp, |amendments| amendments.won += amount)
    }

    /// The merchant has ended a dispute with a refund. That is a win, and the dispute's reversal cancels the
    /// refund, whichever of the two comes first.
    pub fn concede(&mut self, draft: &mut Draft, amount: Money, at: Timestamp) -> Result<Placement, Halt> {
        self.amendments.disputed -= amount;
        self.drop_fees(draft, amount)?;
        self.amendments.conceded += amount;
        let position = draft.credit_position(at, Flow::LinkedCredit(self.slice))?;
        let placement = self.count_cancelling(draft, position, amount)?;
        draft.update(&mut self.amendments);
        Ok(placement)
    }

    /// The amount was owed after all. Gives its placement, and whether the purchase was in grace.
    pub fn lose(
        &mut self,
        draft: &mut Draft,
        amount: Money,
        opened_at: Timestamp,
        EntryStamp { at: lost_at, sequence }: EntryStamp,
    ) -> Result<(Placement, bool), Halt> {
        self.change_disputed(draft, -amount)?;
        let placement = draft.count(self.placement.position(), amount)?;

        let opened_on = draft.day_of(opened_at)?;
        let lost_on = draft.day_of(lost_at)?;
        let due_at = draft.period(opened_on.cycle)?.due_at();
        let was_due_before = due_at.is_some_and(|due_at| due_at < opened_at);
        let bill = draft.bill(opened_on.cycle, draft.now)?;
        let mut was_paid_in_full =
            if was_due_before { bill.is_paid_in_full } else { !bill.opening.one_before_unpaid };
        let loss = Loss {
            charged_on: self.placement.on,
            slice: self.slice,
            clearing: self.entry.sequence,
            sequence,
            start: Money::ZERO,
            lost: amount,
            amount,
            apart_from: opened_on.cycle + u32::from(was_due_before),
            lost_on,
            lost_at,
            outlasted_deadline: lost_on.cycle > opened_on.cycle
                || due_at.is_some_and(|due_at| (opened_at..lost_at).contains(&due_at)),
        };
        if lost_on > opened_on && loss.apart_from <= lost_on.cycle {
            let apart_from = loss::record(draft, loss, self.charged())?;
            if apart_from < loss.apart_from {
                // It continues an earlier dispute, which decides its grace.
                let opening = draft.bill(apart_from, draft.now)?.opening;
                let own = opening.apart.iter().find(|apart| apart.loss.sequence == sequence);
                was_paid_in_full = own.map_or(!opening.one_before_unpaid, |apart| apart.in_grace);
            }
        }
        Ok((placement, keeps_grace(self.slice, was_paid_in_full)))
    }

    fn change_disputed(&mut self, draft: &mut Draft, change: Money) -> Result<(), Halt> {
        self.amendments.disputed += change;
        draft.update(&mut self.amendments);
        self.limit_losses(draft)
    }

    fn limit_losses(&self, draft: &mut Draft) -> Result<(), Halt> {
        let losses = &mut draft.period(self.placement.on.cycle)?.losses;
        loss::limit_to_charged(losses, self.entry.sequence, self.charged());
        Ok(())
    }

    /// What counts on the purchase's own day, which is all that no reversal and no open or won dispute has taken out.
    pub fn charged(&self) -> Money {
        (self.entry.amount - self.amendments.disputed - self.amendments.never_charged()).at_least_zero()
    }

    /// Until the close, a lost amount is a balance apart, and a credit for it must lower that balance.
    fn note_credit_after_loss(
        &self,
        draft: &mut Draft,
        position: Position,
        amount: Money,
        at: Timestamp,
    ) -> Result<(), Halt> {
        if self.amendments.latest_dispute.is_none() || !amount.is_positive() {
            return Ok(());
        }
        let clearing = self.entry.sequence;
        let is_just_lost = |loss: &Loss| {
            loss.clearing == clearing && loss.lost_on.cycle == position.on.cycle && loss.lost_at <= at
        };
        if draft.period(self.placement.on.cycle)?.losses.iter().any(is_just_lost) {
            let credit = CreditAfterLoss { clearing, at, position, amount };
            draft.period(position.on.cycle)?.credits_after_loss.push(credit);
        }
        Ok(())
    }

    /// A credit never counts before the purchase does, and pays nothing toward a statement that came before it.
    fn credit_position(&self, draft: &mut Draft, at: Timestamp) -> Result<Position, Halt> {
        if draft.cycle_number_at(at) > self.placement.on.cycle {
            return draft.credit_position(at, Flow::LinkedCredit(self.slice));
        }
        let calendar = draft.account.terms.calendar;
        let period = draft.period(self.placement.on.cycle)?;
        let on = period.day(calendar.day_index(&period.cycle, at)).max(self.placement.on);
        Ok(on.with(Flow::DebitTakenBack(self.slice)))
    }

    /// Counts a refund, or the reversal of a conceded dispute, against any of the other kind, and the rest at
    /// `position`.
    fn count_cancelling(
        &mut self,
        draft: &mut Draft,
        position: Position,
        impact: Money,
    ) -> Result<Placement, Halt> {
        let mut placement = Placement::from(position);
        let mut rest = impact;
        let uncancelled = &mut self.amendments.uncancelled;
        for other in uncancelled.iter_mut().rev().filter(|it| it.impact.is_positive() != impact.is_positive())
        {
            let share = if impact.is_positive() { rest.min(-other.impact) } else { rest.max(-other.impact) };
            placement.elsewhere.extend((!share.is_zero()).then_some(Portion { impact: share, ..*other }));
            other.impact += share;
            rest -= share;
        }
        uncancelled.push(Portion { position, impact: rest });
        uncancelled.retain(|portion| !portion.impact.is_zero());
        draft.count(placement, impact)
    }

    /// Applies a change to what has been given back, and levies the cash back that goes with it.
    fn give_back(
        &mut self,
        draft: &mut Draft,
        on: CycleDay,
        stamp: EntryStamp,
        change: impl FnOnce(&mut Amendments),
    ) -> Result<(), Halt> {
        let earned = self.placement.cash_back;
        let before = self.amendments.given_back();
        change(&mut self.amendments);
        let after = self.amendments.given_back();
        let to_take = self.share(earned, after).min(earned - self.amendments.cash_back_adjusted);
        let amount = to_take - self.amendments.cash_back_taken;
        self.amendments.cash_back_taken += amount;
        draft.update(&mut self.amendments);
        if !amount.is_zero() {
            let asked = LevyRequest {
                levied: if on.cycle == self.placement.on.cycle {
                    Levied::NewCashBack
                } else {
                    Levied::CashBack
                },
                rate: draft.account.terms.cash_back_at(self.entry.impact_at).unwrap_or(FeeRate::Flat(amount)),
                base: after - before,
                amount,
                on,
                slice: self.slice,
                at: stamp.at,
                sequence: stamp.sequence,
            };
            levy::record(draft, &asked)?;
        }
        Ok(())
    }

    /// Takes a further `amount`'s share out of the transaction's own fees (12 CFR 1026.13(e)(1)).
    fn drop_fees(&mut self, draft: &mut Draft, amount: Money) -> Result<(), Halt> {
        let before = self.amendments.never_charged();
        for fee in &self.placement.fees {
            let left = fee.asked - self.share(fee.asked, before + amount);
            let charge = draft.period(self.placement.on.cycle)?.charge_mut(fee.charge);
            if let Some(levy) = &mut charge.levy {
                levy.asked -= self.share(fee.asked, before + amount) - self.share(fee.asked, before);
            }
            // Other transactions may share the charge, so this one's waivers must not outlast its fee.
            let mut asked = Money::ZERO;
            let mut allowed = Money::ZERO;
            for waiver in
                charge.waivers.iter_mut().filter(|it| it.transaction.as_ref() == Some(&self.entry.token))
            {
                asked += waiver.change;
                waiver.change = asked.max(-left).min(left) - allowed;
                allowed += waiver.change;
            }
        }
        Ok(())
    }

    /// What is still asked of one of its fees, after its reversals and the disputes that were won.
    pub fn fee_left(&self, charge: ChargeKind) -> Option<Money> {
        let fee = self.placement.fees.iter().find(|fee| fee.charge == charge)?;
        Some(fee.asked - self.share(fee.asked, self.amendments.never_charged()))
    }

    /// The share of `whole` that goes with `part` of the purchase.
    fn share(&self, whole: Money, part: Money) -> Money {
        whole.fraction(part.clamp(Money::ZERO, self.entry.amount).cents(), self.entry.amount.cents())
    }
}
