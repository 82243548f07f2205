//! What the events of one card chain leave open, in whatever order a processor reports them.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

/// One event of a chain.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub token: Token,
    pub effect: Effect,
    /// The event that this one names as its preceding transaction.
    pub follows: Option<Token>,
    /// When the processor recorded the event.
    pub reported_at: Option<Timestamp>,
}

/// What an event does to the amount that is open.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Effect {
    Opens(Money),
    Adds(Money),
    Becomes(Money),
    Frees(Money),
    FreesAll,
    /// The processor has declined the event after all.
    Void,
}

impl Effect {
    pub fn on(self, open: Money) -> Money {
        match self {
            Self::Opens(amount) | Self::Adds(amount) => open + amount,
            Self::Becomes(amount) => amount,
            Self::Frees(amount) => (open - amount).at_least_zero(),
            Self::FreesAll => Money::ZERO,
            Self::Void => open,
        }
    }

    /// Its place in the usual life of an authorization.
    fn stage(self) -> u8 {
        match self {
            Self::Opens(_) => 0,
            Self::Adds(_) | Self::Void => 1,
            Self::Becomes(_) => 2,
            Self::Frees(_) => 3,
            Self::FreesAll => 4,
        }
    }
}

impl Step {
    /// A step that stands for all that happened before the chain kept its steps.
    pub fn summary(token: &Token, effect: Effect) -> Self {
        Self { token: token.clone(), effect, follows: None, reported_at: None }
    }

    fn is_void(&self) -> bool {
        self.effect == Effect::Void
    }

    fn is_opening(&self) -> bool {
        matches!(self.effect, Effect::Opens(_))
    }

    /// Its stage, which is no earlier than that of any step that it follows, and how many those are.
    fn stage_and_depth(&self, steps: &[Self]) -> (u8, usize) {
        let followed = |step: &&Self| steps.iter().find(|it| Some(&it.token) == step.follows.as_ref());
        // The bound ends the walk even if two events name each other.
        let line = std::iter::successors(Some(self), followed).take(steps.len());
        line.fold((0, 0), |(stage, depth), step| (stage.max(step.effect.stage()), depth + 1))
    }
}

fn is_timed(steps: &[Step]) -> bool {
    steps.iter().all(|step| step.is_opening() || step.reported_at.is_some())
}

/// Adds a request that is being decided now. Unless the processor's times say otherwise, it comes after every
/// advice and reversal that is known.
pub fn add_live(steps: &mut Vec<Step>, mut live: Step) {
    if live.reported_at.is_none() || !is_timed(steps) {
        let latest = steps.iter().filter(|it| !it.is_void()).max_by_key(|it| it.stage_and_depth(steps));
        let is_closed = steps.iter().any(|it| it.effect == Effect::FreesAll);
        live.follows = latest.filter(|_| !is_closed).map(|it| it.token.clone()).or(live.follows);
    }
    steps.push(live);
}

/// What is open once the steps are taken in their right order: by the processor's times if each step has one,
/// then by the usual life of an authorization, and last as they arrived.
pub fn open_amount(steps: &[Step]) -> Money {
    let is_timed = is_timed(steps);
    let mut ordered = Vec::from_iter(steps);
    ordered.sort_by_cached_key(|step| {
        (step.reported_at.filter(|_| is_timed && !step.is_opening()), step.stage_and_depth(steps))
    });
    let mut open = Money::ZERO;
    let mut is_closed = false;
    for step in ordered {
        let names_void = steps.iter().any(|it| it.is_void() && Some(&it.token) == step.follows.as_ref());
        match step.effect {
            // What was declined held nothing, so its reversal frees nothing.
            Effect::Frees(_) | Effect::FreesAll if names_void => continue,
            // An advice that comes after the final clearing must not tie the money up again.
            Effect::Becomes(_) if is_closed => continue,
            effect => open = effect.on(open),
        }
        is_closed = step.effect == Effect::FreesAll || (is_closed && open.is_zero());
    }
    open
}
