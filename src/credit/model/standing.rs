//! What a cycle inherits from those before it. The computation makes all of it, and no command changes it.

use serde::{Deserialize, Serialize};
use serde_tuple::Serialize_tuple;
use serde_with::skip_serializing_none;

use super::activity::CycleDay;
use super::balances::{Balances, Slice, is_default};
use super::cycle::DueDate;
use super::dispute::Loss;
use crate::values::clock::Timestamp;
use crate::values::money::Money;

#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Standing {
    /// The last statement's balance, as known now.
    pub balances: Balances,
    /// The last statement's minimum payment, by the statement that first asked for each part. Oldest first.
    pub dues: Vec<Due>,
    /// The last statement's due date, or `None` before the first statement.
    pub due: Option<DueDate>,
    /// Whether the statement before the last was not paid in full.
    pub one_before_unpaid: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub printed: Printed,
    /// The minimum payment whose due date passed last, which caps a returned-payment fee.
    pub minimum_last_due: Option<Money>,
    #[serde(skip_serializing_if = "is_default")]
    pub penalties: PenaltyHistory,
    /// How many cycles in a row have closed over the limit.
    #[serde(skip_serializing_if = "is_default")]
    pub over_limit_cycles: u32,
    /// The payments, still to be returned, whose minimum drew a late fee.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub late_payments: Vec<LatePayment>,
    pub first_year: FirstYearRoom,
    /// Automatic cash back, less what was taken back. No more than this can be taken back.
    #[serde(skip_serializing_if = "Money::is_zero")]
    pub cash_back_earned: Money,
    /// Waivers of earlier charges whose days are still to come.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub forgiven: Vec<Forgiven>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub apart: Vec<BalanceApart>,
    #[serde(skip_serializing_if = "is_default")]
    pub arrears: ArrearsHistory,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Due {
    pub closed_at: Timestamp,
    pub due_at: Timestamp,
    pub amount: Money,
}

/// What a statement asked of the holder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize_tuple, Deserialize)]
pub struct Printed {
    pub balance: Money,
    pub minimum: Money,
    /// The part of the minimum that earlier statements had asked for.
    pub past_due: Money,
}

/// The last cycle in which each kind of penalty was charged.
#[skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PenaltyHistory {
    pub late: Option<u32>,
    pub returned: Option<u32>,
    pub over_limit: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LatePayment {
    /// The ordinal of the payment's [`super::charge::Return`].
    pub ordinal: i64,
    /// Whether there would have been no late fee if the returned payments had stayed.
    pub brought_fee: bool,
}

/// What is left under the first year's cap on fees.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FirstYearRoom {
    pub left: Money,
    /// The room that waivers will give back when their days come.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub freed: Vec<FreedRoom>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FreedRoom {
    pub on: CycleDay,
    /// The sequence number of the waiver's entry, which orders it among the fees of its day.
    pub sequence: i64,
    pub amount: Money,
}

/// What a waiver turned out to change, and when.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forgiven {
    pub on: CycleDay,
    pub at: Timestamp,
    pub slice: Slice,
    pub change: Money,
}

/// A lost dispute's amount, for the time that the dispute was open. No statement asked for it, so it is kept
/// out of the balance by which due dates are judged.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BalanceApart {
    pub loss: Loss,
    /// A purchase in grace bears no interest, and is a new debit on the day of the loss.
    pub in_grace: bool,
    /// The interest that the disputed amount has brought.
    pub interest: Money,
    /// The fees that the amount brought before the dispute was opened.
    pub fees: Money,
    /// The waivers of that interest and those fees whose days are still to come.
    pub forgiven: Vec<Forgiven>,
    /// The minimum payments that had been missed because of the amount before the dispute was opened.
    pub missed: Vec<Due>,
    pub delinquent_since: Option<Timestamp>,
    pub penalties: PenaltyHistory,
    /// Whether another balance apart has rejoined the balance since this one was set apart.
    pub outlasts_another: bool,
}

#[skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ArrearsHistory {
    pub since: Option<Timestamp>,
    pub cured_at: Option<Timestamp>,
    /// When arrears last reached the days at which the settings suspend an account.
    pub suspended_at: Option<Timestamp>,
    pub charged_off: Option<ChargedOff>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChargedOff {
    pub at: Timestamp,
    pub by_request: bool,
}

impl Standing {
    pub fn minimum(&self) -> Money {
        total_of(&self.dues)
    }
}

impl BalanceApart {
    pub fn total(&self) -> Money {
        self.loss.amount + self.interest + self.fees
    }
}

pub fn total_of(dues: &[Due]) -> Money {
    dues.iter().map(|due| due.amount).sum()
}
