//! A second, naive reading of the interest rules, which shares no code with the first.
//!
//! It knows whole days and cents only, and looks through the entire history for every figure.

use chrono::{Datelike, Days, NaiveDate};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Deed {
    Purchase,
    Refund,
    Payment,
}

pub struct Model {
    pub opened: NaiveDate,
    pub cycle_day: u32,
    pub due_day: u32,
    pub apr_hundredths: i64,
    pub late_fee: i64,
    pub history: Vec<(NaiveDate, Deed, i64)>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Figures {
    pub interest: i64,
    pub fees: i64,
    pub closing: i64,
    pub past_due: i64,
    pub minimum: i64,
}

impl Model {
    pub fn statements(&self, today: NaiveDate) -> Vec<Figures> {
        let mut statements: Vec<Figures> = Vec::new();
        let (mut first, mut was_paid) = (self.opened, true);
        loop {
            let days: Vec<_> =
                first.iter_days().take_while(|day| *day == first || day.day() != self.cycle_day).collect();
            let last = *days.last().unwrap();
            if last >= today {
                return statements;
            }
            let due = days
                .iter()
                .copied()
                .find(|day| self.due_day != 31 && day.day() == self.due_day)
                .unwrap_or(last);
            let sum = |deed, through| -> i64 {
                self.history
                    .iter()
                    .filter(|it| it.1 == deed && first <= it.0 && it.0 <= through)
                    .map(|it| it.2)
                    .sum()
            };
            let credits = |through| sum(Deed::Refund, through) + sum(Deed::Payment, through);
            let (opening, minimum) = statements.last().map_or((0, 0), |last| (last.closing, last.minimum));
            let unpaid =
                |through| (minimum - sum(Deed::Payment, through)).min(opening - credits(through)).max(0);

            let is_paid = credits(due) >= opening;
            let daily = |&day: &NaiveDate| match (is_paid, was_paid) {
                (true, true) => 0,
                (true, false) => opening - credits(day),
                (false, true) => opening + sum(Deed::Purchase, day) - credits(day.max(due)),
                (false, false) => opening + sum(Deed::Purchase, day) - credits(day),
            };
            let balance_days: i64 = days.iter().map(|day| daily(day).max(0)).sum();
            let interest = (balance_days * self.apr_hundredths + 1_825_000) / 3_650_000;

            let cap = if statements.iter().rev().take(6).any(|it| it.fees > 0) { 4100 } else { 3000 };
            let fees = if unpaid(due) > 0 { self.late_fee.min(minimum).min(cap) } else { 0 };
            let closing = opening + sum(Deed::Purchase, last) - credits(last) + interest + fees;
            let base = (((closing - interest - fees).max(0) + 50) / 100 + interest + fees).max(2500);
            let past_due = unpaid(last);
            statements.push(Figures {
                interest,
                fees,
                closing,
                past_due,
                minimum: (base + past_due).min(closing.max(0)),
            });
            (first, was_paid) = (last + Days::new(1), is_paid);
        }
    }
}
