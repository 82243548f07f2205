-- A card's tag is the token of its user, which leads from a user to the accounts that hold their transactions.
-- The two databases share no JSON function, so the token is cut out of the body: 23 characters come before it,
-- and the status with 15 others after it. Quotes and backslashes are all that JSON can escape in a token.
UPDATE records
SET tag = replace(replace(substr(body, 24, length(body) - 23 - length(status) - 15), '\"', '"'), '\\', '\')
WHERE kind = 'card';
-- No posting writes to this index.
CREATE INDEX cards_by_user ON records (tag, account_id) WHERE kind = 'card';
