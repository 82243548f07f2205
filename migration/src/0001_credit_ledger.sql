-- Money is in cents, and instants are microseconds since 1970 in UTC.

CREATE TABLE installation (
    id {int} PRIMARY KEY CHECK (id = 1),
    -- NULL in a live database.
    sandbox_clock {int},
    -- Credit and cash accounts are numbered together.
    last_account_id {int} NOT NULL,
    -- Signs the addresses of statement files.
    signing_secret TEXT NOT NULL
) {table};

CREATE TABLE api_keys (
    id {token} PRIMARY KEY,
    role TEXT NOT NULL,
    secret_hash TEXT NOT NULL,
    created_at {int} NOT NULL,
    revoked_at {int}
) {table};

-- Which key made each write. A card event that posts is not listed, since its entry says so. Times are real.
CREATE TABLE writes (
    created_at {int} NOT NULL,
    id {int} NOT NULL,
    key_id {token} NOT NULL,
    request TEXT NOT NULL,
    -- What it made or changed, if that has a token.
    token {token},
    PRIMARY KEY (created_at, id)
) {table};

CREATE TABLE index_rates (
    name {token} NOT NULL,
    effective_at {int} NOT NULL,
    -- A percentage, as decimal text.
    value TEXT NOT NULL,
    recorded_at {int} NOT NULL,
    PRIMARY KEY (name, effective_at)
) {table};

CREATE TABLE accounts (
    id {int} PRIMARY KEY,
    token {token} NOT NULL,
    user_token {token} NOT NULL,
    status TEXT NOT NULL,
    credit_limit {int} NOT NULL,
    balance {int} NOT NULL,
    hold {int} NOT NULL CHECK (hold >= 0),
    last_sequence {int} NOT NULL,
    last_ordinal {int} NOT NULL,
    due_at {int} NOT NULL,
    created_at {int} NOT NULL,
    updated_at {int} NOT NULL,
    written_at {int} NOT NULL,
    profile TEXT NOT NULL,
    terms TEXT NOT NULL,
    billing TEXT NOT NULL,
    delinquency TEXT NOT NULL,
    -- The hash of its last entry.
    last_hash {bytes} NOT NULL,
    -- Random, and new at each write, so that a process can tell whether what it remembers is still true.
    stamp {int} NOT NULL
) {busy};
CREATE INDEX accounts_by_due ON accounts (due_at, id);
CREATE INDEX accounts_by_update ON accounts (updated_at, id);
CREATE INDEX accounts_by_user ON accounts (user_token, updated_at, id);

CREATE TABLE entries (
    account_id {int} NOT NULL,
    sequence {int} NOT NULL,
    token {token} NOT NULL,
    entry_type {token} NOT NULL,
    entry_group {token} NOT NULL,
    amount {int} NOT NULL,
    balance_impact {int} NOT NULL,
    hold_impact {int} NOT NULL,
    running_balance {int} NOT NULL,
    card_token {token},
    user_token {token} NOT NULL,
    related_token {token},
    root_token {token},
    detail_token {token} NOT NULL,
    requested_at {int} NOT NULL,
    impact_at {int} NOT NULL,
    created_at {int} NOT NULL,
    memo TEXT NOT NULL,
    detail TEXT NOT NULL,
    -- The cycle and day on which it counts for interest, and how.
    placement TEXT,
    -- The id of the API key. NULL for the scheduler and the command line.
    created_by {token},
    -- Its first movement in the general ledger, which for most entries is the only one.
    debit {token},
    credit {token} CHECK (credit <> debit),
    moved {int} CHECK (moved > 0),
    -- Orders the lines of a ledger account across all accounts.
    commit_number {int} NOT NULL,
    -- SHA-256 of the hash before it and this row.
    hash {bytes} NOT NULL,
    PRIMARY KEY (account_id, sequence)
) {table};
CREATE INDEX entries_by_impact ON entries (account_id, impact_at, sequence);
-- These two leave out purchases, which are most entries and are found as quickly without them.
CREATE INDEX entries_by_group ON entries (account_id, entry_group, sequence) WHERE entry_group <> 'PURCHASE';
CREATE INDEX entries_by_detail ON entries (account_id, detail_token) WHERE detail_token <> token;

-- Movements of cash accounts, and those of an entry after its first.
CREATE TABLE other_movements (
    account_id {int} NOT NULL,
    -- That of an entry, or in a cash account, of a line.
    sequence {int} NOT NULL,
    leg {int} NOT NULL,
    debit {token} NOT NULL,
    credit {token} NOT NULL CHECK (credit <> debit),
    amount {int} NOT NULL CHECK (amount > 0),
    journal {token} NOT NULL,
    commit_number {int} NOT NULL,
    booked_at {int} NOT NULL,
    PRIMARY KEY (account_id, sequence, leg)
) {narrow};

-- The general ledger.
CREATE VIEW movements AS
SELECT account_id, sequence, CAST(1 AS {int}) AS leg, debit, credit, moved AS amount, lower(entry_group) AS journal,
    commit_number, created_at AS booked_at
FROM entries WHERE moved IS NOT NULL
UNION ALL SELECT * FROM other_movements;

CREATE TABLE statements (
    account_id {int} NOT NULL,
    cycle {int} NOT NULL,
    token {token} NOT NULL,
    opens_at {int} NOT NULL,
    closes_at {int} NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (account_id, cycle)
) {table};
CREATE INDEX statements_by_close ON statements (closes_at, account_id);

CREATE TABLE records (
    account_id {int} NOT NULL,
    kind {token} NOT NULL,
    token {token} NOT NULL,
    ordinal {int} NOT NULL,
    status {token},
    tag {token},
    due_at {int},
    created_at {int} NOT NULL,
    updated_at {int} NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (account_id, kind, token)
) {table};
-- Authorizations are most records, and are never listed.
CREATE INDEX records_by_update ON records (account_id, kind, updated_at, ordinal) WHERE kind <> 'authorization';
CREATE INDEX records_waiting ON records (account_id, due_at) WHERE due_at IS NOT NULL;
-- Only the scheduler states this condition, so that a search within one account cannot be planned on it.
CREATE INDEX records_by_due ON records (due_at, account_id) WHERE due_at > 0;

-- Every token in use and every idempotency key, with the account it belongs to.
CREATE TABLE tokens (
    kind {token} NOT NULL,
    token {token} NOT NULL,
    account_id {int} NOT NULL,
    -- An entry's sequence number, or a statement's cycle.
    position {int},
    -- Where the caller chose the token: a hash of the request, and its answer. A card entry gives all of its
    -- answer but the state.
    fingerprint TEXT,
    answer TEXT,
    PRIMARY KEY (kind, token)
) {narrow};

CREATE TABLE cash_accounts (
    id {int} PRIMARY KEY,
    cash {int} NOT NULL CHECK (cash >= 0),
    body TEXT NOT NULL
) {table};

-- Every change to a cash account's cash (in cents) or to one of its positions (in billionths of a share).
CREATE TABLE lines (
    account_id {int} NOT NULL,
    sequence {int} NOT NULL,
    source {token} NOT NULL,
    token {token} NOT NULL,
    symbol {token},
    change {int} NOT NULL,
    description TEXT NOT NULL,
    -- As in an entry.
    hash {bytes} NOT NULL,
    PRIMARY KEY (account_id, sequence)
) {table};

CREATE TABLE journals (
    token {token} PRIMARY KEY,
    -- The position in the outbox of its first event, which is the order of creation.
    number {int} NOT NULL,
    entry_type {token} NOT NULL,
    status {token} NOT NULL,
    from_id {int} NOT NULL,
    to_id {int} NOT NULL,
    due_at {int},
    created_at {int} NOT NULL,
    body TEXT NOT NULL
) {table};
CREATE INDEX journals_by_number ON journals (number);
CREATE INDEX journals_by_sender ON journals (from_id, number);
CREATE INDEX journals_by_recipient ON journals (to_id, number);
CREATE INDEX journals_by_status ON journals (status, number);
CREATE INDEX journals_by_due ON journals (due_at, number) WHERE due_at IS NOT NULL;

CREATE TABLE prices (
    symbol {token} PRIMARY KEY,
    -- In billionths of a dollar.
    price {int} NOT NULL
) {table};

-- A commit locks this row last and holds it to its end, so that positions become visible in order and without gaps.
CREATE TABLE log_head (
    id {int} PRIMARY KEY CHECK (id = 1),
    last_commit {int} NOT NULL,
    last_position {int} NOT NULL
) {table};
INSERT INTO log_head VALUES (1, 0, 0);

CREATE TABLE outbox (
    position {int} PRIMARY KEY,
    account_id {int} NOT NULL,
    kind {token} NOT NULL,
    token {token} NOT NULL,
    -- For a journal: the status it left, and the one it reached.
    status_change TEXT,
    created_at {int} NOT NULL,
    -- Real time, even in a sandbox.
    logged_at {int} NOT NULL
) {table};
CREATE INDEX outbox_of_journals ON outbox (position) WHERE status_change IS NOT NULL;

CREATE TABLE webhooks (
    id {int} PRIMARY KEY,
    token {token} NOT NULL,
    body TEXT NOT NULL
) {table};
CREATE UNIQUE INDEX webhooks_by_token ON webhooks (token);

CREATE TABLE deliveries (
    webhook_id {int} NOT NULL,
    number {int} NOT NULL,
    status {token} NOT NULL,
    -- Real time, even in a sandbox.
    updated_at {int} NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (webhook_id, number)
) {table};
CREATE INDEX deliveries_by_status ON deliveries (webhook_id, status, number);
