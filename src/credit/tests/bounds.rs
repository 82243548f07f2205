//! What no history may exceed. These read the journal and the statements, and not the rules' own counters.

use proptest::prelude::*;

use super::histories::{histories, seeded};
use super::rig::Rig;
use crate::credit::commands::command::Action;
use crate::credit::model::adjustment::Adjustment;
use crate::credit::model::charge::{ChargeId, ChargeKind};
use crate::credit::model::dispute::{Dispute, DisputeStatus};
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::fee::{Fee, FeeType};
use crate::credit::model::payment::{Payment, PaymentStatus};
use crate::values::money::Money;
use crate::values::text::Token;

fn impact_of(rig: &Rig, counts: impl Fn(&Entry) -> bool) -> Money {
    rig.entries().filter(|entry| counts(entry)).map(|entry| entry.balance_impact).sum()
}

/// The charge that an entry is part of, if it is a fee or an adjustment of one.
fn fee_charge(rig: &Rig, entry: &Entry) -> Option<ChargeId> {
    if entry.group == Group::Fee {
        return rig.record::<Fee>(&entry.detail_token).charge;
    }
    let adjustment = (entry.entry_type == EntryType::FeeAdjustment)
        .then(|| rig.record::<Adjustment>(&entry.detail_token))?;
    match &adjustment.correction {
        Some(correction) => Some(ChargeId { cycle: correction.cycle.number, kind: correction.charge? }),
        None => fee_charge(
            rig,
            rig.entries().find(|entry| Some(&entry.token) == adjustment.original_entry.as_ref())?,
        ),
    }
}

fn check_fees(rig: &Rig) {
    let mut fees: Vec<(ChargeId, Money)> = Vec::new();
    for entry in rig.entries() {
        let Some(charge) = fee_charge(rig, entry) else { continue };
        match fees.iter_mut().find(|(other, _)| *other == charge) {
            Some((_, net)) => *net += entry.balance_impact,
            None => fees.push((charge, entry.balance_impact)),
        }
    }
    let periods = rig.periods();
    let printed_before = |cycle: u32| {
        let statement = rig.written.statements.iter().find(|statement| statement.cycle.number + 1 == cycle);
        statement.map_or(if cycle == 1 { periods[0].opening.minimum() } else { Money::ZERO }, |it| {
            it.minimum_payment
        })
    };
    let highest_harbor = rig.policy.safe_harbors.iter().map(|harbor| harbor.repeat).max().unwrap();
    let mut first_year =
        -impact_of(rig, |entry| entry.entry_type == EntryType::MinimumInterestReversal).abs();
    for (ChargeId { cycle, kind }, net) in fees {
        assert!(
            net >= Money::ZERO || kind == ChargeKind::MinimumInterestFee,
            "{kind:?} of cycle {cycle} is {net}"
        );
        let most = match kind {
            ChargeKind::LateFee => printed_before(cycle).min(highest_harbor),
            ChargeKind::ReturnedPaymentFee(_) => {
                printed_before(cycle).max(printed_before(cycle - 1)).min(highest_harbor)
            }
            ChargeKind::OverLimitFee => highest_harbor,
            _ => net,
        };
        assert!(net <= most, "{kind:?} of cycle {cycle} is {net}, and may be {most}");
        let is_in_first_year =
            periods[cycle as usize - 1].cycle.closes_at < rig.account().created_at.plus_months(12);
        if is_in_first_year && kind.fee_type().is_some_and(FeeType::is_required) {
            first_year += net;
        }
    }
    assert!(first_year.fraction(4, 1) <= rig.opening_limit, "{first_year} of fees in the first year");
}

/// After a dispute, a win or an adjustment, which unlike a refund can be refused.
fn check_given_back_once(rig: &Rig, clearing: &Token) {
    let Some(clearing) =
        rig.entries().find(|entry| entry.token == *clearing && entry.entry_type.is_clearing())
    else {
        return;
    };
    let follows = |entry: &Entry| entry.link.as_ref().is_some_and(|link| link.related == clearing.token);
    let is_own_dispute = |entry: &Entry| {
        entry.group == Group::Dispute
            && rig.record::<Dispute>(&entry.detail_token).asked.entry_token == clearing.token
    };
    let is_open = |entry: &Entry| {
        is_own_dispute(entry) && rig.record::<Dispute>(&entry.detail_token).status == DisputeStatus::Active
    };
    let reverses_own_refund = |entry: &Entry| {
        let is_named = |refund: &Entry| entry.link.as_ref().is_some_and(|link| link.related == refund.token);
        entry.entry_type == EntryType::PinDebitRefundReversal
            && rig.entries().any(|it| is_named(it) && follows(it))
    };
    let given_back = impact_of(rig, |entry| {
        (is_own_dispute(entry) && !is_open(entry))
            || reverses_own_refund(entry)
            || (follows(entry) && entry.entry_type == EntryType::PinDebitReversal)
            || (follows(entry)
                && (entry.group == Group::Refund || entry.entry_type == EntryType::PurchaseAdjustment))
    });
    assert!(-given_back <= clearing.amount, "{given_back} was given back of {}", clearing.amount);
}

fn check_cash_out(rig: &Rig, entry_type: EntryType) {
    let uncleared: Money = rig
        .records::<Payment>()
        .map(|payment| payment.held())
        .chain(rig.records::<Dispute>().map(|it| it.held()))
        .sum();
    let is_credit = |entry: &Entry| {
        (entry.group == Group::Adjustment || entry.entry_type == EntryType::PinDebitReversal)
            && entry.balance_impact < Money::ZERO
    };
    let came_in = -impact_of(rig, |entry| {
        is_credit(entry)
            || matches!(
                entry.group,
                Group::Payment | Group::Refund | Group::OriginalCredit | Group::Dispute | Group::Reward
            )
    });
    let went_out = impact_of(rig, |entry| entry.group == Group::BalanceRefund);
    assert!(
        !went_out.is_positive() || went_out <= came_in - uncleared,
        "{went_out} went out of {came_in}, with {uncleared} uncleared"
    );
    if entry_type == EntryType::BalanceRefund {
        let sent = rig.entries().rfind(|entry| entry.entry_type == entry_type).unwrap();
        assert!(sent.running_balance + uncleared <= Money::ZERO);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_fee_passes_its_cap_no_purchase_is_given_back_twice_and_no_cash_leaves_that_did_not_come_in(history in histories()) {
        let rig = history.play_with(false, |rig, done| {
            check_fees(rig);
            match done.action {
                Action::OpenDispute(asked) => check_given_back_once(rig, &asked.entry_token),
                Action::ResolveDispute(asked) if asked.status == DisputeStatus::AhWon => {
                    check_given_back_once(rig, &rig.record::<Dispute>(&asked.dispute_token).asked.entry_token);
                }
                Action::Adjust(asked) if asked.amount < Money::ZERO => {
                    asked.original_entry.iter().for_each(|entry| check_given_back_once(rig, entry));
                }
                Action::Refund(_) => check_cash_out(rig, EntryType::BalanceRefund),
                Action::TransitionPayment(asked) if asked.status == PaymentStatus::Refunded => {
                    check_cash_out(rig, EntryType::PaymentRefunded);
                }
                _ => {}
            }
        });
        check_fees(&rig);
        let is_correction = |entry: &Entry| {
            entry.entry_type == EntryType::RewardAdjustment && rig.record::<Adjustment>(&entry.detail_token).correction.is_some()
        };
        let cash_back = impact_of(&rig, |entry| {
            matches!(entry.entry_type, EntryType::AutoCashBack | EntryType::AutoCashBackReversal) || is_correction(entry)
        });
        prop_assert!(cash_back <= Money::ZERO, "more cash back was taken than earned");
    }
}
