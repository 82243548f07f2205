//! The balance at any instant, and the amount that clears it.

use axum::extract::State;
use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::Serialize;

use super::Currency;
use crate::api::http::extract::Owner;
use crate::api::http::query::Query;
use crate::api::http::route::Route;
use crate::api::{Reply, ok};
use crate::credit::commands::payoff;
use crate::credit::commands::payoff::Payoff;
use crate::credit::commands::state::Context;
use crate::engine::Engine;
use crate::store::{EntryFilter, Span};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::Token;

#[derive(Serialize, JsonSchema)]
struct BalanceOut<'a> {
    account_token: &'a Token,
    as_of: Timestamp,
    known_at: Timestamp,
    balance: Money,
    /// The account's own name for it.
    current_balance: Money,
    hold: Money,
    currency_code: Currency,
}

#[derive(Serialize, JsonSchema)]
struct PayoffOut<'a> {
    account_token: &'a Token,
    date: NaiveDate,
    balance: Money,
    interest_and_fees: Money,
    amount: Money,
    currency_code: Currency,
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/balances", at, "Get the balance at any instant")
            .dated(["as_of", "known_at"])
            .gives::<BalanceOut>(),
        Route::get("/payoff", payoff, "Quote the amount that clears the account")
            .dated(["date"])
            .gives::<PayoffOut>(),
    ]
}

async fn at(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    let now = engine.store().now().await?.max(account.written_at);
    let as_of = query.through("as_of", account.zone())?.unwrap_or(now);
    let known_at = query.through("known_at", account.zone())?.unwrap_or(now);
    let through = |instant| Span { from: None, through: Some(instant) };
    let filter = EntryFilter { impact: through(as_of), created: through(known_at), ..EntryFilter::default() };
    let (balance, hold) = engine.store().sum_impacts(account.id, &filter).await?;
    // A backdated clearing can release a hold before the authorization that placed it.
    let hold = hold.at_least_zero();
    Ok(ok(&BalanceOut {
        account_token: &account.token,
        as_of,
        known_at,
        balance,
        current_balance: balance,
        hold,
        currency_code: Currency::Usd,
    }))
}

async fn payoff(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    let (now, index_rates) =
        (engine.store().now().await?.max(account.written_at), engine.store().index_rates().await?);
    let date = query.day("date", account.zone())?.unwrap_or(now.day_in(account.zone()));
    let context = Context {
        author: None,
        now,
        policy: &engine.policies().credit,
        index_rates: &index_rates,
        new_token: &Token::generate,
    };
    let Payoff { balance, amount } = payoff::quote(account.clone(), date, &context)?;
    let interest_and_fees = (amount - balance).min(amount);
    Ok(ok(&PayoffOut {
        account_token: &account.token,
        date,
        balance,
        interest_and_fees,
        amount,
        currency_code: Currency::Usd,
    }))
}
