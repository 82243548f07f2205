//! A bare HTTP/1.1 load generator. It shares the machine with the server, so it does as little as it can.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::task::{JoinSet, LocalSet};

pub const KEY: &str = "bench:a-secret-for-benchmarks";
const MOST_REQUESTS: u64 = 5_000_000;

pub struct Request {
    pub method: &'static str,
    pub path: String,
    pub body: String,
}

pub struct Connection(BufReader<TcpStream>);

#[derive(Clone, Copy)]
pub struct Load {
    connections: usize,
    duration: Duration,
    /// Requests a second. Without it, each connection sends as soon as it has a reply.
    rate: Option<u32>,
}

pub struct Measured {
    elapsed: Duration,
    /// The latency of each request, from the shortest to the longest.
    latencies: Vec<Duration>,
}

impl Connection {
    pub async fn open(address: &str) -> Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Gives the reply's body. Anything but a success is an error, so that no failure is counted as work.
    pub async fn send(&mut self, Request { method, path, body }: &Request) -> Result<Vec<u8>> {
        let request = format!(
            "{method} {path} HTTP/1.1\r\nhost: bench\r\nauthorization: Bearer {KEY}\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        );
        self.0.write_all(request.as_bytes()).await?;
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            ensure!(self.0.read_line(&mut head).await? > 0, "the server hung up");
        }
        let length =
            head.lines().find_map(|line| line.strip_prefix("content-length: ")).context("no length")?;
        let mut reply = vec![0; length.parse()?];
        self.0.read_exact(&mut reply).await?;
        ensure!(head.starts_with("HTTP/1.1 20"), "{method} {path}: {}", String::from_utf8_lossy(&reply));
        Ok(reply)
    }
}

impl Load {
    pub fn during(duration: Duration, connections: usize) -> Self {
        Self { connections, duration, rate: None }
    }

    pub fn at(self, rate: u32) -> Self {
        Self { rate: Some(rate), ..self }
    }

    /// Sends the load. `request` builds each request from its number.
    pub async fn run(self, address: &str, request: impl Fn(u64) -> Request + 'static) -> Result<Measured> {
        let request = Rc::new(request);
        let sent = Rc::new(Cell::new(0));
        let mut connections = Vec::new();
        for _ in 0..self.connections {
            connections.push(Connection::open(address).await?);
        }
        let local = LocalSet::new();
        let mut clients = JoinSet::new();
        let start = Instant::now();
        for mut connection in connections {
            let request = Rc::clone(&request);
            let sent = Rc::clone(&sent);
            let client = async move {
                let mut latencies = Vec::new();
                while start.elapsed() < self.duration && sent.get() < MOST_REQUESTS {
                    let number = sent.replace(sent.get() + 1);
                    // Timed from when it was due, so that a stall counts against every request that it held up.
                    let sent_at = self
                        .rate
                        .map_or_else(Instant::now, |rate| start + Duration::from_secs(number) / rate);
                    if self.rate.is_some() {
                        tokio::time::sleep_until(sent_at.into()).await;
                    }
                    connection.send(&request(number)).await?;
                    latencies.push(sent_at.elapsed());
                }
                anyhow::Ok(latencies)
            };
            clients.spawn_local_on(client, &local);
        }
        let mut latencies =
            local.run_until(clients.join_all()).await.into_iter().collect::<Result<Vec<_>>>()?.concat();
        latencies.sort();
        Ok(Measured { elapsed: start.elapsed(), latencies })
    }
}

impl Measured {
    pub fn per_second(&self) -> u128 {
        crate::per_second(self.count(), self.elapsed)
    }

    pub fn count(&self) -> u64 {
        self.latencies.len() as u64
    }

    pub fn percentile(&self, percent: usize) -> Duration {
        self.latencies[(self.latencies.len() - 1) * percent / 100]
    }
}
