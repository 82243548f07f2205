//! Decides which thread waits for the database. Waking another for each statement can cost more than the statement.

use std::cell::Cell;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::{self, JoinHandle};

use crate::store::{Result, StoreError};

thread_local! {
    static MAY_BLOCK: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work` on a thread that it has to itself, and which can therefore wait for the database directly.
pub fn on_own_thread<T: Send + 'static>(work: impl AsyncFnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    let runtime = Handle::current();
    task::spawn_blocking(move || {
        MAY_BLOCK.set(true);
        let output = runtime.block_on(task::unconstrained(work()));
        MAY_BLOCK.set(false);
        output
    })
}

pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    if MAY_BLOCK.get() {
        return work();
    }
    task::spawn_blocking(work).await.map_err(StoreError::unreachable)?
}

/// A runtime without threads, for one socket. Its replies wake the caller at once, where the shared runtime would
/// notice them only between requests.
pub(super) struct Reactor(Option<Runtime>);

impl Reactor {
    pub fn new() -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build();
        Ok(Self(Some(runtime.map_err(StoreError::unreachable)?)))
    }

    /// Blocks until `work` is done. Call it only within [`blocking`].
    pub fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        task::block_in_place(|| self.0.as_ref().expect("only dropping takes it").block_on(work))
    }
}

impl Drop for Reactor {
    fn drop(&mut self) {
        // Dropping a runtime in the usual way panics within another runtime.
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
