//! The rows of Revolve's tables. The migrations explain the columns.

pub mod account;
pub mod api_key;
pub mod cash_account;
pub mod delivery;
pub mod entry;
pub mod index_rate;
pub mod installation;
pub mod journal;
pub mod line;
pub mod log_head;
pub mod movement;
pub mod outbox;
pub mod pending_upgrade;
pub mod price;
pub mod record;
pub mod statement;
pub mod token;
pub mod webhook;
pub mod write;

/// No table has relations or hooks: the store names its joins, and the engine holds the logic.
macro_rules! plain_table {
    () => {
        #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
        pub enum Relation {}

        impl ActiveModelBehavior for ActiveModel {}
    };
}
use plain_table;
