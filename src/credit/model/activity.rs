//! A cycle's debits and credits, summed by the day on which they count.
//!
//! The sums are kept up to date as entries post, so a close costs the same however many entries there were.

use serde::Serializer;
use serde::{Deserialize, Serialize};
use serde_tuple::Serialize_tuple;

use super::balances::{BalanceType, Part, Slice};
use super::charge::ChargeKind;
use crate::values::clock::Timestamp;
use crate::values::money::Money;

/// How an amount counts. Within a day, flows apply in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Flow {
    Debit(Slice),
    /// A credit against a debit of this same cycle. It pays nothing toward the last statement.
    DebitTakenBack(Slice),
    /// A credit for a debit or charge of an earlier cycle. A positive one takes such a credit back: it is a
    /// debit, and cancels credits of this cycle so that they pay nothing toward the last statement.
    LinkedCredit(Slice),
    /// A credit that names no entry.
    Credit {
        kind: BalanceType,
        part: Part,
    },
    Payment,
    // The flows from here on join the daily balance only in the next cycle.
    Fee(Slice),
    RewardReversal(Slice),
    /// A reward given by request.
    Reward,
    /// Automatic cash back.
    CashBack,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize_tuple, Deserialize)]
pub struct CycleDay {
    /// The cycle's number, from 1.
    pub cycle: u32,
    /// The day of the cycle, from 0.
    pub day: u32,
}

/// When and how an amount counts, which need not be in the cycle whose statement lists its entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize_tuple, Deserialize)]
pub struct Position {
    pub on: CycleDay,
    pub flow: Flow,
    /// The instant of a credit, which dates the end of a delinquency. If absent, the start of the day is used.
    #[serde(default)]
    pub at: Option<Timestamp>,
}

/// A part of an entry's balance impact, and where it counts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize_tuple, Deserialize)]
pub struct Portion {
    pub position: Position,
    pub impact: Money,
}

/// Where an entry counts, with its cash back and fees. It is stored as an array without trailing defaults.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Placement {
    pub on: CycleDay,
    pub flow: Flow,
    #[serde(default)]
    pub at: Option<Timestamp>,
    /// The cash back that a purchase earned.
    #[serde(default)]
    pub cash_back: Money,
    /// The fees that a transaction brought, before any cap.
    #[serde(default)]
    pub fees: Vec<OwnFee>,
    /// The parts of the entry's balance impact that count at another position.
    #[serde(default)]
    pub elsewhere: Vec<Portion>,
}

/// A transaction's fee, and the charge of its cycle that includes it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize_tuple, Deserialize)]
pub struct OwnFee {
    pub charge: ChargeKind,
    pub asked: Money,
}

/// A cycle's totals by day and flow. They are kept sorted, and a total of zero is left out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Activity(Vec<FlowTotal>);

/// The net balance impact of one flow on one day.
#[derive(Clone, Copy, Debug, PartialEq, Serialize_tuple, Deserialize)]
pub struct FlowTotal {
    pub day: u32,
    pub flow: Flow,
    pub impact: Money,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<Timestamp>,
}

impl Flow {
    /// An unlinked refund or adjustment lowers purchases first.
    pub const UNLINKED_CREDIT: Self = Self::Credit { kind: BalanceType::Purchase, part: Part::Principal };

    /// The slice that a debit raised.
    pub fn debited(self) -> Option<Slice> {
        if let Self::Debit(slice) = self { Some(slice) } else { None }
    }
}

impl CycleDay {
    pub fn with(self, flow: Flow) -> Position {
        Position { on: self, flow, at: None }
    }
}

impl From<Position> for Placement {
    fn from(Position { on, flow, at }: Position) -> Self {
        Self { on, flow, at, cash_back: Money::ZERO, fees: Vec::new(), elsewhere: Vec::new() }
    }
}

impl Placement {
    pub fn position(&self) -> Position {
        Position { on: self.on, flow: self.flow, at: self.at }
    }

    /// Splits the entry's balance impact by where it counts.
    pub fn portions(&self, impact: Money) -> impl Iterator<Item = Portion> {
        let rest = impact - self.elsewhere.iter().map(|portion| portion.impact).sum();
        self.elsewhere.iter().copied().chain([Portion { position: self.position(), impact: rest }])
    }
}

impl Serialize for Placement {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { on, flow, at, cash_back, fees, elsewhere } = self;
        if !fees.is_empty() || !elsewhere.is_empty() {
            (on, flow, at, cash_back, fees, elsewhere).serialize(serializer)
        } else if at.is_some() || !cash_back.is_zero() {
            (on, flow, at, cash_back).serialize(serializer)
        } else {
            (on, flow).serialize(serializer)
        }
    }
}

impl Activity {
    pub fn record(&mut self, Position { on, flow, at }: Position, impact: Money) {
        match self.0.binary_search_by_key(&(on.day, flow, at), |total| (total.day, total.flow, total.at)) {
            _ if impact.is_zero() => {}
            Ok(index) if self.0[index].impact == -impact => drop(self.0.remove(index)),
            Ok(index) => self.0[index].impact += impact,
            Err(index) => self.0.insert(index, FlowTotal { day: on.day, flow, impact, at }),
        }
    }

    pub fn totals(&self) -> &[FlowTotal] {
        &self.0
    }

    pub fn net(&self) -> Money {
        self.0.iter().map(|total| total.impact).sum()
    }
}
