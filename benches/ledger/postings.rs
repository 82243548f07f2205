//! Card events and pages over HTTP.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use uuid::Uuid;

use crate::deliveries::Receiver;
use crate::http::{Connection, Load, Measured, Request};
use crate::target::{Server, Target};
use crate::yardstick::Pgbench;
use crate::{ACCOUNTS, CONNECTIONS, RUN, ratio, report};

/// Makes card events for the first `accounts` accounts. Their tokens are random, as a client's UUIDs are.
pub fn events(event: &'static str, accounts: u64) -> impl Fn(u64) -> Request {
    move |_| {
        let token = Uuid::from_u128(fastrand::u128(..));
        let account = fastrand::u64(..accounts);
        let merchant = r#"{"mid":"123456789","name":"Corner Grocery"}"#;
        let body = format!(
            r#"{{"token":"{token}","card_token":"card-{account}","amount":12.34,"card_acceptor":{merchant}}}"#
        );
        Request { method: "POST", path: format!("/v3/cardtransactions/{event}"), body }
    }
}

pub async fn clear(server: &Server, accounts: u64) -> Result<Measured> {
    Load::during(RUN, CONNECTIONS).run(&server.address, events("authorization.clearing", accounts)).await
}

pub async fn authorize(server: &Server, accounts: u64, rate: u32, duration: Duration) -> Result<Measured> {
    Load::during(duration, CONNECTIONS).at(rate).run(&server.address, events("authorization", accounts)).await
}

/// Reads pages of entries from cursors that are spread over the whole of `account-0`.
pub async fn read_pages(server: &Server) -> Result<Measured> {
    let list = |query: &str| Request {
        method: "GET",
        path: format!("/v3/credit/accounts/account-0/journalentries?{query}"),
        body: String::new(),
    };
    let mut connection = Connection::open(&server.address).await?;
    let mut cursors = Vec::<String>::new();
    loop {
        let query = format!("count=100&cursor={}", cursors.last().map_or("", String::as_str));
        let page: serde_json::Value = serde_json::from_slice(&connection.send(&list(&query)).await?)?;
        let Some(next) = page.get("next_cursor") else { break };
        cursors.push(next.as_str().context("a cursor is text")?.to_owned());
    }
    let page = move |_| {
        list(&format!(
            "count=25&expand=detailObject&cursor={}",
            cursors[fastrand::usize(..cursors.len() - 1)]
        ))
    };
    Load::during(RUN, 32).run(&server.address, page).await
}

pub async fn one_server(target: &Target, pgbench: &Pgbench) -> Result<()> {
    target.open_accounts(ACCOUNTS).await?;
    let server = target.serve("")?;
    for (name, accounts) in [("Clearings, 10,000 accounts", ACCOUNTS), ("Clearings, one account", 1)] {
        let yardstick = pgbench.writes().await?;
        let rate = clear(&server, accounts).await?.per_second();
        report(name, &format!("{}, {} MB", yardstick.beside(rate), server.megabytes()));
    }
    target.settle().await?;
    let yardstick = pgbench.writes().await?;
    let slowest = authorize(&server, ACCOUNTS, yardstick.rate, RUN).await?.percentile(99);
    let share = ratio(slowest.as_micros(), yardstick.latency().as_micros());
    report(
        "Authorizations at 1 T, 99th percentile",
        &format!("{slowest:.1?}, {share} of pgbench's mean ({yardstick}), {} MB", server.megabytes()),
    );
    target.run("verify").map(drop)
}

/// Runs two servers on one database. Both post and close cycles, and either may deliver webhooks.
pub async fn two_servers(target: &Target, pgbench: &Pgbench) -> Result<()> {
    target.make_sandbox()?;
    target.open_accounts(ACCOUNTS).await?;
    let servers = [target.serve("")?, target.serve("")?];
    let half = |server: usize| {
        Load::during(RUN, CONNECTIONS / 2)
            .run(&servers[server].address, events("authorization.clearing", ACCOUNTS))
    };
    let yardstick = pgbench.writes().await?;
    let (first, second) = tokio::try_join!(half(0), half(1))?;
    report("Clearings through two servers", &yardstick.beside(first.per_second() + second.per_second()));

    let receiver = Receiver::start().await?;
    receiver.subscribe(&servers[0]).await?;
    let before = target.number("SELECT COUNT(*) FROM entries").await?;
    tokio::try_join!(move_clock(&servers[0], "2026-02-02"), move_clock(&servers[1], "2026-02-02"))?;
    ensure!(
        target.number("SELECT COUNT(*) FROM statements").await? == ACCOUNTS,
        "a cycle was not closed once"
    );
    receiver.wait_for(target.number("SELECT COUNT(*) FROM entries").await? - before).await?;
    target.run("verify")?;
    report("Two servers close every cycle and deliver its entries", "verified");
    Ok(())
}

pub async fn move_clock(server: &Server, day: &str) -> Result<()> {
    let body = format!(r#"{{"now":"{day}T17:00:00Z"}}"#);
    let request = Request { method: "POST", path: "/sandbox/clock".to_owned(), body };
    Connection::open(&server.address).await?.send(&request).await.map(drop)
}
