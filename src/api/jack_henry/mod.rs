//! Jack Henry's transactions: any account shown as ledger lines, and the trial balance.

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::request::Parts;
use chrono::NaiveDate;
use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde::{Deserializer, de};
use serde_with::skip_serializing_none;
use uuid::Uuid;

use super::alpaca::stored_id;
use super::http::extract::Json;
use super::http::parameters::QueryParameters;
use super::http::route::{Route, section};
use super::{ApiError, Reply, ok};
use crate::api::AppState;
use crate::api::http::query::Params;
use crate::api::http::query_values::{Number, Optional};
use crate::brokerage::account::CashAccount;
use crate::credit::model::account::Account;
use crate::engine::Engine;
use crate::keys::Role;
use crate::limits::{LINE_PAGE_ITEMS_MAX, PAGE_ITEMS_MAX, PAGE_OFFSET_MAX};
use crate::store::{LedgerAccount, LineFilter, LineItem, Span, StoreError};
use crate::values::clock;
use crate::values::clock::Timestamp;
use crate::values::ledger::AccountId;
use crate::values::ledger::{Ledger, LedgerId};
use crate::values::money::Money;
use crate::values::refusal::{Reason, Refusal};
use crate::values::text::Token;

/// Jack Henry allows no other field, and a misspelt filter would otherwise widen the search.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct SearchIn {
    account_id: Token,
    operational_period: Option<Day>,
    start_date: Option<Day>,
    end_date: Option<Day>,
    amount_min: Option<Money>,
    amount_max: Option<Money>,
    debit_credit: Option<Side>,
    /// A line's category: its entry's group in lower case, or `deposit`, `transfer` or `card_payment`.
    journal: Option<Token>,
}

#[derive(Deserialize, JsonSchema)]
struct SearchQuery {
    offset: Optional<Number<0, PAGE_OFFSET_MAX>>,
    /// A count above the largest page size gives a page of that size.
    count: Optional<Number<1, { u64::MAX }>>,
}

/// A date, taken as it is written. A time and an offset may follow it, and are ignored.
#[derive(Clone, Copy, JsonSchema)]
struct Day(NaiveDate);

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Side {
    #[serde(alias = "Debit", alias = "DEBIT")]
    Debit,
    #[serde(alias = "Credit", alias = "CREDIT")]
    Credit,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct LineOut {
    id: Token,
    journal_entry_id: Token,
    line_item_id: Token,
    system: &'static str,
    journal: String,
    operational_period: NaiveDate,
    posted_date: Timestamp,
    account_id: Token,
    amount: AmountOut,
    debit_credit: Side,
    debit_credit_display: &'static str,
    description: String,
    running_balance: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct AmountOut {
    value: String,
    currency_type: &'static str,
}

#[derive(Serialize, JsonSchema)]
struct LinesOut {
    transactions: Vec<LineOut>,
    paging: PagingOut,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct PagingOut {
    results: usize,
    total: i64,
    next_offset: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct TrialBalanceOut {
    accounts: Vec<LedgerAccountOut>,
    total_debits: String,
    total_credits: String,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct LedgerAccountOut {
    account_id: Token,
    name: String,
    normal_side: Side,
    debits: String,
    credits: String,
    balance: String,
}

/// What a request may see: all of this institution, or one enterprise user's accounts.
struct Scope {
    engine: Engine,
    user: Option<String>,
    transaction_id: Option<String>,
}

/// An account whose lines are shown.
struct ShownAccount {
    id: Token,
    lines: LedgerAccount,
    user: Option<Token>,
}

pub fn routes() -> Vec<Route> {
    let lines = |(prefix, whose)| {
        let search = Route::post("/transactions/search", search, &format!("Search ledger lines{whose}"))
            .needs(Role::Read);
        let find = Route::get("/transactions/{TransactionId}", find, &format!("Get a ledger line{whose}"));
        [search.takes::<SearchIn>().gives::<LinesOut>(), find.gives::<LineOut>()]
            .map(|route| route.under(prefix))
    };
    let trial_balance =
        Route::get("/trial-balance", trial_balance, "Get the trial balance").gives::<TrialBalanceOut>();
    let lines = [("", ""), ("/enterprise/{EnterpriseUserId}", " of one user")].into_iter().flat_map(lines);
    section("Jack Henry", "/a/api/acct-svcs/v1/{InstitutionUniversalId}", lines.chain([trial_balance]))
}

fn not_found(field: &'static str) -> ApiError {
    Refusal::new(Reason::NotFound, field, "names nothing here").into()
}

/// A UUID is the same in either letter case, and any other id only as it is written.
fn is_same_id(one: &str, other: &str) -> bool {
    one == other || (one.eq_ignore_ascii_case(other) && Uuid::try_parse(one).is_ok())
}

impl<'de> Deserialize<'de> for Day {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let (date, time) = text.split_at_checked("2026-03-01".len()).unwrap_or_default();
        let day = date.parse().ok().filter(|_| time.is_empty() || clock::parse_instant(&text).is_ok());
        day.map(Self)
            .ok_or_else(|| de::Error::custom("must be a date such as 2026-03-01 or 2026-03-01T00:00:00Z"))
    }
}

impl QueryParameters for Scope {}

impl FromRequestParts<AppState> for Scope {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, ApiError> {
        let path = RawPathParams::from_request_parts(parts, state).await.map_err(|_| not_found("path"))?;
        let named = |wanted| path.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value.to_owned());
        let institution = state.engine.policies().journals.institution.as_str();
        if !named("InstitutionUniversalId").is_some_and(|id| is_same_id(&id, institution)) {
            return Err(not_found("InstitutionUniversalId"));
        }
        Ok(Self {
            engine: state.engine.clone(),
            user: named("EnterpriseUserId"),
            transaction_id: named("TransactionId"),
        })
    }
}

impl ShownAccount {
    fn card(account: Account) -> Self {
        Self {
            id: account.ledger_id(),
            lines: LedgerAccount { ledger: Ledger::CardReceivable, holder: Some(account.id) },
            user: Some(account.user_token),
        }
    }

    /// A customer account that was opened without a user has its own token as its user.
    fn cash(account: CashAccount) -> Self {
        let user =
            account.owner.user_token.or_else(|| (!account.owner.is_firm).then(|| account.token.clone()));
        Self {
            id: account.token,
            lines: LedgerAccount { ledger: Ledger::CustomerCash, holder: Some(account.id) },
            user,
        }
    }

    fn general(ledger: Ledger) -> Self {
        Self {
            id: LedgerId::General(ledger).token(),
            lines: LedgerAccount { ledger, holder: None },
            user: None,
        }
    }
}

impl Scope {
    /// A credit account's token is its owner's choice, so an exact match comes before one in lower case.
    async fn by_name(&self, name: &Token) -> Result<Option<ShownAccount>, StoreError> {
        let id = stored_id(name.clone());
        match self.by_exact_name(name).await? {
            None if id != *name => self.by_exact_name(&id).await,
            found => Ok(found),
        }
    }

    async fn by_exact_name(&self, name: &Token) -> Result<Option<ShownAccount>, StoreError> {
        let store = self.engine.store();
        Ok(match (LedgerId::parse(name), store.cash_account(name).await?) {
            (Some(LedgerId::General(ledger)), _) => Some(ShownAccount::general(ledger)),
            (_, Some(account)) => Some(ShownAccount::cash(account)),
            (_, None) => store.account_by_any_name(name).await?.map(ShownAccount::card),
        })
    }

    async fn by_holder(&self, ledger: Ledger, holder: AccountId) -> Result<Option<ShownAccount>, StoreError> {
        Ok(match ledger {
            Ledger::CardReceivable => {
                self.engine.store().account_by_id(holder).await?.map(ShownAccount::card)
            }
            Ledger::CustomerCash => {
                self.engine.store().cash_account_by_id(holder).await?.map(ShownAccount::cash)
            }
            _ => None,
        })
    }

    fn allows(&self, account: &ShownAccount) -> bool {
        let is_owner =
            |user: &str| account.user.as_ref().is_some_and(|owner| is_same_id(owner.as_str(), user));
        self.user.as_deref().is_none_or(is_owner)
    }

    fn zone(&self) -> Tz {
        self.engine.policies().credit.time_zone
    }

    fn show(&self, account: &ShownAccount, item: LineItem) -> LineOut {
        let LineItem { sequence, leg, is_debit, .. } = item;
        let id = LedgerId::Line {
            account: item.account,
            sequence,
            leg,
            is_debit,
            through_holder: account.lines.holder.is_some(),
        }
        .token();
        LineOut {
            line_item_id: id.clone(),
            id,
            journal_entry_id: LedgerId::Booking(item.account, sequence).token(),
            system: "revolve",
            journal: item.journal,
            operational_period: item.booked_at.day_in(self.zone()),
            posted_date: item.booked_at,
            account_id: account.id.clone(),
            amount: AmountOut { value: item.amount.to_string(), currency_type: "usd" },
            debit_credit: if is_debit { Side::Debit } else { Side::Credit },
            debit_credit_display: if is_debit { "Debit" } else { "Credit" },
            description: item.description,
            running_balance: item.running_balance.to_string(),
        }
    }
}

async fn search(scope: Scope, Params(query): Params<SearchQuery>, Json(body): Json<SearchIn>) -> Reply {
    let offset = query.offset.or(0);
    let count = query.count.or(PAGE_ITEMS_MAX).min(LINE_PAGE_ITEMS_MAX);
    let account = scope
        .by_name(&body.account_id)
        .await?
        .filter(|it| scope.allows(it))
        .ok_or_else(|| not_found("accountId"))?;
    let days = |first: Option<Day>, last: Option<Day>| Span {
        from: first.map(|Day(day)| Timestamp::start_of(day, scope.zone())),
        through: last.map(|Day(day)| Timestamp::end_of(day, scope.zone())),
    };
    let filter = LineFilter {
        booked: days(body.start_date, body.end_date)
            .within(days(body.operational_period, body.operational_period)),
        least: body.amount_min,
        most: body.amount_max,
        is_debit: body.debit_credit.map(|side| side == Side::Debit),
        journal: body.journal,
        movement: None,
    };
    let (items, total) = scope.engine.store().line_items(account.lines, &filter, offset, count).await?;
    let next = Some(offset + items.len() as u64).filter(|next| *next < total.unsigned_abs());
    let paging = PagingOut { results: items.len(), total, next_offset: next.map(|next| next.to_string()) };
    Ok(ok(&LinesOut {
        transactions: items.into_iter().map(|item| scope.show(&account, item)).collect(),
        paging,
    }))
}

async fn find(scope: Scope) -> Reply {
    let store = scope.engine.store();
    let missing = || not_found("TransactionId");
    let id = scope.transaction_id.as_ref().and_then(|id| LedgerId::parse(&id.parse().ok()?));
    let Some(LedgerId::Line { account: holder, sequence, leg, is_debit, through_holder }) = id else {
        return Err(missing());
    };
    let movements = store.movements_of(holder, sequence).await?;
    let (_, movement) =
        (1..=u8::MAX).zip(movements).find(|(number, _)| *number == leg).ok_or_else(missing)?;
    let ledger = if is_debit { movement.debit } else { movement.credit };
    let account = if through_holder {
        scope.by_holder(ledger, holder).await?
    } else {
        Some(ShownAccount::general(ledger))
    };
    let account = account.filter(|it| scope.allows(it)).ok_or_else(missing)?;
    let (mut items, _) = store
        .line_items(
            account.lines,
            &LineFilter { movement: Some((holder, sequence, leg)), ..LineFilter::default() },
            0,
            1,
        )
        .await?;
    Ok(ok(&scope.show(&account, items.pop().ok_or_else(missing)?)))
}

async fn trial_balance(scope: Scope) -> Reply {
    let balance = scope.engine.store().trial_balance().await?;
    let account = |(ledger, (debits, credits)): (&Ledger, &(Money, Money))| {
        let (side, net) = if ledger.is_debit_normal() {
            (Side::Debit, *debits - *credits)
        } else {
            (Side::Credit, *credits - *debits)
        };
        LedgerAccountOut {
            account_id: LedgerId::General(*ledger).token(),
            name: ledger.to_string(),
            normal_side: side,
            debits: debits.to_string(),
            credits: credits.to_string(),
            balance: net.to_string(),
        }
    };
    let debits: Money = balance.values().map(|(debits, _)| *debits).sum();
    let credits: Money = balance.values().map(|(_, credits)| *credits).sum();
    Ok(ok(&TrialBalanceOut {
        accounts: balance.iter().map(account).collect(),
        total_debits: debits.to_string(),
        total_credits: credits.to_string(),
    }))
}
