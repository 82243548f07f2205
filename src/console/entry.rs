//! One entry: its details, its ledger lines and its chain.

use axum::extract::State;
use chrono_tz::Tz;
use maud::{Markup, html};
use serde_json::Value;

use super::entries;
use super::page::{self, account_path, badge, encoded, time, words};
use super::session::Session;
use crate::api::{self, ApiError, Owner, Path, Reply};
use crate::credit::model::entry::Detail;
use crate::credit::model::record::Kind;
use crate::engine::Engine;
use crate::store::DetailedEntry;
use crate::values::refusal::Refusal;

/// Shows an entry's `detail_object` as nested lists, whatever its shape.
fn fields(name: &str, value: &Value, zone: Tz) -> Markup {
    let instant = value
        .as_str()
        .filter(|_| name.ends_with("_time") || name.ends_with("_date"))
        .and_then(|it| it.parse().ok());
    html! {
        @match (value, instant) {
            (_, Some(instant)) => (time(instant, zone)),
            (Value::Object(object), _) => dl.facts {
                @for (name, value) in object { dt { (words(name).replace(" apr", " APR")) } dd { (fields(name, value, zone)) } }
            },
            (Value::Array(items), _) => @for item in items { (fields(name, item, zone)) },
            (Value::String(token), _) if name.ends_with("token") => code { (token) },
            (Value::String(text), _) => (text),
            (other, _) => (other),
        }
    }
}

pub async fn show(
    State(engine): State<Engine>,
    session: Session,
    Owner(account): Owner,
    Path([_, token]): Path<2>,
) -> Reply {
    let store = engine.store();
    let zone = account.zone();
    let found = store.entry(account.id, &token).await?.into_iter().collect();
    let detailed = store.with_details(&account, found, true).await?.pop();
    let DetailedEntry { entry, record, dispute_token } =
        detailed.ok_or_else(|| Refusal::not_found("token", Kind::Entry, &token))?;
    let detail = serde_json::to_value(api::entry_detail(&account.token, &entry, record.as_ref()))
        .map_err(ApiError::internal)?;
    let movements = store.movements_of(account.id, entry.sequence).await?;
    let chain = store.chain(account.id, &entry).await?;
    let lines = html! {
        @for movement in &movements {
            tr { td { (words(&movement.debit.to_string())) } td.number { (movement.amount.in_dollars()) } td {} }
            tr { td { (words(&movement.credit.to_string())) } td {} td.number { (movement.amount.in_dollars()) } }
        }
    };
    Ok(page::of_account(
        &session,
        &account,
        "Journal",
        html! {
            div.columns {
                section.card {
                    div.title { h2 { (entry.memo.as_str()) } (badge(&entry.entry_type.status())) }
                    p.figure { (entry.amount.in_dollars()) }
                    @if let Detail::Interest(interest) = &entry.detail {
                        p { a.button.primary href={ (account_path(&account.token)) "/statements/" (encoded(&interest.statement_token)) "#interest" } {
                            "Why was this charged?"
                        } }
                    }
                    dl.facts {
                        dt { "Type" } dd { (entry.entry_type) }
                        dt { "Counts from" } dd { (time(entry.impact_at, zone)) }
                        dt { "Recorded" } dd { (time(entry.created_at, zone)) }
                        dt { "Change in balance" } dd { (entry.balance_impact.in_dollars()) }
                        dt { "Change in hold" } dd { (entry.hold_impact.in_dollars()) }
                        dt { "Balance after" } dd { (entry.running_balance.in_dollars()) }
                        dt { "Token" } dd { code { (entry.token) } }
                        dt { "Id" } dd { (entry.id()) }
                        @if let Some(card) = &entry.card_token { dt { "Card" } dd { code { (card) } } }
                        @if let Some(dispute) = &dispute_token { dt { "Dispute" } dd { code { (dispute) } } }
                        dt { "Made by" } dd { @match &entry.created_by { Some(key) => { "The key " code { (key) } } None => "The scheduler or an import" } }
                    }
                }
                section.card { h2 { "Details" } (fields("", &detail, zone)) }
            }
            section.card {
                h2 { "Ledger lines" }
                (page::table("Ledger lines", &["Ledger account", ">Debit", ">Credit"], lines, "This entry moves no money."))
            }
            section.card {
                h2 { "The chain, from its root" }
                (entries::table(&account, if chain.items.len() > 1 { &chain.items } else { &[] }, "No other entry is linked to this one."))
                @if chain.next.is_some() { p.hint { "The chain goes on; these are its first entries." } }
            }
        },
    ))
}
