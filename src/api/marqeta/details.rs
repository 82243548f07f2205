//! An entry's `detail_object`: the resource behind the entry, in its current state.

use super::card_events::TransactionOut;
use super::interest::InterestOut;
use super::records::{self, Shown};
use crate::credit::model::account::AccountTransition;
use crate::credit::model::adjustment::Adjustment;
use crate::credit::model::delinquency::DelinquencyTransition;
use crate::credit::model::dispute::Dispute;
use crate::credit::model::entry::{Detail, Entry};
use crate::credit::model::fee::Fee;
use crate::credit::model::payment::{Payment, PaymentTransition};
use crate::credit::model::record::{Kind, Record};
use crate::credit::model::refund::Refund;
use crate::credit::model::reward::Reward;
use crate::credit::model::transaction::Authorization;
use crate::credit::model::transaction::Transaction;
use crate::credit::model::transfer::BalanceTransfer;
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
    fn shown<T: Shown<Out: Send>>(account_token: &Token, record: &Record) -> Option<DetailOut> {
        Some(Box::new(records::show(account_token, &record.typed::<T>()?)))
    }
    let show = match record.kind() {
        Kind::AccountTransition => shown::<AccountTransition>,
        Kind::Adjustment => shown::<Adjustment>,
        Kind::BalanceTransfer => shown::<BalanceTransfer>,
        Kind::DelinquencyTransition => shown::<DelinquencyTransition>,
        Kind::Dispute => shown::<Dispute>,
        Kind::Fee => shown::<Fee>,
        Kind::Payment => shown::<Payment>,
        Kind::PaymentTransition => shown::<PaymentTransition>,
        Kind::Refund => shown::<Refund>,
        Kind::Reward => shown::<Reward>,
        _ => return None,
    };
    show(account_token, record)
}
