//! Keeps a server's tasks running, so that it never answers as if well while one of them is dead.

use anyhow::anyhow;
use tokio::time::{Instant, sleep};

use crate::engine::caught;
use crate::limits::{TASK_DEATHS_MAX, TASK_RECOVERED_AFTER, TASK_RESTART_WAIT};
use crate::metrics::METRICS;

/// Runs a task that should never end, and starts it again if it returns or panics. Returns only to give up.
pub async fn keep_running<Task: Future<Output = ()>>(name: &str, start: impl Fn() -> Task) -> anyhow::Error {
    let task = format!("the task `{name}`");
    let mut deaths = 0;
    loop {
        let started_at = Instant::now();
        let has_panicked = caught(&task, start()).await.is_err();
        deaths = if started_at.elapsed() < TASK_RECOVERED_AFTER { deaths + 1 } else { 1 };
        if deaths == TASK_DEATHS_MAX {
            let how = if has_panicked { "panicked" } else { "ended" };
            return anyhow!("{task} died {deaths} times in a row; the last time it {how}");
        }
        // A panic has been logged and counted where it was caught.
        if !has_panicked {
            tracing::error!("{task} ended, and starts again");
            METRICS.task_restarts.inc();
        }
        sleep(TASK_RESTART_WAIT).await;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use tokio::sync::Notify;

    use super::*;

    #[tokio::test]
    async fn a_task_that_panics_or_ends_is_started_again() {
        let counted_before = METRICS.task_restarts.get();
        let starts = Cell::new(0);
        let recovered = Notify::new();
        let task = async || {
            starts.set(starts.get() + 1);
            assert!(starts.get() > 1);
            if starts.get() == 3 {
                recovered.notify_one();
                std::future::pending::<()>().await;
            }
        };
        tokio::select! {
            death = keep_running("test", task) => panic!("{death}"),
            () = recovered.notified() => assert_eq!(starts.get(), 3),
        }
        // Other tests count in the same metric.
        assert!(METRICS.task_restarts.get() >= counted_before + 2);
    }

    #[tokio::test]
    async fn a_task_that_keeps_dying_is_given_up() {
        let death = keep_running("test", async || panic!("a bug")).await;
        assert_eq!(death.to_string(), "the task `test` died 3 times in a row; the last time it panicked");
    }
}
