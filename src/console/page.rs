//! The frame around every page, and the parts that several share. `html!` escapes all that it is given.

use std::fmt::Display;

use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Redirect, Response};
use chrono::NaiveDate;
use chrono_tz::Tz;
use maud::{DOCTYPE, Markup, html};
use serde::Serialize;

use super::session::Session;
use crate::api::{ApiError, Listing, Query};
use crate::credit::model::account::Account;
use crate::keys::Role;
use crate::limits::CONSOLE_PAGE_ITEMS;
use crate::store::Page;
use crate::values::clock::Timestamp;
use crate::values::text::Token;

const SECTIONS: [(&str, &str, Role); 4] = [
    ("Accounts", "/console", Role::Read),
    ("Pending journals", "/console/journals", Role::Read),
    ("Trial balance", "/console/ledger", Role::Read),
    ("Webhooks", "/console/webhooks", Role::Admin),
];

/// The notices that `?done=` can pick. They are fixed, so that a link cannot put other words on a page.
const NOTICES: [(&str, &str); 7] = [
    ("opened", "The account is open. Make a purchase, then move the clock two cycles to see interest."),
    ("purchase", "The purchase was posted."),
    ("payment", "The payment was posted."),
    ("clock", "The clock was moved, and everything that fell due has been done."),
    ("approve", "The journal was approved."),
    ("reject", "The journal was rejected."),
    ("resend", "The events are queued to be sent again."),
];

pub fn frame(session: Option<&Session>, title: &str, content: Markup) -> Response {
    let current = SECTIONS.iter().find(|(name, ..)| *name == title).unwrap_or(&SECTIONS[0]).0;
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Revolve" }
                link rel="stylesheet" href="/console/style.css";
                link rel="icon" href="data:,";
            }
            body {
                a.skip href="#content" { "Skip to the content" }
                header {
                    a.brand href="/console" { "Revolve" }
                    @if let Some(session) = session {
                        @if session.is_sandbox { span.badge.warn { "Sandbox" } }
                        nav aria-label="Sections" {
                            @for (name, path, _) in SECTIONS.iter().filter(|(.., role)| session.role >= *role) {
                                a href=(path) aria-current=[(*name == current).then_some("true")] { (name) }
                            }
                        }
                        (session.form("/console/signout", html! {
                            span { (session.key_id) " (" (session.role) ")" } button { "Sign out" }
                        }))
                    }
                }
                main #content { (content) }
            }
        }
    };
    Html(page.0).into_response()
}

/// Turns a response that carries an [`ApiError`] into an error page. Any other response stays as it is.
pub fn with_error_shown(session: Option<&Session>, mut response: Response) -> Response {
    let Some(error) = response.extensions_mut().remove::<ApiError>() else { return response };
    let (title, advice) = match error.status {
        StatusCode::NOT_FOUND => ("Not found", "Check the address, or search for the token."),
        StatusCode::FORBIDDEN => ("Not allowed", "Nothing was changed."),
        StatusCode::TOO_MANY_REQUESTS => ("Too many requests", "Try again in a moment."),
        status if status.is_server_error() => ("Something failed", "Try again in a moment."),
        _ => ("That did not work", "Nothing was changed. Go back, mend it and try again."),
    };
    let content = html! {
        section.card.narrow {
            h1 { (title) }
            p.alert role="alert" { (error) }
            p { (advice) }
            a.button href="/console" { "Find an account" }
        }
    };
    let retry_after =
        response.headers_mut().remove(header::RETRY_AFTER).map(|it| [(header::RETRY_AFTER, it)]);
    (error.status, retry_after, frame(session, title, content)).into_response()
}

pub fn notice(query: &Query) -> Markup {
    let done = query.text("done").ok().flatten();
    html! { @for (_, text) in NOTICES.iter().filter(|(code, _)| Some(*code) == done) { p.notice role="status" { (text) } } }
}

/// Redirects to a path within the console. No value of `path` can lead to another site.
pub fn back_to(path: Option<&str>) -> Response {
    let path = path.filter(|it| it.starts_with('/') && it.bytes().all(|byte| byte.is_ascii_graphic()));
    Redirect::to(&format!("/console{}", path.unwrap_or_default())).into_response()
}

/// Percent-encodes text for use in a path or a query.
pub fn encoded(text: impl Display) -> String {
    form_urlencoded::byte_serialize(text.to_string().as_bytes()).collect::<String>().replace('+', "%20")
}

pub fn account_path(account: &Token) -> String {
    format!("/console/accounts/{}", encoded(account))
}

/// The heading and tabs of an account's pages.
pub fn of_account(session: &Session, account: &Account, tab: &str, content: Markup) -> Response {
    let name = account.profile.labels.name.as_ref().map_or(account.token.as_str(), |name| name.as_str());
    frame(
        Some(session),
        &format!("{tab} of {name}"),
        html! {
            div.title { h1 { (name) } (badge(&account.status)) }
            p.hint { "Account " code { (account.token) } " · user " code { (account.user_token) } " · times in " (account.zone()) }
            nav.tabs aria-label="This account" {
                @for (label, path) in [("Overview", ""), ("Journal", "/journal"), ("Statements", "/statements")] {
                    a href={ (account_path(&account.token)) (path) } aria-current=[(label == tab).then_some("page")] { (label) }
                }
            }
            (content)
        },
    )
}

/// A heading that starts with `>` marks a column of numbers. A wide table scrolls, also by keyboard.
pub fn table(label: &str, headings: &[&str], rows: Markup, when_empty: &str) -> Markup {
    html! {
        @if rows.0.is_empty() { p.empty { (when_empty) } } @else {
            div.scroll tabindex="0" role="region" aria-label=(label) {
                table {
                    thead { tr { @for it in headings { th scope="col" .number[it.starts_with('>')] { (it.trim_start_matches('>')) } } } }
                    tbody { (rows) }
                }
            }
        }
    }
}

/// Reads which page of a list the query asks for. The first of `sorts` is the default order.
pub fn listing(query: &Query, sorts: &[&str]) -> Result<Listing, ApiError> {
    Listing::read_with(query, sorts, CONSOLE_PAGE_ITEMS)
}

/// Links to the first and the next page of a list, keeping its filters.
pub fn pager<T>(query: &Query, listing: &Listing, page: &Page<T>) -> Markup {
    let rest = query.without(&["cursor", "done"]);
    let next = listing.next_cursor(page);
    let is_later = query.text("cursor").is_ok_and(|cursor| cursor.is_some());
    html! {
        @if is_later || next.is_some() {
            nav.actions aria-label="Pages" {
                @if is_later { a.button href={ "?" (rest) } { "First page" } }
                @if let Some(cursor) = next { a.button rel="next" href={ "?" (rest) "&cursor=" (cursor) } { "Next page" } }
            }
        }
    }
}

pub fn tile(label: &str, figure: impl Display, note: impl Display) -> Markup {
    html! { div.card { dt { (label) } dd.figure { (figure) } dd.hint { (note) } } }
}

pub fn day(day: NaiveDate) -> String {
    day.format("%b %-d, %Y").to_string()
}

pub fn time(instant: Timestamp, zone: Tz) -> String {
    instant.format_in(zone, "%b %-d, %Y %H:%M")
}

/// The name that the API gives to a value of an enum.
pub fn wire_name(value: &impl Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|name| Some(name.as_str()?.to_owned())).unwrap_or_default()
}

/// Writes a name such as `CASH_ADVANCE` as "Cash advance".
pub fn words(name: &str) -> String {
    let mut words = name.replace('_', " ").to_ascii_lowercase();
    words.get_mut(..1).into_iter().for_each(str::make_ascii_uppercase);
    words
}

pub fn badge(status: &impl Serialize) -> Markup {
    let name = wire_name(status);
    let tone = match name.as_str() {
        "ACTIVE" | "POSTED" | "DELIVERED" | "TRANSACTING" => "good",
        "FAILED" | "SUSPENDED" | "TERMINATED" | "CHARGE_OFF" => "bad",
        _ => "warn",
    };
    html! { span class={ "badge " (tone) } { (words(&name)) } }
}
