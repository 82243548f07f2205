//! What is owed, in slices that each bear one rate.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_tuple::Serialize_tuple;

use crate::values::money::Money;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum BalanceType {
    Purchase,
    CashAdvance,
    BalanceTransfer,
}

/// In the order that they are paid, where nothing else decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Part {
    Fees,
    Interest,
    Principal,
}

/// The debt of one type and part that arose under the same rates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize_tuple, Deserialize)]
pub struct Slice {
    pub kind: BalanceType,
    /// The step of the go-to schedule that was in force. It protects the debt from later increases
    /// (12 CFR 1026.55).
    pub step: usize,
    pub part: Part,
    /// The latest promotion that had begun when the debt arose. The debt keeps it, whatever is offered later.
    #[serde(default, skip_serializing_if = "is_first")]
    pub offer: usize,
}

/// An amount in one slice.
#[derive(Clone, Copy, Debug, PartialEq, Serialize_tuple, Deserialize)]
pub struct Share {
    pub slice: Slice,
    pub amount: Money,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Balances {
    /// What is owed in each slice. The shares are sorted, and all are positive.
    pub owed: Vec<Share>,
    /// What was paid beyond all that was owed, which is a credit balance.
    #[serde(default, skip_serializing_if = "Money::is_zero")]
    pub surplus: Money,
}

impl BalanceType {
    pub const ALL: [Self; 3] = [Self::Purchase, Self::CashAdvance, Self::BalanceTransfer];

    pub fn name(self) -> &'static str {
        match self {
            Self::Purchase => "Purchases",
            Self::CashAdvance => "Cash advances",
            Self::BalanceTransfer => "Balance transfers",
        }
    }
}

impl Part {
    pub const ALL: [Self; 3] = [Self::Fees, Self::Interest, Self::Principal];
}

impl Slice {
    pub fn with_part(self, part: Part) -> Self {
        Self { part, ..self }
    }
}

impl Balances {
    pub fn total(&self) -> Money {
        self.owed.iter().map(|share| share.amount).sum::<Money>() - self.surplus
    }

    pub fn of(&self, slice: Slice) -> Money {
        amount_of(&self.owed, slice)
    }
}

pub fn amount_of(shares: &[Share], slice: Slice) -> Money {
    shares.iter().filter(|share| share.slice == slice).map(|share| share.amount).sum()
}

fn is_first(index: &usize) -> bool {
    *index == 0
}

/// Tells serde to leave a field that has its default value out of what is stored.
pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
