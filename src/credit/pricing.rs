//! The rate that a debt bears at an instant: fixed, variable or promotional, protected and capped.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::balances::BalanceType;
use super::refusal::Refusal;
use super::schedule::Schedule;
use super::terms::Terms;
use crate::clock::Timestamp;
use crate::limits::INDEX_RATES_MAX;
use crate::money::Percent;
use crate::text::Token;

/// The rates of one balance type.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub go_to: Schedule<Apr>,
    pub promotions: Schedule<Promotion>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Apr {
    /// For a variable rate, what applies until its index has a value.
    pub value: Percent,
    pub variable: Option<Variable>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variable {
    pub index: Token,
    pub margin: Percent,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Promotion {
    pub value: Percent,
    pub ends_at: Timestamp,
}

/// One value of a public index, such as the prime rate.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexRate {
    pub index: Token,
    pub value: Percent,
    pub from: Timestamp,
    pub recorded_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rate {
    pub apr: Percent,
    pub promotional: bool,
}

#[derive(Clone, Copy)]
pub struct Pricing<'a> {
    pub terms: &'a Terms,
    pub index_rates: &'a [IndexRate],
}

impl From<Percent> for Apr {
    fn from(value: Percent) -> Self {
        Self { value, variable: None }
    }
}

impl IndexRate {
    /// The known rate that this one repeats. Without a date of its own, it repeats the value in force.
    pub fn repeat_among<'a>(&self, known: &'a [Self], is_dated: bool) -> Result<Option<&'a Self>, Refusal> {
        let in_force =
            known.iter().filter(|it| it.index == self.index && it.from <= self.from).max_by_key(|it| it.from);
        match in_force.filter(|it| it.from == self.from || (!is_dated && it.value == self.value)) {
            Some(same) if same.value != self.value => {
                Err(Refusal::conflict("effective_date", "already has another value of this index"))
            }
            None if known.len() >= INDEX_RATES_MAX => Err(Refusal::conflict(
                "index",
                format!("all indexes together may have {INDEX_RATES_MAX} values"),
            )),
            same => Ok(same),
        }
    }
}

impl Pricing<'_> {
    /// The rate at `instant` of a debt that arose under step `since` of its schedule. Index values recorded
    /// after `known_at` are left out, so that a closed cycle comes out the same whenever it is computed.
    pub fn rate(&self, kind: BalanceType, since: usize, instant: Timestamp, known_at: Timestamp) -> Rate {
        let Some(usage) = self.terms.usages.get(&kind) else {
            return Rate { apr: Percent::default(), promotional: false };
        };
        // A decrease reaches every debt, and an increase only those that come after it (12 CFR 1026.55).
        let latest = usage.go_to.index_at(instant).unwrap_or(0).max(since);
        let steps = usage.go_to.steps().get(since..=latest).unwrap_or_default();
        let go_to =
            steps.iter().map(|step| self.value(&step.value, instant, known_at)).min().unwrap_or_default();
        let promotion = usage.promotions.at(instant).filter(|it| instant < it.ends_at && it.value < go_to);
        let apr = promotion.map_or(go_to, |promotion| promotion.value);
        Rate {
            apr: self.terms.apr_cap.at(instant).map_or(apr, |cap| apr.min(*cap)),
            promotional: promotion.is_some(),
        }
    }

    pub fn value(&self, apr: &Apr, instant: Timestamp, known_at: Timestamp) -> Percent {
        let indexed = apr.variable.as_ref().and_then(|Variable { index, margin }| {
            let known = self
                .index_rates
                .iter()
                .filter(|it| it.index == *index && it.from <= instant && it.recorded_at <= known_at);
            known.max_by_key(|it| it.from).map(|rate| rate.value.plus(*margin))
        });
        indexed.unwrap_or(apr.value)
    }
}
