//! An account's terms, and what happened to it.

use std::collections::BTreeMap;

use chrono::{Datelike, Days, Months, NaiveDate};

use super::Model;
use super::disputes::add_loss;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Balance {
    Purchases,
    Cash,
    Transfers,
}

pub const BALANCES: [Balance; 3] = [Balance::Purchases, Balance::Cash, Balance::Transfers];

/// Amounts are cents, and rates are hundredths of a percent. A fee of zero is not scheduled.
#[derive(Clone, Debug)]
pub struct Terms {
    pub opened: NaiveDate,
    pub cycle_day: u32,
    /// 31 means the cycle's last day.
    pub due_day: u32,
    pub limit: i64,
    /// In the order of [`BALANCES`].
    pub aprs: [i64; 3],
    pub late_fee: i64,
    pub returned_payment_fee: i64,
    pub over_limit_fee: i64,
    pub minimum_interest: i64,
    pub monthly_fee: i64,
    pub annual_fee: i64,
    pub cash_fee_rate: i64,
    pub transfer_fee_rate: i64,
    pub foreign_fee_rate: i64,
}

/// The days of one cycle. The first has the number 0.
#[derive(Clone, Copy, Debug)]
pub struct Cycle {
    pub number: usize,
    pub first: NaiveDate,
    /// When the statement before is due. The first cycle has none, and uses its last day.
    pub due: NaiveDate,
    pub last: NaiveDate,
}

impl Cycle {
    pub fn contains(&self, day: NaiveDate) -> bool {
        self.first <= day && day <= self.last
    }

    pub fn days(&self) -> impl Iterator<Item = NaiveDate> {
        self.first.iter_days().take_while(|day| *day <= self.last)
    }
}

impl Terms {
    pub fn apr(&self, balance: Balance) -> i64 {
        self.aprs[balance as usize]
    }

    pub fn cycles(&self) -> impl Iterator<Item = Cycle> {
        let first = self.cycle(0, self.opened);
        std::iter::successors(Some(first), |cycle| {
            Some(self.cycle(cycle.number + 1, cycle.last + Days::new(1)))
        })
    }

    pub fn cycle_of(&self, day: NaiveDate) -> Cycle {
        self.cycles().find(|cycle| day <= cycle.last).unwrap()
    }

    fn cycle(&self, number: usize, first: NaiveDate) -> Cycle {
        let last = next_with_day(self.cycle_day, first) - Days::new(1);
        let has_earlier_due_date = number > 0 && self.due_day != 31;
        let due = if has_earlier_due_date { next_with_day(self.due_day, first) } else { last };
        Cycle { number, first, due, last }
    }
}

/// The first date after `after` that is this day of its month.
fn next_with_day(day: u32, after: NaiveDate) -> NaiveDate {
    let in_same_month = after.with_day(day).unwrap();
    if in_same_month > after { in_same_month } else { in_same_month + Months::new(1) }
}

/// A fact's place in the order in which facts were learned.
pub type FactId = usize;

/// Something that the issuer charges. Most are named by the number of their cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Charge {
    Interest(usize, Balance),
    MinimumInterest(usize),
    Late(usize),
    OverLimit(usize),
    Annual(usize),
    Monthly(usize),
    ReturnedPayment { payment: FactId },
    CashOrTransfer { spending: FactId },
    Foreign { spending: FactId },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Deed {
    Spend {
        balance: Balance,
        cents: i64,
        is_foreign: bool,
    },
    Pay {
        cents: i64,
        is_retry: bool,
    },
    Return {
        payment: FactId,
    },
    Refund {
        cents: i64,
        spending: Option<FactId>,
    },
    Dispute {
        spending: FactId,
        cents: i64,
    },
    /// A loss and a reversal win nothing.
    Resolve {
        dispute: FactId,
        won: i64,
    },
    /// The merchant gives the disputed amount back.
    ResolveByRefund {
        dispute: FactId,
    },
    Waive {
        charge: Charge,
        cents: i64,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Fact {
    /// The day from which it counts, which for a credit may be before it was learned.
    pub day: NaiveDate,
    pub deed: Deed,
}

/// The part of a dispute that the holder did not win.
#[derive(Clone, Copy, Debug)]
pub struct Loss {
    pub resolution: FactId,
    pub spending: FactId,
    pub balance: Balance,
    /// Which of the spending's cents it begins at.
    pub first_cent: i64,
    pub cents: i64,
    pub spent: NaiveDate,
    pub opened: NaiveDate,
    pub lost: NaiveDate,
    /// The cycle of the first due date after the dispute was opened.
    pub apart_from: Cycle,
}

impl Loss {
    /// The order in which losses are set apart, and in which a credit balance then lowers them.
    pub fn turn(&self) -> (usize, bool, usize, i64) {
        let place = if self.was_billed() { usize::MAX - self.resolution } else { self.resolution };
        (self.apart_from.number, !self.was_billed(), place, self.first_cent)
    }

    pub fn money(&self) -> (FactId, i64) {
        (self.spending, self.first_cent)
    }

    /// Whether the spending was on a statement before it is set apart.
    pub fn was_billed(&self) -> bool {
        self.spent < self.apart_from.first
    }
}

impl Model {
    pub fn numbered_facts(&self) -> impl Iterator<Item = (FactId, Fact)> {
        self.facts.iter().copied().enumerate()
    }

    /// The amount of a spending, a payment or a dispute.
    pub fn cents(&self, id: FactId) -> i64 {
        match self.facts[id].deed {
            Deed::Spend { cents, .. } | Deed::Pay { cents, .. } | Deed::Dispute { cents, .. } => cents,
            other => panic!("no amount: {other:?}"),
        }
    }

    pub fn balance_raised_by(&self, spending: FactId) -> Balance {
        match self.facts[spending].deed {
            Deed::Spend { balance, .. } => balance,
            other => panic!("not a spending: {other:?}"),
        }
    }

    pub fn spending_of(&self, dispute: FactId) -> FactId {
        match self.facts[dispute].deed {
            Deed::Dispute { spending, .. } => spending,
            other => panic!("not a dispute: {other:?}"),
        }
    }

    pub fn is_returned(&self, payment: FactId) -> bool {
        self.facts.iter().any(|fact| fact.deed == Deed::Return { payment })
    }

    pub fn is_open(&self, id: FactId) -> bool {
        let ends_it = |fact: &Fact| match fact.deed {
            Deed::Resolve { dispute, .. } | Deed::ResolveByRefund { dispute } => dispute == id,
            _ => false,
        };
        matches!(self.facts[id].deed, Deed::Dispute { .. }) && !self.facts.iter().any(ends_it)
    }

    /// How much of a spending is under dispute now.
    pub fn disputed(&self, spending: FactId) -> i64 {
        let open = (0..self.facts.len()).filter(|&id| self.is_open(id));
        open.filter(|&id| self.spending_of(id) == spending).map(|id| self.cents(id)).sum()
    }

    /// How much of a spending its disputes have won.
    pub fn won(&self, spending: FactId) -> i64 {
        let won_by = |fact: &Fact| match fact.deed {
            Deed::Resolve { dispute, won } if self.spending_of(dispute) == spending => won,
            Deed::ResolveByRefund { dispute } if self.spending_of(dispute) == spending => self.cents(dispute),
            _ => 0,
        };
        self.facts.iter().map(won_by).sum()
    }

    /// The losses in their order. A dispute that is lost on the day it was opened changes nothing.
    pub fn losses(&self) -> Vec<Loss> {
        let mut losses: Vec<Loss> = Vec::new();
        let mut out_of_bill = BTreeMap::<FactId, i64>::new();
        for (resolution, fact) in self.numbered_facts() {
            if let Deed::Dispute { spending, cents } = fact.deed {
                *out_of_bill.entry(spending).or_default() += cents;
            }
            let Deed::Resolve { dispute, won } = fact.deed else { continue };
            let spending = self.spending_of(dispute);
            let cents = self.cents(dispute) - won;
            let room = self.cents(spending) - out_of_bill[&spending];
            *out_of_bill.entry(spending).or_default() -= cents;
            let opened = self.facts[dispute].day;
            let apart_from = self.terms.cycles().find(|cycle| opened <= cycle.due).unwrap();
            if cents == 0 || fact.day == opened || fact.day < apart_from.first {
                continue;
            }
            let lost_before =
                losses.iter().filter(|it| it.spending == spending).map(|it| it.first_cent + it.cents);
            let loss = Loss {
                resolution,
                spending,
                balance: self.balance_raised_by(spending),
                first_cent: lost_before.max().unwrap_or(0).min(room),
                cents,
                spent: self.facts[spending].day,
                opened,
                lost: fact.day,
                apart_from,
            };
            add_loss(&mut losses, loss);
        }
        losses.sort_by_key(|loss| (loss.resolution, loss.first_cent));
        // What has been disputed again is no longer charged, so it is not lost either.
        let still_lost = |loss: Loss| {
            let charged = self.cents(loss.spending) - self.disputed(loss.spending) - self.won(loss.spending);
            Loss { cents: loss.cents.min(charged - loss.first_cent), ..loss }
        };
        losses.into_iter().map(still_lost).filter(|loss| loss.cents > 0).collect()
    }

    /// What is left of each linked refund of a spending, and of each dispute that its merchant refunded, once the two
    /// kinds have cancelled each other, latest first. Refunds are negative.
    pub fn uncancelled(&self, spending: FactId) -> BTreeMap<FactId, i64> {
        let mut left = BTreeMap::<FactId, i64>::new();
        for (id, fact) in self.numbered_facts() {
            let mut change = match fact.deed {
                Deed::Refund { cents, spending: Some(refunded) } if refunded == spending => -cents,
                Deed::ResolveByRefund { dispute } if self.spending_of(dispute) == spending => {
                    self.cents(dispute)
                }
                _ => continue,
            };
            for earlier in left.values_mut().rev() {
                if earlier.signum() == -change.signum() {
                    let cancelled = change.abs().min(earlier.abs()) * change.signum();
                    *earlier += cancelled;
                    change -= cancelled;
                }
            }
            left.insert(id, change);
        }
        left
    }
}

/// `dividend / divisor`, rounded half up.
pub fn rounded(dividend: i64, divisor: i64) -> i64 {
    (2 * dividend + divisor) / (2 * divisor)
}
