//! Starts the real binary and drives it over HTTP: on SQLite, or on the PostgreSQL server that
//! `REVOLVE_TEST_POSTGRES` names.

#![allow(clippy::unwrap_used)]

mod access;
mod accounts;
mod bad_input;
mod browser;
mod card_events;
mod changes;
mod citus;
mod commands;
mod console;
mod copy;
mod corrections;
mod digests;
mod exports;
mod extremes;
mod faults;
mod gateway;
mod harness;
mod history;
mod idempotency;
mod imports;
mod journals;
mod lanes;
mod ledger_lines;
mod lifecycle;
mod limits;
mod listing;
mod migration;
mod operations;
mod postgres;
mod races;
mod real_input;
mod recorded_settings;
mod schema;
mod sessions;
mod simulation;
mod state_machines;
mod statements;
mod stored;
mod transactions;
mod vendor_replies;
mod webhooks;
