//! Marqeta's credit API. `XIn` types are request bodies, and `XOut` types replies.

mod accounts;
mod adjustments;
mod autopay;
mod balances;
mod card_events;
mod cards;
mod config;
mod delinquency;
mod details;
mod disputes;
mod entries;
mod events;
mod fees;
mod files;
mod interest;
mod payments;
mod products;
mod records;
mod refunds;
mod rewards;
mod statements;
mod transfers;
mod transitions;
mod usages;
mod webhooks;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::routing::{get, post};
use serde::{Deserialize, Serialize};

pub use self::accounts::opening;
pub use self::events::event;
pub use self::files::download;
pub use self::products::Products;
use crate::credit::account::AccountTransition;
use crate::credit::adjustment::Adjustment;
use crate::credit::autopay::{PaymentSchedule, ScheduleTransition};
use crate::credit::card::Card;
use crate::credit::delinquency::DelinquencyTransition;
use crate::credit::dispute::Dispute;
use crate::credit::fee::Fee;
use crate::credit::payment::Payment;
use crate::credit::refund::{Refund, RefundTransition};
use crate::credit::transfer::BalanceTransfer;
use crate::engine::Engine;
use crate::limits::BATCH_BYTES_MAX;

/// The only currency that an account is kept in.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Currency {
    #[serde(rename = "USD")]
    Usd,
}

pub fn routes() -> Router<Engine> {
    let credit = Router::new()
        .route("/accounts", get(accounts::list).post(accounts::create))
        .nest("/accounts/{account_token}", account_routes())
        .route("/indexrates", get(usages::index_rates).post(usages::record_index_rate))
        .merge(webhooks::routes());
    // Marqeta's documents put `/credit` before these routes, and its OpenAPI does not.
    credit
        .clone()
        .nest("/credit", credit)
        .route("/cardtransactions/batch", post(files::import).layer(DefaultBodyLimit::max(BATCH_BYTES_MAX)))
        .route("/cardtransactions/{type}", post(card_events::create))
        .route("/simulations/cardtransactions/{type}", post(card_events::create))
        .route("/cardtransitions", post(cards::transition))
}

fn account_routes() -> Router<Engine> {
    use records::{get as one, get_child, list, list_children};
    let statement = Router::new()
        .route("/", get(statements::get))
        .route("/files", get(files::of_statement))
        .route("/interestcharges", get(interest::charges))
        .route("/interestcharges/days", get(interest::days))
        .route("/journalentries", get(statements::journal_entries))
        .route("/ledgerentries", get(statements::ledger_entries))
        .route("/paymentinfo", get(statements::payment_info))
        .route("/rewards", get(statements::rewards))
        .route("/yeartodate", get(statements::year_to_date));
    let schedule = Router::new()
        .route("/", get(one::<PaymentSchedule>))
        .route(
            "/transitions",
            get(list_children::<PaymentSchedule, ScheduleTransition>).post(autopay::transition),
        )
        .route("/transitions/{token}", get(get_child::<ScheduleTransition>));
    Router::new()
        .route("/", get(accounts::get).put(accounts::update))
        .route("/accounttransitions", get(list::<AccountTransition>).post(transitions::create))
        .route("/accounttransitions/{token}", get(one::<AccountTransition>))
        .route("/adjustments", get(list::<Adjustment>).post(adjustments::create))
        .route("/adjustments/{adjustment_token}", get(one::<Adjustment>))
        .route("/balances", get(balances::at))
        .route("/balancetransfers", get(list::<BalanceTransfer>).post(transfers::create))
        .route("/balancetransfers/{token}", get(one::<BalanceTransfer>))
        .route("/billingcycle", get(accounts::billing_cycle))
        .route("/cards", get(list::<Card>).post(cards::create))
        .route("/cards/{card_token}", get(one::<Card>))
        .route("/creditbalancerefunds", post(refunds::create_for_credit_balance))
        .route("/delinquencystate", get(delinquency::state))
        .route("/delinquencystate/transitions", get(list::<DelinquencyTransition>))
        .route(
            "/delinquencystate/transitions/{delinquency_transition_token}",
            get(one::<DelinquencyTransition>),
        )
        .route("/disputes", get(list::<Dispute>).post(disputes::create))
        .route("/disputes/{dispute_token}", get(one::<Dispute>))
        .route("/disputes/{dispute_token}/transitions", post(disputes::transition))
        .route("/fees", get(list::<Fee>).post(fees::create))
        .route("/fees/{fee_token}", get(one::<Fee>))
        .route("/journalentries", get(entries::list_journal))
        .route("/journalentries/{journal_entry_token}", get(entries::get_journal))
        .route("/ledgerentries", get(entries::list_ledger))
        .route("/ledgerentries/{ledger_entry_token}", get(entries::get_ledger))
        .route("/payments", get(list::<Payment>).post(payments::create))
        .route("/payments/{payment_token}", get(one::<Payment>))
        .route("/payments/{payment_token}/releasehold", post(payments::release_hold))
        .route("/payments/{payment_token}/transitions", post(payments::transition))
        .route("/paymentschedules", get(list::<PaymentSchedule>).post(autopay::create))
        .nest("/paymentschedules/{payment_schedule_token}", schedule)
        .route("/payoff", get(balances::payoff))
        .route("/periodicfeeschedules", get(fees::periodic_schedules))
        .route("/refunds", get(list::<Refund>).post(refunds::create))
        .route("/refunds/{refund_token}", get(one::<Refund>))
        .route(
            "/refunds/{refund_token}/transitions",
            get(list_children::<Refund, RefundTransition>).post(refunds::transition),
        )
        .route("/rewards", post(rewards::create))
        .route("/statements", get(statements::list))
        .route("/statements/files", get(files::list))
        .nest("/statements/{statement_summary_token}", statement)
}
