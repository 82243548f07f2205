//! `revolve serve`.

use std::future::IntoFuture;
use std::pin::pin;
use std::process::ExitCode;

use anyhow::{Context, Result};
use axum::ServiceExt;
use axum::extract::Request;
use axum::serve::ListenerExt;
use tokio::net::TcpListener;
use tokio::sync::watch;

use crate::api;
use crate::clock::Timestamp;
use crate::engine::{Engine, Keyring, Workload};
use crate::events::Events;
use crate::keys::Role;
use crate::limits::SHUTDOWN_TIMEOUT;
use crate::settings::Settings;
use crate::store::Opening;

pub async fn run(settings: Settings, clock: Option<Timestamp>) -> Result<ExitCode> {
    // Before the database, so that a taken port does not leave a new one behind.
    let listener = bind(&settings).await?;
    let opening = clock.map_or(Opening::OrCreateLive, Opening::OrCreateSandbox);
    super::with_engine(&settings, opening, Workload::Requests, async |engine| {
        if settings.api_key.is_none()
            && let Some(key) = engine.create_api_key("admin".parse()?, Role::Admin, true).await?
        {
            println!("API key, shown only this once: {key}");
        }
        serve(listener, engine, &settings, || {}).await
    })
    .await
}

pub async fn bind(settings: &Settings) -> Result<TcpListener> {
    let listen = &settings.listen;
    TcpListener::bind(listen)
        .await
        .with_context(|| format!("cannot listen on {listen}; --listen picks another address"))
}

/// Serves until a signal, then answers the requests that are under way.
pub async fn serve(
    listener: TcpListener,
    engine: &Engine,
    settings: &Settings,
    on_ready: impl FnOnce(),
) -> Result<ExitCode> {
    let store = engine.store();
    let (events, keys) = (
        Events::new(store.clone(), settings.webhooks, &api::Payloads)?,
        Keyring::new(store.clone(), settings.api_key.as_ref()),
    );
    let (stop, mut running) = watch::channel(());
    let service = api::service(engine.clone(), events.clone(), keys, settings.clone(), running.clone());
    let signal = stop_signal()?;
    let mode =
        if store.is_sandbox() { format!("a sandbox at {}", store.now().await?) } else { "live".to_owned() };
    tracing::info!("the database {} is {mode}", settings.database);
    println!("Listening on http://{}", listener.local_addr()?);
    on_ready();

    let listener = listener.tap_io(|socket| drop(socket.set_nodelay(true)));
    let server = axum::serve(listener, ServiceExt::<Request>::into_make_service(service));
    let mut server =
        pin!(server.with_graceful_shutdown(async move { drop(running.changed().await) }).into_future());
    tokio::select! {
        result = &mut server => result?,
        () = engine.run_scheduler() => {}
        () = events.run() => {}
        () = signal => {}
    }
    tracing::info!("stopping");
    drop(stop);
    if tokio::time::timeout(SHUTDOWN_TIMEOUT, server).await.is_err() {
        tracing::warn!("stopping with connections still open");
    }
    events.resign().await?;
    Ok(ExitCode::SUCCESS)
}

#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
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
