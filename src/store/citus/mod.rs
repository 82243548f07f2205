//! A database whose accounts are spread over the workers of a Citus cluster.
//!
//! All that a credit account owns lies in one shard, so a statement that names the account runs whole on one worker.
//! No statement may join a distributed table to one of the coordinator's, or `tokens` to an account's, since Citus
//! would quietly fetch a whole table for it.
//!
//! Citus commits in two phases only if a statement could have changed several shards, and otherwise commits the one
//! worker before the coordinator. Each write of [`super::bulk`] has a `COPY` or an `INSERT … SELECT`, which always
//! count as such. A plain `UPDATE` of one account would not be atomic with the coordinator's tables.

mod distribute;
mod shards;
mod tables;
mod upsert;
mod visibility;

pub use self::distribute::Distributed;
pub(super) use self::distribute::{distribute_new_tables, prepare_migration};
pub(super) use self::shards::look_up;
pub(super) use self::tables::DistributedTable;
use self::tables::TABLES;
pub(super) use self::upsert::upsert;
pub(super) use self::visibility::{await_decided, begin_still_snapshot};
