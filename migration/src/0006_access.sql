-- Who is signed in to the console. Nothing here lets a reader make a cookie.
CREATE TABLE sessions (
    -- A hash of the random id in the cookie.
    id_hash {token} PRIMARY KEY,
    key_id {token} NOT NULL,
    -- Made from the cookie and the key's secret, so that another key with the same id does not match.
    key_proof TEXT NOT NULL,
    -- Real time, even in a sandbox.
    expires_at {int} NOT NULL
) {table};
CREATE INDEX sessions_by_key ON sessions (key_id, expires_at);

-- Pending deliveries are sent in the order of place and number. The parts of a split delivery share its place, and a
-- finished delivery has none.
ALTER TABLE deliveries ADD COLUMN place {int};
-- The account behind whose retries the delivery is held, or 0.
ALTER TABLE deliveries ADD COLUMN held_for {int} NOT NULL DEFAULT 0;
UPDATE deliveries SET place = number WHERE status = 'PENDING';
CREATE INDEX deliveries_queued ON deliveries (webhook_id, held_for, place, number) WHERE place IS NOT NULL;

-- A position that is older than this table does not know the price at which its shares came in, and takes this one.
CREATE TABLE prices_at_upgrade (
    symbol {token} PRIMARY KEY,
    price {int} NOT NULL
) {table};
INSERT INTO prices_at_upgrade SELECT symbol, price FROM prices;
