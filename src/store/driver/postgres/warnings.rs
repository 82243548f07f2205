//! Hearing the warnings that PostgreSQL sends with a statement's answer. sqlx gives them only to `tracing`.

use std::cell::Cell;
use std::fmt::Debug;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::LazyLock;

use tracing::field::Field;
use tracing::{Dispatch, Event, Level, Subscriber, dispatcher};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, SubscriberExt};

use crate::store::Result;

/// It stands in for the log while the statement is polled, so what the log is set to show does not matter.
static LISTENER: LazyLock<Dispatch> = LazyLock::new(|| {
    let only_warnings = Targets::new().with_target("sqlx::postgres::notice", Level::WARN);
    Dispatch::new(tracing_subscriber::registry().with(Listener).with(only_warnings))
});

thread_local! {
    static HEARD: Cell<Option<String>> = const { Cell::new(None) };
}

struct Listener;

impl<S: Subscriber> Layer<S> for Listener {
    fn on_event(&self, event: &Event, _: Context<S>) {
        event.record(&mut |_: &Field, message: &dyn Debug| HEARD.set(Some(format!("it warned {message:?}"))));
    }
}

/// Gives the statement's result, and a warning if one came with it.
pub async fn during<T>(statement: impl Future<Output = Result<T>>) -> Result<(T, Option<String>)> {
    let mut statement = pin!(statement);
    let mut warning = None;
    let output = poll_fn(|context| {
        let poll = dispatcher::with_default(&LISTENER, || statement.as_mut().poll(context));
        warning = HEARD.take().or(warning.take());
        poll
    })
    .await?;
    Ok((output, warning))
}
