//! Marqeta's credit events, and the routes that send one again.

use std::sync::Arc;

use serde_json::value::RawValue;
use serde_json::{Map, Value};
use std::collections::BTreeMap;

use axum::extract::State;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::Currency;
use super::changes::AccountChangeOut;
use super::details;
use super::details::DetailOut;
use super::entries::{EntryOut, Expansion, View};
use super::statements::StatementOut;
use super::transactions::{TransactionOut, state_name};
use crate::api::http::extract::Path;
use crate::api::payloads::raw;
use crate::api::{ApiError, Reply, ok};
use crate::credit::model::change::Change;
use crate::credit::model::entry_type::{EntryType, Group};
use crate::credit::model::event::EventKind;
use crate::credit::model::transaction::{DeclineReason, Transaction, TransactionState};
use crate::delivery::Dispatcher;
use crate::engine::Engine;
use crate::store::{DetailedEntry, Subjects};
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};
use crate::webhooks::outbox_event::{OutboxEvent, Subject, Topic};

/// An outcome of a card event or payment that makes no journal entry, such as a decline.
/// It has the shape of an entry, with a blank token, id and times.
#[skip_serializing_none]
#[derive(Serialize)]
struct NoticeOut<'a> {
    #[serde(flatten)]
    blank: BTreeMap<&'static str, &'static str>,
    status: &'static str,
    /// The pending entry, or for a decline, the transaction that it followed.
    related_token: Option<&'a Token>,
    account_token: &'a Token,
    card_token: Option<&'a str>,
    user_token: &'a Token,
    group: Group,
    r#type: EntryType,
    amount: Money,
    currency_code: Currency,
    memo: Option<&'a Text>,
    detail_token: &'a Token,
    detail_object: Option<DetailOut>,
}

/// Writes an event's payload, or gives `None` if the resource that it names is missing.
pub fn event(
    subjects: &Subjects,
    topic: Topic,
    kind: EventKind,
    outbox_event: &OutboxEvent,
) -> Option<Box<RawValue>> {
    let account = subjects.accounts.get(&outbox_event.account)?;
    let account_token = &account.token;
    let view = if topic == Topic::CreditLedgerEntries { View::Ledger } else { View::Journal };
    let blank = ["token", "id", "request_time", "impact_time", "created_time"]
        .into_iter()
        .map(|field| (field, ""))
        .collect();
    let record = subjects.records.get(&(kind.names(), outbox_event.token.clone()));
    Some(match kind {
        EventKind::JournalEntry => raw(&EntryOut::new(
            view,
            account_token,
            subjects.entries.get(&outbox_event.token)?,
            Expansion::ALL,
        )),
        EventKind::Cleared | EventKind::Failed => {
            let DetailedEntry { entry, record, .. } = subjects.entries.get(&outbox_event.token)?;
            raw(&NoticeOut {
                blank,
                status: if kind == EventKind::Cleared { "CLEARED" } else { "ERROR" },
                related_token: Some(&entry.token),
                account_token,
                card_token: view.card_token(entry.card_token.as_ref()),
                user_token: &entry.user_token,
                group: view.group(entry.group),
                r#type: entry.entry_type,
                amount: entry.amount,
                currency_code: Currency::Usd,
                memo: Some(&entry.memo),
                detail_token: &entry.detail_token,
                detail_object: details::of(account_token, entry, record.as_ref()),
            })
        }
        EventKind::Declined => {
            let declined = as_declined(record?.typed::<Transaction>()?.body);
            raw(&NoticeOut {
                blank,
                status: state_name(declined.state),
                related_token: declined.detail.preceding.as_ref(),
                account_token,
                card_token: Some(declined.card_token.as_str()),
                user_token: &declined.user_token,
                group: declined.entry_type.usual_group(),
                r#type: declined.entry_type,
                amount: declined.amount,
                currency_code: Currency::Usd,
                memo: declined.detail.merchant.as_ref().and_then(|merchant| merchant.name.as_ref()),
                detail_token: &declined.token,
                detail_object: Some(Box::new(TransactionOut::new(account_token, declined.clone()))),
            })
        }
        EventKind::Statement => {
            raw(&StatementOut::new(account_token, subjects.statements.get(&outbox_event.token)?))
        }
        EventKind::AccountChange => {
            raw(&AccountChangeOut::new(account, &record?.typed::<Change>()?, &subjects.index_rates))
        }
        EventKind::AccountTransition
        | EventKind::PaymentTransition
        | EventKind::DelinquencyTransition
        | EventKind::CardTransition => raw(&details::of_record(account_token, record?)?),
    })
}

/// The event of a decline stays a decline after a processor's approval has overridden it. The record then has
/// no reason, so the event shows the general one.
fn as_declined(transaction: Transaction) -> Transaction {
    match transaction.state {
        TransactionState::Declined(_) => transaction,
        _ => Transaction { state: TransactionState::Declined(DeclineReason::ByProcessor), ..transaction },
    }
}

pub const RESENDABLE: [(&str, Topic, EventKind); 9] = [
    ("journalentry", Topic::CreditJournalEntries, EventKind::JournalEntry),
    ("transaction", Topic::CreditJournalEntries, EventKind::JournalEntry),
    ("ledgerentry", Topic::CreditLedgerEntries, EventKind::JournalEntry),
    ("accountstatement", Topic::CreditAccountStatements, EventKind::Statement),
    ("accounttransition", Topic::CreditAccountTransitions, EventKind::AccountTransition),
    ("paymenttransition", Topic::CreditPaymentTransitions, EventKind::PaymentTransition),
    ("delinquencytransition", Topic::CreditDelinquencyTransitions, EventKind::DelinquencyTransition),
    ("accountchange", Topic::CreditAccountChanges, EventKind::AccountChange),
    ("cardtransition", Topic::CardTransitions, EventKind::CardTransition),
];

pub async fn resend(
    State(engine): State<Engine>,
    State(dispatcher): State<Arc<Dispatcher>>,
    Path([event_type, token]): Path<2>,
) -> Reply {
    resend_to(&engine, &dispatcher, None, &event_type, token).await
}

pub async fn resend_to_one(
    State(engine): State<Engine>,
    State(dispatcher): State<Arc<Dispatcher>>,
    Path([webhook, event_type, token]): Path<3>,
) -> Reply {
    resend_to(&engine, &dispatcher, Some(&webhook), &event_type, token).await
}

async fn resend_to(
    engine: &Engine,
    dispatcher: &Dispatcher,
    only: Option<&Token>,
    event_type: &Token,
    token: Token,
) -> Reply {
    let unknown = || {
        ApiError::invalid(
            "event_type",
            format!("must be one of {}", RESENDABLE.map(|(name, ..)| name).join(", ")),
        )
    };
    let (_, topic, kind) =
        RESENDABLE.into_iter().find(|(name, ..)| *name == event_type.as_str()).ok_or_else(unknown)?;
    let located = engine
        .store()
        .owner(kind.names(), &token)
        .await?
        .ok_or_else(|| Refusal::not_found("resource_token", kind.names(), &token))?;
    let kind = if kind == EventKind::JournalEntry && located.position.is_none() {
        EventKind::Declined
    } else {
        kind
    };
    let event = OutboxEvent {
        position: 0,
        account: located.account,
        subject: Subject::Card(kind),
        token,
        created_at: engine.store().now().await?,
    };
    let delivered = dispatcher.resend(only, topic, event).await?;
    // Marqeta answers with the event itself. Its fields stand beside the body that the endpoints get.
    let mut reply: Map<String, Value> = serde_json::from_str(&delivered).map_err(ApiError::internal)?;
    let own_fields = reply.values().next().and_then(|events| events[0].as_object()).cloned();
    reply.extend(own_fields.unwrap_or_default());
    Ok(ok(&reply))
}
