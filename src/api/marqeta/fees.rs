//! Fees, and the way a fee's rate is written.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use crate::api::ApiError;
use crate::clock::Timestamp;
use crate::credit::fee::{Fee, FeeRate, FeeType};
use crate::credit::record::Record;
use crate::decimal::Exact;
use crate::money::Money;
use crate::text::{Text, Token};

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum FeeMethod {
    Flat,
    Percentage,
}

#[derive(Serialize)]
pub struct RateOut {
    method: FeeMethod,
    value: Exact,
}

#[skip_serializing_none]
#[derive(Serialize)]
pub struct FeeOut {
    token: Token,
    account_token: Token,
    r#type: FeeType,
    #[serde(flatten)]
    rate: RateOut,
    applied_to_amount: Option<Money>,
    amount: Money,
    currency_code: Currency,
    description: Text,
    /// The journal entries document calls it this, and the OpenAPI `created_time`.
    created: Timestamp,
    created_time: Timestamp,
}

impl FeeMethod {
    pub fn rate(self, value: Exact, field: &str) -> Result<FeeRate, ApiError> {
        match self {
            Self::Flat => value.try_into().map(FeeRate::Flat).map_err(|rule| ApiError::invalid(field, rule)),
            Self::Percentage => {
                value.try_into().map(FeeRate::Percentage).map_err(|rule| ApiError::invalid(field, rule))
            }
        }
    }
}

impl From<FeeRate> for RateOut {
    fn from(rate: FeeRate) -> Self {
        match rate {
            FeeRate::Flat(amount) => Self { method: FeeMethod::Flat, value: amount.into() },
            FeeRate::Percentage(percent) => Self { method: FeeMethod::Percentage, value: percent.into() },
        }
    }
}

impl FeeOut {
    pub fn new(account_token: &Token, fee: &Record<Fee>) -> Self {
        Self {
            token: fee.token.clone(),
            account_token: account_token.clone(),
            r#type: fee.fee_type,
            rate: fee.rate.into(),
            applied_to_amount: matches!(fee.rate, FeeRate::Percentage(_)).then_some(fee.base),
            amount: fee.amount,
            currency_code: Currency::Usd,
            description: fee.description.clone(),
            created: fee.created_at,
            created_time: fee.created_at,
        }
    }
}
