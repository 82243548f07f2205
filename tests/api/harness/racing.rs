use std::sync::Barrier;
use std::thread;

use super::Server;

pub const RACERS: usize = 24;

pub fn race<T: Send>(racer: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let start = &Barrier::new(RACERS);
    let racer = &racer;
    thread::scope(|scope| {
        let run = |index| {
            scope.spawn(move || {
                start.wait();
                racer(index)
            })
        };
        (0..RACERS).map(run).collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

pub fn two_servers() -> [Server; 2] {
    let first = Server::new();
    let second = Server::on(&first.database);
    [first, second]
}
