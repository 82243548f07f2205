//! Balance transfers: paying off another lender with this account's credit.

use serde::{Deserialize, Serialize};

use super::account::AccountStatus;
use super::balances::BalanceType;
use super::draft::{Draft, Posting};
use super::entry_type::EntryType;
use super::fee::{self, FeeType};
use super::record::{Lifecycle, Record};
use super::refusal::{Refusal, positive_amount};
use crate::money::Money;
use crate::text::{Text, Token};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BalanceTransfer {
    pub amount: Money,
    pub description: Text,
}

impl Lifecycle for BalanceTransfer {}

pub fn make(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &BalanceTransfer,
) -> Result<Record<BalanceTransfer>, Refusal> {
    let (account, amount) = (&draft.account, positive_amount(asked.amount)?);
    let fee =
        account.terms.fee_at(FeeType::BalanceTransfer, draft.now).map_or(Money::ZERO, |rate| rate.on(amount));
    if !account.terms.usages.contains_key(&BalanceType::BalanceTransfer) {
        return Err(Refusal::conflict(
            "usages",
            "must include BALANCE_TRANSFER before the account can take one",
        ));
    } else if account.status != AccountStatus::Active {
        return Err(Refusal::conflict(
            "account_token",
            format!("names an account in status {}, not ACTIVE", account.status),
        ));
    } else if amount + fee > account.available_credit() {
        return Err(Refusal::conflict(
            "amount",
            format!("with its fee of {fee} exceeds the available credit of {}", account.available_credit()),
        ));
    }
    let transfer = draft.create(token, asked.clone());
    let entry = draft.post(Posting::about(
        &transfer,
        EntryType::BalanceTransfer,
        amount,
        draft.now,
        asked.description.clone(),
    ));
    fee::charge_on(draft, FeeType::BalanceTransfer, &entry);
    Ok(transfer)
}
