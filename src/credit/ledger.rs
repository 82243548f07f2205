//! The general ledger's accounts, and the movements between them.

use strum::{Display, EnumString};

use crate::money::Money;

/// `CardReceivable` is kept per card account. The others are control accounts: sums over movements,
/// which no posting has to lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Display, EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum Ledger {
    CardReceivable,
    NetworkSettlement,
    CashInTransit,
    Cash,
    InterestIncome,
    FeeIncome,
    RewardsExpense,
    DisputeSuspense,
    Adjustments,
    ChargeOffs,
}

/// One row holds both sides, so half a movement cannot be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Movement {
    pub debit: Ledger,
    pub credit: Ledger,
    pub amount: Money,
}

impl Movement {
    /// A negative amount runs the other way, and zero moves nothing.
    pub fn of(amount: Money, debit: Ledger, credit: Ledger) -> Option<Self> {
        let (debit, credit) = if amount.is_positive() { (debit, credit) } else { (credit, debit) };
        (!amount.is_zero()).then_some(Self { debit, credit, amount: amount.abs() })
    }

    /// Debits less credits on one account.
    pub fn net(&self, ledger: Ledger) -> Money {
        match ledger {
            _ if ledger == self.debit => self.amount,
            _ if ledger == self.credit => -self.amount,
            _ => Money::ZERO,
        }
    }
}
