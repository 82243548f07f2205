//! The first page: finding an account by any token that leads to it.

use axum::extract::State;
use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde::Deserialize;

use super::page::{self, account_path, badge, encoded};
use super::session::Session;
use crate::api::{Optional, Query, Reply};
use crate::credit::billing::computation::open_bill;
use crate::credit::model::account::Account;
use crate::credit::model::record::Kind;
use crate::engine::Engine;
use crate::keys::Role;
use crate::store::{AccountFilter, Page, Store, StoreError};
use crate::values::text::Token;

#[derive(Deserialize)]
struct SearchQuery {
    q: Optional<String>,
}

/// Finds everything that has this token, and gives its account and the path of its page. A token is unique only
/// within its kind, so there may be several.
async fn named(store: &Store, token: &Token) -> Result<Vec<(Account, String)>, StoreError> {
    let mut found = Vec::new();
    for kind in [Kind::Account, Kind::Card, Kind::Entry, Kind::Statement, Kind::Payment, Kind::Dispute] {
        let Some(located) = store.owner(kind, token).await? else { continue };
        let Some(account) = store.account_by_id(located.account).await? else { continue };
        let rest = match (kind, located.position) {
            (Kind::Entry, Some(_)) => format!("/entries/{}", encoded(token)),
            (Kind::Statement, _) => format!("/statements/{}", encoded(token)),
            (Kind::Payment | Kind::Dispute, _) => format!("/journal?detail_token={}", encoded(token)),
            _ => String::new(),
        };
        let path = account_path(&account.token) + &rest;
        found.push((account, path));
    }
    Ok(found)
}

fn row(account: &Account, path: &str) -> Markup {
    let past_due = open_bill(account).arrears.past_due();
    html! {
        tr {
            td.wrap { a href=(path) { (account.token) } }
            td.wrap { @if let Some(name) = &account.profile.labels.name { (name.as_str()) } }
            td { (account.user_token) }
            td { (badge(&account.status)) }
            td.number { (account.balance.in_dollars()) }
            td.number.owed[past_due.is_positive()] { (past_due.in_dollars()) }
        }
    }
}

pub async fn show(State(engine): State<Engine>, session: Session, query: Query) -> Reply {
    let store = engine.store();
    let SearchQuery { q: Optional(q) } = query.read()?;
    let asked = q.as_deref().map(str::trim).filter(|it| !it.is_empty());
    let listing = page::listing(&query, &["-lastModifiedTime"])?;
    let (found, listed) = match asked.map(str::parse::<Token>).transpose() {
        Err(_) => (Vec::new(), Page::EMPTY),
        Ok(None) => (Vec::new(), store.accounts(&AccountFilter::default(), listing.paging).await?),
        Ok(Some(token)) => {
            let of_user = AccountFilter { user_token: Some(token.clone()), card_token: None };
            (named(store, &token).await?, store.accounts(&of_user, listing.paging).await?)
        }
    };
    if let ([(_, path)], []) = (found.as_slice(), listed.items.as_slice()) {
        return Ok(Redirect::to(path).into_response());
    }
    let rows = html! {
        @for (account, path) in &found { (row(account, path)) }
        @for account in &listed.items { (row(account, &account_path(&account.token))) }
    };
    let when_empty = match asked {
        Some(text) => format!("Nothing has the token “{text}”. A token must match in full, capitals too."),
        None => "There are no accounts yet. They are opened through the API, or by an import.".to_owned(),
    };
    Ok(page::frame(
        Some(&session),
        "Accounts",
        html! {
            h1 { "Accounts" }
            form.actions role="search" action="/console" {
                label.grow { "Account, card, user or entry token" input type="search" name="q" value=[asked] autofocus; }
                button.primary { "Find" }
            }
            section.card {
                (page::table("Accounts", &["Account", "Name", "User", "Status", ">Balance", ">Past due"], rows, &when_empty))
                (page::pager(&query, &listing, &listed))
            }
            @if session.is_sandbox && session.role >= Role::Write {
                (session.form("/console/sandbox/account", html! { button { "Open a test account" } }))
            }
        },
    ))
}
