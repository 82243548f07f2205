//! Stands for the network before PostgreSQL: an address that can move, and a connection that can go silent.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

use url::Url;

use super::database_at;
use crate::harness::{Database, eventually};

pub struct Relay {
    /// The database as it is reached through the relay.
    pub database: Database,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    port: AtomicU16,
    silence: Mutex<Option<Silence>>,
    /// They are kept so that a silent connection stays open until the relay is dropped.
    sockets: Mutex<Vec<TcpStream>>,
}

/// The first connection whose client sends `marker` goes silent, without being closed.
pub struct Silence {
    pub marker: &'static str,
    /// Whether the server still gets the bytes with the marker.
    pub is_delivered: bool,
}

impl Relay {
    pub fn to(database: &Database) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let mut url = Url::parse(&database.location).unwrap();
        let shared = Arc::new(Shared { port: url.port().unwrap().into(), ..Shared::default() });
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        url.set_query(Some("sslmode=disable"));
        let accepting = Arc::clone(&shared);
        thread::spawn(move || listener.incoming().flatten().for_each(|client| connect(&accepting, client)));
        Self { database: database_at(url.into()), shared }
    }

    /// Sends new connections to another port.
    pub fn move_to(&self, port: u16) {
        self.shared.port.store(port, SeqCst);
    }

    pub fn prepare(&self, silence: Silence) {
        *self.shared.silence.lock().unwrap() = Some(silence);
    }

    pub fn await_silence(&self) {
        eventually("a connection to go silent", || self.shared.silence.lock().unwrap().is_none());
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        for socket in self.shared.sockets.lock().unwrap().drain(..) {
            socket.shutdown(Shutdown::Both).ok();
        }
    }
}

fn connect(shared: &Arc<Shared>, client: TcpStream) {
    let Ok(server) = TcpStream::connect((Ipv4Addr::LOCALHOST, shared.port.load(SeqCst))) else { return };
    let is_silent = Arc::new(AtomicBool::new(false));
    for (from, to, is_from_client) in [(&client, &server, true), (&server, &client, false)] {
        let mut from = from.try_clone().unwrap();
        let mut to = to.try_clone().unwrap();
        let shared = Arc::clone(shared);
        let is_silent = Arc::clone(&is_silent);
        to.set_nodelay(true).ok();
        thread::spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            while let Ok(length @ 1..) = from.read(&mut buffer) {
                let bytes = &buffer[..length];
                let has = |marker: &str| bytes.windows(marker.len()).any(|part| part == marker.as_bytes());
                let mut is_delivered = !is_silent.load(SeqCst);
                if let Some(silence) =
                    shared.silence.lock().unwrap().take_if(|it| is_from_client && has(it.marker))
                {
                    is_silent.store(true, SeqCst);
                    is_delivered = silence.is_delivered;
                }
                if is_delivered && to.write_all(bytes).is_err() {
                    break;
                }
            }
            if !is_silent.load(SeqCst) {
                to.shutdown(Shutdown::Both).ok();
            }
        });
    }
    shared.sockets.lock().unwrap().extend([client, server]);
}
