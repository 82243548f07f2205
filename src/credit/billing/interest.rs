//! Average-daily-balance interest for one cycle. `docs/interest.md` works through it with examples.
//!
//! The cycle is walked day by day to find what each slice owed. Grace then decides how much of that bears
//! interest, and the exact accruals are rounded once for each balance and rate.

use std::collections::{BTreeMap, BTreeSet};

use rust_decimal::Decimal;

use super::worksheet::Worksheet;
use crate::credit::model::activity::{CycleDay, Flow, FlowTotal};
use crate::credit::model::balances::{BalanceType, Balances, Part, Share, Slice, amount_of};
use crate::credit::model::interest::{CycleType, DAYS_PER_YEAR, DayLine, Grace, InterestCharge};
use crate::credit::model::rates::Rate;
use crate::credit::model::standing::BalanceApart;
use crate::credit::model::terms::{GraceReactivation, InterestOptions};
use crate::values::clock::Timestamp;
use crate::values::decimal::{Exact, divide_half_up};
use crate::values::money::{Money, Percent};

/// Compounded interest is carried in this many parts of a cent. Simple interest needs none, and is exact.
const PARTS_PER_CENT: i128 = 1_000_000_000_000;

const DAILY_DIVISOR: i128 = Percent::WHOLE as i128 * DAYS_PER_YEAR as i128;

/// A cycle, walked day by day.
pub(super) struct Accrual<'a> {
    sheet: &'a Worksheet<'a>,
    days: Vec<Day>,
}

struct Day {
    ends_at: Timestamp,
    options: InterestOptions,
    /// The balances at the day's end.
    balances: Balances,
    /// The opening balances less the credits so far, without new debits.
    carried: Balances,
    /// What the day's credits toward the last statement took from each slice.
    credited: Vec<Share>,
    /// What has been repaid so far of each balance apart.
    repaid: Vec<Repaid>,
}

/// What has come off a balance apart since its dispute was lost.
#[derive(Clone, Copy, Default)]
struct Repaid {
    /// The credits for the disputed purchase itself.
    refunded: Money,
    /// What was paid beyond everything else.
    paid: Money,
}

impl Repaid {
    fn leaves(self, apart: &BalanceApart, on: CycleDay) -> Money {
        (apart.owed_on(on) - self.refunded - self.paid).at_least_zero()
    }
}

/// The interest on one balance at one rate.
#[derive(Clone, Copy)]
pub(super) struct Accrued {
    pub charge: InterestCharge,
    /// The index of the balance apart that bore it, if one did.
    pub apart: Option<usize>,
    /// The unrounded sum, in parts of a cent times [`DAILY_DIVISOR`].
    exact: i128,
}

/// What one balance owed on one day.
struct DayBalance {
    /// The slice in which its interest is carried.
    slice: Slice,
    apart: Option<usize>,
    grace: Grace,
    owed: Money,
    bearing: Money,
}

fn grace_of(kind: BalanceType, cycle_type: CycleType, reactivation: GraceReactivation) -> Grace {
    match (cycle_type, reactivation) {
        _ if kind != BalanceType::Purchase => Grace::NeverApplies,
        (CycleType::Transacting, _) => Grace::Applies,
        (CycleType::BeginningRevolving, _) => Grace::JustLost,
        (CycleType::Revolving, _) => Grace::Lost,
        (CycleType::EndRevolving, GraceReactivation::AccruePaymentDate) => Grace::Returning,
        (CycleType::EndRevolving, GraceReactivation::AccrueFullCycle) => Grace::ReturningAfterFullCycle,
        (CycleType::EndRevolving, GraceReactivation::Waive) => Grace::ReturningWaived,
    }
}

impl InterestOptions {
    /// The cheaper choice of the two, option by option.
    pub fn cheaper(&self, other: &Self) -> Self {
        let cost = |reactivation: &GraceReactivation| match reactivation {
            GraceReactivation::Waive => 0,
            GraceReactivation::AccruePaymentDate => 1,
            GraceReactivation::AccrueFullCycle => 2,
        };
        Self {
            grace_reactivation: std::cmp::min_by_key(self.grace_reactivation, other.grace_reactivation, cost),
            exempt: &self.exempt | &other.exempt,
            daily_compounding: self.daily_compounding && other.daily_compounding,
        }
    }
}

impl<'a> Accrual<'a> {
    /// Walks the cycle's first `day_count` days.
    pub fn new(sheet: &'a Worksheet<'a>, day_count: u32) -> Self {
        let Worksheet { period, standing, .. } = sheet;
        let mut accrual = Self { sheet, days: Vec::new() };
        let mut balances = standing.balances.clone();
        let mut carried = standing.balances.clone();
        let mut minimum_left = standing.minimum();
        let mut repaid = vec![Repaid::default(); standing.apart.len()];
        let mut totals = sheet
            .activity
            .totals()
            .chunk_by(|one, next| one.day == next.day && one.flow == next.flow)
            .peekable();
        for day in 0..day_count {
            let ends_at = Timestamp::end_of(period.cycle.day(day), sheet.pricing.terms.calendar.zone);
            let options = period.interest_options.on(day);
            let apr = |slice| accrual.effective_apr(slice, ends_at, &options);
            let mut credited = Vec::new();
            while let Some(alike) = totals.next_if(|alike| alike[0].day == day) {
                let flow = alike[0].flow;
                let impact: Money = alike.iter().map(|total| total.impact).sum();
                let impact = impact + accrual.refund_apart(&mut repaid, period.day(day), flow, -impact);
                match flow {
                    Flow::Debit(slice) => balances.debit(slice, impact),
                    Flow::LinkedCredit(slice) if impact.is_positive() => balances.debit(slice, impact),
                    Flow::DebitTakenBack(slice) => drop(balances.credit_linked(slice, -impact, apr)),
                    Flow::LinkedCredit(slice) => credited.extend(balances.credit_linked(slice, -impact, apr)),
                    Flow::Credit { kind, part } => {
                        credited.extend(balances.credit_type(kind, part, -impact, apr))
                    }
                    Flow::Payment => {
                        let toward_minimum = minimum_left.min(-impact);
                        minimum_left -= toward_minimum;
                        credited.extend(balances.pay(toward_minimum, -impact - toward_minimum, apr));
                    }
                    Flow::Fee(_) | Flow::RewardReversal(_) | Flow::Reward | Flow::CashBack => {}
                }
            }
            let on = period.day(day);
            for (apart, repaid) in standing.apart.iter().zip(&mut repaid).filter(|it| it.0.loss.lost_on <= on)
            {
                let paid = balances.surplus.min(repaid.leaves(apart, on));
                balances.surplus -= paid;
                repaid.paid += paid;
            }
            for share in credited.iter().filter(|share| share.slice.kind == BalanceType::Purchase) {
                carried.credit_first_to(share.slice, share.amount);
            }
            accrual.days.push(Day {
                ends_at,
                options,
                balances: balances.clone(),
                carried: carried.clone(),
                credited,
                repaid: repaid.clone(),
            });
        }
        accrual
    }

    /// Gives to the balances apart those of a day's credits that are for their own purchases, up to `credit`.
    fn refund_apart(&self, repaid: &mut [Repaid], on: CycleDay, flow: Flow, credit: Money) -> Money {
        let Worksheet { period, standing, .. } = self.sheet;
        let mut taken = Money::ZERO;
        for refund in
            period.credits_after_loss.iter().filter(|it| it.position.on == on && it.position.flow == flow)
        {
            let mut left = refund.amount.min(credit - taken).at_least_zero();
            for (apart, repaid) in standing.apart.iter().zip(&mut *repaid) {
                if apart.loss.clearing == refund.clearing && apart.loss.lost_at <= refund.at {
                    let share = left.min(repaid.leaves(apart, on));
                    repaid.refunded += share;
                    left -= share;
                    taken += share;
                }
            }
        }
        taken
    }

    /// What has come off the balances apart by the last day. [`Self::closing_balances`] does not count it.
    pub fn repaid_apart(&self) -> Vec<Share> {
        let repaid = self.days.last().map_or(&[][..], |day| &day.repaid);
        let pairs = self.sheet.standing.apart.iter().zip(repaid);
        pairs.map(|(apart, it)| Share { slice: apart.loss.slice, amount: it.refunded + it.paid }).collect()
    }

    /// What the credits of the days walked took from each slice.
    pub fn credited(&self) -> Vec<Share> {
        self.days.iter().flat_map(|day| day.credited.iter().copied()).collect()
    }

    /// The balances after the last day, with the fees and rewards that waited for the close.
    pub fn closing_balances(&self) -> Balances {
        let Day { balances, options, .. } = self.days.last().expect("a cycle has at least one day");
        let closes_at = self.sheet.period.cycle.closes_at;
        let apr = |slice| self.effective_apr(slice, closes_at, options);
        let mut balances = balances.clone();
        for &FlowTotal { flow, impact, .. } in self.sheet.activity.totals() {
            match flow {
                Flow::Fee(slice) | Flow::RewardReversal(slice) => balances.debit(slice, impact),
                Flow::Reward | Flow::CashBack if impact.is_positive() => {
                    balances.debit(self.sheet.fee_slice(closes_at).with_part(Part::Principal), impact);
                }
                Flow::Reward | Flow::CashBack => {
                    balances.credit_type(BalanceType::Purchase, Part::Principal, -impact, apr);
                }
                Flow::Debit(_)
                | Flow::DebitTakenBack(_)
                | Flow::LinkedCredit(_)
                | Flow::Credit { .. }
                | Flow::Payment => {}
            }
        }
        balances
    }

    /// The interest on each balance and rate. Each day's lines are added to `explanation` on the way.
    pub fn accrue(&self, mut explanation: Option<&mut Vec<DayLine>>) -> Vec<Accrued> {
        let cycle_type = self.sheet.cycle_type();
        let mut accrued: Vec<Accrued> = Vec::new();
        let mut exact_so_far = BTreeMap::<(Slice, Option<usize>), i128>::new();
        for (index, day) in (0..).zip(&self.days) {
            for balance in self.balances_on(index, cycle_type).chain(self.apart_on(index)) {
                let DayBalance { slice, apart, grace, owed, bearing } = balance;
                let rate = self.rate(slice, day.ends_at);
                let so_far = exact_so_far.entry((slice, apart)).or_default();
                let compounds = day.options.daily_compounding && bearing.is_positive();
                let compounded = if compounds { *so_far / DAILY_DIVISOR } else { 0 };
                let exact = (i128::from(bearing.cents()) * PARTS_PER_CENT + compounded)
                    * i128::from(rate.apr.millionths());
                *so_far += exact;

                let total = Accrued::among(&mut accrued, slice, rate, apart);
                let before = total.charge.amount;
                total.exact += exact;
                total.charge.amount = Money::from_ratio(total.exact, DAILY_DIVISOR * PARTS_PER_CENT);
                total.charge.balance_days += bearing + Money::from_ratio(compounded, PARTS_PER_CENT);
                if let Some(lines) = explanation.as_deref_mut() {
                    let millionths_of_cent =
                        divide_half_up(exact, DAILY_DIVISOR * PARTS_PER_CENT / 1_000_000);
                    lines.push(DayLine {
                        day: index,
                        balance_type: slice.kind,
                        rate,
                        grace,
                        owed,
                        balance: bearing,
                        accrual: Exact(Decimal::from_i128_with_scale(millionths_of_cent, 8)),
                        amount: total.charge.amount - before,
                    });
                }
            }
        }
        accrued.sort_by_key(|accrued| accrued.charge.slice.kind);
        accrued
    }

    /// Each balance that has a line on this day. Purchases always have one.
    fn balances_on(&self, index: u32, cycle_type: CycleType) -> impl Iterator<Item = DayBalance> {
        let day = &self.days[index as usize];
        let carried = day.carried.owed.iter().filter(|share| share.slice.kind == BalanceType::Purchase);
        let mut slices: BTreeSet<_> = day
            .balances
            .owed
            .iter()
            .chain(carried)
            .map(|share| share.slice.with_part(Part::Interest))
            .collect();
        if slices.iter().all(|slice| slice.kind != BalanceType::Purchase) {
            slices.insert(self.sheet.pricing.terms.slice(BalanceType::Purchase, Part::Interest, day.ends_at));
        }
        slices.into_iter().map(move |slice| {
            let grace = grace_of(slice.kind, cycle_type, day.options.grace_reactivation);
            let parts = Part::ALL.map(|part| slice.with_part(part));
            let owed = parts.iter().map(|part| day.balances.of(*part)).sum();
            let bearing =
                parts.iter().map(|part| self.bearing(*part, grace, index)).sum::<Money>().at_least_zero();
            DayBalance { slice, apart: None, grace, owed, bearing }
        })
    }

    /// The lost disputes that bear interest on this day. Payments reach them last (12 CFR 1026.53), so they
    /// are lowered only by what has been paid beyond everything else. While a dispute is open, new purchases can
    /// use that up again, since the holder sees it as a credit balance.
    fn apart_on(&self, index: u32) -> impl Iterator<Item = DayBalance> {
        let day = &self.days[index as usize];
        let on = self.sheet.period.day(index);
        let mut surplus = day.balances.surplus;
        let bearing_interest =
            self.sheet.standing.apart.iter().enumerate().filter(|(_, apart)| !apart.in_grace);
        bearing_interest.filter_map(move |(position, apart)| {
            let repaid = day.repaid[position];
            let covered = surplus.min(repaid.leaves(apart, on));
            surplus -= covered;
            let owed = repaid.leaves(apart, on) - covered;
            let parts =
                [Part::Interest, Part::Principal].into_iter().filter(|it| !day.options.exempt.contains(it));
            let not_exempt: Money = parts.map(|part| apart.part_on(part, on)).sum();
            let bearing = (not_exempt - repaid.refunded).min(owed).at_least_zero();
            let slice = apart.loss.slice.with_part(Part::Interest);
            let balance =
                DayBalance { slice, apart: Some(position), grace: Grace::LostDispute, owed, bearing };
            owed.is_positive().then_some(balance)
        })
    }

    /// How much of a slice bears interest at the end of a day. It is negative where later credits exceed the
    /// slice, so that they count against the other parts of its balance.
    fn bearing(&self, slice: Slice, grace: Grace, index: u32) -> Money {
        let day = &self.days[index as usize];
        match grace {
            _ if day.options.exempt.contains(&slice.part) => Money::ZERO,
            Grace::Applies | Grace::ReturningWaived => Money::ZERO,
            Grace::Lost | Grace::ReturningAfterFullCycle | Grace::NeverApplies | Grace::LostDispute => {
                day.balances.of(slice)
            }
            Grace::Returning => day.carried.of(slice).min(day.balances.of(slice)),
            // What is repaid within the grace period bears no interest at all (12 CFR 1026.54).
            Grace::JustLost => {
                let due_day = self.sheet.period.due_day() as usize;
                let until_due = self.days.iter().take(due_day + 1).skip(index as usize + 1);
                day.balances.of(slice) - until_due.map(|later| amount_of(&later.credited, slice)).sum()
            }
        }
    }

    fn rate(&self, slice: Slice, instant: Timestamp) -> Rate {
        self.sheet.pricing.rate(slice, instant, self.sheet.period.cycle.closes_at)
    }

    fn effective_apr(&self, slice: Slice, instant: Timestamp, options: &InterestOptions) -> Percent {
        if options.exempt.contains(&slice.part) { Percent::default() } else { self.rate(slice, instant).apr }
    }
}

impl Accrued {
    /// The total to which a day of this slice at this rate belongs, which is added if it is the first.
    fn among(totals: &mut Vec<Self>, slice: Slice, rate: Rate, apart: Option<usize>) -> &mut Self {
        let is_same =
            |it: &Self| it.charge.slice.kind == slice.kind && it.charge.rate == rate && it.apart == apart;
        let index = totals.iter().position(is_same).unwrap_or_else(|| {
            let charge = InterestCharge { slice, rate, balance_days: Money::ZERO, amount: Money::ZERO };
            totals.push(Self { charge, apart, exact: 0 });
            totals.len() - 1
        });
        &mut totals[index]
    }
}
