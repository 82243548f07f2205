//! The forms for trying things out in a sandbox. A live database has none of these routes.

use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect};
use axum::routing::post;
use maud::{Markup, html};
use serde::Deserialize;
use serde_json::json;

use super::page::{account_path, time};
use super::session::Session;
use crate::api::{self, ApiError, AppState, Optional, Owner, Query, Reply};
use crate::credit::commands::card_event::CardEvent;
use crate::credit::commands::command::{Action, Command};
use crate::credit::model::account::Account;
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::payment::{NewPayment, PaymentMethod};
use crate::credit::model::transaction::Merchant;
use crate::engine::{Engine, Request};
use crate::files::import::spelling::{self, DecimalMark};
use crate::keys::Role;
use crate::settings::Settings;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

/// The three forms of [`panel`] share one route, and each fills only the fields that its `action` needs.
#[derive(Deserialize)]
struct ActionForm {
    action: Optional<String>,
    amount: Optional<String>,
    once: Optional<Text>,
}

#[derive(Deserialize)]
struct OpenAccountForm {
    /// This becomes the account's token, so that a second click opens no second account.
    once: Optional<Token>,
}

pub fn routes() -> Router<AppState> {
    Router::new()
        .route("/sandbox/account", post(open_account))
        .route("/sandbox/accounts/{account_token}", post(act))
}

pub fn panel(session: &Session, account: &Account) -> Markup {
    let path = account_path(&account.token).replacen("/console", "/console/sandbox", 1);
    let amount =
        |usual| html! { label { "Amount" input name="amount" inputmode="decimal" value=(usual) required; } };
    let next_cycle = account.terms.calendar.cycle_after(&account.billing.period.cycle).first_day;
    html! {
        @if session.is_sandbox && session.role >= Role::Write {
            section.card.sandbox {
                div.title { h2 { "Try it" } span.hint { "The sandbox's clock stands at " (time(session.now, account.zone())) "." } }
                div.forms {
                    (session.form(&path, html! {
                        (amount("250.00")) label { "Merchant" input name="memo" value="Corner Grocery" maxlength="255"; }
                        button name="action" value="purchase" { "Buy" }
                    }))
                    (session.form(&path, html! { (amount("25.00")) button name="action" value="payment" { "Pay" } }))
                    (session.form(&path, html! {
                        label { "Move to" input type="date" name="day" value=(next_cycle) required; }
                        button name="action" value="clock" { "Move the clock" }
                    }))
                }
            }
        }
    }
}

fn amount(form: &ActionForm) -> Result<Money, ApiError> {
    let number =
        spelling::number(form.amount.0.as_deref().unwrap_or_default(), None, Some(DecimalMark::Point));
    number
        .and_then(|it| Money::try_from(it).map_err(|rule| rule.to_string()))
        .map_err(|rule| ApiError::invalid("amount", rule))
}

async fn act(State(engine): State<Engine>, session: Session, Owner(account): Owner, body: Bytes) -> Reply {
    session.require(Role::Write)?;
    let fields = Query::parse(&body);
    let form: ActionForm = fields.read()?;
    let word = form.action.0.as_deref().unwrap_or_default();
    let done = Redirect::to(&format!("{}?done={}", account_path(&account.token), super::page::encoded(word)))
        .into_response();
    let action = match word {
        "purchase" => {
            let mut event = CardEvent { amount: Some(amount(&form)?), ..CardEvent::new(EntryType::Clearing) };
            event.detail.merchant = Some(Merchant { name: fields.one("memo")?, ..Merchant::default() });
            Action::CardEvent(Box::new(event))
        }
        "payment" => {
            Action::Pay(Box::new(NewPayment::new(amount(&form)?, PaymentMethod::Debit, "Payment".into())))
        }
        "clock" => {
            let day =
                fields.day("day", account.zone())?.ok_or_else(|| ApiError::invalid("day", "is required"))?;
            return api::move_clock(engine, Timestamp::start_of(day, account.zone()).plus_minutes(12 * 60))
                .await
                .map(|()| done);
        }
        _ => return Err(ApiError::invalid("action", "must be purchase, payment or clock")),
    };
    engine
        .execute(Request { idempotency_key: form.once.0, ..Command::on(&account.token, action).into() })
        .await?;
    Ok(done)
}

async fn open_account(
    State(engine): State<Engine>,
    session: Session,
    State(settings): State<Arc<Settings>>,
    body: Bytes,
) -> Reply {
    session.require(Role::Write)?;
    let OpenAccountForm { once: Optional(once) } = Query::parse(&body).read()?;
    let token = once.unwrap_or_else(Token::generate);
    let body = json!({
        "token": token, "user_token": token, "name": "Test account", "credit_limit": 5000, "status": "ACTIVE",
        "usages": [{ "type": "PURCHASE", "aprs": [{ "type": "GO_TO", "schedule": [{ "value": "19.99" }] }] }],
    });
    engine.execute(api::opening(&body, &settings.products).map_err(ApiError::internal)?.into()).await?;
    let card = Command {
        token: Some(token.clone()),
        ..Command::on(&token, Action::IssueCard { user_token: token.clone() })
    };
    engine.execute(card.into()).await?;
    Ok(Redirect::to(&format!("{}?done=opened", account_path(&token))).into_response())
}
