//! Adjustments.

use serde::Serialize;

use super::Currency;
use crate::clock::Timestamp;
use crate::credit::adjustment::Adjustment;
use crate::credit::record::Record;
use crate::money::Money;
use crate::text::{Text, Token};

#[derive(Serialize)]
pub struct AdjustmentOut {
    token: Token,
    account_token: Token,
    r#type: &'static str,
    reason: &'static str,
    amount: Money,
    currency_code: Currency,
    description: Text,
    created_time: Timestamp,
}

impl AdjustmentOut {
    pub fn new(account_token: &Token, adjustment: &Record<Adjustment>) -> Self {
        Self {
            token: adjustment.token.clone(),
            account_token: account_token.clone(),
            r#type: "GENERAL",
            reason: "OTHER",
            amount: adjustment.amount,
            currency_code: Currency::Usd,
            description: adjustment.description.clone(),
            created_time: adjustment.created_at,
        }
    }
}
