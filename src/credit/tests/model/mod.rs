//! A second, naive reading of the billing rules, which shares no code with the first.
//!
//! It knows whole days and cents only. For each statement it lives the account's whole life again with what was
//! known at that close, and takes nothing from earlier statements but what they printed.

mod debts;
mod disputes;
pub mod facts;
mod fees;
mod interest;
mod life;

use chrono::{Days, NaiveDate};

use facts::{Fact, Terms};
use life::Life;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Grace {
    #[default]
    Transacting,
    BeginningRevolving,
    Revolving,
    EndRevolving,
}

/// What a statement prints. Its interest and fees are net of corrections and waivers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Figures {
    pub grace: Grace,
    pub interest: i64,
    pub fees: i64,
    pub closing: i64,
    pub past_due: i64,
    pub minimum: i64,
}

#[derive(Clone)]
pub struct Model {
    pub terms: Terms,
    /// In the order in which they were learned.
    pub facts: Vec<Fact>,
    pub printed: Vec<Figures>,
}

impl Model {
    pub fn new(terms: Terms) -> Self {
        Self { terms, facts: Vec::new(), printed: Vec::new() }
    }

    /// Prints the statements that are missing. Call it before adding the facts of `today`.
    pub fn close_cycles_before(&mut self, today: NaiveDate) {
        let unprinted = self.terms.cycles().skip(self.printed.len());
        let ended: Vec<_> = unprinted.take_while(|cycle| cycle.last < today).collect();
        for cycle in ended {
            let mut life = Life::new(self, self.losses(), Vec::new());
            life.close_cycles_before(cycle.last + Days::new(1));
            self.printed.push(Figures {
                grace: life.bill.grace,
                interest: life.net.interest - self.printed.iter().map(|it| it.interest).sum::<i64>(),
                fees: life.net.fees - self.printed.iter().map(|it| it.fees).sum::<i64>(),
                closing: life.bill.balance,
                past_due: life.bill.past_due,
                minimum: life.bill.minimum,
            });
        }
    }

    /// What is owed during `today`.
    pub fn balance(&self, today: NaiveDate) -> i64 {
        let mut life = Life::new(self, self.losses(), Vec::new());
        life.close_cycles_before(today);
        life.owed_during(today)
    }
}
