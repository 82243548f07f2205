//! Webull's brokerage journals of cash and of positions, and its JOURNAL event.

use std::collections::BTreeSet;

use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::alpaca::{execute_for_journals, plain, recipient, stored_id};
use super::http::extract::{Json, Submitter};
use super::http::ignored;
use super::http::route::{Route, section};
use super::{ApiError, Reply, ok};
use crate::api::http::query::Params;
use crate::api::http::query_values::Optional;
use crate::brokerage::account::Asset;
use crate::brokerage::command::{BrokerageCommand, BrokerageOutcome};
use crate::brokerage::journal::{
    BrokerageJournal, ClientRequest, JournalStatus, JournalType, NewJournal, Transmitter,
};
use crate::brokerage::quantity::{Quantity, Symbol};
use crate::engine::Engine;
use crate::store::{Answer, ClaimKey};
use crate::values::clock::Timestamp;
use crate::values::ledger::LedgerId;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::Token;
use crate::webhooks::outbox_event::{OutboxEvent, Topic};

const REQUEST_ID_CHARS_MAX: usize = 32;
/// A position is known by its symbol alone, so all are of one instrument type and one market.
const INSTRUMENT_TYPE: &str = "EQUITY";
const MARKET: &str = "US";

#[derive(Deserialize, JsonSchema)]
struct BrokerageJournalIn {
    from_account: Token,
    to_account: Token,
    client_request_id: Token,
    amount: Option<Money>,
    currency: Option<Token>,
    /// Must be EQUITY.
    instrument_type: Option<Token>,
    /// Must be US.
    market: Option<Token>,
    symbol: Option<Symbol>,
    quantity: Option<Quantity>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "WebullJournal")]
struct BrokerageJournalOut<'a> {
    from_account: &'a Token,
    to_account: &'a Token,
    client_request_id: Option<&'a Token>,
    journal_id: &'a Token,
    journal_type: &'static str,
    amount: Option<String>,
    currency: Option<&'static str>,
    instrument_type: Option<&'a str>,
    market: Option<&'a str>,
    symbol: Option<&'a Symbol>,
    quantity: Option<String>,
    status: &'static str,
    reason: Option<&'a str>,
    biz_type: &'static str,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "WebullEvent")]
struct EventOut<'a> {
    id: String,
    event_type: &'static str,
    timestamp: Timestamp,
    payload: BrokerageJournalOut<'a>,
}

#[derive(Deserialize, JsonSchema)]
struct DetailQuery {
    #[schemars(extend("x-required" = true))]
    account_id: Optional<Token>,
    #[schemars(extend("x-required" = true))]
    client_request_id: Optional<Token>,
}

pub fn routes() -> Vec<Route> {
    let of_type = |(name, kind)| {
        let create = move |engine, submitter, body| create(engine, submitter, body, kind);
        let detail = move |engine, query| detail(engine, query, kind);
        section(
            "Webull",
            &format!("/openapi/broker/journal/{name}"),
            [
                Route::post("/create", create, &format!("Create a {name} journal"))
                    .takes::<BrokerageJournalIn>()
                    .gives::<BrokerageJournalOut>(),
                Route::get("/detail", detail, &format!("Get a {name} journal"))
                    .gives::<BrokerageJournalOut>(),
            ],
        )
    };
    let mut routes = [("cash", JournalType::Jnlc), ("position", JournalType::Jnls)].map(of_type).concat();
    // Both types of journal send the same event, so one route describes it.
    routes[0] = routes[0].clone().announced_as::<EventOut>(Topic::Journals);
    routes
}

impl BrokerageJournalIn {
    /// Gives what is to be moved, and names the fields that belong to the other type of journal.
    fn asset(&self, kind: JournalType) -> Result<Asset, ApiError> {
        let required = |field| move || ApiError::invalid(field, "is required");
        if kind == JournalType::Jnlc {
            let of_shares = [
                ("instrument_type", self.instrument_type.is_some()),
                ("market", self.market.is_some()),
                ("symbol", self.symbol.is_some()),
                ("quantity", self.quantity.is_some()),
            ];
            of_shares.iter().filter(|(_, is_given)| *is_given).for_each(|(name, _)| ignored::note(name));
            return Ok(Asset::Cash(self.amount.ok_or_else(required("amount"))?));
        }
        if self.amount.is_some() {
            ignored::note("amount");
        }
        for (field, given, only) in
            [("instrument_type", &self.instrument_type, INSTRUMENT_TYPE), ("market", &self.market, MARKET)]
        {
            if given.as_ref().is_some_and(|given| !given.as_str().eq_ignore_ascii_case(only)) {
                return Err(ApiError::invalid(field, format!("must be {only}")));
            }
        }
        let quantity = self.quantity.filter(|it| it.0 > 0);
        let quantity = quantity.ok_or_else(|| ApiError::invalid("quantity", "must be more than zero"))?;
        Ok(Asset::Shares(self.symbol.clone().ok_or_else(required("symbol"))?, quantity))
    }
}

impl<'a> BrokerageJournalOut<'a> {
    fn new(journal: &'a BrokerageJournal, status: JournalStatus) -> Self {
        let asked = &journal.asked;
        let request = asked.client_request.as_ref();
        let (journal_type, biz_type, amount, quantity) = match asked.asset {
            Asset::Cash(amount) => ("CASH", "CASH_JOURNAL", Some(plain(amount)), None),
            Asset::Shares(_, quantity) => ("POSITION", "POSITION_JOURNAL", None, Some(plain(quantity))),
        };
        // A brokerage journal made through Alpaca's API names no market, and is always of US equities.
        let of_shares =
            |given: Option<&'a Token>, usual| quantity.as_ref().map(|_| given.map_or(usual, Token::as_str));
        Self {
            from_account: &asked.from,
            to_account: &asked.to,
            client_request_id: request.map(|request| &request.id),
            journal_id: &journal.token,
            journal_type,
            currency: amount.as_ref().map(|_| "USD"),
            amount,
            instrument_type: of_shares(request.and_then(|it| it.instrument_type.as_ref()), INSTRUMENT_TYPE),
            market: of_shares(request.and_then(|it| it.market.as_ref()), MARKET),
            symbol: asked.asset.symbol(),
            quantity,
            status: match status {
                JournalStatus::Queued | JournalStatus::SentToClearing | JournalStatus::Pending => "SUBMITTED",
                JournalStatus::Executed => "COMPLETED",
                JournalStatus::Canceled | JournalStatus::Deleted => "CANCELED",
                JournalStatus::Rejected => "REJECTED",
                JournalStatus::Refused => "FAILED",
            },
            reason: journal.reason.as_deref().filter(|_| status != JournalStatus::Executed),
            biz_type,
        }
    }
}

/// Shows the brokerage journal with the status that it reached in this event, not its latest one.
pub fn event<'a>(
    journal: &'a BrokerageJournal,
    status: JournalStatus,
    outbox_event: &OutboxEvent,
) -> impl Serialize + 'a {
    let id = LedgerId::Event(outbox_event.position).token();
    EventOut {
        id: format!("event_{id}"),
        event_type: "JOURNAL",
        timestamp: outbox_event.created_at,
        payload: BrokerageJournalOut::new(journal, status),
    }
}

async fn create(
    State(engine): State<Engine>,
    submitter: Submitter,
    Json(body): Json<BrokerageJournalIn>,
    kind: JournalType,
) -> Reply {
    if body.client_request_id.as_str().chars().count() > REQUEST_ID_CHARS_MAX {
        return Err(ApiError::invalid(
            "client_request_id",
            format!("must be at most {REQUEST_ID_CHARS_MAX} characters"),
        ));
    } else if body.currency.as_ref().is_some_and(|currency| currency.as_str() != "USD") {
        return Err(ApiError::invalid("currency", "must be USD"));
    }
    let asset = body.asset(kind)?;
    let client_request = Some(ClientRequest {
        id: body.client_request_id,
        instrument_type: body.instrument_type,
        market: body.market,
    });
    let to = recipient(&engine, body.to_account).await?;
    let new = NewJournal {
        from: stored_id(body.from_account),
        to,
        asset,
        price: None,
        description: None,
        transmitter: Transmitter::default(),
        client_request,
    };
    let journal = execute_for_journals(submitter, BrokerageCommand::Create(vec![new]))
        .await?
        .pop()
        .ok_or_else(|| ApiError::internal("the command returned no brokerage journal"))?;
    Ok(ok(&BrokerageJournalOut::new(&journal, journal.status)))
}

async fn detail(
    State(engine): State<Engine>,
    Params(query): Params<DetailQuery>,
    kind: JournalType,
) -> Reply {
    let sender =
        query.account_id.0.map(stored_id).ok_or_else(|| ApiError::invalid("account_id", "is required"))?;
    let id =
        query.client_request_id.0.ok_or_else(|| ApiError::invalid("client_request_id", "is required"))?;
    let first = match engine.store().first_answer(ClaimKey::ClientRequest(sender, id.clone())).await? {
        Some(Answer::Brokerage(BrokerageOutcome::Journals(journals))) => {
            journals.into_iter().map(|journal| journal.token).collect()
        }
        _ => BTreeSet::new(),
    };
    let journal =
        engine.store().journals_named(&first).await?.pop().filter(|journal| journal.journal_type() == kind);
    let journal = journal.ok_or(Refusal::unknown_id("client_request_id", id))?;
    Ok(ok(&BrokerageJournalOut::new(&journal, journal.status)))
}
