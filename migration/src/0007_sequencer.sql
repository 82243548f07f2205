-- The events of each commit that have no position yet, as JSON. A sequencer moves them to `outbox`.
CREATE TABLE unnumbered_events (
    commit_number {counter} PRIMARY KEY,
    -- Real time, even in a sandbox.
    logged_at {int} NOT NULL,
    events TEXT NOT NULL
) {table};
