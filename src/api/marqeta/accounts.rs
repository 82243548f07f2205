//! Accounts: create, take over, read, list and update.

use axum::extract::State;
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_with::skip_serializing_none;

use super::Currency;
use super::terms::{self, ConfigIn, ConfigOut, UsageIn, UsageOut};
use crate::api::extract::{Json, Owner, Path, Writer};
use crate::api::paging::{Listing, NEWEST_MODIFIED};
use crate::api::query::Query;
use crate::api::{ApiError, Reply, created, ok};
use crate::clock::Timestamp;
use crate::credit::account::{Account, AccountChange, AccountStatus, Fixed, Labels, NewAccount, Takeover};
use crate::credit::command::{Action, Outcome};
use crate::credit::interest::CycleType;
use crate::engine::{Answer, Engine};
use crate::money::{Money, Percent};
use crate::store::{AccountFilter, Page};
use crate::text::{Text, Token};

#[derive(Deserialize)]
pub struct AccountIn {
    token: Option<Token>,
    user_token: Token,
    credit_limit: Money,
    usages: Vec<UsageIn>,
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

#[derive(Deserialize)]
struct MigrationIn {
    statement_balance: Money,
    minimum_payment_due: Option<Money>,
    revolving: Option<bool>,
}

#[derive(Deserialize)]
pub struct AccountUpdateIn {
    credit_limit: Option<LimitIn>,
    usages: Option<Vec<UsageIn>>,
    apr_upper_limit: Option<Percent>,
    config: Option<ConfigIn>,
    user_token: Option<Token>,
    latest_statement_cycle_type: Option<CycleType>,
}

/// Marqeta wraps the limit of an update in `{"value": …}`. A bare number is taken too.
struct LimitIn(Money);

#[skip_serializing_none]
#[derive(Serialize)]
struct AccountOut<'a> {
    token: &'a Token,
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

/// What a `light_response` leaves out.
#[derive(Serialize)]
struct FiguresOut {
    credit_limit: Money,
    current_balance: Money,
    available_credit: Money,
    remaining_statement_balance: Money,
    remaining_min_payment_due: Money,
    usages: Vec<UsageOut>,
}

#[derive(Serialize)]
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

#[derive(Clone, Copy, Default)]
struct View {
    light: bool,
    /// Show only the fee steps in force at this instant.
    fees_at: Option<Timestamp>,
}

impl<'de> Deserialize<'de> for LimitIn {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = serde_json::Value::deserialize(deserializer)?;
        // By way of text, since reading straight from a `Value` would offer a float.
        let amount = serde_json::from_str(&json.get("value").unwrap_or(&json).to_string());
        amount
            .map(Self)
            .map_err(|_| de::Error::custom("must be an amount in whole cents, alone or as {\"value\": …}"))
    }
}

impl<'a> AccountOut<'a> {
    fn new(account: &'a Account, view: View) -> Self {
        let labels = &account.profile.labels;
        Self {
            token: &account.token,
            user_token: &account.user_token,
            r#type: "CONSUMER",
            status: account.status,
            name: labels.name.as_ref(),
            description: labels.description.as_ref(),
            bundle_token: labels.bundle_token.as_ref(),
            credit_product_token: labels.credit_product_token.as_ref(),
            external_offer_id: labels.external_offer_id.as_ref(),
            currency_code: Currency::Usd,
            figures: (!view.light).then(|| FiguresOut {
                credit_limit: account.credit_limit,
                current_balance: account.balance,
                available_credit: account.available_credit(),
                remaining_statement_balance: account.billing.unpaid_statement_balance(),
                remaining_min_payment_due: account.billing.unpaid_minimum(),
                usages: UsageOut::all(&account.terms),
            }),
            latest_statement_cycle_type: account.billing.latest_cycle_type,
            apr_upper_limit: account.terms.apr_cap.steps().last().map(|step| step.value),
            config: ConfigOut::new(account, view.fees_at),
            activation_time: account.profile.activated_at,
            created_time: account.created_at,
            updated_time: account.updated_at,
        }
    }
}

fn account_of(answer: Answer) -> Result<Account, ApiError> {
    if let Outcome::Account(account) = answer.outcome { Ok(*account) } else { Err(ApiError::internal()) }
}

pub async fn create(writer: Writer, Json(body): Json<AccountIn>) -> Reply {
    let active = match body.status {
        None | Some(AccountStatus::Unactivated) => false,
        Some(AccountStatus::Active) => true,
        Some(_) => return Err(ApiError::invalid("status", "must be UNACTIVATED or ACTIVE on a new account")),
    };
    let config = body.config.unwrap_or_default();
    let new = NewAccount {
        user_token: body.user_token,
        credit_limit: body.credit_limit,
        active,
        labels: Labels {
            name: body.name,
            description: body.description,
            bundle_token: body.bundle_token,
            credit_product_token: body.credit_product_token,
            external_offer_id: body.external_offer_id,
            card_level: config.card_level,
        },
        time_zone: config.time_zone,
        cycle_day: config.billing_cycle_day,
        due_day: config.payment_due_day,
        terms: terms::change(body.usages, body.apr_upper_limit, config)?,
        takeover: body.migration.map(|migration| Takeover {
            statement_balance: migration.statement_balance,
            minimum_payment_due: migration.minimum_payment_due.unwrap_or_default(),
            revolving: migration.revolving.unwrap_or_default(),
        }),
    };
    let account = account_of(writer.execute(None, body.token, Action::Open(Box::new(new))).await?)?;
    Ok(created(&AccountOut::new(&account, View::default())))
}

pub async fn update(writer: Writer, Path([token]): Path<1>, Json(body): Json<AccountUpdateIn>) -> Reply {
    let config = body.config.unwrap_or_default();
    let change = AccountChange {
        credit_limit: body.credit_limit.map(|LimitIn(limit)| limit),
        fixed: Fixed {
            user_token: body.user_token,
            time_zone: config.time_zone,
            cycle_day: config.billing_cycle_day,
            due_day: config.payment_due_day,
            cycle_type: body.latest_statement_cycle_type,
        },
        terms: terms::change(body.usages.unwrap_or_default(), body.apr_upper_limit, config)?,
    };
    let account = account_of(writer.execute(Some(token), None, Action::Update(Box::new(change))).await?)?;
    Ok(ok(&AccountOut::new(&account, View::default())))
}

pub async fn get(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    let fees_at =
        if query.flag("effective_fee_schedule_only")? { Some(engine.store().now().await?) } else { None };
    Ok(ok(&AccountOut::new(&account, View { light: query.flag("light_response")?, fees_at })))
}

pub async fn list(State(engine): State<Engine>, query: Query) -> Reply {
    let listing = Listing::read(&query, NEWEST_MODIFIED)?;
    let view = View { light: query.flag("light_response")?, fees_at: None };
    let filter = AccountFilter { user_token: query.one("user_token")?, card_token: query.one("card_token")? };
    // No account here is secured by a deposit.
    let page = match query.text("secured_account_token")? {
        Some(_) => Page::EMPTY,
        None => engine.store().accounts(&filter, listing.paging).await?,
    };
    Ok(listing.reply(&page, |account| AccountOut::new(account, view)))
}

pub async fn billing_cycle(Owner(account): Owner) -> Reply {
    let (calendar, current) = (account.terms.calendar, account.billing.cycle);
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
