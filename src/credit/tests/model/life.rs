//! An account's life, cycle by cycle from its first day, with what is known now.

use std::collections::BTreeMap;

use chrono::NaiveDate;

use super::debts::{Debts, Movement, Part, Way};
use super::disputes::Apart;
use super::facts::{Cycle, Deed, FactId, Loss, rounded};
use super::fees::{FirstYear, Forgiven, NewFee, Penalties};
use super::{Figures, Grace, Model};

const MINIMUM_FLOOR: i64 = 2500;

/// The last statement, as it is known now.
#[derive(Clone, Copy, Default)]
pub struct Bill {
    /// That of the cycle which it closed.
    pub grace: Grace,
    pub balance: i64,
    pub past_due: i64,
    pub minimum: i64,
    /// The minimum of the statement before it, as billed.
    pub minimum_before: i64,
}

impl Bill {
    pub fn was_one_before_paid(&self) -> bool {
        matches!(self.grace, Grace::Transacting | Grace::EndRevolving)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Charged {
    pub interest: i64,
    pub fees: i64,
}

impl Charged {
    pub fn add(&mut self, part: Part, cents: i64) {
        match part {
            Part::Interest => self.interest += cents,
            _ => self.fees += cents,
        }
    }
}

pub struct Life<'a> {
    pub model: &'a Model,
    /// The losses that this life knows of. To it, any other lost dispute was never opened.
    pub losses: Vec<Loss>,
    /// The lost amounts that it leaves out of their spendings.
    pub left_out: Vec<Loss>,
    pub debts: Debts,
    pub apart: Vec<Apart>,
    /// Each balance apart that came from earlier cycles, as it was when it was set apart.
    pub first_set_apart: Vec<Apart>,
    pub bill: Bill,
    /// All that has been charged so far, less what was waived.
    pub net: Charged,
    /// The net interest, without that of any balance that is still apart.
    pub main_interest: i64,
    /// What waivers will forgive in later cycles.
    pub to_forgive: Vec<Forgiven>,
    pub first_year: FirstYear,
    pub penalties: Penalties,
    /// The cycles in which a late fee was charged, each with what was missing of its minimum.
    pub late_cycles: BTreeMap<usize, i64>,
    pub cycles_over_limit: usize,
}

/// The cycle that is being lived.
pub struct Month {
    pub cycle: Cycle,
    /// What the statement before it printed.
    pub printed: Figures,
    pub movements: Vec<Movement>,
    /// They join the balance at the close.
    pub fees: Vec<NewFee>,
    /// Its own interest and fees before any waiver, which the minimum payment includes.
    pub gross: i64,
    /// Whether paying what was printed keeps grace, as it does where lost disputes overlap.
    pub is_grace_as_billed: bool,
}

impl Month {
    fn sum(&self, through: NaiveDate, is_wanted: fn(Way) -> bool) -> i64 {
        self.movements.iter().filter(|it| it.day <= through && is_wanted(it.way)).map(|it| it.cents).sum()
    }

    /// A credit that is undone on its own day never counts.
    fn cancel_credits_undone_at_once(&mut self) {
        for undoing in 0..self.movements.len() {
            let Movement { day, way: Way::CreditUndone(debt), cents } = self.movements[undoing] else {
                continue;
            };
            if let Some(credit) =
                self.movements.iter_mut().find(|it| it.day == day && it.way == Way::LinkedCredit(debt))
            {
                let cancelled = cents.min(credit.cents);
                credit.cents -= cancelled;
                self.movements[undoing].cents -= cancelled;
            }
        }
    }

    pub fn payments(&self, through: NaiveDate) -> i64 {
        self.sum(through, |way| way == Way::Payment)
    }

    /// All that counts toward the last statement, payments included.
    pub fn credits(&self, through: NaiveDate) -> i64 {
        let given = self.sum(through, |way| matches!(way, Way::LinkedCredit(_) | Way::OtherCredit));
        let undone = self.sum(through, |way| matches!(way, Way::CreditUndone(_)));
        self.payments(through) + (given - undone).max(0)
    }

    /// What is left of a statement's minimum at the end of a day.
    pub fn unpaid(&self, minimum: i64, balance: i64, day: NaiveDate) -> i64 {
        (minimum - self.payments(day)).min(balance - self.credits(day)).max(0)
    }
}

impl<'a> Life<'a> {
    pub fn new(model: &'a Model, losses: Vec<Loss>, left_out: Vec<Loss>) -> Self {
        Self {
            model,
            losses,
            left_out,
            debts: Debts::default(),
            apart: Vec::new(),
            first_set_apart: Vec::new(),
            bill: Bill::default(),
            net: Charged::default(),
            main_interest: 0,
            to_forgive: Vec::new(),
            first_year: FirstYear::default(),
            penalties: Penalties::default(),
            late_cycles: BTreeMap::new(),
            cycles_over_limit: 0,
        }
    }

    pub fn close_cycles_before(&mut self, today: NaiveDate) {
        for cycle in self.model.terms.cycles().take_while(|cycle| cycle.last < today) {
            let mut month = self.begin(cycle);
            self.charge_late_fee(&mut month);
            let penalized = self.charge_returned_payment_fees(&mut month);
            self.close(&mut month, penalized);
        }
    }

    /// Lives the open cycle up to `today`, and gives all that is then owed.
    pub fn owed_during(mut self, today: NaiveDate) -> i64 {
        let mut month = self.begin(self.model.terms.cycle_of(today));
        if month.cycle.due < today {
            self.charge_late_fee(&mut month);
        }
        self.charge_returned_payment_fees(&mut month);
        self.walk(&month);
        let fees: i64 = month.fees.iter().map(|fee| fee.cents).sum();
        let apart: i64 = self.apart.iter().map(|apart| apart.left_on(today)).sum();
        self.debts.total() + fees + apart
    }

    /// The last statement's minimum, as far as the holder can be held to it.
    pub fn minimum_as_billed(&self, month: &Month) -> i64 {
        self.bill.minimum.min(month.printed.minimum)
    }

    fn begin(&mut self, cycle: Cycle) -> Month {
        self.set_losses_apart(cycle);
        let printed = cycle.number.checked_sub(1).map(|last| self.model.printed[last]).unwrap_or_default();
        let is_grace_as_billed = self.apart.iter().any(|apart| apart.outlasts_another);
        let mut month =
            Month { cycle, printed, is_grace_as_billed, movements: Vec::new(), fees: Vec::new(), gross: 0 };
        for (id, _) in self.model.numbered_facts().filter(|(_, fact)| cycle.contains(fact.day)) {
            month.movements.extend(self.movement(id, cycle));
            self.charge_transaction_fees(&mut month, id);
        }
        self.debit_losses_in_grace(&mut month);
        self.count_waivers(&mut month);
        // Only whole days count, so like movements of one day are one.
        month.movements.sort();
        let like = month.movements.chunk_by(|one, other| one.day == other.day && one.way == other.way);
        month.movements =
            like.map(|all| Movement { cents: all.iter().map(|it| it.cents).sum(), ..all[0] }).collect();
        month.cancel_credits_undone_at_once();
        month
    }

    pub fn movement(&self, id: FactId, cycle: Cycle) -> Option<Movement> {
        let model = self.model;
        let moves = |way, cents| Some(Movement { day: model.facts[id].day, way, cents });
        let principal = |spending| (model.balance_raised_by(spending), Part::Principal);
        match model.facts[id].deed {
            Deed::Spend { cents, .. } => {
                let own = self.left_out.iter().filter(|loss| loss.spending == id);
                let left_out: i64 =
                    BTreeMap::from_iter(own.map(|loss| (loss.first_cent, loss.cents))).values().sum();
                moves(Way::Debit(principal(id)), cents - model.disputed(id) - model.won(id) - left_out)
            }
            Deed::Pay { cents, .. } if !model.is_returned(id) => moves(Way::Payment, cents),
            Deed::Refund { cents, spending: None } => moves(Way::OtherCredit, cents),
            Deed::Refund { spending: Some(spending), .. } => {
                let is_new = cycle.contains(model.facts[spending].day);
                let way = if is_new { Way::RefundOfNew } else { Way::LinkedCredit };
                moves(way(principal(spending)), -model.uncancelled(spending)[&id])
            }
            Deed::ResolveByRefund { dispute } => {
                let spending = model.spending_of(dispute);
                moves(Way::CreditUndone(principal(spending)), model.uncancelled(spending)[&id])
            }
            _ => None,
        }
    }

    /// `penalized` is the sum of the returned payments that have had their penalty.
    fn close(&mut self, month: &mut Month, penalized: i64) {
        let cycle = month.cycle;
        let asked = if month.is_grace_as_billed {
            self.bill.balance.min(month.printed.closing)
        } else {
            self.bill.balance
        };
        let is_paid = month.credits(cycle.due) >= asked;
        let grace = match (is_paid, self.bill.was_one_before_paid()) {
            (true, true) => Grace::Transacting,
            (false, true) => Grace::BeginningRevolving,
            (false, false) => Grace::Revolving,
            (true, false) => Grace::EndRevolving,
        };
        let unpaid = self.settle_arrears(month);
        let opening = self.debts;
        let days = self.walk(month);
        let excess = self.debts.total() - penalized - self.model.terms.limit;

        self.charge_periodic_fees(month);
        self.add_fees_to_debts(month, |fee| !fee.is_added_last);
        self.charge_interest(month, grace, opening, &days);
        self.charge_over_limit_fee(month, excess);
        self.add_fees_to_debts(month, |fee| fee.is_added_last);
        self.rejoin(cycle.last);

        let balance = self.debts.total();
        let past_due = unpaid.min(balance.max(0));
        let base = (rounded((balance - month.gross).max(0), 100) + month.gross).max(MINIMUM_FLOOR);
        // The holder is never held to more than the statement printed.
        let printed = self.model.printed.get(cycle.number);
        let base = printed.map_or(base, |printed| base.min(printed.minimum - printed.past_due));
        let minimum = (base + past_due).min(balance.max(0));
        self.bill = Bill { grace, balance, past_due, minimum, minimum_before: self.minimum_as_billed(month) };
    }
}
