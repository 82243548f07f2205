//! Looking up card transactions: across accounts as Marqeta's core API does, and within one as its credit API does.

use std::marker::PhantomData;

use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use chrono::Days;
use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::transactions::{TransactionOut, name_as_sent, state_name};
use super::{ACCOUNT, transaction_types};
use crate::api::http::extract::{Owner, Path};
use crate::api::http::paging::{Listing, Paged, Sorts};
use crate::api::http::parameters::{Parameter, QueryParameters};
use crate::api::http::query::{Params, Query};
use crate::api::http::query_values::{DateOrTime, List, Optional, span};
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, ok};
use crate::credit::model::account::Account;
use crate::credit::model::entry_type::Status;
use crate::credit::model::record::Kind;
use crate::credit::model::transaction::{Merchant, TransactionState};
use crate::engine::Engine;
use crate::limits::{
    ACCOUNT_TRANSACTION_PAGE_ITEMS_DEFAULT, TRANSACTION_DAYS_DEFAULT, TRANSACTION_PAGE_ITEMS_DEFAULT,
};
use crate::store::{OwnedTransaction, Page, Span, StateFilter, Store, TransactionFilter, TransactionOrder};
use crate::values::clock::Timestamp;
use crate::values::money::Money;
use crate::values::refusal::Refusal;
use crate::values::text::{Text, Token};

#[derive(Deserialize, JsonSchema)]
struct DatesQuery {
    /// The earliest impact time. Without it, the list begins 30 days before its end.
    start_date: Optional<DateOrTime>,
    end_date: Optional<DateOrTime>,
}

#[derive(Deserialize, JsonSchema)]
struct KindsQuery {
    /// A name matches the type as it was sent, and also the type of the journal entry.
    r#type: List<String>,
    /// The default is `PENDING,COMPLETION`, and for related transactions `ALL`.
    state: List<StateIn>,
}

#[derive(Deserialize, JsonSchema)]
struct OwnersQuery {
    account_token: Optional<Token>,
    card_token: Optional<Token>,
    user_token: Optional<Token>,
    /// The same as `user_token`, since the user of a transaction is that of its card.
    acting_user_token: Optional<Token>,
    /// No account belongs to a business, so any value gives an empty list.
    business_token: Optional<String>,
}

#[derive(Deserialize, JsonSchema)]
struct AccountTransactionsQuery {
    status: List<StatusIn>,
    card_token: Optional<Token>,
    user_token: Optional<Token>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum StateIn {
    Pending,
    Cleared,
    Completion,
    Declined,
    Error,
    All,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum StatusIn {
    Pending,
    Posted,
    Declined,
    Error,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct AccountTransactionOut<'a> {
    token: &'a Token,
    account_token: &'a Token,
    card_token: &'a Token,
    user_token: &'a Token,
    r#type: String,
    /// The status that the transaction was recorded with. An authorization stays `PENDING` after it has cleared.
    status: &'static str,
    amount: Money,
    merchant: Option<MerchantOut<'a>>,
    impact_time: Timestamp,
    created_time: Timestamp,
    /// The same as `created_time`. Marqeta's schema requires it under this name.
    created_at: Timestamp,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct MerchantOut<'a> {
    name: Option<&'a Text>,
    mcc: Option<&'a Text>,
    address: Option<MerchantAddressOut<'a>>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct MerchantAddressOut<'a> {
    city: Option<&'a Text>,
    country: Option<&'a Text>,
}

struct CoreSorts;

impl Sorts for CoreSorts {
    const SORT_BY: &[&str] = &["-user_transaction_time", "created_time", "createdTime", "lastModifiedTime"];
}

struct AccountSorts;

impl Sorts for AccountSorts {
    const SORT_BY: &[&str] = &["-createdTime", "impactTime"];
}

/// Like [`Paged`], for a list whose pages have `COUNT` items by default.
struct PagedBy<S, const COUNT: u64>(Listing, PhantomData<fn() -> S>);

type CorePaged = PagedBy<CoreSorts, TRANSACTION_PAGE_ITEMS_DEFAULT>;
type AccountPaged = PagedBy<AccountSorts, ACCOUNT_TRANSACTION_PAGE_ITEMS_DEFAULT>;

impl<State: Sync, S: Sorts, const COUNT: u64> FromRequestParts<State> for PagedBy<S, COUNT> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &State) -> Result<Self, ApiError> {
        Ok(Self(Listing::read_with(&Query::of(&parts.uri), S::SORT_BY, COUNT)?, PhantomData))
    }
}

impl<S: Sorts, const COUNT: u64> QueryParameters for PagedBy<S, COUNT> {
    fn parameters() -> Vec<Parameter> {
        Paged::<S>::parameters()
    }
}

impl DatesQuery {
    /// The span always has a start, which is what bounds the work of a list.
    async fn window(self, store: &Store, zone: Tz) -> Result<Span, ApiError> {
        let asked = span!(self, start_date, end_date, zone)?;
        let now = store.now().await?;
        let last_day = asked.through.map_or(now, |through| through.min(now)).day_in(zone);
        let usual_start = Timestamp::start_of(last_day - Days::new(TRANSACTION_DAYS_DEFAULT), zone);
        Ok(Span { from: asked.from.or(Some(usual_start)), ..asked })
    }
}

impl KindsQuery {
    fn filter(self, usual_states: &[StateIn]) -> Result<TransactionFilter, ApiError> {
        let List(names) = self.r#type;
        let asked = if self.state.0.is_empty() { usual_states } else { &self.state.0 };
        let states: Option<Vec<_>> = asked.iter().map(|state| state.filter()).collect();
        Ok(TransactionFilter {
            types: transaction_types::entry_types(&names)?,
            aliases: names,
            states: states.unwrap_or_default(),
            ..TransactionFilter::default()
        })
    }
}

impl StateIn {
    /// Gives `None` for `ALL`, which lifts the filter whatever else is named.
    fn filter(self) -> Option<StateFilter> {
        match self {
            Self::Pending => Some(StateFilter::Pending),
            Self::Cleared => Some(StateFilter::Cleared),
            Self::Completion => Some(StateFilter::Completion),
            Self::Declined => Some(StateFilter::Declined),
            Self::Error => Some(StateFilter::Error),
            Self::All => None,
        }
    }
}

impl StatusIn {
    fn states(self) -> &'static [StateFilter] {
        match self {
            Self::Pending => &[StateFilter::Pending, StateFilter::Cleared],
            Self::Posted => &[StateFilter::Completion],
            Self::Declined => &[StateFilter::Declined],
            Self::Error => &[StateFilter::Error],
        }
    }
}

impl<'a> AccountTransactionOut<'a> {
    fn new(OwnedTransaction { account_token, transaction, .. }: &'a OwnedTransaction) -> Self {
        let status = match (transaction.state, transaction.entry_type.status()) {
            (TransactionState::Declined(_), _) => state_name(transaction.state),
            (_, Status::Pending) => "PENDING",
            (_, Status::Posted) => "POSTED",
        };
        Self {
            token: &transaction.token,
            account_token,
            card_token: &transaction.card_token,
            user_token: &transaction.user_token,
            r#type: name_as_sent(transaction),
            status,
            amount: transaction.amount,
            merchant: transaction.detail.merchant.as_ref().map(MerchantOut::new),
            impact_time: transaction.impact_at,
            created_time: transaction.created_at,
            created_at: transaction.created_at,
        }
    }
}

impl<'a> MerchantOut<'a> {
    fn new(merchant: &'a Merchant) -> Self {
        let city = merchant.city.as_ref();
        let country = merchant.country_code.as_ref();
        Self {
            name: merchant.name.as_ref(),
            mcc: merchant.mcc.as_ref(),
            address: city.or(country).map(|_| MerchantAddressOut { city, country }),
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/v3/transactions", list, "List transactions").lists::<TransactionOut>(),
        Route::get("/v3/transactions/{token}", get, "Get a transaction").gives::<TransactionOut>(),
        Route::get("/v3/transactions/{token}/related", related, "List related transactions")
            .lists::<TransactionOut>(),
        Route::get("/transactions", list_of_account, "List the transactions of an account")
            .lists::<AccountTransactionOut>()
            .under(ACCOUNT),
    ]
}

async fn get(State(engine): State<Engine>, Path([token]): Path<1>) -> Reply {
    Ok(ok(&shown(&find(engine.store(), &token).await?)))
}

async fn list(
    State(engine): State<Engine>,
    PagedBy(listing, _): CorePaged,
    Params(dates): Params<DatesQuery>,
    Params(kinds): Params<KindsQuery>,
    Params(owners): Params<OwnersQuery>,
) -> Reply {
    let store = engine.store();
    let Optional(card_token) = owners.card_token;
    let named = match (&owners.account_token.0, &card_token) {
        (Some(account), _) => Some((Kind::Account, account)),
        (None, card) => card.as_ref().map(|card| (Kind::Card, card)),
    };
    let account = match named {
        Some((kind, token)) => account_with(store, kind, token).await?,
        None => None,
    };
    let users = [owners.user_token.0, owners.acting_user_token.0];
    let matches_nothing = owners.business_token.0.is_some()
        || (named.is_some() && account.is_none())
        || matches!(&users, [Some(user), Some(acting)] if user != acting);
    let zone = account.as_ref().map_or(engine.policies().credit.time_zone, Account::zone);
    let filter = TransactionFilter {
        account: account.map(|account| account.id),
        card_token,
        user_token: users.into_iter().flatten().next(),
        impact: dates.window(store, zone).await?,
        ..kinds.filter(&[StateIn::Pending, StateIn::Completion])?
    };
    let page = if matches_nothing { Page::EMPTY } else { page(store, &filter, &listing).await? };
    Ok(listing.reply(&page, shown))
}

async fn related(
    State(engine): State<Engine>,
    Path([token]): Path<1>,
    PagedBy(listing, _): CorePaged,
    Params(dates): Params<DatesQuery>,
    Params(kinds): Params<KindsQuery>,
) -> Reply {
    let store = engine.store();
    let member = find(store, &token).await?;
    let account = store.account_by_id(member.account).await?;
    let account = account.ok_or_else(|| ApiError::internal("a transaction has no account"))?;
    let filter = TransactionFilter {
        account: Some(account.id),
        impact: dates.window(store, account.zone()).await?,
        chain: Some(store.chain_of(&member).await?),
        ..kinds.filter(&[StateIn::All])?
    };
    Ok(listing.reply(&page(store, &filter, &listing).await?, shown))
}

async fn list_of_account(
    State(engine): State<Engine>,
    Owner(account): Owner,
    PagedBy(listing, _): AccountPaged,
    Params(dates): Params<DatesQuery>,
    Params(query): Params<AccountTransactionsQuery>,
) -> Reply {
    let filter = TransactionFilter {
        account: Some(account.id),
        card_token: query.card_token.0,
        user_token: query.user_token.0,
        impact: dates.window(engine.store(), account.zone()).await?,
        states: query.status.0.iter().flat_map(|status| status.states()).copied().collect(),
        ..TransactionFilter::default()
    };
    Ok(listing.reply(&page(engine.store(), &filter, &listing).await?, AccountTransactionOut::new))
}

fn shown(owned: &OwnedTransaction) -> TransactionOut {
    TransactionOut::new(&owned.account_token, owned.transaction.clone()).with_core_name()
}

async fn find(store: &Store, token: &Token) -> Result<OwnedTransaction, ApiError> {
    let found = store.transaction(token).await?;
    Ok(found.ok_or_else(|| Refusal::not_found("token", "card transaction", token))?)
}

async fn account_with(store: &Store, kind: Kind, token: &Token) -> Result<Option<Account>, ApiError> {
    let Some(located) = store.owner(kind, token).await? else { return Ok(None) };
    Ok(store.account_by_id(located.account).await?)
}

async fn page(
    store: &Store,
    filter: &TransactionFilter,
    listing: &Listing,
) -> Result<Page<OwnedTransaction>, ApiError> {
    let order = if listing.sorts_by("user_transaction_time") {
        TransactionOrder::Requested
    } else if listing.sorts_by("impactTime") {
        TransactionOrder::Impact
    } else {
        TransactionOrder::Created
    };
    Ok(store.transactions(filter, order, listing.paging).await?)
}
