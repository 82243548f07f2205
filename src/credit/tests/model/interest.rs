//! Daily balances, and the interest on them.

use chrono::NaiveDate;

use super::Grace;
use super::debts::{Debts, Movement, Part, Way};
use super::disputes::Apart;
use super::facts::{BALANCES, Balance, Charge, Cycle, Deed, rounded};
use super::life::{Life, Month};

/// A rate is in hundredths of a percent, for 365 days.
const DAILY_DIVISOR: i64 = 100 * 100 * 365;

/// The end of one day.
pub struct Day {
    date: NaiveDate,
    debts: Debts,
    /// How much the cycle's credits toward the last statement have taken off purchases so far.
    purchases_repaid: i64,
    /// What bears interest of each balance apart.
    apart: Vec<i64>,
}

impl Life<'_> {
    /// Applies the cycle's movements to the debts.
    pub fn walk(&mut self, month: &Month) -> Vec<Day> {
        let mut days = Vec::new();
        let mut minimum_left = self.bill.minimum;
        let mut purchases_repaid = 0;
        for date in month.cycle.days() {
            for movement in month.movements.iter().filter(|movement| movement.day == date) {
                let movement = self.refund_what_was_lost(*movement, month.cycle);
                let before = self.debts.of(Balance::Purchases);
                self.debts.apply(&self.model.terms, movement, minimum_left);
                if matches!(movement.way, Way::LinkedCredit(_) | Way::OtherCredit | Way::Payment) {
                    purchases_repaid += before - self.debts.of(Balance::Purchases);
                }
                if movement.way == Way::Payment {
                    minimum_left = (minimum_left - movement.cents).max(0);
                }
            }
            let apart = self.bearing_apart(date);
            days.push(Day { date, debts: self.debts, purchases_repaid, apart });
        }
        days
    }

    /// A refund of a spending whose dispute has just been lost lowers its balance apart. Gives the rest.
    fn refund_what_was_lost(&mut self, mut movement: Movement, cycle: Cycle) -> Movement {
        for (id, fact) in self.model.numbered_facts().filter(|(_, fact)| fact.day == movement.day) {
            let Deed::Refund { mut cents, spending: Some(spending) } = fact.deed else { continue };
            if self.movement(id, cycle).is_some_and(|own| own.way == movement.way) {
                for apart in
                    self.apart.iter_mut().filter(|it| it.loss.spending == spending && it.loss.resolution < id)
                {
                    let share = cents.min(movement.cents).min(apart.left_on(fact.day)).max(0);
                    apart.refunded += share;
                    cents -= share;
                    movement.cents -= share;
                }
            }
        }
        movement
    }

    /// A surplus in the rest of the account pays a balance apart once it is lost, and until then only covers it.
    fn bearing_apart(&mut self, date: NaiveDate) -> Vec<i64> {
        for apart in self.apart.iter_mut().filter(|it| it.loss.lost <= date) {
            let share = self.debts.surplus.min(apart.left_on(date)).max(0);
            self.debts.surplus -= share;
            apart.paid += share;
        }
        let mut surplus = self.debts.surplus;
        let mut bearing = vec![0; self.apart.len()];
        for (apart, bearing) in self.apart.iter().zip(&mut bearing).filter(|(apart, _)| !apart.is_in_grace) {
            let owed = apart.left_on(date).max(0);
            let covered = surplus.min(owed);
            surplus -= covered;
            let without_fees = apart.part_on(Part::Principal, date) + apart.part_on(Part::Interest, date);
            *bearing = (without_fees - apart.refunded).min(owed - covered).max(0);
        }
        bearing
    }

    pub fn charge_interest(&mut self, month: &mut Month, grace: Grace, opening: Debts, days: &[Day]) {
        let terms = &self.model.terms;
        let cycle = month.cycle;
        let repaid_by_due_date = days.iter().find(|day| day.date == cycle.due).unwrap().purchases_repaid;
        let bearing = |balance, day: &Day| match grace {
            _ if balance != Balance::Purchases => day.debts.of(balance),
            Grace::Transacting => 0,
            Grace::BeginningRevolving => {
                day.debts.of(balance) - (repaid_by_due_date - day.purchases_repaid).max(0)
            }
            Grace::Revolving => day.debts.of(balance),
            Grace::EndRevolving => (opening.of(balance) - day.purchases_repaid).min(day.debts.of(balance)),
        };
        let mut interest = BALANCES.map(|balance| {
            let sum: i64 = days.iter().map(|day| bearing(balance, day).max(0)).sum();
            rounded(sum * terms.apr(balance), DAILY_DIVISOR)
        });
        let interest_apart = self.interest_apart(days);

        let least = self.under_first_year_cap(terms.minimum_interest, cycle.last, self.model.facts.len());
        let is_under_minimum = (1..least).contains(&interest.iter().sum());
        if is_under_minimum {
            interest = [0; 3];
        }

        // Interest and the minimum charge stand in for each other, and so do their waivers.
        let mut unclaimed = vec![Charge::MinimumInterest(cycle.number)];
        for balance in BALANCES {
            let mut names = vec![Charge::Interest(cycle.number, balance)];
            let main = interest[balance as usize];
            let apart: Vec<_> =
                (0..self.apart.len()).filter(|&it| self.apart[it].loss.balance == balance).collect();
            if main == 0 && apart.iter().all(|&index| interest_apart[index] == 0) {
                unclaimed.extend(names);
                continue;
            }
            if !is_under_minimum {
                names.extend(unclaimed.extract_if(.., |name| matches!(name, Charge::MinimumInterest(_))));
            }
            let debt = (balance, Part::Interest);
            self.debts.raise(debt, main);
            self.net.interest += main;
            self.main_interest += main;
            month.gross += main;
            self.to_forgive.extend(self.model.forgiven(&names, debt, 0..main));

            // What a waiver forgives beyond that goes to the first balance apart that bore interest.
            let all = main + apart.iter().map(|&index| interest_apart[index]).sum::<i64>();
            if let Some(&first) = apart.iter().find(|&&index| interest_apart[index] > 0) {
                self.apart[first].to_forgive.extend(self.model.forgiven(&names, debt, main..all));
            }
            for index in apart {
                let cents = interest_apart[index];
                let apart = &mut self.apart[index];
                apart.brought.interest += cents;
                self.net.interest += cents;
                // No statement asks for it until it rejoins the balance.
                if cycle.contains(apart.loss.lost) {
                    month.gross += cents;
                }
            }
        }
        if is_under_minimum {
            self.charge_fee(month, &unclaimed, cycle.last, Balance::Purchases, least);
        }
    }

    fn interest_apart(&self, days: &[Day]) -> Vec<i64> {
        let interest = |(index, apart): (usize, &Apart)| {
            let sum: i64 = days.iter().map(|day| day.apart[index]).sum();
            rounded(sum * self.model.terms.apr(apart.loss.balance), DAILY_DIVISOR)
        };
        self.apart.iter().enumerate().map(interest).collect()
    }
}
