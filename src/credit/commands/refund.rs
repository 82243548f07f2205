//! Sending a credit balance back to the holder, and following any refund to its end.

use serde::Serialize;
use serde_with::skip_serializing_none;

use super::draft::{Cause, Draft, Posting};
use super::payment;
use super::state::Halt;
use crate::credit::model::activity::Placement;
use crate::credit::model::adjustment::AdjustmentReason;
use crate::credit::model::amendments::Amendments;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::payment::{Payment, PaymentRefund, PaymentStatus, PaymentTransition};
use crate::credit::model::record::{Kind, Record};
use crate::credit::model::refund::{Refund, RefundDetails, RefundStatus, RefundTransition};
use crate::values::money::Money;
use crate::values::refusal::{Refusal, amount_up_to};
use crate::values::text::Token;

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize)]
pub struct NewRefund {
    /// If no amount is given, the whole credit balance is refunded.
    pub amount: Option<Money>,
    pub details: RefundDetails,
    pub source_token: Option<Token>,
    /// It has been sent already, and needs no transitions.
    pub is_sent: bool,
}

/// Payments that are still in the hold and open disputes may yet be taken back, so they cannot be sent out.
pub fn of_credit_balance(
    draft: &mut Draft,
    token: Option<Token>,
    new: &NewRefund,
) -> Result<Record<Refund>, Halt> {
    let credit = -draft.account.balance;
    let refundable = credit - draft.account.billing.funds.uncleared;
    if !refundable.is_positive() {
        let rule = if credit.is_positive() {
            "cannot be refunded yet: the credit balance comes from payments that have not cleared, or open disputes"
        } else {
            "can be refunded only from a credit balance, and the account has none"
        };
        return Err(Refusal::invalid("amount", rule).into());
    }
    let amount = amount_up_to(new.amount.unwrap_or(refundable), refundable)?;
    let refund = Refund {
        amount,
        details: new.details.clone(),
        source_token: new.source_token.clone(),
        payment_token: None,
        status: if new.is_sent { RefundStatus::Completed } else { RefundStatus::Initiated },
        link: None,
    };
    let mut refund = payment::create_refund(draft, token, refund);
    let placement = Some(draft.count_debit(BalanceType::Purchase, amount, draft.now)?);
    let posting = Posting::about(
        &refund,
        EntryType::BalanceRefund,
        amount,
        draft.now,
        refund.details.description.clone(),
    );
    refund.link = Some(draft.post(Posting { placement, ..posting }).next_link());
    draft.update(&mut refund);
    Ok(refund)
}

/// A refund that never reaches the holder counts as never sent. If it was of a payment, that stands again.
pub fn transition(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &RefundTransition,
) -> Result<Record<Refund>, Halt> {
    let mut refund = draft.require::<Refund>("refund_token", &asked.refund_token)?;
    if !refund.status.may_become(asked.status) {
        return Err(Refusal::illegal_move(Kind::Refund, refund.status, asked.status).into());
    }
    let has_failed = asked.status > RefundStatus::Completed;
    if has_failed {
        let placement = Some(count_failed(draft, &refund)?);
        let memo = "Refund not delivered".into();
        let posting =
            Posting::about(&refund, EntryType::BalanceRefundReversal, refund.amount, draft.now, memo);
        let entry = draft.post(Posting { link: refund.link.clone(), placement, ..posting });
        draft.cause = Cause::of(&entry, AdjustmentReason::Other);
    }
    if let Some(token) = &refund.payment_token {
        let mut payment = draft.require::<Payment>("payment_token", token)?;
        payment.refund = Some(PaymentRefund { token: refund.token.clone(), status: asked.status });
        draft.update(&mut payment);
        if has_failed {
            let completed = PaymentTransition::new(token, PaymentStatus::Completed);
            payment::note_transition(draft, None, &mut payment, completed);
        }
    }
    refund.status = asked.status;
    draft.update(&mut refund);
    draft.create(token, asked.clone());
    Ok(refund)
}

/// Counts the money of a failed refund where it was before it was sent.
pub fn count_failed(draft: &mut Draft, refund: &Refund) -> Result<Placement, Halt> {
    let position = match (&refund.payment_token, &refund.link) {
        (Some(payment), _) => draft.require::<Payment>("payment_token", payment)?.position,
        (None, link) => {
            let sent =
                draft.entry("refund_token", &link.as_ref().expect("a refund follows its entry").related)?;
            let upgraded = draft.find::<Amendments>(&sent.token)?.and_then(|it| it.body.placement);
            upgraded.as_ref().or(sent.placement.as_ref()).expect("a refund is placed").position()
        }
    };
    draft.count(position, -refund.amount)
}
