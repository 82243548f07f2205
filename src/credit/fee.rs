//! Fees: what they cost, and the caps on them.

use serde::{Deserialize, Serialize};

use super::draft::{Draft, Posting};
use super::entry_type::EntryType;
use super::record::Lifecycle;
use super::refusal::{Refusal, within};
use super::statement::Bill;
use crate::limits::FEE_MAX;
use crate::money::{Money, Percent};
use crate::text::Text;

/// A second penalty within this many cycles may cost more (12 CFR 1026.52(b)(1)(ii)(B)).
const REPEAT_WINDOW_CYCLES: u32 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum FeeType {
    #[serde(rename = "LATE_PAYMENT_FEE")]
    LatePayment,
    #[serde(rename = "RETURNED_PAYMENT_FEE")]
    ReturnedPayment,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FeeRate {
    Flat(Money),
    Percentage(Percent),
}

/// A fee that was charged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fee {
    pub fee_type: FeeType,
    pub rate: FeeRate,
    /// What a percentage is taken of.
    pub base: Money,
    pub amount: Money,
    pub description: Text,
}

impl Lifecycle for Fee {}

impl FeeRate {
    pub fn check(self) -> Result<(), Refusal> {
        match self {
            Self::Flat(amount) => {
                within("config.fees.schedule.value", amount, Money::ZERO, FEE_MAX).map(drop)
            }
            Self::Percentage(_) => Ok(()),
        }
    }

    fn on(self, base: Money) -> Money {
        match self {
            Self::Flat(amount) => amount,
            Self::Percentage(percent) => percent.of(base),
        }
    }
}

/// A late fee may not exceed the minimum payment that was due, even if part of it was paid
/// (12 CFR 1026.52(b)(2)), nor the safe harbor.
pub fn charge_late_fee(draft: &mut Draft, bill: &Bill) {
    let (terms, billing) = (&draft.account.terms, &draft.account.billing);
    let Some(rate) = terms.fee_at(FeeType::LatePayment, bill.due_at) else { return };
    let cycle = billing.cycle.number;
    let repeated = billing.last_late_fee_cycle.is_some_and(|last| cycle - last <= REPEAT_WINDOW_CYCLES);
    let safe_harbor = draft.policy().safe_harbor(bill.due_at.day_in(terms.calendar.zone), repeated);
    let amount = rate.on(bill.minimum).min(bill.minimum).min(safe_harbor);
    if amount.is_positive() {
        let description = "Late payment fee".into();
        let fee = draft.create(
            None,
            Fee { fee_type: FeeType::LatePayment, rate, base: bill.minimum, amount, description },
        );
        draft.post(Posting::about(&fee, EntryType::LateFee, amount, bill.due_at, fee.description.clone()));
        draft.account.billing.last_late_fee_cycle = Some(cycle);
    }
}
