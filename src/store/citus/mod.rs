//! A database whose accounts are spread over the workers of a Citus cluster.
//!
//! All that a credit account owns lies in one shard, so a statement that names the account runs whole on one worker.
//! No statement may join a distributed table to one of the coordinator's, or `tokens` to an account's, since Citus
//! would quietly fetch a whole table for it.
//!
//! Citus commits in two phases only if a statement could have changed several shards, and otherwise commits the one
//! worker before the coordinator. [`super::bulk`] writes with `COPY` and `INSERT … SELECT`, which always count as
//! such statements. A plain `UPDATE` of one account would not be atomic with the coordinator's tables.

mod distribute;
mod shards;
mod visibility;

pub use self::distribute::Distributed;
pub(super) use self::distribute::{distribute_new_tables, prepare_migration};
pub(super) use self::shards::look_up;
pub(super) use self::visibility::{await_decided, begin_still_snapshot};

/// A table that is spread over the workers by the hash of one column.
pub(super) struct DistributedTable {
    pub name: &'static str,
    pub column: &'static str,
    /// The table in whose shards its rows lie too. That one comes earlier in [`TABLES`].
    pub colocated_with: Option<&'static str>,
}

/// Every other table is an ordinary table of the coordinator.
pub(super) const TABLES: [DistributedTable; 7] = [
    DistributedTable { name: "tokens", column: "token", colocated_with: None },
    DistributedTable { name: "accounts", column: "id", colocated_with: None },
    DistributedTable::of_accounts("records"),
    DistributedTable::of_accounts("statements"),
    DistributedTable::of_accounts("entries"),
    DistributedTable::of_accounts("statement_hashes"),
    DistributedTable::of_accounts("other_movements"),
];

impl DistributedTable {
    const fn of_accounts(name: &'static str) -> Self {
        Self { name, column: "account_id", colocated_with: Some("accounts") }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        TABLES.iter().find(|table| table.name == name)
    }
}
