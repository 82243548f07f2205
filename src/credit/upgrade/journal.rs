//! Reading the first release's entries as facts.

use super::misbilled::SparedInterest;
use super::rates::FirstRate;
use crate::credit::commands::draft::Draft;
use crate::credit::commands::levy::LevyRequest;
use crate::credit::commands::linked_refund::Chain;
use crate::credit::commands::purchase::{EntryStamp, Purchase};
use crate::credit::commands::state::Halt;
use crate::credit::commands::waiver::Waived;
use crate::credit::commands::{adjustment, card_event, fee, levy, payment, purchase, refund, waiver};
use crate::credit::model::activity::{Flow, OwnFee, Placement, Position};
use crate::credit::model::adjustment::Adjustment;
use crate::credit::model::balances::{BalanceType, Part};
use crate::credit::model::charge::{ChargeId, ChargeKind, Levied, Return};
use crate::credit::model::dispute::{Dispute, DisputeStatus};
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::fee::{Fee, FeeRate, FeeType};
use crate::credit::model::payment::{Payment, PaymentStatus};
use crate::credit::model::record::{Record, Resource};
use crate::credit::model::refund::Refund;
use crate::values::money::Money;
use crate::values::refusal::Refusal;

/// The descriptions of the adjustments that the first release made by itself, apart from its corrections.
const SPARED_INTEREST: &str = "Interest that the dispute had spared";
const WAIVER_REPLACED: &str = "Earlier waiver replaced by the recomputation";

struct Reader<'a, 'd> {
    draft: &'d mut Draft<'a>,
    first_rate: &'d FirstRate,
    spared: Vec<SparedInterest>,
}

/// Records the facts of these entries, and gives the interest that was charged for lost disputes.
pub fn read(
    draft: &mut Draft,
    entries: &[Entry],
    first_rate: &FirstRate,
) -> Result<Vec<SparedInterest>, Halt> {
    let mut reader = Reader { draft, first_rate, spared: Vec::new() };
    for entry in entries {
        reader.read(reader.draft.entry("entry", &entry.token)?)?;
    }
    reader.draft.levied.clear();
    Ok(reader.spared)
}

fn stamp(entry: &Entry) -> EntryStamp {
    EntryStamp { at: entry.impact_at, sequence: entry.sequence }
}

/// Where the first release counted an entry.
fn position_of(entry: &Entry) -> Result<Position, Halt> {
    let unplaced = || Refusal::invalid("placement", format!("is missing from entry {}", entry.token));
    Ok(entry.placement.as_ref().ok_or_else(unplaced)?.position())
}

impl<'a> Reader<'a, '_> {
    fn read(&mut self, entry: &'a Entry) -> Result<(), Halt> {
        if entry.group != Group::Reward {
            self.draft.levied.clear();
        }
        match entry.group {
            // A win of the whole amount moves nothing, and is still a fact.
            Group::Dispute => self.dispute(entry),
            _ if entry.balance_impact.is_zero() => Ok(()),
            Group::BalanceRefund if entry.entry_type == EntryType::BalanceRefundReversal => {
                let refund = self.record::<Refund>(entry)?;
                refund::count_failed(self.draft, &refund).map(drop)
            }
            Group::Purchase | Group::CashAdvance | Group::BalanceTransfer | Group::BalanceRefund => {
                self.debit(entry)
            }
            Group::Refund => match Chain::behind(self.draft, entry.link.as_ref())?.clearings.first() {
                Some(clearing) if clearing.sequence < entry.sequence => Purchase::of(self.draft, clearing)?
                    .refund(self.draft, entry.amount, stamp(entry))
                    .map(drop),
                _ => self.credit(entry, Flow::UNLINKED_CREDIT).map(drop),
            },
            Group::OriginalCredit if entry.balance_impact.is_positive() => {
                let capture = entry.record_key().map(|(_, token)| token);
                card_event::count_reversed_credit(self.draft, capture, entry.amount, entry.impact_at)
                    .map(drop)
            }
            Group::OriginalCredit => self.draft.count(position_of(entry)?, entry.balance_impact).map(drop),
            Group::Payment => self.payment(entry),
            Group::Interest => self.interest(entry),
            Group::Fee => self.fee(entry),
            Group::Adjustment => self.adjustment(entry),
            Group::Reward => self.reward(entry),
            Group::Internal => Ok(()),
        }
    }

    fn record<T: Resource>(&self, entry: &Entry) -> Result<Record<T>, Halt> {
        self.draft.require("detail_token", &entry.detail_token)
    }

    /// The entry that this one stems from.
    fn related(&self, entry: &Entry) -> Result<&'a Entry, Halt> {
        let unlinked = || Refusal::invalid("related_token", format!("is missing from entry {}", entry.token));
        self.draft.entry("related_token", &entry.link.as_ref().ok_or_else(unlinked)?.related)
    }

    /// Changes what commands will take for the placement of an entry, which itself can never change.
    fn amend_placement(&mut self, entry: &Entry, change: impl FnOnce(&mut Placement)) -> Result<(), Halt> {
        let released = position_of(entry)?.into();
        let mut amendments = purchase::amendments_of(self.draft, entry)?;
        change(amendments.placement.get_or_insert(released));
        self.draft.store(&amendments);
        Ok(())
    }

    fn debit(&mut self, entry: &Entry) -> Result<(), Halt> {
        let released = position_of(entry)?;
        let reslice = |slice| self.first_rate.reslice(&self.draft.account.terms, slice, entry.impact_at);
        let flow = released.flow.debited().map_or(released.flow, |slice| Flow::Debit(reslice(slice)));
        if flow != released.flow {
            self.amend_placement(entry, |placement| placement.flow = flow)?;
        }
        self.draft.count(released.on.with(flow), entry.balance_impact).map(drop)
    }

    fn credit(&mut self, entry: &Entry, flow: Flow) -> Result<Position, Halt> {
        let position = self.draft.credit_position(entry.impact_at, flow)?;
        self.draft.count(position, entry.balance_impact)?;
        Ok(position)
    }

    fn payment(&mut self, entry: &Entry) -> Result<(), Halt> {
        let mut payment = self.record::<Payment>(entry)?;
        if entry.entry_type == EntryType::Payment {
            payment.position = self.credit(entry, Flow::Payment)?;
            self.draft.store(&payment);
            return Ok(());
        }
        self.draft.count(payment.position, entry.balance_impact)?;
        if let Some(returned) = payment.transitions.iter().find(|it| it.status == PaymentStatus::Returned) {
            payment::record_return(self.draft, &payment, returned, entry.impact_at)?;
        }
        Ok(())
    }

    fn dispute(&mut self, entry: &Entry) -> Result<(), Halt> {
        let dispute = self.record::<Dispute>(entry)?;
        let mut purchase =
            Purchase::of(self.draft, self.draft.entry("ledger_entry_token", &dispute.asked.entry_token)?)?;
        if entry.entry_type == EntryType::Dispute {
            return purchase.dispute(self.draft, entry.amount).map(drop);
        }
        if dispute.status == DisputeStatus::Refunded {
            return purchase.concede(self.draft, entry.amount, entry.impact_at).map(drop);
        }
        if entry.entry_type == EntryType::DisputeWon {
            purchase.win(self.draft, entry.amount, stamp(entry))?;
        }
        if entry.balance_impact.is_positive() {
            purchase.lose(self.draft, entry.balance_impact, dispute.created_at, stamp(entry))?;
        }
        Ok(())
    }

    fn interest(&mut self, entry: &Entry) -> Result<(), Halt> {
        if let Some(Waived { charge, .. }) = waiver::charge_of(self.draft, entry)? {
            let charge = self.draft.period(charge.cycle)?.charge_mut(charge.kind);
            charge.posted += entry.amount;
            charge.entry.get_or_insert_with(|| entry.token.clone());
        }
        Ok(())
    }

    fn fee(&mut self, entry: &Entry) -> Result<(), Halt> {
        let mut fee = self.record::<Fee>(entry)?;
        let on = self.draft.day_of(entry.impact_at)?;
        let of_cycle = |kind| ChargeId { cycle: on.cycle, kind };
        let mut asked = LevyRequest {
            levied: Levied::Fee(fee.fee_type),
            rate: fee.rate,
            base: fee.base,
            amount: fee.rate.on(fee.base),
            on,
            slice: self.draft.account.terms.slice(BalanceType::Purchase, Part::Fees, entry.impact_at),
            at: entry.impact_at,
            sequence: entry.sequence,
        };
        let charge = match fee.fee_type {
            FeeType::MinimumInterestReversal => return Ok(()),
            FeeType::LatePayment => of_cycle(ChargeKind::LateFee),
            FeeType::OverLimit => of_cycle(ChargeKind::OverLimitFee),
            FeeType::MinimumInterest => of_cycle(ChargeKind::MinimumInterestFee),
            FeeType::ReturnedPayment if fee.by_request => {
                let penalty = fee::with_safe_harbors(self.draft, fee.rate, entry.impact_at);
                self.draft.period(on.cycle)?.returns.push(Return::unnamed(
                    fee.ordinal,
                    on,
                    entry.impact_at,
                    penalty,
                ));
                of_cycle(ChargeKind::ReturnedPaymentFee(fee.ordinal))
            }
            FeeType::ReturnedPayment => of_cycle(ChargeKind::ReturnedPaymentFee(
                self.record::<Payment>(self.related(entry)?)?.ordinal,
            )),
            FeeType::Annual | FeeType::Monthly => {
                asked.on.day += 1;
                levy::record(self.draft, &asked)?
            }
            FeeType::Account | FeeType::CardReplacement => levy::record(self.draft, &asked)?,
            FeeType::ForeignTransaction | FeeType::CashAdvance | FeeType::BalanceTransfer => {
                let transaction = self.related(entry)?;
                let placement = Purchase::of(self.draft, transaction)?.placement;
                asked.on = placement.on;
                asked.slice =
                    placement.flow.debited().map_or(asked.slice, |slice| slice.with_part(Part::Fees));
                let charge = levy::record(self.draft, &asked)?;
                let own = OwnFee { charge: charge.kind, asked: asked.amount };
                self.amend_placement(transaction, |placement| placement.fees.push(own))?;
                charge
            }
        };
        fee.charge = Some(charge);
        self.draft.store(&fee);
        levy::note_posted(self.draft, charge, entry.amount, entry.token.clone())
    }

    fn adjustment(&mut self, entry: &Entry) -> Result<(), Halt> {
        let mut adjustment = self.record::<Adjustment>(entry)?;
        let change = entry.balance_impact;
        let description = adjustment.description.as_str().to_owned();
        let original = adjustment
            .original_entry
            .as_ref()
            .map(|it| self.draft.entry("original_entry", it))
            .transpose()?;
        let waived = original.map(|original| waiver::charge_of(self.draft, original)).transpose()?.flatten();
        if let Some(correction) = &mut adjustment.correction {
            let fees = [ChargeKind::LateFee, ChargeKind::OverLimitFee, ChargeKind::MinimumInterestFee];
            let named = fees.into_iter().find(|kind| description.get(..4) == kind.name().get(..4));
            let interest = ChargeKind::Interest(BalanceType::Purchase);
            correction.charge = Some(waived.map(|waived| waived.charge.kind).or(named).unwrap_or(interest));
            self.draft.store(&adjustment);
            return Ok(());
        }
        match (original, waived) {
            _ if change.is_positive() && description == WAIVER_REPLACED => {}
            (None, _) if change.is_positive() && description == SPARED_INTEREST => {
                let dispute = self.record::<Dispute>(self.related(entry)?)?;
                let clearing = self.draft.entry("ledger_entry_token", &dispute.asked.entry_token)?;
                let cycles = position_of(clearing)?.on.cycle..position_of(entry)?.on.cycle;
                self.spared.push(SparedInterest { cycles, amount: change });
            }
            // The balance brought forward is in the first period's opening.
            (None, _) if entry.placement.is_none() => {}
            (None, _) => drop(self.credit(entry, Flow::UNLINKED_CREDIT)?),
            (Some(original), Some(waived)) => {
                let mut amendments = purchase::amendments_of(self.draft, original)?;
                amendments.adjusted += change;
                self.draft.store(&amendments);
                waiver::record(self.draft, waived, change, stamp(entry))?;
            }
            (Some(reward), None) if reward.group == Group::Reward => {
                adjustment::adjust_reward(
                    self.draft,
                    reward,
                    change,
                    position_of(entry)?.on,
                    entry.impact_at,
                )?;
            }
            (Some(original), None) => {
                Purchase::of(self.draft, original)?.adjust(
                    self.draft,
                    change,
                    position_of(entry)?.on,
                    stamp(entry),
                )?;
            }
        }
        Ok(())
    }

    fn reward(&mut self, entry: &Entry) -> Result<(), Halt> {
        let position = position_of(entry)?;
        if entry.entry_type == EntryType::CashBack {
            return self.draft.count(position, entry.balance_impact).map(drop);
        }
        if entry.entry_type == EntryType::AutoCashBack {
            self.amend_placement(self.related(entry)?, |placement| placement.cash_back = entry.amount)?;
            return self.draft.count(position.on.with(Flow::CashBack), entry.balance_impact).map(drop);
        }
        let charge = match self.draft.levied.pop() {
            // A share of what the purchase earned can round otherwise than the rate on the refund did.
            Some(linked) if (linked.asked - entry.amount).abs() <= Money::from_cents(1) => {
                let charge = self.draft.period(linked.charge.cycle)?.charge_mut(linked.charge.kind);
                charge.levy.iter_mut().for_each(|levy| levy.asked += entry.amount - linked.asked);
                linked.charge
            }
            Some(linked) => linked.charge,
            None => {
                let refund = self.related(entry)?;
                let clearing = Chain::behind(self.draft, refund.link.as_ref())?.clearings.first().copied();
                let is_linked = clearing.is_some_and(|clearing| clearing.sequence < refund.sequence);
                let asked = LevyRequest {
                    levied: Levied::CashBack,
                    rate: FeeRate::Flat(entry.amount),
                    base: refund.amount,
                    amount: if is_linked { Money::ZERO } else { entry.amount },
                    on: position.on,
                    slice: self.draft.account.terms.slice(
                        BalanceType::Purchase,
                        Part::Principal,
                        entry.impact_at,
                    ),
                    at: entry.impact_at,
                    sequence: refund.sequence,
                };
                levy::record(self.draft, &asked)?
            }
        };
        levy::note_posted(self.draft, charge, entry.amount, entry.token.clone())
    }
}
