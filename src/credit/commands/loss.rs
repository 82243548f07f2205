//! Keeps a clearing's lost disputes as facts of its cycle.
//!
//! Each loss covers a range of the clearing's cents, so that the computation knows when the same money has been
//! lost twice. Losses fill the clearing from its first cent, and open and won disputes take it from its last.

use super::draft::Draft;
use super::state::Halt;
use crate::credit::model::dispute::Loss;
use crate::values::money::Money;

/// Records a loss, after which `charged` of its clearing is charged. It covers cents that were not lost before,
/// as far as there are any. Gives the cycle from which it is apart, which is earlier than its own if it continues
/// another.
pub fn record(draft: &mut Draft, loss: Loss, charged: Money) -> Result<u32, Halt> {
    let first = loss.charged_on.cycle;
    let losses = &mut draft.period(first)?.losses;
    let mut own: Vec<_> = losses.extract_if(.., |it| it.clearing == loss.clearing).collect();
    let first_not_lost = own.iter().map(Loss::end).max().unwrap_or_default();
    own.push(Loss { start: first_not_lost.min(charged - loss.lost).at_least_zero(), ..loss });

    let (new, mut earlier): (Vec<_>, Vec<_>) = split(&own).partition(|it| it.sequence == loss.sequence);
    let mut apart_from = loss.apart_from;
    for mut piece in new {
        // Two disputes of the same money with no due date between them count as one.
        let runs_on = |it: &mut Loss| it.start == piece.start && loss.apart_from <= it.lost_on.cycle;
        for before in earlier.extract_if(.., runs_on).collect::<Vec<_>>() {
            piece.apart_from = piece.apart_from.min(before.apart_from);
            piece.outlasted_deadline |= before.outlasted_deadline;
        }
        apart_from = apart_from.min(piece.apart_from);
        losses.push(piece);
    }
    losses.extend(earlier);
    losses.sort_by_key(|it| (it.sequence, it.start));
    limit_to_charged(losses, loss.clearing, charged);

    // The cycles between a clearing's and the one from which it is apart cannot be computed without the first.
    for number in first + 1..loss.apart_from {
        let period = draft.period(number)?;
        period.replay_from = Some(period.replay_from.unwrap_or(first).min(first));
    }
    Ok(apart_from)
}

/// Cuts the losses of one clearing wherever one begins or ends, so that any two cover the same cents or none.
fn split(losses: &[Loss]) -> impl Iterator<Item = Loss> {
    let mut cuts: Vec<_> = losses.iter().flat_map(|loss| [loss.start, loss.end()]).collect();
    cuts.sort();
    cuts.dedup();
    let ranges: Vec<_> = cuts.windows(2).map(|pair| (pair[0], pair[1])).collect();
    ranges.into_iter().flat_map(move |(start, end)| {
        let covering = losses.iter().filter(move |loss| loss.start <= start && end <= loss.end());
        covering.map(move |loss| Loss { start, lost: end - start, ..*loss })
    })
}

/// An amount that was lost and is disputed again is never charged, so nothing of it is apart either.
pub fn limit_to_charged(losses: &mut [Loss], clearing: i64, charged: Money) {
    for loss in losses.iter_mut().filter(|loss| loss.clearing == clearing) {
        loss.amount = (charged - loss.start).clamp(Money::ZERO, loss.lost);
    }
}
