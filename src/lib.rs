//! Revolve is a credit-card account engine. It is used through its binary and its HTTP API; this library
//! exposes only the binary's entry point. `docs/architecture.md` is the map of the code.

mod api;
mod brokerage;
mod cli;
mod console;
mod credit;
mod delivery;
mod engine;
mod files;
#[cfg(test)]
mod fuzz;
mod keys;
#[cfg(test)]
mod layers;
mod limits;
mod metrics;
mod processor;
mod settings;
mod store;
mod values;
mod webhooks;

pub use cli::run;
