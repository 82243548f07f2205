//! Marqeta's credit API. `XIn` types are request bodies, and `XOut` types replies.

mod accounts;
mod adjustments;
mod card_events;
mod cards;
mod entries;
mod fees;
mod payments;
mod statements;
mod terms;
mod transitions;

use axum::Router;
use axum::routing::{get, post};
use serde::{Deserialize, Serialize};

use crate::engine::Engine;

/// The only currency that an account is kept in.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Currency {
    #[serde(rename = "USD")]
    Usd,
}

pub fn routes() -> Router<Engine> {
    let account = Router::new()
        .route("/", get(accounts::get).put(accounts::update))
        .route("/accounttransitions", get(transitions::list).post(transitions::create))
        .route("/accounttransitions/{token}", get(transitions::get))
        .route("/billingcycle", get(accounts::billing_cycle))
        .route("/cards", get(cards::list).post(cards::create))
        .route("/cards/{card_token}", get(cards::get))
        .route("/journalentries", get(entries::list))
        .route("/journalentries/{journal_entry_token}", get(entries::get))
        .route("/payments", get(payments::list).post(payments::create))
        .route("/payments/{payment_token}", get(payments::get))
        .route("/statements", get(statements::list))
        .route("/statements/{statement_summary_token}", get(statements::get))
        .route("/statements/{statement_summary_token}/interestcharges", get(statements::interest_charges))
        .route("/statements/{statement_summary_token}/journalentries", get(statements::entries))
        .route("/statements/{statement_summary_token}/yeartodate", get(statements::year_to_date));
    let credit = Router::new()
        .route("/accounts", get(accounts::list).post(accounts::create))
        .nest("/accounts/{account_token}", account);
    // Marqeta's documents put `/credit` before these routes, and its OpenAPI does not.
    credit
        .clone()
        .nest("/credit", credit)
        .route("/cardtransactions/{type}", post(card_events::create))
        .route("/simulations/cardtransactions/{type}", post(card_events::create))
        .route("/cardtransitions", post(cards::transition))
}
