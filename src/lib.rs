//! Revolve is a credit-card account engine. It is used through its binary and its HTTP API; this library
//! exposes only the binary's entry point. `docs/architecture.md` is the map of the code.

mod api;
mod cli;
mod clock;
mod console;
mod credit;
mod decimal;
mod engine;
mod events;
mod files;
#[cfg(test)]
mod fuzz;
mod journals;
mod keys;
mod ledger;
mod limits;
mod metrics;
mod money;
mod settings;
mod store;
mod text;
mod webhooks;

pub use cli::run;
