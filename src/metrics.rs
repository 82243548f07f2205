//! What `/metrics` reports. Each count covers this process alone, from its start.

use std::sync::LazyLock;

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

pub struct Metrics {
    pub postings: Counter,
    pub statements: Counter,
    pub failed_commits: Counter,
    pub task_restarts: Counter,
    pub requests: Family<[(&'static str, u16); 1], Counter>,
    pub request_seconds: Histogram,
    pub commit_seconds: Histogram,
    pub queue_depth: Gauge,
    pub close_lag_seconds: Gauge,
    pub delivery_backlog: Gauge,
    registry: Registry,
}

impl Metrics {
    fn new() -> Self {
        fn named<M: prometheus_client::registry::Metric + Clone>(
            to: &mut Registry,
            name: &str,
            help: &str,
            metric: M,
        ) -> M {
            to.register(name, help, metric.clone());
            metric
        }
        let mut registry = Registry::with_prefix("revolve");
        let seconds = || Histogram::new(exponential_buckets(0.0005, 2.0, 16));
        let to = &mut registry;
        Self {
            postings: named(to, "postings", "Journal entries and cash lines committed", Counter::default()),
            statements: named(to, "statements", "Statements issued", Counter::default()),
            failed_commits: named(to, "failed_commits", "Group commits that failed", Counter::default()),
            task_restarts: named(
                to,
                "task_restarts",
                "Panics after which a task went on",
                Counter::default(),
            ),
            requests: named(to, "requests", "Requests answered, by status", Family::default()),
            request_seconds: named(to, "request_duration_seconds", "The latency of requests", seconds()),
            commit_seconds: named(to, "commit_duration_seconds", "The latency of group commits", seconds()),
            queue_depth: named(to, "queue_depth", "Commands waiting for the writer", Gauge::default()),
            close_lag_seconds: named(
                to,
                "close_lag_seconds",
                "How long the oldest due close has waited",
                Gauge::default(),
            ),
            delivery_backlog: named(
                to,
                "delivery_backlog",
                "Events that the slowest active webhook has yet to get",
                Gauge::default(),
            ),
            registry,
        }
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        encode(&mut text, &self.registry).expect("a string takes any text");
        text
    }
}
