//! An account's journal entries, with the API's filters, on a page or as CSV.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use futures_util::{TryStreamExt, stream};
use maud::{Markup, html};
use strum::IntoEnumIterator;

use super::page::{self, account_path, badge, day, encoded, wire_name, words};
use super::session::Session;
use crate::api::{self, ApiError, Authenticator, Listing, Owner, Query, Reply};
use crate::credit::model::account::Account;
use crate::credit::model::entry::Entry;
use crate::credit::model::entry_type::{EntryType, Group, Status};
use crate::engine::Engine;
use crate::files::export::{ENTRY_COLUMNS, Sheet};
use crate::limits::EXPORT_ROWS_PER_READ_MAX;
use crate::store::{EntryFilter, Paging};

const SORTS: [(&str, &str); 4] = [
    ("-createdTime", "Newest recorded"),
    ("createdTime", "Oldest recorded"),
    ("-impactTime", "Newest by date"),
    ("impactTime", "Oldest by date"),
];
const MORE_FILTERS: [(&str, &str, &str); 7] = [
    ("start_created_time", "Recorded from", "date"),
    ("end_created_time", "Recorded through", "date"),
    ("amount", "Amount", "text"),
    ("description", "Exact memo", "text"),
    ("card_tokens", "Card token", "text"),
    ("user_tokens", "User token", "text"),
    ("detail_token", "Detail token", "text"),
];

pub fn table(account: &Account, entries: &[Entry], when_empty: &str) -> Markup {
    let rows = html! {
        @for entry in entries {
            @let memo = Some(entry.memo.as_str()).filter(|memo| !memo.trim().is_empty());
            tr {
                td { (day(entry.impact_at.day_in(account.zone()))) }
                td.wrap { a href={ (account_path(&account.token)) "/entries/" (encoded(&entry.token)) } { (memo.unwrap_or("No memo")) } }
                td.hint { (entry.entry_type) }
                td { (badge(&entry.entry_type.status())) }
                @if entry.balance_impact.is_zero() {
                    td.number.aside title="This does not change the balance" { (entry.amount.in_dollars()) }
                } @else { td.number { (entry.balance_impact.in_dollars()) } }
                td.number { (entry.running_balance.in_dollars()) }
            }
        }
    };
    page::table("Entries", &["Date", "Memo", "Type", "Status", ">Amount", ">Balance"], rows, when_empty)
}

fn filters(query: &Query, path: &str) -> Markup {
    let given = |name| query.text(name).ok().flatten();
    let field = |(name, label, kind): (&'static str, &str, &str)| html! { label { (label) input type=(kind) name=(name) value=[given(name)]; } };
    let choice = |name, label: &str, options: Vec<(String, String)>| {
        html! {
            label { (label) select name=(name) {
                @for (value, text) in &options { option value=(value) selected[given(name) == Some(value)] { (text) } }
            } }
        }
    };
    let any_of = |names: Vec<String>, show: fn(&str) -> String| {
        [(String::new(), "Any".to_owned())]
            .into_iter()
            .chain(names.into_iter().map(|it| (it.clone(), show(&it))))
            .collect()
    };
    let has_more = MORE_FILTERS.iter().map(|it| it.0).chain(["types"]).any(|name| given(name).is_some());
    html! {
        form.card action={ (path) "/journal" } aria-label="Filters" {
            div.fields {
                (field(("start_date", "From", "date")))
                (field(("end_date", "Through", "date")))
                (choice("groups", "Group", any_of(Group::iter().map(|it| it.to_string()).collect(), words)))
                (choice("statuses", "Status", any_of([Status::Posted, Status::Pending].iter().map(wire_name).collect(), words)))
                (choice("sort_by", "Order", SORTS.map(|(value, text)| (value.to_owned(), text.to_owned())).into()))
            }
            details open[has_more] {
                summary { "More filters" }
                div.fields {
                    (choice("types", "Type", any_of(EntryType::ALL.iter().map(ToString::to_string).collect(), str::to_owned)))
                    @for it in MORE_FILTERS { (field(it)) }
                }
            }
            div.actions {
                button.primary { "Apply" }
                button formaction={ (path) "/journal.csv" } { "Download CSV" }
                a href={ (path) "/journal" } { "Clear" }
            }
        }
    }
}

fn asked(query: &Query, account: &Account) -> Result<(Listing, EntryFilter), ApiError> {
    let listing = page::listing(query, &SORTS.map(|(sort, _)| sort))?;
    Ok((listing, api::entry_filter(query, account)?))
}

pub async fn show(
    State(engine): State<Engine>,
    session: Session,
    Owner(account): Owner,
    query: Query,
) -> Reply {
    let (status, results) = match asked(&query, &account) {
        Ok((listing, filter)) => {
            let found =
                engine.store().entries(account.id, &filter, listing.entry_order(), listing.paging).await?;
            let table = table(&account, &found.items, "No entry matches. Clear the filters to see them all.");
            (StatusCode::OK, html! { section.card { (table) (page::pager(&query, &listing, &found)) } })
        }
        Err(error) => (error.status, html! { p.alert role="alert" { (error) } }),
    };
    let content = html! { (filters(&query, &account_path(&account.token))) (results) };
    Ok((status, page::of_account(&session, &account, "Journal", content)).into_response())
}

/// Sends every entry that matches as CSV. It is streamed a page at a time, so that it need not fit in memory.
pub async fn download(
    State(engine): State<Engine>,
    State(authenticator): State<Arc<Authenticator>>,
    session: Session,
    Owner(account): Owner,
    query: Query,
) -> Reply {
    let (listing, filter) = asked(&query, &account)?;
    let order = listing.entry_order();
    let first = Paging { descending: listing.paging.descending, ..Paging::first(EXPORT_ROWS_PER_READ_MAX) };
    let chunks = stream::try_unfold(Some((first, true)), move |next| {
        let engine = engine.clone();
        let authenticator = Arc::clone(&authenticator);
        let session = session.clone();
        let account = account.clone();
        let filter = filter.clone();
        async move {
            let Some((paging, is_first)) = next else { return anyhow::Ok(None) };
            let found = engine.store().entries(account.id, &filter, order, paging).await?;
            anyhow::ensure!(
                session.lasts(&engine, &authenticator).await?,
                "the session ended during a download"
            );
            let mut chunk = Vec::new();
            let mut sheet =
                if is_first { Sheet::csv(&mut chunk, ENTRY_COLUMNS)? } else { Sheet::csv_rows(&mut chunk) };
            found.items.iter().try_for_each(|entry| sheet.entry(&account, entry))?;
            sheet.finish()?;
            Ok(Some((chunk, found.next.map(|position| (paging.after(position), false)))))
        }
    });
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"journal.csv\""),
    ];
    Ok((headers, Body::from_stream(chunks.map_err(ApiError::internal))).into_response())
}
