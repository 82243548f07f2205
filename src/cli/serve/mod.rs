//! `revolve serve`: runs the API, the scheduler and the delivery of webhooks until a signal.

mod signals;
mod tasks;

use std::process::ExitCode;

use anyhow::Result;
use tokio::sync::watch;

use self::signals::Hangups;
use self::tasks::keep_running;
use crate::api::{self, Listener};
use crate::console;
use crate::delivery::Dispatcher;
use crate::engine::{Engine, Workload};
use crate::keys::{ApiKey, Role};
use crate::limits::{STRONG_SECRET_CHARS_MIN, STRONG_SECRET_DISTINCT_CHARS_MIN};
use crate::settings::Settings;
use crate::store::Opening;
use crate::values::clock::Timestamp;

/// A server that has its port, and does not yet answer.
pub struct Server {
    pub listener: Listener,
    hangups: Hangups,
}

pub async fn run(settings: Settings, clock: Option<Timestamp>) -> Result<ExitCode> {
    // The port is tried first, so that a port that is taken does not leave a new database behind. It is then closed
    // until the database is open, since creating or upgrading that can take longer than a client would wait.
    let Server { hangups, listener } = Server::bind(&settings).await?;
    drop(listener);
    let opening = clock.map_or(Opening::OrCreateLive, Opening::OrCreateSandbox);
    super::with_engine(&settings, opening, Workload::Requests, async |engine| {
        let server = Server { listener: Listener::bind(&settings.listen, &settings.http).await?, hangups };
        if settings.api_key.is_none()
            && let Some(key) = engine.create_api_key("admin".parse()?, Role::Admin, true).await?
        {
            say!("API key, shown only this once: {key}");
        }
        serve(server, engine, &settings, || {}).await
    })
    .await
}

impl Server {
    pub async fn bind(settings: &Settings) -> Result<Self> {
        // SIGHUP is caught from here on, so that it cannot kill a server that is still opening its database.
        let hangups = Hangups::catch()?;
        let listener = Listener::bind(&settings.listen, &settings.http).await?;
        Ok(Self { listener, hangups })
    }
}

/// Serves until a signal or until a task keeps dying, then answers the requests that are under way.
pub async fn serve(
    Server { listener, hangups }: Server,
    engine: &Engine,
    settings: &Settings,
    on_ready: impl FnOnce(),
) -> Result<ExitCode> {
    let store = engine.store();
    let dispatcher = Dispatcher::new(store.clone(), settings.webhooks.clone(), &api::Payloads)?;
    let (stop, running) = watch::channel(());
    let service =
        api::service(engine.clone(), dispatcher.clone(), settings.clone(), console::routes, running);
    let signal = signals::stop()?;
    let mode =
        if store.is_sandbox() { format!("a sandbox at {}", store.now().await?) } else { "live".to_owned() };
    tracing::info!("the database {} is {mode}", settings.database);
    if !store.is_sandbox() && settings.api_key.as_ref().is_some_and(ApiKey::is_weak) {
        tracing::warn!(
            "REVOLVE_API_KEY is weak: its secret should be random, with at least {STRONG_SECRET_CHARS_MIN} characters \
             and {STRONG_SECRET_DISTINCT_CHARS_MIN} different ones, as from `openssl rand -hex 16`"
        );
    }
    say!("Listening on {}", listener.url);
    on_ready();

    let reload = || reload_certificates(&listener, &dispatcher);
    let death = tokio::select! {
        death = keep_running("listener", || listener.accept(service.clone())) => Some(death),
        death = keep_running("scheduler", || engine.run_scheduler()) => Some(death),
        death = keep_running("dispatcher", || dispatcher.deliver()) => Some(death),
        death = keep_running("pruning", || dispatcher.prune_regularly()) => Some(death),
        death = keep_running("reloading", || hangups.on_each(reload)) => Some(death),
        () = signal => None,
    };
    tracing::info!("stopping");
    drop(stop);
    listener.close().await;
    let resigned = dispatcher.resign().await;
    match death {
        Some(death) => Err(death),
        None => Ok(resigned.map(|()| ExitCode::SUCCESS)?),
    }
}

fn reload_certificates(listener: &Listener, dispatcher: &Dispatcher) {
    let results = [listener.reload_certificate(), dispatcher.reload_certificates()];
    if results.iter().all(Result::is_ok) {
        tracing::info!("reloaded the certificates");
    }
    for error in results.into_iter().filter_map(Result::err) {
        tracing::error!("keeping the old certificates: {error:#}");
    }
}
