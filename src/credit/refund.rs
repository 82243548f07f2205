//! Money sent back to the holder: a credit balance, or a payment.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::Display;

use super::draft::{Draft, Halt, Posting};
use super::entry::Link;
use super::entry_type::EntryType;
use super::payment::Payment;
use super::record::{Kind, Lifecycle, Record};
use super::refusal::{Refusal, amount_up_to};
use crate::money::Money;
use crate::text::{Text, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize)]
pub struct NewRefund {
    /// Without one, the whole credit balance.
    pub amount: Option<Money>,
    pub details: RefundDetails,
    pub source_token: Option<Token>,
    /// It has been sent already, and needs no transitions.
    pub is_sent: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RefundDetails {
    pub method: RefundMethod,
    pub description: Text,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refund {
    pub amount: Money,
    pub details: RefundDetails,
    pub source_token: Option<Token>,
    /// Set on the refund of a payment.
    pub payment_token: Option<Token>,
    pub status: RefundStatus,
    link: Option<Link>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum RefundMethod {
    Ach,
    Check,
}

/// The steps to completion come first, in order.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum RefundStatus {
    Initiated,
    Pending,
    Processing,
    Submitted,
    Completed,
    Cancelled,
    Returned,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RefundTransition {
    pub refund_token: Token,
    pub status: RefundStatus,
}

impl Lifecycle for Refund {
    fn status(&self) -> Option<String> {
        Some(self.status.to_string())
    }
}

impl Lifecycle for RefundTransition {
    fn tag(&self) -> Option<String> {
        Some(self.refund_token.to_string())
    }
}

impl RefundStatus {
    fn may_become(self, next: Self) -> bool {
        if next == Self::Returned { self == Self::Completed } else { self < Self::Completed && self < next }
    }
}

pub fn of_credit_balance(
    draft: &mut Draft,
    token: Option<Token>,
    new: &NewRefund,
) -> Result<Record<Refund>, Refusal> {
    let credit = -draft.account.balance;
    if !credit.is_positive() {
        return Err(Refusal::invalid(
            "amount",
            "can be refunded only from a credit balance, and the account has none",
        ));
    }
    let amount = amount_up_to(new.amount.unwrap_or(credit), credit)?;
    let status = if new.is_sent { RefundStatus::Completed } else { RefundStatus::Initiated };
    let refund = Refund {
        amount,
        details: new.details.clone(),
        source_token: new.source_token.clone(),
        payment_token: None,
        status,
        link: None,
    };
    let mut refund = open(draft, token, refund);
    let entry = draft.post(Posting::about(
        &refund,
        EntryType::BalanceRefund,
        amount,
        draft.now,
        refund.details.description.clone(),
    ));
    refund.link = Some(entry.next_link());
    draft.update(&mut refund);
    Ok(refund)
}

/// Tracks the money on its way back. The payment's own entry has already raised the balance.
pub fn of_payment(
    draft: &mut Draft,
    payment: &Record<Payment>,
    details: RefundDetails,
) -> (Token, RefundStatus) {
    let (amount, source_token, payment_token) =
        (payment.asked.amount, payment.asked.source_token.clone(), Some(payment.token.clone()));
    let (status, link) = (RefundStatus::Initiated, payment.next_link());
    (open(draft, None, Refund { amount, details, source_token, payment_token, status, link }).token, status)
}

/// A refund that never reaches the holder is credited again.
pub fn transition(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &RefundTransition,
) -> Result<Record<Refund>, Halt> {
    let mut refund = draft.require::<Refund>("refund_token", &asked.refund_token)?;
    if !refund.status.may_become(asked.status) {
        return Err(Refusal::illegal_move(Kind::Refund, refund.status, asked.status).into());
    }
    if asked.status > RefundStatus::Completed {
        let posting = Posting::about(
            &refund,
            EntryType::BalanceRefundReversal,
            refund.amount,
            draft.now,
            "Refund not delivered".into(),
        );
        draft.post(Posting { link: refund.link.clone(), ..posting });
    }
    if let Some(mut payment) =
        refund.payment_token.as_ref().map(|token| draft.fetch::<Payment>(token)).transpose()?.flatten()
    {
        payment.refund = Some((refund.token.clone(), asked.status));
        draft.update(&mut payment);
    }
    refund.status = asked.status;
    draft.update(&mut refund);
    draft.create(token, asked.clone());
    Ok(refund)
}

fn open(draft: &mut Draft, token: Option<Token>, refund: Refund) -> Record<Refund> {
    let refund = draft.create(token, refund);
    draft.create(None, RefundTransition { refund_token: refund.token.clone(), status: refund.status });
    refund
}
