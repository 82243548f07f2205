//! Journal entries with their filters, and Marqeta's older view of them, ledger entries.

use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use std::ops::RangeInclusive;

use super::Currency;
use super::details;
use super::details::DetailOut;
use crate::api::http::extract::{Owner, Path};
use crate::api::http::paging::Listing;
use crate::api::http::query::Query;
use crate::api::http::route::{Parameter, Route};
use crate::api::{ApiError, Reply, ok};
use crate::credit::model::account::Account;
use crate::credit::model::entry::Detail;
use crate::credit::model::entry_type::{EntryType, Group, Status};
use crate::credit::model::record::Kind;
use crate::engine::Engine;
use crate::store::{DetailedEntry, EntryFilter, Page};
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};

const SORTS: &[&str] = &["-createdTime", "impactTime"];
/// An entry is never modified, so its last modification is its creation.
pub const STATEMENT_SORTS: &[&str] = &["lastModifiedTime", "createdTime", "impactTime"];

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Expansion {
    DetailObject,
    OriginalCurrency,
}

#[derive(Clone, Copy, PartialEq)]
pub enum View {
    Journal,
    Ledger,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct EntryOut<'a> {
    token: &'a Token,
    id: String,
    related_token: Option<&'a Token>,
    root_token: Option<&'a Token>,
    account_token: &'a Token,
    card_token: Option<&'a Token>,
    user_token: &'a Token,
    status: Status,
    group: Group,
    r#type: EntryType,
    amount: Money,
    balance_impact: Money,
    running_balance: Money,
    currency_code: Currency,
    original_currency: Option<OriginalCurrencyOut<'a>>,
    memo: &'a Text,
    request_time: Timestamp,
    impact_time: Timestamp,
    created_time: Timestamp,
    created_by: Option<&'a Token>,
    dispute_token: Option<&'a Token>,
    detail_token: &'a Token,
    /// The resource behind the entry, such as its transaction, payment or interest charge.
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    detail_object: Option<DetailOut>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct OriginalCurrencyOut<'a> {
    code: &'a Text,
    amount: Option<Exact>,
}

/// The entries that a request asks for.
pub struct Found {
    pub listing: Listing,
    pub page: Page<DetailedEntry>,
    pub expand: Vec<Expansion>,
}

impl Expansion {
    pub const ALL: &[Self] = &[Self::DetailObject, Self::OriginalCurrency];
}

impl View {
    /// The groups that the older view lacks, each with the one that stands in for it.
    const MERGED: [(Group, Group); 2] =
        [(Group::Refund, Group::Purchase), (Group::Dispute, Group::Adjustment)];

    pub fn group(self, group: Group) -> Group {
        Self::MERGED
            .iter()
            .find(|(lacking, _)| self == Self::Ledger && *lacking == group)
            .map_or(group, |(_, shown)| *shown)
    }
}

impl<'a> EntryOut<'a> {
    pub fn new(
        view: View,
        account_token: &'a Token,
        detailed: &'a DetailedEntry,
        expand: &[Expansion],
    ) -> Self {
        let DetailedEntry { entry, record, dispute_token } = detailed;
        let original_currency = match &entry.detail {
            Detail::Card(card) if expand.contains(&Expansion::OriginalCurrency) => {
                card.original_currency.as_ref()
            }
            _ => None,
        };
        Self {
            token: &entry.token,
            id: entry.id(),
            related_token: entry.link.as_ref().map(|link| &link.related),
            root_token: entry.link.as_ref().map(|link| &link.root),
            account_token,
            card_token: entry.card_token.as_ref(),
            user_token: &entry.user_token,
            status: entry.entry_type.status(),
            group: view.group(entry.group),
            r#type: entry.entry_type,
            amount: entry.amount,
            balance_impact: entry.balance_impact,
            running_balance: entry.running_balance,
            currency_code: Currency::Usd,
            original_currency: original_currency
                .map(|it| OriginalCurrencyOut { code: &it.code, amount: it.amount }),
            memo: &entry.memo,
            request_time: entry.requested_at,
            impact_time: entry.impact_at,
            created_time: entry.created_at,
            created_by: entry.created_by.as_ref(),
            dispute_token: dispute_token.as_ref(),
            detail_token: &entry.detail_token,
            detail_object: expand
                .contains(&Expansion::DetailObject)
                .then(|| details::of(account_token, entry, record.as_ref()))
                .flatten(),
        }
    }
}

pub fn journal_filter(query: &Query, account: &Account) -> Result<EntryFilter, ApiError> {
    filter(View::Journal, query, account)
}

fn filter(view: View, query: &Query, account: &Account) -> Result<EntryFilter, ApiError> {
    let (zone, mut groups) = (account.zone(), query.list("groups")?);
    let merged: Vec<_> = View::MERGED
        .into_iter()
        .filter(|(_, shown)| view == View::Ledger && groups.contains(shown))
        .collect();
    groups.extend(merged.into_iter().map(|(lacking, _)| lacking));
    Ok(EntryFilter {
        impact: query.span("start_date", "end_date", zone)?.within(query.span(
            "start_impact_time",
            "end_impact_time",
            zone,
        )?),
        created: query.span("start_created_time", "end_created_time", zone)?,
        statuses: query.list("statuses")?,
        groups,
        types: query.list("types")?,
        card_tokens: query.list("card_tokens")?,
        user_tokens: query.list("user_tokens")?,
        detail_token: query.one("detail_token")?,
        memo: query.one("description")?,
        amount: query.one("amount")?,
        sequences: None,
    })
}

impl Found {
    /// A page of the account's entries, or of those in one range of its sequence.
    pub async fn read(
        engine: &Engine,
        account: &Account,
        query: &Query,
        view: View,
        sequences: Option<RangeInclusive<i64>>,
    ) -> Result<Self, ApiError> {
        let sorts = if sequences.is_some() { STATEMENT_SORTS } else { SORTS };
        let (listing, expand) = (Listing::read(query, sorts)?, query.list("expand")?);
        let order = listing.entry_order();
        let filter = EntryFilter { sequences, ..filter(view, query, account)? };
        let Page { items, next } = engine.store().entries(account.id, &filter, order, listing.paging).await?;
        let items =
            engine.store().with_details(account, items, expand.contains(&Expansion::DetailObject)).await?;
        Ok(Self { listing, page: Page { items, next }, expand })
    }

    pub fn reply(&self, view: View, account: &Account) -> Reply {
        Ok(self.listing.reply(&self.page, |entry| EntryOut::new(view, &account.token, entry, &self.expand)))
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        filtered(Route::get("/journalentries", list_journal, "List journal entries"))
            .lists::<EntryOut>(SORTS),
        Route::get("/journalentries/{journal_entry_token}", get_journal, "Get a journal entry")
            .gives::<EntryOut>(),
        filtered(Route::get("/ledgerentries", list_ledger, "List ledger entries")).lists::<EntryOut>(SORTS),
        Route::get("/ledgerentries/{ledger_entry_token}", get_ledger, "Get a ledger entry")
            .gives::<EntryOut>(),
    ]
}

/// Describes what [`filter`] reads.
pub fn filtered(route: Route) -> Route {
    route
        .dated([
            "start_date",
            "end_date",
            "start_impact_time",
            "end_impact_time",
            "start_created_time",
            "end_created_time",
        ])
        .with([
            Parameter::list::<Status>("statuses"),
            Parameter::list::<Group>("groups"),
            Parameter::list::<EntryType>("types"),
            Parameter::list::<Token>("card_tokens"),
            Parameter::list::<Token>("user_tokens"),
            Parameter::of::<Token>("detail_token"),
            Parameter::of::<Text>("description"),
            Parameter::of::<Money>("amount"),
            Parameter::list::<Expansion>("expand"),
        ])
}

async fn list_journal(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    Found::read(&engine, &account, &query, View::Journal, None).await?.reply(View::Journal, &account)
}

async fn list_ledger(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    Found::read(&engine, &account, &query, View::Ledger, None).await?.reply(View::Ledger, &account)
}

async fn get_journal(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Path([_, token]): Path<2>,
) -> Reply {
    get(&engine, &account, View::Journal, "journal_entry_token", &token).await
}

async fn get_ledger(State(engine): State<Engine>, Owner(account): Owner, Path([_, token]): Path<2>) -> Reply {
    get(&engine, &account, View::Ledger, "ledger_entry_token", &token).await
}

async fn get(engine: &Engine, account: &Account, view: View, field: &'static str, token: &Token) -> Reply {
    let found = engine.store().entry(account.id, token).await?;
    let entry = engine.store().with_details(account, found.into_iter().collect(), true).await?.pop();
    let entry = entry.ok_or_else(|| Refusal::not_found(field, Kind::Entry, token))?;
    Ok(ok(&EntryOut::new(view, &account.token, &entry, Expansion::ALL)))
}
