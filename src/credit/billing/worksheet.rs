//! The working figures of one cycle while it is computed.

use super::rates::Pricing;
use crate::credit::model::activity::{Activity, CycleDay};
use crate::credit::model::balances::{BalanceType, Part, Slice};
use crate::credit::model::charge::ChargeKind;
use crate::credit::model::period::Period;
use crate::credit::model::standing::Standing;
use crate::values::clock::Timestamp;
use crate::values::money::Money;

pub(super) struct Worksheet<'a> {
    pub period: &'a Period,
    pub pricing: Pricing<'a>,
    /// Starts as the cycle's opening. Each step leaves in it what the next cycle inherits, but the balances
    /// and the minimum stay those of the last statement until the close.
    pub standing: Standing,
    /// The period's debits and credits, to which the steps add the waivers and charges that count by day.
    pub activity: Activity,
    pub charges: Vec<Computed>,
    /// The cycle's interest and fees before any waiver, which the minimum payment includes.
    pub interest_and_fees: Money,
    /// Interest that has joined the balance in this cycle, less interest that was forgiven in it.
    pub interest_added: Money,
    /// Whether paying the printed balance is enough to keep grace. The loss of a dispute can change what an
    /// overlapping one had brought, and no due date of its own time is to be judged again for that.
    pub is_grace_as_billed: bool,
}

/// What one charge comes to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Computed {
    pub kind: ChargeKind,
    /// What is left of the charge after its waivers.
    pub amount: Money,
    /// The most that an adjustment may raise it to.
    pub ceiling: Money,
    /// What caps a penalty: the minimum payment, or the excess over the limit.
    pub violation: Money,
}

impl<'a> Worksheet<'a> {
    pub fn new(period: &'a Period, opening: Standing, pricing: Pricing<'a>) -> Self {
        Self {
            period,
            pricing,
            is_grace_as_billed: opening.apart.iter().any(|apart| apart.outlasts_another),
            standing: opening,
            activity: period.activity.clone(),
            charges: Vec::new(),
            interest_and_fees: Money::ZERO,
            interest_added: Money::ZERO,
        }
    }

    pub fn number(&self) -> u32 {
        self.period.cycle.number
    }

    pub fn last_day(&self) -> CycleDay {
        self.period.day(self.period.cycle.day_count() - 1)
    }

    pub fn start_of(&self, day: u32) -> Timestamp {
        Timestamp::start_of(self.period.cycle.day(day), self.pricing.terms.calendar.zone)
    }

    /// Where a fee that belongs to no transaction is carried.
    pub fn fee_slice(&self, instant: Timestamp) -> Slice {
        self.pricing.terms.slice(BalanceType::Purchase, Part::Fees, instant)
    }

    pub fn is_charged_off_by(&self, instant: Timestamp) -> bool {
        self.standing.arrears.charged_off.is_some_and(|charged_off| charged_off.at <= instant)
    }
}
