//! The requests that the cases send.

use anyhow::Result;
use uuid::Uuid;

use crate::http::{Connection, Request};
use crate::target::Server;

pub fn random_token() -> Uuid {
    uuid::Builder::from_random_bytes(fastrand::u128(..).to_le_bytes()).into_uuid()
}

pub fn clearings(accounts: u64) -> impl Fn() -> Request {
    move || card_event("authorization.clearing", accounts)
}

pub fn authorizations(accounts: u64) -> impl Fn() -> Request {
    move || card_event("authorization", accounts)
}

/// Makes an event for any one of the first `accounts` accounts.
fn card_event(event: &str, accounts: u64) -> Request {
    let token = random_token();
    let account = fastrand::u64(..accounts);
    let merchant = r#"{"mid":"123456789","name":"Corner Grocery"}"#;
    let body = format!(
        r#"{{"token":"{token}","card_token":"card-{account}","amount":12.34,"card_acceptor":{merchant}}}"#
    );
    Request { method: "POST", path: format!("/v3/cardtransactions/{event}"), body }
}

pub fn entries(account: u64, query: &str) -> Request {
    let path = format!("/v3/credit/accounts/account-{account}/journalentries?{query}");
    Request { method: "GET", path, body: String::new() }
}

/// Moves a sandbox's clock. The reply comes when all that falls due by then is done.
pub async fn move_clock(server: &Server, now: &str) -> Result<()> {
    let body = format!(r#"{{"now":"{now}"}}"#);
    let request = Request { method: "POST", path: "/sandbox/clock".to_owned(), body };
    Connection::open(&server.address).await?.send(&request).await.map(drop)
}
