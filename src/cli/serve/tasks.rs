//! Keeps a server's tasks running, so that it never answers as if well while one of them is dead.

use crate::limits::{TASK_DEATHS_MAX, TASK_RECOVERED_AFTER, TASK_RESTART_WAIT};
use std::panic::AssertUnwindSafe;

use anyhow::anyhow;
use futures_util::FutureExt;
use tokio::time::{Instant, sleep};

/// Runs a task that should never end, and starts it again if it returns or panics. Returns only to give up.
pub async fn keep_running<Task: Future<Output = ()>>(name: &str, start: impl Fn() -> Task) -> anyhow::Error {
    let mut deaths = 0;
    loop {
        let started_at = Instant::now();
        let how = match AssertUnwindSafe(start()).catch_unwind().await {
            Ok(()) => "ended",
            Err(_) => "panicked",
        };
        deaths = if started_at.elapsed() < TASK_RECOVERED_AFTER { deaths + 1 } else { 1 };
        if deaths == TASK_DEATHS_MAX {
            return anyhow!("the task `{name}` died {deaths} times in a row; the last time it {how}");
        }
        tracing::error!("the task `{name}` {how}, and starts again");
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
    }

    #[tokio::test]
    async fn a_task_that_keeps_dying_is_given_up() {
        let death = keep_running("test", async || panic!("a bug")).await;
        assert_eq!(death.to_string(), "the task `test` died 3 times in a row; the last time it panicked");
    }
}
