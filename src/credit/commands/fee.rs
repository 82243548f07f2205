//! Asking for fees and posting them. What each comes to, under its caps, is for the computation to say.

use serde::Serialize;
use serde_with::skip_serializing_none;

use super::draft::{Draft, NewLevy, Posting};
use super::levy;
use super::levy::LevyRequest;
use super::state::Halt;
use crate::credit::billing::bill::Bill;
use crate::credit::model::account::{Account, AccountStatus};
use crate::credit::model::activity::{CycleDay, OwnFee, Placement};
use crate::credit::model::balances::{BalanceType, Part};
use crate::credit::model::charge::{ChargeId, ChargeKind, Levied, Return};
use crate::credit::model::cycle::Cycle;
use crate::credit::model::entry::ChainLink;
use crate::credit::model::fee::{Fee, FeeRate, FeeSubtype, FeeType, Penalty};
use crate::credit::model::record::Record;
use crate::limits::MANUAL_AMOUNT_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::{Refusal, amount_up_to};
use crate::values::text::{Text, Token};

const MONTHS_PER_YEAR: u32 = 12;
/// Far enough ahead for any periodic fee that is worth announcing.
const CYCLES_AHEAD_MAX: usize = 120;

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize)]
pub struct NewFee {
    pub fee_type: FeeType,
    pub subtype: Option<FeeSubtype>,
    /// If no amount is given, the account's terms set it.
    pub amount: Option<Money>,
    pub description: Option<Text>,
}

/// Nothing is scheduled after a charge-off by request. One by the settings may yet be lifted, so the fees are
/// still asked for, and the computation leaves them out.
fn scheduled(account: &Account, fee_type: FeeType, instant: Timestamp) -> Option<FeeRate> {
    account.terms.fee_at(fee_type, instant).filter(|_| account.requested().status != AccountStatus::ChargeOff)
}

pub fn penalty(draft: &Draft, fee_type: FeeType, instant: Timestamp) -> Option<Penalty> {
    scheduled(&draft.account, fee_type, instant).map(|rate| with_safe_harbors(draft, rate, instant))
}

pub fn with_safe_harbors(draft: &Draft, rate: FeeRate, instant: Timestamp) -> Penalty {
    let cap = |repeated| draft.policy().safe_harbor(instant.day_in(draft.account.zone()), repeated);
    Penalty { rate, first_cap: cap(false), repeat_cap: cap(true) }
}

pub fn new(draft: &Draft, fee_type: FeeType, rate: FeeRate, base: Money, amount: Money) -> Fee {
    Fee {
        fee_type,
        subtype: None,
        rate,
        base,
        amount,
        description: fee_type.name().into(),
        by_request: false,
        entry_token: draft.new_token(),
        charge: None,
    }
}

pub fn post(
    draft: &mut Draft,
    token: Option<Token>,
    fee: Fee,
    link: Option<ChainLink>,
    at: Timestamp,
) -> Record<Fee> {
    let fee = draft.create(token, fee);
    let posting = Posting::about(&fee, fee.fee_type.entry_type(), fee.amount, at, fee.description.clone());
    draft.post(Posting { token: Some(fee.entry_token.clone()), link, ..posting });
    fee
}

/// Posts a fee of the open cycle that has just fallen due, if its bill has one.
pub fn post_computed(
    draft: &mut Draft,
    bill: &Bill,
    kind: ChargeKind,
    rate: FeeRate,
    link: Option<ChainLink>,
    at: Timestamp,
) {
    let Some((computed, fee_type)) = bill.charge(kind).zip(kind.fee_type()) else { return };
    let charge = Some(ChargeId { cycle: draft.cycle().number, kind });
    let fee = Fee { charge, ..new(draft, fee_type, rate, computed.violation, computed.amount) };
    let fee = post(draft, None, fee, link, at);
    let charge = draft.account.billing.period.charge_mut(kind);
    charge.posted += fee.amount;
    charge.entry = Some(fee.body.entry_token);
}

pub fn reverse_minimum_interest(draft: &mut Draft, amount: Money, link: Option<ChainLink>, at: Timestamp) {
    let fee = new(draft, FeeType::MinimumInterestReversal, FeeRate::Flat(amount), amount, amount);
    post(draft, None, fee, link, at);
}

/// Levies the fee, if any, on a foreign purchase, a cash advance or a transfer that is about to be posted.
pub fn levy_on(
    draft: &mut Draft,
    fee_type: FeeType,
    transaction: &mut Placement,
    base: Money,
    at: Timestamp,
) -> Result<(), Halt> {
    let Some((rate, slice)) = scheduled(&draft.account, fee_type, at).zip(transaction.flow.debited()) else {
        return Ok(());
    };
    let amount = rate.on(base);
    if amount.is_positive() {
        let asked = LevyRequest {
            levied: Levied::Fee(fee_type),
            rate,
            base,
            amount,
            on: transaction.on,
            slice: slice.with_part(Part::Fees),
            at,
            sequence: draft.next_sequence(),
        };
        transaction.fees.push(OwnFee { charge: levy::record(draft, &asked)?.kind, asked: amount });
    }
    Ok(())
}

/// Levies a flat fee that belongs to no transaction.
fn levy_flat(
    draft: &mut Draft,
    fee_type: FeeType,
    amount: Money,
    on: CycleDay,
    at: Timestamp,
) -> Result<ChargeId, Halt> {
    let asked = LevyRequest {
        levied: Levied::Fee(fee_type),
        rate: FeeRate::Flat(amount),
        base: amount,
        amount,
        on,
        slice: draft.account.terms.slice(BalanceType::Purchase, Part::Fees, at),
        at,
        sequence: draft.next_sequence(),
    };
    levy::record(draft, &asked)
}

/// The close at which a periodic fee is next charged: the first with the fee in force, then every one or every
/// twelfth.
pub fn next_periodic(account: &Account, fee_type: FeeType, from: Timestamp) -> Option<Cycle> {
    if matches!(account.requested().status, AccountStatus::Terminated | AccountStatus::ChargeOff) {
        return None;
    }
    let last_annual = account.billing.fees.last_annual_cycle.filter(|_| fee_type == FeeType::Annual);
    let earliest = last_annual.map_or(0, |last| last + MONTHS_PER_YEAR);
    let calendar = account.terms.calendar;
    let cycles =
        std::iter::successors(Some(account.billing.period.cycle), |cycle| Some(calendar.cycle_after(cycle)));
    cycles.take(CYCLES_AHEAD_MAX).find(|cycle| cycle.number >= earliest && cycle.closes_at >= from)
}

/// Levies the annual and monthly fees that fall due at this close.
pub fn levy_periodic(draft: &mut Draft) -> Result<(), Halt> {
    let cycle = draft.cycle();
    for fee_type in [FeeType::Annual, FeeType::Monthly] {
        let amount =
            scheduled(&draft.account, fee_type, cycle.closes_at).map_or(Money::ZERO, |it| it.on(Money::ZERO));
        if !amount.is_positive() || next_periodic(&draft.account, fee_type, cycle.closes_at) != Some(cycle) {
            continue;
        }
        if fee_type == FeeType::Annual {
            draft.account.billing.fees.last_annual_cycle = Some(cycle.number);
        }
        let after_last_day = CycleDay { cycle: cycle.number, day: cycle.day_count() };
        levy_flat(draft, fee_type, amount, after_last_day, cycle.closes_at)?;
    }
    Ok(())
}

/// A fee posted by request is refused beyond its cap, where a scheduled one would be cut to it.
pub fn charge_by_request(
    draft: &mut Draft,
    token: Option<Token>,
    asked: &NewFee,
) -> Result<Record<Fee>, Halt> {
    let now = draft.now;
    if draft.account.status == AccountStatus::ChargeOff {
        let reason = "names an account in status CHARGE_OFF, which takes no fees";
        return Err(Refusal::conflict("account_token", reason).into());
    }
    let listed = scheduled(&draft.account, asked.fee_type, now).map(|rate| rate.on(Money::ZERO));
    let missing = || Refusal::invalid("amount", "is required, unless config.fees has the fee");
    let amount = amount_up_to(asked.amount.or(listed).ok_or_else(missing)?, MANUAL_AMOUNT_MAX)?;
    let rate = FeeRate::Flat(amount);
    let today = draft.open_day(now);
    let (charge, cap) = match asked.fee_type {
        FeeType::Account | FeeType::CardReplacement => {
            (levy_flat(draft, asked.fee_type, amount, today, now)?, "the first year's cap on fees")
        }
        FeeType::ReturnedPayment => {
            let ordinal = draft.account.last_ordinal + 1;
            let returned = Return::unnamed(ordinal, today, now, with_safe_harbors(draft, rate, now));
            draft.account.billing.period.returns.push(returned);
            let kind = ChargeKind::ReturnedPaymentFee(ordinal);
            (ChargeId { cycle: today.cycle, kind }, "the minimum payment and the safe harbor")
        }
        _ => {
            let rule = "must be ACCOUNT_FEE, CARD_REPLACEMENT_FEE or RETURNED_PAYMENT_FEE";
            return Err(Refusal::invalid("type", rule).into());
        }
    };
    draft.levied.clear();
    let bill = draft.bill(today.cycle, now)?;
    let most = levy::allowed(draft, &bill, &NewLevy { charge, rate, base: amount, asked: amount })?;
    if amount > most {
        return Err(Refusal::invalid("amount", format!("may be at most {most}, because of {cap}")).into());
    }
    let fee = new(draft, asked.fee_type, rate, amount, amount);
    let description = asked.description.clone().unwrap_or(fee.description);
    let fee = Fee { subtype: asked.subtype, by_request: true, description, charge: Some(charge), ..fee };
    let fee = post(draft, token, fee, None, now);
    levy::note_posted(draft, charge, amount, fee.entry_token.clone())?;
    Ok(fee)
}
