//! Statements and their parts.

use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::entries::{self, EntriesQuery, EntryOut, EntryPage, Expansion, View};
use crate::api::AppState;
use crate::api::http::extract::{Owner, Path};
use crate::api::http::paging::{NewestCreated, Paged, Sorts};
use crate::api::http::parameters::QueryParameters;
use crate::api::http::query::Params;
use crate::api::http::query_values::{DateOrTime, Optional, span};
use crate::api::http::route::Route;
use crate::api::payloads::raw;
use crate::api::{ApiError, Reply, ok};
use crate::credit::billing::repayment::{AtMinimum, Estimates, Plan};
use crate::credit::model::account::Account;
use crate::credit::model::interest::CycleType;
use crate::credit::model::record::Kind;
use crate::credit::model::statement::Statement;
use crate::engine::Engine;
use crate::limits::{EXPORT_ROWS_PER_READ_MAX, WHOLE_STATEMENT_ENTRIES_MAX};
use crate::store::{Paging, Span, StatementFilter};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::Token;
use crate::webhooks::outbox_event::Topic;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;

pub const STATEMENT: &str = "/statements/{statement_summary_token}";

/// The account and the statement that the path names.
pub struct Issued(pub Account, pub Statement);

struct StatementEntrySorts;

impl Sorts for StatementEntrySorts {
    /// An entry is never modified, so its last modification is its creation.
    const SORT_BY: &[&str] = &["lastModifiedTime", "createdTime", "impactTime"];
}

#[derive(Deserialize, JsonSchema)]
struct StatementsQuery {
    start_date: Optional<DateOrTime>,
    end_date: Optional<DateOrTime>,
}

#[derive(Serialize, JsonSchema)]
pub struct StatementOut<'a> {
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

#[derive(Serialize, JsonSchema)]
struct YearToDateOut<'a> {
    /// The statement's token, since a statement has only one of these.
    token: &'a Token,
    account_token: &'a Token,
    statement_token: &'a Token,
    total_fees: Money,
    total_interest: Money,
    created_time: Timestamp,
}

#[derive(Serialize, JsonSchema)]
struct RewardsOut<'a> {
    /// The statement's token, since a statement has only one of these.
    token: &'a Token,
    current_billing_cycle_reward: Money,
    previous_billing_cycle_reward: Money,
    created_time: Timestamp,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct PaymentInfoOut<'a> {
    /// The statement's token, since a statement has only one of these.
    token: &'a Token,
    statement_summary_token: &'a Token,
    new_statement_balance: Money,
    minimum_payment_due: Money,
    payment_due_date: Timestamp,
    payment_cutoff_date: Timestamp,
    three_year_savings: Option<Money>,
    warnings: Vec<WarningOut>,
    created_time: Timestamp,
}

#[skip_serializing_none]
#[derive(Default, Serialize, JsonSchema)]
struct WarningOut {
    r#type: &'static str,
    monthly_payment: Money,
    disclosure: Option<&'static str>,
    pay_off_period: Option<u32>,
    period_type: Option<&'static str>,
    total_paid: Option<Money>,
    interest_paid: Option<Money>,
}

impl QueryParameters for Issued {}

impl FromRequestParts<AppState> for Issued {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, ApiError> {
        let Owner(account) = Owner::from_request_parts(parts, state).await?;
        let Path([_, token]) = Path::from_request_parts(parts, state).await?;
        let statement = state.engine.store().statement(account.id, &token).await?;
        Ok(Self(
            account,
            statement
                .ok_or_else(|| Refusal::not_found("statement_summary_token", Kind::Statement, &token))?,
        ))
    }
}

impl<'a> StatementOut<'a> {
    pub fn new(account_token: &'a Token, statement: &'a Statement) -> Self {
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

impl WarningOut {
    fn all(estimates: &Estimates, balance: Money) -> Vec<Self> {
        let of_plan = |plan: Plan, years: Option<u32>| Self {
            pay_off_period: Some(years.unwrap_or(plan.months)),
            period_type: Some(if years.is_some() { "YEAR" } else { "MONTH" }),
            total_paid: Some(plan.total_paid),
            interest_paid: Some((plan.total_paid - balance).at_least_zero()),
            ..Self::default()
        };
        let at_minimum = match estimates.at_minimum {
            AtMinimum::Repaid(plan) => of_plan(plan, plan.years()),
            AtMinimum::NeverShrinks => {
                Self { disclosure: Some("NEGATIVE_OR_NO_AMORTIZATION"), ..Self::default() }
            }
            AtMinimum::NotInALifetime => {
                Self { disclosure: Some("NO_LIFETIME_REPAYMENT"), ..Self::default() }
            }
        };
        let three_years = estimates.three_years.map(|(monthly_payment, plan)| Self {
            r#type: "3_YEAR",
            monthly_payment,
            ..of_plan(plan, None)
        });
        [Self { r#type: "MIN_PAYMENT", ..at_minimum }].into_iter().chain(three_years).collect()
    }
}

/// Together the two dates bound the closing date. Alone, each matches the day of the opening or the close.
fn filter(query: &StatementsQuery, account: &Account) -> Result<StatementFilter, ApiError> {
    let zone = account.zone();
    let whole = |day: Option<_>| Span {
        from: day.map(|day| Timestamp::start_of(day, zone)),
        through: day.map(|day| Timestamp::end_of(day, zone)),
    };
    let first_day = query.start_date.0.map(|given| given.day_in(zone));
    let last_day = query.end_date.0.map(|given| given.day_in(zone));
    Ok(match (first_day, last_day) {
        (Some(_), Some(_)) => {
            StatementFilter { closing: span!(query, start_date, end_date, zone)?, opening: Span::default() }
        }
        (opening, closing) => StatementFilter { opening: whole(opening), closing: whole(closing) },
    })
}

pub fn routes() -> Vec<Route> {
    let of_one = [
        Route::get("", get, "Get a statement").gives::<StatementOut>(),
        Route::get("/journalentries", journal_entries, "List the journal entries of a statement")
            .lists::<EntryOut>(),
        Route::get("/ledgerentries", ledger_entries, "List the ledger entries of a statement")
            .gives::<Vec<EntryOut>>(),
        Route::get("/paymentinfo", payment_info, "Get what a statement asks for").gives::<PaymentInfoOut>(),
        Route::get("/rewards", rewards, "Get the rewards of a statement").gives::<RewardsOut>(),
        Route::get("/yeartodate", year_to_date, "Get the totals of the year so far").gives::<YearToDateOut>(),
    ];
    let all = Route::get("/statements", list, "List statements")
        .announced_as::<StatementOut>(Topic::CreditAccountStatements);
    [all.lists::<StatementOut>()].into_iter().chain(of_one.map(|route| route.under(STATEMENT))).collect()
}

async fn list(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Paged(listing, _): Paged<NewestCreated>,
    Params(query): Params<StatementsQuery>,
) -> Reply {
    let page = engine.store().statements(account.id, &filter(&query, &account)?, listing.paging).await?;
    Ok(listing.reply(&page, |statement| StatementOut::new(&account.token, statement)))
}

async fn get(Issued(account, statement): Issued) -> Reply {
    Ok(ok(&StatementOut::new(&account.token, &statement)))
}

async fn journal_entries(
    State(engine): State<Engine>,
    Issued(account, statement): Issued,
    Paged(listing, _): Paged<StatementEntrySorts>,
    Params(query): Params<EntriesQuery>,
) -> Reply {
    EntryPage::read(&engine, &account, listing, query, View::Journal, Some(&statement))
        .await?
        .reply(View::Journal, &account.token)
}

/// Marqeta answers this route with a bare array. That cannot say that there is more, so it holds every entry
/// unless the request names a page.
async fn ledger_entries(
    State(engine): State<Engine>,
    Issued(account, statement): Issued,
    Paged(listing, _): Paged<StatementEntrySorts>,
    Params(query): Params<EntriesQuery>,
) -> Reply {
    let store = engine.store();
    let expand = query.expand.0.clone();
    let filter = entries::filter(View::Ledger, &query, account.zone())?.on_statement(Some(&statement));
    let count = if listing.names_page { listing.paging.count } else { EXPORT_ROWS_PER_READ_MAX };
    let mut paging = Paging { count, ..listing.paging };
    let mut shown = Vec::new();
    loop {
        let page = store.entries(account.id, &filter, listing.entry_order(), paging).await?;
        let items =
            store.with_details(&account, page.items, expand.contains(&Expansion::DetailObject)).await?;
        shown.extend(
            items.iter().map(|entry| raw(&EntryOut::new(View::Ledger, &account.token, entry, &expand))),
        );
        let Some(next) = page.next.filter(|_| !listing.names_page) else { return Ok(ok(&shown)) };
        if shown.len() >= WHOLE_STATEMENT_ENTRIES_MAX {
            let rule = format!(
                "is required, with start_index, for a statement of over {WHOLE_STATEMENT_ENTRIES_MAX} entries"
            );
            return Err(Refusal::conflict("count", rule).into());
        }
        paging = paging.after(next);
    }
}

async fn payment_info(Issued(_, statement): Issued) -> Reply {
    let estimates = Estimates::of(&statement);
    Ok(ok(&PaymentInfoOut {
        token: &statement.token,
        statement_summary_token: &statement.token,
        new_statement_balance: statement.closing_balance,
        minimum_payment_due: statement.minimum_payment,
        payment_due_date: statement.due_at,
        payment_cutoff_date: statement.due_at,
        three_year_savings: estimates.as_ref().and_then(Estimates::saving),
        warnings: estimates
            .map(|estimates| WarningOut::all(&estimates, statement.closing_balance))
            .unwrap_or_default(),
        created_time: statement.created_at,
    }))
}

async fn rewards(Issued(_, statement): Issued) -> Reply {
    Ok(ok(&RewardsOut {
        token: &statement.token,
        current_billing_cycle_reward: statement.totals.rewards,
        previous_billing_cycle_reward: statement.previous_rewards,
        created_time: statement.created_at,
    }))
}

async fn year_to_date(Issued(account, statement): Issued) -> Reply {
    Ok(ok(&YearToDateOut {
        token: &statement.token,
        account_token: &account.token,
        statement_token: &statement.token,
        total_fees: statement.year_to_date.fees,
        total_interest: statement.year_to_date.interest,
        created_time: statement.created_at,
    }))
}
