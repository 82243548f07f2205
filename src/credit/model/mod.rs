//! What an account consists of. These types know no rule.
//!
//! Their JSON is the stored format, so a new field needs a default and none may be renamed. The small types
//! that are stored most often are written as arrays, which fixes the order of their fields too.

pub mod account;
pub mod activity;
pub mod adjustment;
pub mod amendments;
pub mod autopay;
pub mod balances;
pub mod card;
pub mod charge;
pub mod cycle;
pub mod delinquency;
pub mod dispute;
pub mod entry;
pub mod entry_type;
pub mod event;
pub mod fee;
pub mod interest;
pub mod payment;
pub mod period;
pub mod policy;
pub mod rates;
pub mod record;
pub mod refund;
pub mod reward;
pub mod schedule;
pub mod standing;
pub mod statement;
pub mod step;
pub mod terms;
pub mod transaction;
pub mod transfer;
