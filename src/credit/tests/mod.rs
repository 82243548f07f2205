//! The rules, tested without a database.

mod accounts;
mod balances;
mod bounds;
mod calendar;
mod card_events;
mod commentary;
mod delinquency;
mod disputes;
mod fees;
mod histories;
mod interest;
mod late_fees;
mod linked_refunds;
mod lowered_disputes;
mod model;
mod properties;
mod repayment;
mod replay;
mod replay_laws;
mod rig;
mod second_opinion;
mod setups;
mod terms;
mod terms_laws;
mod undoing;
mod waivers;
