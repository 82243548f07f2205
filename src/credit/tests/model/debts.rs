//! What is owed on each balance, and where a credit goes.

use std::cmp::Reverse;

use chrono::NaiveDate;

use super::facts::{BALANCES, Balance, Terms};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Fees,
    Interest,
    Principal,
}

pub const PARTS: [Part; 3] = [Part::Fees, Part::Interest, Part::Principal];

pub type Debt = (Balance, Part);

/// The ways in which money moves, in the order that they take within a day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    Debit(Debt),
    /// A debit that undoes a credit, and so what that credit had paid of the last statement.
    CreditUndone(Debt),
    /// A refund of something spent since the close, which pays nothing of the last statement.
    RefundOfNew(Debt),
    LinkedCredit(Debt),
    OtherCredit,
    Payment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Movement {
    pub day: NaiveDate,
    pub way: Way,
    pub cents: i64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Debts {
    owed: [[i64; 3]; 3],
    /// What the holder has paid beyond every debt.
    pub surplus: i64,
}

impl Debts {
    pub fn of(&self, balance: Balance) -> i64 {
        self.owed[balance as usize].iter().sum()
    }

    pub fn total(&self) -> i64 {
        self.owed.iter().flatten().sum::<i64>() - self.surplus
    }

    /// A negative amount is a credit to that debt.
    pub fn raise(&mut self, debt @ (balance, part): Debt, cents: i64) {
        if cents < 0 {
            return self.lower(-cents, |other| (other != debt, other.0 != balance, other.1));
        }
        let covered = cents.min(self.surplus);
        self.surplus -= covered;
        self.owed[balance as usize][part as usize] += cents - covered;
    }

    /// `minimum_left` is how much of the minimum payment is still to come.
    pub fn apply(&mut self, terms: &Terms, Movement { way, cents, .. }: Movement, minimum_left: i64) {
        match way {
            Way::Debit(debt) | Way::CreditUndone(debt) => self.raise(debt, cents),
            Way::RefundOfNew(debt) | Way::LinkedCredit(debt) => self.credit(terms, debt, cents),
            Way::OtherCredit => self.credit(terms, (Balance::Purchases, Part::Fees), cents),
            Way::Payment => {
                let toward_minimum = cents.min(minimum_left);
                self.lower(toward_minimum, |(balance, part)| (part, terms.apr(balance)));
                self.lower(cents - toward_minimum, |(balance, part)| (Reverse(terms.apr(balance)), part));
            }
        }
    }

    /// Lowers one debt, then the rest of its balance, then the highest rate.
    fn credit(&mut self, terms: &Terms, first: Debt, cents: i64) {
        self.lower(cents, |debt @ (balance, part)| {
            (debt != first, balance != first.0, Reverse(terms.apr(balance)), part)
        });
    }

    fn lower<Rank: Ord>(&mut self, mut cents: i64, rank: impl Fn(Debt) -> Rank) {
        let mut debts = BALANCES.map(|balance| PARTS.map(|part| (balance, part))).concat();
        debts.sort_by_key(|debt| rank(*debt));
        for (balance, part) in debts {
            let owed = &mut self.owed[balance as usize][part as usize];
            let share = cents.min(*owed);
            *owed -= share;
            cents -= share;
        }
        self.surplus += cents;
    }
}
