//! The rows of Revolve's tables. The migrations explain the columns.
//!
//! The migrations are plain SQL and derive nothing from these types. So a relation here says how two tables join,
//! and is not a foreign key.

pub mod account;
pub mod api_key;
mod carried;
pub mod cash_account;
pub mod delivery;
pub mod entry;
pub mod enums;
pub mod gateway_exception;
pub mod index_rate;
pub mod installation;
pub mod journal;
pub mod line;
pub mod log_head;
pub mod movement;
pub mod names;
pub mod outbox;
pub mod pending_upgrade;
pub mod price;
pub mod price_at_upgrade;
pub mod record;
pub mod session;
pub mod setting;
pub mod statement;
pub mod token;
pub mod webhook;
pub mod write;

use self::carried::table;
pub use self::carried::{Carried, CarriedRow, Cell};
