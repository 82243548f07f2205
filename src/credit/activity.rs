//! A cycle's entries, folded into the sums per day that interest needs.
//!
//! The fold is kept up to date as entries post, so a close costs the same however many there were.

use serde::{Deserialize, Serialize};

use super::balances::{BalanceType, Part, Slice};
use crate::money::Money;

/// How an entry counts. Within a day, flows apply in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Flow {
    /// A dispute takes its amount back out of this, as if it had never been charged.
    Debit(Slice),
    Credit(BalanceType, Part),
    /// A failed payment takes its amount back out of this, as if it had never been made.
    Payment,
    // These three join the daily balance only in the next cycle.
    Fee(Slice),
    RewardReversal(Slice),
    Reward,
}

/// A cycle's number, and a day of it counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CycleDay(pub u32, pub u32);

/// Where and how an entry counts, which need not be the cycle whose statement lists it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Placement(pub CycleDay, pub Flow);

/// A day, a flow and its net balance impact. Sorted, and without zeros.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Activity(Vec<(u32, Flow, Money)>);

/// What has come in toward a statement. Both are positive.
#[derive(Clone, Copy)]
pub struct Received {
    pub payments: Money,
    pub all_credits: Money,
}

impl Activity {
    pub fn record(&mut self, day: u32, flow: Flow, impact: Money) {
        match self.0.binary_search_by_key(&(day, flow), |(day, flow, _)| (*day, *flow)) {
            Ok(index) if self.0[index].2 == -impact => drop(self.0.remove(index)),
            Ok(index) => self.0[index].2 += impact,
            Err(index) => self.0.insert(index, (day, flow, impact)),
        }
    }

    pub fn flows(&self) -> impl Iterator<Item = (u32, Flow, Money)> {
        self.0.iter().copied()
    }

    pub fn received_through(&self, last_day: u32) -> Received {
        let lowered = |counts: fn(Flow) -> bool| -self.sum(|day, flow| day <= last_day && counts(flow));
        Received {
            payments: lowered(|flow| flow == Flow::Payment),
            all_credits: lowered(|flow| matches!(flow, Flow::Payment | Flow::Credit(..) | Flow::Reward)),
        }
    }

    pub fn received(&self) -> Received {
        self.received_through(u32::MAX)
    }

    pub fn fees(&self) -> Money {
        self.sum(|_, flow| matches!(flow, Flow::Fee(_)))
    }

    pub fn net(&self) -> Money {
        self.sum(|_, _| true)
    }

    fn sum(&self, counts: impl Fn(u32, Flow) -> bool) -> Money {
        self.flows().filter(|(day, flow, _)| counts(*day, *flow)).map(|(.., impact)| impact).sum()
    }
}

impl CycleDay {
    pub fn with(self, flow: Flow) -> Placement {
        Placement(self, flow)
    }
}
