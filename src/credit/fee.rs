//! Fees: what they cost, when they are charged, and the caps on them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::account::{Account, AccountStatus};
use super::activity::Flow;
use super::balances::Part;
use super::cycle::Cycle;
use super::draft::{Counts, Draft, Posting};
use super::entry::{Entry, Link};
use super::entry_type::EntryType;
use super::period::Derived;
use super::record::{Lifecycle, Record};
use super::refusal::{Refusal, amount_up_to, within};
use crate::clock::Timestamp;
use crate::limits::{FEE_MAX, MANUAL_AMOUNT_MAX};
use crate::money::{Money, Percent};
use crate::text::{Text, Token};

/// A second penalty within this many cycles may cost more (12 CFR 1026.52(b)(1)(ii)(B)).
const REPEAT_WINDOW_CYCLES: u32 = 6;
const MONTHS_PER_YEAR: u32 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub enum FeeType {
    #[serde(rename = "LATE_PAYMENT_FEE")]
    LatePayment,
    #[serde(rename = "RETURNED_PAYMENT_FEE")]
    ReturnedPayment,
    #[serde(rename = "OVER_LIMIT_FEE")]
    OverLimit,
    #[serde(rename = "MINIMUM_INTEREST_FEE")]
    MinimumInterest,
    #[serde(rename = "MINIMUM_INTEREST_FEE_REVERSAL")]
    MinimumInterestReversal,
    #[serde(rename = "ANNUAL_FEE")]
    Annual,
    #[serde(rename = "MONTHLY_FEE")]
    Monthly,
    #[serde(rename = "FOREIGN_TRANSACTION_FEE")]
    ForeignTransaction,
    #[serde(rename = "CASH_ADVANCE_FEE")]
    CashAdvance,
    #[serde(rename = "BALANCE_TRANSFER_FEE")]
    BalanceTransfer,
    #[serde(rename = "CARD_REPLACEMENT_FEE")]
    CardReplacement,
    #[serde(rename = "ACCOUNT_FEE")]
    Account,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum FeeSubtype {
    #[serde(rename = "ACCOUNT_OPENING_FEE")]
    AccountOpening,
    #[serde(rename = "UPGRADE_FEE")]
    Upgrade,
    #[serde(rename = "CASH_FEE")]
    Cash,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FeeRate {
    Flat(Money),
    Percentage(Percent),
}

/// A penalty fee, with the safe harbor of its day.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Penalty {
    pub rate: FeeRate,
    first_cap: Money,
    repeat_cap: Money,
}

/// What the caps and the periodic fees need to remember.
#[skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FeeHistory {
    first_year_ends_at: Timestamp,
    first_year_room: Money,
    last_annual_cycle: Option<u32>,
    last_returned_cycle: Option<u32>,
}

/// A fee that was charged.
#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fee {
    pub fee_type: FeeType,
    pub subtype: Option<FeeSubtype>,
    pub rate: FeeRate,
    /// What a percentage is taken of.
    pub base: Money,
    pub amount: Money,
    pub description: Text,
    pub by_request: bool,
    pub entry_token: Token,
}

impl Lifecycle for Fee {}

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize)]
pub struct NewFee {
    pub fee_type: FeeType,
    pub subtype: Option<FeeSubtype>,
    /// Without one, the scheduled amount.
    pub amount: Option<Money>,
    pub description: Option<Text>,
}

impl FeeType {
    fn entry(self) -> (EntryType, &'static str) {
        match self {
            Self::LatePayment => (EntryType::LateFee, "Late payment fee"),
            Self::ReturnedPayment => (EntryType::ReturnedPaymentFee, "Returned payment fee"),
            Self::OverLimit => (EntryType::OverLimitFee, "Over-limit fee"),
            Self::MinimumInterest => (EntryType::MinimumInterestFee, "Minimum interest charge"),
            Self::MinimumInterestReversal => {
                (EntryType::MinimumInterestReversal, "Minimum interest charge reversed")
            }
            Self::Annual => (EntryType::AnnualFee, "Annual fee"),
            Self::Monthly => (EntryType::MonthlyFee, "Monthly fee"),
            Self::ForeignTransaction => (EntryType::ForeignFee, "Foreign transaction fee"),
            Self::CashAdvance => (EntryType::CashAdvanceFee, "Cash advance fee"),
            Self::BalanceTransfer => (EntryType::BalanceTransferFee, "Balance transfer fee"),
            Self::CardReplacement => (EntryType::CardReplacementFee, "Card replacement fee"),
            Self::Account => (EntryType::AccountFee, "Account fee"),
        }
    }

    /// Whether it counts toward the first year's cap (12 CFR 1026.52(a)).
    fn is_required(self) -> bool {
        use FeeType::*;
        matches!(
            self,
            Annual | Monthly | Account | CashAdvance | BalanceTransfer | ForeignTransaction | MinimumInterest
        )
    }

    pub fn check_rate(self, rate: FeeRate) -> Result<(), Refusal> {
        use FeeType::*;
        let has_base = matches!(
            self,
            LatePayment | ReturnedPayment | OverLimit | ForeignTransaction | CashAdvance | BalanceTransfer
        );
        match rate {
            _ if self == MinimumInterestReversal => {
                Err(Refusal::invalid("config.fees.type", "must be a fee, not a reversal"))
            }
            FeeRate::Percentage(_) if !has_base => {
                Err(Refusal::invalid("config.fees.schedule.method", "must be FLAT for this fee"))
            }
            _ => rate.check("config.fees.schedule.value"),
        }
    }
}

impl FeeRate {
    pub fn check(self, field: &'static str) -> Result<(), Refusal> {
        match self {
            Self::Flat(amount) => within(field, amount, Money::ZERO, FEE_MAX).map(drop),
            Self::Percentage(_) => Ok(()),
        }
    }

    pub fn on(self, base: Money) -> Money {
        match self {
            Self::Flat(amount) => amount,
            Self::Percentage(percent) => percent.of(base),
        }
    }
}

impl Penalty {
    pub fn at(draft: &Draft, fee_type: FeeType, instant: Timestamp) -> Option<Self> {
        scheduled(&draft.account, fee_type, instant).map(|rate| Self::of(draft, rate, instant))
    }

    fn of(draft: &Draft, rate: FeeRate, instant: Timestamp) -> Self {
        let cap = |repeated| draft.policy().safe_harbor(instant.day_in(draft.account.zone()), repeated);
        Self { rate, first_cap: cap(false), repeat_cap: cap(true) }
    }

    /// A penalty may exceed neither the amount of the violation nor the safe harbor (12 CFR 1026.52(b)).
    pub fn amount(self, violation: Money, cycle: u32, last_charged_cycle: Option<u32>) -> Money {
        let repeated = last_charged_cycle.is_some_and(|last| cycle - last <= REPEAT_WINDOW_CYCLES);
        self.rate.on(violation).min(violation).min(if repeated { self.repeat_cap } else { self.first_cap })
    }
}

impl FeeHistory {
    /// In the first year, required fees stop at a quarter of the opening limit (12 CFR 1026.52(a)).
    pub fn new(opened_at: Timestamp, credit_limit: Money) -> Self {
        Self {
            first_year_ends_at: opened_at.plus_months(MONTHS_PER_YEAR),
            first_year_room: Money::from_cents(credit_limit.cents() / 4),
            last_annual_cycle: None,
            last_returned_cycle: None,
        }
    }

    pub fn within_first_year_cap(&self, amount: Money, instant: Timestamp) -> Money {
        if instant < self.first_year_ends_at { amount.min(self.first_year_room) } else { amount }
    }
}

fn scheduled(account: &Account, fee_type: FeeType, instant: Timestamp) -> Option<FeeRate> {
    account.terms.fee_at(fee_type, instant).filter(|_| account.status != AccountStatus::ChargeOff)
}

fn new_fee(draft: &Draft, fee_type: FeeType, rate: FeeRate, base: Money, amount: Money) -> Fee {
    let description = fee_type.entry().1.into();
    Fee {
        fee_type,
        subtype: None,
        rate,
        base,
        amount,
        description,
        by_request: false,
        entry_token: draft.new_token(),
    }
}

fn post(
    draft: &mut Draft,
    token: Option<Token>,
    fee: Fee,
    at: Timestamp,
    link: Option<Link>,
    counts: Counts,
) -> Record<Fee> {
    let history = &mut draft.account.billing.fees;
    if fee.fee_type.is_required() {
        history.first_year_room = (history.first_year_room - fee.amount).at_least_zero();
    }
    let fee = draft.create(token, fee);
    let posting = Posting::about(&fee, fee.fee_type.entry().0, fee.amount, at, fee.description.clone());
    draft.post(Posting { token: Some(fee.entry_token.clone()), link, counts, ..posting });
    fee
}

/// Posts a fee that the open period has worked out.
pub fn charge_derived(draft: &mut Draft, charge: Derived, amount: Money, at: Timestamp) {
    let fee_type = match charge {
        _ if !amount.is_positive() => return,
        Derived::LateFee => FeeType::LatePayment,
        Derived::OverLimitFee => FeeType::OverLimit,
        Derived::MinimumInterestFee | Derived::Interest => FeeType::MinimumInterest,
    };
    let (rate, base) = draft.account.billing.period.fee_basis(charge, amount);
    let fee = post(draft, None, new_fee(draft, fee_type, rate, base, amount), at, None, Counts::Never);
    let billed = draft.account.billing.period.billed(charge);
    (billed.amount, billed.entry) = (amount, Some(fee.body.entry_token));
}

pub fn reverse_minimum_interest(draft: &mut Draft, amount: Money, link: Option<Link>) {
    let fee = new_fee(draft, FeeType::MinimumInterestReversal, FeeRate::Flat(amount), amount, amount);
    post(draft, None, fee, draft.now, link, Counts::Never);
}

/// The fee, if any, on a foreign purchase, a cash advance or a transfer.
pub fn charge_on(draft: &mut Draft, fee_type: FeeType, entry: &Entry) {
    let Some(rate) = scheduled(&draft.account, fee_type, entry.impact_at) else { return };
    let amount = draft.account.billing.fees.within_first_year_cap(rate.on(entry.amount), entry.impact_at);
    if amount.is_positive() {
        let counts = Counts::Like(Flow::Fee(draft.account.terms.slice(
            entry.group.balance_type(),
            Part::Fees,
            entry.impact_at,
        )));
        post(
            draft,
            None,
            new_fee(draft, fee_type, rate, entry.amount, amount),
            entry.impact_at,
            Some(entry.next_link()),
            counts,
        );
    }
}

/// It is capped like the late fee, by the minimum that was due when the payment came back.
pub fn charge_for_return(draft: &mut Draft, minimum_due: Money, link: Option<Link>) {
    let Some(penalty) = Penalty::at(draft, FeeType::ReturnedPayment, draft.now) else { return };
    let cycle = draft.cycle().number;
    let amount = penalty.amount(minimum_due, cycle, draft.account.billing.fees.last_returned_cycle);
    if amount.is_positive() {
        draft.account.billing.fees.last_returned_cycle = Some(cycle);
        post(
            draft,
            None,
            new_fee(draft, FeeType::ReturnedPayment, penalty.rate, minimum_due, amount),
            draft.now,
            link,
            Counts::Usually,
        );
    }
}

/// The close at which a periodic fee is next charged: the first with the fee in force, then every one or every twelfth.
pub fn next_periodic(account: &Account, fee_type: FeeType, from: Timestamp) -> Option<Cycle> {
    let wait = account
        .billing
        .fees
        .last_annual_cycle
        .filter(|_| fee_type == FeeType::Annual)
        .map_or(0, |last| last + MONTHS_PER_YEAR);
    let calendar = account.terms.calendar;
    let cycles =
        std::iter::successors(Some(account.billing.period.cycle), |cycle| Some(calendar.cycle_after(cycle)));
    let is_open = !matches!(account.status, AccountStatus::Terminated | AccountStatus::ChargeOff);
    // Far enough for any fee that is worth announcing.
    cycles
        .take(10 * MONTHS_PER_YEAR as usize)
        .filter(|_| is_open)
        .find(|cycle| cycle.number >= wait && cycle.closes_at >= from)
}

pub fn charge_periodic(draft: &mut Draft) {
    let Cycle { number, closes_at, .. } = draft.cycle();
    for fee_type in [FeeType::Annual, FeeType::Monthly] {
        let Some(rate) = scheduled(&draft.account, fee_type, closes_at) else { continue };
        if next_periodic(&draft.account, fee_type, closes_at).is_none_or(|next| next.number != number) {
            continue;
        }
        let asked = rate.on(Money::ZERO);
        let history = &mut draft.account.billing.fees;
        if fee_type == FeeType::Annual && asked.is_positive() {
            history.last_annual_cycle = Some(number);
        }
        let amount = history.within_first_year_cap(asked, closes_at);
        if amount.is_positive() {
            post(
                draft,
                None,
                new_fee(draft, fee_type, rate, asked, amount),
                closes_at,
                None,
                Counts::Usually,
            );
        }
    }
}

/// A fee posted by request is refused beyond its cap, where a scheduled one would be cut to it.
pub fn charge_by_request(
    draft: &mut Draft,
    token: Option<Token>,
    new: &NewFee,
) -> Result<Record<Fee>, Refusal> {
    let (now, cycle, history) = (draft.now, draft.cycle().number, draft.account.billing.fees);
    if draft.account.status == AccountStatus::ChargeOff {
        return Err(Refusal::conflict(
            "account_token",
            "names an account in status CHARGE_OFF, which takes no fees",
        ));
    }
    let listed = scheduled(&draft.account, new.fee_type, now).map(|rate| rate.on(Money::ZERO));
    let asked = new
        .amount
        .or(listed)
        .ok_or_else(|| Refusal::invalid("amount", "is required, unless config.fees has the fee"))?;
    let rate = FeeRate::Flat(amount_up_to(asked, MANUAL_AMOUNT_MAX)?);
    let (most, cap) = match new.fee_type {
        FeeType::Account => (history.within_first_year_cap(asked, now), "the first year's cap on fees"),
        FeeType::CardReplacement => (asked, ""),
        FeeType::ReturnedPayment => {
            let minimum_due = draft.account.billing.period.opening.minimum();
            draft.account.billing.fees.last_returned_cycle = Some(cycle);
            (
                Penalty::of(draft, rate, now).amount(minimum_due, cycle, history.last_returned_cycle),
                "the minimum payment and the safe harbor",
            )
        }
        _ => {
            return Err(Refusal::invalid(
                "type",
                "must be ACCOUNT_FEE, CARD_REPLACEMENT_FEE or RETURNED_PAYMENT_FEE",
            ));
        }
    };
    if asked > most {
        return Err(Refusal::invalid("amount", format!("may be at most {most}, because of {cap}")));
    }
    let fee = new_fee(draft, new.fee_type, rate, asked, asked);
    let fee = Fee {
        subtype: new.subtype,
        by_request: true,
        description: new.description.clone().unwrap_or(fee.description),
        ..fee
    };
    Ok(post(draft, token, fee, now, None, Counts::Usually))
}
