-- Views for analysts, which docs/schema.md describes. Revolve itself reads none of them.
--
-- A placeholder with a column and a path gives that field of the column's JSON, in the type that it names. Tables are
-- joined only on the account's id, so that Citus can run each join on the workers.

CREATE VIEW credit_accounts AS
SELECT id AS account_id, token AS account_token, user_token, status,
    {text profile labels.name} AS name,
    {text profile labels.credit_product_token} AS credit_product_token,
    credit_limit AS credit_limit_cents,
    balance AS balance_cents,
    hold AS hold_cents,
    CASE WHEN credit_limit > balance + hold THEN credit_limit - balance - hold ELSE 0 END AS available_credit_cents,
    {text terms calendar.zone} AS time_zone,
    {whole terms calendar.cycle_day} AS cycle_day,
    {whole terms calendar.due_day} AS due_day,
    {date billing period.cycle.last_day} AS next_closing_date,
    {number terms usages.PURCHASE.go_to.-1.value.value} AS purchase_apr,
    {text terms usages.PURCHASE.go_to.-1.value.variable.index} AS purchase_apr_index,
    {number terms usages.PURCHASE.go_to.-1.value.variable.margin} AS purchase_apr_margin,
    {time terms usages.PURCHASE.go_to.-1.from} AS purchase_apr_effective_at,
    {time delinquency since} AS delinquent_since,
    {time delinquency cured_at} AS cured_at,
    {time profile activated_at} AS activated_at,
    {instant created_at} AS created_at,
    {instant updated_at} AS updated_at
FROM accounts;

CREATE VIEW journal_entries AS
SELECT e.account_id, a.token AS account_token, e.token, e.sequence, e.entry_type, e.entry_group,
    e.amount AS amount_cents,
    e.balance_impact AS balance_impact_cents,
    e.hold_impact AS hold_impact_cents,
    e.running_balance AS running_balance_cents,
    e.memo, e.card_token, e.user_token, e.related_token, e.root_token, e.detail_token,
    {text e.detail card.merchant.name} AS merchant_name,
    {text e.detail card.merchant.mcc} AS merchant_category,
    {text e.detail card.merchant.city} AS merchant_city,
    {text e.detail card.merchant.country_code} AS merchant_country,
    e.created_by,
    {instant e.requested_at} AS requested_at,
    {instant e.impact_at} AS impact_at,
    {instant e.created_at} AS created_at
FROM entries e JOIN accounts a ON a.id = e.account_id;

-- A statement stores the instant at which it falls due, and SQLite knows no time zones. That instant and the close
-- both end a local day, so the due date is the closing date plus the time between them, rounded to days.
CREATE VIEW statement_summaries AS
SELECT s.account_id, a.token AS account_token, s.token, s.cycle,
    {text s.body cycle_type} AS cycle_type,
    {date s.body cycle.first_day} AS opening_date,
    {date s.body cycle.last_day} AS closing_date,
    {day_ending s.body due_at cycle.last_day cycle.closes_at} AS due_date,
    {cents s.body opening_balance} AS opening_balance_cents,
    {cents s.body totals.purchases} AS purchases_cents,
    {cents s.body totals.fees} AS fees_cents,
    {cents s.body totals.interest} AS interest_cents,
    {cents s.body totals.payments} AS payments_cents,
    {cents s.body totals.credits} AS credits_cents,
    {cents s.body closing_balance} AS closing_balance_cents,
    {cents s.body minimum_payment} AS minimum_payment_cents,
    {cents s.body past_due} AS past_due_cents,
    {cents s.body credit_limit} AS credit_limit_cents,
    {cents s.body available_credit} AS available_credit_cents,
    {whole s.body after_sequence} + 1 AS first_sequence,
    {whole s.body last_sequence} AS last_sequence,
    {instant s.opens_at} AS opens_at,
    {instant s.closes_at} AS closes_at,
    {time s.body due_at} AS due_at,
    {time s.body created_at} AS created_at
FROM statements s JOIN accounts a ON a.id = s.account_id;

CREATE VIEW interest_charges AS
SELECT e.account_id, a.token AS account_token, e.token,
    {text e.detail interest.statement_token} AS statement_token,
    {text e.detail interest.charge.slice.0} AS balance_type,
    {number e.detail interest.charge.rate.apr} AS apr,
    e.amount AS amount_cents,
    {instant e.created_at} AS created_at
FROM entries e JOIN accounts a ON a.id = e.account_id
WHERE e.entry_group = 'INTEREST';

-- CROSS JOIN makes SQLite start from the entries, because no index leads from a record's token to its entry. A
-- capture has a record of this kind too, but posts at once.
CREATE VIEW authorizations AS
SELECT e.account_id, a.token AS account_token, e.token, e.entry_type, e.card_token, e.user_token,
    e.amount AS amount_cents,
    {cents r.body authorization.open_amount} AS open_amount_cents,
    {text e.detail card.merchant.name} AS merchant_name,
    {text e.detail card.merchant.mcc} AS merchant_category,
    {time r.body authorization.expires_at} AS expires_at,
    {instant e.created_at} AS created_at
FROM accounts a CROSS JOIN entries e CROSS JOIN records r
WHERE e.account_id = a.id AND r.account_id = e.account_id AND r.kind = 'authorization' AND r.token = e.token
    AND e.entry_type <> 'originalcredit.authpluscapture';

-- A decline of the first format has no status.
CREATE VIEW declines AS
SELECT r.account_id, a.token AS account_token, r.token,
    coalesce(r.status, 'DECLINED') AS status,
    {text r.body decline.state.declined} AS reason,
    {text r.body decline.entry_type} AS entry_type,
    {text r.body decline.card_token} AS card_token,
    {text r.body decline.user_token} AS user_token,
    {cents r.body decline.amount} AS amount_cents,
    {text r.body decline.detail.merchant.name} AS merchant_name,
    {text r.body decline.detail.merchant.mcc} AS merchant_category,
    {instant r.created_at} AS created_at
FROM records r JOIN accounts a ON a.id = r.account_id
WHERE r.kind = 'decline';

CREATE VIEW cards AS
SELECT r.account_id, a.token AS account_token, r.token,
    r.status,
    r.tag AS user_token,
    {instant r.created_at} AS created_at,
    {instant r.updated_at} AS updated_at
FROM records r JOIN accounts a ON a.id = r.account_id
WHERE r.kind = 'card';

CREATE VIEW payments AS
SELECT r.account_id, a.token AS account_token, r.token,
    r.status,
    {text r.body payment.asked.method} AS method,
    {cents r.body payment.asked.amount} AS amount_cents,
    {text r.body payment.asked.description} AS description,
    {text r.body payment.asked.source_token} AS source_token,
    {text r.body payment.asked.schedule_token} AS schedule_token,
    {time r.body payment.hold_ends_at} AS hold_ends_at,
    {time r.body payment.impact_at} AS impact_at,
    {instant r.created_at} AS created_at,
    {instant r.updated_at} AS updated_at
FROM records r JOIN accounts a ON a.id = r.account_id
WHERE r.kind = 'payment';

CREATE VIEW payment_schedules AS
SELECT r.account_id, a.token AS account_token, r.token,
    r.status,
    {text r.body payment_schedule.asked.frequency} AS frequency,
    {text r.body payment_schedule.asked.category} AS amount_category,
    {cents r.body payment_schedule.asked.amount} AS amount_cents,
    {text r.body payment_schedule.asked.source_token} AS source_token,
    {instant r.due_at} AS next_run_at,
    {instant r.created_at} AS created_at,
    {instant r.updated_at} AS updated_at
FROM records r JOIN accounts a ON a.id = r.account_id
WHERE r.kind = 'payment_schedule';

CREATE VIEW disputes AS
SELECT r.account_id, a.token AS account_token, r.token,
    r.status,
    {text r.body dispute.asked.category} AS category,
    {cents r.body dispute.asked.amount} AS amount_cents,
    {text r.body dispute.asked.entry_token} AS entry_token,
    {time r.body dispute.resolved_at} AS resolved_at,
    {instant r.created_at} AS created_at,
    {instant r.updated_at} AS updated_at
FROM records r JOIN accounts a ON a.id = r.account_id
WHERE r.kind = 'dispute';

-- The record of a reversal has a positive amount, so this view and the next take the sign from the entry.
CREATE VIEW fees AS
SELECT e.account_id, a.token AS account_token, r.token,
    {text r.body fee.fee_type} AS fee_type,
    e.balance_impact AS amount_cents,
    {text r.body fee.description} AS description,
    e.token AS entry_token,
    {instant r.created_at} AS created_at
FROM accounts a CROSS JOIN entries e CROSS JOIN records r
WHERE e.account_id = a.id AND e.entry_group = 'FEE'
    AND r.account_id = e.account_id AND r.kind = 'fee' AND r.token = e.detail_token;

CREATE VIEW rewards AS
SELECT e.account_id, a.token AS account_token, e.detail_token AS token, e.entry_type,
    -e.balance_impact AS amount_cents,
    e.memo AS description,
    e.token AS entry_token,
    {instant e.created_at} AS created_at
FROM entries e JOIN accounts a ON a.id = e.account_id
WHERE e.entry_group = 'REWARD';

CREATE VIEW adjustments AS
SELECT r.account_id, a.token AS account_token, r.token,
    {text r.body adjustment.entry_type} AS entry_type,
    {text r.body adjustment.reason} AS reason,
    {cents r.body adjustment.amount} AS amount_cents,
    {text r.body adjustment.description} AS description,
    {text r.body adjustment.original_entry} AS original_entry_token,
    {instant r.created_at} AS created_at
FROM records r JOIN accounts a ON a.id = r.account_id
WHERE r.kind = 'adjustment';

CREATE VIEW refunds AS
SELECT r.account_id, a.token AS account_token, r.token,
    r.status,
    {text r.body refund.details.method} AS method,
    {cents r.body refund.amount} AS amount_cents,
    {text r.body refund.payment_token} AS payment_token,
    {instant r.created_at} AS created_at,
    {instant r.updated_at} AS updated_at
FROM records r JOIN accounts a ON a.id = r.account_id
WHERE r.kind = 'refund';

CREATE VIEW balance_transfers AS
SELECT r.account_id, a.token AS account_token, r.token,
    {cents r.body balance_transfer.amount} AS amount_cents,
    {text r.body balance_transfer.description} AS description,
    {instant r.created_at} AS created_at
FROM records r JOIN accounts a ON a.id = r.account_id
WHERE r.kind = 'balance_transfer';

-- A cash account's movements are here too, and it has no row in `accounts`.
CREATE VIEW general_ledger AS
SELECT m.account_id, a.token AS account_token, m.sequence, m.leg, m.journal, m.ledger_account, m.debit_cents,
    m.credit_cents,
    {instant m.booked_at} AS booked_at
FROM (
    SELECT account_id, sequence, leg, journal, debit AS ledger_account, amount AS debit_cents,
        CAST(0 AS {int}) AS credit_cents, booked_at
    FROM movements
    UNION ALL
    SELECT account_id, sequence, leg, journal, credit, CAST(0 AS {int}), amount, booked_at FROM movements
) m LEFT JOIN accounts a ON a.id = m.account_id;

-- Credits raise the balance of a liability or of income, and debits that of any other account.
CREATE VIEW ledger_balances AS
SELECT ledger_account,
    CAST(sum(debit_cents) AS {int}) AS debit_cents,
    CAST(sum(credit_cents) AS {int}) AS credit_cents,
    CAST(CASE
        WHEN ledger_account IN ('network_settlement', 'interest_income', 'fee_income', 'customer_cash', 'journal_clearing')
        THEN sum(credit_cents - debit_cents)
        ELSE sum(debit_cents - credit_cents)
    END AS {int}) AS balance_cents
FROM general_ledger
GROUP BY ledger_account;
