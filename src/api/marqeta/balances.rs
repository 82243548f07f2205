//! The balance at any instant, and the amount that clears it.

use axum::extract::State;
use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Currency;
use crate::api::http::extract::Owner;
use crate::api::http::query::Params;
use crate::api::http::query_values::{DateOrTime, Optional};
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
    /// The same as `balance`, under the name that an account gives it.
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

#[derive(Deserialize, JsonSchema)]
struct BalanceQuery {
    /// Counts the entries with an impact time up to this. The default is the present.
    as_of: Optional<DateOrTime>,
    /// Counts the entries that were recorded by this time. The default is the present.
    known_at: Optional<DateOrTime>,
}

#[derive(Deserialize, JsonSchema)]
struct PayoffQuery {
    /// The day of the payment. The default is today.
    date: Optional<DateOrTime>,
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/balances", at, "Get the balance at any instant").gives::<BalanceOut>(),
        Route::get("/payoff", payoff, "Quote the amount that clears the account").gives::<PayoffOut>(),
    ]
}

async fn at(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Params(query): Params<BalanceQuery>,
) -> Reply {
    let zone = account.zone();
    let now = engine.store().now().await?.max(account.written_at);
    let as_of = query.as_of.0.map_or(now, |given| given.last_instant(zone));
    let known_at = query.known_at.0.map_or(now, |given| given.last_instant(zone));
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

async fn payoff(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Params(query): Params<PayoffQuery>,
) -> Reply {
    let zone = account.zone();
    let now = engine.store().now().await?.max(account.written_at);
    let index_rates = engine.store().index_rates().await?;
    let date = query.date.0.map_or(now.day_in(zone), |given| given.day_in(zone));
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
