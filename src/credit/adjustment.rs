//! Corrections to the balance that no card event or payment explains.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::activity::Flow;
use super::balances::Part;
use super::cycle::Cycle;
use super::draft::{Counts, Draft, Halt, Posting};
use super::entry::{Entry, Link};
use super::entry_type::{EntryType, Group};
use super::period::Derived;
use super::record::{Lifecycle, Record};
use super::refusal::{Refusal, within};
use super::replay::{self, Cause, Replay};
use crate::clock::Timestamp;
use crate::limits::MANUAL_AMOUNT_MAX;
use crate::money::Money;
use crate::text::{Text, Token};

pub const ORIGINAL: &str = "original_ledger_entry_token";

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Adjustment {
    pub entry_type: EntryType,
    /// Negative for a credit.
    pub amount: Money,
    pub description: Text,
    pub reason: AdjustmentReason,
    pub original_entry: Option<Token>,
    pub impact_at: Option<Timestamp>,
    pub note: Option<Text>,
    pub external_id: Option<Text>,
    pub funded_by: Option<Funding>,
    /// The payment, dispute or card event that set off a replay, and what that changed.
    pub cause_token: Option<Token>,
    pub correction: Option<Correction>,
}

impl Lifecycle for Adjustment {}

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    pub cycle: Cycle,
    pub statement_token: Option<Token>,
    pub before: Money,
    pub after: Money,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum AdjustmentReason {
    Dispute,
    DisputeResolution,
    ReturnedOrCanceledPayment,
    #[default]
    Other,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Funding {
    Network,
    SponsorBank,
    MqReserve,
    #[default]
    #[serde(rename = "PROGRAM_FUNDING")]
    Program,
}

/// How much of an entry has been adjusted or disputed. It has that entry's token.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Amendments {
    /// Positive where the entry was made larger.
    pub adjusted: Money,
    pub disputed: Money,
    pub latest_dispute: Option<Token>,
}

impl Lifecycle for Amendments {}

impl Amendments {
    pub fn of(draft: &mut Draft, entry: &Entry) -> Result<Record<Self>, Halt> {
        Ok(draft
            .fetch(&entry.token)?
            .unwrap_or_else(|| draft.create(Some(entry.token.clone()), Self::default())))
    }

    /// What can still be taken back.
    pub fn remainder(&self, entry: &Entry) -> Money {
        entry.amount + self.adjusted - self.disputed
    }
}

impl Adjustment {
    pub fn new(entry_type: EntryType, amount: Money, description: Text) -> Self {
        Self {
            entry_type,
            amount,
            description,
            reason: AdjustmentReason::default(),
            original_entry: None,
            impact_at: None,
            note: None,
            external_id: None,
            funded_by: None,
            cause_token: None,
            correction: None,
        }
    }
}

pub fn post(
    draft: &mut Draft,
    token: Option<Token>,
    adjustment: Adjustment,
    link: Option<Link>,
    counts: Counts,
) -> (Record<Adjustment>, Entry) {
    let (at, adjustment) = (adjustment.impact_at.unwrap_or(draft.now), draft.create(token, adjustment));
    let posting = Posting::about(
        &adjustment,
        adjustment.entry_type,
        adjustment.amount,
        at,
        adjustment.description.clone(),
    );
    let entry = draft.post(Posting { link, counts, ..posting });
    (adjustment, entry)
}

/// `asked` gets its entry type from the entry that it adjusts.
pub fn adjust(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &Adjustment,
) -> Result<Record<Adjustment>, Halt> {
    let amount = within("amount", asked.amount, -MANUAL_AMOUNT_MAX, MANUAL_AMOUNT_MAX)?;
    let impact_at = replay::checked_time(draft, "impact_time", asked.impact_at)?;
    let original = asked.original_entry.as_ref().map(|token| draft.entry(ORIGINAL, token)).transpose()?;
    let (entry_type, part) = match original {
        _ if amount.is_zero() => return Err(Refusal::invalid("amount", "must not be zero").into()),
        None if amount.is_positive() => {
            return Err(Refusal::invalid("amount", format!("must be negative without an {ORIGINAL}")).into());
        }
        None => (EntryType::Adjustment, Part::Principal),
        Some(entry) => {
            let kind = kind_for(entry)?;
            amend(draft, entry, amount)?;
            kind
        }
    };
    let kind = original.map_or(Group::Adjustment, |entry| entry.group).balance_type();
    let (link, adjustment) = (original.map(Entry::next_link), Adjustment { entry_type, ..asked.clone() });
    if amount.is_positive() {
        let debit = Counts::Like(Flow::Debit(draft.account.terms.slice(kind, part, impact_at)));
        return Ok(post(draft, token, adjustment, link, debit).0);
    }
    let (replay, day) = Replay::from_instant(draft, impact_at)?;
    let (adjustment, entry) =
        post(draft, token, adjustment, link, Counts::As(day.with(Flow::Credit(kind, part))));
    replay.settle(draft, &Cause::of(&entry, AdjustmentReason::Other));
    Ok(adjustment)
}

fn kind_for(entry: &Entry) -> Result<(EntryType, Part), Refusal> {
    match (entry.group, entry.balance_impact.cents().signum()) {
        (Group::Purchase | Group::CashAdvance | Group::BalanceTransfer, 1) => {
            Ok((EntryType::PurchaseAdjustment, Part::Principal))
        }
        (Group::Fee, 1) => Ok((EntryType::FeeAdjustment, Part::Fees)),
        (Group::Interest, 1) => Ok((EntryType::InterestAdjustment, Part::Interest)),
        (Group::Reward, -1) => Ok((EntryType::RewardAdjustment, Part::Principal)),
        _ => Err(Refusal::invalid(
            ORIGINAL,
            format!("must name a posted purchase, fee, interest charge or reward, not {}", entry.entry_type),
        )),
    }
}

/// Together, an entry's adjustments take back no more than is left of it, and add no more than its amount.
fn amend(draft: &mut Draft, entry: &Entry, amount: Money) -> Result<(), Halt> {
    let mut amendments = Amendments::of(draft, entry)?;
    let mut remainder = amendments.remainder(entry);
    let is_debit = entry.balance_impact.is_positive();
    let growth = if is_debit { amount } else { -amount };
    if let Some(charge) = derived_from(entry.entry_type) {
        // A replay may have lowered the charge since, and must learn of this waiver.
        let cycle = draft.cycle_number_at(entry.impact_at);
        draft.load_period(cycle)?;
        remainder = draft.change_period(cycle, |period| {
            let billed = period.billed(charge);
            let left = billed.amount - billed.waived;
            billed.waived -= growth;
            left.min(remainder)
        });
    }
    let room = entry.amount - amendments.adjusted;
    let (least, most) = if is_debit { (-remainder, room) } else { (-room, remainder) };
    within("amount", amount, least, most)?;
    amendments.adjusted += growth;
    draft.update(&mut amendments);
    Ok(())
}

fn derived_from(entry_type: EntryType) -> Option<Derived> {
    match entry_type {
        EntryType::Interest => Some(Derived::Interest),
        EntryType::LateFee => Some(Derived::LateFee),
        EntryType::MinimumInterestFee => Some(Derived::MinimumInterestFee),
        EntryType::OverLimitFee => Some(Derived::OverLimitFee),
        _ => None,
    }
}
