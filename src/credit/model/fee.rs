//! Fees, and the rates at which they are scheduled.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::EnumIter;

use super::balances::is_default;
use super::charge::ChargeId;
use super::entry_type::EntryType;
use crate::values::clock::Timestamp;
use crate::values::money::{Money, Percent};
use crate::values::text::{Text, Token};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, EnumIter, JsonSchema,
)]
pub enum FeeType {
    #[serde(rename = "LATE_PAYMENT_FEE")]
    LatePayment,
    #[serde(rename = "RETURNED_PAYMENT_FEE")]
    ReturnedPayment,
    #[serde(rename = "OVER_LIMIT_FEE")]
    OverLimit,
    #[serde(rename = "MINIMUM_INTEREST_FEE")]
    MinimumInterest,
    #[serde(rename = "MINIMUM_INTEREST_FEE_REVERSAL")]
    MinimumInterestReversal,
    #[serde(rename = "ANNUAL_FEE")]
    Annual,
    #[serde(rename = "MONTHLY_FEE")]
    Monthly,
    #[serde(rename = "FOREIGN_TRANSACTION_FEE")]
    ForeignTransaction,
    #[serde(rename = "CASH_ADVANCE_FEE")]
    CashAdvance,
    #[serde(rename = "BALANCE_TRANSFER_FEE")]
    BalanceTransfer,
    #[serde(rename = "CARD_REPLACEMENT_FEE")]
    CardReplacement,
    #[serde(rename = "ACCOUNT_FEE")]
    Account,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum FeeSubtype {
    #[serde(rename = "ACCOUNT_OPENING_FEE")]
    AccountOpening,
    #[serde(rename = "UPGRADE_FEE")]
    Upgrade,
    #[serde(rename = "CASH_FEE")]
    Cash,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FeeRate {
    Flat(Money),
    Percentage(Percent),
}

/// A penalty fee as scheduled, with the safe-harbor limits that were in force on its day.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Penalty {
    pub rate: FeeRate,
    pub first_cap: Money,
    pub repeat_cap: Money,
}

/// The account's past, as far as it decides which fees are asked for.
#[skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FeeHistory {
    pub first_year_ends_at: Timestamp,
    pub last_annual_cycle: Option<u32>,
    /// The sequence number of the latest waiver. Fees before and after one are kept apart, since it can
    /// make room under the first year's cap.
    #[serde(default, skip_serializing_if = "is_default")]
    pub last_waiver_sequence: i64,
}

/// A fee that was charged.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fee {
    pub fee_type: FeeType,
    pub subtype: Option<FeeSubtype>,
    pub rate: FeeRate,
    /// The amount of which a percentage fee is taken.
    pub base: Money,
    pub amount: Money,
    pub description: Text,
    pub by_request: bool,
    pub entry_token: Token,
    /// The charge that a waiver of this fee is about.
    pub charge: Option<ChargeId>,
}

impl FeeType {
    pub fn entry_type(self) -> EntryType {
        self.entry_and_name().0
    }

    pub fn name(self) -> &'static str {
        self.entry_and_name().1
    }

    fn entry_and_name(self) -> (EntryType, &'static str) {
        match self {
            Self::LatePayment => (EntryType::LateFee, "Late payment fee"),
            Self::ReturnedPayment => (EntryType::ReturnedPaymentFee, "Returned payment fee"),
            Self::OverLimit => (EntryType::OverLimitFee, "Over-limit fee"),
            Self::MinimumInterest => (EntryType::MinimumInterestFee, "Minimum interest charge"),
            Self::MinimumInterestReversal => {
                (EntryType::MinimumInterestReversal, "Minimum interest charge reversed")
            }
            Self::Annual => (EntryType::AnnualFee, "Annual fee"),
            Self::Monthly => (EntryType::MonthlyFee, "Monthly fee"),
            Self::ForeignTransaction => (EntryType::ForeignFee, "Foreign transaction fee"),
            Self::CashAdvance => (EntryType::CashAdvanceFee, "Cash advance fee"),
            Self::BalanceTransfer => (EntryType::BalanceTransferFee, "Balance transfer fee"),
            Self::CardReplacement => (EntryType::CardReplacementFee, "Card replacement fee"),
            Self::Account => (EntryType::AccountFee, "Account fee"),
        }
    }
}

impl FeeRate {
    pub fn on(self, base: Money) -> Money {
        match self {
            Self::Flat(amount) => amount,
            Self::Percentage(percent) => percent.of(base),
        }
    }
}
