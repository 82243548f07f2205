//! Starts the real binary and drives it over HTTP: on SQLite, or on the PostgreSQL server that
//! `REVOLVE_TEST_POSTGRES` names.

#![allow(clippy::unwrap_used)]

mod accounts;
mod bad_input;
mod card_events;
mod commands;
mod exports;
mod harness;
mod history;
mod idempotency;
mod imports;
mod journals;
mod ledger_lines;
mod lifecycle;
mod listing;
mod races;
mod state_machines;
mod statements;
mod webhooks;
