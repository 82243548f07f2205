//! Statements, and the interest charged on them.

use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use serde::Serialize;

use super::Currency;
use super::terms::{AprType, BalanceType};
use crate::api::extract::{Owner, Path};
use crate::api::paging::{Listing, NEWEST_CREATED};
use crate::api::query::Query;
use crate::api::{ApiError, Reply, ok};
use crate::clock::Timestamp;
use crate::credit::account::Account;
use crate::credit::entry::Entry;
use crate::credit::interest::{CycleType, InterestDetail};
use crate::credit::record::Kind;
use crate::credit::refusal::Refusal;
use crate::credit::statement::Statement;
use crate::decimal::Exact;
use crate::engine::Engine;
use crate::money::{Money, Percent};
use crate::store::{Span, StatementFilter};
use crate::text::Token;

/// The account and the statement that the path names.
pub struct Issued(Account, Statement);

#[derive(Serialize)]
struct StatementOut<'a> {
    token: &'a Token,
    account_token: &'a Token,
    cycle_type: CycleType,
    opening_date: Timestamp,
    closing_date: Timestamp,
    days_in_billing_cycle: u32,
    opening_balance: Money,
    purchases: Money,
    fees: Money,
    interest: Money,
    payments: Money,
    credits: Money,
    closing_balance: Money,
    credit_limit: Money,
    available_credit: Money,
    past_due_amount: Money,
    remaining_min_payment_due: Money,
    remaining_statement_balance: Money,
    min_payment_due: Money,
    payment_due_date: Timestamp,
    created_time: Timestamp,
}

#[derive(Serialize)]
struct ChargesOut<'a> {
    account_token: &'a Token,
    statement_summary_token: &'a Token,
    data: Vec<ChargeOut>,
}

#[derive(Serialize)]
struct ChargeOut {
    balance_type: BalanceType,
    apr_type: AprType,
    apr_value: Percent,
    balance_subject_to_interest_rate: Money,
    amount: Money,
}

#[derive(Serialize)]
struct YearToDateOut<'a> {
    account_token: &'a Token,
    statement_token: &'a Token,
    total_fees: Money,
    total_interest: Money,
    created_time: Timestamp,
}

#[derive(Serialize)]
pub struct InterestOut {
    token: Token,
    account_token: Token,
    statement_token: Token,
    statement_opening_date: Timestamp,
    statement_closing_date: Timestamp,
    statement_balance: Money,
    average_daily_balance: Money,
    goto_apr: Percent,
    daily_periodic_rate: Exact,
    days_in_billing_cycle: u32,
    interest_amount: Money,
    currency_code: Currency,
    created_date: Timestamp,
    updated_date: Timestamp,
}

impl FromRequestParts<Engine> for Issued {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, engine: &Engine) -> Result<Self, ApiError> {
        let Owner(account) = Owner::from_request_parts(parts, engine).await?;
        let Path([_, token]) = Path::from_request_parts(parts, engine).await?;
        let statement = engine.store().statement(account.id, &token).await?;
        Ok(Self(
            account,
            statement
                .ok_or_else(|| Refusal::not_found("statement_summary_token", Kind::Statement, &token))?,
        ))
    }
}

impl<'a> StatementOut<'a> {
    fn new(account_token: &'a Token, statement: &'a Statement) -> Self {
        let Statement { cycle, totals, .. } = statement;
        Self {
            token: &statement.token,
            account_token,
            cycle_type: statement.cycle_type,
            opening_date: cycle.opens_at,
            closing_date: cycle.closes_at,
            days_in_billing_cycle: cycle.day_count(),
            opening_balance: statement.opening_balance,
            purchases: totals.purchases,
            fees: totals.fees,
            interest: totals.interest,
            payments: totals.payments,
            credits: totals.credits,
            closing_balance: statement.closing_balance,
            credit_limit: statement.credit_limit,
            available_credit: statement.available_credit,
            past_due_amount: statement.past_due,
            remaining_min_payment_due: statement.past_due,
            remaining_statement_balance: statement.previous_balance_unpaid,
            min_payment_due: statement.minimum_payment,
            payment_due_date: statement.due_at,
            created_time: statement.created_at,
        }
    }
}

impl InterestOut {
    pub fn new(account_token: &Token, entry: &Entry, detail: &InterestDetail) -> Self {
        let InterestDetail { charge, cycle, .. } = detail;
        Self {
            token: entry.detail_token.clone(),
            account_token: account_token.clone(),
            statement_token: detail.statement_token.clone(),
            statement_opening_date: cycle.opens_at,
            statement_closing_date: cycle.closes_at,
            statement_balance: detail.statement_balance,
            average_daily_balance: charge.average_daily_balance(cycle),
            goto_apr: charge.apr,
            daily_periodic_rate: charge.daily_rate(),
            days_in_billing_cycle: cycle.day_count(),
            interest_amount: charge.amount,
            currency_code: Currency::Usd,
            created_date: entry.created_at,
            updated_date: entry.created_at,
        }
    }
}

/// Together the two dates bound the closing date. Alone, each matches the day of the opening or the close.
fn filter(query: &Query, account: &Account) -> Result<StatementFilter, ApiError> {
    let zone = account.zone();
    let whole = |day: Option<_>| Span {
        from: day.map(|day| Timestamp::start_of(day, zone)),
        through: day.map(|day| Timestamp::end_of(day, zone)),
    };
    Ok(match (query.day("start_date", zone)?, query.day("end_date", zone)?) {
        (Some(_), Some(_)) => {
            StatementFilter { closing: query.span("start_date", "end_date", zone)?, opening: Span::default() }
        }
        (opening, closing) => StatementFilter { opening: whole(opening), closing: whole(closing) },
    })
}

pub async fn list(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    let listing = Listing::read(&query, NEWEST_CREATED)?;
    let page = engine.store().statements(account.id, &filter(&query, &account)?, listing.paging).await?;
    Ok(listing.reply(&page, |statement| StatementOut::new(&account.token, statement)))
}

pub async fn get(Issued(account, statement): Issued) -> Reply {
    Ok(ok(&StatementOut::new(&account.token, &statement)))
}

pub async fn entries(
    State(engine): State<Engine>,
    Issued(account, statement): Issued,
    query: Query,
) -> Reply {
    // An entry is never modified, so its last modification is its creation.
    let sorts = ["lastModifiedTime", "createdTime", "impactTime"];
    super::entries::page(&engine, &account, &query, &sorts, Some(statement.sequences())).await
}

pub async fn interest_charges(Issued(account, statement): Issued) -> Reply {
    let charges = statement.charges.iter().map(|charge| ChargeOut {
        balance_type: BalanceType::Purchase,
        apr_type: AprType::GoTo,
        apr_value: charge.apr,
        balance_subject_to_interest_rate: charge.average_daily_balance(&statement.cycle),
        amount: charge.amount,
    });
    Ok(ok(&ChargesOut {
        account_token: &account.token,
        statement_summary_token: &statement.token,
        data: charges.collect(),
    }))
}

pub async fn year_to_date(Issued(account, statement): Issued) -> Reply {
    Ok(ok(&YearToDateOut {
        account_token: &account.token,
        statement_token: &statement.token,
        total_fees: statement.year_to_date.fees,
        total_interest: statement.year_to_date.interest,
        created_time: statement.created_at,
    }))
}
