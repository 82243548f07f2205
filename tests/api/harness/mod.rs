mod account;
mod books;
mod chromium;
mod citus;
mod contract;
mod database;
mod racing;
mod receiver;
mod server;
mod tamper;

use serde_json::Value;

pub use self::account::{Account, account_body};
pub use self::books::Books;
pub use self::chromium::Chromium;
pub use self::citus::Cluster;
pub use self::contract::{CONTRACT, Head};
pub use self::database::Database;
pub use self::racing::{RACERS, race, two_servers};
pub use self::receiver::{Received, Receiver, SECRET};
pub use self::server::{KEY, Reply, Server};

/// Gives a scalar as text. A number stays exactly as it was written.
#[track_caller]
pub fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        other => panic!("not a scalar: {other}"),
    }
}

#[track_caller]
pub fn cents(value: &Value) -> i64 {
    let written = value.as_number().expect("money is a number").to_string();
    let (dollars, cents) =
        written.split_once('.').filter(|(_, cents)| cents.len() == 2).expect("money has two decimals");
    format!("{dollars}{cents}").parse().unwrap()
}

/// Gives one field of each item as text.
pub fn column(items: &[Value], field: &str) -> Vec<String> {
    items.iter().map(|item| text(&item[field])).collect()
}

/// Gives the named fields of one item, joined with spaces. A name may be a path, such as `response/code`.
#[track_caller]
pub fn fields(item: &Value, names: &str) -> String {
    let field =
        |name| text(item.pointer(&format!("/{name}")).unwrap_or_else(|| panic!("no {name} in {item}")));
    names.split(' ').map(field).collect::<Vec<_>>().join(" ")
}

/// Gives `base` with the fields of `extra` added or replaced.
pub fn with(mut base: Value, extra: Value) -> Value {
    base.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    base
}

/// Reads a variable such as `REVOLVE_TEST_ROUNDS`, with which a test can be made to run longer.
pub fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(format!("REVOLVE_TEST_{name}")).map_or(usual, |number| number.parse().unwrap())
}

/// Waits for what another process does in its own time.
#[track_caller]
pub fn eventually(what: &str, mut is_done: impl FnMut() -> bool) {
    for _ in 0..1200 {
        if is_done() {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    panic!("gave up waiting for {what}");
}
