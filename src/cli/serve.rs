//! `revolve serve`: runs the API, the scheduler and the delivery of webhooks until a signal.

use std::process::ExitCode;

use anyhow::Result;
use tokio::sync::watch;

use crate::api::{self, Listener};
use crate::console;
use crate::delivery::Dispatcher;
use crate::engine::{Engine, Workload};
use crate::keys::Role;
use crate::settings::Settings;
use crate::store::Opening;
use crate::values::clock::Timestamp;

pub async fn run(settings: Settings, clock: Option<Timestamp>) -> Result<ExitCode> {
    // The port is bound first, so that a port that is taken does not leave a new database behind.
    let listener = Listener::bind(&settings.listen, &settings.http).await?;
    let opening = clock.map_or(Opening::OrCreateLive, Opening::OrCreateSandbox);
    super::with_engine(&settings, opening, Workload::Requests, async |engine| {
        if settings.api_key.is_none()
            && let Some(key) = engine.create_api_key("admin".parse()?, Role::Admin, true).await?
        {
            say!("API key, shown only this once: {key}");
        }
        serve(listener, engine, &settings, || {}).await
    })
    .await
}

/// Serves until a signal, then answers the requests that are under way.
pub async fn serve(
    listener: Listener,
    engine: &Engine,
    settings: &Settings,
    on_ready: impl FnOnce(),
) -> Result<ExitCode> {
    let store = engine.store();
    let dispatcher = Dispatcher::new(store.clone(), settings.webhooks, &api::Payloads)?;
    let (stop, running) = watch::channel(());
    let service =
        api::service(engine.clone(), dispatcher.clone(), settings.clone(), console::routes, running);
    let signal = stop_signal()?;
    let mode =
        if store.is_sandbox() { format!("a sandbox at {}", store.now().await?) } else { "live".to_owned() };
    tracing::info!("the database {} is {mode}", settings.database);
    say!("Listening on {}", listener.url);
    on_ready();

    tokio::select! {
        () = listener.accept(service) => {}
        () = engine.run_scheduler() => {}
        () = dispatcher.run() => {}
        () = signal => {}
    }
    tracing::info!("stopping");
    drop(stop);
    listener.close().await;
    dispatcher.resign().await?;
    Ok(ExitCode::SUCCESS)
}

#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
