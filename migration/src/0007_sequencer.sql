-- On PostgreSQL a commit writes its events here, as one row, which also gives the commit its number. The sequencer
-- moves them to `outbox`, and only it locks `log_head`.
CREATE TABLE unnumbered_events (
    commit_number {counter} PRIMARY KEY,
    -- Real time, even in a sandbox.
    logged_at {int} NOT NULL,
    event_count {int} NOT NULL,
    -- As JSON.
    events TEXT NOT NULL
) {table};

-- Every commit up to this one has ended, and its events have their positions. Later ones may be under way.
ALTER TABLE log_head ADD COLUMN settled_commit {int} NOT NULL DEFAULT 0;
UPDATE log_head SET settled_commit = last_commit;

-- The events are soon deleted, so compressing them would not pay.
{postgres_only} ALTER TABLE unnumbered_events ALTER COLUMN events SET STORAGE EXTERNAL;
{postgres_only} SELECT setval(pg_get_serial_sequence('unnumbered_events', 'commit_number'), last_commit + 1, false) FROM log_head;
