//! The rules, tested without a database.

mod accounts;
mod balances;
mod calendar;
mod card_events;
mod commentary;
mod delinquency;
mod fees;
mod histories;
mod interest;
mod late_fees;
mod model;
mod properties;
mod repayment;
mod replay;
mod replay_laws;
mod rig;
mod second_opinion;
