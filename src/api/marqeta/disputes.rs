//! Disputes and their outcomes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::records;
use super::records::Shown;
use crate::api::http::extract::{Json, Path, Writer};
use crate::api::http::paging::NEWEST_MODIFIED;
use crate::api::http::query::Query;
use crate::api::http::route::{Parameter, Route};
use crate::api::{ApiError, Reply};
use crate::credit::commands::command::Action;
use crate::credit::model::account::Account;
use crate::credit::model::dispute::{Dispute, DisputeCategory, DisputeStatus, DisputeTransition, NewDispute};
use crate::credit::model::record::Record;
use crate::store::RecordFilter;
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::text::{Note, Token};

#[derive(Deserialize, JsonSchema)]
pub struct DisputeIn {
    token: Option<Token>,
    ledger_entry_token: Token,
    amount: Money,
    category: DisputeCategory,
    notes: Option<Note>,
}

#[derive(Deserialize, JsonSchema)]
pub struct DisputeTransitionIn {
    token: Option<Token>,
    status: DisputeStatus,
    amount: Option<Money>,
    notes: Option<Note>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct DisputeOut {
    ledger_entry_token: Token,
    amount: Money,
    category: DisputeCategory,
    status: DisputeStatus,
    notes: Option<Note>,
    resolved_at: Option<Timestamp>,
}

impl Shown for Dispute {
    const SORTS: &[&str] = NEWEST_MODIFIED;

    type Out = DisputeOut;

    fn show(dispute: &Record<Self>, _: &Token) -> DisputeOut {
        let NewDispute { entry_token, amount, category, notes } = dispute.asked.clone();
        DisputeOut {
            ledger_entry_token: entry_token,
            amount,
            category,
            status: dispute.status,
            notes,
            resolved_at: dispute.resolved_at,
        }
    }

    fn filter(query: &Query, _: &Account) -> Result<RecordFilter, ApiError> {
        let (statuses, tags) =
            (query.names::<DisputeStatus>("statuses")?, query.names::<Token>("ledger_entry_tokens")?);
        Ok(RecordFilter { statuses, tags, ..RecordFilter::default() })
    }
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct DisputeTransitionOut {
    dispute_token: Token,
    status: DisputeStatus,
    amount: Option<Money>,
    notes: Option<Note>,
}

impl Shown for DisputeTransition {
    type Out = DisputeTransitionOut;

    fn show(transition: &Record<Self>, _: &Token) -> DisputeTransitionOut {
        let Self { dispute_token, status, amount, notes } = transition.body.clone();
        DisputeTransitionOut { dispute_token, status, amount, notes }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/disputes", create, "Dispute a purchase").takes::<DisputeIn>().makes::<Dispute>(),
        records::listing::<Dispute>("/disputes").with([
            Parameter::list::<DisputeStatus>("statuses"),
            Parameter::list::<Token>("ledger_entry_tokens"),
        ]),
        records::reading::<Dispute>("/disputes/{dispute_token}"),
        Route::post("/disputes/{dispute_token}/transitions", transition, "Resolve a dispute")
            .takes::<DisputeTransitionIn>()
            .makes::<DisputeTransition>(),
    ]
}

async fn create(writer: Writer, Path([account]): Path<1>, Json(body): Json<DisputeIn>) -> Reply {
    let new = NewDispute {
        entry_token: body.ledger_entry_token,
        amount: body.amount,
        category: body.category,
        notes: body.notes,
    };
    records::create::<Dispute>(writer, account, body.token, Action::OpenDispute(Box::new(new))).await
}

async fn transition(
    writer: Writer,
    Path([account, dispute_token]): Path<2>,
    Json(body): Json<DisputeTransitionIn>,
) -> Reply {
    let asked =
        DisputeTransition { dispute_token, status: body.status, amount: body.amount, notes: body.notes };
    records::create::<DisputeTransition>(writer, account, body.token, Action::ResolveDispute(Box::new(asked)))
        .await
}
