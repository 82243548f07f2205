//! The general ledger's accounts, and the movements between them.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, FromRepr};
use uuid::Uuid;

use crate::values::money::Money;
use crate::values::text::Token;

/// The key that an account's rows start with. Ids rise in the order that accounts were opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct AccountId(pub i64);

/// An account of the general ledger. Its balance is a sum over movements, so no posting has to lock it.
/// `CardReceivable` and `CustomerCash` are also kept for each holder. An account's place in this list is part
/// of its public id, so add only at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Display, EnumString, FromRepr)]
#[repr(u8)]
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
    CustomerCash,
    OutsideSettlement,
    /// Each side of a journal is booked against this, so that it nets to zero.
    JournalClearing,
}

/// Something that has a UUID only because a vendor's API names it by one. The UUID encodes the database key,
/// so it is never stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LedgerId {
    Card(AccountId),
    General(Ledger),
    /// All the movements of one entry or cash line, by its account and sequence number.
    Booking(AccountId, i64),
    /// An event, by its position in the outbox.
    Event(i64),
    /// One side of one movement. `through_holder` tells a holder's line from the same line in the general ledger.
    Line {
        account: AccountId,
        sequence: i64,
        leg: u8,
        is_debit: bool,
        through_holder: bool,
    },
}

/// An amount debited to one ledger account and credited to another. One row holds both sides,
/// so half a movement cannot be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Movement {
    pub debit: Ledger,
    pub credit: Ledger,
    pub amount: Money,
}

impl Ledger {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..).map_while(Self::from_repr)
    }

    /// Whether debits raise its balance, as they do for assets and expenses.
    pub fn is_debit_normal(self) -> bool {
        use Ledger::*;
        !matches!(self, NetworkSettlement | InterestIncome | FeeIncome | CustomerCash | JournalClearing)
    }
}

impl LedgerId {
    const MARK: u8 = b'R';

    /// Encodes the id as a version 8 UUID: six bytes of account, a kind, the mark, the leg and side, and six
    /// bytes of sequence.
    pub fn token(self) -> Token {
        let (kind, account, sequence, small) = match self {
            Self::Card(account) => (0, account.0, 0, 0),
            Self::General(ledger) => (1, 0, 0, ledger as u8),
            Self::Event(position) => (4, 0, position, 0),
            Self::Booking(account, sequence) => (2, account.0, sequence, 0),
            Self::Line { account, sequence, leg, is_debit, through_holder } => {
                (3, account.0, sequence, leg << 2 | u8::from(is_debit) << 1 | u8::from(through_holder))
            }
        };
        let mut bytes = [0; 16];
        bytes[..6].copy_from_slice(&account.to_be_bytes()[2..]);
        bytes[6..10].copy_from_slice(&[kind, Self::MARK, 0, small]);
        bytes[10..].copy_from_slice(&sequence.to_be_bytes()[2..]);
        Uuid::new_v8(bytes).into()
    }

    pub fn parse(token: &Token) -> Option<Self> {
        let bytes = Uuid::try_parse(token.as_str()).ok()?.into_bytes();
        let number = |part: &[u8]| part.iter().fold(0, |sum, byte| sum << 8 | i64::from(*byte));
        let account = AccountId(number(&bytes[..6]));
        let sequence = number(&bytes[10..]);
        let small = bytes[9];
        let id = match bytes[6] & 0x0f {
            0 => Self::Card(account),
            1 => Self::General(Ledger::from_repr(small)?),
            2 => Self::Booking(account, sequence),
            4 => Self::Event(sequence),
            _ => Self::Line {
                account,
                sequence,
                leg: small >> 2,
                is_debit: small & 2 != 0,
                through_holder: small & 1 != 0,
            },
        };
        id.token().as_str().eq_ignore_ascii_case(token.as_str()).then_some(id)
    }
}

impl Movement {
    /// A negative amount runs the other way, and zero moves nothing.
    pub fn of(amount: Money, debit: Ledger, credit: Ledger) -> Option<Self> {
        let (debit, credit) = if amount.is_positive() { (debit, credit) } else { (credit, debit) };
        (!amount.is_zero()).then_some(Self { debit, credit, amount: amount.abs() })
    }

    /// What this movement adds to the debits less the credits of `ledger`.
    pub fn net(&self, ledger: Ledger) -> Money {
        match ledger {
            _ if ledger == self.debit => self.amount,
            _ if ledger == self.credit => -self.amount,
            _ => Money::ZERO,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_come_back_from_their_uuids_and_other_uuids_are_not_ids() {
        let account = AccountId(1 << 40);
        let line =
            LedgerId::Line { account, sequence: 99_999_999, leg: 2, is_debit: true, through_holder: false };
        for id in [
            LedgerId::Card(account),
            LedgerId::General(Ledger::JournalClearing),
            LedgerId::Booking(account, 7),
            line,
        ] {
            assert_eq!(LedgerId::parse(&id.token()), Some(id));
        }
        assert_eq!(LedgerId::parse(&Token::generate()), None);
    }
}
