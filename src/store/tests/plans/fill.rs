//! Rows for the planners to weigh. The first ten accounts own all the history, in turns, a second apart.

use sea_orm::DbBackend;

use crate::store::Store;

/// A table's rows, as an expression for each column over the row's number `n`, which counts from 0.
#[derive(Clone, Copy)]
pub struct Rows {
    table: &'static str,
    count: u32,
    /// How many accounts or webhooks take turns at owning the rows.
    owners: u32,
    columns: &'static [(&'static str, &'static str)],
}

const OWNER: &str = "n % {owners} + 1";
/// The row's place in its owner's history.
const PLACE: &str = "n / {owners} + 1";
const PLACE_AS_TIME: &str = "(n / {owners} + 1) * 1000000";
const NUMBER: &str = "n + 1";
const NUMBER_AS_TIME: &str = "(n + 1) * 1000000";
const JSON: &str = "'{}'";
/// The databases spell bytes differently, so [`insert`] replaces this.
const HASH: &str = "a hash";

/// Each user has two accounts.
pub const ACCOUNTS: Rows = Rows {
    table: "accounts",
    count: 2000,
    owners: 10,
    columns: &[
        ("id", NUMBER),
        ("token", "'account-' || n"),
        ("user_token", "'user-' || (n / 2)"),
        ("status", "'ACTIVE'"),
        ("credit_limit", "100000"),
        ("balance", "0"),
        ("hold", "0"),
        ("last_sequence", "CASE WHEN n < 10 THEN 5000 ELSE 0 END"),
        ("last_ordinal", "CASE WHEN n < 10 THEN 2000 ELSE 0 END"),
        ("due_at", "(n % 28 + 1) * 1000000"),
        ("created_at", "1000000"),
        ("updated_at", "(n * 7 % 2000 + 1) * 1000000"),
        ("written_at", "1000000"),
        ("profile", JSON),
        ("terms", JSON),
        ("billing", JSON),
        ("delinquency", JSON),
        ("last_hash", HASH),
        ("stamp", "n"),
    ],
};

pub const CARD_TOKENS: Rows = Rows {
    table: "tokens",
    count: 2000,
    owners: 10,
    columns: &[("kind", "'card'"), ("token", "'card-' || n"), ("account_id", NUMBER)],
};

/// One in a hundred is a fee, and the others are purchases.
pub const ENTRIES: Rows = Rows {
    table: "entries",
    count: 50_000,
    owners: 10,
    columns: &[
        ("account_id", OWNER),
        ("sequence", PLACE),
        ("token", "'entry-' || n"),
        (
            "entry_type",
            "CASE WHEN n % 1000 < 10 THEN 'account.fee.payment.late' ELSE 'authorization.clearing' END",
        ),
        ("entry_group", "CASE WHEN n % 1000 < 10 THEN 'FEE' ELSE 'PURCHASE' END"),
        ("amount", "100"),
        ("balance_impact", "100"),
        ("hold_impact", "0"),
        ("running_balance", "(n / 10 + 1) * 100"),
        ("card_token", "'card'"),
        ("user_token", "'user'"),
        ("detail_token", "CASE WHEN n % 1000 < 10 THEN 'fee-' ELSE 'entry-' END || n"),
        ("requested_at", PLACE_AS_TIME),
        ("impact_at", PLACE_AS_TIME),
        ("created_at", PLACE_AS_TIME),
        ("memo", "'memo'"),
        ("detail", r#"CASE WHEN n % 1000 < 10 THEN '{"record":"fee"}' ELSE '{"card":{}}' END"#),
        ("debit", "'card_receivable'"),
        ("credit", "CASE WHEN n % 1000 < 10 THEN 'fee_income' ELSE 'network_settlement' END"),
        ("moved", "100"),
        ("commit_number", PLACE),
        ("hash", HASH),
    ],
};

/// The second movements of the first entries.
pub const OTHER_MOVEMENTS: Rows = Rows {
    table: "other_movements",
    count: 30_000,
    owners: 10,
    columns: &[
        ("account_id", OWNER),
        ("sequence", PLACE),
        ("leg", "2"),
        ("debit", "'rewards_expense'"),
        ("credit", "'card_receivable'"),
        ("amount", "1"),
        ("journal", "'purchase'"),
        ("commit_number", PLACE),
        ("booked_at", PLACE_AS_TIME),
    ],
};

/// Of a hundred, one is a card, nine are declines, ten are payments, ten are disputes and the rest are
/// authorizations. The latest authorizations are still open.
pub const RECORDS: Rows = Rows {
    table: "records",
    count: 20_000,
    owners: 10,
    columns: &[
        ("account_id", OWNER),
        (
            "kind",
            "CASE WHEN n % 1000 < 10 THEN 'card' WHEN n % 1000 < 100 THEN 'decline' WHEN n % 1000 < 200 THEN 'payment'
                WHEN n % 1000 < 300 THEN 'dispute' ELSE 'authorization' END",
        ),
        ("token", "'record-' || n"),
        ("ordinal", PLACE),
        (
            "status",
            "CASE WHEN n % 1000 < 10 THEN 'ACTIVE' WHEN n % 1000 < 100 THEN 'DECLINED' WHEN n % 1000 < 200 THEN 'COMPLETED'
                WHEN n % 1000 < 300 THEN 'ACTIVE' END",
        ),
        ("tag", "CASE WHEN n % 1000 < 10 THEN 'user-' || n WHEN n % 1000 < 300 THEN 'tag' END"),
        ("due_at", "CASE WHEN n >= 18000 AND n % 1000 >= 300 THEN (n / 10 + 1) * 1000000 END"),
        ("created_at", PLACE_AS_TIME),
        ("updated_at", PLACE_AS_TIME),
        (
            "body",
            r#"CASE WHEN n % 1000 BETWEEN 10 AND 99 THEN '{"decline":{"after_sequence":1,
                "requested_at":"1970-01-01T00:00:01.000Z","impact_at":"1970-01-01T00:00:01.000Z"}}' ELSE '{}' END"#,
        ),
    ],
};

/// One card in each of many further accounts.
pub const OTHER_CARDS: Rows = Rows {
    table: "records",
    count: 5000,
    owners: 10,
    columns: &[
        ("account_id", "n + 11"),
        ("kind", "'card'"),
        ("token", "'card-' || n"),
        ("ordinal", "1"),
        ("status", "'ACTIVE'"),
        ("tag", "'holder-' || n"),
        ("created_at", "1000000"),
        ("updated_at", "1000000"),
        ("body", JSON),
    ],
};

/// A hundred accounts have sixty cycles each, of ten seconds.
pub const STATEMENTS: Rows = Rows {
    table: "statements",
    count: 6000,
    owners: 10,
    columns: &[
        ("account_id", "n % 100 + 1"),
        ("cycle", "n / 100 + 1"),
        ("token", "'statement-' || n"),
        ("opens_at", "n / 100 * 10000000"),
        ("closes_at", "(n / 100 + 1) * 10000000 - 1000"),
        ("body", JSON),
    ],
};

/// One in two hundred is pending.
pub const JOURNALS: Rows = Rows {
    table: "journals",
    count: 10_000,
    owners: 10,
    columns: &[
        ("token", "'journal-' || n"),
        ("number", NUMBER),
        ("entry_type", "CASE WHEN n % 2 = 0 THEN 'JNLC' ELSE 'JNLS' END"),
        ("status", "CASE WHEN n % 200 = 0 THEN 'pending' ELSE 'executed' END"),
        ("from_id", "n % 101 + 1"),
        ("to_id", "n % 103 + 200"),
        ("due_at", "CASE WHEN n % 200 = 0 THEN (n + 1) * 1000000 END"),
        ("created_at", NUMBER_AS_TIME),
        ("body", JSON),
    ],
};

/// One in a hundred is about a brokerage journal.
pub const EVENTS: Rows = Rows {
    table: "outbox",
    count: 10_000,
    owners: 10,
    columns: &[
        ("position", NUMBER),
        ("account_id", OWNER),
        ("kind", "CASE WHEN n % 100 = 0 THEN 'journal_status' ELSE 'journal_entry' END"),
        ("token", "'subject-' || n"),
        ("status_change", r#"CASE WHEN n % 100 = 0 THEN '[null,"queued"]' END"#),
        ("created_at", NUMBER_AS_TIME),
        ("logged_at", NUMBER_AS_TIME),
    ],
};

/// Ten webhooks have 2,000 each. Of a hundred, one is pending and one has failed.
pub const DELIVERIES: Rows = Rows {
    table: "deliveries",
    count: 20_000,
    owners: 10,
    columns: &[
        ("webhook_id", OWNER),
        ("number", PLACE),
        (
            "status",
            "CASE WHEN n % 1000 < 10 THEN 'PENDING' WHEN n % 1000 < 20 THEN 'FAILED' ELSE 'DELIVERED' END",
        ),
        ("updated_at", PLACE_AS_TIME),
        ("body", JSON),
        ("place", "CASE WHEN n % 1000 < 10 THEN n / 10 + 1 END"),
    ],
};

pub const EXCEPTIONS: Rows = Rows {
    table: "gateway_exceptions",
    count: 5000,
    owners: 10,
    columns: &[
        ("token", "'event-' || n"),
        ("number", NUMBER),
        ("status", "CASE WHEN n % 20 = 0 THEN 'OPEN' WHEN n % 20 = 1 THEN 'DISMISSED' ELSE 'RESOLVED' END"),
        ("awaits", "CASE WHEN n % 20 = 0 THEN 'awaited-' || n END"),
        ("body", JSON),
    ],
};

pub const WRITES: Rows = Rows {
    table: "writes",
    count: 5000,
    owners: 10,
    columns: &[
        ("created_at", NUMBER_AS_TIME),
        ("id", "n"),
        ("key_id", "'key-' || (n % 5)"),
        ("request", "'POST /v3/credit/accounts'"),
    ],
};

impl Rows {
    pub fn first(self, count: u32) -> Self {
        Self { count, ..self }
    }

    pub fn among(self, owners: u32) -> Self {
        Self { owners, ..self }
    }
}

pub async fn insert(store: &Store, tables: &[Rows]) {
    let hash = if store.writer.backend() == DbBackend::Sqlite { "zeroblob(32)" } else { "sha256('')" };
    for Rows { table, count, owners, columns } in tables {
        let (names, values): (Vec<_>, Vec<_>) = columns.iter().copied().unzip();
        let sql = format!(
            "WITH RECURSIVE numbers (n) AS (SELECT CAST(0 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {count})
            INSERT INTO {table} ({}) SELECT {} FROM numbers",
            names.join(", "),
            values.join(", ").replace(HASH, hash).replace("{owners}", &owners.to_string()),
        );
        store.writer.execute(&sql).await.unwrap();
    }
}
