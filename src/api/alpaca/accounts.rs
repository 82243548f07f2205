//! Accounts of cash and securities.

use axum::extract::State;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::{asset, plain, stored_id};
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, ok};
use crate::brokerage::account::AccountHolder;
use crate::brokerage::account::{CashAccount, Holding};
use crate::brokerage::command::{BrokerageCommand, BrokerageOutcome};
use crate::brokerage::quantity::{Quantity, Symbol};
use crate::engine::Engine;
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};

#[derive(Deserialize, JsonSchema)]
pub struct CustomerIn {
    identity: Option<IdentityIn>,
    contact: Option<ContactIn>,
    #[serde(alias = "enterprise_user_id")]
    user_token: Option<Token>,
}

#[derive(Deserialize, JsonSchema)]
struct IdentityIn {
    given_name: Option<Text>,
    family_name: Option<Text>,
}

#[derive(Deserialize, JsonSchema)]
struct ContactIn {
    email_address: Option<Text>,
}

#[derive(Deserialize, JsonSchema)]
pub struct FirmIn {
    name: Text,
}

#[derive(Deserialize, JsonSchema)]
pub struct DepositIn {
    amount: Option<Money>,
    symbol: Option<Symbol>,
    qty: Option<Quantity>,
    price: Option<Quantity>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "CashAccount")]
struct AccountOut {
    id: Token,
    account_number: String,
    name: Option<Text>,
    user_token: Option<Token>,
    status: &'static str,
    currency: &'static str,
    last_equity: String,
    created_at: Timestamp,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct BalancesOut {
    /// The id of the deposit, in the reply to one.
    id: Option<Token>,
    cash: String,
    cash_available: String,
    positions: Vec<PositionOut>,
}

#[derive(Serialize, JsonSchema)]
struct PositionOut {
    symbol: Symbol,
    qty: String,
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/v1/accounts", open_customer, "Open a customer account")
            .takes::<CustomerIn>()
            .gives::<AccountOut>(),
        Route::post("/v1/firm/accounts", open_firm, "Open a firm account")
            .takes::<FirmIn>()
            .gives::<AccountOut>(),
        Route::get("/v1/accounts/{account_id}", get, "Get a cash account").gives::<AccountOut>(),
        Route::post("/v1/accounts/{account_id}/actions/close", close, "Close a cash account")
            .gives::<AccountOut>(),
        Route::get("/v1/accounts/{account_id}/balances", balances, "Get cash and positions")
            .gives::<BalancesOut>(),
        Route::post("/v1/accounts/{account_id}/deposits", deposit, "Deposit cash or shares")
            .takes::<DepositIn>()
            .gives::<BalancesOut>(),
    ]
}

/// An account's equity is its cash plus its shares at their last known prices.
async fn show(engine: &Engine, account: CashAccount) -> Reply {
    let prices = engine.store().prices(account.positions.keys()).await?;
    let worth = |(symbol, price): (&Symbol, &Quantity)| {
        Exact::from(Quantity(account.holding(Some(symbol)).total)).0 * Exact::from(*price).0
    };
    let equity =
        Exact::from(Money::from_cents(account.cash.total)).0 + prices.iter().map(worth).sum::<Decimal>();
    Ok(ok(&AccountOut {
        id: account.token,
        account_number: format!("{:09}", account.id.0),
        name: account.owner.name,
        user_token: account.owner.user_token,
        status: if account.is_closed { "ACCOUNT_CLOSED" } else { "ACTIVE" },
        currency: "USD",
        last_equity: plain(Exact(
            equity.round_dp_with_strategy(2, rust_decimal::RoundingStrategy::MidpointAwayFromZero),
        )),
        created_at: account.created_at,
    }))
}

fn show_balances(account: &CashAccount, deposit: Option<Token>) -> Reply {
    let position = |(symbol, held): (&Symbol, &Holding)| PositionOut {
        symbol: symbol.clone(),
        qty: plain(Quantity(held.total)),
    };
    let [cash, cash_available] =
        [account.cash.total, account.cash.available()].map(|cents| plain(Money::from_cents(cents)));
    Ok(ok(&BalancesOut {
        id: deposit,
        cash,
        cash_available,
        positions: account.positions.iter().map(position).collect(),
    }))
}

async fn change(engine: &Engine, submitter: Submitter, command: BrokerageCommand) -> Reply {
    match submitter.journal(command).await? {
        BrokerageOutcome::Account(account) => show(engine, *account).await,
        BrokerageOutcome::Deposit { id, account } => show_balances(&account, Some(id)),
        BrokerageOutcome::Journals(_) => {
            Err(ApiError::internal("a command on an account returned brokerage journals"))
        }
    }
}

async fn find(engine: &Engine, token: Token) -> Result<CashAccount, ApiError> {
    let token = stored_id(token);
    Ok(engine.store().cash_account(&token).await?.ok_or(Refusal::unknown_id("account_id", token))?)
}

async fn open_customer(
    State(engine): State<Engine>,
    submitter: Submitter,
    Json(body): Json<CustomerIn>,
) -> Reply {
    let names: Vec<_> = body
        .identity
        .iter()
        .flat_map(|it| [&it.given_name, &it.family_name])
        .flatten()
        .map(Text::as_str)
        .collect();
    let name = (!names.is_empty())
        .then(|| names.join(" ").try_into())
        .transpose()
        .map_err(|rule| ApiError::invalid("identity", rule))?;
    let owner = AccountHolder {
        is_firm: false,
        name,
        email: body.contact.and_then(|contact| contact.email_address),
        user_token: body.user_token,
    };
    change(&engine, submitter, BrokerageCommand::OpenAccount(owner)).await
}

async fn open_firm(State(engine): State<Engine>, submitter: Submitter, Json(body): Json<FirmIn>) -> Reply {
    change(
        &engine,
        submitter,
        BrokerageCommand::OpenAccount(AccountHolder {
            is_firm: true,
            name: Some(body.name),
            email: None,
            user_token: None,
        }),
    )
    .await
}

async fn close(State(engine): State<Engine>, submitter: Submitter, Path([account]): Path<1>) -> Reply {
    change(&engine, submitter, BrokerageCommand::CloseAccount(stored_id(account))).await
}

async fn deposit(
    State(engine): State<Engine>,
    submitter: Submitter,
    Path([account]): Path<1>,
    Json(body): Json<DepositIn>,
) -> Reply {
    let account = stored_id(account);
    let asset = asset(body.amount, body.symbol, body.qty)?;
    if asset.symbol().is_some() != body.price.is_some() {
        return Err(ApiError::invalid("price", "is required for securities, and only for them"));
    }
    change(&engine, submitter, BrokerageCommand::Deposit { account, asset, price: body.price }).await
}

async fn get(State(engine): State<Engine>, Path([token]): Path<1>) -> Reply {
    show(&engine, find(&engine, token).await?).await
}

async fn balances(State(engine): State<Engine>, Path([token]): Path<1>) -> Reply {
    show_balances(&find(&engine, token).await?, None)
}
