//! Marqeta's JIT Funding requests, which ask whether to approve a transaction.

use std::collections::BTreeMap;

use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_with::skip_serializing_none;

use crate::api::http::extract::{Json, parse};
use crate::api::http::route::Route;
use crate::api::marqeta::CardEventIn;
use crate::api::{ApiError, Reply, json};
use crate::credit::commands::card_event::{CardEvent, Channel};
use crate::credit::commands::command::{Command, Outcome};
use crate::credit::model::transaction::{DeclineReason, TransactionState};
use crate::engine::{Answer, Engine, Failure};
use crate::limits::JIT_ANSWER_WAIT_MAX;
use crate::processor::{self, Message, Object, Reading};
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::refusal::{Reason, Refusal};
use crate::values::text::{Text, Token};

/// A transaction, as Marqeta sends it.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "it only describes the body, which the one reader reads")]
struct JitIn {
    #[schemars(flatten)]
    transaction: CardEventIn,
    gpa_order: OrderIn,
}

#[derive(Deserialize, JsonSchema)]
struct OrderIn {
    jit_funding: Funding,
}

/// What is asked for. The answer repeats it.
#[skip_serializing_none]
#[derive(Serialize, Deserialize, JsonSchema)]
struct Funding {
    token: Text,
    method: Text,
    user_token: Option<Text>,
    business_token: Option<Text>,
    acting_user_token: Option<Text>,
    original_jit_funding_token: Option<Text>,
    /// The amount to decide. A balance inquiry may have none.
    amount: Option<Exact>,
}

#[derive(Serialize, JsonSchema)]
struct JitOut {
    jit_funding: FundingOut,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct FundingOut {
    #[serde(flatten)]
    asked: Funding,
    /// Why it is declined. Only an answer of 402 has it.
    decline_reason: Option<JitDecline>,
    /// The answer to a balance inquiry, by currency.
    balances: Option<BTreeMap<&'static str, BalanceOut>>,
}

#[derive(Clone, Copy, Serialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum JitDecline {
    InsufficientFunds,
    InvalidCard,
    CardNotActive,
    CardholderNotActive,
    InvalidAmount,
    DuplicateTransaction,
    TransactionNotPermitted,
}

/// An account in the terms of a prepaid one, which are those that a card network asks in.
#[derive(Serialize, JsonSchema)]
pub struct BalanceOut {
    currency_code: &'static str,
    /// The available credit.
    available_balance: Money,
    /// The credit that the balance leaves, before what is held.
    ledger_balance: Money,
    /// What has been paid beyond the debt.
    credit_balance: Money,
    pending_credits: Money,
    last_updated_time: Timestamp,
}

pub fn route() -> Route {
    Route::post("/marqeta/jit", answer, "Decide a JIT Funding request").takes::<JitIn>().gives::<JitOut>()
}

pub async fn balance(engine: &Engine, account: &Token) -> Result<BalanceOut, ApiError> {
    let stored = engine.store().account(account).await?;
    let account = stored
        .ok_or_else(|| ApiError::internal(format!("the account {account} answered but is not stored")))?;
    Ok(BalanceOut {
        currency_code: "USD",
        available_balance: account.available_credit(),
        ledger_balance: (account.credit_limit - account.balance).at_least_zero(),
        credit_balance: (-account.balance).at_least_zero(),
        pending_credits: Money::ZERO,
        last_updated_time: account.written_at,
    })
}

/// Past the deadline, an error lets the processor decline or stand in at once. Should the hold be made after all,
/// the processor's webhook takes it back.
async fn answer(State(engine): State<Engine>, Json(message): Json<Message>) -> Reply {
    let transaction = message.only_event()?;
    let order = transaction.get("gpa_order").filter(|order| order.is_object());
    let order = order.ok_or_else(|| ApiError::invalid("gpa_order", "is required, with its jit_funding"))?;
    let OrderIn { jit_funding: asked } =
        parse(order.to_string().as_bytes()).map_err(|it| it.at("gpa_order"))?;
    let decided = tokio::time::timeout(JIT_ANSWER_WAIT_MAX, decide(&engine, transaction, &asked)).await;
    let (decline_reason, balance) = match decided.unwrap_or_else(|_| Err(Failure::Unconfirmed.into()))? {
        Ok(balance) => (None, balance),
        Err(reason) => (Some(reason), None),
    };
    let status = if decline_reason.is_some() { StatusCode::PAYMENT_REQUIRED } else { StatusCode::OK };
    let balances = balance.map(|balance| [("USD", balance)].into());
    let asked = Funding { amount: asked.amount.or(Some(Exact(0.into()))), ..asked };
    Ok(json(status, &JitOut { jit_funding: FundingOut { asked, decline_reason, balances } }))
}

/// An approval has the balance, if that was asked for.
async fn decide(
    engine: &Engine,
    transaction: &Object,
    asked: &Funding,
) -> Result<Result<Option<BalanceOut>, JitDecline>, ApiError> {
    let name = transaction.get("type").and_then(Value::as_str).unwrap_or_default();
    let wants_balance = [asked.method.as_str(), name].iter().any(|it| it.ends_with("balanceinquiry"));
    let reading = if wants_balance || processor::moves_no_money(name) {
        processor::read_as(transaction, CardEvent::inquiry(asked.method.clone()), Channel::Jit)
    } else {
        processor::read(transaction, Channel::Jit)
    };
    let command = match reading {
        // An inquiry changes nothing, so it needs no token to be repeated safely.
        Ok(reading) if reading.event.is_inquiry => Command::from(Reading { token: None, ..reading }),
        Ok(Reading { token: None, .. }) => return Err(ApiError::invalid("token", "is required")),
        Ok(reading) => reading.into(),
        Err(refusal) => return Ok(Err(declined_for(&refusal))),
    };
    let (account, decided) = match engine.execute(command.into()).await {
        Ok(Answer::Credit(account, Outcome::Transaction(decided))) => (account, decided),
        Ok(_) => return Err(ApiError::internal("a card event returned no transaction")),
        Err(Failure::Refused(refusal)) => return Ok(Err(declined_for(&refusal))),
        Err(failure) => return Err(failure.into()),
    };
    Ok(match decided.state {
        TransactionState::Declined(reason) => Err(reason.into()),
        _ if wants_balance => Ok(Some(balance(engine, &account).await?)),
        _ => Ok(None),
    })
}

/// The answer has no room for a refusal's words, so the log has them.
fn declined_for(refusal: &Refusal) -> JitDecline {
    tracing::warn!(%refusal, "a JIT request is declined");
    match (refusal.reason, &*refusal.field) {
        (Reason::KeyReused, _) => JitDecline::DuplicateTransaction,
        (_, "card_token") => JitDecline::InvalidCard,
        (_, field) if field.ends_with("amount") => JitDecline::InvalidAmount,
        _ => JitDecline::TransactionNotPermitted,
    }
}

impl From<DeclineReason> for JitDecline {
    fn from(reason: DeclineReason) -> Self {
        match reason {
            DeclineReason::InsufficientCredit => Self::InsufficientFunds,
            DeclineReason::CardNotActive | DeclineReason::CardSuspended => Self::CardNotActive,
            DeclineReason::AccountNotActive => Self::CardholderNotActive,
            DeclineReason::ByProcessor | DeclineReason::ProcessorError => Self::TransactionNotPermitted,
        }
    }
}
