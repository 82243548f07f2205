//! One cycle's bill: its charges, its arrears and, once it has closed, what the next cycle inherits.

use super::arrears::{Arrears, limit_to};
use super::interest::{Accrual, Accrued};
use super::minimum::Unpaid;
use super::rates::Pricing;
use super::waivers::Gross;
use super::worksheet::Worksheet;
use crate::credit::model::activity::Flow;
use crate::credit::model::balances::{BalanceType, Balances, Part, Share};
use crate::credit::model::charge::ChargeKind;
use crate::credit::model::cycle::Cycle;
use crate::credit::model::delinquency::Sanction;
use crate::credit::model::dispute::Loss;
use crate::credit::model::interest::{CycleType, InterestCharge};
use crate::credit::model::period::{CloseTerms, Period};
use crate::credit::model::standing::{ArrearsHistory, Due, Forgiven, Printed, Standing, total_of};
use crate::limits::BALANCE_MAX;
use crate::values::clock::Timestamp;
use crate::values::money::Money;

pub use super::worksheet::Computed;

#[derive(Clone, Debug)]
pub struct Bill {
    pub opening: Standing,
    pub charges: Vec<Computed>,
    /// All that is owed at the close, or so far.
    pub owed: Money,
    pub cycle_type: CycleType,
    pub is_paid_in_full: bool,
    /// What is left of the last statement's balance, as that is known now.
    pub unpaid_balance: Money,
    /// What is left of the last statement, but no more than it printed.
    pub unpaid_as_billed: Unpaid,
    pub arrears: Arrears,
    pub history: ArrearsHistory,
    pub next_sanction: Option<Sanction>,
    pub first_year_room: Money,
    pub closing: Option<Closing>,
}

#[derive(Clone, Debug)]
pub struct Closing {
    pub interest: Vec<InterestCharge>,
    /// The interest that joined the balance in this cycle, less the interest forgiven in it.
    pub interest_added: Money,
    pub next: Standing,
}

impl Bill {
    /// `never_charged` are disputed amounts to leave out of the cycle.
    pub(super) fn of(
        period: &Period,
        opening: Standing,
        never_charged: &[Loss],
        pricing: Pricing,
        as_of: Timestamp,
    ) -> Self {
        let mut sheet = Worksheet::new(period, opening.clone(), pricing);
        sheet.complete_activity(never_charged);
        let mut progress = sheet.follow_arrears(as_of);
        sheet.charge_levied_fees();
        let late_fee = sheet.charge_late_fee();
        let penalized_returns = sheet.charge_return_fees();

        let cycle_type = sheet.cycle_type();
        let is_paid_in_full = sheet.is_paid_in_full();
        let unpaid_balance = sheet.unpaid_after(u32::MAX).balance;
        let unpaid_as_billed = sheet.unpaid_as_billed_after(u32::MAX);
        let closed = period.at_close.as_ref().map(|terms| {
            (terms, sheet.charge_at_close(terms, late_fee, penalized_returns, progress.overpaid))
        });
        let main_balance = match &closed {
            Some((_, closed)) => closed.balances.total(),
            None => sheet.standing.balances.total() + sheet.activity.net() + late_fee + sheet.misbilled(),
        };
        let owed = main_balance + sheet.standing.apart.iter().map(|it| it.owed_on(sheet.last_day())).sum();
        sheet.settle_charged_off(&mut progress, owed);

        let mut missed = progress.dues;
        let pending = missed.pop_if(|due| period.pending_due_date() == Some(due.due_at));
        Self {
            opening,
            charges: std::mem::take(&mut sheet.charges),
            owed,
            cycle_type,
            is_paid_in_full,
            unpaid_balance,
            unpaid_as_billed,
            arrears: Arrears {
                missed: missed.clone(),
                not_yet_due: pending.map_or(Money::ZERO, |due| due.amount),
            },
            history: sheet.standing.arrears,
            next_sanction: progress.next_sanction,
            first_year_room: sheet.standing.first_year.left,
            closing: closed.map(|(terms, closed)| sheet.hand_over(terms, closed, missed)),
        }
    }

    pub fn charge(&self, kind: ChargeKind) -> Option<&Computed> {
        self.charges.iter().find(|charge| charge.kind == kind)
    }

    /// What the journal should hold for a charge of `period`, which is the one that this bill was made from.
    pub fn amount(&self, period: &Period, kind: ChargeKind) -> Money {
        let misbilled = period.charge(kind).map_or(Money::ZERO, |charge| charge.misbilled);
        self.charge(kind).map_or(Money::ZERO, |charge| charge.amount) + misbilled
    }

    /// The charges for which the journal holds another amount.
    pub fn differences(&self, period: &Period) -> Vec<Difference> {
        let only_computed =
            self.charges.iter().map(|it| it.kind).filter(|kind| period.charge(*kind).is_none());
        let kinds = period.charges.iter().map(|charge| charge.kind).chain(only_computed);
        kinds
            .map(|kind| Difference { kind, posted: period.posted(kind), computed: self.amount(period, kind) })
            .filter(|difference| difference.posted != difference.computed)
            .collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Difference {
    pub kind: ChargeKind,
    pub posted: Money,
    pub computed: Money,
}

/// The balances at a close, and the interest in them.
struct Closed {
    balances: Balances,
    interest: Vec<InterestCharge>,
}

impl Worksheet<'_> {
    /// Adds to the period's own debits and credits those that follow from other facts.
    pub fn complete_activity(&mut self, never_charged: &[Loss]) {
        self.leave_out(never_charged);
        self.place_losses(never_charged);
        self.count_forgiven();
        self.take_back_cash_back();
    }

    fn misbilled(&self) -> Money {
        self.period.charges.iter().map(|charge| charge.misbilled).sum()
    }

    fn charge_at_close(
        &mut self,
        terms: &CloseTerms,
        late_fee: Money,
        penalized_returns: Money,
        overpaid: Money,
    ) -> Closed {
        let Cycle { closes_at, .. } = self.period.cycle;
        let accrual = Accrual::new(self, self.period.cycle.day_count());
        let mut balances = accrual.closing_balances();
        let mut accrued = if self.is_charged_off_by(closes_at) { Vec::new() } else { accrual.accrue(None) };
        let repaid_apart = accrual.repaid_apart();
        let fees = self.activity.totals().iter().filter(|total| matches!(total.flow, Flow::Fee(_)));
        let before_charges = balances.total() - fees.map(|total| total.impact).sum();

        let minimum_interest_fee = self.charge_interest(terms, &mut accrued, &mut balances);
        let over_limit_fee = self.charge_over_limit_fee(terms.over_limit, before_charges - penalized_returns);
        balances.debit(self.fee_slice(closes_at), late_fee + minimum_interest_fee + over_limit_fee);
        for charge in self.period.charges.iter().filter(|charge| !charge.misbilled.is_zero()) {
            let slice = match charge.kind {
                ChargeKind::Interest(kind) => self.pricing.terms.slice(kind, Part::Interest, closes_at),
                _ => self.fee_slice(closes_at),
            };
            balances.debit(slice, charge.misbilled);
        }
        self.rejoin(&mut balances, overpaid);
        for Share { slice, amount } in repaid_apart {
            balances.credit_first_to(slice, amount);
        }
        Closed { balances, interest: accrued.into_iter().map(|accrued| accrued.charge).collect() }
    }

    /// Adds the interest to the balances that bore it. Interest under the minimum is charged wholly as a fee
    /// instead (12 CFR 1026.7(b)(6)), and this gives the amount of that fee which joins the balance.
    fn charge_interest(
        &mut self,
        terms: &CloseTerms,
        accrued: &mut [Accrued],
        balances: &mut Balances,
    ) -> Money {
        let closes_at = self.period.cycle.closes_at;
        let ceiling = if terms.is_first_year { self.standing.first_year.left } else { BALANCE_MAX };
        let least = terms.minimum_interest.unwrap_or_default().min(ceiling);
        let interest: Money = accrued.iter().filter(|it| it.apart.is_none()).map(|it| it.charge.amount).sum();
        let is_under_minimum = interest.is_positive() && interest < least;
        for Accrued { charge, apart, .. } in accrued.iter_mut() {
            match apart {
                Some(index) => self.standing.apart[*index].interest += charge.amount,
                None if is_under_minimum => charge.amount = Money::ZERO,
                None => {
                    charge.amount = charge.amount.min((BALANCE_MAX - balances.total()).at_least_zero());
                    balances.debit(charge.slice, charge.amount);
                    self.interest_added += charge.amount;
                }
            }
        }

        // The interest and the fee stand in for each other, so a waiver of one also forgives the other.
        let mut unused = vec![ChargeKind::MinimumInterestFee];
        for kind in BalanceType::ALL {
            let of_kind = |it: &&Accrued| it.charge.slice.kind == kind && it.charge.amount.is_positive();
            let charged: Vec<_> = accrued.iter().filter(of_kind).copied().collect();
            let mut waived = vec![ChargeKind::Interest(kind)];
            if charged.is_empty() {
                unused.extend(waived);
                continue;
            }
            if !is_under_minimum {
                waived.extend(unused.extract_if(.., |kind| *kind == ChargeKind::MinimumInterestFee));
            }
            self.waive_interest(kind, &charged, &waived, balances);
        }
        if !is_under_minimum {
            return Money::ZERO;
        }
        let fee = Gross::new(ChargeKind::MinimumInterestFee, least, self.fee_slice(closes_at));
        let fee = Gross { ceiling, is_capped: terms.is_first_year, ..fee };
        let forgiven = self.enter(&fee, &self.waivers_of(&unused));
        least + self.forgive(forgiven)
    }

    /// Enters the interest of one balance type with the waivers of the `waived` charges. Those forgive the
    /// interest of the main balance first, and then that of a balance apart.
    fn waive_interest(
        &mut self,
        kind: BalanceType,
        charged: &[Accrued],
        waived: &[ChargeKind],
        balances: &mut Balances,
    ) {
        let total = charged.iter().map(|it| it.charge.amount).sum();
        let gross = Gross::new(ChargeKind::Interest(kind), total, charged[0].charge.slice);
        let mut forgiven = self.enter(&gross, &self.waivers_of(waived));
        // No minimum includes the interest of a balance that stays apart.
        let stays_apart = |index: usize| self.standing.apart[index].loss.lost_on.cycle > self.number();
        self.interest_and_fees -= charged
            .iter()
            .filter(|it| it.apart.is_some_and(stays_apart))
            .map(|it| it.charge.amount)
            .sum::<Money>();
        if let Some(index) = charged.iter().find_map(|it| it.apart) {
            let main: Money = charged.iter().filter(|it| it.apart.is_none()).map(|it| it.charge.amount).sum();
            let beyond_main = |change: Money| (change + main).min(Money::ZERO);
            let mut so_far = Money::ZERO;
            for forgiven in &mut forgiven {
                let change = beyond_main(so_far + forgiven.change) - beyond_main(so_far);
                so_far += forgiven.change;
                forgiven.change -= change;
                self.standing.apart[index].forgiven.push(Forgiven { change, ..*forgiven });
            }
        }
        let at_once = self.forgive(forgiven);
        balances.debit(gross.slice, at_once);
        self.interest_added += at_once;
    }

    /// Makes the next cycle's opening. `dues` are the minimums that are still unpaid.
    fn hand_over(
        self,
        terms: &CloseTerms,
        Closed { balances, interest }: Closed,
        mut dues: Vec<Due>,
    ) -> Closing {
        let closes_at = self.period.cycle.closes_at;
        let balance = balances.total();
        limit_to(&mut dues, balance);
        let past_due = total_of(&dues);
        let minimum = terms.formula.minimum(balance, self.interest_and_fees, past_due);
        let is_charged_off = self.is_charged_off_by(closes_at);
        let to_print =
            if is_charged_off { Printed::default() } else { Printed { balance, minimum, past_due } };
        let printed = self.period.printed.unwrap_or(to_print);

        // A holder is asked for no more than the statement printed, whatever is learned afterwards.
        let base = (minimum - past_due).min(printed.minimum - printed.past_due);
        if base.is_positive() && !is_charged_off {
            dues.push(Due { closed_at: closes_at, due_at: terms.next_due.at, amount: base });
        }
        let one_before_unpaid = !self.is_paid_in_full();
        let minimum_last_due = self.standing.due.map(|_| self.minimum_as_billed());
        let due = Some(terms.next_due);
        let next =
            Standing { balances, dues, due, one_before_unpaid, printed, minimum_last_due, ..self.standing };
        Closing { interest, interest_added: self.interest_added, next }
    }
}
