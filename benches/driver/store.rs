//! The store's own source for the driver and its bulk writes, which the library does not export.

#[path = "../../src/store/bulk.rs"]
pub mod bulk;
#[path = "../../src/store/citus"]
mod citus {
    mod shards;
    mod tables;
    mod upsert;

    pub use self::shards::look_up;
    pub use self::tables::DistributedTable;
    pub use self::upsert::upsert;
}
#[path = "../../src/store/driver/mod.rs"]
pub mod driver;
#[path = "../../src/store/error.rs"]
mod error;
#[path = "../../src/store/trace.rs"]
mod trace;

use self::error::{Result, StoreError};
