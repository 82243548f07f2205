-- The events that a card processor reported and that could not be posted. An event may name no known account.
CREATE TABLE gateway_exceptions (
    token {token} PRIMARY KEY,
    -- Rises with the real time of arrival, and orders the list.
    number {int} NOT NULL,
    status {token} NOT NULL,
    -- While it is open: the transaction whose arrival will let it post.
    awaits {token},
    body TEXT NOT NULL
) {table};
CREATE INDEX gateway_exceptions_by_status ON gateway_exceptions (status, number);
CREATE INDEX gateway_exceptions_awaiting ON gateway_exceptions (awaits) WHERE awaits IS NOT NULL;
