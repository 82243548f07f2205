//! The rate that a debt bears at an instant: fixed, variable or promotional, protected and capped.

use std::cmp::Reverse;

use crate::credit::model::balances::{Balances, Share, Slice};
use crate::credit::model::rates::{Apr, IndexRate, Promotion, Rate, Usage, Variable};
use crate::credit::model::statement::{Debt, PromotionEnd};
use crate::credit::model::terms::Terms;
use crate::limits::INDEX_RATES_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Percent;
use crate::values::refusal::Refusal;

/// An account's terms, with the values of the indexes that its variable rates follow.
#[derive(Clone, Copy)]
pub struct Pricing<'a> {
    pub terms: &'a Terms,
    pub index_rates: &'a [IndexRate],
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

impl Apr {
    /// The index plus the margin, if the rate is variable and its index has a value.
    pub fn indexed(
        &self,
        index_rates: &[IndexRate],
        instant: Timestamp,
        known_at: Timestamp,
    ) -> Option<Percent> {
        let Variable { index, margin } = self.variable.as_ref()?;
        let known = index_rates
            .iter()
            .filter(|rate| rate.index == *index && rate.from <= instant && rate.recorded_at <= known_at);
        known.max_by_key(|rate| rate.from).map(|rate| rate.value.plus(*margin))
    }
}

impl<'a> Pricing<'a> {
    /// Index values recorded after `known_at` are left out, so that a closed cycle comes out the same
    /// whenever it is computed.
    pub fn rate(&self, slice: Slice, instant: Timestamp, known_at: Timestamp) -> Rate {
        let go_to = self.go_to(slice, instant, known_at);
        let promotion = self.promotion(slice, instant).filter(|promotion| promotion.value < go_to);
        let apr = promotion.map_or(go_to, |promotion| promotion.value);
        Rate {
            apr: self.terms.apr_cap.at(instant).map_or(apr, |cap| apr.min(*cap)),
            promotional: promotion.is_some(),
        }
    }

    /// A decrease reaches every debt, and an increase only those that come after it (12 CFR 1026.55).
    fn go_to(&self, slice: Slice, instant: Timestamp, known_at: Timestamp) -> Percent {
        let Some(Usage { go_to, .. }) = self.terms.usages.get(&slice.kind) else { return Percent::default() };
        let latest = go_to.index_at(instant).unwrap_or(0).max(slice.step);
        let steps = go_to.steps.get(slice.step..=latest).unwrap_or_default();
        steps.iter().map(|step| self.value(&step.value, instant, known_at)).min().unwrap_or_default()
    }

    /// The best of the offer under which a debt arose and the later ones, so that no later offer shortens or
    /// raises a promotion that the debt already has.
    pub fn promotion(&self, slice: Slice, instant: Timestamp) -> Option<&'a Promotion> {
        let promotions = &self.terms.usages.get(&slice.kind)?.promotions;
        let offers = promotions.steps.get(slice.offer..=promotions.index_at(instant)?)?;
        let running = offers.iter().map(|step| &step.value).filter(|offer| instant < offer.ends_at);
        running.min_by_key(|offer| (offer.value, Reverse(offer.ends_at)))
    }

    pub fn value(&self, apr: &Apr, instant: Timestamp, known_at: Timestamp) -> Percent {
        apr.indexed(self.index_rates, instant, known_at).unwrap_or(apr.value)
    }

    /// The balances by the rate that they bear at a close, for the statement's repayment estimates.
    pub fn debts(&self, balances: &Balances, closes_at: Timestamp) -> Vec<Debt> {
        let mut debts = Vec::<Debt>::new();
        for &Share { slice, amount } in &balances.owed {
            let rate = self.rate(slice, closes_at, closes_at);
            let then =
                self.promotion(slice, closes_at).filter(|_| rate.promotional).map(|promotion| PromotionEnd {
                    at: promotion.ends_at,
                    apr_after: self.rate(slice, promotion.ends_at, closes_at).apr,
                });
            let debt = Debt { balance_type: slice.kind, amount, apr: rate.apr, then };
            match debts.iter_mut().find(|other| Debt { amount, ..**other } == debt) {
                Some(same) => same.amount += amount,
                None => debts.push(debt),
            }
        }
        debts
    }
}
