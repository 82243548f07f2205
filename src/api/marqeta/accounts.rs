//! Accounts: create, take over, read, list and update.

use std::sync::Arc;

use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use super::config::{ConfigIn, ConfigOut};
use super::products::{Offer, Products};
use super::usages::{UsageIn, UsageOut};
use crate::api::http::extract::{self, Json, Owner, Path, Submitter};
use crate::api::http::ignored;
use crate::api::http::paging::{NewestModified, Paged};
use crate::api::http::query::Params;
use crate::api::http::query_values::{Flag, Optional};
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, created, ok};
use crate::credit::billing::computation::open_bill;
use crate::credit::billing::rates::Pricing;
use crate::credit::commands::account::{AccountChange, Fixed, NewAccount, Takeover};
use crate::credit::commands::command::Command;
use crate::credit::commands::command::{Action, Outcome};
use crate::credit::commands::terms::TermsChange;
use crate::credit::model::account::{Account, AccountStatus, Labels};
use crate::credit::model::interest::CycleType;
use crate::credit::model::rates::IndexRate;
use crate::engine::Engine;
use crate::settings::Settings;
use crate::store::{AccountFilter, Page};
use crate::values::clock::Timestamp;
use crate::values::money::{Money, Percent};
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};
use serde::{Deserializer, de};

#[derive(Deserialize, JsonSchema)]
pub struct AccountIn {
    token: Option<Token>,
    user_token: Token,
    credit_limit: Option<Money>,
    usages: Option<Vec<UsageIn>>,
    status: Option<AccountStatus>,
    name: Option<Text>,
    description: Option<Text>,
    bundle_token: Option<Token>,
    credit_product_token: Option<Token>,
    external_offer_id: Option<Text>,
    apr_upper_limit: Option<Percent>,
    config: Option<ConfigIn>,
    migration: Option<MigrationIn>,
    #[serde(rename = "currency_code")]
    _currency: Option<Currency>,
}

#[derive(Deserialize, JsonSchema)]
struct MigrationIn {
    statement_balance: Money,
    minimum_payment_due: Option<Money>,
    revolving: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
pub struct AccountUpdateIn {
    name: Option<Text>,
    description: Option<Text>,
    #[schemars(
        with = "Option<serde_json::Value>",
        description = "An amount, alone or as {\"value\": amount}."
    )]
    credit_limit: Option<LimitIn>,
    usages: Option<Vec<UsageIn>>,
    apr_upper_limit: Option<Percent>,
    #[serde(alias = "effective_date", alias = "impact_time")]
    apr_upper_limit_effective_date: Option<Timestamp>,
    config: Option<ConfigIn>,
    user_token: Option<Token>,
    latest_statement_cycle_type: Option<CycleType>,
}

/// Marqeta wraps the limit of an update in `{"value": …}`. A bare number is taken too.
struct LimitIn(Money);

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct AccountOut<'a> {
    token: &'a Token,
    ledger_account_id: Token,
    user_token: &'a Token,
    r#type: &'static str,
    status: AccountStatus,
    name: Option<&'a Text>,
    description: Option<&'a Text>,
    bundle_token: Option<&'a Token>,
    credit_product_token: Option<&'a Token>,
    external_offer_id: Option<&'a Text>,
    currency_code: Currency,
    #[serde(flatten)]
    figures: Option<FiguresOut>,
    latest_statement_cycle_type: Option<CycleType>,
    apr_upper_limit: Option<Percent>,
    config: ConfigOut,
    activation_time: Option<Timestamp>,
    created_time: Timestamp,
    updated_time: Timestamp,
}

/// The fields that a `light_response` leaves out.
#[derive(Serialize, JsonSchema)]
struct FiguresOut {
    credit_limit: Money,
    current_balance: Money,
    available_credit: Money,
    remaining_statement_balance: Money,
    remaining_min_payment_due: Money,
    usages: Vec<UsageOut>,
}

#[derive(Serialize, JsonSchema)]
struct BillingCycleOut<'a> {
    account_token: &'a Token,
    short_code: String,
    current_start_time: Timestamp,
    current_end_time: Timestamp,
    current_payment_due_date: Timestamp,
    next_start_time: Timestamp,
    next_end_time: Timestamp,
    next_payment_due_date: Timestamp,
    created_time: Timestamp,
    updated_time: Timestamp,
}

#[derive(Deserialize, JsonSchema)]
struct AccountsQuery {
    user_token: Optional<Token>,
    card_token: Optional<Token>,
    /// No account is secured by a deposit, so any value gives an empty list.
    secured_account_token: Optional<String>,
}

#[derive(Deserialize, JsonSchema)]
struct AccountViewQuery {
    /// Leaves out the limit, the balances and the usages.
    light_response: Flag,
    /// Shows only the step of each fee that is in force.
    effective_fee_schedule_only: Flag,
}

/// How much of an account to show, with the time and index rates that its fees and APRs are shown at.
struct AccountView {
    light: bool,
    only_fees_in_force: bool,
    now: Timestamp,
    index_rates: Vec<IndexRate>,
}

impl AccountView {
    async fn new(engine: &Engine, query: AccountViewQuery) -> Result<Self, ApiError> {
        Ok(Self {
            light: query.light_response.0,
            only_fees_in_force: query.effective_fee_schedule_only.0,
            now: engine.store().now().await?,
            index_rates: engine.store().index_rates().await?,
        })
    }

    /// Shows the account as of its last write, so that a retried request gets the same answer.
    async fn written(engine: &Engine, account: &Account) -> Result<Self, ApiError> {
        let index_rates =
            if account.terms.has_variable_rate() { engine.store().index_rates().await? } else { Vec::new() };
        Ok(Self { light: false, only_fees_in_force: false, now: account.written_at, index_rates })
    }
}

impl<'de> Deserialize<'de> for LimitIn {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = serde_json::Value::deserialize(deserializer)?;
        let others = json.as_object().into_iter().flat_map(|it| it.keys()).filter(|key| *key != "value");
        others.for_each(|key| ignored::note(&format!("credit_limit.{key}")));
        // The amount is read from text, since reading straight from a `Value` would offer a float.
        let amount = serde_json::from_str(&json.get("value").unwrap_or(&json).to_string());
        amount
            .map(Self)
            .map_err(|_| de::Error::custom("must be an amount in whole cents, alone or as {\"value\": …}"))
    }
}

impl<'a> AccountOut<'a> {
    fn new(account: &'a Account, view: &AccountView) -> Self {
        let labels = &account.profile.labels;
        Self {
            token: &account.token,
            ledger_account_id: account.ledger_id(),
            user_token: &account.user_token,
            r#type: "CONSUMER",
            status: account.status,
            name: labels.name.as_ref(),
            description: labels.description.as_ref(),
            bundle_token: labels.bundle_token.as_ref(),
            credit_product_token: labels.credit_product_token.as_ref(),
            external_offer_id: labels.external_offer_id.as_ref(),
            currency_code: Currency::Usd,
            figures: (!view.light).then(|| open_bill(account)).map(|bill| FiguresOut {
                credit_limit: account.credit_limit,
                current_balance: account.balance,
                available_credit: account.available_credit(),
                remaining_statement_balance: bill.unpaid_balance,
                remaining_min_payment_due: bill.arrears.total(),
                usages: UsageOut::all(
                    Pricing { terms: &account.terms, index_rates: &view.index_rates },
                    view.now,
                ),
            }),
            latest_statement_cycle_type: account.billing.latest_cycle_type,
            apr_upper_limit: account.terms.apr_cap.steps.last().map(|step| step.value),
            config: ConfigOut::new(account, view.now, view.only_fees_in_force),
            activation_time: account.profile.activated_at,
            created_time: account.created_at,
            updated_time: account.updated_at,
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("", create, "Open or take over a credit account")
            .takes::<AccountIn>()
            .creates::<AccountOut>(),
        Route::get("", list, "List credit accounts").lists::<AccountOut>(),
        Route::get("/{account_token}", get, "Get a credit account").gives::<AccountOut>(),
        Route::put("/{account_token}", update, "Change the limit or terms")
            .takes::<AccountUpdateIn>()
            .gives::<AccountOut>(),
        Route::get("/{account_token}/billingcycle", billing_cycle, "Get the billing cycle")
            .gives::<BillingCycleOut>(),
    ]
}

fn account_of((_, outcome): (Token, Outcome)) -> Result<Account, ApiError> {
    if let Outcome::Account(account) = outcome {
        Ok(*account)
    } else {
        Err(ApiError::internal("a command on an account returned no account"))
    }
}

fn new_account(body: AccountIn, products: &Products) -> Result<Action, ApiError> {
    let active = match body.status {
        None | Some(AccountStatus::Unactivated) => false,
        Some(AccountStatus::Active) => true,
        Some(_) => return Err(ApiError::invalid("status", "must be UNACTIVATED or ACTIVE on a new account")),
    };
    let product = body.credit_product_token.as_ref().and_then(|token| products.offer(token));
    let offer = product.unwrap_or_default().amend(
        body.credit_limit,
        body.usages,
        body.apr_upper_limit,
        body.config,
    )?;
    let new = NewAccount {
        user_token: body.user_token,
        credit_limit: offer.credit_limit.ok_or_else(|| ApiError::invalid("credit_limit", "is required"))?,
        active,
        labels: Labels {
            name: body.name,
            description: body.description,
            bundle_token: body.bundle_token,
            credit_product_token: body.credit_product_token,
            external_offer_id: body.external_offer_id,
            card_level: offer.card_level,
        },
        time_zone: offer.time_zone,
        cycle_day: offer.cycle_day,
        due_day: offer.due_day,
        terms: offer.terms,
        takeover: body.migration.map(|migration| Takeover {
            statement_balance: migration.statement_balance,
            minimum_payment_due: migration.minimum_payment_due.unwrap_or_default(),
            revolving: migration.revolving.unwrap_or_default(),
        }),
    };
    Ok(Action::Open(Box::new(new)))
}

/// Turns a row of an import, which is written like a request's body, into the command to open an account.
pub fn opening(body: &serde_json::Value, products: &Products) -> Result<Command, Refusal> {
    let command = |body: AccountIn| {
        Ok(Command { account: None, token: body.token.clone(), action: new_account(body, products)? })
    };
    extract::parse(body.to_string().as_bytes()).and_then(command).map_err(ApiError::into_refusal)
}

async fn create(
    State(engine): State<Engine>,
    State(settings): State<Arc<Settings>>,
    submitter: Submitter,
    Json(body): Json<AccountIn>,
) -> Reply {
    let account = account_of(
        submitter.execute(None, body.token.clone(), new_account(body, &settings.products)?).await?,
    )?;
    Ok(created(&AccountOut::new(&account, &AccountView::written(&engine, &account).await?)))
}

async fn update(
    State(engine): State<Engine>,
    submitter: Submitter,
    Path([token]): Path<1>,
    Json(body): Json<AccountUpdateIn>,
) -> Reply {
    if body.apr_upper_limit.is_none() && body.apr_upper_limit_effective_date.is_some() {
        let rule =
            "(or effective_date, or impact_time) dates only an apr_upper_limit, and must come with one";
        return Err(ApiError::invalid("apr_upper_limit_effective_date", rule));
    }
    let asked = Offer::default().amend(
        body.credit_limit.map(|LimitIn(limit)| limit),
        body.usages,
        body.apr_upper_limit,
        body.config,
    )?;
    let change = AccountChange {
        credit_limit: asked.credit_limit,
        terms: TermsChange { apr_cap_from: body.apr_upper_limit_effective_date, ..asked.terms },
        fixed: Fixed {
            user_token: body.user_token,
            time_zone: asked.time_zone,
            cycle_day: asked.cycle_day,
            due_day: asked.due_day,
            cycle_type: body.latest_statement_cycle_type,
        },
        name: body.name,
        description: body.description,
        card_level: asked.card_level,
    };
    let account = account_of(submitter.execute(Some(token), None, Action::Update(Box::new(change))).await?)?;
    Ok(ok(&AccountOut::new(&account, &AccountView::written(&engine, &account).await?)))
}

async fn get(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Params(query): Params<AccountViewQuery>,
) -> Reply {
    Ok(ok(&AccountOut::new(&account, &AccountView::new(&engine, query).await?)))
}

async fn list(
    State(engine): State<Engine>,
    Paged(listing, _): Paged<NewestModified>,
    Params(query): Params<AccountsQuery>,
    Params(view_query): Params<AccountViewQuery>,
) -> Reply {
    let view = AccountView::new(&engine, view_query).await?;
    let filter = AccountFilter { user_token: query.user_token.0, card_token: query.card_token.0 };
    let page = match query.secured_account_token.0 {
        Some(_) => Page::EMPTY,
        None => engine.store().accounts(&filter, listing.paging).await?,
    };
    Ok(listing.reply(&page, |account| AccountOut::new(account, &view)))
}

async fn billing_cycle(Owner(account): Owner) -> Reply {
    let calendar = account.terms.calendar;
    let current = account.billing.period.cycle;
    let next = calendar.cycle_after(&current);
    Ok(ok(&BillingCycleOut {
        account_token: &account.token,
        short_code: format!("MONTHLY_{:02}", calendar.cycle_day),
        current_start_time: current.opens_at,
        current_end_time: current.closes_at,
        current_payment_due_date: calendar.due_within(&next),
        next_start_time: next.opens_at,
        next_end_time: next.closes_at,
        next_payment_due_date: calendar.due_within(&calendar.cycle_after(&next)),
        created_time: account.created_at,
        updated_time: current.opens_at.max(account.created_at),
    }))
}
