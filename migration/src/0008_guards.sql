-- Rows of these tables are only ever added. No guard runs for an INSERT.
{guard_function}
{guard entries};
{guard other_movements};
{guard statements};
{guard statement_hashes};
{guard lines};
{guard settings};

-- SQLite reads a table once for each constraint that is added, so each table gets one. It also builds an index of a
-- list after IN for every row that it checks, so these spell their lists out.
ALTER TABLE accounts ADD CONSTRAINT accounts_are_valid CHECK (
    credit_limit >= 0
    AND (status = 'ACTIVE' OR status = 'UNACTIVATED' OR status = 'SUSPENDED' OR status = 'TERMINATED'
        OR status = 'CHARGE_OFF')
) {new_rows_only};

-- A movement has both sides and an amount, and a link in a chain has both ends.
ALTER TABLE entries ADD CONSTRAINT entries_are_valid CHECK (
    sequence >= 1
    AND (debit IS NULL) = (moved IS NULL)
    AND (credit IS NULL) = (moved IS NULL)
    AND (related_token IS NULL) = (root_token IS NULL)
) {new_rows_only};

ALTER TABLE other_movements ADD CONSTRAINT other_movements_are_valid CHECK (sequence >= 1 AND leg >= 1) {new_rows_only};

ALTER TABLE statements ADD CONSTRAINT statements_are_valid CHECK (cycle >= 1 AND opens_at < closes_at) {new_rows_only};

ALTER TABLE lines ADD CONSTRAINT lines_are_valid CHECK (sequence >= 1) {new_rows_only};

ALTER TABLE records ADD CONSTRAINT records_are_valid CHECK (
    CASE kind
        WHEN 'card' THEN status = 'ACTIVE' OR status = 'SUSPENDED' OR status = 'TERMINATED'
        WHEN 'dispute' THEN status = 'ACTIVE' OR status = 'REVERSED' OR status = 'AH_WON' OR status = 'AH_LOST'
            OR status = 'REFUNDED'
        WHEN 'payment' THEN status = 'COMPLETED' OR status = 'INITIATED' OR status = 'PENDING'
            OR status = 'PROCESSING' OR status = 'SUBMITTED' OR status = 'CANCELLED' OR status = 'SYS_ERROR'
            OR status = 'ACH_ERROR' OR status = 'RETURNED' OR status = 'REFUNDED'
    END
) {new_rows_only};
