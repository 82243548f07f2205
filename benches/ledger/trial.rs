//! What a case is given: a binary, a kind of database, its sizes and a place for its figures.

use std::cell::Cell;
use std::time::Duration;

use anyhow::Result;

use crate::database::{Database, Engine};
use crate::figures::Figures;
use crate::options::{Binary, Options};
use crate::target::Target;
use crate::yardstick::Pgbench;

/// What the cases of a run share.
pub struct Bench {
    pub options: Options,
    pub pgbench: Pgbench,
    /// The database that the released binary filled in `long-import`, which saves `migration` from filling one.
    pub released_database: Cell<Option<Database>>,
}

/// One case, run with one binary on one kind of database.
pub struct Trial<'a> {
    pub bench: &'a Bench,
    pub engine: Engine,
    pub binary: &'a Binary,
    pub figures: Figures,
}

impl Bench {
    pub fn new(options: Options) -> Self {
        Self { pgbench: Pgbench::new(options.scale), options, released_database: Cell::new(None) }
    }
}

impl<'a> Trial<'a> {
    pub fn new(bench: &'a Bench, engine: Engine, binary: &'a Binary) -> Self {
        Self { bench, engine, binary, figures: Figures::of(&binary.name) }
    }

    pub async fn new_target(&self) -> Result<Target> {
        Ok(Target::new(self.binary, Database::create(self.engine).await?))
    }

    /// Makes a new database with the usual number of accounts.
    pub async fn new_portfolio(&self) -> Result<Target> {
        let target = self.new_target().await?;
        target.open_accounts(self.accounts()).await?;
        Ok(target)
    }

    pub fn scaled(&self, size: u64) -> u64 {
        size.div_ceil(self.bench.options.scale)
    }

    /// The usual number of accounts.
    pub fn accounts(&self) -> u64 {
        self.scaled(10_000)
    }

    /// How long a load lasts.
    pub fn load_time(&self) -> Duration {
        Duration::from_secs(self.scaled(10))
    }
}
