//! Statements, and their interest explained.

use std::sync::Arc;

use axum::extract::State;
use maud::{Markup, html};

use super::chart::{self, Point};
use super::page::{self, account_path, badge, day, encoded, tile, wire_name, words};
use super::session::Session;
use crate::api::{self, Issued, Owner, Query, Reply};
use crate::credit::billing::computation::Explanation;
use crate::credit::model::account::Account;
use crate::credit::model::cycle::Cycle;
use crate::credit::model::interest::DayLine;
use crate::credit::model::statement::Statement;
use crate::engine::Engine;
use crate::settings::Settings;
use crate::store::StatementFilter;
use crate::values::decimal::Exact;
use crate::values::money::Money;

pub fn table(account: &Account, statements: &[Statement]) -> Markup {
    let rows = html! {
        @for it in statements {
            tr {
                td { a href={ (account_path(&account.token)) "/statements/" (encoded(&it.token)) } { (day(it.cycle.last_day)) } }
                td { (badge(&it.cycle_type)) }
                @for amount in [it.totals.interest, it.totals.fees, it.closing_balance, it.minimum_payment] { td.number { (amount.in_dollars()) } }
                td { (day(it.due_at.day_in(account.zone()))) }
            }
        }
    };
    let when_empty =
        format!("The first statement comes after {}.", day(account.billing.period.cycle.last_day));
    page::table(
        "Statements",
        &["Closed", "Cycle", ">Interest", ">Fees", ">Balance", ">Minimum", "Due"],
        rows,
        &when_empty,
    )
}

pub async fn list(
    State(engine): State<Engine>,
    session: Session,
    Owner(account): Owner,
    query: Query,
) -> Reply {
    let listing = page::listing(&query, &["-createdTime"])?;
    let found = engine.store().statements(account.id, &StatementFilter::default(), listing.paging).await?;
    let content =
        html! { section.card { (table(&account, &found.items)) (page::pager(&query, &listing, &found)) } };
    Ok(page::of_account(&session, &account, "Statements", content))
}

pub async fn download(
    State(engine): State<Engine>,
    State(settings): State<Arc<Settings>>,
    Issued(account, statement): Issued,
) -> Reply {
    api::statement_pdf(&engine, &settings, account, statement).await
}

fn interest(lines: &[DayLine]) -> Money {
    lines.iter().map(|line| line.amount).sum()
}

/// Shows how a cycle's interest came about: the reasons, a chart, and a row for each day.
fn history(cycle: &Cycle, lines: &[DayLine]) -> Markup {
    let mut reasons: Vec<_> = lines.iter().map(|line| (line.balance_type, line.grace.reason())).collect();
    reasons.sort();
    reasons.dedup();
    let point = |index| {
        let of_day = || lines.iter().filter(|line| line.day == index);
        let balance = of_day().map(|it| it.owed).sum();
        let part = of_day().map(|it| it.balance).sum();
        Point { day: cycle.day(index), balance, part, paid: Money::ZERO, starts_cycle: false }
    };
    let mut by_day: Vec<_> = lines.iter().collect();
    by_day.sort_by_key(|line| line.day);
    let rows = html! {
        @for line in by_day {
            tr {
                td { (day(cycle.day(line.day))) }
                td { (words(&wire_name(&line.balance_type))) }
                td.number { (line.owed.in_dollars()) }
                td.number { (line.balance.in_dollars()) }
                td.number { (Exact::from(line.rate.apr).0) "%" }
                td.number { (line.amount.in_dollars()) }
            }
        }
        @if !lines.is_empty() { tr.total { td { "Total" } td {} td {} td {} td {} td.number { (interest(lines).in_dollars()) } } }
    };
    html! {
        @for (kind, reason) in reasons { p.reason { b { (words(&wire_name(&kind))) ": " } (reason) } }
        (chart::draw(&(0..cycle.day_count()).map(point).collect::<Vec<_>>()))
        (page::table("Days", &["Day", "Balance", ">Owed", ">Bore interest", ">APR", ">Interest"], rows, "Nothing was owed in this cycle."))
    }
}

fn explained(
    statement: &Statement,
    Explanation { issued, corrected, .. }: &Explanation,
    path: &str,
) -> Markup {
    let cycle = &statement.cycle;
    html! {
        section.card #interest {
            h2 { "Interest explained" }
            @if issued != corrected {
                p.notice {
                    "Something was learned after this statement was issued. As known now, this cycle's interest is "
                    b { (interest(corrected).in_dollars()) } ", not " (interest(issued).in_dollars()) ". Any difference is in the "
                    a href={ (path) "/journal?groups=INTEREST,FEE,ADJUSTMENT&start_created_time=" (cycle.last_day) } { "later adjustments" }
                    ", and the " a href="#corrected" { "corrected days" } " are below."
                }
            }
            @for charge in statement.charges.iter().filter(|charge| charge.amount.is_positive()) {
                p.lead {
                    b { (charge.amount.in_dollars()) } " was charged on an average daily balance of "
                    (charge.average_daily_balance(cycle).in_dollars()) ", at " (Exact::from(charge.rate.apr).0) "% a year for "
                    (cycle.day_count()) " days."
                }
            }
            @if statement.totals.interest.is_zero() {
                p.lead { "No interest was charged." @if interest(issued).is_positive() { " It came to less than the minimum, which is billed as a fee." } }
            }
            (history(cycle, issued))
        }
        @if issued != corrected { section.card #corrected { h2 { "As known now" } (history(cycle, corrected)) } }
    }
}

pub async fn show(
    State(engine): State<Engine>,
    session: Session,
    Issued(account, statement): Issued,
) -> Reply {
    let explanation = engine.store().explanation(&account, &statement).await?;
    let path = account_path(&account.token);
    let Statement { cycle, totals, opening_balance, .. } = &statement;
    let credited = format!("Paid and credited: {}", (totals.payments + totals.credits).in_dollars());
    Ok(page::of_account(
        &session,
        &account,
        "Statements",
        html! {
            div.title {
                h2 { (day(cycle.first_day)) " to " (day(cycle.last_day)) }
                (badge(&statement.cycle_type))
                a.button href={ (path) "/journal?start_date=" (cycle.first_day) "&end_date=" (cycle.last_day) } { "Entries of these days" }
                a.button href={ (path) "/statements/" (encoded(&statement.token)) "/pdf" } { "Open the PDF" }
            }
            dl.tiles {
                (tile("New balance", statement.closing_balance.in_dollars(), format!("Previous balance: {}", opening_balance.in_dollars())))
                (tile("Purchases", totals.purchases.in_dollars(), credited))
                (tile("Interest", totals.interest.in_dollars(), format!("Fees: {}", totals.fees.in_dollars())))
                (tile("Minimum due", statement.minimum_payment.in_dollars(), format!("By {}", day(statement.due_at.day_in(account.zone())))))
            }
            (explained(&statement, &explanation, &path))
        },
    ))
}
