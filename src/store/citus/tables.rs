//! Which tables are distributed, and by what.

/// A table that is spread over the workers by the hash of one column.
pub struct DistributedTable {
    pub name: &'static str,
    pub column: &'static str,
    /// The table in whose shards its rows lie too. That one comes earlier in [`TABLES`].
    pub colocated_with: Option<&'static str>,
}

/// Every other table is an ordinary table of the coordinator.
pub const TABLES: [DistributedTable; 7] = [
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
