-- Each change of a setting that decides what holders are billed. Rows are only ever added.
CREATE TABLE settings (
    number {int} PRIMARY KEY,
    name {token} NOT NULL,
    -- As JSON.
    value TEXT NOT NULL,
    -- By the ledger's clock, which in a sandbox is the sandbox's.
    recorded_at {int} NOT NULL,
    commit_number {int} NOT NULL,
    -- SHA-256 of the hash before it and this row.
    hash {bytes} NOT NULL
) {table};

CREATE TABLE statement_hashes (
    account_id {int} NOT NULL,
    cycle {int} NOT NULL,
    -- The commit that issued the statement, or 0 if it is older than this table.
    commit_number {int} NOT NULL,
    -- SHA-256 of the hash of the account's statement before it, and its row in `statements`.
    hash {bytes} NOT NULL,
    PRIMARY KEY (account_id, cycle)
) {narrow};

-- SQLite has no SHA-256, so this only lists the accounts, and the program hashes their statements when it starts.
CREATE TABLE unchained_accounts (
    account_id {int} PRIMARY KEY
) {table};
INSERT INTO unchained_accounts SELECT DISTINCT account_id FROM statements;

-- The commit of each line that has no movement to tell it, so that a digest knows which lines it covers. A line that
-- is older than this table has no row.
CREATE TABLE line_commits (
    account_id {int} NOT NULL,
    sequence {int} NOT NULL,
    commit_number {int} NOT NULL,
    PRIMARY KEY (account_id, sequence)
) {narrow};

-- Sums over stretches of movements. They are derived, so the table may be emptied, and a server fills it again.
CREATE TABLE ledger_rollups (
    -- 0 for the whole ledger.
    account_id {int} NOT NULL,
    -- Level 0 sums movements, and each level above sums roll-ups of the one below.
    level {int} NOT NULL,
    number {int} NOT NULL,
    -- Sequence numbers for an account, and commit numbers for the whole ledger. Both ends are inclusive.
    first_key {int} NOT NULL,
    last_key {int} NOT NULL,
    sums TEXT NOT NULL,
    PRIMARY KEY (account_id, level, number)
) {table};

-- Commit numbers only rise, so a posting adds to the last page of each of these.
CREATE INDEX entry_movements_by_commit ON entries (commit_number) WHERE moved IS NOT NULL;
CREATE INDEX other_movements_by_commit ON other_movements (commit_number);
