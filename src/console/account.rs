//! An account at a glance.

use axum::extract::State;
use chrono::{Days, NaiveDate};
use maud::{Markup, html};

use super::chart::{self, Point};
use super::page::{self, account_path, day, tile};
use super::session::Session;
use super::{entries, sandbox, statement};
use crate::api::{Owner, Query, Reply};
use crate::credit::billing::bill::Bill;
use crate::credit::billing::computation::open_bill;
use crate::credit::model::account::Account;
use crate::credit::model::cycle::days_between;
use crate::engine::Engine;
use crate::store::{EntryFilter, EntryOrder, Paging, StatementFilter, Store, StoreError};
use crate::values::clock::Timestamp;
use crate::values::money::Money;

/// The chart covers half a year.
const CHART_DAYS: u64 = 182;
/// How many entries and statements the overview lists.
const LATEST: u64 = 6;

/// The balance at the end of each day, worked back from the present one.
async fn daily_balances(
    store: &Store,
    account: &Account,
    today: NaiveDate,
) -> Result<Vec<Point>, StoreError> {
    let zone = account.zone();
    let calendar = account.terms.calendar;
    let first = (today - Days::new(CHART_DAYS)).max(account.profile.began_at.day_in(zone)).min(today);
    let changes = store.impacts_by_day(account, Timestamp::start_of(first, zone)).await?;
    let mut balance = account.balance - changes.values().map(|(net, _)| *net).sum();
    let point = |day| {
        let (net, paid) = changes.get(&day).copied().unwrap_or_default();
        balance += net;
        Point {
            day,
            balance,
            paid,
            part: Money::ZERO,
            starts_cycle: calendar.cycle_around(day).first_day == day,
        }
    };
    Ok(first.iter_days().take_while(|day| *day <= today).map(point).collect())
}

fn tiles(account: &Account, today: NaiveDate) -> Markup {
    let Bill { arrears, unpaid_balance, .. } = open_bill(account);
    let billing = &account.billing;
    let zone = account.zone();
    let due = match billing.period.due_at() {
        Some(due_at) => {
            let rest = unpaid_balance.in_dollars();
            format!("By {}; {rest} is left of the statement", day(due_at.day_in(zone)))
        }
        None => "There has been no statement yet".to_owned(),
    };
    let behind = arrears.missed.first().map_or("Up to date".to_owned(), |oldest| {
        let days = days_between(oldest.due_at.day_in(zone), today);
        format!("Delinquent. Days late: {days}. Payments missed: {}", arrears.missed.len())
    });
    let room =
        format!("Of {}, with {} on hold", account.credit_limit.in_dollars(), account.hold.in_dollars());
    html! {
        dl.tiles.behind[!arrears.missed.is_empty()] {
            (tile("Balance", account.balance.in_dollars(), format!("The cycle closes on {}", day(billing.period.cycle.last_day))))
            (tile("Available credit", account.available_credit().in_dollars(), room))
            (tile("Minimum due", arrears.total().in_dollars(), due))
            (tile("Past due", arrears.past_due().in_dollars(), behind))
        }
    }
}

pub async fn show(
    State(engine): State<Engine>,
    session: Session,
    Owner(account): Owner,
    query: Query,
) -> Reply {
    let store = engine.store();
    let latest = Paging { descending: true, ..Paging::first(LATEST) };
    let today = session.now.max(account.written_at).day_in(account.zone());
    let path = account_path(&account.token);
    let points = daily_balances(store, &account, today).await?;
    let statements = store.statements(account.id, &StatementFilter::default(), latest).await?;
    let entries = store.entries(account.id, &EntryFilter::default(), EntryOrder::Created, latest).await?;
    Ok(page::of_account(
        &session,
        &account,
        "Overview",
        html! {
            (page::notice(&query))
            (tiles(&account, today))
            section.card { h2 { "Daily balance" } (chart::draw(&points)) }
            (sandbox::panel(&session, &account))
            section.card {
                div.title { h2 { "Latest entries" } a href={ (path) "/journal" } { "All entries" } }
                (entries::table(&account, &entries.items, "Nothing has been posted yet."))
            }
            section.card {
                div.title { h2 { "Latest statements" } a href={ (path) "/statements" } { "All statements" } }
                (statement::table(&account, &statements.items))
            }
        },
    ))
}
