//! Keeps a panic from ending a task that the process cannot do without.

use std::any::Any;
use std::panic::AssertUnwindSafe;

use futures_util::{FutureExt, TryFutureExt};

use crate::limits::RESTART_WAIT;
use crate::metrics::METRICS;

pub fn message_of(payload: &(dyn Any + Send)) -> &str {
    let formatted = payload.downcast_ref::<String>().map(String::as_str);
    formatted.or_else(|| payload.downcast_ref::<&str>().copied()).unwrap_or("it gave no message")
}

/// Runs `work`. If it panics, this logs and counts that, and gives the cause. The caller must then throw away whatever
/// `work` may have left half changed.
pub fn caught<T>(task: &str, work: impl Future<Output = T>) -> impl Future<Output = Result<T, String>> {
    let note = move |payload: Box<dyn Any + Send>| {
        let cause = format!("{task} panicked: {}", message_of(&*payload));
        tracing::error!("{cause}; it starts again");
        METRICS.task_restarts.inc();
        cause
    };
    // The box keeps a large future from being copied on the stack by each of its wrappers.
    AssertUnwindSafe(Box::pin(work)).catch_unwind().map_err(note)
}

/// Runs a task until it ends by itself, and starts it again after each panic.
pub async fn restarting<F: Future<Output = ()>>(task: &str, mut start: impl FnMut() -> F) {
    while caught(task, start()).await.is_err() {
        tokio::time::sleep(RESTART_WAIT).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_task_is_started_again_until_it_ends_by_itself() {
        let mut starts = 0;
        let start = || {
            starts += 1;
            async move { assert!(starts > 2, "a fault") }
        };
        restarting("a task", start).await;
        assert_eq!(starts, 3);
    }
}
