//! Spans around the store's steps, so that a debug log shows which table or lock took the time.

use tokio::time::Instant;
use tracing::{Instrument, Span};

/// Runs `work` within `span`, and logs how long it took. A disabled span does not read the clock.
pub async fn timed<T>(span: Span, work: impl Future<Output = T>) -> T {
    let started_at = (!span.is_disabled()).then(Instant::now);
    let output = work.instrument(span.clone()).await;
    if let Some(started_at) = started_at {
        span.in_scope(|| tracing::debug!(elapsed = ?started_at.elapsed(), "finished"));
    }
    output
}
