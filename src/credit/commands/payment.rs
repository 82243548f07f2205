//! Payments. A payment lowers the balance at once, and frees the credit when its money is safe.

use super::draft::{Cause, Draft, Posting};
use super::state::Halt;
use super::{fee, replay};
use crate::credit::billing::computation::allocation;
use crate::credit::model::account::{Account, Funds};
use crate::credit::model::activity::{Flow, Placement};
use crate::credit::model::adjustment::AdjustmentReason;
use crate::credit::model::charge::{ChargeKind, Return};
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::event::EventKind;
use crate::credit::model::fee::{FeeType, Penalty};
use crate::credit::model::payment::{
    NewPayment, Payment, PaymentMethod, PaymentRefund, PaymentStatus, PaymentTransition,
};
use crate::credit::model::record::{Kind, Record};
use crate::credit::model::refund::{Refund, RefundDetails, RefundStatus, RefundTransition};
use crate::limits::PAYMENT_HOLD_DAYS_MAX;
use crate::values::clock::Timestamp;
use crate::values::refusal::{Refusal, positive_amount, within};
use crate::values::text::Token;

pub const RETRY_OF: &str = "retry_of_payment_token";

pub fn receive(draft: &mut Draft, token: Option<Token>, asked: &NewPayment) -> Result<Record<Payment>, Halt> {
    positive_amount(asked.amount)?;
    within("hold_days", asked.hold_days.unwrap_or(0), 0, PAYMENT_HOLD_DAYS_MAX)?;
    if asked.method == PaymentMethod::Ach && asked.source_token.is_none() {
        return Err(Refusal::invalid("payment_source_token", "is required for an ACH payment").into());
    }
    if let Some(first) = &asked.retry_of {
        let first = draft.require::<Payment>(RETRY_OF, first)?;
        if first.status != PaymentStatus::Returned || first.asked.amount != asked.amount {
            return Err(Refusal::invalid(RETRY_OF, "must name a returned payment of the same amount").into());
        }
    }
    let impact_at = replay::checked_time(draft, "impact_time", asked.impact_at)?;
    accept(draft, token, asked, impact_at)
}

/// Posts a payment that has been checked. Only ACH takes time to complete.
pub fn accept(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &NewPayment,
    impact_at: Timestamp,
) -> Result<Record<Payment>, Halt> {
    let terms = &draft.account.terms;
    let (status, hold_days) = match asked.method {
        PaymentMethod::Ach => (PaymentStatus::Initiated, asked.hold_days.unwrap_or(terms.ach_hold_days)),
        PaymentMethod::Check => (PaymentStatus::Completed, asked.hold_days.unwrap_or(terms.check_hold_days)),
        PaymentMethod::Debit | PaymentMethod::Cash | PaymentMethod::SecuredCard => {
            (PaymentStatus::Completed, 0)
        }
    };
    let position = draft.credit_position(impact_at, Flow::Payment)?;
    let period = draft.period(position.on.cycle)?.clone();
    let payment = Payment {
        asked: asked.clone(),
        impact_at,
        status,
        allocation: allocation(&period, draft.pricing(), position, asked.amount),
        hold_days,
        hold_ends_at: None,
        withheld: true,
        released_by_hand: false,
        transitions: Vec::new(),
        refund: None,
        position,
        link: None,
    };
    let mut payment = draft.create(token, payment);
    let placement = draft.count(position, -asked.amount)?;
    let entry = post(draft, &mut payment, EntryType::Payment, impact_at, Some(placement));
    draft.cause = Cause::of(&entry, AdjustmentReason::Other);
    if status == PaymentStatus::Completed {
        complete(draft, &mut payment, impact_at);
    }
    let transition = PaymentTransition::new(&payment.token, status);
    note_transition(draft, None, &mut payment, transition);
    Ok(payment)
}

pub fn transition(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &PaymentTransition,
) -> Result<Record<PaymentTransition>, Halt> {
    let mut payment = draft.require::<Payment>("payment_token", &asked.payment_token)?;
    if !payment.status.may_become(asked.status) {
        return Err(Refusal::illegal_move(Kind::Payment, payment.status, asked.status).into());
    }
    if let Some(journal) =
        payment.asked.journal_token.as_ref().filter(|it| asked.journal_token.as_ref() != Some(it))
    {
        let reason = format!("names a payment made by journal {journal}; reverse the journal instead");
        return Err(Refusal::conflict("payment_token", reason).into());
    }
    match asked.status {
        PaymentStatus::Initiated
        | PaymentStatus::Pending
        | PaymentStatus::Processing
        | PaymentStatus::Submitted => {}
        PaymentStatus::Completed => complete(draft, &mut payment, draft.now),
        PaymentStatus::Cancelled | PaymentStatus::SysError | PaymentStatus::AchError => {
            undo(draft, &mut payment, EntryType::PaymentCanceled)?;
        }
        PaymentStatus::Refunded => {
            check_not_sent_back(&draft.account, &payment)?;
            undo(draft, &mut payment, EntryType::PaymentRefunded)?;
            payment.refund = asked.refund.clone().map(|details| start_refund(draft, &payment, details));
        }
        PaymentStatus::Returned => {
            undo(draft, &mut payment, EntryType::PaymentReturned)?;
            let now = draft.now;
            if let Some(Penalty { rate, .. }) = record_return(draft, &payment, asked, now)? {
                let bill = draft.bill(draft.cycle().number, now)?;
                let kind = ChargeKind::ReturnedPaymentFee(payment.ordinal);
                fee::post_computed(draft, &bill, kind, rate, payment.link.clone(), now);
            }
        }
    }
    Ok(note_transition(draft, token, &mut payment, asked.clone()))
}

/// Money that has already left as a credit balance cannot leave again as a payment.
fn check_not_sent_back(account: &Account, payment: &Payment) -> Result<(), Refusal> {
    let Funds { received, uncleared, refunded } = account.billing.funds;
    let others = received - payment.asked.amount - (uncleared - payment.held());
    if refunded.is_positive() && refunded > others {
        let reason = "names a payment of which some has already been sent back, as a credit balance refund";
        return Err(Refusal::conflict("payment_token", reason));
    }
    Ok(())
}

/// Notes a return in every cycle since its payment's, and gives the fee that it may bring. The same payment
/// presented again brings none (comment 52(b)(2)(i)-2).
pub fn record_return(
    draft: &mut Draft,
    payment: &Record<Payment>,
    transition: &PaymentTransition,
    at: Timestamp,
) -> Result<Option<Penalty>, Halt> {
    let is_free = transition.waives_fee == Some(true) || payment.asked.retry_of.is_some();
    let paid_on = payment.position.on;
    let returned = Return {
        ordinal: payment.ordinal,
        paid_on: Some(paid_on),
        amount: payment.asked.amount,
        returned_on: draft.day_of(at)?,
        returned_at: at,
        fee: fee::penalty(draft, FeeType::ReturnedPayment, at).filter(|_| !is_free),
    };
    for number in paid_on.cycle..=returned.returned_on.cycle {
        draft.period(number)?.returns.push(returned);
    }
    Ok(returned.fee)
}

/// Tracks the money on its way back. The payment's own entry has already raised the balance.
fn start_refund(draft: &mut Draft, payment: &Record<Payment>, details: RefundDetails) -> PaymentRefund {
    let refund = Refund {
        amount: payment.asked.amount,
        details,
        source_token: payment.asked.source_token.clone(),
        payment_token: Some(payment.token.clone()),
        status: RefundStatus::Initiated,
        link: payment.link.clone(),
    };
    let refund = create_refund(draft, None, refund);
    PaymentRefund { status: refund.status, token: refund.token }
}

/// Creates a refund with its first transition.
pub fn create_refund(draft: &mut Draft, token: Option<Token>, refund: Refund) -> Record<Refund> {
    let refund = draft.create(token, refund);
    draft.create(None, RefundTransition { refund_token: refund.token.clone(), status: refund.status });
    refund
}

pub fn release_by_hand(draft: &mut Draft, token: &Token) -> Result<Record<Payment>, Halt> {
    let mut payment = draft.require::<Payment>("payment_token", token)?;
    if payment.due_at().is_none() {
        let rule = format!("names a payment in status {} that has no hold to release", payment.status);
        return Err(Refusal::invalid("payment_token", rule).into());
    }
    payment.released_by_hand = true;
    payment.hold_ends_at = Some(draft.now);
    release_hold(draft, &mut payment, draft.now);
    Ok(payment)
}

pub fn release_hold(draft: &mut Draft, payment: &mut Record<Payment>, at: Timestamp) {
    post(draft, payment, EntryType::PaymentHoldReleased, at, None);
    payment.withheld = false;
    draft.update(payment);
}

fn complete(draft: &mut Draft, payment: &mut Record<Payment>, at: Timestamp) {
    let entry_type =
        if payment.hold_days == 0 { EntryType::PaymentCompleted } else { EntryType::PaymentHeld };
    let entry = post(draft, payment, entry_type, at, None);
    payment.withheld = payment.hold_days > 0;
    payment.hold_ends_at = payment.withheld.then(|| at.plus_days(payment.hold_days));
    draft.announce(EventKind::Cleared, &entry.next_link().root);
}

/// A payment that does not stay counts as never made (12 CFR 1026.54(b)).
fn undo(draft: &mut Draft, payment: &mut Record<Payment>, entry_type: EntryType) -> Result<(), Halt> {
    let placement = draft.count(payment.position, payment.asked.amount)?;
    let entry = post(draft, payment, entry_type, draft.now, Some(placement));
    payment.withheld = false;
    draft.announce(EventKind::Failed, &entry.next_link().root);
    draft.cause = Cause::of(&entry, AdjustmentReason::ReturnedOrCanceledPayment);
    Ok(())
}

pub fn note_transition(
    draft: &mut Draft,
    token: Option<Token>,
    payment: &mut Record<Payment>,
    transition: PaymentTransition,
) -> Record<PaymentTransition> {
    let transition = draft.create(token, transition);
    draft.announce(EventKind::PaymentTransition, &transition.token);
    payment.status = transition.status;
    payment.transitions.push(transition.clone());
    draft.update(payment);
    transition
}

fn post(
    draft: &mut Draft,
    payment: &mut Record<Payment>,
    entry_type: EntryType,
    at: Timestamp,
    placement: Option<Placement>,
) -> Entry {
    let posting =
        Posting::about(payment, entry_type, payment.asked.amount, at, payment.asked.description.clone());
    let entry =
        draft.post(Posting { held: payment.held(), link: payment.link.clone(), placement, ..posting });
    payment.link = Some(entry.next_link());
    entry
}
