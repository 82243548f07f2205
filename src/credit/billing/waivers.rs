//! Waivers. Each forgives that much of whatever its charge turns out to be, from its own day.

use super::worksheet::{Computed, Worksheet};
use crate::credit::model::activity::{Flow, Position};
use crate::credit::model::balances::{Part, Slice};
use crate::credit::model::charge::{ChargeKind, Waiver};
use crate::credit::model::standing::{Forgiven, FreedRoom};
use crate::limits::BALANCE_MAX;
use crate::values::money::Money;

/// A charge before its waivers.
pub(super) struct Gross {
    pub kind: ChargeKind,
    pub amount: Money,
    pub slice: Slice,
    /// The most that an adjustment may raise it to.
    pub ceiling: Money,
    /// Whether it takes room under the first year's cap.
    pub is_capped: bool,
    pub violation: Money,
}

impl Gross {
    pub fn new(kind: ChargeKind, amount: Money, slice: Slice) -> Self {
        Self { kind, amount, slice, ceiling: BALANCE_MAX, is_capped: false, violation: Money::ZERO }
    }
}

impl<'a> Worksheet<'a> {
    /// Moves the waivers of earlier charges that are dated in this cycle into its activity.
    pub fn count_forgiven(&mut self) {
        let number = self.number();
        for forgiven in self.standing.forgiven.extract_if(.., |forgiven| forgiven.on.cycle <= number) {
            let position =
                Position { on: forgiven.on, flow: Flow::LinkedCredit(forgiven.slice), at: Some(forgiven.at) };
            self.activity.record(position, forgiven.change);
            if forgiven.slice.part == Part::Interest {
                self.interest_added += forgiven.change;
            }
        }
    }

    pub fn waivers_of(&self, kinds: &[ChargeKind]) -> Vec<&'a Waiver> {
        let period = self.period;
        let mut waivers: Vec<_> =
            kinds.iter().filter_map(|kind| period.charge(*kind)).flat_map(|charge| &charge.waivers).collect();
        waivers.sort_by_key(|waiver| (waiver.at, waiver.sequence));
        waivers
    }

    /// Enters a charge with its own waivers, and gives the amount that joins the balance in this cycle.
    pub fn charge(&mut self, gross: &Gross) -> Money {
        let forgiven = self.enter(gross, &self.waivers_of(&[gross.kind]));
        gross.amount + self.forgive(forgiven)
    }

    /// Lists a charge in the results, and gives what each of these waivers changes of it.
    pub fn enter(&mut self, gross: &Gross, waivers: &[&Waiver]) -> Vec<Forgiven> {
        if !gross.amount.is_positive() {
            return Vec::new();
        }
        // Waivers add up before they are limited, so one that is taken back restores exactly what it forgave.
        let mut asked = gross.amount;
        let mut amounts = vec![gross.amount];
        for waiver in waivers {
            asked += waiver.change;
            amounts.push(asked.min(gross.ceiling).at_least_zero());
        }
        if gross.is_capped {
            self.take_room(&amounts, waivers);
        }
        let Gross { kind, slice, ceiling, violation, .. } = *gross;
        self.interest_and_fees += gross.amount;
        self.charges.push(Computed { kind, amount: amounts[waivers.len()], ceiling, violation });
        let changes = waivers.iter().zip(amounts.windows(2));
        changes
            .map(|(waiver, pair)| Forgiven { on: waiver.on, at: waiver.at, slice, change: pair[1] - pair[0] })
            .filter(|forgiven| !forgiven.change.is_zero())
            .collect()
    }

    /// Leaves the changes that are dated in later cycles for their days, and gives the sum of the others.
    /// Those come off the charge itself, which has not yet joined the daily balance or any statement.
    pub fn forgive(&mut self, mut forgiven: Vec<Forgiven>) -> Money {
        let number = self.number();
        self.standing.forgiven.extend(forgiven.extract_if(.., |forgiven| forgiven.on.cycle > number));
        forgiven.iter().map(|forgiven| forgiven.change).sum()
    }

    /// A fee keeps room under the first year's cap for the most that it will ever be from each waiver on.
    /// `amounts` is the fee, and then what each waiver leaves of it.
    fn take_room(&mut self, amounts: &[Money], waivers: &[&Waiver]) {
        let most_from = |index: usize| amounts[index..].iter().copied().max().unwrap_or_default();
        let room = &mut self.standing.first_year;
        room.left -= most_from(0);
        for (index, waiver) in waivers.iter().enumerate() {
            let amount = most_from(index) - most_from(index + 1);
            if amount.is_positive() {
                room.freed.push(FreedRoom { on: waiver.on, sequence: waiver.sequence, amount });
            }
        }
    }
}
