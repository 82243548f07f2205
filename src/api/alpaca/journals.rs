//! Brokerage journals: creating them singly or in batches, listing them, and deciding pending ones.

use std::str::FromStr;

use axum::extract::State;
use axum::http::{Method, StatusCode};
use axum::response::IntoResponse;
use chrono::NaiveDate;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::{asset, plain, stored_id};
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::ignored;
use crate::api::http::query::Params;
use crate::api::http::query_values::{DateOrTime, Number, Optional, span};
use crate::api::http::route::Route;
use crate::api::http::schemas::one_of;
use crate::api::{ApiError, Reply, ok};
use crate::brokerage::account::Asset;
use crate::brokerage::command::{BrokerageCommand, BrokerageOutcome, Decision};
use crate::brokerage::journal::{
    BrokerageJournal, Description, JournalStatus, JournalType, MARKET_ZONE, NewJournal, Transmitter,
};
use crate::brokerage::quantity::{Quantity, Symbol};
use crate::credit::model::record::Kind;
use crate::engine::Engine;
use crate::limits::{BATCH_ENTRIES_MAX, JOURNAL_PAGE_ITEMS_MAX};
use crate::store::{JournalFilter, Paging};
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::ledger::LedgerId;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};

const KEY_CHARS_MAX: usize = 128;
/// Alpaca gives this status to a journal that its staff amended by hand, which no journal here can be.
const CORRECTED: &str = "correct";
const STATUSES: [&str; 9] = [
    "queued",
    "sent_to_clearing",
    "pending",
    "executed",
    "rejected",
    "canceled",
    "refused",
    "deleted",
    CORRECTED,
];

#[derive(Deserialize, JsonSchema)]
enum Dollars {
    #[serde(rename = "USD", alias = "usd")]
    Usd,
}

/// A brokerage journal, alone or as one entry of a batch. Alpaca uses the same names for both.
#[derive(Deserialize, JsonSchema)]
pub struct BrokerageJournalIn {
    entry_type: Option<JournalType>,
    from_account: Option<Token>,
    to_account: Option<Token>,
    amount: Option<Money>,
    symbol: Option<Symbol>,
    qty: Option<Quantity>,
    price: Option<Quantity>,
    description: Option<Description>,
    transmitter_name: Option<Text>,
    transmitter_account_number: Option<Text>,
    transmitter_address: Option<Text>,
    transmitter_financial_institution: Option<Text>,
    transmitter_timestamp: Option<Timestamp>,
    #[serde(rename = "currency")]
    _currency: Option<Dollars>,
}

#[derive(Deserialize, JsonSchema)]
pub struct BatchIn {
    entry_type: JournalType,
    from_account: Option<Token>,
    to_account: Option<Token>,
    description: Option<Description>,
    entries: Vec<BrokerageJournalIn>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "JournalOut")]
struct BrokerageJournalOut<'a> {
    id: &'a Token,
    entry_type: JournalType,
    from_account: &'a Token,
    to_account: &'a Token,
    status: JournalStatus,
    net_amount: Option<String>,
    currency: &'static str,
    symbol: Option<&'a Symbol>,
    qty: Option<String>,
    price: Option<String>,
    description: &'a str,
    settle_date: Option<NaiveDate>,
    system_date: Option<NaiveDate>,
    #[serde(flatten)]
    transmitter: &'a Transmitter,
    created_at: Timestamp,
    error_message: Option<&'static str>,
}

impl BrokerageJournalIn {
    /// Names the fields of a batch's entry that the batch overrides or has no use for.
    fn note_unused(&self, index: usize, batch: &BatchIn) {
        let differs =
            |own: &Option<Token>, shared: &Option<Token>| own.is_some() && shared.is_some() && own != shared;
        for (name, is_unused) in [
            ("entry_type", self.entry_type.is_some_and(|own| own != batch.entry_type)),
            ("from_account", differs(&self.from_account, &batch.from_account)),
            ("to_account", differs(&self.to_account, &batch.to_account)),
            ("price", self.price.is_some()),
        ] {
            if is_unused {
                ignored::note(&format!("entries[{index}].{name}"));
            }
        }
    }

    fn journal(self, entry_type: Option<JournalType>) -> Result<NewJournal, ApiError> {
        let asset = asset(self.amount, self.symbol, self.qty)?;
        let required = |field| move || ApiError::invalid(field, "is required");
        if asset.symbol().is_some() != (entry_type.ok_or_else(required("entry_type"))? == JournalType::Jnls) {
            return Err(ApiError::invalid(
                "entry_type",
                "must be JNLC with an amount, or JNLS with a symbol and qty",
            ));
        }
        Ok(NewJournal {
            from: stored_id(self.from_account.ok_or_else(required("from_account"))?),
            to: self.to_account.ok_or_else(required("to_account"))?,
            price: asset.symbol().and(self.price),
            asset,
            description: self.description,
            transmitter: Transmitter {
                transmitter_name: self.transmitter_name,
                transmitter_account_number: self.transmitter_account_number,
                transmitter_address: self.transmitter_address,
                transmitter_financial_institution: self.transmitter_financial_institution,
                transmitter_timestamp: self.transmitter_timestamp,
            },
            client_request: None,
        })
    }
}

impl<'a> From<&'a BrokerageJournal> for BrokerageJournalOut<'a> {
    fn from(journal: &'a BrokerageJournal) -> Self {
        let asked = &journal.asked;
        let (net_amount, qty) = match asked.asset {
            Asset::Cash(amount) => (Some(plain(amount)), None),
            Asset::Shares(_, quantity) => (None, Some(plain(quantity))),
        };
        Self {
            id: &journal.token,
            entry_type: journal.journal_type(),
            from_account: &asked.from,
            to_account: &asked.to,
            status: journal.status,
            net_amount,
            currency: "USD",
            symbol: asked.asset.symbol(),
            qty,
            price: asked.price.map(plain),
            description: asked.description.as_ref().map_or("", Description::as_str),
            settle_date: journal.executed_on,
            system_date: journal.executed_on,
            transmitter: &asked.transmitter,
            created_at: journal.created_at,
            error_message: None,
        }
    }
}

#[derive(Deserialize, JsonSchema)]
struct BrokerageJournalsQuery {
    after: Optional<DateOrTime>,
    before: Optional<DateOrTime>,
    from_account: Optional<Token>,
    to_account: Optional<Token>,
    /// Any letter case is accepted.
    #[schemars(schema_with = "statuses")]
    status: Optional<String>,
    /// Any letter case is accepted.
    #[schemars(with = "JournalType")]
    entry_type: Optional<String>,
    limit: Optional<Number<1, JOURNAL_PAGE_ITEMS_MAX>>,
}

fn statuses(_: &mut SchemaGenerator) -> Schema {
    one_of(STATUSES)
}

pub fn routes() -> Vec<Route> {
    const ONE: &str = "/v1/journals/{journal_id}";
    let batch = |path, summary| {
        Route::post(path, create_batch, summary)
            .in_batches()
            .takes::<BatchIn>()
            .gives::<Vec<BrokerageJournalOut>>()
    };
    let deciding = |path, decision, summary| {
        Route::post(path, move |submitter, path| decide(submitter, path, decision), summary)
            .gives::<BrokerageJournalOut>()
            .under(ONE)
    };
    vec![
        Route::post("/v1/journals", create, "Create a journal")
            .takes::<BrokerageJournalIn>()
            .gives::<BrokerageJournalOut>(),
        Route::get("/v1/journals", list, "List journals").gives::<Vec<BrokerageJournalOut>>(),
        batch("/v1/journals/batch", "Create journals from one account to many"),
        batch("/v1/journals/reverse_batch", "Create journals from many accounts to one"),
        Route::get(ONE, get, "Get a journal").gives::<BrokerageJournalOut>(),
        Route {
            status: StatusCode::NO_CONTENT,
            ..Route::new(Method::DELETE, ONE, cancel, "Cancel a pending journal")
        },
        deciding("/approve", Decision::Approve, "Approve a pending journal"),
        deciding("/reject", Decision::Reject, "Reject a pending journal"),
        deciding("/reverse", Decision::Reverse, "Reverse an executed journal"),
    ]
}

/// Gives the token of the account that `name` stands for, which may be a UUID in capitals or a credit account's
/// `ledger_account_id`. A credit account's token is its owner's choice, so an exact match comes first.
pub async fn recipient(engine: &Engine, name: Token) -> Result<Token, ApiError> {
    let id = stored_id(name.clone());
    if id == name && LedgerId::parse(&name).is_none() {
        return Ok(name);
    }
    Ok(engine.store().account_by_any_name(&name).await?.map_or(id, |account| account.token))
}

pub async fn execute_for_journals(
    submitter: Submitter,
    command: BrokerageCommand,
) -> Result<Vec<BrokerageJournal>, ApiError> {
    if submitter.idempotency_key.as_ref().is_some_and(|key| key.as_str().len() > KEY_CHARS_MAX) {
        return Err(ApiError::invalid(
            "Idempotency-Key",
            format!("must be at most {KEY_CHARS_MAX} characters"),
        ));
    }
    if let BrokerageOutcome::Journals(journals) = submitter.journal(command).await? {
        Ok(journals)
    } else {
        Err(ApiError::internal("a command on brokerage journals returned an account"))
    }
}

fn only(journals: &[BrokerageJournal]) -> Reply {
    Ok(ok(&BrokerageJournalOut::from(
        journals.first().ok_or_else(|| ApiError::internal("the command returned no brokerage journal"))?,
    )))
}

async fn create(
    State(engine): State<Engine>,
    submitter: Submitter,
    Json(body): Json<BrokerageJournalIn>,
) -> Reply {
    if body.price.is_some() && body.symbol.is_none() {
        ignored::note("price");
    }
    let entry_type = body.entry_type;
    let new = body.journal(entry_type)?;
    let to = recipient(&engine, new.to.clone()).await?;
    let command = BrokerageCommand::Create(vec![NewJournal { to, ..new }]);
    only(&execute_for_journals(submitter, command).await?)
}

/// A batch names the one sender or the one recipient, and each of its entries names the other party.
async fn create_batch(
    State(engine): State<Engine>,
    submitter: Submitter,
    Json(batch): Json<BatchIn>,
) -> Reply {
    if !(1..=BATCH_ENTRIES_MAX).contains(&batch.entries.len()) {
        return Err(ApiError::invalid("entries", format!("must have 1 to {BATCH_ENTRIES_MAX} items")));
    } else if batch.entry_type != JournalType::Jnlc {
        return Err(ApiError::invalid("entry_type", "must be JNLC in a batch"));
    } else if batch.from_account.is_some() == batch.to_account.is_some() {
        return Err(ApiError::invalid(
            "from_account",
            "is required in a batch, and to_account in a reverse batch, but not both",
        ));
    }
    batch.entries.iter().enumerate().for_each(|(index, entry)| entry.note_unused(index, &batch));
    let mut journals = Vec::new();
    for (index, entry) in batch.entries.into_iter().enumerate() {
        let from_account = batch.from_account.clone().or(entry.from_account);
        let to_account = batch.to_account.clone().or(entry.to_account);
        let entry = BrokerageJournalIn {
            from_account,
            to_account,
            description: entry.description.or_else(|| batch.description.clone()),
            ..entry
        };
        let new =
            entry.journal(Some(batch.entry_type)).map_err(|error| error.at(format!("entries[{index}]")))?;
        journals.push(NewJournal { to: recipient(&engine, new.to.clone()).await?, ..new });
    }
    let journals = execute_for_journals(submitter, BrokerageCommand::Create(journals)).await?;
    Ok(ok(&journals
        .iter()
        .map(|journal| BrokerageJournalOut { error_message: Some(""), ..journal.into() })
        .collect::<Vec<_>>()))
}

async fn decide(submitter: Submitter, Path([journal]): Path<1>, decision: Decision) -> Reply {
    only(&execute_for_journals(submitter, BrokerageCommand::Decide(stored_id(journal), decision)).await?)
}

async fn cancel(submitter: Submitter, path: Path<1>) -> Reply {
    decide(submitter, path, Decision::Cancel).await.map(|_| StatusCode::NO_CONTENT.into_response())
}

async fn get(State(engine): State<Engine>, Path([token]): Path<1>) -> Reply {
    let token = stored_id(token);
    only(&[engine.store().journal(&token).await?.ok_or(Refusal::unknown_id("journal_id", token))?])
}

async fn list(State(engine): State<Engine>, Params(query): Params<BrokerageJournalsQuery>) -> Reply {
    let is_corrected =
        query.status.0.as_deref().is_some_and(|text| bare(text).eq_ignore_ascii_case(CORRECTED));
    let filter = JournalFilter {
        created: span!(query, after, before, MARKET_ZONE)?,
        status: any_case(
            query.status.0.filter(|_| !is_corrected),
            "status",
            &format!("one of {}", STATUSES.join(", ")),
        )?,
        journal_type: any_case(query.entry_type.0, "entry_type", "JNLC or JNLS")?,
        from: party(&engine, query.from_account.0).await?,
        to: party(&engine, query.to_account.0).await?,
    };
    if is_corrected {
        return Ok(ok(&Vec::<BrokerageJournalOut>::new()));
    }
    let count = query.limit.or(JOURNAL_PAGE_ITEMS_MAX);
    let page = engine.store().journals(&filter, Paging { descending: true, ..Paging::first(count) }).await?;
    Ok(ok(&page.items.iter().map(BrokerageJournalOut::from).collect::<Vec<_>>()))
}

/// alpaca-py can send an enum as `JournalStatus.EXECUTED`.
fn bare(text: &str) -> &str {
    text.rsplit_once('.').map_or(text, |(_, value)| value)
}

fn any_case<T: FromStr>(given: Option<String>, name: &str, allowed: &str) -> Result<Option<T>, ApiError> {
    given
        .map(|text| bare(&text).parse().map_err(|_| ApiError::invalid(name, format!("must be {allowed}"))))
        .transpose()
}

/// Finds the account that a filter names. An unknown one gets an unused id, so that nothing matches.
async fn party(engine: &Engine, token: Option<Token>) -> Result<Option<AccountId>, ApiError> {
    let Some(token) = token else { return Ok(None) };
    let token = recipient(engine, token).await?;
    Ok(Some(match engine.store().owner(Kind::CashAccount, &token).await? {
        Some(located) => located.account,
        None => engine.store().account_by_any_name(&token).await?.map_or(AccountId(0), |account| account.id),
    }))
}
