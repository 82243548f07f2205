//! Starts the real binary and drives it over HTTP: on SQLite, or on the PostgreSQL server that
//! `REVOLVE_TEST_POSTGRES` names.

#![allow(clippy::unwrap_used)]

mod access;
mod accounts;
mod bad_input;
mod browser;
mod card_events;
mod commands;
mod console;
mod corrections;
mod exports;
mod extremes;
mod faults;
mod harness;
mod history;
mod idempotency;
mod imports;
mod journals;
mod ledger_lines;
mod lifecycle;
mod limits;
mod listing;
mod operations;
mod races;
mod simulation;
mod state_machines;
mod statements;
mod stored;
mod webhooks;
