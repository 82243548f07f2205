//! Webhook delivery beside postings.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use axum::http::StatusCode;
use tokio::net::TcpListener;

use crate::http::{Connection, Load, POSTING_CONNECTIONS, Request};
use crate::postings::clear;
use crate::requests;
use crate::target::Server;
use crate::trial::Trial;

const LONGEST_WAIT: Duration = Duration::from_secs(120);

#[derive(Default)]
struct Seen {
    entries: AtomicU64,
    is_down: AtomicBool,
}

pub struct Receiver {
    url: String,
    seen: Arc<Seen>,
}

impl Receiver {
    pub async fn start() -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let seen = Arc::<Seen>::default();
        let receiver = Self { url: format!("http://{}/", listener.local_addr()?), seen: Arc::clone(&seen) };
        let receive = async move |body: String| {
            if seen.is_down.load(Relaxed) {
                return StatusCode::SERVICE_UNAVAILABLE;
            }
            seen.entries.fetch_add(body.matches("\"running_balance\"").count() as u64, Relaxed);
            StatusCode::OK
        };
        tokio::spawn(axum::serve(listener, axum::Router::new().fallback(receive)).into_future());
        Ok(receiver)
    }

    pub async fn subscribe(&self, server: &Server) -> Result<()> {
        let config = serde_json::json!({ "url": self.url, "secret": "a-secret-for-the-benchmark" });
        let body =
            serde_json::json!({ "name": "Benchmark", "events": ["creditjournalentries"], "config": config });
        let request = Request { method: "POST", path: "/v3/webhooks".to_owned(), body: body.to_string() };
        Connection::open(&server.address).await?.send(&request).await.map(drop)
    }

    /// Waits until this many entries have been delivered, and gives how long that took.
    pub async fn wait_for(&self, entries: u64) -> Result<Duration> {
        let start = Instant::now();
        while self.seen.entries.load(Relaxed) < entries {
            ensure!(start.elapsed() < LONGEST_WAIT, "some events never arrived");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Ok(start.elapsed())
    }
}

pub async fn keep_up(trial: &mut Trial<'_>) -> Result<()> {
    let accounts = trial.accounts();
    let load_time = trial.load_time();
    let target = trial.new_portfolio().await?;
    let server = target.serve().await?;
    let receiver = Receiver::start().await?;
    let half = u32::try_from(clear(trial, &server, accounts).await? / 2)?;
    // The events of that load must all be in the feed before the webhook starts, or they would be counted too.
    server.process.wait_until_idle().await;
    receiver.subscribe(&server).await?;
    let sustain = |duration| {
        let load = Load::over(POSTING_CONNECTIONS).during(duration).at(half);
        load.run(&server.address, requests::clearings(accounts))
    };
    let posted = sustain(2 * load_time).await?;
    let rate = posted.per_second();
    let lag = receiver.wait_for(posted.count()).await?;
    let text = format!("{rate} a second of {half} asked; the last {lag:.1?} behind");
    trial.figures.add_rate("Delivery at half the peak rate", rate, text);

    receiver.seen.is_down.store(true, Relaxed);
    let mut sizes = Vec::new();
    for _ in 0..3 {
        sustain(load_time).await?;
        sizes.push(server.process.megabytes().to_string());
    }
    let name = format!("Memory every {load_time:?} with the endpoint down");
    trial.figures.add(name, format!("{} MB", sizes.join(", ")));
    Ok(())
}
