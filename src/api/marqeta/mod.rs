//! Marqeta's credit API. `XIn` types are request bodies, `XQuery` types are query strings, and `XOut`
//! types are replies.

mod accounts;
mod adjustments;
mod autopay;
mod balances;
mod card_events;
mod cards;
mod config;
mod delinquency;
mod details;
mod disputes;
mod entries;
mod events;
mod fees;
mod files;
mod interest;
mod payments;
mod products;
mod records;
mod refunds;
mod rewards;
mod statements;
mod transactions;
mod transfers;
mod transitions;
mod usages;
mod webhooks;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::accounts::opening;
pub use self::card_events::CardEventIn;
pub use self::details::of as entry_detail;
pub use self::entries::journal_entry_filter as entry_filter;
pub use self::events::event;
pub use self::files::statement_pdf;
pub use self::statements::Issued;
use super::route::{Route, section};

const ACCOUNT: &str = "/v3/credit/accounts/{account_token}";

/// The only currency that an account is kept in.
#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
enum Currency {
    #[serde(rename = "USD")]
    Usd,
}

pub fn routes() -> Vec<Route> {
    [
        section("Accounts", "/v3/credit/accounts", accounts::routes()),
        section(
            "Accounts",
            ACCOUNT,
            [transitions::routes(), balances::routes(), delinquency::routes()].concat(),
        ),
        section("Cards", "", cards::routes()),
        section("Cards", "/v3", card_events::routes()),
        section("Journal entries", ACCOUNT, entries::routes()),
        section("Payments", ACCOUNT, [payments::routes(), autopay::routes(), refunds::routes()].concat()),
        section("Disputes and adjustments", ACCOUNT, [disputes::routes(), adjustments::routes()].concat()),
        section(
            "Fees, rewards and transfers",
            ACCOUNT,
            [fees::routes(), rewards::routes(), transfers::routes()].concat(),
        ),
        section("Statements", ACCOUNT, [statements::routes(), interest::routes()].concat()),
        section("Files", "", files::routes()),
        section("Index rates", "/v3/credit", usages::routes()),
        section("Webhooks", "/v3/credit/webhooks", webhooks::routes()),
    ]
    .concat()
}

/// Gives every path that a route answers at. `/v3` is optional, and so is `/credit`, because Marqeta's
/// guides have it and its OpenAPI document does not.
pub fn spellings(path: &str) -> Vec<String> {
    let Some(bare) = path.strip_prefix("/v3") else { return vec![path.to_owned()] };
    [bare]
        .into_iter()
        .chain(bare.strip_prefix("/credit"))
        .flat_map(|it| [format!("/v3{it}"), it.to_owned()])
        .collect()
}
