//! Conversions between the rules' enums and those of the tables.
//!
//! Every match is exhaustive, so a variant that one side lacks does not compile.

use entity::enums as stored;

use crate::brokerage::account::Source;
use crate::brokerage::journal::{JournalStatus, JournalType};
use crate::credit::model::account::AccountStatus;
use crate::credit::model::event::EventKind;
use crate::keys::Role;
use crate::webhooks::delivery::DeliveryStatus;

/// Converts in both directions between two enums whose variants have the same names.
macro_rules! same_variants {
    ($rules:ty, $stored:ty: $($variant:ident),+) => {
        impl From<$rules> for $stored {
            fn from(value: $rules) -> Self {
                match value { $(<$rules>::$variant => Self::$variant,)+ }
            }
        }

        impl From<$stored> for $rules {
            fn from(value: $stored) -> Self {
                match value { $(<$stored>::$variant => Self::$variant,)+ }
            }
        }
    };
}

same_variants!(AccountStatus, stored::AccountStatus:
    Unactivated, Active, Suspended, Terminated, ChargeOff);
same_variants!(Role, stored::KeyRole:
    Gateway, Read, Write, Admin);
same_variants!(DeliveryStatus, stored::DeliveryStatus:
    Pending, Delivered, Failed);
same_variants!(JournalStatus, stored::JournalStatus:
    Queued, SentToClearing, Pending, Executed, Rejected, Canceled, Refused, Deleted);
same_variants!(JournalType, stored::JournalType:
    Jnlc, Jnls);
same_variants!(Source, stored::LineSource:
    Deposit, Transfer, CardPayment);

impl From<EventKind> for stored::EventKind {
    fn from(kind: EventKind) -> Self {
        match kind {
            EventKind::JournalEntry => Self::JournalEntry,
            EventKind::Cleared => Self::Cleared,
            EventKind::Failed => Self::Failed,
            EventKind::Declined => Self::Declined,
            EventKind::Statement => Self::Statement,
            EventKind::AccountTransition => Self::AccountTransition,
            EventKind::PaymentTransition => Self::PaymentTransition,
            EventKind::DelinquencyTransition => Self::DelinquencyTransition,
            EventKind::CardTransition => Self::CardTransition,
            EventKind::AccountChange => Self::AccountChange,
        }
    }
}

/// Gives `None` for the event of a transfer, which is not about a credit account.
pub fn credit_event_kind(kind: stored::EventKind) -> Option<EventKind> {
    match kind {
        stored::EventKind::JournalEntry => Some(EventKind::JournalEntry),
        stored::EventKind::Cleared => Some(EventKind::Cleared),
        stored::EventKind::Failed => Some(EventKind::Failed),
        stored::EventKind::Declined => Some(EventKind::Declined),
        stored::EventKind::Statement => Some(EventKind::Statement),
        stored::EventKind::AccountTransition => Some(EventKind::AccountTransition),
        stored::EventKind::PaymentTransition => Some(EventKind::PaymentTransition),
        stored::EventKind::DelinquencyTransition => Some(EventKind::DelinquencyTransition),
        stored::EventKind::CardTransition => Some(EventKind::CardTransition),
        stored::EventKind::AccountChange => Some(EventKind::AccountChange),
        stored::EventKind::JournalStatus => None,
    }
}

#[cfg(test)]
mod tests {
    use sea_orm::{ActiveEnum, Iterable};

    use super::*;

    fn assert_same_spellings<Stored: ActiveEnum<Value = String>, Rules: From<Stored> + ToString>() {
        for variant in Stored::iter() {
            let spelling = variant.to_value();
            assert_eq!(Rules::from(variant).to_string(), spelling);
        }
    }

    #[test]
    fn a_value_is_stored_as_the_rules_spell_it() {
        assert_same_spellings::<stored::AccountStatus, AccountStatus>();
        assert_same_spellings::<stored::KeyRole, Role>();
        assert_same_spellings::<stored::DeliveryStatus, DeliveryStatus>();
        assert_same_spellings::<stored::JournalStatus, JournalStatus>();
        assert_same_spellings::<stored::JournalType, JournalType>();
        assert_same_spellings::<stored::LineSource, Source>();
        for kind in stored::EventKind::iter() {
            let spelling =
                credit_event_kind(kind).map_or("journal_status".to_owned(), |kind| kind.to_string());
            assert_eq!(kind.to_value(), spelling);
        }
    }
}
