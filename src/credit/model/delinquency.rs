//! Whether an account is behind on its minimum payments.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_tuple::Serialize_tuple;
use serde_with::skip_serializing_none;

use super::account::AccountStatus;
use crate::values::clock::Timestamp;
use crate::values::money::Money;

/// The dates of an account's arrears as last computed.
#[skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Delinquency {
    /// The due date since which the account has been behind without a break.
    pub since: Option<Timestamp>,
    pub cured_at: Option<Timestamp>,
    /// The change of status that the settings call for next, if nothing is paid.
    pub sanction: Option<Sanction>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize_tuple, Deserialize)]
pub struct Sanction {
    pub at: Timestamp,
    pub status: AccountStatus,
}

/// The days past due at which the settings suspend an account and charge it off.
#[skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SanctionDays {
    pub suspend_after: Option<u32>,
    pub charge_off_after: Option<u32>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DelinquencyTransition {
    pub is_delinquent: bool,
    pub trigger: Trigger,
    pub impact_at: Timestamp,
    pub past_due: Money,
    pub current_due: Money,
    pub bucket_count: usize,
    pub oldest_due_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Trigger {
    Payment,
    PaymentVoid,
    Credit,
    StatementAmendment,
    PastMinPaymentDue,
}
