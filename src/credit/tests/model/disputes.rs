//! Lost disputes.
//!
//! A life runs as if a lost dispute had never been opened, until the cycle of the first due date after that. From there
//! it goes on as its twin, to which the dispute is still open, and what the two differ by is the balance apart.

use chrono::NaiveDate;

use super::debts::{Movement, PARTS, Part, Way};
use super::facts::{Balance, Cycle, Loss};
use super::fees::{Forgiven, Penalties};
use super::life::{Charged, Life, Month};

#[derive(Clone)]
pub struct Apart {
    pub loss: Loss,
    pub is_in_grace: bool,
    pub brought: Charged,
    /// What waivers forgive of that.
    pub to_forgive: Vec<Forgiven>,
    /// The minimum payments that were missed because of it.
    missed: i64,
    /// The penalties that count toward the safe harbor again once it rejoins.
    penalties: Penalties,
    /// Whether another has rejoined since it was set apart.
    pub outlasts_another: bool,
    /// What refunds of its spending, and payments beyond all else, have taken off it since it was lost.
    pub refunded: i64,
    pub paid: i64,
}

impl Apart {
    pub fn part_on(&self, part: Part, day: NaiveDate) -> i64 {
        let charged = match part {
            _ if day < self.loss.spent => 0,
            Part::Fees => self.brought.fees,
            Part::Interest => self.brought.interest,
            Part::Principal => self.loss.cents,
        };
        let forgiven = self.to_forgive.iter().filter(|it| it.debt.1 == part && it.day <= day);
        charged - forgiven.map(|it| it.cents).sum::<i64>()
    }

    pub fn total_on(&self, day: NaiveDate) -> i64 {
        PARTS.into_iter().map(|part| self.part_on(part, day)).sum()
    }

    pub fn left_on(&self, day: NaiveDate) -> i64 {
        self.total_on(day) - self.refunded - self.paid
    }
}

/// Cuts the losses of a spending until any two are of the same cents or of different ones, and joins the new one
/// to any of the same cents that no due date separates from it.
pub fn add_loss(losses: &mut Vec<Loss>, new: Loss) {
    losses.push(new);
    let own = losses.iter().filter(|it| it.spending == new.spending);
    for cut in Vec::from_iter(own.flat_map(|it| [it.first_cent, it.first_cent + it.cents])) {
        for index in 0..losses.len() {
            let whole = losses[index];
            let before = cut - whole.first_cent;
            if whole.spending == new.spending && (1..whole.cents).contains(&before) {
                losses[index].cents = before;
                losses.push(Loss { first_cent: cut, cents: whole.cents - before, ..whole });
            }
        }
    }
    for old in losses.clone() {
        let is_continued = old.resolution != new.resolution && old.lost >= new.apart_from.first;
        let sequel =
            losses.iter_mut().find(|it| it.resolution == new.resolution && it.money() == old.money());
        if let Some(sequel) = sequel.filter(|_| is_continued) {
            if old.opened < sequel.opened {
                *sequel = Loss { opened: old.opened, apart_from: old.apart_from, ..*sequel };
            }
            losses.retain(|it| it.resolution != old.resolution || it.money() != old.money());
        }
    }
}

impl Life<'_> {
    pub fn set_losses_apart(&mut self, cycle: Cycle) {
        // A twin is handed what was set apart for the disputes that outlast its own.
        let handed = self.first_set_apart.iter().filter(|it| it.loss.apart_from.number == cycle.number);
        self.apart.extend(handed.cloned());

        let starts_now = |loss: &&Loss| loss.apart_from.number == cycle.number;
        // The last to be lost goes first, since it was still open when the others were lost.
        let mut losses: Vec<_> = self.losses.iter().filter(starts_now).copied().collect();
        losses.sort_by_key(Loss::turn);
        for loss in losses {
            let is_in_grace = loss.balance == Balance::Purchases && self.bill.was_one_before_paid();
            let has_outlasted_deadline = loss.opened < cycle.first || loss.lost > cycle.due;
            if !is_in_grace && !has_outlasted_deadline {
                continue;
            }
            let mut apart = Apart {
                loss,
                is_in_grace,
                brought: Charged::default(),
                to_forgive: Vec::new(),
                missed: 0,
                penalties: self.penalties,
                outlasts_another: false,
                refunded: 0,
                paid: 0,
            };
            if loss.was_billed() {
                self.go_on_as_twin(&mut apart, cycle);
                self.first_set_apart.push(apart.clone());
            }
            self.left_out.push(loss);
            self.apart.push(apart);
        }
        self.apart.sort_by_key(|it| it.loss.turn());
    }

    /// The life to which this dispute is still open, and so is any other that overlaps it, however indirectly.
    fn twin(&self, loss: Loss) -> Self {
        let mut since = loss.spent;
        for other in self.first_set_apart.iter().rev().map(|it| it.loss) {
            if other.apart_from.first > since {
                since = since.min(other.spent);
            }
        }
        let stays_open = |other: &Loss| other.was_billed() && other.apart_from.first > since;
        let left_out: Vec<_> = self.left_out.iter().copied().filter(stays_open).chain([loss]).collect();
        let is_known =
            |other: &Loss| !stays_open(other) && left_out.iter().all(|it| it.money() != other.money());
        let losses = self.losses.iter().copied().filter(is_known).collect();
        // Of money that was lost twice, it hears only of the last loss.
        let is_last =
            |other: &Loss| !left_out.iter().any(|it| it.money() == other.money() && it.turn() > other.turn());
        let handed = self.first_set_apart.iter().filter(|it| stays_open(&it.loss) && is_last(&it.loss));
        let first_set_apart = handed.cloned().collect();
        let mut twin = Life { first_set_apart, ..Life::new(self.model, losses, left_out) };
        twin.close_cycles_before(loss.apart_from.first);
        twin
    }

    fn go_on_as_twin(&mut self, apart: &mut Apart, cycle: Cycle) {
        let twin = self.twin(apart.loss);
        let eve = cycle.first.pred_opt().unwrap();
        let just_set_apart: Vec<_> =
            self.apart.extract_if(.., |it| it.loss.apart_from.number == cycle.number).collect();

        let before_waivers = |it: &Apart| it.loss.cents + it.brought.interest + it.brought.fees;
        let owed = |life: &Life| life.debts.total() + life.apart.iter().map(before_waivers).sum::<i64>();
        apart.brought.interest = self.main_interest - twin.main_interest;
        // Interest that it brought on another balance apart counts among its fees, and so bears none.
        apart.brought.fees = owed(self) - owed(&twin) - apart.loss.cents - apart.brought.interest;
        apart.missed = (self.bill.past_due - twin.bill.past_due).max(0);

        let waivers = |life: &Life| -> Vec<Forgiven> {
            let to_come = life.to_forgive.iter().filter(|it| it.day > eve);
            to_come.chain(life.apart.iter().flat_map(|it| &it.to_forgive)).copied().collect()
        };
        apart.to_forgive = waivers(self);
        apart.to_forgive.extend(waivers(&twin).into_iter().map(|it| Forgiven { cents: -it.cents, ..it }));

        // What was really charged stays, with the room that it took under the first year's cap.
        self.debts = twin.debts;
        self.bill = twin.bill;
        self.main_interest = twin.main_interest;
        self.to_forgive = twin.to_forgive;
        self.cycles_over_limit = twin.cycles_over_limit;
        self.late_cycles.extend(twin.late_cycles);
        self.apart = twin.apart;
        self.apart.extend(just_set_apart);
        // A penalty that only the disputed amount brought does not raise the next one while the dispute is open.
        for (own, twins) in self.penalties.iter_mut().zip(twin.penalties) {
            *own = twins.min(*own);
        }
    }

    /// A purchase in grace is a new debit on the day of the loss.
    pub fn debit_losses_in_grace(&mut self, month: &mut Month) {
        let lost: Vec<_> =
            self.apart.extract_if(.., |it| it.is_in_grace && month.cycle.contains(it.loss.lost)).collect();
        for apart in lost {
            let day = apart.loss.lost;
            for part in PARTS {
                let way = Way::Debit((apart.loss.balance, part));
                month.movements.push(Movement { day, way, cents: apart.part_on(part, day) });
            }
            for forgiven in apart.to_forgive.iter().filter(|it| (month.cycle.first..=day).contains(&it.day)) {
                self.net.add(forgiven.debt.1, -forgiven.cents);
            }
            self.take_in(&apart, day);
        }
    }

    /// What is unpaid of the minimum at the close, with the missed payments that this cycle's losses revive.
    pub fn settle_arrears(&mut self, month: &Month) -> i64 {
        let last = month.cycle.last;
        let mut minimum = self.bill.minimum;
        let mut balance = self.bill.balance;
        for apart in self.apart.iter().filter(|it| it.loss.lost <= last) {
            minimum += apart.missed;
            balance += apart.total_on(apart.loss.lost);
        }
        let mut beyond_minimum = (month.payments(last) - minimum).max(0);
        for apart in self.apart.iter_mut().filter(|it| it.loss.lost > last) {
            let made_up = beyond_minimum.min(apart.missed);
            apart.missed -= made_up;
            beyond_minimum -= made_up;
        }
        month.unpaid(minimum, balance, last)
    }

    /// Adds to the debts what was lost in the cycle that ends on `last`.
    pub fn rejoin(&mut self, last: NaiveDate) {
        let lost: Vec<_> = self.apart.extract_if(.., |it| it.loss.lost <= last).collect();
        for apart in &lost {
            for part in PARTS {
                self.debts.raise((apart.loss.balance, part), apart.part_on(part, last));
            }
            self.take_in(apart, last);
        }
        for apart in lost {
            self.debts.raise((apart.loss.balance, Part::Principal), -apart.refunded - apart.paid);
        }
    }

    fn take_in(&mut self, apart: &Apart, day: NaiveDate) {
        self.main_interest += apart.part_on(Part::Interest, day);
        self.to_forgive.extend(apart.to_forgive.iter().filter(|it| it.day > day));
        self.apart.iter_mut().for_each(|other| other.outlasts_another = true);
        for (own, revived) in self.penalties.iter_mut().zip(apart.penalties) {
            *own = revived.max(*own);
        }
    }
}
