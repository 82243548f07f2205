//! Recognizes rows that the ledger has already, though not from a command that the row would repeat.
//!
//! An export lists entries, and most entries were made by no request of their own. A payment's entry does not
//! even have the payment's token.

use uuid::{Uuid, Version};

use super::fields::Fields;
use super::payments::StatedPayment;
use crate::credit::model::entry_type::{ChainRole, EntryType};
use crate::credit::model::payment::{Payment, PaymentStatus};
use crate::credit::model::record::{Kind, Record};
use crate::engine::Failure;
use crate::store::Store;
use crate::values::refusal::{Reason, Refusal};
use crate::values::text::Token;

fn may_be_generated(token: &Token) -> bool {
    Uuid::try_parse(token.as_str()).is_ok_and(|uuid| uuid.get_version() == Some(Version::SortRand))
}

/// Whether the row is an entry of the ledger. One that only Revolve can make is refused if it is not.
pub async fn is_entry(ledger: &Store, token: &Token, fields: &Fields<'_>) -> Result<bool, Failure> {
    let named = fields.read("type", |name| Ok(name.to_ascii_lowercase().parse::<EntryType>().ok()))?;
    let Some(entry_type) = named.flatten() else { return Ok(false) };
    let is_derived = match entry_type.role() {
        Some(role) => role == ChainRole::Expires && fields.is_exported(),
        None => entry_type != EntryType::Payment,
    };
    // Other rows are left to the engine, which spares them this lookup.
    if !(is_derived || fields.is_exported() || (fields.is_payment() && may_be_generated(token))) {
        return Ok(false);
    }
    let Some(located) = ledger.owner(Kind::Entry, token).await? else {
        let fault = format!("{entry_type} is not posted from a file, and no entry has this row's token");
        return if is_derived { Err(Refusal::invalid("type", fault).into()) } else { Ok(false) };
    };
    let entry = ledger.entry(located.account, token).await?;
    let owner = match fields.token("account_token")? {
        Some(named) => ledger.owner(Kind::Account, &named).await?.map(|it| it.account),
        None => Some(located.account),
    };
    let amount = fields.money("amount")?;
    let is_same = entry.is_some_and(|it| it.entry_type == entry_type && Some(it.amount) == amount);
    if is_same && owner == Some(located.account) {
        Ok(true)
    } else {
        let fault = "is that of an entry with another type, amount or account";
        Err(Refusal::new(Reason::KeyReused, "token", fault).into())
    }
}

async fn find_payment(ledger: &Store, stated: &StatedPayment) -> Result<Option<Record<Payment>>, Failure> {
    let Some(located) = ledger.owner(Kind::Account, &stated.account).await? else { return Ok(None) };
    Ok(ledger.record(located.account, &stated.token).await?)
}

/// Whether the account has a payment with the row's token, which the row does not contradict.
pub async fn is_paid(ledger: &Store, stated: &StatedPayment) -> Result<bool, Failure> {
    let Some(paid) = find_payment(ledger, stated).await? else { return Ok(false) };
    let row = &stated.asked;
    let is_same_time = match (row.impact_at, paid.asked.impact_at) {
        (None, _) => true,
        (Some(stated), Some(asked)) => stated == asked,
        // A payment without a time counts from when it was learned, which is after it was made.
        (Some(stated), None) => stated <= paid.impact_at,
    };
    Ok(is_same_time
        && row.amount == paid.asked.amount
        && (!stated.names_its_method || row.method == paid.asked.method)
        && (row.source_token.is_none() || row.source_token == paid.asked.source_token))
}

/// A row cannot take a payment back, so it must not seem to have done so.
pub async fn check_not_paid(ledger: &Store, stated: &StatedPayment) -> Result<(), Failure> {
    let stands = |paid: &Record<Payment>| paid.status <= PaymentStatus::Completed;
    if find_payment(ledger, stated).await?.as_ref().is_some_and(stands) {
        let fault = "says that a payment failed which has been posted; give the payment a transition instead";
        return Err(Refusal::conflict("state", fault).into());
    }
    Ok(())
}
