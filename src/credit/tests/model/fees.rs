//! Fees, their caps, and waivers.

use std::collections::BTreeMap;
use std::ops::Range;

use chrono::{Months, NaiveDate};

use super::Model;
use super::debts::{Debt, Movement, Part, Way};
use super::facts::{Balance, Charge, Deed, FactId, rounded};
use super::life::{Life, Month};

const FIRST_SAFE_HARBOR: i64 = 3000;
const REPEAT_SAFE_HARBOR: i64 = 4100;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct NewFee {
    pub day: NaiveDate,
    pub balance: Balance,
    pub cents: i64,
    /// Whether it joins the balance after the interest, which decides what a surplus covers.
    pub is_added_last: bool,
}

/// What one waiver takes off one charge.
#[derive(Clone, Copy)]
pub struct Forgiven {
    pub waiver: FactId,
    pub day: NaiveDate,
    pub debt: Debt,
    pub cents: i64,
}

/// The fees that count toward the first year's cap.
#[derive(Clone, Default)]
pub struct FirstYear {
    charged: i64,
    forgiven: Vec<Forgiven>,
}

#[derive(Clone, Copy)]
enum Penalty {
    Late,
    ReturnedPayment,
    OverLimit,
}

/// The last cycle in which each [`Penalty`] was charged.
pub type Penalties = [Option<usize>; 3];

impl Model {
    /// What the waivers that name any of these charges forgive of a range of cents. They start from cent 0.
    pub fn forgiven(&self, names: &[Charge], debt: Debt, range: Range<i64>) -> Vec<Forgiven> {
        let mut forgiven = Vec::new();
        let mut asked = 0;
        for (waiver, fact) in self.numbered_facts() {
            if let Deed::Waive { charge, cents } = fact.deed
                && names.contains(&charge)
            {
                let before = asked.clamp(range.start, range.end);
                asked += cents;
                let after = asked.clamp(range.start, range.end);
                forgiven.push(Forgiven { waiver, day: fact.day, debt, cents: after - before });
            }
        }
        forgiven
    }
}

impl Life<'_> {
    /// Turns the waivers of earlier cycles' charges into this cycle's credits.
    pub fn count_waivers(&mut self, month: &mut Month) {
        let mut credits = BTreeMap::<(NaiveDate, Debt), i64>::new();
        for forgiven in self.to_forgive.extract_if(.., |it| it.day <= month.cycle.last) {
            *credits.entry((forgiven.day, forgiven.debt)).or_default() += forgiven.cents;
        }
        for ((day, debt), cents) in credits {
            let way = if cents < 0 { Way::CreditUndone(debt) } else { Way::LinkedCredit(debt) };
            month.movements.push(Movement { day, way, cents: cents.abs() });
            self.net.add(debt.1, -cents);
            if debt.1 == Part::Interest {
                self.main_interest -= cents;
            }
        }
        for apart in &self.apart {
            for forgiven in apart.to_forgive.iter().filter(|it| month.cycle.contains(it.day)) {
                self.net.add(forgiven.debt.1, -forgiven.cents);
            }
        }
    }

    /// The first of `names` is the fee's own. The waivers of the others apply to it as well.
    pub fn charge_fee(
        &mut self,
        month: &mut Month,
        names: &[Charge],
        day: NaiveDate,
        balance: Balance,
        cents: i64,
    ) {
        let mut forgiven = self.model.forgiven(names, (balance, Part::Fees), 0..cents);
        let is_penalty =
            matches!(names[0], Charge::Late(_) | Charge::OverLimit(_) | Charge::ReturnedPayment { .. });
        if !is_penalty {
            self.first_year.charged += cents;
            self.first_year.forgiven.extend(&forgiven);
        }
        month.gross += cents;

        // A waiver in the fee's own cycle comes off the fee, and is no credit.
        self.to_forgive.extend(forgiven.extract_if(.., |it| it.day > month.cycle.last));
        let cents = cents - forgiven.iter().map(|it| it.cents).sum::<i64>();
        let is_added_last =
            matches!(names[0], Charge::Late(_) | Charge::OverLimit(_) | Charge::MinimumInterest(_));
        month.fees.push(NewFee { day, balance, cents, is_added_last });
        self.net.fees += cents;
    }

    pub fn add_fees_to_debts(&mut self, month: &mut Month, is_wanted: fn(&NewFee) -> bool) {
        month.fees.sort();
        for fee in month.fees.iter().filter(|fee| is_wanted(fee)) {
            self.debts.raise((fee.balance, Part::Fees), fee.cents);
        }
    }

    /// How much of a fee fits. Waivers make room for it if they came by its day and before the fact `next`.
    pub fn under_first_year_cap(&self, cents: i64, day: NaiveDate, next: FactId) -> i64 {
        let terms = &self.model.terms;
        if day >= terms.opened + Months::new(12) {
            return cents;
        }
        let earlier = self.first_year.forgiven.iter().filter(|it| it.day <= day && it.waiver < next);
        let used = self.first_year.charged - earlier.map(|it| it.cents).sum::<i64>();
        cents.min(terms.limit / 4 - used)
    }

    pub fn charge_transaction_fees(&mut self, month: &mut Month, spending: FactId) {
        let terms = &self.model.terms;
        let fact = self.model.facts[spending];
        let Deed::Spend { balance, cents, is_foreign } = fact.deed else { return };
        let own_rate = match balance {
            Balance::Purchases => 0,
            Balance::Cash => terms.cash_fee_rate,
            Balance::Transfers => terms.transfer_fee_rate,
        };
        let foreign_rate = if is_foreign { terms.foreign_fee_rate } else { 0 };
        for (name, rate) in
            [(Charge::CashOrTransfer { spending }, own_rate), (Charge::Foreign { spending }, foreign_rate)]
        {
            let whole = rounded(cents * rate, 100 * 100);
            let won = rounded(whole * self.model.won(spending), cents);
            let fee = self.under_first_year_cap(whole - won, fact.day, spending);
            self.charge_fee(month, &[name], fact.day, balance, fee);
        }
    }

    pub fn charge_periodic_fees(&mut self, month: &mut Month) {
        let terms = &self.model.terms;
        let cycle = month.cycle;
        let annual_fee = if cycle.number.is_multiple_of(12) { terms.annual_fee } else { 0 };
        for (name, cents) in
            [(Charge::Annual(cycle.number), annual_fee), (Charge::Monthly(cycle.number), terms.monthly_fee)]
        {
            let fee = self.under_first_year_cap(cents, cycle.last, self.model.facts.len());
            self.charge_fee(month, &[name], cycle.last, Balance::Purchases, fee);
        }
    }

    /// Charges at most the safe harbor, and says whether there was a fee.
    fn penalize(
        &mut self,
        month: &mut Month,
        penalty: Penalty,
        name: Charge,
        day: NaiveDate,
        cents: i64,
    ) -> bool {
        if cents == 0 {
            return false;
        }
        let last = self.penalties[penalty as usize].replace(month.cycle.number);
        let is_repeat = last.is_some_and(|last| month.cycle.number - last <= 6);
        let safe_harbor = if is_repeat { REPEAT_SAFE_HARBOR } else { FIRST_SAFE_HARBOR };
        self.charge_fee(month, &[name], day, Balance::Purchases, cents.min(safe_harbor));
        true
    }

    pub fn charge_late_fee(&mut self, month: &mut Month) {
        let cycle = month.cycle;
        let unpaid_as_known = month.unpaid(self.bill.minimum, self.bill.balance, cycle.due);
        let unpaid_as_printed = month.unpaid(month.printed.minimum, month.printed.closing, cycle.due);
        if unpaid_as_known == 0 || unpaid_as_printed == 0 {
            return;
        }
        let fee = self.model.terms.late_fee.min(self.minimum_as_billed(month));
        if self.penalize(month, Penalty::Late, Charge::Late(cycle.number), cycle.due, fee) {
            self.late_cycles.insert(cycle.number, unpaid_as_known.min(unpaid_as_printed));
        }
    }

    /// Gives the sum of the payments that were out during this cycle and whose return brings a penalty.
    pub fn charge_returned_payment_fees(&mut self, month: &mut Month) -> i64 {
        let model = self.model;
        let cycle = month.cycle;
        let mut penalized = 0;
        for returned in model.facts.iter().filter(|fact| fact.day >= cycle.first) {
            let Deed::Return { payment } = returned.deed else { continue };
            let paid = model.facts[payment];
            let Deed::Pay { cents, is_retry } = paid.deed else { continue };
            if paid.day > cycle.last {
                continue;
            }
            let paid_in = model.terms.cycle_of(paid.day);
            let scheduled = if is_retry { 0 } else { model.terms.returned_payment_fee };
            let brings_penalty = if let Some(&missing) = self.late_cycles.get(&paid_in.number) {
                // The late fee is its penalty, unless the returned payments would not have prevented that.
                let is_on_time = |day| (paid_in.first..=paid_in.due).contains(&day);
                let lost =
                    model.numbered_facts().filter(|(id, it)| model.is_returned(*id) && is_on_time(it.day));
                is_on_time(paid.day) && lost.map(|(id, _)| model.cents(id)).sum::<i64>() >= missing
            } else if returned.day > cycle.last {
                scheduled > 0
            } else {
                // The first due date is in cycle 1, and until it passes its minimum is the cap.
                let is_before_due_date = cycle.number > 1 && returned.day <= cycle.due;
                let minimum =
                    if is_before_due_date { self.bill.minimum_before } else { self.minimum_as_billed(month) };
                let name = Charge::ReturnedPayment { payment };
                self.penalize(month, Penalty::ReturnedPayment, name, returned.day, scheduled.min(minimum))
            };
            if brings_penalty {
                penalized += cents;
            }
        }
        penalized
    }

    pub fn charge_over_limit_fee(&mut self, month: &mut Month, excess: i64) {
        let cycle = month.cycle;
        self.cycles_over_limit = if excess > 0 { self.cycles_over_limit + 1 } else { 0 };
        if (1..=3).contains(&self.cycles_over_limit) {
            let fee = self.model.terms.over_limit_fee.min(excess);
            self.penalize(month, Penalty::OverLimit, Charge::OverLimit(cycle.number), cycle.last, fee);
        }
    }
}
