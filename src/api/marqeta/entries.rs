//! Journal entries: the list with its filters, and the detail object of each group.

use std::ops::RangeInclusive;

use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use super::adjustments::AdjustmentOut;
use super::card_events::TransactionOut;
use super::fees::FeeOut;
use super::payments::PaymentOut;
use super::statements::InterestOut;
use super::transitions::TransitionOut;
use crate::api::extract::{Owner, Path};
use crate::api::paging::Listing;
use crate::api::query::Query;
use crate::api::{ApiError, Reply, ok};
use crate::clock::Timestamp;
use crate::credit::account::Account;
use crate::credit::card_event::Authorization;
use crate::credit::entry::{Detail, Entry};
use crate::credit::entry_type::{EntryType, Group, Status};
use crate::credit::record::{Kind, Record};
use crate::credit::refusal::Refusal;
use crate::credit::transaction::Transaction;
use crate::decimal::Exact;
use crate::engine::Engine;
use crate::money::Money;
use crate::store::{DetailedEntry, EntryFilter, EntryOrder, Page};
use crate::text::{Text, Token};

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Expansion {
    DetailObject,
    OriginalCurrency,
}

#[skip_serializing_none]
#[derive(Serialize)]
struct EntryOut<'a> {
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
    detail_token: &'a Token,
    detail_object: Option<DetailOut>,
}

#[skip_serializing_none]
#[derive(Serialize)]
struct OriginalCurrencyOut<'a> {
    code: &'a Text,
    amount: Option<Exact>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum DetailOut {
    Transaction(Box<TransactionOut>),
    Interest(InterestOut),
    Payment(PaymentOut),
    Fee(FeeOut),
    Adjustment(AdjustmentOut),
    Transition(TransitionOut),
}

impl<'a> EntryOut<'a> {
    fn new(
        account_token: &'a Token,
        DetailedEntry { entry, record }: &'a DetailedEntry,
        expand: &[Expansion],
    ) -> Self {
        let original_currency = match &entry.detail {
            Detail::Card(card) if expand.contains(&Expansion::OriginalCurrency) => {
                card.original_currency.as_ref()
            }
            _ => None,
        };
        Self {
            token: &entry.token,
            id: format!("{:08}", entry.sequence),
            related_token: entry.link.as_ref().map(|link| &link.related),
            root_token: entry.link.as_ref().map(|link| &link.root),
            account_token,
            card_token: entry.card_token.as_ref(),
            user_token: &entry.user_token,
            status: entry.entry_type.status(),
            group: entry.group,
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
            detail_token: &entry.detail_token,
            detail_object: expand
                .contains(&Expansion::DetailObject)
                .then(|| DetailOut::new(account_token, entry, record.as_ref()))
                .flatten(),
        }
    }
}

impl DetailOut {
    fn new(account: &Token, entry: &Entry, record: Option<&Record>) -> Option<Self> {
        Some(match &entry.detail {
            Detail::Card(card) => {
                let authorization = record.and_then(Record::typed::<Authorization>);
                let transaction = Transaction::of(entry, card, authorization.as_deref())?;
                Self::Transaction(Box::new(TransactionOut::new(account, transaction)))
            }
            Detail::Interest(interest) => Self::Interest(InterestOut::new(account, entry, interest)),
            Detail::Record(Kind::Payment) => Self::Payment(PaymentOut::new(account, &record?.typed()?)),
            Detail::Record(Kind::Fee) => Self::Fee(FeeOut::new(account, &record?.typed()?)),
            Detail::Record(Kind::Adjustment) => {
                Self::Adjustment(AdjustmentOut::new(account, &record?.typed()?))
            }
            Detail::Record(Kind::AccountTransition) => {
                Self::Transition(TransitionOut::new(account, &record?.typed()?))
            }
            Detail::Record(_) => return None,
        })
    }
}

fn filter(query: &Query, account: &Account) -> Result<EntryFilter, ApiError> {
    let zone = account.zone();
    Ok(EntryFilter {
        impact: query.span("start_date", "end_date", zone)?.within(query.span(
            "start_impact_time",
            "end_impact_time",
            zone,
        )?),
        created: query.span("start_created_time", "end_created_time", zone)?,
        statuses: query.list("statuses")?,
        groups: query.list("groups")?,
        types: query.list("types")?,
        card_tokens: query.list("card_tokens")?,
        user_tokens: query.list("user_tokens")?,
        detail_token: query.one("detail_token")?,
        sequences: None,
    })
}

/// A page of the account's entries, or of those in one range of its sequence.
pub async fn page(
    engine: &Engine,
    account: &Account,
    query: &Query,
    sorts: &[&str],
    sequences: Option<RangeInclusive<i64>>,
) -> Reply {
    let listing = Listing::read(query, sorts)?;
    let expand = query.list("expand")?;
    let order = if listing.sorts_by("impactTime") { EntryOrder::Impact } else { EntryOrder::Created };
    let filter = EntryFilter { sequences, ..filter(query, account)? };
    let Page { items, next } = engine.store().entries(account.id, &filter, order, listing.paging).await?;
    let items = if expand.contains(&Expansion::DetailObject) {
        engine.store().with_details(account.id, items).await?
    } else {
        items.into_iter().map(|entry| DetailedEntry { entry, record: None }).collect()
    };
    Ok(listing.reply(&Page { items, next }, |entry| EntryOut::new(&account.token, entry, &expand)))
}

pub async fn list(State(engine): State<Engine>, Owner(account): Owner, query: Query) -> Reply {
    page(&engine, &account, &query, &["-createdTime", "impactTime"], None).await
}

pub async fn get(State(engine): State<Engine>, Owner(account): Owner, Path([_, token]): Path<2>) -> Reply {
    let found = engine.store().entry(account.id, &token).await?;
    let entry = engine.store().with_details(account.id, found.into_iter().collect()).await?.pop();
    let entry = entry.ok_or_else(|| Refusal::not_found("journal_entry_token", Kind::Entry, &token))?;
    Ok(ok(&EntryOut::new(&account.token, &entry, &[Expansion::DetailObject, Expansion::OriginalCurrency])))
}
