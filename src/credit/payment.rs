//! Payments. A payment lowers the balance at once, and frees the credit when its money is safe.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::Display;

use super::activity::{CycleDay, Flow, Placement};
use super::adjustment::AdjustmentReason;
use super::balances::{Allocation, amount_of};
use super::draft::{Counts, Draft, Halt, Posting};
use super::entry::{Entry, Link};
use super::entry_type::EntryType;
use super::event::EventKind;
use super::fee;
use super::interest::Accrual;
use super::record::{Kind, Lifecycle, Record};
use super::refund::{self, RefundDetails, RefundStatus};
use super::refusal::{Refusal, positive_amount, within};
use super::replay::{self, Cause, Replay};
use crate::clock::Timestamp;
use crate::limits::PAYMENT_HOLD_DAYS_MAX;
use crate::money::Money;
use crate::text::{Text, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NewPayment {
    pub amount: Money,
    pub method: PaymentMethod,
    pub description: Text,
    pub metadata: Option<Text>,
    pub source_token: Option<Token>,
    pub schedule_token: Option<Token>,
    /// The cash journal that made it, and that alone can take it back.
    pub journal_token: Option<Token>,
    pub hold_days: Option<u32>,
    pub impact_at: Option<Timestamp>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Payment {
    pub asked: NewPayment,
    pub impact_at: Timestamp,
    pub status: PaymentStatus,
    /// What it paid off, as known when it was received. The rest is a credit balance.
    pub allocation: Allocation,
    pub hold_days: u32,
    pub hold_ends_at: Option<Timestamp>,
    /// Whether the credit that it frees is still withheld.
    pub withheld: bool,
    pub released_by_hand: bool,
    pub transitions: Vec<Record<PaymentTransition>>,
    /// The refund that is sending it back.
    pub refund: Option<(Token, RefundStatus)>,
    placement: Placement,
    /// The link for its next entry.
    link: Option<Link>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum PaymentMethod {
    Ach,
    Check,
    Debit,
    Cash,
    SecuredCard,
}

/// The steps to completion come first, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum PaymentStatus {
    Initiated,
    Pending,
    Processing,
    Submitted,
    Completed,
    Cancelled,
    SysError,
    AchError,
    Returned,
    Refunded,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PaymentTransition {
    pub payment_token: Token,
    pub status: PaymentStatus,
    pub journal_token: Option<Token>,
    pub waives_fee: Option<bool>,
    pub refund: Option<RefundDetails>,
    pub returned: Option<ReturnDetails>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ReturnDetails {
    pub return_code: Text,
    pub return_reason: Text,
}

impl NewPayment {
    pub fn new(amount: Money, method: PaymentMethod, description: Text) -> Self {
        Self {
            amount,
            method,
            description,
            metadata: None,
            source_token: None,
            schedule_token: None,
            journal_token: None,
            hold_days: None,
            impact_at: None,
        }
    }
}

impl Payment {
    pub fn next_link(&self) -> Option<Link> {
        self.link.clone()
    }
}

impl PaymentTransition {
    pub fn new(payment_token: &Token, status: PaymentStatus) -> Self {
        Self {
            payment_token: payment_token.clone(),
            status,
            journal_token: None,
            waives_fee: None,
            refund: None,
            returned: None,
        }
    }
}

impl PaymentStatus {
    /// Forward only, skipping any steps. What can go wrong depends on whether the money has arrived.
    pub fn may_become(self, next: Self) -> bool {
        match next {
            Self::Returned | Self::Refunded => self == Self::Completed,
            _ => self < Self::Completed && self < next,
        }
    }
}

impl Lifecycle for PaymentTransition {}

impl Lifecycle for Payment {
    fn status(&self) -> Option<String> {
        Some(self.status.to_string())
    }

    fn due_at(&self) -> Option<Timestamp> {
        self.hold_ends_at.filter(|_| self.withheld)
    }

    fn held(&self) -> Money {
        if self.withheld { self.asked.amount } else { Money::ZERO }
    }
}

pub fn receive(draft: &mut Draft, token: Option<Token>, asked: &NewPayment) -> Result<Record<Payment>, Halt> {
    positive_amount(asked.amount)?;
    within("hold_days", asked.hold_days.unwrap_or(0), 0, PAYMENT_HOLD_DAYS_MAX)?;
    if asked.method == PaymentMethod::Ach && asked.source_token.is_none() {
        return Err(Refusal::invalid("payment_source_token", "is required for an ACH payment").into());
    }
    let impact_at = replay::checked_time(draft, "impact_time", asked.impact_at)?;
    let (replay, day) = Replay::from_instant(draft, impact_at)?;
    let (payment, entry) = accept(draft, token, asked, impact_at, day);
    replay.settle(draft, &Cause::of(&entry, AdjustmentReason::Other));
    Ok(payment)
}

/// Posts a payment that has been checked. Only ACH takes time to complete.
pub fn accept(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &NewPayment,
    impact_at: Timestamp,
    day: CycleDay,
) -> (Record<Payment>, Entry) {
    let (terms, placement) = (&draft.account.terms, day.with(Flow::Payment));
    let (status, hold_days) = match asked.method {
        PaymentMethod::Ach => (PaymentStatus::Initiated, asked.hold_days.unwrap_or(terms.ach_hold_days)),
        PaymentMethod::Check => (PaymentStatus::Completed, asked.hold_days.unwrap_or(terms.check_hold_days)),
        _ => (PaymentStatus::Completed, 0),
    };
    let payment = Payment {
        asked: asked.clone(),
        impact_at,
        status,
        allocation: allocation(draft, day, asked.amount),
        hold_days,
        hold_ends_at: None,
        withheld: true,
        released_by_hand: false,
        transitions: Vec::new(),
        refund: None,
        placement,
        link: None,
    };
    let mut payment = draft.create(token, payment);
    let entry = post(draft, &mut payment, EntryType::Payment, impact_at, Counts::As(placement));
    if status == PaymentStatus::Completed {
        complete(draft, &mut payment, impact_at);
    }
    let transition = PaymentTransition::new(&payment.token, status);
    note_transition(draft, None, &mut payment, transition);
    (payment, entry)
}

/// The difference that this payment makes to what the credits of its day and before have paid off.
fn allocation(draft: &mut Draft, CycleDay(cycle, day): CycleDay, amount: Money) -> Allocation {
    let mut period = draft.change_period(cycle, |period| period.clone());
    let credited =
        |period: &_| Accrual::new(period, draft.pricing(), &draft.account.terms.interest, day + 1).credited();
    let before = credited(&period);
    period.activity.record(day, Flow::Payment, -amount);
    let after = credited(&period);
    let slices: std::collections::BTreeSet<_> = after.iter().map(|(slice, _)| *slice).collect();
    let shares =
        slices.into_iter().map(|slice| (slice, amount_of(&after, slice) - amount_of(&before, slice)));
    shares.filter(|(_, share)| share.is_positive()).collect()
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
        payment.asked.journal_token.as_ref().filter(|journal| asked.journal_token.as_ref() != Some(journal))
    {
        return Err(Refusal::conflict(
            "payment_token",
            format!("names a payment made by journal {journal}; reverse the journal instead"),
        )
        .into());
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
            undo(draft, &mut payment, EntryType::PaymentRefunded)?;
            payment.refund = asked.refund.clone().map(|details| refund::of_payment(draft, &payment, details));
        }
        PaymentStatus::Returned => {
            let minimum_due = draft.account.billing.period.opening.minimum();
            let brought_late_fee = undo(draft, &mut payment, EntryType::PaymentReturned)?;
            // One event brings at most one penalty (12 CFR 1026.52(b)(2)(ii)).
            if !brought_late_fee && asked.waives_fee != Some(true) {
                fee::charge_for_return(draft, minimum_due, payment.link.clone());
            }
        }
    }
    Ok(note_transition(draft, token, &mut payment, asked.clone()))
}

pub fn release_by_hand(draft: &mut Draft, token: &Token) -> Result<Record<Payment>, Refusal> {
    let mut payment = draft.require::<Payment>("payment_token", token)?;
    if payment.due_at().is_none() {
        return Err(Refusal::invalid(
            "payment_token",
            format!("names a payment in status {} that has no hold to release", payment.status),
        ));
    }
    (payment.released_by_hand, payment.hold_ends_at) = (true, Some(draft.now));
    release_hold(draft, &mut payment, draft.now);
    Ok(payment)
}

pub fn release_hold(draft: &mut Draft, payment: &mut Record<Payment>, at: Timestamp) {
    post(draft, payment, EntryType::PaymentHoldReleased, at, Counts::Never);
    payment.withheld = false;
    draft.update(payment);
}

fn complete(draft: &mut Draft, payment: &mut Record<Payment>, at: Timestamp) {
    let entry_type =
        if payment.hold_days == 0 { EntryType::PaymentCompleted } else { EntryType::PaymentHeld };
    let entry = post(draft, payment, entry_type, at, Counts::Never);
    payment.withheld = payment.hold_days > 0;
    payment.hold_ends_at = payment.withheld.then(|| at.plus_days(payment.hold_days));
    draft.announce(EventKind::Cleared, &entry.next_link().root);
}

/// As if it had never been made (12 CFR 1026.54(b)). Says whether that brought a late fee.
fn undo(draft: &mut Draft, payment: &mut Record<Payment>, entry_type: EntryType) -> Result<bool, Halt> {
    let (replay, counts) = Replay::undoing(draft, Some(payment.placement))?;
    let entry = post(draft, payment, entry_type, draft.now, counts);
    payment.withheld = false;
    draft.announce(EventKind::Failed, &entry.next_link().root);
    Ok(replay.settle(draft, &Cause::of(&entry, AdjustmentReason::ReturnedOrCanceledPayment)))
}

fn note_transition(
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
    counts: Counts,
) -> Entry {
    let posting =
        Posting::about(payment, entry_type, payment.asked.amount, at, payment.asked.description.clone());
    let entry = draft.post(Posting { held: payment.held(), link: payment.link.clone(), counts, ..posting });
    payment.link = Some(entry.next_link());
    entry
}
