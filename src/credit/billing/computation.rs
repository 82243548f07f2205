//! The one computation: facts in, and what should have been charged out.
//!
//! It is a fold over cycles, each starting from the standing that the one before left. Every period keeps its
//! opening, so the fold can start at the earliest cycle that a new fact affects, whatever the account's age.
//!
//! A lost dispute needs a second history, in which its amount was never charged, from the cycle of its
//! clearing until it is set apart (see [`super::apart`]). Where several overlap, each history also leaves out
//! the amounts of the disputes that are set apart before its own. Money that was lost twice is left out until
//! its last loss, whose balance apart holds all that the money brought.

use std::cmp::Reverse;
use std::collections::{BTreeSet, VecDeque};

use super::bill::Bill;
use super::interest::Accrual;
use super::rates::Pricing;
use super::worksheet::Worksheet;
use crate::credit::model::account::Account;
use crate::credit::model::activity::Position;
use crate::credit::model::balances::{Share, amount_of};
use crate::credit::model::dispute::Loss;
use crate::credit::model::interest::{CycleType, DayLine};
use crate::credit::model::period::Period;
use crate::credit::model::standing::{BalanceApart, Standing};
use crate::values::clock::Timestamp;
use crate::values::money::Money;

/// A closed cycle's days, as its statement had them and as they are known now.
pub struct Explanation {
    pub issued: Vec<DayLine>,
    pub corrected: Vec<DayLine>,
    pub corrected_type: CycleType,
}

#[derive(Clone)]
struct History {
    standing: Standing,
    /// The interest that it has borne since the computation started.
    interest: Money,
}

/// A lost dispute that is not yet set apart.
struct PendingLoss {
    loss: Loss,
    /// The history without it, once the cycle of its clearing has been reached.
    without: Option<History>,
}

/// Gives a bill for each of these consecutive periods. Only the first one's opening is read, and only the last
/// can be open. That one is followed up to `as_of`.
pub fn compute(periods: &[&Period], pricing: Pricing, as_of: Timestamp) -> Vec<Bill> {
    let mut losses: Vec<_> =
        periods.iter().flat_map(|period| &period.losses).copied().filter(Loss::spans_cycles).collect();
    losses.retain(|loss| loss.amount.is_positive());
    // Of two in one cycle, the last to be lost goes first, since it was still open when the other was lost.
    losses.sort_by_key(|loss| (loss.apart_from, Reverse(loss.sequence), loss.start));
    loop {
        match fold(periods, &losses, pricing, as_of) {
            Ok(bills) => return bills,
            Err(without_effect) => drop(losses.remove(without_effect)),
        }
    }
}

/// Fails with the index of a loss that turns out to change nothing. The histories of later losses have left
/// its amount out, so they must start again without it.
fn fold(
    periods: &[&Period],
    losses: &[Loss],
    pricing: Pricing,
    as_of: Timestamp,
) -> Result<Vec<Bill>, usize> {
    let Some(first) = periods.first() else { return Ok(Vec::new()) };
    let mut pending: VecDeque<_> =
        losses.iter().map(|loss| PendingLoss { loss: *loss, without: None }).collect();
    let mut main = History { standing: first.opening.clone(), interest: Money::ZERO };
    let mut bills = Vec::with_capacity(periods.len());
    for period in periods {
        let number = period.cycle.number;
        while let Some(PendingLoss { loss, without }) =
            pending.pop_front_if(|next| next.loss.apart_from == number)
        {
            let mut without = without.expect("the cycle of a clearing comes before its dispute");
            let apart = BalanceApart::between(
                loss,
                &main.standing,
                &without.standing,
                main.interest - without.interest,
            )
            .ok_or(losses.len() - pending.len() - 1)?;
            let until_lost_again = pending.iter_mut().take_while(|later| !later.loss.is_same_money(&loss));
            for history in until_lost_again.filter_map(|later| later.without.as_mut()).chain([&mut without]) {
                history.standing.apart.push(apart.clone());
            }
            without.standing.take_over_from(main.standing);
            main = without;
        }

        let still_pending = &losses[losses.len() - pending.len()..];
        let mut previous = None;
        for (index, PendingLoss { loss, without }) in pending.iter_mut().enumerate() {
            if loss.charged_on.cycle == number {
                *without = Some(previous.take().unwrap_or_else(|| main.clone()));
            }
            if let Some(without) = without {
                previous = Some(without.clone());
                without.pass(period, &still_pending[..=index], pricing, as_of);
            }
        }
        bills.push(main.pass(period, &[], pricing, as_of));
    }
    Ok(bills)
}

impl History {
    fn pass(&mut self, period: &Period, never_charged: &[Loss], pricing: Pricing, as_of: Timestamp) -> Bill {
        let bill = Bill::of(period, std::mem::take(&mut self.standing), never_charged, pricing, as_of);
        if let Some(closing) = &bill.closing {
            self.standing = closing.next.clone();
            self.interest += closing.interest_added;
        }
        bill
    }
}

/// The bill of the open cycle, as of the account's last write. No rate is read before a close.
pub fn open_bill(account: &Account) -> Bill {
    bill_of(&account.billing.period, Pricing { terms: &account.terms, index_rates: &[] }, account.written_at)
}

/// One period's bill, from the opening that it keeps.
pub fn bill_of(period: &Period, pricing: Pricing, as_of: Timestamp) -> Bill {
    Bill::of(period, period.opening.clone(), &[], pricing, as_of)
}

fn worksheet<'a>(period: &'a Period, pricing: Pricing<'a>) -> Worksheet<'a> {
    let mut sheet = Worksheet::new(period, period.opening.clone(), pricing);
    sheet.complete_activity(&[]);
    sheet
}

/// Each balance on each day of a closed period.
pub fn days(period: &Period, pricing: Pricing) -> Vec<DayLine> {
    let mut lines = Vec::new();
    let mut sheet = worksheet(period, pricing);
    sheet.follow_arrears(period.cycle.closes_at);
    if !sheet.is_charged_off_by(period.cycle.closes_at) {
        Accrual::new(&sheet, period.cycle.day_count()).accrue(Some(&mut lines));
    }
    lines
}

pub fn explain(period: &Period, pricing: Pricing) -> Explanation {
    let corrected = days(period, pricing);
    Explanation {
        issued: period.as_issued.clone().unwrap_or_else(|| corrected.clone()),
        corrected,
        corrected_type: worksheet(period, pricing).cycle_type(),
    }
}

/// What a further payment would pay off, beyond what the credits of its day and before have.
pub fn allocation(period: &Period, pricing: Pricing, payment: Position, amount: Money) -> Vec<Share> {
    let mut sheet = worksheet(period, pricing);
    let before = Accrual::new(&sheet, payment.on.day + 1).credited();
    sheet.activity.record(payment, -amount);
    let after = Accrual::new(&sheet, payment.on.day + 1).credited();
    let slices: BTreeSet<_> = after.iter().map(|share| share.slice).collect();
    let shares = slices
        .into_iter()
        .map(|slice| Share { slice, amount: amount_of(&after, slice) - amount_of(&before, slice) });
    shares.filter(|share| share.amount.is_positive()).collect()
}
