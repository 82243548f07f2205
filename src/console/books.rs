//! For finance staff: the journals that wait for a decision, and the trial balance.

use axum::body::Bytes;
use axum::extract::State;
use maud::html;
use serde::Deserialize;

use super::page::{self, encoded, time, words};
use super::session::Session;
use crate::api::{ApiError, Optional, Path, Query, Reply};
use crate::brokerage::account::Asset;
use crate::brokerage::command::{BrokerageCommand, Decision};
use crate::brokerage::journal::{JournalStatus, MARKET_ZONE};
use crate::engine::{Engine, Request};
use crate::keys::Role;
use crate::store::{JournalFilter, Store, StoreError};
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[derive(Deserialize)]
struct DecisionForm {
    decision: Optional<String>,
    once: Optional<Text>,
}

/// The name of a cash account's owner, or else the account's token.
async fn name(store: &Store, account: &Token) -> Result<String, StoreError> {
    let name = store.cash_account(account).await?.and_then(|it| it.owner.name);
    Ok(name.map_or_else(|| account.to_string(), |name| name.as_str().to_owned()))
}

pub async fn pending_journals(State(engine): State<Engine>, session: Session, query: Query) -> Reply {
    let store = engine.store();
    let listing = page::listing(&query, &["createdTime"])?;
    let pending = JournalFilter { status: Some(JournalStatus::Pending), ..JournalFilter::default() };
    let found = store.journals(&pending, listing.paging).await?;
    let rows = html! {
        @for journal in &found.items {
            @let asked = &journal.asked;
            tr {
                td { (time(journal.created_at, MARKET_ZONE)) }
                @for (label, account) in [("From", &asked.from), ("To", &asked.to)] { td.wrap data-label=(label) title=(account) { (name(store, account).await?) } }
                td.wrap { @if let Some(text) = &asked.description { (text.as_str()) } }
                td.number { @match &asked.asset {
                    Asset::Cash(amount) => (amount.in_dollars()),
                    Asset::Shares(symbol, quantity) => { (Exact::from(*quantity).0.normalize()) " " (symbol) }
                } }
                td { @if session.role >= Role::Write {
                    (session.form(&format!("/console/journals/{}", encoded(&journal.token)), html! {
                        button.primary name="decision" value="approve" { "Approve" } " "
                        button name="decision" value="reject" { "Reject" }
                    }))
                } @else { span.hint { "Needs the role write" } } }
            }
        }
    };
    let headings = ["Created", "From", "To", "Description", ">Amount", "Decision"];
    Ok(page::frame(
        Some(&session),
        "Pending journals",
        html! {
            h1 { "Pending journals" }
            p.hint { "These are over a limit. Unless you decide, each executes when the market day ends, at 16:00 in New York." }
            (page::notice(&query))
            section.card { (page::table("Journals", &headings, rows, "No journal is waiting.")) (page::pager(&query, &listing, &found)) }
        },
    ))
}

pub async fn decide(
    State(engine): State<Engine>,
    session: Session,
    Path([journal]): Path<1>,
    body: Bytes,
) -> Reply {
    session.require(Role::Write)?;
    let form: DecisionForm = Query::parse(&body).read()?;
    let (word, decision) = match form.decision.0.as_deref() {
        Some(word @ "approve") => (word, Decision::Approve),
        Some(word @ "reject") => (word, Decision::Reject),
        _ => return Err(ApiError::invalid("decision", "must be approve or reject")),
    };
    engine
        .execute(Request {
            idempotency_key: form.once.0,
            ..BrokerageCommand::Decide(journal, decision).into()
        })
        .await?;
    Ok(page::back_to(Some(&format!("/journals?done={word}"))))
}

pub async fn trial_balance(State(engine): State<Engine>, session: Session) -> Reply {
    let balance = engine.store().trial_balance().await?;
    let (debits, credits): (Vec<Money>, Vec<Money>) = balance.values().copied().unzip();
    let rows = html! {
        @for (ledger, (debits, credits)) in &balance {
            tr {
                td { (words(&ledger.to_string())) }
                @for amount in [*debits, *credits, (*debits - *credits).at_least_zero(), (*credits - *debits).at_least_zero()] {
                    td.number { @if amount.is_zero() { span.hint { "–" } } @else { (amount.in_dollars()) } }
                }
            }
        }
        tr.total { td { "Total" } @for side in [debits, credits] { td.number { (side.into_iter().sum::<Money>().in_dollars()) } } td colspan="2" {} }
    };
    let headings = ["Ledger account", ">Debits", ">Credits", ">Debit balance", ">Credit balance"];
    Ok(page::frame(
        Some(&session),
        "Trial balance",
        html! {
            h1 { "Trial balance" }
            p.hint { "Every movement up to " (time(session.now, engine.policies().credit.time_zone)) "." }
            section.card { (page::table("Ledger accounts", &headings, rows, "")) }
        },
    ))
}
