//! Lost disputes. For the time that one was open, its amount is a balance apart.
//!
//! Before the dispute was opened, cycles are as they were without it. While it was open, the holder was
//! billed as if the amount had never been charged, and is judged by that (comment 13(d)(1)-3). At the border
//! between the two, the difference between those two histories is set apart. It rejoins the balance at the
//! close of the cycle in which the dispute was lost or, for a purchase in grace, on the day of the loss.

use super::arrears::clear_oldest;
use super::worksheet::Worksheet;
use crate::credit::model::activity::{CycleDay, Flow, Position};
use crate::credit::model::balances::{BalanceType, Balances, Part, Slice};
use crate::credit::model::dispute::Loss;
use crate::credit::model::standing::{BalanceApart, Due, Forgiven, PenaltyHistory, Standing};
use crate::values::money::Money;

impl Loss {
    pub(super) fn position(&self) -> Position {
        self.charged_on.with(Flow::Debit(self.slice))
    }

    /// Whether the clearing is in a cycle before the one from which it is set apart.
    pub(super) fn spans_cycles(&self) -> bool {
        self.charged_on.cycle < self.apart_from
    }
}

/// Only purchases have grace. `is_paid_in_full` is about the latest statement that was due when the dispute opened.
pub fn keeps_grace(slice: Slice, is_paid_in_full: bool) -> bool {
    slice.kind == BalanceType::Purchase && is_paid_in_full
}

impl BalanceApart {
    /// `None` if the dispute changes nothing: it neither kept grace nor outlasted a due date or a close, or the
    /// account had been charged off before. `opening` is that of the cycle from which it would be apart.
    fn new(loss: Loss, opening: &Standing) -> Option<Self> {
        let in_grace = keeps_grace(loss.slice, !opening.one_before_unpaid);
        let apart = Self {
            loss,
            in_grace,
            interest: Money::ZERO,
            fees: Money::ZERO,
            forgiven: Vec::new(),
            missed: Vec::new(),
            delinquent_since: opening.arrears.since,
            penalties: opening.penalties,
            outlasts_another: false,
        };
        ((in_grace || loss.outlasted_deadline) && opening.arrears.charged_off.is_none()).then_some(apart)
    }

    /// The difference between a cycle's opening `with` the disputed amount and `without` it. `interest` is how
    /// much more interest the first has borne.
    pub(super) fn between(loss: Loss, with: &Standing, without: &Standing, interest: Money) -> Option<Self> {
        let mut apart = Self::new(loss, with)?;
        let undone = without.all_forgiven().map(|forgiven| Forgiven { change: -forgiven.change, ..forgiven });
        apart.forgiven = with.all_forgiven().chain(undone).collect();
        apart.interest = interest;
        apart.fees = with.total_with_apart() - without.total_with_apart() - loss.amount - interest;
        for due in with.dues.iter().filter(|due| Some(due.due_at) != with.due.map(|pending| pending.at)) {
            let anyway = without.dues.iter().find(|other| other.due_at == due.due_at);
            let amount = due.amount - anyway.map_or(Money::ZERO, |other| other.amount);
            apart.missed.extend(amount.is_positive().then_some(Due { amount, ..*due }));
        }
        Some(apart)
    }

    /// Its principal, its interest or its fees at the end of a day.
    pub(super) fn part_on(&self, part: Part, on: CycleDay) -> Money {
        let charged = match part {
            _ if on < self.loss.charged_on => Money::ZERO,
            Part::Principal => self.loss.amount,
            Part::Interest => self.interest,
            Part::Fees => self.fees,
        };
        let forgiven =
            self.forgiven.iter().filter(|forgiven| forgiven.slice.part == part && forgiven.on <= on);
        charged + forgiven.map(|forgiven| forgiven.change).sum()
    }

    pub(super) fn owed_on(&self, on: CycleDay) -> Money {
        Part::ALL.into_iter().map(|part| self.part_on(part, on)).sum()
    }
}

impl Standing {
    fn total_with_apart(&self) -> Money {
        self.balances.total() + self.apart.iter().map(BalanceApart::total).sum()
    }

    /// The waivers that [`Self::total_with_apart`] does not count.
    fn all_forgiven(&self) -> impl Iterator<Item = Forgiven> {
        self.forgiven.iter().chain(self.apart.iter().flat_map(|apart| &apart.forgiven)).copied()
    }

    /// Makes the history without a disputed amount the one that goes on, keeping from the history `with` it
    /// what was really charged and imposed.
    pub(super) fn take_over_from(&mut self, with: Self) {
        self.first_year = with.first_year;
        self.cash_back_earned = with.cash_back_earned;
        self.late_payments.extend(with.late_payments);
        self.arrears.suspended_at = with.arrears.suspended_at;
        self.arrears.charged_off = with.arrears.charged_off;
        self.penalties = self.penalties.combined(with.penalties, Ord::min);
    }

    /// Takes over what a balance apart still carries once its money has rejoined, at the end of `on`.
    fn take_in(&mut self, apart: &BalanceApart, on: CycleDay) {
        self.forgiven.extend(apart.forgiven.iter().filter(|forgiven| forgiven.on > on));
        self.penalties = self.penalties.combined(apart.penalties, Ord::max);
        self.apart.iter_mut().for_each(|other| other.outlasts_another = true);
    }
}

impl PenaltyHistory {
    fn combined(self, other: Self, pick: fn(Option<u32>, Option<u32>) -> Option<u32>) -> Self {
        Self {
            late: pick(self.late, other.late),
            returned: pick(self.returned, other.returned),
            over_limit: pick(self.over_limit, other.over_limit),
        }
    }
}

impl Worksheet<'_> {
    /// Takes out of the cycle the amounts that it would have charged, each once however often it was lost.
    pub fn leave_out(&mut self, never_charged: &[Loss]) {
        for (index, loss) in never_charged.iter().enumerate() {
            let is_first = !never_charged[..index].iter().any(|other| other.is_same_money(loss));
            if is_first && loss.charged_on.cycle == self.number() {
                self.activity.record(loss.position(), -loss.amount);
            }
        }
    }

    /// Sets apart the lost amounts that were both charged and disputed in this cycle, and makes new debits of
    /// the purchases in grace whose disputes were lost in it.
    pub fn place_losses(&mut self, never_charged: &[Loss]) {
        let is_charged = |loss: &Loss| {
            loss.amount.is_positive() && !never_charged.iter().any(|other| other.is_same_money(loss))
        };
        for loss in self.period.losses.iter().filter(|loss| is_charged(loss) && !loss.spans_cycles()) {
            if let Some(apart) = BalanceApart::new(*loss, &self.standing) {
                self.activity.record(loss.position(), -loss.amount);
                self.standing.apart.push(apart);
            }
        }
        for apart in self.take_lost(|apart| apart.in_grace) {
            let lost_on = apart.loss.lost_on;
            for part in Part::ALL {
                let flow = Flow::Debit(apart.loss.slice.with_part(part));
                self.activity.record(lost_on.with(flow), apart.part_on(part, lost_on));
            }
            self.interest_added += apart.part_on(Part::Interest, lost_on);
            self.standing.take_in(&apart, lost_on);
        }
    }

    /// At the close, the amounts whose disputes were lost in this cycle rejoin `balances`. What was paid beyond
    /// the minimum goes to the missed payments of those that stay apart.
    pub fn rejoin(&mut self, balances: &mut Balances, mut overpaid: Money) {
        let last_day = self.last_day();
        for apart in self.take_lost(|_| true) {
            for part in Part::ALL {
                balances.debit(apart.loss.slice.with_part(part), apart.part_on(part, last_day));
            }
            self.interest_added += apart.part_on(Part::Interest, last_day);
            self.standing.take_in(&apart, last_day);
        }
        for apart in &mut self.standing.apart {
            overpaid = clear_oldest(&mut apart.missed, overpaid);
        }
    }

    fn take_lost(&mut self, is_wanted: fn(&BalanceApart) -> bool) -> Vec<BalanceApart> {
        let number = self.number();
        self.standing.apart.extract_if(.., |it| it.loss.lost_on.cycle == number && is_wanted(it)).collect()
    }
}
