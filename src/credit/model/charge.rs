//! The amounts that follow from an account's facts: interest, fees, and cash back that is taken back.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::activity::CycleDay;
use super::balances::{BalanceType, Slice, is_default};
use super::fee::{FeeType, Penalty};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

/// Tells the charges of one cycle apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChargeKind {
    LateFee,
    Interest(BalanceType),
    MinimumInterestFee,
    OverLimitFee,
    /// The fee for the [`Return`] that has this ordinal.
    ReturnedPaymentFee(i64),
    /// A [`Levy`], named by the sequence number of the entry that first brought it.
    Levy {
        sequence: i64,
        levied: Levied,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChargeId {
    pub cycle: u32,
    pub kind: ChargeKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Levied {
    Fee(FeeType),
    /// Cash back taken back for a purchase of this same cycle, which then pays nothing toward the last statement.
    NewCashBack,
    /// Any other cash back that is taken back.
    CashBack,
}

/// An amount that the terms ask for, which only a cap can lower. Those of one day and kind are added together,
/// so that a cycle's facts stay small however many purchases it has.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Levy {
    /// The day of the cycle. Periodic fees have the day after the last, since they follow all other fees.
    pub day: u32,
    pub slice: Slice,
    pub asked: Money,
    /// Whether it counts toward the first year's cap.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_capped: bool,
}

/// The facts about one charge, and what the journal holds for it.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Charge {
    pub kind: ChargeKind,
    pub levy: Option<Levy>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub waivers: Vec<Waiver>,
    /// What the first release charged too much, or too little if negative. It stays owed until
    /// `revolve recompute` corrects it.
    #[serde(default, skip_serializing_if = "Money::is_zero")]
    pub misbilled: Money,
    /// The net of the charge's entries, with their corrections and waivers.
    pub posted: Money,
    /// The entry that first charged it, to which corrections link.
    pub entry: Option<Token>,
}

/// An adjustment of interest or a fee that was made by request.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Waiver {
    pub on: CycleDay,
    pub at: Timestamp,
    /// The sequence number of the waiver's entry.
    pub sequence: i64,
    /// A negative change forgives that much. A positive one takes a waiver back, or raises the charge.
    pub change: Money,
    /// If the fee was brought by one transaction, that transaction's token.
    pub transaction: Option<Token>,
}

/// A payment that came back. Every cycle from the payment's to the return's has a copy.
#[skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Return {
    /// The ordinal of the payment's record, or of the fee's where a fee was requested without naming a payment.
    pub ordinal: i64,
    pub paid_on: Option<CycleDay>,
    pub amount: Money,
    pub returned_on: CycleDay,
    pub returned_at: Timestamp,
    /// The fee that was scheduled, unless it was waived in advance.
    pub fee: Option<Penalty>,
}

impl Charge {
    pub fn new(kind: ChargeKind) -> Self {
        Self {
            kind,
            levy: None,
            waivers: Vec::new(),
            misbilled: Money::ZERO,
            posted: Money::ZERO,
            entry: None,
        }
    }
}

impl Return {
    /// Stands in for the return when a returned-payment fee is asked for without naming its payment.
    pub fn unnamed(ordinal: i64, returned_on: CycleDay, returned_at: Timestamp, fee: Penalty) -> Self {
        Self { ordinal, paid_on: None, amount: Money::ZERO, returned_on, returned_at, fee: Some(fee) }
    }
}

impl ChargeKind {
    /// The type of the fee, or `None` if the charge is interest or cash back.
    pub fn fee_type(self) -> Option<FeeType> {
        match self {
            Self::LateFee => Some(FeeType::LatePayment),
            Self::MinimumInterestFee => Some(FeeType::MinimumInterest),
            Self::OverLimitFee => Some(FeeType::OverLimit),
            Self::ReturnedPaymentFee(_) => Some(FeeType::ReturnedPayment),
            Self::Levy { levied: Levied::Fee(fee_type), .. } => Some(fee_type),
            Self::Interest(_) | Self::Levy { levied: Levied::NewCashBack | Levied::CashBack, .. } => None,
        }
    }

    /// The name that people read, such as "Late payment fee".
    pub fn name(self) -> &'static str {
        match (self, self.fee_type()) {
            (_, Some(fee_type)) => fee_type.name(),
            (Self::Interest(_), None) => "Interest",
            (_, None) => "Cash back",
        }
    }
}
