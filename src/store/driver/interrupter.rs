//! Ends a SQLite statement that has run past its time limit, whether or not anybody still waits for it.

use crate::limits::INTERRUPT_POLL_INTERVAL;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::{Duration, Instant};

use rusqlite::{Connection, InterruptHandle};

/// A thread of its own goes through these, because a statement may be holding up the runtime's threads.
static INTERRUPTERS: LazyLock<Mutex<Vec<Weak<Interrupter>>>> = LazyLock::new(|| {
    thread::spawn(|| {
        loop {
            thread::sleep(INTERRUPT_POLL_INTERVAL);
            locked(&INTERRUPTERS).retain(|it| it.upgrade().inspect(|it| it.interrupt_if_late()).is_some());
        }
    });
    Mutex::default()
});

pub(super) struct Interrupter {
    handle: InterruptHandle,
    /// When the statement that is running must end.
    deadline: Mutex<Option<Instant>>,
}

impl Interrupter {
    pub fn of(connection: &Connection) -> Arc<Self> {
        let interrupter =
            Arc::new(Self { handle: connection.get_interrupt_handle(), deadline: Mutex::default() });
        locked(&INTERRUPTERS).push(Arc::downgrade(&interrupter));
        interrupter
    }

    pub fn within<T>(&self, limit: Duration, statement: impl FnOnce() -> T) -> T {
        *locked(&self.deadline) = Some(Instant::now() + limit);
        let output = statement();
        *locked(&self.deadline) = None;
        output
    }

    fn interrupt_if_late(&self) {
        // The lock is held throughout, so that the interruption cannot hit the next statement.
        let deadline = locked(&self.deadline);
        if deadline.is_some_and(|at| at <= Instant::now()) {
            self.handle.interrupt();
        }
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
