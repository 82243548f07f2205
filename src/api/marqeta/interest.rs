//! A statement's interest: the charges, the days behind them, and the detail of an interest entry.

use axum::extract::State;
use chrono::NaiveDate;
use schemars::JsonSchema;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::Currency;
use super::statements::{Issued, STATEMENT};
use super::usages::AprType;
use crate::api::http::route::Route;
use crate::api::{Reply, ok};
use crate::credit::billing::computation;
use crate::credit::billing::rates::Pricing;
use crate::credit::model::account::Account;
use crate::credit::model::adjustment::Adjustment;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::charge::ChargeKind;
use crate::credit::model::cycle::Cycle;
use crate::credit::model::entry::{Detail, Entry};
use crate::credit::model::entry_type::EntryType;
use crate::credit::model::interest::{CycleType, DAYS_PER_YEAR, DayLine, Grace, InterestDetail};
use crate::credit::model::period::Period;
use crate::credit::model::record::Record;
use crate::engine::Engine;
use crate::store::{Store, StoreError};
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::{Money, Percent};
use crate::values::text::Token;

#[derive(Serialize, JsonSchema)]
struct ChargesOut<'a> {
    account_token: &'a Token,
    statement_summary_token: &'a Token,
    data: Vec<ChargeOut>,
}

#[derive(Serialize, JsonSchema)]
struct ChargeOut {
    balance_type: BalanceType,
    apr_type: AprType,
    apr_value: Percent,
    balance_subject_to_interest_rate: Money,
    amount: Money,
}

/// The days as the statement was issued, and under `corrected` the same days after any later corrections.
#[derive(Serialize, JsonSchema)]
struct DaysOut<'a> {
    account_token: &'a Token,
    statement_summary_token: &'a Token,
    #[serde(flatten)]
    issued: HistoryOut,
    is_corrected: bool,
    corrected: HistoryOut,
}

#[derive(Serialize, JsonSchema)]
struct HistoryOut {
    cycle_type: CycleType,
    /// The sum of the days. When a minimum interest charge applies, a fee is billed instead.
    interest: Money,
    data: Vec<DayOut>,
}

#[derive(Serialize, JsonSchema)]
struct DayOut {
    date: NaiveDate,
    balance_type: BalanceType,
    balance: Money,
    balance_subject_to_interest_rate: Money,
    apr_type: AprType,
    apr_value: Percent,
    accrual: Exact,
    amount: Money,
    grace: Grace,
    reason: &'static str,
}

#[derive(Serialize)]
pub struct InterestOut {
    token: Token,
    account_token: Token,
    statement_token: Token,
    statement_opening_date: Timestamp,
    statement_closing_date: Timestamp,
    statement_balance: Money,
    balance_type: BalanceType,
    average_daily_balance: Money,
    goto_apr: Percent,
    daily_periodic_rate: Exact,
    days_in_billing_cycle: u32,
    interest_amount: Money,
    currency_code: Currency,
    created_date: Timestamp,
    updated_date: Timestamp,
}

/// A cycle's interest on one balance as it is known now, under the names that an interest entry's detail has.
#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct RecomputedOut {
    /// The token of the interest charge that the cycle's close made, if it made one.
    pub token: Option<Token>,
    account_token: Token,
    /// What the statement printed.
    statement_balance: Option<Money>,
    balance_type: BalanceType,
    average_daily_balance: Money,
    goto_apr: Option<Percent>,
    daily_periodic_rate: Option<Exact>,
    days_in_billing_cycle: u32,
    interest_amount: Money,
    currency_code: Currency,
    created_date: Timestamp,
    updated_date: Timestamp,
}

impl RecomputedOut {
    /// Gives `None` unless a replay made the adjustment, and made it for the interest of a closed cycle.
    pub async fn read(
        store: &Store,
        account: &Account,
        adjustment: &Record<Adjustment>,
    ) -> Result<Option<Self>, StoreError> {
        let is_interest = adjustment.entry_type == EntryType::InterestAdjustment;
        let Some(correction) = adjustment.correction.as_ref().filter(|_| is_interest) else {
            return Ok(None);
        };
        let cycle = correction.cycle;
        let Some(period) = store.record::<Period>(account.id, &Period::token(cycle.number)).await? else {
            return Ok(None);
        };
        let original = match &adjustment.original_entry {
            Some(token) => store.entry(account.id, token).await?,
            None => None,
        };
        let statement = match &correction.statement_token {
            Some(token) => store.statement(account.id, token).await?,
            None => None,
        };
        let billed = original.as_ref().and_then(|entry| match &entry.detail {
            Detail::Interest(detail) => Some((entry, detail.charge)),
            _ => None,
        });
        // A correction that the first release made does not name its balance.
        let balance_type = match correction.charge {
            Some(ChargeKind::Interest(balance_type)) => balance_type,
            _ => billed.map_or(BalanceType::Purchase, |(_, charge)| charge.slice.kind),
        };

        let index_rates = store.index_rates().await?;
        let mut lines =
            computation::days(&period, Pricing { terms: &account.terms, index_rates: &index_rates });
        lines.retain(|line| line.balance_type == balance_type);
        let balance_days: Money = lines.iter().map(|line| line.balance).sum();
        // Of several rates, the one shown is the last that bore interest.
        let rated = lines.iter().rfind(|line| line.balance.is_positive()).or(lines.last());
        let apr = rated.map(|line| line.rate.apr).or(billed.map(|(_, charge)| charge.rate.apr));
        Ok(Some(Self {
            token: billed.map(|(entry, _)| entry.detail_token.clone()),
            account_token: account.token.clone(),
            statement_balance: statement.map(|statement| statement.closing_balance),
            balance_type,
            average_daily_balance: balance_days.fraction(1, cycle.day_count().into()),
            goto_apr: apr,
            daily_periodic_rate: apr.map(|apr| apr.share(DAYS_PER_YEAR)),
            days_in_billing_cycle: cycle.day_count(),
            interest_amount: lines.iter().map(|line| line.amount).sum(),
            currency_code: Currency::Usd,
            created_date: billed.map_or(adjustment.created_at, |(entry, _)| entry.created_at),
            updated_date: period.updated_at,
        }))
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
            balance_type: charge.slice.kind,
            average_daily_balance: charge.average_daily_balance(cycle),
            goto_apr: charge.rate.apr,
            daily_periodic_rate: charge.daily_rate(),
            days_in_billing_cycle: cycle.day_count(),
            interest_amount: charge.amount,
            currency_code: Currency::Usd,
            created_date: entry.created_at,
            updated_date: entry.created_at,
        }
    }
}

impl HistoryOut {
    fn new(cycle: &Cycle, cycle_type: CycleType, lines: &[DayLine]) -> Self {
        let day = |line: &DayLine| DayOut {
            date: cycle.day(line.day),
            balance_type: line.balance_type,
            balance: line.owed,
            balance_subject_to_interest_rate: line.balance,
            apr_type: line.rate.into(),
            apr_value: line.rate.apr,
            accrual: line.accrual,
            amount: line.amount,
            grace: line.grace,
            reason: line.grace.reason(),
        };
        Self {
            cycle_type,
            interest: lines.iter().map(|line| line.amount).sum(),
            data: lines.iter().map(day).collect(),
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/interestcharges", charges, "Get the interest of a statement")
            .gives::<ChargesOut>()
            .under(STATEMENT),
        Route::get("/interestcharges/days", days, "Explain the interest of a statement by day")
            .gives::<DaysOut>()
            .under(STATEMENT),
    ]
}

async fn charges(Issued(account, statement): Issued) -> Reply {
    let charges = statement.charges.iter().map(|charge| ChargeOut {
        balance_type: charge.slice.kind,
        apr_type: charge.rate.into(),
        apr_value: charge.rate.apr,
        balance_subject_to_interest_rate: charge.average_daily_balance(&statement.cycle),
        amount: charge.amount,
    });
    Ok(ok(&ChargesOut {
        account_token: &account.token,
        statement_summary_token: &statement.token,
        data: charges.collect(),
    }))
}

async fn days(State(engine): State<Engine>, Issued(account, statement): Issued) -> Reply {
    let explanation = engine.store().explanation(&account, &statement).await?;
    Ok(ok(&DaysOut {
        account_token: &account.token,
        statement_summary_token: &statement.token,
        issued: HistoryOut::new(&statement.cycle, statement.cycle_type, &explanation.issued),
        is_corrected: explanation.issued != explanation.corrected,
        corrected: HistoryOut::new(&statement.cycle, explanation.corrected_type, &explanation.corrected),
    }))
}
