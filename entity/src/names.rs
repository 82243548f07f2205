//! The columns that hold a name from a list which the rules own.
//!
//! These are not enums, so that each list is stated once: a new entry type or kind of record needs no change here.
//! It also lets the hash chain be checked over exactly the text that is stored, even where that is damaged.

use sea_orm::TryFromU64;
use sea_orm::entity::prelude::*;

macro_rules! names {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, DeriveValueType)]
        pub struct $name(pub String);

        impl std::ops::Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        // sea-orm asks this of every column of a primary key, in case the database generates it.
        impl TryFromU64 for $name {
            fn try_from_u64(_: u64) -> Result<Self, DbErr> {
                Err(DbErr::ConvertFromU64(stringify!($name)))
            }
        }

        crate::carried::as_text!(|name| name.0, $name);
    )*};
}

names! {
    /// A row of the table of entry types, such as `authorization.clearing`.
    EntryTypeName,
    /// The group that the table of entry types gives an entry, such as `PURCHASE`.
    GroupName,
    /// An account of the general ledger, such as `card_receivable`.
    LedgerName,
    /// A kind of record, such as `payment`.
    RecordKind,
    /// A record's status. Each kind of record has statuses of its own.
    RecordStatus,
    /// What a token names: a kind of record, or a kind of idempotency key.
    TokenKind,
}
