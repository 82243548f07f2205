//! The rules, tested without a database.

mod accounts;
mod calendar;
mod card_events;
mod interest;
mod late_fees;
mod model;
mod properties;
mod rig;
