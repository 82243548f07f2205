//! Payments. A payment lowers the balance at once, and frees the credit when its money is safe.

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::Display;

use super::draft::{Draft, Posting};
use super::entry::Link;
use super::entry_type::EntryType;
use super::event::EventKind;
use super::record::{Lifecycle, Record};
use super::refusal::{Refusal, positive_amount, within};
use crate::clock::Timestamp;
use crate::limits::PAYMENT_HOLD_DAYS_MAX;
use crate::money::Money;
use crate::text::{Text, Token};

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize)]
pub struct NewPayment {
    pub amount: Money,
    pub method: PaymentMethod,
    pub description: Text,
    pub metadata: Option<Text>,
    pub source_token: Option<Token>,
    pub hold_days: Option<u32>,
    pub impact_at: Option<Timestamp>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Payment {
    pub amount: Money,
    pub method: PaymentMethod,
    pub description: Text,
    pub metadata: Option<Text>,
    pub source_token: Option<Token>,
    pub impact_at: Timestamp,
    pub status: PaymentStatus,
    pub hold_days: u32,
    pub hold_ends_at: Option<Timestamp>,
    /// Whether the credit that it frees is still withheld.
    pub withheld: bool,
    pub transitions: Vec<Record<PaymentTransition>>,
    /// The link for its next entry.
    pub link: Option<Link>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum PaymentMethod {
    Check,
    Debit,
    Cash,
    SecuredCard,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display)]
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PaymentTransition {
    pub payment_token: Token,
    pub status: PaymentStatus,
}

impl NewPayment {
    pub fn new(amount: Money, method: PaymentMethod, description: Text) -> Self {
        Self {
            amount,
            method,
            description,
            metadata: None,
            source_token: None,
            hold_days: None,
            impact_at: None,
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
        if self.withheld { self.amount } else { Money::ZERO }
    }
}

pub fn receive(
    draft: &mut Draft,
    token: Option<Token>,
    new: &NewPayment,
) -> Result<Record<Payment>, Refusal> {
    let impact_at = draft.impact_time(new.impact_at)?;
    let asked_hold =
        new.hold_days.map(|days| within("hold_days", days, 0, PAYMENT_HOLD_DAYS_MAX)).transpose()?;
    let payment = Payment {
        amount: positive_amount(new.amount)?,
        method: new.method,
        description: new.description.clone(),
        metadata: new.metadata.clone(),
        source_token: new.source_token.clone(),
        impact_at,
        status: PaymentStatus::Completed,
        hold_days: match new.method {
            PaymentMethod::Check => asked_hold.unwrap_or(draft.account.terms.check_hold_days),
            _ => 0,
        },
        hold_ends_at: None,
        withheld: true,
        transitions: Vec::new(),
        link: None,
    };
    let mut payment = draft.create(token, payment);
    post(draft, &mut payment, EntryType::Payment, impact_at);
    complete(draft, &mut payment, impact_at);
    Ok(payment)
}

pub fn release_hold(draft: &mut Draft, payment: &mut Record<Payment>, at: Timestamp) {
    post(draft, payment, EntryType::PaymentHoldReleased, at);
    payment.withheld = false;
    draft.update(payment);
}

fn complete(draft: &mut Draft, payment: &mut Record<Payment>, at: Timestamp) {
    if payment.hold_days == 0 {
        post(draft, payment, EntryType::PaymentCompleted, at);
        payment.withheld = false;
    } else {
        post(draft, payment, EntryType::PaymentHeld, at);
        payment.hold_ends_at = Some(at.plus_days(payment.hold_days));
    }
    let status = PaymentStatus::Completed;
    let transition = draft.create(None, PaymentTransition { payment_token: payment.token.clone(), status });
    draft.announce(EventKind::PaymentTransition, &transition.token);
    payment.transitions.push(transition);
    draft.update(payment);
}

fn post(draft: &mut Draft, payment: &mut Record<Payment>, entry_type: EntryType, at: Timestamp) {
    let entry = draft.post(Posting {
        held: payment.held(),
        link: payment.link.clone(),
        ..Posting::about(payment, entry_type, payment.amount, at, payment.description.clone())
    });
    payment.link = Some(entry.next_link());
}
