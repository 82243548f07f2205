//! An entry's `detail_object`: the resource behind the entry, in its current state.

use super::interest::InterestOut;
use super::records;
use super::transactions::TransactionOut;
use crate::credit::model::entry::{Detail, Entry};
use crate::credit::model::record::{Record, map_shown};
use crate::credit::model::transaction::Authorization;
use crate::credit::model::transaction::Transaction;
use crate::values::text::Token;

/// Holds any of the reply types, so that a page of entries has one type.
pub type DetailOut = Box<dyn erased_serde::Serialize + Send>;

pub fn of(account_token: &Token, entry: &Entry, record: Option<&Record>) -> Option<DetailOut> {
    match &entry.detail {
        Detail::Card(card) => {
            let authorization = record.and_then(Record::typed::<Authorization>);
            Some(Box::new(TransactionOut::new(
                account_token,
                Transaction::of(entry, card, authorization.as_deref())?,
            )))
        }
        Detail::Interest(interest) => Some(Box::new(InterestOut::new(account_token, entry, interest))),
        Detail::Record(_) => of_record(account_token, record?),
    }
}

pub fn of_record(account_token: &Token, record: &Record) -> Option<DetailOut> {
    map_shown!(record, |typed| Box::new(records::show(account_token, &typed)) as DetailOut)
}
