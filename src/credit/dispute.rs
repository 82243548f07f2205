//! Disputes. While one is open, its amount counts as never charged, and its credit stays held.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use strum::Display;

use super::activity::{CycleDay, Flow, Placement};
use super::adjustment::{self, Adjustment, AdjustmentReason, Amendments};
use super::balances::{Part, Slice};
use super::draft::{Counts, Draft, Halt, Posting};
use super::entry::{Entry, Link};
use super::entry_type::EntryType;
use super::record::{Kind, Lifecycle, Record};
use super::refusal::{Refusal, amount_up_to};
use super::replay::{self, Cause, Replay};
use crate::clock::Timestamp;
use crate::money::Money;
use crate::text::{Note, Token};

pub const DISPUTED: &str = "ledger_entry_token";

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NewDispute {
    pub entry_token: Token,
    pub amount: Money,
    pub category: DisputeCategory,
    pub notes: Option<Note>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dispute {
    pub asked: NewDispute,
    pub status: DisputeStatus,
    pub resolved_at: Option<Timestamp>,
    /// Whether the latest statement already due had been paid in full when the dispute opened.
    in_grace: bool,
    /// Where the disputed amount was taken out.
    placement: Option<Placement>,
    link: Link,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum DisputeCategory {
    Fraud,
    Auth,
    ProcessingError,
    ConsumerDispute,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Display, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum DisputeStatus {
    Active,
    Reversed,
    AhWon,
    AhLost,
    Refunded,
}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DisputeTransition {
    pub dispute_token: Token,
    pub status: DisputeStatus,
    /// The part that was won. Any other outcome is for the whole amount.
    pub amount: Option<Money>,
    pub notes: Option<Note>,
}

impl Lifecycle for DisputeTransition {}

impl Lifecycle for Dispute {
    fn status(&self) -> Option<String> {
        Some(self.status.to_string())
    }

    fn tag(&self) -> Option<String> {
        Some(self.asked.entry_token.to_string())
    }

    fn held(&self) -> Money {
        if self.status == DisputeStatus::Active { self.asked.amount } else { Money::ZERO }
    }
}

pub fn is_disputable(entry_type: EntryType) -> bool {
    matches!(entry_type, EntryType::Clearing | EntryType::PinDebitClearing | EntryType::PinDebit)
}

pub fn open(draft: &mut Draft, token: Option<Token>, asked: &NewDispute) -> Result<Record<Dispute>, Halt> {
    let clearing = draft.entry(DISPUTED, &asked.entry_token)?;
    if !is_disputable(clearing.entry_type) {
        return Err(
            Refusal::invalid(DISPUTED, format!("must name a clearing, not {}", clearing.entry_type)).into()
        );
    }
    let mut amendments = Amendments::of(draft, clearing)?;
    let undisputed = amendments.remainder(clearing).min(clearing.amount - amendments.disputed);
    if !undisputed.is_positive() {
        return Err(
            Refusal::invalid("amount", "exceeds the clearing, of which nothing is left to dispute").into()
        );
    }
    amendments.disputed += amount_up_to(asked.amount, undisputed)?;

    let period = &draft.account.billing.period;
    let in_grace = if period.at_due_date.is_some() {
        period.is_paid_in_full()
    } else {
        !period.opening.one_before_unpaid
    };
    let (replay, counts) = Replay::undoing(draft, clearing.placement)?;
    let (status, placement, link) = (DisputeStatus::Active, clearing.placement, clearing.next_link());
    let mut dispute = draft.create(
        token,
        Dispute { asked: asked.clone(), status, resolved_at: None, in_grace, placement, link },
    );
    let entry = post(draft, &mut dispute, EntryType::Dispute, asked.amount, counts);
    replay.settle(draft, &Cause::of(&entry, AdjustmentReason::Dispute));

    amendments.latest_dispute = Some(dispute.token.clone());
    draft.update(&mut amendments);
    std::sync::Arc::make_mut(&mut draft.account.profile).has_disputes = true;
    Ok(dispute)
}

pub fn resolve(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &DisputeTransition,
) -> Result<Record<DisputeTransition>, Halt> {
    let mut dispute = draft.require::<Dispute>("dispute_token", &asked.dispute_token)?;
    let whole = dispute.asked.amount;
    let (entry_type, amount) = match (dispute.status, asked.status) {
        (DisputeStatus::Active, DisputeStatus::AhWon) => {
            (EntryType::DisputeWon, amount_up_to(asked.amount.unwrap_or(whole), whole)?)
        }
        (DisputeStatus::Active, DisputeStatus::AhLost) if dispute.in_grace => {
            (EntryType::DisputeLostInGrace, whole)
        }
        (DisputeStatus::Active, DisputeStatus::AhLost) => (EntryType::DisputeLost, whole),
        (DisputeStatus::Active, DisputeStatus::Reversed | DisputeStatus::Refunded) => {
            (EntryType::DisputeReversal, whole)
        }
        (from, to) => return Err(Refusal::illegal_move(Kind::Dispute, from, to).into()),
    };
    super::refusal::within("amount", asked.amount.unwrap_or(whole), Money::ZERO, whole)?;

    // A merchant's refund concedes the dispute, so it costs no interest either.
    let owes_interest = !dispute.in_grace && asked.status != DisputeStatus::Refunded;
    let charged =
        dispute.placement.filter(|Placement(day, _)| owes_interest && replay::reaches(draft, day.0));
    let owed_again = entry_type.balance_impact(amount, whole);
    let spared =
        charged.map(|placement| replay::interest_spared(draft, placement, owed_again)).transpose()?;
    // What was spared in the open cycle is charged at its close, by counting the debit from where it was taken out.
    let open = draft.cycle().number;
    let since = |CycleDay(cycle, day)| CycleDay(open, if cycle == open { day } else { 0 });
    let counts = match (charged, dispute.placement) {
        (Some(Placement(day, flow)), _) => Counts::As(since(day).with(flow)),
        (None, Some(Placement(_, flow))) => Counts::Like(flow),
        (None, None) => Counts::Usually,
    };
    let entry = post(draft, &mut dispute, entry_type, amount, counts);
    if let (Some(spared), Some(Placement(_, Flow::Debit(Slice(kind, step, _))))) =
        (spared.filter(|it| it.is_positive()), charged)
    {
        let adjustment = Adjustment {
            reason: AdjustmentReason::DisputeResolution,
            cause_token: Some(dispute.token.clone()),
            ..Adjustment::new(
                EntryType::InterestAdjustment,
                spared,
                "Interest that the dispute had spared".into(),
            )
        };
        let counts = Counts::As(CycleDay(open, 0).with(Flow::Debit(Slice(kind, step, Part::Interest))));
        adjustment::post(draft, None, adjustment, Some(entry.next_link()), counts);
    }
    (dispute.status, dispute.resolved_at) = (asked.status, Some(draft.now));
    draft.update(&mut dispute);
    Ok(draft.create(token, DisputeTransition { amount: Some(amount), ..asked.clone() }))
}

fn post(
    draft: &mut Draft,
    dispute: &mut Record<Dispute>,
    entry_type: EntryType,
    amount: Money,
    counts: Counts,
) -> Entry {
    let posting = Posting::about(dispute, entry_type, amount, draft.now, "Dispute".into());
    let entry =
        draft.post(Posting { held: dispute.held(), link: Some(dispute.link.clone()), counts, ..posting });
    dispute.link = entry.next_link();
    draft.update(dispute);
    entry
}
