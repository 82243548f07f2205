//! Average-daily-balance interest for one cycle. `docs/interest.md` works through it with examples.
//!
//! The cycle is walked day by day to find what each slice owed. Grace then decides how much of that bears
//! interest, and the exact accruals are rounded once for each balance and rate.

use std::collections::{BTreeMap, BTreeSet};

use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::activity::Flow;
use super::balances::{Allocation, BalanceType, Balances, Part, Slice, amount_of};
use super::cycle::Cycle;
use super::period::Period;
use super::pricing::{Pricing, Rate};
use super::terms::{GraceReactivation, InterestOptions};
use crate::clock::Timestamp;
use crate::decimal::{Exact, divide_half_up};
use crate::money::{Money, Percent};
use crate::text::Token;

/// In leap years too.
const DAYS_PER_YEAR: i64 = 365;
/// Compounded interest is carried in this many parts of a cent. Simple interest needs none, and is exact.
const PARTS_PER_CENT: i128 = 1_000_000_000_000;
const DAILY_DIVISOR: i128 = Percent::WHOLE as i128 * DAYS_PER_YEAR as i128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum CycleType {
    Transacting,
    BeginningRevolving,
    Revolving,
    EndRevolving,
}

/// Why a balance did or did not bear interest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Grace {
    Applies,
    JustLost,
    Lost,
    Returning,
    ReturningAfterFullCycle,
    ReturningWaived,
    NeverApplies,
}

/// The interest of one cycle on one balance type at one rate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Charge {
    /// Where the interest is carried once it is billed.
    pub slice: Slice,
    pub rate: Rate,
    /// The sum of the daily balances that bore this rate.
    pub balance_days: Money,
    pub amount: Money,
}

/// One balance on one day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DayLine {
    pub day: u32,
    pub balance_type: BalanceType,
    pub rate: Rate,
    pub grace: Grace,
    pub owed: Money,
    /// The part of it that bore interest.
    pub balance: Money,
    /// To 8 places.
    pub accrual: Exact,
    /// How far this day moved the rounded charge, so that the days add up to it exactly.
    pub amount: Money,
}

/// What an interest entry shows of itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterestDetail {
    pub charge: Charge,
    pub cycle: Cycle,
    pub statement_token: Token,
    pub statement_balance: Money,
}

/// A cycle, walked.
pub struct Accrual<'a> {
    period: &'a Period,
    pricing: Pricing<'a>,
    options: &'a InterestOptions,
    days: Vec<Day>,
}

struct Day {
    ends_at: Timestamp,
    /// At the day's end.
    balances: Balances,
    /// The opening balances less the credits so far, without new debits.
    carried: Balances,
    credited: Allocation,
}

impl CycleType {
    pub fn after(last_paid_in_full: bool, one_before_paid_in_full: bool) -> Self {
        match (last_paid_in_full, one_before_paid_in_full) {
            (true, true) => Self::Transacting,
            (false, true) => Self::BeginningRevolving,
            (false, false) => Self::Revolving,
            (true, false) => Self::EndRevolving,
        }
    }
}

impl Grace {
    fn of(kind: BalanceType, cycle_type: CycleType, reactivation: GraceReactivation) -> Self {
        match (cycle_type, reactivation) {
            _ if kind != BalanceType::Purchase => Self::NeverApplies,
            (CycleType::Transacting, _) => Self::Applies,
            (CycleType::BeginningRevolving, _) => Self::JustLost,
            (CycleType::Revolving, _) => Self::Lost,
            (CycleType::EndRevolving, GraceReactivation::AccruePaymentDate) => Self::Returning,
            (CycleType::EndRevolving, GraceReactivation::AccrueFullCycle) => Self::ReturningAfterFullCycle,
            (CycleType::EndRevolving, GraceReactivation::Waive) => Self::ReturningWaived,
        }
    }

    pub fn reason(self) -> &'static str {
        match self {
            Self::Applies => "The last two statements were paid in full, so purchases bear no interest.",
            Self::JustLost => {
                "The last statement was not paid in full by its due date. What was paid by then bears no interest."
            }
            Self::Lost => "Neither of the last two statements was paid in full by its due date.",
            Self::Returning => {
                "The last statement was paid in full, but the one before was not. \
                 Its balance bears interest until it was paid, and new purchases bear none."
            }
            Self::ReturningAfterFullCycle => {
                "The last statement was paid in full, but the one before was not. Grace returns next cycle."
            }
            Self::ReturningWaived => {
                "The last statement was paid in full, so this cycle's interest is waived."
            }
            Self::NeverApplies => "Cash advances and balance transfers have no grace period.",
        }
    }
}

impl Charge {
    /// For display: the charge comes from the exact sum.
    pub fn average_daily_balance(&self, cycle: &Cycle) -> Money {
        self.balance_days.fraction(1, cycle.day_count().into())
    }

    /// For display too.
    pub fn daily_rate(&self) -> Exact {
        self.rate.apr.share(DAYS_PER_YEAR)
    }
}

impl<'a> Accrual<'a> {
    /// Walks the cycle's first `day_count` days.
    pub fn new(
        period: &'a Period,
        pricing: Pricing<'a>,
        options: &'a InterestOptions,
        day_count: u32,
    ) -> Self {
        let mut accrual = Self { period, pricing, options, days: Vec::new() };
        let (mut balances, mut carried) = (period.opening.balances.clone(), period.opening.balances.clone());
        let mut minimum_left = period.opening.minimum();
        let mut flows = period.activity.flows().peekable();
        for day in 0..day_count {
            let ends_at = Timestamp::end_of(period.cycle.day(day), pricing.terms.calendar.zone);
            let apr = |slice| accrual.effective_apr(slice, ends_at);
            let mut credited = Vec::new();
            while let Some((_, flow, impact)) = flows.next_if(|(on, ..)| *on == day) {
                match flow {
                    Flow::Debit(slice) => balances.debit(slice, impact),
                    Flow::Credit(kind, part) => credited.extend(balances.correct(-impact, (kind, part), apr)),
                    Flow::Payment => {
                        let toward_minimum = minimum_left.min(-impact);
                        minimum_left -= toward_minimum;
                        credited.extend(balances.pay(toward_minimum, -impact - toward_minimum, apr));
                    }
                    Flow::Fee(_) | Flow::RewardReversal(_) | Flow::Reward => {}
                }
            }
            for (slice, amount) in credited.iter().filter(|(slice, _)| slice.0 == BalanceType::Purchase) {
                carried.credit_first_to(*slice, *amount);
            }
            accrual.days.push(Day {
                ends_at,
                balances: balances.clone(),
                carried: carried.clone(),
                credited,
            });
        }
        accrual
    }

    /// What the credits of the days walked took from each slice.
    pub fn credited(&self) -> Allocation {
        self.days.iter().flat_map(|day| day.credited.iter().copied()).collect()
    }

    /// The balances after the last day, with the fees and rewards that waited for the close.
    pub fn closing_balances(&self) -> Balances {
        let mut balances =
            self.days.last().map_or(&self.period.opening.balances, |day| &day.balances).clone();
        let apr = |slice| self.effective_apr(slice, self.period.cycle.closes_at);
        for (_, flow, impact) in self.period.activity.flows() {
            match flow {
                Flow::Fee(slice) | Flow::RewardReversal(slice) => balances.debit(slice, impact),
                Flow::Reward => {
                    drop(balances.correct(-impact, (BalanceType::Purchase, Part::Principal), apr))
                }
                Flow::Debit(_) | Flow::Credit(..) | Flow::Payment => {}
            }
        }
        balances
    }

    /// The charges. Each day's line is passed to `explain` on the way.
    pub fn charges(&self, mut explain: Option<&mut Vec<DayLine>>) -> Vec<Charge> {
        let cycle_type = self.period.cycle_type();
        // Each charge with its exact amount, and each balance with its exact interest so far.
        let mut charges: Vec<(Charge, i128)> = Vec::new();
        let mut accrued = BTreeMap::<Slice, i128>::new();
        for (index, day) in (0..).zip(&self.days) {
            for balance in self.balances_on(day) {
                let Slice(kind, since, _) = balance;
                let (grace, rate) = (
                    Grace::of(kind, cycle_type, self.options.grace_reactivation),
                    self.rate(balance, day.ends_at),
                );
                let parts =
                    [Part::Fees, Part::Interest, Part::Principal].map(|part| Slice(kind, since, part));
                let bearing: Money = parts.iter().map(|slice| self.bearing(*slice, grace, index)).sum();
                let accrued = accrued.entry(balance).or_default();
                let compounded = if self.options.daily_compounding && bearing.is_positive() {
                    *accrued / DAILY_DIVISOR
                } else {
                    0
                };
                let exact = (i128::from(bearing.cents()) * PARTS_PER_CENT + compounded)
                    * i128::from(rate.apr.millionths());
                *accrued += exact;

                let position = charges
                    .iter()
                    .position(|(it, _)| it.slice.0 == kind && it.rate == rate)
                    .unwrap_or_else(|| {
                        charges.push((
                            Charge { slice: balance, rate, balance_days: Money::ZERO, amount: Money::ZERO },
                            0,
                        ));
                        charges.len() - 1
                    });
                let (charge, total) = &mut charges[position];
                let before = charge.amount;
                *total += exact;
                charge.amount = Money::from_ratio(*total, DAILY_DIVISOR * PARTS_PER_CENT);
                charge.balance_days += bearing + Money::from_ratio(compounded, PARTS_PER_CENT);
                if let Some(lines) = explain.as_deref_mut() {
                    let accrual = Exact(Decimal::from_i128_with_scale(
                        divide_half_up(exact, DAILY_DIVISOR * PARTS_PER_CENT / 1_000_000),
                        8,
                    ));
                    let (owed, amount) =
                        (parts.iter().map(|slice| day.balances.of(*slice)).sum(), charge.amount - before);
                    lines.push(DayLine {
                        day: index,
                        balance_type: kind,
                        rate,
                        grace,
                        owed,
                        balance: bearing,
                        accrual,
                        amount,
                    });
                }
            }
        }
        charges.sort_by_key(|(charge, _)| charge.slice.0);
        charges.into_iter().map(|(charge, _)| charge).collect()
    }

    /// Each balance that has a line on this day, named by its interest slice. Purchases always have one.
    fn balances_on(&self, day: &Day) -> BTreeSet<Slice> {
        let carried = day.carried.owed().iter().filter(|(slice, _)| slice.0 == BalanceType::Purchase);
        let mut balances: BTreeSet<_> = day
            .balances
            .owed()
            .iter()
            .chain(carried)
            .map(|(slice, _)| Slice(slice.0, slice.1, Part::Interest))
            .collect();
        if balances.iter().all(|slice| slice.0 != BalanceType::Purchase) {
            balances.insert(self.pricing.terms.slice(BalanceType::Purchase, Part::Interest, day.ends_at));
        }
        balances
    }

    /// How much of a slice bears interest at the end of a day.
    fn bearing(&self, slice: Slice, grace: Grace, index: u32) -> Money {
        let day = &self.days[index as usize];
        match grace {
            _ if self.options.exempt.contains(&slice.2) => Money::ZERO,
            Grace::Applies | Grace::ReturningWaived => Money::ZERO,
            Grace::Lost | Grace::ReturningAfterFullCycle | Grace::NeverApplies => day.balances.of(slice),
            Grace::Returning => day.carried.of(slice),
            // What is repaid within the grace period bears no interest at all (12 CFR 1026.54).
            Grace::JustLost => {
                let until_due =
                    self.days.iter().take(self.period.due_day() as usize + 1).skip(index as usize + 1);
                (day.balances.of(slice) - until_due.map(|later| amount_of(&later.credited, slice)).sum())
                    .at_least_zero()
            }
        }
    }

    fn rate(&self, Slice(kind, since, _): Slice, instant: Timestamp) -> Rate {
        self.pricing.rate(kind, since, instant, self.period.cycle.closes_at)
    }

    fn effective_apr(&self, slice: Slice, instant: Timestamp) -> Percent {
        if self.options.exempt.contains(&slice.2) {
            Percent::default()
        } else {
            self.rate(slice, instant).apr
        }
    }
}
