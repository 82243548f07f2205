//! A bare HTTP/1.1 load generator. It shares the machine with the server, so it does as little as it can.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::task::{JoinSet, LocalSet};

pub const KEY: &str = "bench:a-secret-for-benchmarks";
/// How many connections send postings.
pub const POSTING_CONNECTIONS: usize = 256;
/// How many connections read pages.
pub const READING_CONNECTIONS: usize = 32;
const MOST_REQUESTS: u64 = 5_000_000;
const LONGEST_LOAD: Duration = Duration::from_secs(900);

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
    requests: u64,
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
    /// Makes a load that is bounded only for safety, until another method gives it an end.
    pub fn over(connections: usize) -> Self {
        Self { connections, duration: LONGEST_LOAD, requests: MOST_REQUESTS, rate: None }
    }

    pub fn during(self, duration: Duration) -> Self {
        Self { duration, ..self }
    }

    pub fn of(self, requests: u64) -> Self {
        Self { requests, ..self }
    }

    pub fn at(self, rate: u32) -> Self {
        Self { rate: Some(rate.max(1)), ..self }
    }

    pub async fn run(self, address: &str, request: impl Fn() -> Request + 'static) -> Result<Measured> {
        let connections = self.connect(address).await?;
        self.send(connections, request, Rc::default()).await
    }

    /// Sends the load for as long as `work` takes, which begins with it. Every request that was due by then is sent.
    pub async fn run_beside<T>(
        self,
        address: &str,
        request: impl Fn() -> Request + 'static,
        work: impl Future<Output = Result<T>>,
    ) -> Result<(Measured, T)> {
        let connections = self.connect(address).await?;
        let stopped_at = Rc::new(Cell::new(None));
        let work_and_stop = async {
            let done =
                tokio::time::timeout(self.duration, work).await.context("the work outlasted the load")?;
            stopped_at.set(Some(Instant::now()));
            done
        };
        tokio::try_join!(self.send(connections, request, Rc::clone(&stopped_at)), work_and_stop)
    }

    async fn connect(self, address: &str) -> Result<Vec<Connection>> {
        let mut connections = Vec::new();
        for _ in 0..self.connections {
            connections.push(Connection::open(address).await?);
        }
        Ok(connections)
    }

    async fn send(
        self,
        connections: Vec<Connection>,
        request: impl Fn() -> Request + 'static,
        stopped_at: Rc<Cell<Option<Instant>>>,
    ) -> Result<Measured> {
        let request = Rc::new(request);
        let taken = Rc::new(Cell::new(0));
        let local = LocalSet::new();
        let mut clients = JoinSet::new();
        let start = Instant::now();
        for mut connection in connections {
            let request = Rc::clone(&request);
            let taken = Rc::clone(&taken);
            let stopped_at = Rc::clone(&stopped_at);
            let client = async move {
                let mut latencies = Vec::new();
                loop {
                    let number = taken.replace(taken.get() + 1);
                    // A request is timed from when it was due, so that a stall counts against all that it held up.
                    let due = self
                        .rate
                        .map_or_else(Instant::now, |rate| start + Duration::from_secs(number) / rate);
                    if number >= self.requests || due >= start + self.duration {
                        break;
                    }
                    if self.rate.is_some() {
                        tokio::time::sleep_until(due.into()).await;
                    }
                    if stopped_at.get().is_some_and(|stopped_at| due > stopped_at) {
                        break;
                    }
                    connection.send(&request()).await?;
                    latencies.push(due.elapsed());
                }
                anyhow::Ok(latencies)
            };
            clients.spawn_local_on(client, &local);
        }
        let mut latencies = Vec::new();
        while let Some(client) = local.run_until(clients.join_next()).await {
            latencies.extend(client??);
        }
        let elapsed = start.elapsed();
        ensure!(!latencies.is_empty(), "no request was sent");
        latencies.sort();
        Ok(Measured { elapsed, latencies })
    }
}

impl Measured {
    pub fn per_second(&self) -> u128 {
        crate::figures::per_second(self.count(), self.elapsed)
    }

    pub fn count(&self) -> u64 {
        self.latencies.len() as u64
    }

    pub fn percentile(&self, percent: usize) -> Duration {
        self.latencies[(self.latencies.len() - 1) * percent / 100]
    }

    pub fn worst(&self) -> Duration {
        self.percentile(100)
    }
}
