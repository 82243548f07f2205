//! Every bound on input, queues and loops. `docs/api.md` lists those that a client can meet.

use std::time::Duration;

use crate::values::money::Money;

// Money

/// The largest amount of one operation, as in Marqeta's card transaction schema.
pub const AMOUNT_MAX: Money = Money::from_dollars(1_000_000_000);
/// The largest credit limit, as in Marqeta's account schema.
pub const CREDIT_LIMIT_MAX: Money = Money::from_dollars(1_000_000);
/// The largest fee, reward or adjustment made by request, as in Marqeta's schemas.
pub const MANUAL_AMOUNT_MAX: Money = Money::from_dollars(1_000_000);
/// The largest scheduled fee, as in Marqeta's schema.
pub const FEE_MAX: Money = Money::from_cents(999_999);
/// This bound keeps every sum of balances far inside 64 bits. Neither a request nor interest goes past it.
pub const BALANCE_MAX: Money = Money::from_dollars(10_000_000_000_000);

// Accounts

/// An entry's `id` has eight digits; the last million are kept for the scheduler's entries.
pub const ENTRIES_PER_ACCOUNT_MAX: i64 = 99_000_000;
pub const SCHEDULE_STEPS_MAX: usize = 200;
pub const AUTHORIZATION_HOLD_DAYS_MAX: u32 = 365;
/// How many events of one card chain are kept in their order, or searched for its clearings.
pub const CHAIN_STEPS_MAX: usize = 100;
pub const INDEX_RATES_MAX: usize = 10_000;
/// How many billing cycles back an impact time may lie.
pub const REPLAY_CYCLES_MAX: u32 = 24;
/// Once a cycle's activity has this many sums, further credits are added up by day and lose their time of day.
pub const TIMED_CREDITS_MAX: usize = 256;
/// How far ahead a payment can be scheduled or a payoff quoted.
pub const PLANNING_MONTHS_MAX: u32 = 24;
pub const DAYS_PAST_DUE_MAX: u32 = 3650;
pub const PAYMENT_HOLD_DAYS_MAX: u32 = 30;

// Requests

pub const BODY_BYTES_MAX: usize = 1024 * 1024;
pub const NESTING_MAX: usize = 32;
/// The size of the request line and all headers together.
pub const HEADER_BYTES_MAX: usize = 64 * 1024;
/// A longer `X-Request-Id` from a client is replaced.
pub const REQUEST_ID_CHARS_MAX: usize = 64;
pub const CONNECTIONS_MAX: usize = 4096;
pub const BATCHES_AT_ONCE_MAX: usize = 4;
/// How long the listener waits after it fails to accept a connection, as when file descriptors run out.
pub const ACCEPT_RETRY_WAIT: Duration = Duration::from_millis(100);
pub const TOKEN_CHARS_MAX: usize = 36;
pub const TEXT_CHARS_MAX: usize = 255;
pub const NOTE_CHARS_MAX: usize = 750;
pub const FILTER_VALUES_MAX: usize = 100;
pub const PAGE_ITEMS_DEFAULT: u64 = 5;
pub const PAGE_ITEMS_MAX: u64 = 100;
pub const PAGE_OFFSET_MAX: u64 = 1_000_000_000;
/// The names in a `Revolve-Ignored` header. Common proxies refuse a reply whose headers pass 4 KiB.
pub const IGNORED_BYTES_MAX: usize = 2048;
/// One name in that header, before it is escaped.
pub const IGNORED_NAME_BYTES_MAX: usize = 128;
/// How long a refusal waits for the body that it has no use for, in order to keep the connection.
pub const DISCARD_TIMEOUT: Duration = Duration::from_secs(1);
/// How many days a list of transactions reaches back when it is given no start.
pub const TRANSACTION_DAYS_DEFAULT: u64 = 30;
/// How many items a page of `/transactions` has when it is given no count.
pub const TRANSACTION_PAGE_ITEMS_DEFAULT: u64 = 10;
/// How many items a page of an account's transactions has when it is given no count.
pub const ACCOUNT_TRANSACTION_PAGE_ITEMS_DEFAULT: u64 = 20;
/// The ledger entries of one statement in a single reply, which is built in memory.
pub const WHOLE_STATEMENT_ENTRIES_MAX: usize = 50_000;

// Time

pub const CLOCK_JUMP_MONTHS_MAX: u32 = 60;
/// The time zone tables know daylight saving through 2099, and due dates lie months ahead.
pub const CLOCK_YEARS: std::ops::RangeInclusive<i32> = 1971..=2098;

// The write path

/// The most commands in one commit of a server.
pub const COMMIT_COMMANDS_MAX: usize = 512;
/// The most commands in one commit of a batch job that has the database to itself.
pub const BULK_COMMIT_COMMANDS_MAX: usize = 24_576;
/// The most commands in one commit of a batch job while another process has written lately and may again.
pub const WARY_COMMIT_COMMANDS_MAX: usize = 4096;
/// A larger commit is decided in parts of about this many commands, or this many accounts if that is fewer.
pub const PARTITION_COMMANDS: usize = 1024;
pub const PARTITION_ACCOUNTS: usize = 256;
/// The most commands in one part when they cannot be split further, as those of one account cannot.
pub const PARTITION_COMMANDS_MAX: usize = 4096;
/// How many full commits of commands may wait in each lane, and in the queue of bulk jobs.
pub const QUEUE_COMMITS_MAX: usize = 8;
/// How many writers a process may have on PostgreSQL, and how many it has at most unless its settings say so.
pub const WRITERS_MAX: usize = 16;
pub const WRITERS_DEFAULT_MAX: usize = 4;
pub const COMMIT_ATTEMPTS_MAX: u32 = 5;
pub const ACCOUNTS_REMEMBERED_MAX: usize = 16_384;
pub const CARDS_REMEMBERED_MAX: usize = 8;
pub const TOKENS_REMEMBERED_MAX: usize = 200_000;
/// For this long after a client or another process has written, batch work takes small steps.
pub const CONTENTION_LASTS: Duration = Duration::from_secs(1);
pub const CONTENTION_EXPECTED_FOR: Duration = Duration::from_secs(300);
/// For this long after a commit has found the database down or full, the server is not ready.
pub const OUTAGE_LASTS: Duration = Duration::from_secs(5);
/// How many accounts the scheduler queues at once, which is all that a request can wait behind.
pub const SWEEP_ACCOUNTS_MAX: usize = 4096;
/// The same for each lane, while clients or other processes are writing.
pub const SWEEP_ACCOUNTS_CONTENDED_MAX: usize = 12;
pub const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
pub const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(20);
/// A task that dies this many times in a row takes the process down.
pub const TASK_DEATHS_MAX: u32 = 3;
/// A task that has run for this long starts its count of deaths afresh.
pub const TASK_RECOVERED_AFTER: Duration = Duration::from_secs(60);
pub const TASK_RESTART_WAIT: Duration = Duration::from_millis(500);
/// How often a server looks for changed settings. Its writer does not depend on this, but its products and quotes do.
pub const SETTINGS_POLL_INTERVAL: Duration = Duration::from_millis(250);
/// How long a task rests after a panic, so that one which panics at once does not fill the log.
pub const RESTART_WAIT: Duration = Duration::from_millis(500);
/// How long a client waits for its command, and a bulk job for any progress of the writer.
pub const COMMAND_WAIT_MAX: Duration = Duration::from_secs(28);
/// How long a command that has ended waits for its threads. One may still be waiting for a paused process's lock.
pub const EXIT_TIMEOUT: Duration = Duration::from_secs(5);
/// How many superseded policies are kept in memory. Work that is overdue by more changes uses the oldest of them.
pub const SUPERSEDED_POLICIES_MAX: usize = 64;

// The gateway

/// Marqeta gives up on a JIT request after 3 seconds. One that has waited this long is not decided, since its hold
/// would be false.
pub const JIT_QUEUE_WAIT_MAX: Duration = Duration::from_millis(2000);
/// A JIT request is answered within this time, whatever the database does.
pub const JIT_ANSWER_WAIT_MAX: Duration = Duration::from_millis(2700);
pub const EVENTS_PER_ENVELOPE_MAX: usize = 1000;

// Journals

pub const BATCH_ENTRIES_MAX: usize = 10_000;
pub const BATCH_BYTES_MAX: usize = 32 * 1024 * 1024;
pub const DESCRIPTION_CHARS_MAX: usize = 1024;
/// The most shares in one position, or dollars in one price. With nine decimals it still fits in 64 bits.
pub const QUANTITY_MAX: i64 = 1_000_000_000;
pub const SYMBOLS_PER_ACCOUNT_MAX: usize = 10_000;
pub const JOURNAL_PAGE_ITEMS_MAX: u64 = 100_000;
pub const LINE_PAGE_ITEMS_MAX: u64 = 1000;

// Files

pub const ROW_BYTES_MAX: usize = 1024 * 1024;
/// How many rows of titles and notes may stand above a file's header.
pub const PREAMBLE_ROWS_MAX: usize = 100;
/// How many rows an import prepares before it queues them.
pub const IMPORT_ROWS_PER_STEP_MAX: usize = 512;
/// How much text an import may hold in rows that are not yet committed.
pub const IMPORT_BYTES_IN_FLIGHT_MAX: usize = 6 * 1024 * 1024;
pub const IMPORT_OPENINGS_IN_FLIGHT_MAX: usize = 4096;
pub const IMPORT_ACCOUNTS_CACHED_MAX: usize = 100_000;
pub const EXPORT_ROWS_PER_READ_MAX: u64 = 1000;
/// A PDF is built in memory, so it is held to about a thousand pages.
pub const PDF_ENTRIES_MAX: usize = 50_000;
pub const SIGNED_URL_LIFETIME: Duration = Duration::from_secs(3600);
/// How large a workbook may be once it is unpacked. Its sheets are streamed, but its texts are held in memory.
pub const WORKBOOK_BYTES_MAX: u64 = 512 * 1024 * 1024;
/// How many formulas without a result are rejected row by row. A workbook with more is refused whole.
pub const UNCALCULATED_CELLS_MAX: usize = 100_000;
/// How long one line of JSON may be, or a file of JSON that is not in lines. Either is held in memory whole.
pub const JSON_DOCUMENT_BYTES_MAX: usize = 32 * 1024 * 1024;
/// How many ignored names get a notice.
pub const IGNORED_NAMES_MAX: usize = 200;
/// How many names an import remembers the meaning of.
pub const NAMES_CACHED_MAX: usize = 1000;

// Events. All of these times are real, even in a sandbox.

pub const WEBHOOKS_MAX: usize = 100;
pub const CUSTOM_HEADERS_MAX: usize = 20;
/// Marqeta puts at most this many events in one request.
pub const EVENTS_PER_DELIVERY_MAX: usize = 10;
/// Marqeta retries a delivery this many times.
pub const DELIVERY_RETRIES_MAX: u32 = 10;
/// How many requests go to one endpoint at a time. An account always uses the same lane, which keeps its events
/// in order.
pub const DELIVERY_LANES: i64 = 8;
/// Past this many waiting deliveries, an endpoint's further events stay in the outbox.
pub const DELIVERY_BACKLOG_MAX: u64 = 1000;
pub const DELIVERIES_PER_ROUND_MAX: usize = 100;
pub const DELIVERY_ATTEMPTS_KEPT_MAX: usize = 50;
pub const REPLAY_RANGES_MAX: usize = 100;
pub const REPLY_BYTES_MAX: usize = 64 * 1024;
pub const EVENTS_PER_READ_MAX: u64 = 1000;
pub const EVENT_POLL_INTERVAL: Duration = Duration::from_millis(100);
/// How long a dead process can keep an endpoint from the others.
pub const LEASE: Duration = Duration::from_secs(9);
/// A lane starts no request later than this, so that a slow one does not hold up the rest for long.
pub const DELIVERY_ROUND: Duration = Duration::from_secs(2);
pub const SECRET_OVERLAP_HOURS_MAX: u32 = 30 * 24;
pub const PRUNE_INTERVAL: Duration = Duration::from_secs(600);
pub const PRUNE_ROWS_MAX: u64 = 10_000;
pub const OPEN_STREAMS_MAX: usize = 256;
/// While this many slow requests to an endpoint are unanswered, it gets no further ones.
pub const SLOW_REQUESTS_MAX: usize = 64;
/// How often a worker that only waits for slow requests looks for new events.
pub const SLOW_REQUESTS_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// A retry comes later by a random part of its wait, up to this, so that what failed together does not return together.
pub const RETRY_JITTER_PERCENT_MAX: u32 = 25;

// The database

pub const ROWS_PER_STATEMENT_MAX: usize = 2048;
/// `COPY` costs PostgreSQL less for each row than `INSERT`, and more for each statement.
pub const COPY_ROWS_MIN: usize = 64;
/// On SQLite, a read of up to this many rows by key runs on the request's own thread, even if it waits for the disk.
pub const SLIGHT_ROWS_MAX: u64 = 32;
pub const STATEMENTS_CACHED_MAX: usize = 256;
pub const SQLITE_WRITER_CACHE_KIB: u32 = 48 * 1024;
pub const SQLITE_READER_CACHE_KIB: u32 = 2 * 1024;
/// The length of SQLite's write-ahead log, in pages of 4 KiB, at which it is checkpointed. A page that changes
/// many times in one log is copied only once, so a long log writes far less in all.
pub const SQLITE_LOG_PAGES: i64 = 65_536;
/// At this length the writer checkpoints the log itself.
pub const SQLITE_LOG_PAGES_MAX: i64 = 2 * SQLITE_LOG_PAGES;
pub const CHECKPOINT_POLL_INTERVAL: Duration = Duration::from_millis(100);
pub const CHECKPOINT_AFTER_QUIET: Duration = Duration::from_secs(1);
/// A checkpoint holds up the writer only to copy this many last pages.
pub const CHECKPOINT_LAST_PAGES: i64 = 200;
/// After this many rounds that do not gain on the writer, a checkpoint holds it up for all that is left.
pub const CHECKPOINT_SETBACKS_MAX: u32 = 2;
pub const CHECKPOINT_READERS_WAIT: Duration = Duration::from_millis(5);
#[cfg(target_os = "linux")]
pub const WRITE_OUT_BYTES: i64 = 256 * 1024;
#[cfg(target_os = "linux")]
pub const WRITE_OUT_BURST: Duration = Duration::from_micros(100);
/// A connection that has been idle for longer is tested before it is used.
pub const CONNECTION_TRUSTED_FOR: Duration = Duration::from_millis(250);
pub const READ_CONNECTIONS_MAX: usize = 8;
pub const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
pub const LOCK_TIMEOUT: Duration = Duration::from_secs(30);
/// How many accounts of an earlier release are converted in one transaction.
pub const UPGRADE_ACCOUNTS_MAX: u64 = 200;
pub const VERIFY_ROWS_MAX: u64 = 2000;
/// How long one statement may run.
pub const STATEMENT_TIMEOUT: Duration = Duration::from_secs(20);
/// How long one statement of a batch command may run, since it may have to go through a whole ledger.
pub const BATCH_STATEMENT_TIMEOUT: Duration = Duration::from_secs(6 * 3600);
/// An idle connection that does not answer its test within this time is replaced.
pub const CONNECTION_TEST_TIMEOUT: Duration = Duration::from_secs(2);
/// How often a process that is starting tries again to reach a database that is starting too.
pub const CONNECT_RETRY_WAIT: Duration = Duration::from_millis(200);
/// PostgreSQL ends a transaction whose client has said nothing for this long, which frees its locks.
pub const SILENT_CLIENT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a statement waits for a lock on PostgreSQL. It outlasts a holder that has gone silent.
pub const POSTGRES_LOCK_TIMEOUT: Duration = Duration::from_secs(15);
/// A server keeps a connection to a read-only database only this long, so that it follows the address to a new
/// primary.
pub const READ_ONLY_CONNECTION_LASTS: Duration = Duration::from_millis(500);
/// The client gives up on a statement after this long without an answer, or for a batch command, without a sign of
/// work. It is longer than `STATEMENT_TIMEOUT`, so that a server that is sound speaks first.
pub const SILENT_SERVER_TIMEOUT: Duration = Duration::from_secs(25);
/// How often a slow statement of the writer or of a batch command is looked at from a second connection.
pub const SLOW_STATEMENT_LOOK_INTERVAL: Duration = Duration::from_secs(3);
/// How often a transaction that is between statements tells PostgreSQL that its process is still running.
pub const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);
/// It does so for at most this long after a statement, or for as long as a statement may run if that is longer.
pub const WORK_BETWEEN_STATEMENTS_MAX: Duration = Duration::from_secs(300);
/// How often SQLite's statements are held against their time limits.
pub const INTERRUPT_POLL_INTERVAL: Duration = Duration::from_millis(250);
/// How many connections are kept for checking keys and readiness.
pub const URGENT_CONNECTIONS_MAX: usize = 2;
/// How often a process looks for events that have no position yet.
pub const SEQUENCER_INTERVAL: Duration = Duration::from_millis(250);
/// How long a reader of events waits for the sequencer, before it makes do with those that have positions.
pub const SEQUENCER_WAIT_MAX: Duration = Duration::from_secs(2);
/// One transaction of the sequencer takes at most this many commits, and no more once it has this many events.
pub const SEQUENCER_COMMITS_MAX: usize = 2048;
pub const SEQUENCER_EVENTS_MAX: i64 = 16_384;
/// How long a reader of the whole ledger waits for commits that are under way, and how often it looks.
pub const SETTLING_WAIT_MAX: Duration = Duration::from_secs(2);
pub const SETTLING_POLL_INTERVAL: Duration = Duration::from_millis(5);
/// How many movements are rolled up in one transaction.
pub const ROLLUP_MOVEMENTS_MAX: usize = 16_384;
/// A server is not ready if its database takes longer than this to answer the check, or the writer.
pub const READINESS_TIMEOUT: Duration = Duration::from_secs(3);
/// How often a check of readiness looks whether the writer has had its answer.
pub const READINESS_POLL_INTERVAL: Duration = Duration::from_millis(5);
/// How long to wait for the workers of a cluster to apply what its coordinator has committed.
pub const DECIDED_WAIT_MAX: Duration = Duration::from_secs(5);
/// The workers are asked again after this long, and then after twice as long each time.
pub const DECIDED_POLL_INTERVAL: Duration = Duration::from_millis(1);
/// A commit that its workers have not applied after this long is taken to need recovery.
pub const RECOVER_AFTER: Duration = Duration::from_millis(500);
/// How many values are tried in search of one that leads to a given worker.
pub const PROBE_VALUES_MAX: i64 = 10_000;
/// How often a copy tries to begin at a moment when nothing commits on a cluster.
pub const STILL_SNAPSHOT_ATTEMPTS_MAX: u32 = 5;

// Access

/// How old a server's copy of the stored keys may be. `revolve keys` waits this long after a change.
pub const KEYS_TRUSTED_FOR: Duration = Duration::from_millis(250);
pub const SESSION_LIFETIME: Duration = Duration::from_secs(8 * 3600);
/// A secret with fewer characters, or fewer different ones, is taken to be guessable.
pub const STRONG_SECRET_CHARS_MIN: usize = 16;
pub const STRONG_SECRET_DISTINCT_CHARS_MIN: usize = 8;
/// An address may send this many wrong keys at once, and then one in each interval.
pub const FAILED_SIGN_INS_AT_ONCE_MAX: u64 = 10;
pub const FAILED_SIGN_IN_INTERVAL_MS: u64 = 1000;
/// Guesses that were checked side by side can overdraw the allowance. They are paid back for no longer than this.
pub const FAILED_SIGN_IN_DEBT_MS_MAX: u64 = 60_000;
/// Addresses share this many counters, by a hash that a stranger cannot predict.
pub const THROTTLE_COUNTERS: u16 = 16_384;
/// A further sign-in with a key ends its oldest session.
pub const SESSIONS_PER_KEY_MAX: u64 = 1000;
/// How long a due date or a close yields to authorizations. After that, they keep it in the scheduler's place.
pub const DEADLINE_YIELDS_FOR: Duration = Duration::from_secs(60 * 60);

// The console

pub const CONSOLE_PAGE_ITEMS: u64 = 25;
pub const FORM_BYTES_MAX: usize = 16 * 1024;
pub const CHAIN_ENTRIES_MAX: u64 = 500;
