//! Rates as the first release read them, where that differs from today.

use super::released::ReleasedPeriod;
use crate::credit::billing::computation::days;
use crate::credit::billing::rates::Pricing;
use crate::credit::model::balances::{BalanceType, Slice};
use crate::credit::model::interest::{DayLine, InterestCharge};
use crate::credit::model::period::{ByDay, Period};
use crate::credit::model::rates::{IndexRate, Usage};
use crate::credit::model::schedule::Step;
use crate::credit::model::statement::Statement;
use crate::credit::model::terms::Terms;
use crate::credit::upgrade::Stored;
use crate::values::clock::Timestamp;
use crate::values::money::Percent;

/// The first release priced an account by its first purchase rate even before that step's date, and forgot the
/// rate if the step was then replaced. The statements still show it.
pub struct FirstRate {
    forgotten: Option<Percent>,
}

impl FirstRate {
    pub fn recover(stored: &Stored, index_rates: &[IndexRate]) -> Self {
        let terms = &stored.account.terms;
        let first_step = terms.usages.get(&BalanceType::Purchase).and_then(|usage| usage.go_to.steps.first());
        let is_before_step =
            |statement: &&Statement| first_step.is_some_and(|it| statement.cycle.closes_at < it.from);
        let forgotten = stored.statements.iter().take_while(is_before_step).find_map(|statement| {
            let closes_at = statement.cycle.closes_at;
            let charge = go_to_charge(statement).filter(|_| terms.apr_cap.at(closes_at).is_none())?;
            let now = Pricing { terms, index_rates }.value(&first_step?.value, closes_at, closes_at);
            Some((charge.rate.apr != now).then_some(charge.rate.apr))
        });
        Self { forgotten: forgotten.flatten() }
    }

    /// Puts the rate back as a step of its own, from the account's beginning.
    pub fn restore(&self, terms: &mut Terms, began_at: Timestamp) {
        if let Some((apr, usage)) = self.forgotten.zip(terms.usages.get_mut(&BalanceType::Purchase)) {
            usage.go_to.steps.insert(0, Step { from: began_at, value: apr.into() });
        }
    }

    /// The slice of a debit that the first release placed in `released`. `terms` have been restored.
    pub fn reslice(&self, terms: &Terms, released: Slice, impact_at: Timestamp) -> Slice {
        let slice = terms.slice(released.kind, released.part, impact_at);
        if slice.kind != released.kind {
            return slice;
        }
        // A step may have begun after the debit was recorded, with a date before it.
        let inserted = usize::from(self.forgotten.is_some() && slice.kind == BalanceType::Purchase);
        Slice { step: slice.step.min(released.step + inserted), ..slice }
    }
}

fn go_to_charge(statement: &Statement) -> Option<&InterestCharge> {
    statement
        .charges
        .iter()
        .rfind(|charge| charge.slice.kind == BalanceType::Purchase && !charge.rate.promotional)
}

/// A closed cycle's days as its statement had them, when each promotion ended at the start of the next.
pub fn days_as_issued(
    stored: &Stored,
    released: &ReleasedPeriod,
    first_rate: &FirstRate,
    index_rates: &[IndexRate],
) -> Vec<DayLine> {
    if let Some(days) = &released.as_issued {
        return days.clone();
    }
    let Some(close) = released.at_close.as_ref().filter(|close| close.formula.is_some()) else {
        return Vec::new();
    };
    let statement = stored.statements.iter().find(|statement| statement.cycle == released.cycle);
    let printed_apr = statement.and_then(go_to_charge).map(|charge| charge.rate.apr);
    let mut terms = Terms::clone(&stored.account.terms);
    for (kind, Usage { go_to, promotions }) in &mut terms.usages {
        let starts: Vec<_> = promotions.steps.iter().skip(1).map(|step| step.from).collect();
        for (step, next_from) in promotions.steps.iter_mut().zip(starts) {
            step.value.ends_at = step.value.ends_at.min(next_from);
        }
        let forgotten =
            first_rate.forgotten.filter(|apr| *kind == BalanceType::Purchase && printed_apr == Some(*apr));
        if let Some((apr, step)) = forgotten.zip(go_to.steps.first_mut()) {
            step.value = apr.into();
        }
    }
    let period = Period {
        activity: released.activity.clone(),
        interest_options: ByDay::all_cycle(close.interest.clone()),
        ..Period::new(released.cycle, released.opening.clone())
    };
    days(&period, Pricing { terms: &terms, index_rates })
}
