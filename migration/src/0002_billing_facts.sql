-- Accounts now keep the facts from which their charges are computed. Deriving those from the journal takes the
-- rules, so this only lists the accounts, and the program converts them before it does anything else.
CREATE TABLE pending_upgrades (
    account_id {int} PRIMARY KEY
) {table};
INSERT INTO pending_upgrades SELECT id FROM accounts;
