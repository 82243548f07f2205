//! Fees and their caps, and the cash back that refunds take back.

use super::waivers::Gross;
use super::worksheet::{Computed, Worksheet};
use crate::credit::model::activity::{CycleDay, Flow};
use crate::credit::model::charge::{Charge, ChargeKind, Levied, Levy, Return};
use crate::credit::model::fee::Penalty;
use crate::credit::model::period::OverLimit;
use crate::credit::model::standing::{FirstYearRoom, LatePayment};
use crate::limits::BALANCE_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Money;

/// A second penalty within this many cycles may cost more (12 CFR 1026.52(b)(1)(ii)(B)).
const REPEAT_WINDOW_CYCLES: u32 = 6;
/// An over-limit fee may be charged for this many cycles in a row (12 CFR 1026.56(j)(1)).
const OVER_LIMIT_CYCLES_MAX: u32 = 3;

/// A levy with the name of its charge.
struct NamedLevy {
    sequence: i64,
    levied: Levied,
    levy: Levy,
}

impl NamedLevy {
    fn kind(&self) -> ChargeKind {
        ChargeKind::Levy { sequence: self.sequence, levied: self.levied }
    }
}

impl Penalty {
    /// A penalty may exceed neither the amount of the violation nor the safe harbor (12 CFR 1026.52(b)).
    fn ceiling(self, violation: Money, cycle: u32, last_charged_cycle: Option<u32>) -> Money {
        let is_repeat = last_charged_cycle.is_some_and(|last| cycle - last <= REPEAT_WINDOW_CYCLES);
        violation.min(if is_repeat { self.repeat_cap } else { self.first_cap })
    }

    pub fn amount(self, violation: Money, cycle: u32, last_charged_cycle: Option<u32>) -> Money {
        self.rate.on(violation).min(self.ceiling(violation, cycle, last_charged_cycle))
    }
}

impl FirstYearRoom {
    /// In the first year, required fees stop at a quarter of the opening limit (12 CFR 1026.52(a)).
    pub fn for_limit(credit_limit: Money) -> Self {
        Self { left: Money::from_cents(credit_limit.cents() / 4), freed: Vec::new() }
    }

    /// Adds the room that waivers have made before this day and entry.
    pub(super) fn free_before(&mut self, on: CycleDay, sequence: i64) {
        for freed in self.freed.extract_if(.., |freed| (freed.on, freed.sequence) < (on, sequence)) {
            self.left += freed.amount;
        }
    }
}

impl Worksheet<'_> {
    fn levies(&self) -> Vec<NamedLevy> {
        let named = |charge: &Charge| match (charge.kind, charge.levy) {
            (ChargeKind::Levy { sequence, levied }, Some(levy)) => Some(NamedLevy { sequence, levied, levy }),
            _ => None,
        };
        let mut levies: Vec<_> = self.period.charges.iter().filter_map(named).collect();
        levies.sort_by_key(|named| (named.levy.day, named.sequence));
        levies
    }

    /// No more cash back is taken back than has been earned by the day of the refund.
    pub fn take_back_cash_back(&mut self) {
        let period = self.period;
        let earned_through = |day| {
            let totals = period.activity.totals().iter();
            -totals.filter(|it| it.flow == Flow::CashBack && it.day <= day).map(|it| it.impact).sum::<Money>()
        };
        let mut left = self.standing.cash_back_earned;
        for named in self.levies() {
            let Levy { day, slice, asked, .. } = named.levy;
            let flow = match named.levied {
                Levied::NewCashBack => Flow::CashBack,
                Levied::CashBack => Flow::RewardReversal(slice),
                Levied::Fee(_) => continue,
            };
            let amount = asked.min((left + earned_through(day)).at_least_zero());
            left -= amount;
            self.activity.record(period.day(day).with(flow), amount);
            self.charges.push(Computed {
                kind: named.kind(),
                amount,
                ceiling: amount,
                violation: Money::ZERO,
            });
        }
        self.standing.cash_back_earned = left + earned_through(u32::MAX);
    }

    /// Fees on transactions, periodic fees and fees by request, in order, each cut to the room that is left.
    pub fn charge_levied_fees(&mut self) {
        for named in self.levies().into_iter().filter(|named| matches!(named.levied, Levied::Fee(_))) {
            let Levy { day, slice, asked, is_capped } = named.levy;
            self.standing.first_year.free_before(self.period.day(day), named.sequence);
            if self.is_sanctioned_by(|| self.start_of(day)) {
                continue;
            }
            let ceiling = if is_capped { self.standing.first_year.left } else { BALANCE_MAX };
            let fee = Gross { ceiling, is_capped, ..Gross::new(named.kind(), asked.min(ceiling), slice) };
            let amount = self.charge(&fee);
            self.activity.record(self.period.day(day).min(self.last_day()).with(Flow::Fee(slice)), amount);
        }
        self.standing.first_year.free_before(self.last_day(), i64::MAX);
    }

    /// Whether the settings had charged the account off by then. After a charge-off by request, no fee is
    /// even asked for.
    fn is_sanctioned_by(&self, instant: impl FnOnce() -> Timestamp) -> bool {
        self.standing.arrears.charged_off.is_some_and(|it| !it.by_request && it.at <= instant())
    }

    /// The fee needs both the minimum as known now and the one printed to be unpaid, and is at most the
    /// lesser of them, even if part was paid. Gives the amount that joins the balance at the close.
    pub fn charge_late_fee(&mut self) -> Money {
        let scheduled = self.period.at_due_date.as_ref().and_then(|terms| terms.late_fee);
        let (Some(penalty), Some(due_at)) = (scheduled, self.period.due_at()) else { return Money::ZERO };
        let unpaid = self.unpaid_as_billed_after(self.period.due_day()).minimum;
        if self.is_charged_off_by(due_at) || unpaid.is_zero() {
            return Money::ZERO;
        }
        let last_charged = self.standing.penalties.late;
        let fee = self.penalty(ChargeKind::LateFee, penalty, self.minimum_as_billed(), last_charged, due_at);
        if fee.amount.is_positive() {
            self.note_late_payments(unpaid);
            self.standing.penalties.late = Some(self.number());
        }
        self.charge(&Gross { slice: self.fee_slice(self.period.cycle.closes_at), ..fee })
    }

    /// Remembers the returned payments that were for this cycle's minimum, of which `unpaid` was missing.
    fn note_late_payments(&mut self, unpaid: Money) {
        let due_on = self.period.day(self.period.due_day());
        let is_on_time = |returned: &Return| returned.paid_on.is_some_and(|on| on <= due_on);
        let paid_now =
            self.period.returns.iter().filter(|it| it.paid_on.is_some_and(|on| on.cycle == due_on.cycle));
        let on_time: Money =
            paid_now.clone().filter(|it| is_on_time(it)).map(|returned| returned.amount).sum();
        self.standing.late_payments.extend(paid_now.map(|returned| LatePayment {
            ordinal: returned.ordinal,
            brought_fee: is_on_time(returned) && on_time >= unpaid,
        }));
    }

    /// One event brings one penalty (12 CFR 1026.52(b)(2)(ii)), so a payment has no fee of its own if the
    /// minimum that it was for drew a late fee. Gives the sum of the returned payments that did bring a penalty.
    pub fn charge_return_fees(&mut self) -> Money {
        let mut penalized = Money::ZERO;
        for returned in &self.period.returns {
            let late = self.standing.late_payments.iter().find(|late| late.ordinal == returned.ordinal);
            let brought_penalty = if let Some(late) = late {
                late.brought_fee
            } else if returned.returned_on.cycle == self.number() {
                self.charge_return_fee(returned)
            } else {
                // Its fee falls in a later cycle.
                returned.fee.is_some()
            };
            if brought_penalty {
                penalized += returned.amount;
            }
        }
        let number = self.number();
        let still_out = |late: &LatePayment| {
            self.period.returns.iter().any(|it| it.ordinal == late.ordinal && it.returned_on.cycle > number)
        };
        self.standing.late_payments.retain(still_out);
        penalized
    }

    /// The fee is at most the minimum whose due date last passed or, before any has, that of the latest
    /// statement (comment 52(b)(2)(i)-2). Says whether there is one.
    fn charge_return_fee(&mut self, returned: &Return) -> bool {
        let Some(penalty) = returned.fee.filter(|_| !self.is_sanctioned_by(|| returned.returned_at)) else {
            return false;
        };
        let is_past_due_date = self.period.due_at().is_some_and(|due_at| due_at < returned.returned_at);
        let earlier = self.standing.minimum_last_due.filter(|_| !is_past_due_date);
        let minimum = earlier.unwrap_or_else(|| self.minimum_as_billed());
        let kind = ChargeKind::ReturnedPaymentFee(returned.ordinal);
        let fee =
            self.penalty(kind, penalty, minimum, self.standing.penalties.returned, returned.returned_at);
        if fee.amount.is_positive() {
            self.standing.penalties.returned = Some(self.number());
        }
        let amount = self.charge(&fee);
        self.activity.record(returned.returned_on.with(Flow::Fee(fee.slice)), amount);
        fee.amount.is_positive()
    }

    /// The fee is at most the excess (12 CFR 1026.52(b)(2)). `balance` leaves out the cycle's own interest and
    /// fees (.56(j)), and the returned payments that have had their penalty. Gives the amount that joins the balance.
    pub fn charge_over_limit_fee(&mut self, over_limit: Option<OverLimit>, balance: Money) -> Money {
        let closes_at = self.period.cycle.closes_at;
        let Some(OverLimit { credit_limit, fee }) = over_limit.filter(|it| balance > it.credit_limit) else {
            self.standing.over_limit_cycles = 0;
            return Money::ZERO;
        };
        self.standing.over_limit_cycles += 1;
        if self.standing.over_limit_cycles > OVER_LIMIT_CYCLES_MAX || self.is_charged_off_by(closes_at) {
            return Money::ZERO;
        }
        let last_charged = self.standing.penalties.over_limit;
        let fee =
            self.penalty(ChargeKind::OverLimitFee, fee, balance - credit_limit, last_charged, closes_at);
        if fee.amount.is_positive() {
            self.standing.penalties.over_limit = Some(self.number());
        }
        self.charge(&fee)
    }

    fn penalty(
        &self,
        kind: ChargeKind,
        penalty: Penalty,
        violation: Money,
        last_charged_cycle: Option<u32>,
        at: Timestamp,
    ) -> Gross {
        let amount = penalty.amount(violation, self.number(), last_charged_cycle);
        let ceiling = penalty.ceiling(violation, self.number(), last_charged_cycle);
        Gross { ceiling, violation, ..Gross::new(kind, amount, self.fee_slice(at)) }
    }
}
