//! The columns that hold one of a closed set of values. The spellings are part of the stored format.
//!
//! A default only fills a row while it is being read. No column has one in the database.

use sea_orm::entity::prelude::*;

/// Where a credit account is in its life.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "Text")]
pub enum AccountStatus {
    #[default]
    #[sea_orm(string_value = "UNACTIVATED")]
    Unactivated,
    #[sea_orm(string_value = "ACTIVE")]
    Active,
    #[sea_orm(string_value = "SUSPENDED")]
    Suspended,
    #[sea_orm(string_value = "TERMINATED")]
    Terminated,
    #[sea_orm(string_value = "CHARGE_OFF")]
    ChargeOff,
}

/// What an API key may do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "Text")]
pub enum KeyRole {
    #[default]
    #[sea_orm(string_value = "read")]
    Read,
    #[sea_orm(string_value = "gateway")]
    Gateway,
    #[sea_orm(string_value = "write")]
    Write,
    #[sea_orm(string_value = "admin")]
    Admin,
}

/// Whether a webhook delivery is still being tried, and if not, how it ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "Text")]
pub enum DeliveryStatus {
    #[default]
    #[sea_orm(string_value = "PENDING")]
    Pending,
    #[sea_orm(string_value = "DELIVERED")]
    Delivered,
    #[sea_orm(string_value = "FAILED")]
    Failed,
}

/// How far a transfer between accounts has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "Text")]
pub enum JournalStatus {
    #[default]
    #[sea_orm(string_value = "queued")]
    Queued,
    #[sea_orm(string_value = "sent_to_clearing")]
    SentToClearing,
    #[sea_orm(string_value = "pending")]
    Pending,
    #[sea_orm(string_value = "executed")]
    Executed,
    #[sea_orm(string_value = "rejected")]
    Rejected,
    #[sea_orm(string_value = "canceled")]
    Canceled,
    #[sea_orm(string_value = "refused")]
    Refused,
    #[sea_orm(string_value = "deleted")]
    Deleted,
}

/// Whether a transfer moves cash (`JNLC`) or securities (`JNLS`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "Text")]
pub enum JournalType {
    #[default]
    #[sea_orm(string_value = "JNLC")]
    Jnlc,
    #[sea_orm(string_value = "JNLS")]
    Jnls,
}

/// What caused a change to a cash account.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "Text")]
pub enum LineSource {
    #[default]
    #[sea_orm(string_value = "deposit")]
    Deposit,
    #[sea_orm(string_value = "transfer")]
    Transfer,
    #[sea_orm(string_value = "card_payment")]
    CardPayment,
}

/// What an outbox event announces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
#[sea_orm(rs_type = "String", db_type = "Text")]
pub enum EventKind {
    #[default]
    #[sea_orm(string_value = "journal_entry")]
    JournalEntry,
    #[sea_orm(string_value = "cleared")]
    Cleared,
    #[sea_orm(string_value = "failed")]
    Failed,
    #[sea_orm(string_value = "declined")]
    Declined,
    #[sea_orm(string_value = "statement")]
    Statement,
    #[sea_orm(string_value = "account_transition")]
    AccountTransition,
    #[sea_orm(string_value = "payment_transition")]
    PaymentTransition,
    #[sea_orm(string_value = "delinquency_transition")]
    DelinquencyTransition,
    #[sea_orm(string_value = "card_transition")]
    CardTransition,
    #[sea_orm(string_value = "account_change")]
    AccountChange,
    #[sea_orm(string_value = "journal_status")]
    JournalStatus,
}

crate::carried::as_text!(
    |value| value.to_value(),
    AccountStatus,
    KeyRole,
    DeliveryStatus,
    JournalStatus,
    JournalType,
    LineSource,
    EventKind
);
