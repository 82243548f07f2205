//! Webhook endpoints and their deliveries. As in the API, these are for administrators.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use maud::{Markup, html};

use super::page::{self, badge, encoded, time};
use super::session::Session;
use crate::api::{ApiError, Path, Query, Reply};
use crate::delivery::{Dispatcher, Replaying};
use crate::engine::Engine;
use crate::keys::Role;
use crate::store::{Paging, Position};
use crate::webhooks::delivery::Delivery;
use crate::webhooks::endpoint::Webhook;

fn state(webhook: &Webhook) -> Markup {
    badge(&if webhook.endpoint.active { "ACTIVE" } else { "OFF" })
}

fn last_result(delivery: &Delivery) -> Markup {
    html! {
        @if let Some(reason) = &delivery.set_aside_reason {
            "Set aside, because " (reason) ". It is about"
            @for event in &delivery.events { " " code { (event.token) } }
        } @else if let Some(last) = delivery.attempts.last() {
            (last.error.as_deref().unwrap_or("Accepted"))
        }
    }
}

pub async fn list(State(engine): State<Engine>, session: Session) -> Reply {
    session.require(Role::Admin)?;
    let rows = html! {
        @for webhook in &engine.store().webhooks().await? {
            tr {
                td.wrap { a href={ "/console/webhooks/" (encoded(&webhook.token)) } { (webhook.endpoint.name.as_str()) } }
                td.wrap { (webhook.endpoint.url) }
                td.wrap { (webhook.endpoint.events.join(", ")) }
                td { (state(webhook)) }
            }
        }
    };
    let when_empty = "There are no endpoints yet. POST /v3/webhooks adds one.";
    Ok(page::frame(
        Some(&session),
        "Webhooks",
        html! {
            h1 { "Webhooks" }
            section.card { (page::table("Endpoints", &["Name", "Address", "Events", "Status"], rows, when_empty)) }
        },
    ))
}

pub async fn show(
    State(engine): State<Engine>,
    State(dispatcher): State<Arc<Dispatcher>>,
    session: Session,
    Path([token]): Path<1>,
    query: Query,
) -> Reply {
    session.require(Role::Admin)?;
    let webhook = dispatcher.webhook(&token).await?;
    let listing = page::listing(&query, &["-createdTime"])?;
    let found = engine.store().deliveries(&webhook, &query.list("statuses")?, listing.paging).await?;
    let path = format!("/console/webhooks/{}", encoded(&token));
    let zone = engine.policies().credit.time_zone;
    let rows = html! {
        @for delivery in &found.items {
            tr {
                td { (time(delivery.created_at, zone)) }
                td { (delivery.topic) " (" (delivery.events.len()) ")" }
                td { (badge(&delivery.status)) }
                td.number data-label="Attempts" { (delivery.attempts.len()) }
                td.wrap { (last_result(delivery)) }
                td { @if let Some(at) = delivery.next_try_at { (time(at, zone)) } }
                td { (session.form(&path, html! { button name="number" value=(delivery.number) { "Resend" } })) }
            }
        }
    };
    let headings = ["Created", "Events", "Status", ">Attempts", "Last result", "Next try", "Action"];
    Ok(page::frame(
        Some(&session),
        "Webhooks",
        html! {
            div.title { h1 { (webhook.endpoint.name.as_str()) } (state(&webhook)) }
            p.hint { (webhook.endpoint.url) " · times are real, in " (zone) }
            (page::notice(&query))
            section.card {
                div.title {
                    h2 { "Deliveries" }
                    a href=(path) { "All" } a href="?statuses=PENDING,FAILED" { "Not delivered" }
                    (session.form(&path, html! { button { "Retry all that failed" } }))
                }
                (page::table("Deliveries", &headings, rows, "There are none. Deliveries appear here as events happen."))
                (page::pager(&query, &listing, &found))
            }
        },
    ))
}

/// Sends the events of one delivery again. If the form names none, it retries every delivery that failed.
pub async fn resend(
    State(engine): State<Engine>,
    State(dispatcher): State<Arc<Dispatcher>>,
    session: Session,
    Path([token]): Path<1>,
    body: Bytes,
) -> Reply {
    session.require(Role::Admin)?;
    let number = Query::parse(&body).number("number", 1..=i64::MAX.unsigned_abs())?;
    if let Some(number) = number.map(u64::cast_signed) {
        let at_number = Paging::first(1).after(Position(0, number - 1));
        let found =
            engine.store().deliveries(&dispatcher.webhook(&token).await?, &[], at_number).await?.items.pop();
        let gone = || ApiError::new(StatusCode::NOT_FOUND, "That delivery is no longer kept.");
        let delivery = found.filter(|it| it.number == number).ok_or_else(gone)?;
        for event in delivery.events {
            dispatcher.resend(Some(&token), delivery.topic, event).await?;
        }
    } else {
        dispatcher.replay(&token, Replaying::Failed).await?;
    }
    Ok(page::back_to(Some(&format!("/webhooks/{}?done=resend", encoded(&token)))))
}
