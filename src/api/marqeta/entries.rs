//! Journal entries with their filters, and Marqeta's older view of them, ledger entries.

use axum::extract::State;
use chrono_tz::Tz;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use serde_json::json;
use serde_with::skip_serializing_none;
use std::borrow::Cow;

use super::Currency;
use super::details;
use super::details::DetailOut;
use crate::api::http::extract::{Owner, Path};
use crate::api::http::paging::{Listing, Paged, Sorts};
use crate::api::http::query::{Params, Query};
use crate::api::http::query_values::{DateOrTime, List, Optional, span};
use crate::api::http::route::Route;
use crate::api::http::schemas::one_of;
use crate::api::{ApiError, Reply, ok};
use crate::credit::model::account::Account;
use crate::credit::model::entry::Detail;
use crate::credit::model::entry_type::{EntryType, Group, Status};
use crate::credit::model::record::Kind;
use crate::credit::model::statement::Statement;
use crate::engine::Engine;
use crate::store::{DetailedEntry, EntryFilter, EntryOrder, Page};
use crate::values::clock::Timestamp;
use crate::values::currency;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};
use crate::webhooks::outbox_event::Topic;

/// Marqeta's schema requires a card on every ledger entry, so one that has none shows the nil UUID.
const NO_CARD: &str = "00000000-0000-0000-0000-000000000000";

struct EntrySorts;

impl Sorts for EntrySorts {
    const SORT_BY: &[&str] = &["-createdTime", "impactTime"];
}

#[derive(Deserialize, JsonSchema)]
pub struct EntriesQuery {
    /// The earliest impact time.
    start_date: Optional<DateOrTime>,
    /// The latest impact time.
    end_date: Optional<DateOrTime>,
    start_impact_time: Optional<DateOrTime>,
    end_impact_time: Optional<DateOrTime>,
    start_created_time: Optional<DateOrTime>,
    end_created_time: Optional<DateOrTime>,
    statuses: List<Status>,
    groups: List<Group>,
    types: List<EntryType>,
    card_tokens: List<Token>,
    user_tokens: List<Token>,
    detail_token: Optional<Token>,
    description: Optional<Text>,
    amount: Optional<Money>,
    pub expand: List<Expansion>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Expansion {
    DetailObject,
    OriginalCurrency,
}

/// Whether entries are shown as journal entries or as Marqeta's older ledger entries.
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
    /// A ledger entry that has no card shows the nil UUID.
    #[schemars(with = "Option<Token>")]
    card_token: Option<&'a str>,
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
    /// The three letters of ISO 4217. A code which that list lacks is shown as it was sent.
    code: &'a str,
    amount: Option<Exact>,
}

/// Describes the event about an outcome that makes no entry, such as a decline.
struct Notice;

/// The page of entries that a request asks for.
pub struct EntryPage {
    listing: Listing,
    page: Page<DetailedEntry>,
    expand: Vec<Expansion>,
}

/// A notice has the shape of an entry, with a blank token, id and times, and without balances.
impl JsonSchema for Notice {
    fn schema_name() -> Cow<'static, str> {
        "NoticeOut".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut schema = EntryOut::json_schema(generator).to_value();
        for blank in ["token", "id", "request_time", "impact_time", "created_time"] {
            schema["properties"][blank] = json!({ "type": "string", "const": "" });
        }
        schema["properties"]["status"] = one_of(["DECLINED", "CLEARED", "ERROR"]).into();
        if let Some(required) = schema["required"].as_array_mut() {
            required
                .retain(|name| !["balance_impact", "running_balance", "memo"].iter().any(|it| name == it));
        }
        schema.try_into().expect("an object is a schema")
    }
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

    pub fn card_token(self, card: Option<&Token>) -> Option<&str> {
        card.map(Token::as_str).or((self == Self::Ledger).then_some(NO_CARD))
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
            card_token: view.card_token(entry.card_token.as_ref()),
            user_token: &entry.user_token,
            status: entry.entry_type.status(),
            group: view.group(entry.group),
            r#type: entry.entry_type,
            amount: entry.amount,
            balance_impact: entry.balance_impact,
            running_balance: entry.running_balance,
            currency_code: Currency::Usd,
            original_currency: original_currency.map(|it| OriginalCurrencyOut {
                code: currency::letters(it.code.as_str()).unwrap_or(it.code.as_str()),
                amount: it.amount,
            }),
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

/// Reads the filters of the journal entries route, which the console offers too.
pub fn journal_entry_filter(query: &Query, account: &Account) -> Result<EntryFilter, ApiError> {
    // The console expands nothing, so it does not check that parameter.
    filter(View::Journal, &Query::parse(query.without(&["expand"]).as_bytes()).read()?, account.zone())
}

pub fn filter(view: View, query: &EntriesQuery, zone: Tz) -> Result<EntryFilter, ApiError> {
    let mut groups = query.groups.0.clone();
    let merged: Vec<_> = View::MERGED
        .into_iter()
        .filter(|(_, shown)| view == View::Ledger && groups.contains(shown))
        .collect();
    groups.extend(merged.into_iter().map(|(lacking, _)| lacking));
    let dates = span!(query, start_date, end_date, zone)?;
    Ok(EntryFilter {
        impact: dates.within(span!(query, start_impact_time, end_impact_time, zone)?),
        created: span!(query, start_created_time, end_created_time, zone)?,
        statuses: query.statuses.0.clone(),
        groups,
        types: query.types.0.clone(),
        card_tokens: query.card_tokens.0.clone(),
        user_tokens: query.user_tokens.0.clone(),
        detail_token: query.detail_token.0.clone(),
        memo: query.description.0.clone(),
        amount: query.amount.0,
        ..EntryFilter::default()
    })
}

impl EntryPage {
    /// Reads a page of the account's entries, or of those that one statement lists.
    pub async fn read(
        engine: &Engine,
        account: &Account,
        listing: Listing,
        query: EntriesQuery,
        view: View,
        statement: Option<&Statement>,
    ) -> Result<Self, ApiError> {
        let order = listing.entry_order();
        let filter = filter(view, &query, account.zone())?.on_statement(statement);
        let List(expand) = query.expand;
        let Page { items, next } = engine.store().entries(account.id, &filter, order, listing.paging).await?;
        let items =
            engine.store().with_details(account, items, expand.contains(&Expansion::DetailObject)).await?;
        Ok(Self { listing, page: Page { items, next }, expand })
    }

    pub fn reply(&self, view: View, account: &Token) -> Reply {
        Ok(self.listing.reply(&self.page, |entry| EntryOut::new(view, account, entry, &self.expand)))
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/journalentries", list_journal_entries, "List journal entries")
            .lists::<EntryOut>()
            .announced_as::<EntryOut>(Topic::CreditJournalEntries)
            .announced_as::<Notice>(Topic::CreditJournalEntries),
        Route::get("/journalentries/{journal_entry_token}", get_journal_entry, "Get a journal entry")
            .gives::<EntryOut>(),
        Route::get("/ledgerentries", list_ledger_entries, "List ledger entries")
            .lists::<EntryOut>()
            .announced_as::<EntryOut>(Topic::CreditLedgerEntries)
            .announced_as::<Notice>(Topic::CreditLedgerEntries),
        Route::get("/ledgerentries/{ledger_entry_token}", get_ledger_entry, "Get a ledger entry")
            .gives::<EntryOut>(),
    ]
}

async fn list_journal_entries(
    State(engine): State<Engine>,
    Path([account]): Path<1>,
    Paged(listing, _): Paged<EntrySorts>,
    Params(query): Params<EntriesQuery>,
) -> Reply {
    list(&engine, &account, listing, query, View::Journal).await
}

async fn list_ledger_entries(
    State(engine): State<Engine>,
    Path([account]): Path<1>,
    Paged(listing, _): Paged<EntrySorts>,
    Params(query): Params<EntriesQuery>,
) -> Reply {
    list(&engine, &account, listing, query, View::Ledger).await
}

async fn list(engine: &Engine, token: &Token, listing: Listing, query: EntriesQuery, view: View) -> Reply {
    // Whether there is any filter does not depend on the zone.
    let is_whole_journal = filter(view, &query, Tz::UTC).is_ok_and(|it| it == EntryFilter::default());
    if is_whole_journal && matches!(listing.entry_order(), EntryOrder::Created) {
        let with_records = query.expand.0.contains(&Expansion::DetailObject);
        if let Some(page) = engine.store().journal_page(token, listing.paging, with_records).await? {
            return EntryPage { listing, page, expand: query.expand.0 }.reply(view, token);
        }
    }
    let Owner(account) = Owner::named(engine, token).await?;
    EntryPage::read(engine, &account, listing, query, view, None).await?.reply(view, token)
}

async fn get_journal_entry(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Path([_, token]): Path<2>,
) -> Reply {
    get(&engine, &account, View::Journal, "journal_entry_token", &token).await
}

async fn get_ledger_entry(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Path([_, token]): Path<2>,
) -> Reply {
    get(&engine, &account, View::Ledger, "ledger_entry_token", &token).await
}

async fn get(engine: &Engine, account: &Account, view: View, field: &'static str, token: &Token) -> Reply {
    let found = engine.store().entry(account.id, token).await?;
    let entry = engine.store().with_details(account, found.into_iter().collect(), true).await?.pop();
    let entry = entry.ok_or_else(|| Refusal::not_found(field, Kind::Entry, token))?;
    Ok(ok(&EntryOut::new(view, &account.token, &entry, Expansion::ALL)))
}
