//! Replay: when something is learned late, the cycles since are computed again.
//!
//! Issued statements stay as they are. Each closed cycle keeps a [`Period`], which is corrected, and the
//! differences in interest and fees are posted now. Only the cycles from the change on are read.

use super::activity::{CycleDay, Placement};
use super::adjustment::{self, Adjustment, AdjustmentReason, Correction};
use super::draft::{Counts, Draft, Halt};
use super::entry::{Entry, Link};
use super::entry_type::EntryType;
use super::fee;
use super::period::{Billed, Derived, Period};
use super::record::Record;
use super::refusal::Refusal;
use crate::clock::Timestamp;
use crate::limits::REPLAY_CYCLES_MAX;
use crate::money::Money;
use crate::text::Token;

/// What set a replay off.
#[derive(Clone)]
pub struct Cause {
    pub reason: AdjustmentReason,
    /// The payment, dispute or card event, and the link to its entry.
    pub source: Option<(Token, Link)>,
}

impl Cause {
    pub fn of(entry: &Entry, reason: AdjustmentReason) -> Self {
        Self { reason, source: Some((entry.detail_token.clone(), entry.next_link())) }
    }
}

/// Proof that the closed periods from a cycle on are loaded. Change them, then call [`Replay::settle`].
#[must_use]
pub struct Replay {
    from: u32,
}

/// Whether a cycle is recent enough to be computed again.
pub fn reaches(draft: &Draft, cycle: u32) -> bool {
    cycle + REPLAY_CYCLES_MAX >= draft.cycle().number
}

/// Checks a time that a request names. Without one, it is now.
pub fn checked_time(
    draft: &Draft,
    field: &'static str,
    asked: Option<Timestamp>,
) -> Result<Timestamp, Refusal> {
    let Some(instant) = asked else { return Ok(draft.now) };
    let began_at = draft.account.profile.began_at;
    if (began_at..=draft.now).contains(&instant) && reaches(draft, draft.cycle_number_at(instant)) {
        return Ok(instant);
    }
    let rule = format!(
        "must be from {began_at}, when the account began, to {}, and at most {REPLAY_CYCLES_MAX} cycles back",
        draft.now
    );
    Err(Refusal::invalid(field, rule))
}

impl Replay {
    pub fn of_open_cycle(draft: &Draft) -> Self {
        Self { from: draft.cycle().number }
    }

    fn from_cycle(draft: &mut Draft, from: u32) -> Result<Self, Halt> {
        for mut period in closed_periods(draft, from)? {
            if period.as_issued.is_none() {
                period.as_issued = Some(period.days(draft.pricing()));
                draft.update(&mut period);
            }
        }
        Ok(Self { from })
    }

    /// For something that counts as if it had been known at `instant`. Gives the day on which it counts.
    pub fn from_instant(draft: &mut Draft, instant: Timestamp) -> Result<(Self, CycleDay), Halt> {
        let number = draft.cycle_number_at(instant);
        let replay = Self::from_cycle(draft, number)?;
        let cycle = draft.change_period(number, |period| period.cycle);
        Ok((replay, CycleDay(number, draft.account.terms.calendar.day_index(&cycle, instant))))
    }

    /// For an entry that takes back an earlier one, as if that had never happened. Beyond the reach of replay,
    /// it counts from today instead.
    pub fn undoing(draft: &mut Draft, earlier: Option<Placement>) -> Result<(Self, Counts), Halt> {
        match earlier.filter(|Placement(day, _)| reaches(draft, day.0)) {
            Some(placement @ Placement(CycleDay(cycle, _), _)) => {
                Ok((Self::from_cycle(draft, cycle)?, Counts::As(placement)))
            }
            None => Ok((Self::of_open_cycle(draft), Counts::Usually)),
        }
    }

    /// Computes the cycles again and posts the differences. Says whether that brought a late fee.
    pub fn settle(self, draft: &mut Draft, cause: &Cause) -> bool {
        let (mut opening, mut brought_late_fee) = (None, false);
        for number in self.from..=draft.cycle().number {
            let period = draft.change_period(number, |period| {
                if let Some(opening) = opening.take() {
                    period.opening = opening;
                }
                period.clone()
            });
            let closing = period.at_close.as_ref().map(|terms| period.close(terms, draft.pricing()));
            for charge in Derived::ALL {
                let amount = match &closing {
                    Some(closing) => closing.amount(charge),
                    None if charge == Derived::LateFee => period.late_fee(),
                    None => continue,
                };
                let before = period
                    .billed
                    .iter()
                    .find(|billed| billed.charge == charge)
                    .map_or(Money::ZERO, |billed| billed.amount);
                if amount != before {
                    brought_late_fee |= charge == Derived::LateFee && amount > before;
                    correct(draft, &period, charge, amount, cause);
                }
            }
            if let Some(closing) = closing {
                draft.account.billing.latest_cycle_type = Some(closing.cycle_type);
                opening = Some(closing.next);
            }
        }
        brought_late_fee
    }
}

fn closed_periods(draft: &Draft, from: u32) -> Result<Vec<Record<Period>>, Halt> {
    Ok(draft.fetch_all((from..draft.cycle().number).map(Period::token))?.into_iter().flatten().collect())
}

fn correct(draft: &mut Draft, period: &Period, charge: Derived, amount: Money, cause: &Cause) {
    let Billed { amount: before, waived, entry, .. } = draft.change_period(period.cycle.number, |period| {
        let billed = period.billed(charge);
        let before = billed.clone();
        (billed.amount, billed.waived) = (amount, billed.waived.min(amount));
        before
    });
    let link = entry.clone().map(Link::to_root).or_else(|| cause.source.clone().map(|(_, link)| link));
    let (entry_type, description) = match charge {
        Derived::Interest => (EntryType::InterestAdjustment, "Interest recomputed"),
        Derived::LateFee => (EntryType::FeeAdjustment, "Late fee recomputed"),
        Derived::MinimumInterestFee => (EntryType::FeeAdjustment, "Minimum interest charge recomputed"),
        Derived::OverLimitFee => (EntryType::FeeAdjustment, "Over-limit fee recomputed"),
    };
    let adjustment = Adjustment {
        original_entry: entry,
        reason: cause.reason,
        cause_token: cause.source.clone().map(|(token, _)| token),
        correction: Some(Correction {
            cycle: period.cycle,
            statement_token: period.statement_token.clone(),
            before,
            after: amount,
        }),
        ..Adjustment::new(entry_type, amount - before, description.into())
    };
    if charge == Derived::MinimumInterestFee && amount < before {
        fee::reverse_minimum_interest(draft, before - amount, link.clone());
    } else {
        adjustment::post(draft, None, adjustment.clone(), link.clone(), Counts::Never);
    }
    // What was waived by hand is not given back twice.
    if waived > amount {
        let description = "Earlier waiver replaced by the recomputation".into();
        let taken_back = Adjustment { amount: waived - amount, description, correction: None, ..adjustment };
        adjustment::post(draft, None, taken_back, link, Counts::Usually);
    }
}

/// The interest that closed cycles would have borne if `amount` had stayed where it was charged.
/// Late fees stay as they are, since no due date is judged again (12 CFR 1026.13).
pub fn interest_spared(
    draft: &Draft,
    Placement(CycleDay(from, day), flow): Placement,
    amount: Money,
) -> Result<Money, Halt> {
    let (mut opening, mut spared) = (None, Money::ZERO);
    for Record { body: mut period, .. } in closed_periods(draft, from)? {
        let Some(terms) = period.at_close.clone() else { continue };
        let (late_fee, billed) = (period.late_fee(), period.billed(Derived::Interest).amount);
        match opening {
            Some(opening) => period.opening = opening,
            None => period.activity.record(day, flow, amount),
        }
        let closing = period.close_with(late_fee, &terms, draft.pricing());
        spared += closing.interest() - billed;
        opening = Some(closing.next);
    }
    Ok(spared.at_least_zero())
}
