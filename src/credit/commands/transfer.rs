//! Balance transfers: paying off another lender with this account's credit.

use super::draft::{Draft, Posting};
use super::state::Halt;
use super::{fee, levy};
use crate::credit::model::account::{Account, AccountStatus};
use crate::credit::model::balances::BalanceType;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::record::Record;
use crate::credit::model::transfer::BalanceTransfer;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::{Refusal, positive_amount};
use crate::values::text::Token;

pub fn make(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &BalanceTransfer,
) -> Result<Record<BalanceTransfer>, Halt> {
    let now = draft.now;
    let amount = positive_amount(asked.amount)?;
    check(&draft.account, amount, now)?;
    let mut placement = draft.count_debit(BalanceType::BalanceTransfer, amount, now)?;
    fee::levy_on(draft, FeeType::BalanceTransfer, &mut placement, amount, now)?;
    let transfer = draft.create(token, asked.clone());
    let posting =
        Posting::about(&transfer, EntryType::BalanceTransfer, amount, now, asked.description.clone());
    let entry = draft.post(Posting { placement: Some(placement), ..posting });
    levy::post_after(draft, &entry)?;
    Ok(transfer)
}

fn check(account: &Account, amount: Money, now: Timestamp) -> Result<(), Refusal> {
    let fee = account.terms.fee_at(FeeType::BalanceTransfer, now).map_or(Money::ZERO, |rate| rate.on(amount));
    let available = account.available_credit();
    if account.terms.usage_at(BalanceType::BalanceTransfer, now).is_none() {
        Err(Refusal::conflict(
            "usages",
            "must include BALANCE_TRANSFER, in force now, before the account can take one",
        ))
    } else if account.status != AccountStatus::Active {
        Err(Refusal::conflict(
            "account_token",
            format!("names an account in status {}, not ACTIVE", account.status),
        ))
    } else if amount + fee > available {
        Err(Refusal::conflict(
            "amount",
            format!("with its fee of {fee} exceeds the available credit of {available}"),
        ))
    } else {
        Ok(())
    }
}
