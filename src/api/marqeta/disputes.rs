//! Disputes and their outcomes.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::records;
use super::records::{RecordQuery, Shown};
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::ignored;
use crate::api::http::paging::{NewestModified, Sorts};
use crate::api::http::query_values::List;
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, created};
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
    const SORTS: &[&str] = NewestModified::SORT_BY;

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
}

#[derive(Deserialize, JsonSchema)]
struct DisputesQuery {
    statuses: List<DisputeStatus>,
    ledger_entry_tokens: List<Token>,
}

impl RecordQuery for DisputesQuery {
    fn filter(self, _: &Account) -> Result<RecordFilter, ApiError> {
        Ok(RecordFilter {
            statuses: self.statuses.names(),
            tags: self.ledger_entry_tokens.names(),
            ..RecordFilter::default()
        })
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
        records::filtered_listing::<Dispute, DisputesQuery>("/disputes"),
        records::reading::<Dispute>("/disputes/{dispute_token}"),
        Route::post("/disputes/{dispute_token}/transitions", transition, "Resolve a dispute")
            .takes::<DisputeTransitionIn>()
            .makes::<DisputeTransition>(),
    ]
}

async fn create(submitter: Submitter, Path([account]): Path<1>, Json(body): Json<DisputeIn>) -> Reply {
    let new = NewDispute {
        entry_token: body.ledger_entry_token,
        amount: body.amount,
        category: body.category,
        notes: body.notes,
    };
    records::create::<Dispute>(submitter, account, body.token, Action::OpenDispute(Box::new(new))).await
}

async fn transition(
    submitter: Submitter,
    Path([account, dispute_token]): Path<2>,
    Json(body): Json<DisputeTransitionIn>,
) -> Reply {
    let asked =
        DisputeTransition { dispute_token, status: body.status, amount: body.amount, notes: body.notes };
    let action = Action::ResolveDispute(Box::new(asked));
    let (account, transition) =
        submitter.record::<DisputeTransition>(Some(account), body.token, action).await?;
    // Only a win can be for a part. Any other outcome is for the whole amount, whatever was sent.
    if body.amount.is_some() && body.amount != transition.amount {
        ignored::note("amount");
    }
    Ok(created(&records::show(&account, &transition)))
}
